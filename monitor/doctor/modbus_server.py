"""Checks that the Modbus server answers, or that its port can be opened."""

import errno
import logging
from collections.abc import Iterator
from contextlib import closing

from monitor.base.errors import WeirmonError
from monitor.config.modbus_server import ModbusServerSection, StationAddress, station_addresses
from monitor.config.site import Config
from monitor.doctor.finding import Finding, fault, ok, warning
from monitor.outputs.modbus import sockets
from monitor.outputs.modbus.registers import FLOAT, MAP, TEST_VALUE, words_of
from monitor.queries.reader import is_recording

_CHECK = "modbus server"
_TIMEOUT_S = 2


def examine(config: Config) -> Iterator[Finding]:
    if section := config.modbus_server:
        yield _examine(config, section)


def _examine(config: Config, section: ModbusServerSection) -> Finding:
    address = section.listen
    is_running = _is_running(config)
    if is_running and _answers(section, min(station_addresses(config.stations).values())):
        return ok(_CHECK, f"answers on {address}")
    try:
        sockets.listen(address).close()
    except OSError as error:
        # The service may have a privilege that this command lacks.
        verdict = warning if error.errno == errno.EACCES and not is_running else fault
        reload = "if the file has changed, reload weirmon. Otherwise, " if is_running else ""
        return verdict(_CHECK, f"cannot listen on {address}", reload + sockets.remedy(error))
    if is_running:
        return fault(_CHECK, f"is not listening on {address}", "reload weirmon; its log says why if that does not help")
    return ok(_CHECK, f"{address} is free for it")


def _is_running(config: Config) -> bool:
    try:
        return is_recording(config.store.url, config.stations)
    except (WeirmonError, OSError):  # The check of the store reports it.
        return False


def _answers(section: ModbusServerSection, station: StationAddress) -> bool:
    from pymodbus.client import ModbusTcpClient
    from pymodbus.exceptions import ModbusException

    logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(section.listen.host, section.listen.host)
    register = station.first_register + MAP["test_value"].offset
    with closing(ModbusTcpClient(host, port=section.listen.port, timeout=_TIMEOUT_S, retries=0)) as client:
        try:
            reply = client.read_input_registers(register, count=2, device_id=station.unit)
        except (ModbusException, OSError):
            return False
    return list(reply.registers) == words_of(TEST_VALUE, FLOAT, section.word_order)
