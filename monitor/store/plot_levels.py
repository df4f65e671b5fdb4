"""One station's levels and left-out readings, reduced by the database to a row for each slot of time."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.periods import Span
from monitor.store.engine.driver import fetch

_RANGES = "min(time_us), max(time_us), min(level_m), max(level_m)"
_IN_PERIOD = "FROM readings WHERE station_id = ? AND time_us >= ? AND time_us < ?"


class LevelRange(NamedTuple):
    first_us: int
    last_us: int
    low_m: float
    high_m: float


class LeftOut(NamedTuple):
    """The readings of one slot that were left out for the same reason."""

    flags: int
    doubts: int
    readings: int
    first_us: int
    last_us: int
    low_m: float | None
    high_m: float | None


def level_ranges(connection: Connection, station_id: int, slots: Iterable[Span]) -> list[LevelRange]:
    """Of each slot that has a usable level. A query for each is quicker than GROUP BY, which sorts every row."""
    sql = f"SELECT {_RANGES} {_IN_PERIOD} AND flags & {LEFT_OUT_OF_EVENTS:d} = 0"
    rows = (fetch(connection, sql, station_id, *slot)[0] for slot in slots)
    return [LevelRange._make(row) for row in rows if row[-1] is not None]


def left_out(connection: Connection, station_id: int, span: Span, slot_us: int) -> list[LeftOut]:
    reasons = f"flags & {LEFT_OUT_OF_EVENTS:d}"
    sql = (
        f"SELECT (time_us - ?) / ?, {reasons}, doubts, count(*), {_RANGES} {_IN_PERIOD} AND {reasons} <> 0 "
        "GROUP BY 1, 2, 3 ORDER BY 5"
    )
    return [LeftOut._make(row[1:]) for row in fetch(connection, sql, span[0], slot_us, station_id, *span)]
