"""What `weirmon check` says of the Modbus server."""

from collections.abc import Iterable, Iterator

from monitor.config.modbus_server import BLOCK_SIZE, StationAddress, station_addresses
from monitor.config.site import Config
from monitor.model.station import StationKind
from monitor.outputs.modbus.registers import ALARM_BITS, ANY_ALARM_BIT, MAP, TEST_VALUE
from monitor.outputs.modbus.sockets import PRIVILEGED_PORT

_FIRST_OPEN_PORT = 1024
_OF_ANY = ("status", "heartbeat", "age_s")
_OF_A_LEVEL = ("level_m",)
_OF_A_FLOW = ("flow_ls", "flow_uncertainty_ls", "today_l", "total_l")
_OF_A_SEPARATOR = ("treated_ls", "bypass_ls", "today_bypass_l", "total_bypass_l")


def warnings(config: Config) -> Iterator[str]:
    section = config.modbus_server
    if section and not section.listen.is_loopback and section.allow is None:
        yield (
            f"Modbus has no password, so whoever can reach {section.listen} can read the stations; "
            "list the clients in modbus_server.allow"
        )


def remarks(config: Config) -> Iterator[str]:
    section = config.modbus_server
    if not section:
        return
    clients = ", ".join(map(str, section.allow)) if section.allow else "any client"
    if section.listen.is_loopback:
        clients = f'this computer only (for a PLC, set listen = "0.0.0.0:{section.listen.port}")'
    yield f"The Modbus server on {section.listen} answers {clients}. It is read-only, and has no password."
    yield (
        f"Its addresses count from 0. In word order {section.word_order}, "
        f"the float32 at {MAP['test_value'].offset} of each station reads {TEST_VALUE}."
    )
    if section.listen.port < _FIRST_OPEN_PORT:
        yield f"Unless that has been done: {PRIVILEGED_PORT}."


def facts(config: Config, names: Iterable[str]) -> dict[str, list[tuple[str, str]]]:
    """Rows for the table of each of these stations."""
    if not config.modbus_server:
        return {}
    addresses = station_addresses(config.stations)
    return {
        name: list(_facts(config, name, addresses[name])) if name in addresses else [("Modbus", "not served")]
        for name in names
    }


def _facts(config: Config, name: str, address: StationAddress) -> Iterator[tuple[str, str]]:
    section = config.section(name)
    station = config.station(name)
    first = address.first_register
    yield "Modbus", f"unit {address.unit}, registers {first} to {first + BLOCK_SIZE - 1}"
    for label, applies, shown in (
        ("state", True, _OF_ANY),
        ("level", station.setup.sensor.gives_level, _OF_A_LEVEL),
        ("flow", station.kind is StationKind.FLOW or section.is_forwarded, _OF_A_FLOW),
        ("separator", station.setup.separator, _OF_A_SEPARATOR),
    ):
        if applies:
            yield f"Modbus {label}", ", ".join(f"{each} {first + MAP[each].offset}" for each in shown)
    bits = [f"any {first + MAP['alarms'].offset}.{ANY_ALARM_BIT}"]
    for rule in station.rules:
        if rule.name in section.modbus_bits:
            word, bit = divmod(section.modbus_bits[rule.name], 16)
            bits.append(f"{rule.name} {first + MAP['own_alarms_low'].offset + word}.{bit}")
        elif rule.name in ALARM_BITS:
            bits.append(f"{rule.name} {first + MAP['alarms'].offset}.{ALARM_BITS[rule.name]}")
        else:
            bits.append(f"{rule.name} (give it a modbus_bit)")
    yield "Modbus alarm bits", ", ".join(bits)
