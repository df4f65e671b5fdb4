"""Rollups worked out from the readings as they are asked for: over other spans, or under a supposed correction."""

from collections.abc import Callable, Iterator
from itertools import chain, groupby
from operator import attrgetter

from sqlalchemy import Connection

from monitor.base.arrays import Integers
from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.periods import Span, SpanOf, spans
from monitor.model.batch import Batch, station_index_of
from monitor.model.summaries import SPAN_US, Rollup, Total, quarter_hour
from monitor.model.timeline import Timeline
from monitor.pipeline.summaries import tail_before
from monitor.rating.checked_totals import Checks
from monitor.rating.rollups import roll_up
from monitor.rating.steps import Steps, Tail, steps_of
from monitor.store import readings, spacing
from monitor.store.database import Store

_MAX_SPANS_AT_ONCE = 20_000


def streamed_totals(
    store: Store, station_id: int, timeline: Timeline, period: Span, span_of: SpanOf, checks: Checks
) -> Iterator[Total]:
    """The total of each step of a period."""
    # What visits show depends on the level, so it is applied to the same quarter hours as in the stored totals.
    in_quarters = checks.stretches and not any(edge_us % SPAN_US for edge_us in span_of(period[0]))
    rollups = streamed_rollups(store, station_id, timeline, period, quarter_hour if in_quarters else span_of)
    step_of = (lambda rollup: span_of(rollup.start_us)[0]) if in_quarters else attrgetter("start_us")
    by_start = groupby(chain.from_iterable(rollups), step_of)
    start_us, group = next(by_start, (None, ()))
    for span in spans(span_of, *period):
        if start_us != span[0]:
            yield Total.of(span, [])
            continue
        own = list(group)
        yield checks.add(Total.of(span, []), own) if checks.stretches else Total.of(span, own)
        start_us, group = next(by_start, (None, ()))


def streamed_rollups(
    store: Store,
    station_id: int,
    timeline: Timeline,
    period: Span,
    span_of: SpanOf,
    amend: Callable[[Connection, Batch], Batch] = lambda connection, batch: batch,
    on_steps: Callable[[Steps], None] | None = None,
) -> Iterator[list[Rollup]]:
    """The finished rollups that start in the period, in order, a few at a time.

    `on_steps` is shown the steps too, from the last usable reading before the period to the first after it.
    """
    from_us, to_us = period

    def in_period(rollups: list[Rollup]) -> list[Rollup]:
        return [rollup for rollup in rollups if from_us <= rollup.start_us < to_us]

    def spacings_at(_: int, times_us: Integers) -> Integers:
        with store.reading() as connection:
            return spacing.at(connection, station_id, times_us)

    with store.reading() as connection:
        tail = tail_before(connection, station_id, from_us)
        end_us = (readings.next_time(connection, station_id, to_us, LEFT_OUT_OF_EVENTS) or to_us) + 1
    if on_steps and len(tail.last_reading):
        first_step = steps_of(timeline.by_id, tail.last_reading, station_index_of([1]), [Tail()], spacings_at)
        assert first_step
        on_steps(first_step)
    span_start_us, span_end_us = span_of(from_us)
    at_once_us = _MAX_SPANS_AT_ONCE * (span_end_us - span_start_us)
    next_us = from_us
    latest: Rollup | None = None  # It may yet grow, so it is held back.
    while True:
        with store.reading() as connection:
            first_us = readings.next_time(connection, station_id, next_us)
            if first_us is None or first_us >= end_us:
                break
            stored = readings.batch(connection, station_id, first_us, min(first_us + at_once_us, end_us))
            batch = amend(connection, stored)
        next_us = int(batch["time_us"][-1]) + 1
        if steps := steps_of(timeline.by_id, batch, station_index_of([len(batch)]), [tail], spacings_at):
            if on_steps:
                on_steps(steps)
            rollups = [rollup for _, rollup in roll_up(steps, [latest], span_of)]
            if latest and (latest.block, latest.start_us) != (rollups[0].block, rollups[0].start_us):
                rollups.insert(0, latest)
            latest = rollups.pop()
            yield in_period(rollups)
    yield in_period([latest] if latest else [])
