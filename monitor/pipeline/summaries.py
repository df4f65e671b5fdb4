"""Keeps the stored events and rollups a function of the stored readings.

Both are kept by block of time. A block is worked out from its own readings and the last one before them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, delete

from monitor.base.arrays import Integers
from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US
from monitor.model.batch import Batch, one_lane, unpack
from monitor.model.setup import Setup, Timeline
from monitor.model.summaries import BLOCK_US, Event, Part, Rollup, Total
from monitor.rating.events import OpenEvents, carried_on, follow_events, join
from monitor.rating.rollups import roll_up
from monitor.rating.steps import steps_of
from monitor.store import readings, schema, stations
from monitor.store.engine.driver import fetch, upsert_rows

# They are added up here, in order: each engine's sum() has an order and a rounding of its own.
_WITHIN = (
    f"SELECT {', '.join(Rollup._fields)} FROM rollups "
    "WHERE station_id = ? AND block BETWEEN ? AND ? AND start_us >= ? AND start_us < ? ORDER BY block, start_us"
)


class _Shelf:
    """A table whose rows belong to a station and a block."""

    def __init__(self, table: Table, names: Sequence[str]) -> None:
        self._table, columns, key = table, ", ".join(names), ", ".join(table.primary_key.columns.keys())
        self._names = ("station_id", *names)
        self._load = f"SELECT {columns} FROM {table.name} WHERE station_id = ? AND block BETWEEN ? AND ? ORDER BY {key}"

    def save(self, connection: Connection, rows: Sequence[tuple[Any, ...]]) -> None:
        """Each row begins with its station's id."""
        upsert_rows(connection, self._table, self._names, rows)

    def load(self, connection: Connection, station_id: int, first: int, last: int) -> list[tuple[Any, ...]]:
        return fetch(connection, self._load, station_id, first, last)

    def clear(self, connection: Connection, station_id: int, first: int, last: int) -> None:
        table = self._table
        connection.execute(delete(table).where(table.c.station_id == station_id, table.c.block.between(first, last)))


_PART_NAMES = [field.name for field in fields(Part)]
_fields_of = attrgetter(*_PART_NAMES)
_PARTS, _ROLLUPS = _Shelf(schema.event_parts, _PART_NAMES), _Shelf(schema.rollups, Rollup._fields)


def _parts(connection: Connection, station_id: int, first: int, last: int) -> list[Part]:
    return [Part(*row) for row in _PARTS.load(connection, station_id, first, last)]


class Trail:
    """Where a station stood before the start of a block, or before any time past its last reading."""

    __slots__ = ("events", "previous", "rollup", "station_id")

    def __init__(self, station_id: int) -> None:
        self.station_id, self.previous, self.events = station_id, b"", OpenEvents()
        self.rollup: Rollup | None = None

    @classmethod
    def before(cls, connection: Connection, station_id: int, time_us: int) -> "Trail":
        trail = cls(station_id)
        if previous := readings.last_usable(connection, station_id, time_us).tobytes():
            trail.previous = previous
            block = trail.last_us // BLOCK_US
            rollups = _ROLLUPS.load(connection, station_id, block, block)
            trail.rollup = Rollup(*rollups[-1]) if rollups else None
            trail.events = OpenEvents(_parts(connection, station_id, block, block))
        return trail

    @property
    def last_us(self) -> int:
        """The time of the last reading that counted."""
        return int(unpack([self.previous])["time_us"].max(initial=EARLIEST_US))


def extend(
    connection: Connection, setups: Mapping[int, Setup], batch: Batch, lanes: Integers, trails: Sequence[Trail]
) -> list[tuple[int, Part]]:
    """Add readings that follow on from each lane's trail. Returns the parts touched, each with its lane."""
    previous, current = [trail.previous for trail in trails], [trail.rollup for trail in trails]
    if not (steps := steps_of(setups, batch, lanes, previous)):
        return []
    parts, ids = follow_events(steps, [trail.events for trail in trails]), [trail.station_id for trail in trails]
    _PARTS.save(connection, [(ids[lane], *_fields_of(part)) for lane, part in parts])
    _ROLLUPS.save(connection, [(ids[lane], *rollup) for lane, rollup in roll_up(steps, current)])
    for trail, reading, rollup in zip(trails, previous, current, strict=True):
        trail.previous, trail.rollup = reading, rollup
    return parts


def rework(
    connection: Connection, station_id: int, timeline: Timeline, dirty_times_us: Integers, known: Batch | None = None
) -> None:
    """Work out again each block in which a reading changed, and as many after it as the change reaches.

    `known` may hold all the readings from its first to its last, which saves fetching them.
    """
    times_us = np.sort(dirty_times_us)
    last_in_block = times_us[np.append(np.diff(times_us // BLOCK_US) > 0, True)].tolist()
    last_dirty = {time_us // BLOCK_US: time_us for time_us in last_in_block}
    while last_dirty:
        first = next(iter(last_dirty))
        trail = Trail.before(connection, station_id, first * BLOCK_US)
        while True:
            last, dirty_us = first, last_dirty.pop(first, None)
            while last + 1 in last_dirty:
                last, dirty_us = last + 1, last_dirty.pop(last + 1)
            carried = carried_on(_parts(connection, station_id, last, last))
            for shelf in (_PARTS, _ROLLUPS):
                shelf.clear(connection, station_id, first, last)
            for batch in _batches(connection, station_id, first * BLOCK_US, (last + 1) * BLOCK_US, known):
                extend(connection, timeline.by_id, batch, one_lane(len(batch)), [trail])

            end_changed = dirty_us is not None and trail.last_us <= dirty_us
            if not end_changed and carried_on(_parts(connection, station_id, last, last)) == carried:
                break
            next_us = readings.next_time(connection, station_id, (last + 1) * BLOCK_US, LEFT_OUT_OF_EVENTS)
            if next_us is None or next_us // BLOCK_US > next(iter(last_dirty), next_us // BLOCK_US):
                break
            first = next_us // BLOCK_US


def _batches(connection: Connection, station_id: int, from_us: int, to_us: int, known: Batch | None) -> Iterator[Batch]:
    if known is not None and len(within := known[slice(*known["time_us"].searchsorted([from_us, to_us]))]):
        yield from readings.batches(connection, station_id, from_us, int(within["time_us"][0]))
        yield within
        from_us = int(within["time_us"][-1]) + 1
    yield from readings.batches(connection, station_id, from_us, to_us)


def _lots(first: int, last: int, blocks: int) -> Iterator[Span]:
    """So that years are never in memory at once."""
    return ((start, min(start + blocks - 1, last)) for start in range(first, last + 1, blocks))


def _every_part(connection: Connection, station_id: int) -> Iterator[Part]:
    end = "(SELECT {}(block) FROM event_parts WHERE station_id = ?)".format
    ((first, last),) = fetch(connection, f"SELECT {end('min')}, {end('max')}", station_id, station_id)
    for lot in () if first is None else _lots(first, last, 1000):
        yield from _parts(connection, station_id, *lot)


def of_blocks(connection: Connection, station_id: int, first: int, last: int) -> tuple[list[Part], list[Rollup]]:
    rollups = [Rollup(*row) for row in _ROLLUPS.load(connection, station_id, first, last)]
    return _parts(connection, station_id, first, last), rollups


def replace_block(
    connection: Connection, station_id: int, block: int, parts: Sequence[Part], rollups: Sequence[Rollup]
) -> None:
    """With what another store worked out from readings that are gone. The block must then be sealed."""
    for shelf in (_PARTS, _ROLLUPS):
        shelf.clear(connection, station_id, block, block)
    _PARTS.save(connection, [(station_id, *_fields_of(part)) for part in parts])
    _ROLLUPS.save(connection, [(station_id, *rollup) for rollup in rollups])


def events_between(connection: Connection, station_id: int, from_us: int, to_us: int) -> list[Event]:
    """The whole of every event that overlaps the period, by start."""
    overlapping = (
        event
        for event in join(_every_part(connection, station_id))
        if event.start_us < to_us and (event.end_us is None or event.end_us > from_us or event.start_us >= from_us)
    )
    return sorted(overlapping, key=lambda event: (event.start_us, event.kind))


def totals(connection: Connection, station_id: int, spans: Sequence[Span]) -> list[Total]:
    """For periods that start and end on quarter hours."""
    # A period's last step ends at the next usable reading, and is kept with that reading's block.
    reach_us = max((setup.max_gap_us for setup in stations.timeline(connection, station_id).by_id.values()), default=0)
    found = []
    for start_us, end_us in spans:
        total = Total.of((start_us, end_us), [])
        for lot in _lots(start_us // BLOCK_US, (end_us + reach_us) // BLOCK_US, 50):
            if rows := fetch(connection, _WITHIN, station_id, *lot, start_us, end_us):
                total = Total.of((start_us, end_us), [total.sums, *rows])
        found.append(total)
    return found
