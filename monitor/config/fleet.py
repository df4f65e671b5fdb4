"""[fleet]: the stations divided among several daemons."""

import zlib
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from monitor.base.errors import ParameterError
from monitor.config.section import Section
from monitor.config.station import StationSection
from monitor.config.wired_sensors import WiredSection

MAX_SHARES = 100


class FleetSection(Section):
    shares: Annotated[int, Field(ge=1, le=MAX_SHARES)] = 1

    def share_of(self, name: str, station: StationSection) -> int:
        """The share that a station names, or else one by its topic or field unit, so that one daemon gets a message."""
        topic = getattr(station.sensor, "topic", None) or getattr(station.sensor, "field_unit", name)
        return station.share or zlib.crc32(topic.encode()) % self.shares + 1


def check_shares(fleet: FleetSection | None, stations: Mapping[str, StationSection], has_outputs: bool) -> None:
    if fleet and has_outputs:
        problem = "cannot have [publish] or [relays] or [modbus_server], which belong to a single daemon"
        raise ParameterError("fleet", problem)
    for name, station in stations.items():
        if fleet and isinstance(station.sensor, WiredSection):
            problem = "is wired to one computer, so it cannot be part of a [fleet]; forward it from a field unit"
            raise ParameterError(f"stations.{name}.sensor.source", problem)
        if station.share and station.share > (fleet.shares if fleet else 0):
            raise ParameterError(f"stations.{name}.share", f"needs [fleet] with shares = {station.share} or more")
