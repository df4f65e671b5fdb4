"""Somebody is at a station: since when, and for how long its alarms are shelved on that account.

The log holds the arrival and the leaving. The shelf is apart from any other, so that leaving ends no other.
"""

from typing import NamedTuple

from sqlalchemy import Connection

from monitor.base.units import format_duration
from monitor.clock.times import HOUR_US, now_us
from monitor.model.actor import Actor
from monitor.store import alarms, journal, stations
from monitor.store.alarms import VISIT

LONGEST_SHELF_S = 8 * 3600
_LAPSES_AFTER_US = 24 * HOUR_US  # Whoever has not left by then forgot to say so.


class Attendance(NamedTuple):
    visitor: str
    arrived_us: int
    shelved_until_us: int | None  # None once the visit's own shelf has ended.


def current(connection: Connection, station_id: int) -> Attendance | None:
    time_us = now_us()
    line = journal.latest(connection, station_id, ("arrive", "leave"))
    if not line or line.action == "leave":
        return None
    until_us = alarms.shelves_apart(connection, station_id, time_us).get(VISIT)
    is_lapsed = until_us is None and time_us - line.time_us > _LAPSES_AFTER_US
    return None if is_lapsed else Attendance(line.actor, line.time_us, until_us)


def arrive(connection: Connection, actor: Actor, station: str, seconds: float) -> None:
    """Mark the start, unless a visit is under way, and shelve every alarm for so long from now."""
    station_id = stations.find_or_add(connection, station).id
    time_us = now_us()
    if not current(connection, station_id):
        journal.record(connection, station_id, actor, "arrive", "at the station", time_us)
    _shelve(connection, actor, station_id, time_us, seconds, f"for {format_duration(seconds)}; for a visit")


def leave(connection: Connection, actor: Actor, station: str) -> None:
    station_id = stations.find_or_add(connection, station).id
    time_us = now_us()
    if found := current(connection, station_id):
        journal.record(connection, station_id, actor, "leave", "the station", time_us)
        if found.shelved_until_us:
            _shelve(connection, actor, station_id, time_us, 0, "only the visit's own shelf")


def _shelve(connection: Connection, actor: Actor, station_id: int, time_us: int, seconds: float, note: str) -> None:
    alarms.shelve(connection, station_id, VISIT, time_us, time_us + round(seconds * 1e6), note)
    journal.record(connection, station_id, actor, "shelve" if seconds else "unshelve", "every alarm", time_us)
