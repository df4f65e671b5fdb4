"""Serial byte streams to raw values. Reads may start and end anywhere."""

import re
from abc import ABC, abstractmethod
from typing import NamedTuple

from monitor.decoders.documents import MAX_PAYLOAD_BYTES
from monitor.decoders.payload import PayloadDecoder
from monitor.model.sample import Decoded, DecodeError, PassedOver, Payload

MAX_LINE_BYTES = 4096


class Message(NamedTuple):
    """A line that holds several readings or their times, and so is no frame for a median."""

    decoded: Decoded


Frame = Payload | Message | DecodeError


class Noise(DecodeError):
    """A frame's worth of bytes that formed no frame."""


class StreamDecoder(ABC):
    """Holds the unfinished end of one read until the next."""

    def __init__(self) -> None:
        self._tail = b""

    @abstractmethod
    def feed(self, data: bytes) -> list[Frame]:
        """The values that `data` completes, and a DecodeError for each stretch that held none."""

    def joined_midway(self) -> None:  # noqa: B027
        """Say that the next bytes may be the end of a message whose start was missed."""

    def paused(self) -> None:  # noqa: B027
        """Say that the line has been quiet for a while."""


class FourByteDecoder(StreamDecoder):
    """FF, high byte, low byte, 8-bit sum: a distance in mm."""

    def __init__(self, header_in_sum: bool = True) -> None:
        super().__init__()
        self._sum_start = 0xFF if header_in_sum else 0
        self._skipped = 0

    def feed(self, data: bytes) -> list[Frame]:
        data = self._tail + data
        results: list[Frame] = []
        at = 0
        while len(data) - at >= 4:
            start, high, low, checksum = data[at : at + 4]
            # A high byte of FF is a stream out of step, except in the two codes for "no echo".
            plausible = high != 0xFF or low in (0xFD, 0xFE)
            if start == 0xFF and plausible and (self._sum_start + high + low) % 256 == checksum:
                results.append(Payload(float(high * 256 + low)))
                self._skipped = 0
                at += 4
            else:
                if self._skipped % 4 == 0:
                    results.append(Noise("bytes that form no frame; if it goes on, check the wiring and `baud`"))
                self._skipped += 1
                at += 1  # A good frame can begin inside a damaged one.
        self._tail = data[at:]
        return results


class _LineDecoder(StreamDecoder):
    _max_bytes = MAX_LINE_BYTES

    def __init__(self) -> None:
        super().__init__()
        self._skip_line = False
        self._midway = False

    @abstractmethod
    def _value(self, line: bytes) -> Frame: ...

    def feed(self, data: bytes) -> list[Frame]:
        *lines, self._tail = re.split(rb"[\r\n]", self._tail + data)
        results: list[Frame] = []
        for line in lines:
            if self._skip_line:
                self._skip_line = False
                if self._midway and line.strip():
                    results.append(PassedOver("a line that may have begun before the port was opened"))
                self._midway = False
            elif len(line) > self._max_bytes:
                results.append(self._overlong())
            elif line.strip():
                try:
                    results.append(self._value(line))
                except DecodeError as error:
                    results.append(error)
        if len(self._tail) > self._max_bytes:
            if not self._skip_line:
                results.append(self._overlong())
            self._tail = b""
            self._skip_line = True
        return results

    def _overlong(self) -> DecodeError:
        return DecodeError(f"a line of over {self._max_bytes} bytes; check `baud` and `protocol`")


class MaxBotixDecoder(_LineDecoder):
    """R, a fixed number of digits, carriage return."""

    def __init__(self, digits: int) -> None:
        super().__init__()
        self._digits = digits
        self._pattern = re.compile(rb"R([0-9]{%d})" % digits)

    def _value(self, line: bytes) -> Payload:
        if match := self._pattern.fullmatch(line.replace(b"\xff", b"").strip()):
            return Payload(float(match[1]))
        raise DecodeError(
            f"a line that is not R and {self._digits} digits; if it goes on, check `unit` and the polarity"
        )


class TextDecoder(_LineDecoder):
    """One number or JSON object a line."""

    def __init__(self, payloads: PayloadDecoder) -> None:
        super().__init__()
        self._payloads = payloads
        self._interrupted = False

    def joined_midway(self) -> None:
        # The end of "1234" is a good number too, so it cannot be left to fail by itself.
        self._skip_line = True
        self._midway = True

    def paused(self) -> None:
        # A device that restarts after "35" and then prints "350" must not be read as 35350.
        self._interrupted = bool(self._tail.strip()) and b"{" not in self._tail

    def _value(self, line: bytes) -> Payload:
        interrupted = self._interrupted
        self._interrupted = False
        if interrupted:
            raise DecodeError("a number with a long pause in it; end each line as soon as it is printed")
        return self._payloads.decode(line, is_line=True)


class MessageDecoder(_LineDecoder):
    """A JSON message a line, for a sensor with `each` or `time`. The end of a message is not valid JSON."""

    _max_bytes = MAX_PAYLOAD_BYTES

    def __init__(self, payloads: PayloadDecoder) -> None:
        super().__init__()
        self._payloads = payloads

    def _value(self, line: bytes) -> Message:
        return Message(self._payloads.decode_all(line))
