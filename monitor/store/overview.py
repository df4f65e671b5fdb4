"""The state of every station at once, in a fixed number of queries however many there are."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select

from monitor.base.quality import Flag
from monitor.clock.periods import Span
from monitor.model.reading import Reading
from monitor.model.summaries import BLOCK_US, FIRST_INTEGRALS, LATER_INTEGRALS, Rollup, Total
from monitor.store import alarms, readings
from monitor.store.engine.driver import fetch, fetch_for
from monitor.store.schema import problems, shelves
from monitor.store.stations import Problem

_MAX_NAMED = 500
_LATEST = (
    f"SELECT s.id, s.name, s.reading_count, {', '.join(f'r.{name}' for name in Reading._fields)} "
    "FROM stations s LEFT JOIN readings r ON r.station_id = s.id AND r.time_us = s.last_time_us"
)
_SUMS = (
    "SELECT station_id, CAST(sum(covered_us) AS BIGINT), "
    f"{', '.join(f'sum({name})' for name in FIRST_INTEGRALS)}, min(min_m3s), max(peak_m3s), "
    f"max(flags & {Flag.LOWER_BOUND:d}), {', '.join(f'sum({name})' for name in LATER_INTEGRALS)} FROM rollups "
    "WHERE station_id IN ({}) AND block BETWEEN ? AND ? AND start_us >= ? AND start_us < ? GROUP BY station_id"
)


class Latest(NamedTuple):
    station_id: int
    reading_count: int
    reading: Reading | None


class Volumes(NamedTuple):
    """A few fields of a Rollup, which are quick to add up over years."""

    covered_us: int
    volume_m3: float
    treated_m3: float
    bypass_m3: float
    separator_s: float

    def plus(self, rollup: Rollup) -> "Volumes":
        return Volumes(*(getattr(self, name) + getattr(rollup, name) for name in self._fields))


class Edits(NamedTuple):
    """Of a station's corrections and imports."""

    times: int  # That one was made or taken back.
    is_unfinished: bool


def latest(connection: Connection, now_us: int, name: str | None = None) -> dict[str, Latest]:
    rows = fetch(connection, _LATEST) if name is None else fetch(connection, f"{_LATEST} WHERE s.name = ?", name)
    found = {}
    for station_id, station, count, *fields in rows:
        reading = None if fields[0] is None else Reading._make(fields)
        if count and (reading is None or reading.time_us > now_us):
            reading = readings.latest(connection, station_id, now_us)
        found[station] = Latest(station_id, count, reading)
    return found


def counted_problems(connection: Connection) -> dict[int, list[Problem]]:
    found = defaultdict(list)
    for station_id, *fields in sorted(connection.execute(select(problems))):
        found[station_id].append(Problem._make(fields))
    return found


def shelved(connection: Connection, now_us: int) -> dict[int, list[tuple[str, int]]]:
    """Each station's shelved alarms, and until when."""
    found = defaultdict(list)
    for row in sorted(connection.execute(select(shelves).where(shelves.c.until_us > now_us))):
        found[row.station_id].append((row.name, row.until_us))
    return {station_id: list(alarms.with_visit_joined(apart).items()) for station_id, apart in found.items()}


def totals(connection: Connection, station_ids: Collection[int], span: Span, reach_us: int) -> dict[int, Total]:
    """For show: the database adds them up, which is quicker but may change a last digit. Its one flag is `lower-bound`.

    The period starts on a quarter hour, and its last step ends within `reach_us` after it.
    """
    which = "SELECT id FROM stations" if len(station_ids) > _MAX_NAMED else ", ".join(map("{:d}".format, station_ids))
    blocks = span[0] // BLOCK_US, (span[1] + reach_us) // BLOCK_US
    rows = fetch(connection, _SUMS.format(which), *blocks, *span) if which else []
    sums = {station_id: [Rollup.stored((0, 0, *row))] for station_id, *row in rows}
    return {station_id: Total.of(span, sums.get(station_id, [])) for station_id in station_ids}


def volumes_before(connection: Connection, station_id: int, end_us: int) -> Volumes:
    """For show, as `totals` is: all of a station's record up to a quarter hour."""
    sums = ", ".join(f"coalesce(sum({name}), 0)" for name in Volumes._fields)
    query = f"SELECT {sums} FROM rollups WHERE station_id = ? AND start_us < ?"
    ((covered_us, *others),) = fetch(connection, query, station_id, end_us)
    return Volumes(int(covered_us), *others)


def edits(connection: Connection, station_id: int) -> Edits:
    query = "SELECT count(*) + count(undone_us), count(CASE WHEN {} THEN 1 END) FROM {} WHERE station_id = ?"
    ((corrected, correcting),) = fetch(connection, query.format("next_us IS NOT NULL", "corrections"), station_id)
    ((imported, importing),) = fetch(connection, query.format("NOT is_finished", "imports"), station_id)
    return Edits(corrected + imported, bool(correcting or importing))


def rollups(connection: Connection, station_ids: Sequence[int], span: Span, reach_us: int) -> dict[int, list[Rollup]]:
    """What `totals` adds up, for the stations whose rollups must each be looked at."""
    blocks = span[0] // BLOCK_US, (span[1] + reach_us) // BLOCK_US
    query = (
        f"SELECT station_id, {', '.join(Rollup._fields)} FROM rollups WHERE station_id IN ({{}}) "
        f"AND block BETWEEN {blocks[0]:d} AND {blocks[1]:d} AND start_us >= {span[0]:d} AND start_us < {span[1]:d} "
        "ORDER BY station_id, block, start_us"
    )
    found = defaultdict(list)
    for row in fetch_for(connection, query, station_ids):
        found[row[0]].append(Rollup.stored(row[1:]))
    return found
