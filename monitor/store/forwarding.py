"""On a field unit: how far the hub has confirmed each station, and what lies beyond that.

The writer notes here where a forwarded station's past has changed. An append needs no note, as it lies after the last
reading. For a station that is not forwarded, nothing is written.
"""

import json
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Integers
from monitor.base.quality import CONFLICT
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.model.batch import Batch, batch_of
from monitor.model.reading import INPUTS
from monitor.model.summaries import BLOCK_US
from monitor.store import schema, stations
from monitor.store.engine.driver import fetch, fetch_for, insert_rows, upsert_rows
from monitor.store.stations import StationRow

MAX_FORKS = 16
# A reading counts as written again when it gains a rival.
_WRITTEN = (
    "FROM readings r WHERE station_id = ? AND time_us >= ? AND time_us < ? AND (sequence > ? AND sequence <= ? "
    f"OR flags & {CONFLICT:d} > 0 AND EXISTS (SELECT 1 FROM rival_readings v WHERE v.station_id = r.station_id "
    "AND v.time_us = r.time_us AND v.sequence > ? AND v.sequence <= ?))"
)


class Cursor(NamedTuple):
    """The hub has every write up to the station's sequence number `sequence`. It keeps a copy of this.

    Later writes go in rounds: all up to `goal`, in as many batches as that takes.
    """

    lineage: int = 0  # New whenever the unit and the hub have had to agree where to go on from.
    step: int = 0  # Goes up with each batch.
    records: int = 0  # A digest of the setups and corrections that the hub has.
    sequence: int = 0
    through_us: int = EARLIEST_US  # The time of the last reading as of `sequence`.
    goal: int = 0  # 0 between rounds, when the fields below are unused.
    goal_through_us: int = 0
    removal: int = 0  # The last one sent.
    next_us: int = 0  # LATEST_US once all the readings are sent.
    next_sealed_us: int = 0
    waiting: int = 0
    removed: int = 0  # How many times of the next removal were sent.


class SyncState(NamedTuple):
    """A unit's own record of how far one station has been forwarded. It is stored as JSON under these names."""

    cursor: Cursor = Cursor()
    forks: tuple[Cursor, ...] = ()  # For each earlier lineage, the last place that it shares with this one.
    noted_us: int | None = None
    trouble: str | None = None

    def agreed(self, hubs: Cursor | None, lineage: int) -> "SyncState":
        """Go back to the last place that both ends have been, as either may have come from a backup."""
        start = Cursor()
        known = (*self.forks, self.cursor)
        for own in known:
            if hubs and own.lineage == hubs.lineage:
                start = min(own, hubs)
        forks = tuple(min(each, start._replace(lineage=each.lineage)) for each in known if each.lineage)
        # The hub's lineage stays known, however many times this is done before it hears of a new one.
        forks = tuple(sorted(forks, key=lambda each: each.lineage == start.lineage))
        return self._replace(cursor=start._replace(lineage=lineage, records=0), forks=forks[-MAX_FORKS:])


def _sync_state(document: str) -> SyncState:
    stored = SyncState(**json.loads(document))
    return stored._replace(cursor=Cursor(*stored.cursor), forks=tuple(Cursor(*each) for each in stored.forks))


def sync_states(connection: Connection) -> dict[int, SyncState]:
    rows = fetch(connection, "SELECT station_id, document FROM forward_cursors")
    return {station_id: _sync_state(document) for station_id, document in rows}


def save(connection: Connection, by_id: Mapping[int, SyncState]) -> None:
    rows = [(station_id, json.dumps(standing._asdict())) for station_id, standing in by_id.items()]
    upsert_rows(connection, schema.forward_cursors, ("station_id", "document"), rows)


def periods(connection: Connection, station_id: int, cursor: Cursor) -> list[Span]:
    """Where readings can lie that were written after the cursor's `sequence`, in order. The last has no end."""
    later = "WHERE station_id = ? AND sequence > ?"
    ((left_us,),) = fetch(connection, f"SELECT min(last_time_us) FROM removals {later}", station_id, cursor.sequence)
    tail_us = min(cursor.through_us, LATEST_US if left_us is None else left_us) + 1
    blocks = fetch(connection, f"SELECT block FROM changed_blocks {later}", station_id, cursor.sequence)
    found: list[Span] = []
    for from_us, to_us in sorted([(tail_us, LATEST_US), *((b * BLOCK_US, (b + 1) * BLOCK_US) for (b,) in blocks)]):
        if found and from_us <= found[-1][1]:
            found[-1] = found[-1][0], max(found[-1][1], to_us)
        else:
            found.append((from_us, to_us))
    return found


def written(
    connection: Connection, station_id: int, span: Span, writes: tuple[int, int], most: int, last: bool = False
) -> Batch:
    """The first readings, or the `last`, of those written after one sequence number and up to another. In order."""
    query = f"SELECT {', '.join(INPUTS)} {_WRITTEN} ORDER BY time_us {'DESC' if last else 'ASC'} LIMIT ?"
    rows = fetch(connection, query, station_id, *span, *writes, *writes, most)
    return batch_of(rows[::-1] if last else rows, INPUTS)


def count_unsent(connection: Connection, station_id: int, cursor: Cursor, up_to: int = LATEST_US) -> int:
    def count(span: Span, *writes: int) -> int:
        return int(fetch(connection, f"SELECT count(*) {_WRITTEN}", station_id, *span, *writes, *writes)[0][0])

    next_us = cursor.next_us if cursor.goal else EARLIEST_US
    total = 0
    for from_us, to_us in periods(connection, station_id, cursor):
        if from_us < next_us:
            total += count((from_us, min(to_us, next_us)), cursor.goal, up_to)
        total += count((max(from_us, next_us), to_us), cursor.sequence, up_to)
    return total


def next_removal(connection: Connection, station_id: int, cursor: Cursor) -> tuple[int, list[int]] | None:
    """The round's next one: its sequence number, and the steps between its times."""
    which = "station_id = ? AND sequence > ? AND sequence <= ? ORDER BY sequence LIMIT 1"
    query = f"SELECT sequence, steps_us FROM removals WHERE {which}"
    rows = fetch(connection, query, station_id, cursor.removal, cursor.goal)
    return (rows[0][0], json.loads(rows[0][1])) if rows else None


def unsettled_from(connection: Connection, station_id: int) -> int:
    """From this time on, readings may still be on their way to the hub or from a unit, so nothing may be thinned."""
    if fetch(connection, "SELECT 1 FROM mirrors WHERE station_id = ? AND waiting > 0", station_id):
        return EARLIEST_US
    stored = fetch(connection, "SELECT document FROM forward_cursors WHERE station_id = ?", station_id)
    return periods(connection, station_id, _sync_state(stored[0][0]).cursor)[0][0] if stored else LATEST_US


def is_forwarded(connection: Connection, station_id: int) -> bool:
    return bool(fetch(connection, "SELECT 1 FROM forward_cursors WHERE station_id = ?", station_id))


def enrol(connection: Connection, names: Collection[str], forwarded: Collection[str]) -> None:
    """Of these stations, keep notes for the `forwarded` ones and for no other."""
    enrolled = dict(fetch(connection, "SELECT name, id FROM forward_cursors JOIN stations ON id = station_id"))
    new = [(row.id, "{}") for row in stations.lock(connection, set(forwarded).difference(enrolled)).values()]
    insert_rows(connection, schema.forward_cursors, ("station_id", "document"), new)
    gone = [station_id for name, station_id in enrolled.items() if name in names and name not in forwarded]
    list(fetch_for(connection, "DELETE FROM forward_cursors WHERE station_id IN ({})", gone))


def note_written(connection: Connection, station: StationRow, times_us: Integers) -> None:
    if len(times_us) and is_forwarded(connection, station.id):
        rows = [(station.id, block, station.sequence) for block in set((times_us // BLOCK_US).tolist())]
        upsert_rows(connection, schema.changed_blocks, ("station_id", "block", "sequence"), rows)


def note_removed(connection: Connection, station: StationRow, times_us: Integers) -> None:
    """`station` is as the removal has left it."""
    if len(times_us) and is_forwarded(connection, station.id):
        last_us = EARLIEST_US if station.last_time_us is None else station.last_time_us
        row = station.id, station.sequence, last_us, json.dumps(np.diff(times_us, prepend=0).tolist())
        insert_rows(connection, schema.removals, ("station_id", "sequence", "last_time_us", "steps_us"), [row])
