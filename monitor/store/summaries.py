"""The stored parts of events, and the rollups. Both belong to a station and a block of time."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields
from itertools import groupby, pairwise, takewhile
from operator import attrgetter

from sqlalchemy import Connection

from monitor.base.quality import LEFT_OUT_OF_EVENTS, SURELY_FALSE
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US
from monitor.model.summaries import BLOCK_US, Event, LeftOut, Part, Rollup, Total, events_of
from monitor.model.timeline import Timeline
from monitor.store import approvals, readings, schema, stations
from monitor.store.engine.driver import fetch, upsert_rows
from monitor.store.engine.errors import CorruptText

Add = Callable[[Total, Sequence[Rollup]], Total]

_PART_NAMES = [field.name for field in fields(Part)]
_part_values = attrgetter(*_PART_NAMES)
_IN_BLOCKS = "station_id = ? AND block BETWEEN ? AND ?"
_PART_COLUMNS = ", ".join(_PART_NAMES).replace("flags", "coalesce(flags, 0)")  # A salvaged part may have none.
_PARTS = f"SELECT {_PART_COLUMNS} FROM event_parts WHERE {_IN_BLOCKS} ORDER BY block, position"
_ROLLUPS = f"SELECT {', '.join(Rollup._fields)} FROM rollups WHERE {_IN_BLOCKS} {{}} ORDER BY block, start_us"


def save(connection: Connection, parts: Iterable[tuple[int, Part]], rollups: Iterable[tuple[int, Rollup]]) -> None:
    """Add or replace parts and rollups, each given with its station's id."""
    part_rows = [(station_id, *_part_values(part)) for station_id, part in parts]
    upsert_rows(connection, schema.event_parts, ("station_id", *_PART_NAMES), part_rows)
    rollup_rows = [(station_id, *rollup) for station_id, rollup in rollups]
    upsert_rows(connection, schema.rollups, ("station_id", *Rollup._fields), rollup_rows)


def clear(
    connection: Connection, station_id: int, first_block: int, last_block: int, approved_us: int = EARLIEST_US
) -> None:
    """The rollups that start before `approved_us` stay."""
    in_blocks = station_id, first_block, last_block
    fetch(connection, f"DELETE FROM event_parts WHERE {_IN_BLOCKS}", *in_blocks)
    fetch(connection, f"DELETE FROM rollups WHERE {_IN_BLOCKS} AND start_us >= ?", *in_blocks, approved_us)


def rewind(connection: Connection, station_id: int, parts: Sequence[Part], rollup: Rollup) -> None:
    """Take a block back to when it had these parts, and this was its last rollup."""
    in_block = station_id, rollup.block, rollup.block
    fetch(connection, f"DELETE FROM event_parts WHERE {_IN_BLOCKS}", *in_block)
    fetch(connection, f"DELETE FROM rollups WHERE {_IN_BLOCKS} AND start_us > ?", *in_block, rollup.start_us)
    save(connection, ((station_id, part) for part in parts), [(station_id, rollup)])


def left_out(connection: Connection, station_id: int, after_us: int, before_us: int) -> LeftOut | None:
    """The run between two times that have no usable reading between them."""
    query = (
        f"SELECT count(*), flags & {LEFT_OUT_OF_EVENTS}, max(head_m), min(time_us) FROM readings "
        "WHERE station_id = ? AND time_us > ? AND time_us < ? GROUP BY 2"
    )
    run = None
    for count, flags, head_m, first_us in fetch(connection, query, station_id, after_us, before_us):
        highest_m = -math.inf if head_m is None or flags & SURELY_FALSE else head_m
        run = LeftOut(count, flags, highest_m, first_us).following(run)
    return run


def parts(connection: Connection, station_id: int, first_block: int, last_block: int) -> list[Part]:
    return [Part(*row) for row in fetch(connection, _PARTS, station_id, first_block, last_block)]


def rollups(connection: Connection, station_id: int, first_block: int, last_block: int) -> list[Rollup]:
    return list(map(Rollup.stored, fetch(connection, _ROLLUPS.format(""), station_id, first_block, last_block)))


def reach_us(connection: Connection, station_id: int, timeline: Timeline, to_us: int) -> int:
    """How far after a period's end the reading can lie with whose block the period's last rollups are kept.

    A held value counts for a while into a gap, so that reading may be further off than `max_gap`.
    """
    next_us = readings.next_usable_time(connection, station_id, to_us) if timeline.holds else None
    return max(timeline.max_gap_us, 0 if next_us is None else next_us - to_us)


def flagged_rollups(connection: Connection, station_id: int, span: Span, timeline: Timeline, flag: int) -> list[Rollup]:
    """A period's rollups that have a flag."""
    query = _ROLLUPS.format(f"AND start_us >= ? AND start_us < ? AND flags & {flag:d} > 0")
    blocks = span[0] // BLOCK_US, (span[1] + reach_us(connection, station_id, timeline, span[1])) // BLOCK_US
    return list(map(Rollup.stored, fetch(connection, query, station_id, *blocks, *span)))


def level_range_m(connection: Connection, station_id: int, least_s: float) -> tuple[float, float] | None:
    """The lowest and the highest mean level of a quarter hour; None unless levels are known for `least_s`."""
    query = (
        "SELECT min(level_m_s / level_s), max(level_m_s / level_s), sum(level_s) FROM rollups "
        "WHERE station_id = ? AND level_s > 0"
    )
    ((lowest_m, highest_m, known_s),) = fetch(connection, query, station_id)
    return (lowest_m, highest_m) if (known_s or 0) >= least_s else None


def next_block(connection: Connection, station_id: int, from_block: int) -> int | None:
    """The first block, from this one on, that has a rollup or a part of an event."""
    query = "SELECT min(block) FROM {} WHERE station_id = ? AND block >= ?"
    firsts = (fetch(connection, query.format(table), station_id, from_block) for table in ("rollups", "event_parts"))
    return min((block for ((block,),) in firsts if block is not None), default=None)


def _pages(first_block: int, last_block: int, size: int) -> Iterator[Span]:
    """The first and last block of each page, so that years are never in memory at once."""
    for start in range(first_block // size * size, last_block + 1, size):
        yield max(start, first_block), min(start + size - 1, last_block)


def _all_parts(connection: Connection, station_id: int) -> Iterator[Part]:
    end = "(SELECT {}(block) FROM event_parts WHERE station_id = ?)".format
    ((first, last),) = fetch(connection, f"SELECT {end('min')}, {end('max')}", station_id, station_id)
    if first is not None:
        for blocks in _pages(first, last, 1000):
            yield from parts(connection, station_id, *blocks)


def events_between(connection: Connection, station_id: int, from_us: int, to_us: int) -> list[Event]:
    """The whole of every event that overlaps the period, by start. An approved period has them as they were then."""
    if found := approvals.edge_after(connection, station_id, to_us):
        end_us, edge = found
        events = [*_ended_before(connection, station_id, end_us // BLOCK_US), *edge.events]
    else:
        events = list(events_of(_all_parts(connection, station_id)))
    overlapping = (event for event in events if event.overlaps(from_us, to_us))
    return sorted(overlapping, key=lambda event: (event.start_us, event.kind))


def _ended_before(connection: Connection, station_id: int, block: int) -> Iterator[Event]:
    earlier = takewhile(lambda part: part.block < block, _all_parts(connection, station_id))
    return (event for event in events_of(earlier) if event.end_us is not None)


def events_at_edge(connection: Connection, station_id: int, end_us: int) -> list[Event]:
    """The events that began before a time, and that a change from then on could have worked out again."""
    ended = set(_ended_before(connection, station_id, end_us // BLOCK_US))
    events = events_of(_all_parts(connection, station_id))
    return [event for event in events if event.start_us < end_us and event not in ended]


def totals(connection: Connection, station_id: int, spans: Sequence[Span], add: Add = Total.plus) -> list[Total]:
    """The total of each period. A period must start and end on quarter hours. `add` may bring in what visits show.

    The rollups are added up here, in order, since each engine's sum() has an order and a rounding of its own.
    """
    timeline = stations.timeline(connection, station_id)
    if all(earlier[1] == later[0] for earlier, later in pairwise(spans)):
        return _adjacent_totals(connection, station_id, spans, timeline, add) if spans else []
    return [total for span in spans for total in _adjacent_totals(connection, station_id, [span], timeline, add)]


def _adjacent_totals(
    connection: Connection, station_id: int, spans: Sequence[Span], timeline: Timeline, add: Add
) -> list[Total]:
    """In one pass, as each period alone would go through all the blocks within reach."""
    query = _ROLLUPS.format("AND start_us >= ? AND start_us < ?")
    starts_us = [start_us for start_us, _ in spans]
    from_us, to_us = spans[0][0], spans[-1][1]
    found = [Total.of(span, []) for span in spans]
    last_block = (to_us + reach_us(connection, station_id, timeline, to_us)) // BLOCK_US
    for blocks in _pages(from_us // BLOCK_US, last_block, 50):
        rows = map(Rollup.stored, fetch(connection, query, station_id, *blocks, from_us, to_us))
        for index, own in groupby(rows, lambda row: bisect_right(starts_us, row.start_us) - 1):
            try:
                found[index] = add(found[index], list(own))
            except TypeError as error:  # SQLite lets another program put text where a number belongs.
                raise CorruptText("a stored total is not a number") from error
    return found
