"""Modbus RTU and TCP, through pymodbus."""

import logging
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from urllib.parse import urlsplit

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from monitor.adapters.inbox import Inbox
from monitor.adapters.source import Stations
from monitor.adapters.wired.bus import Bus, Unanswered
from monitor.adapters.wired.ports import open_port
from monitor.config.wired_sensors import ModbusSection
from monitor.decoders.modbus import EXCEPTIONS
from monitor.model.sample import DecodeError, Payload

_TRIGGER_WAIT_S = 0.1
_FUNCTION_CODES = {"holding": 3, "input": 4}
_WRITE_REGISTER = 6
_REMIND_S = 86400.0

Client = ModbusSerialClient | ModbusTcpClient

# pymodbus would log every timeout, and each is counted here already.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)


def _open_socket(port: str, timeout_s: float) -> socket.socket:
    url = urlsplit(port)
    return socket.create_connection((url.hostname, url.port or 502), timeout_s)


class ModbusBus(Bus[ModbusSection]):
    def __init__(self, stations: Stations, port: str, inbox: Inbox) -> None:
        super().__init__(stations, port, inbox)
        self._overdue: set[int] = set()  # Addresses whose reply to an earlier request may still come.
        self._remind_at_s: dict[tuple[int, int], float] = {}  # Of a doubtful unit, by the section's id and the code.

    @contextmanager
    def _connect(self) -> Iterator[Callable[[ModbusSection], Payload]]:
        first = self._first
        timeout_s = max(section.timeout_s for section in self._sections.values())
        client: Client
        # The connection is made here, because pymodbus would hide why it failed.
        if first.is_tcp:
            url = urlsplit(first.port)
            client = ModbusTcpClient(url.hostname or "", port=url.port or 502, timeout=timeout_s, retries=0)
            client.socket = _open_socket(first.port, timeout_s)
        else:
            line = {"baudrate": first.line_baud, "parity": first.parity[0].upper(), "stopbits": first.stop_bits}
            client = ModbusSerialClient(first.port, **line, handle_local_echo=first.echo, timeout=timeout_s, retries=0)  # type: ignore[arg-type]
            client.socket = open_port(first.port, first.line_baud, first.parity, first.stop_bits)
        with closing(client):
            yield partial(self._ask, client)

    def _ask(self, client: Client, section: ModbusSection) -> Payload:
        try:
            return self._read(client, section)
        except (ConnectionException, ConnectionError):
            if not isinstance(client, ModbusTcpClient):
                raise
            # Many servers hang up on an idle connection.
            client.close()  # type: ignore[no-untyped-call]
            client.socket = _open_socket(section.port, section.timeout_s)
            return self._read(client, section)

    def _read(self, client: Client, section: ModbusSection) -> Payload:
        probe = section.probe
        words: dict[int, int] = {}
        if probe.trigger:
            self._exchange(client, section, partial(client.write_register, *probe.trigger), _WRITE_REGISTER)
            time.sleep(_TRIGGER_WAIT_S)
        for first, count in probe.requests:
            words |= self._registers(client, section, first, count)
        payload = probe.interpret(words, section.sensor.unit)
        self._tell_of_a_doubtful_unit(client, section, words)
        return payload

    def _registers(self, client: Client, section: ModbusSection, first: int, count: int) -> dict[int, int]:
        function = section.probe.function
        read = client.read_input_registers if function == "input" else client.read_holding_registers
        reply = self._exchange(client, section, partial(read, first, count=count), _FUNCTION_CODES[function])
        if len(reply.registers) != count:
            raise DecodeError(f"a reply of {len(reply.registers)} registers, where {count} were asked for")
        return dict(enumerate(reply.registers, first))

    def _tell_of_a_doubtful_unit(self, client: Client, section: ModbusSection, words: dict[int, int]) -> None:
        """At the first reading, and then daily."""
        probe = section.probe
        code = probe.doubtful_code(words)
        if code is None or time.monotonic() < self._remind_at_s.get((id(section), code), 0.0):
            return
        self._remind_at_s[id(section), code] = time.monotonic() + _REMIND_S
        if probe.full_scale:
            with suppress(DecodeError, Unanswered):  # The reading stands without it.
                words = words | self._registers(client, section, *probe.full_scale.span)
        self._note(section, "assumed", probe.assumption(code, words))

    def _exchange(
        self, client: Client, section: ModbusSection, request: Callable[..., ModbusPDU], function_code: int
    ) -> ModbusPDU:
        if not section.is_tcp:
            time.sleep(max(3.5 * 11 / section.line_baud, 0.002))  # The silence between two frames.
        try:
            reply = request(device_id=section.probe.address)
        except ModbusIOException:
            self._overdue.add(section.probe.address)
            advice = "`address`"
            if not section.is_tcp:
                advice += ", `baud`, `parity`, `echo`, and that A and B are not swapped"
            raise Unanswered(f"no valid reply from address {section.probe.address}; check {advice}") from None
        if isinstance(client, ModbusSerialClient) and section.probe.address in self._overdue:
            # An RTU reply does not name its register, so this may answer the earlier request. Discard both.
            self._overdue.remove(section.probe.address)
            self._stopping.wait(section.timeout_s)
            if client.socket:
                client.socket.reset_input_buffer()
            return self._exchange(client, section, request, function_code)
        if reply.isError():
            meaning = EXCEPTIONS.get(reply.exception_code, "see its manual")
            raise DecodeError(f"the device answered with exception {reply.exception_code}: {meaning}")
        if reply.function_code != function_code:
            raise DecodeError("a reply to another request; two devices may share an address")
        return reply
