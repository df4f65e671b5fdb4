"""What a station's quality tests remembered just before some of its readings, so that they can go on from there.

Each block with a measurement has one, at its first. A block that an earlier version wrote has none.
"""

from collections.abc import Iterable

from sqlalchemy import Connection

from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US
from monitor.model.summaries import BLOCK_US
from monitor.store import schema
from monitor.store.engine.driver import fetch, upsert_rows

_SELECT = "SELECT time_us, document FROM qc_snapshots WHERE station_id = ?"


def save(connection: Connection, rows: Iterable[tuple[int, int, str]]) -> None:
    """Each row has a station's id, a time and a document."""
    upsert_rows(connection, schema.qc_snapshots, ("station_id", "time_us", "document"), list(rows))


def remove(connection: Connection, station_id: int, span: Span) -> None:
    fetch(
        connection, "DELETE FROM qc_snapshots WHERE station_id = ? AND time_us >= ? AND time_us < ?", station_id, *span
    )


def keep_from(connection: Connection, station_id: int, time_us: int) -> None:
    """Remove those that no reading from this time on can need."""
    if last := last_before(connection, station_id, time_us):
        remove(connection, station_id, (EARLIEST_US, last[0]))


def last_before(connection: Connection, station_id: int, time_us: int) -> tuple[int, str] | None:
    rows = fetch(connection, f"{_SELECT} AND time_us < ? ORDER BY time_us DESC LIMIT 1", station_id, time_us)
    return rows[0] if rows else None


def first_from(connection: Connection, station_id: int, time_us: int) -> tuple[int, str] | None:
    rows = fetch(connection, f"{_SELECT} AND time_us >= ? ORDER BY time_us LIMIT 1", station_id, time_us)
    return rows[0] if rows else None


def unscreened_s(connection: Connection, station_id: int, span: Span) -> float:
    """For how much of a period the levels are in blocks that today's tests have not seen."""
    query = (
        "SELECT sum(level_s) FROM rollups r WHERE station_id = ? AND block BETWEEN ? AND ? "
        "AND start_us >= ? AND start_us < ? AND NOT EXISTS (SELECT 1 FROM qc_snapshots s "
        f"WHERE s.station_id = r.station_id AND s.time_us >= r.block * {BLOCK_US} "
        f"AND s.time_us < (r.block + 1) * {BLOCK_US})"
    )
    ((seconds,),) = fetch(connection, query, station_id, span[0] // BLOCK_US, span[1] // BLOCK_US, *span)
    return float(seconds or 0)
