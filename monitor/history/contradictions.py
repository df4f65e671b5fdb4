"""Visits whose rule disagrees with the record as it is now."""

from collections.abc import Iterator
from datetime import tzinfo
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.base.units import DisplayUnits
from monitor.clock.periods import Span
from monitor.clock.times import local_minute
from monitor.history.sensed import seen_at
from monitor.model.visit import Visit
from monitor.store import corrections, stations, visits


class Contradiction(NamedTuple):
    visit: Visit
    error_m: float  # The record less the rule.

    def in_words(self, units: DisplayUnits, zone: tzinfo) -> str:
        off = f"{units.length(abs(self.error_m))} {'above' if self.error_m > 0 else 'below'}"
        return f"at visit {self.visit.id}, on {local_minute(self.visit.time_us, zone)}, the record is {off} the rule"


def bearing_on(connection: Connection, station_id: int, span: Span) -> list[Contradiction]:
    """Of the visits in a period, the first after it, and those whose correction reaches into it."""
    timeline = stations.timeline(connection, station_id)
    found = []
    for visit in _visits_bearing_on(connection, station_id, span):
        seen = seen_at(connection, station_id, timeline, visit).found
        error_m = visit._replace(sensor_m=seen.level_m(timeline) if seen else None).error_m
        if error_m is not None and visit.is_within_tolerance(error_m) is False:
            found.append(Contradiction(visit, error_m))
    return found


def _visits_bearing_on(connection: Connection, station_id: int, span: Span) -> Iterator[Visit]:
    checks = [each for each in visits.of_station(connection, station_id) if each.is_check and each.level_m is not None]
    made = corrections.of_station(connection, station_id)
    earlier = [each for each in checks if each.time_us < span[0]]
    later = [each for each in checks if each.time_us >= span[1]]
    # Each correction holds only up to the next, so of the earlier visits just the last with one matters.
    yield from [each for each in earlier if corrections.of_visit(made, each)][-1:]
    yield from (each for each in checks if span[0] <= each.time_us < span[1])
    for index, visit in enumerate(later):
        correction = corrections.of_visit(made, visit)
        if not index or (correction and correction.from_us < span[1]):
            yield visit
