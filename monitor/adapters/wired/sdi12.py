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
        measure = f"{'MC' if section.crc else 'M'}{section.measurement or ''}"
        promise = self._command(port, section, measure, lambda reply: sdi12.promise(reply, address))
        if promise.values < max(section.value, section.temperature or 0):
            raise DecodeError(
                f"the sensor gives {promise.values} value(s); check `value`, `temperature` and `measurement`"
            )
        # Anything sent now would abort the measurement. The sensor calls out its address if it is ready early.
        deadline_s = time.monotonic() + promise.seconds
        while self._read_line(port, b"", deadline_s) not in (address, None):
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
        return Payload(values[section.value - 1], None, Extras(temperature_c=section.celsius(temperature_c)))

    def _command(
        self, port: serial.Serial, section: Sdi12Section, body: str, parse: Callable[[bytes], _Reply]
    ) -> _Reply:
        """Send a command and parse its reply, trying a few times."""
        command = f"{section.address}{body}!".encode()
        advice = "check `address`, `baud`, `line_end` and the power"
        if section.crc:
            advice += ", or try crc = false for an old sensor"
        failure: Exception = Unanswered(f"no reply from address {section.address}; {advice}")
        overdue_replies = 0
        for _ in range(TRIES):
            if self._stopping.is_set():
                break
            port.reset_input_buffer()
            port.write(command + section.line_end_bytes)
            reply = self._read_reply(port, section, command, may_be_empty=not section.crc and body.startswith("D"))
            if reply is None:
                overdue_replies += 1
                continue
            try:
                parsed = parse(reply)
            except DecodeError as error:
                failure = error
                continue
            if body.startswith("D"):
                # Data does not name its command, so the answer to a repeat would pass for the next values.
                for _ in range(overdue_replies):
                    self._read_line(port, command, time.monotonic() + 2 * section.timeout_s)
            return parsed
        raise failure

    def _read_reply(
        self, port: serial.Serial, section: Sdi12Section, command: bytes, may_be_empty: bool
    ) -> bytes | None:
        """The sensor's next line, passing over an adapter's banner, other sensors, and a late call of "ready"."""
        address = section.address.encode()
        deadline_s = time.monotonic() + section.timeout_s
        while True:
            line = self._read_line(port, command, deadline_s)
            if line is None or (line.startswith(address) and (may_be_empty or line != address)):
                return line

    def _read_line(self, port: serial.Serial, command: bytes, deadline_s: float) -> bytes | None:
        """The next whole line; None at the deadline."""
        line = b""
        while time.monotonic() < deadline_s and not self._stopping.is_set():
            line = line[-_MAX_REPLY_BYTES:] + port.read(1)
            if line.endswith(b"\n"):
                return sdi12.clean(line, command)
        return None
