"""SDI-12 through a USB adapter, which makes the breaks and passes text."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import serial

from monitor.adapters.wired.bus import Bus, Unanswered
from monitor.adapters.wired.ports import open_port
from monitor.config.wired_sensors import Sdi12Section
from monitor.decoders import sdi12
from monitor.model.sample import DecodeError, Extras, Payload

_Reply = TypeVar("_Reply")

TRIES = 3
_MAX_REPLY_BYTES = 200


class Sdi12Bus(Bus[Sdi12Section]):
    @contextmanager
    def _connect(self) -> Iterator[Callable[[Sdi12Section], Payload]]:
        with open_port(self._port, self._first.baud) as port:
            yield partial(self._ask, port)

    def _ask(self, port: serial.Serial, section: Sdi12Section) -> Payload:
        address = section.address.encode()
        measure = f"M{'C' * section.crc}{section.measurement or ''}"
        promise = self._command(port, section, measure, lambda reply: sdi12.promise(reply, address))
        if promise.values < max(section.value, section.temperature or 0):
            raise DecodeError(
                f"the sensor gives {promise.values} value(s); check `value`, `temperature` and `measurement`"
            )
        # Anything sent now would abort the measurement. The sensor calls out its address if it is ready early.
        deadline_s = time.monotonic() + promise.seconds
        while self._line(port, b"", deadline_s) not in (address, None):
            pass

        values: list[float] = []
        for number in range(10):
            some = self._command(port, section, f"D{number}", lambda reply: sdi12.values(reply, address, section.crc))
            values += some
            if not some or len(values) >= promise.values:
                break
        if len(values) != promise.values:
            raise DecodeError(f"the sensor promised {promise.values} value(s) and gave {len(values)}")
        temperature_c = values[section.temperature - 1] if section.temperature else math.nan
        return Payload(values[section.value - 1], None, Extras(section.celsius(temperature_c)))

    def _command(
        self, port: serial.Serial, section: Sdi12Section, body: str, parse: Callable[[bytes], _Reply]
    ) -> _Reply:
        command, address = f"{section.address}{body}!".encode(), section.address.encode()
        failure: Exception = Unanswered(
            f"no reply from address {section.address}; check `address`, `baud`, `line_end` and the power"
            + ", or try crc = false for an old sensor" * section.crc
        )
        owed = 0
        for _ in range(TRIES):
            if self._stopping.is_set():
                break
            port.reset_input_buffer()
            port.write(command + section.line_end_bytes)
            deadline_s = time.monotonic() + section.timeout_s
            while (reply := self._line(port, command, deadline_s)) is not None:
                if not reply.startswith(address) or (reply == address and (section.crc or body[0] == "M")):
                    continue  # An adapter's banner, another sensor, or a late call of "ready".
                try:
                    parsed = parse(reply)
                except DecodeError as junk:
                    failure = junk
                    break
                # Data does not name its command, so the answer to a repeat would pass for the next values.
                for _ in range(owed if body[0] == "D" else 0):
                    self._line(port, command, time.monotonic() + 2 * section.timeout_s)
                return parsed
            else:
                owed += 1
        raise failure

    def _line(self, port: serial.Serial, command: bytes, deadline_s: float) -> bytes | None:
        """The next whole line; None at the deadline."""
        line = b""
        while time.monotonic() < deadline_s and not self._stopping.is_set():
            line = line[-_MAX_REPLY_BYTES:] + port.read(1)
            if line.endswith(b"\n"):
                return sdi12.clean(line, command)
        return None
