"""A thread for each port that the stations use."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from monitor.adapters.inbox import Inbox
from monitor.adapters.wired.ports import PortThread, Stations
from monitor.adapters.wired.sdi12 import Sdi12Bus
from monitor.adapters.wired.serial_port import SerialAdapter
from monitor.config.sensors import SensorSection
from monitor.config.wired_sensors import ModbusSection, SerialSensorSection, WiredSection

# These only say how a raw value is rated.
_NOT_OF_THE_LINK = SensorSection.model_fields.keys() - {"source", "measures", "unit", "temperature_unit"}


def by_port(stations: Stations) -> Mapping[str, Stations]:
    found: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, station in stations.items():
        if isinstance(station.sensor, WiredSection):
            found[station.sensor.port][name] = station
    return dict(found)


def link_of(stations: Stations) -> object:
    """All that a port's thread cannot `adopt` as it runs."""
    return {
        name: {key: getattr(station.sensor, key) for key in type(station.sensor).model_fields.keys() - _NOT_OF_THE_LINK}
        for name, station in stations.items()
    }


def port_thread(stations: Stations, inbox: Inbox) -> PortThread:
    """For the stations of one port."""
    sections: dict[str, Any] = {name: station.sensor for name, station in stations.items()}
    name, first = next(iter(sections.items()))
    if isinstance(first, SerialSensorSection):
        return SerialAdapter(name, first, stations[name].setup, inbox)
    if isinstance(first, ModbusSection):
        from monitor.adapters.wired.modbus import ModbusBus  # pymodbus is loaded only where it is used.

        return ModbusBus(sections, inbox)
    return Sdi12Bus(sections, inbox)
