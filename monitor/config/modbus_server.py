"""[modbus_server], and the address of each station in it."""

from collections.abc import Mapping
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, Field, PlainValidator

from monitor.base.errors import InputError, ParameterError
from monitor.config.section import Section, one_of
from monitor.config.station import StationSection
from monitor.config.web import Address, parse_address
from monitor.decoders.modbus import WORD_ORDERS

DEFAULT_PORT = 5020
BLOCK_SIZE = 100  # The registers of one station.

Network = IPv4Network | IPv6Network


class StationAddress(NamedTuple):
    unit: int
    block: int

    @property
    def first_register(self) -> int:
        return self.block * BLOCK_SIZE


def _listen(text: object) -> Address:
    address = parse_address(text, example_port=DEFAULT_PORT)
    if not address.port:
        raise InputError(f"needs a port that a client can know, such as {DEFAULT_PORT}")
    return address


def _network(text: object) -> Network:
    try:
        return ip_network(str(text).strip())
    except ValueError:
        raise InputError(
            f'{str(text)[:60]!r} is neither an IP address, as in "192.168.1.20", nor a network, as in "192.168.1.0/24"'
        ) from None


_Networks = Annotated[
    list[Annotated[Network, PlainValidator(_network)]],
    Field(min_length=1, max_length=100),
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]


class ModbusServerSection(Section):
    listen: Annotated[Address, PlainValidator(_listen)] = Address("127.0.0.1", DEFAULT_PORT)
    allow: _Networks | None = None
    word_order: Annotated[str, one_of(*WORD_ORDERS)] = "abcd"


def station_addresses(stations: Mapping[str, StationSection]) -> dict[str, StationAddress]:
    """Where each served station is. Only a station that is alone gets a unit id unasked, so that none can shift."""
    gauges = {name for name, station in stations.items() if station.setup.sensor.gives_level}
    is_alone = len(gauges) == 1
    names: dict[StationAddress, str] = {}
    for name, station in stations.items():
        key = f"stations.{name}.modbus_unit"
        unit = station.modbus_unit
        if unit is None and name in gauges:
            if not is_alone:
                raise ParameterError(
                    key,
                    "is missing; with several stations, [modbus_server] needs a unit id from 1 to 247 for each, "
                    "or false to leave one out. A station that was alone has been unit 1",
                )
            unit = 1
        if not unit:
            continue
        other = names.setdefault(StationAddress(unit, station.modbus_block), name)
        if other != name:
            raise ParameterError(key, f"{unit} is also that of {other!r}; give each its own, or its own modbus_block")
    return {name: address for address, name in names.items()}


def check_modbus_server(stations: Mapping[str, StationSection]) -> None:
    served = station_addresses(stations)
    if not served:
        raise ParameterError("modbus_server", "has no station to serve; give one a modbus_unit, or remove the table")
    for name in served:
        users: dict[int, str] = {}
        for number, alarm in enumerate(stations[name].alarms, 1):
            if alarm.modbus_bit is None:
                continue
            other = users.setdefault(alarm.modbus_bit, alarm.name)
            if other != alarm.name:
                key = f"stations.{name}.alarms[{number}].modbus_bit"
                raise ParameterError(key, f"is also the bit of {other!r}; give each its own")
