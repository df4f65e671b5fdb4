"""The recent events and rollups of many stations at once, for the overview."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.base.quality import Flag
from monitor.model.summaries import BLOCK_US, Event, Part, events_of
from monitor.store.engine.driver import fetch_for

_FROM_BLOCK = "WHERE station_id IN ({{}}) AND block >= {:d}".format


class Quarter(NamedTuple):
    """A quarter hour, whichever blocks its rollups are kept with."""

    start_us: int
    covered_us: int
    level_s: float
    level_m_s: float
    peak_m3s: float
    bypass_m3: float
    is_lower_bound: bool


def events(connection: Connection, ids: Sequence[int], from_us: int) -> dict[int, list[Event]]:
    """Spills, bypasses and gaps, from the block of a time on. One that began earlier starts with its first block."""
    query = (
        "SELECT station_id, block, position, kind, start_us, end_us, coalesce(flags, 0) FROM event_parts "
        f"{_FROM_BLOCK(from_us // BLOCK_US)} AND kind IN ('spill', 'bypass', 'gap') "
        "ORDER BY station_id, block, position"
    )
    parts = defaultdict(list)
    for station_id, block, position, kind, start_us, end_us, flags in fetch_for(connection, query, ids):
        parts[station_id].append(Part(block, position, kind, start_us, end_us, flags=flags))
    return {each: sorted(events_of(parts[each]), key=lambda event: event.start_us) for each in ids}


def flagged(connection: Connection, ids: Sequence[int], from_us: int, flags: int) -> set[int]:
    """The stations that have a rollup with any of some flags, from a time on."""
    query = (
        f"SELECT DISTINCT station_id FROM rollups {_FROM_BLOCK(from_us // BLOCK_US)} "
        f"AND start_us >= {from_us:d} AND flags & {flags:d} > 0"
    )
    return {station_id for (station_id,) in fetch_for(connection, query, ids)}


def quarters(connection: Connection, ids: Sequence[int], from_us: int) -> dict[int, list[Quarter]]:
    query = (
        "SELECT station_id, start_us, CAST(sum(covered_us) AS BIGINT), sum(level_s), sum(level_m_s), max(peak_m3s), "
        f"sum(bypass_m3), max(flags & {Flag.LOWER_BOUND:d}) > 0 FROM rollups {_FROM_BLOCK(from_us // BLOCK_US)} "
        f"AND start_us >= {from_us:d} GROUP BY station_id, start_us ORDER BY station_id, start_us"
    )
    found: dict[int, list[Quarter]] = {each: [] for each in ids}
    for row in fetch_for(connection, query, ids):
        found[row[0]].append(Quarter._make(row[1:]))
    return found
