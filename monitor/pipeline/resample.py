"""Rollups worked out on the fly from the readings, for other spans or other results than the stored ones."""

from collections.abc import Callable, Iterator

from sqlalchemy import Connection

from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.periods import Span, SpanOf
from monitor.model.batch import Batch, one_lane
from monitor.model.setup import Timeline
from monitor.model.summaries import Rollup
from monitor.rating.rollups import roll_up
from monitor.rating.steps import steps_of
from monitor.store import readings
from monitor.store.database import Store

_MAX_SPANS_AT_ONCE = 20_000


def streamed_rollups(
    store: Store,
    station_id: int,
    timeline: Timeline,
    period: Span,
    span_of: SpanOf,
    amend: Callable[[Connection, Batch], Batch] = lambda connection, batch: batch,
) -> Iterator[list[Rollup]]:
    """The finished rollups that start in the period, in order, a few at a time."""
    from_us, to_us = period
    with store.reading() as connection:
        previous = [readings.last_usable(connection, station_id, from_us).tobytes()]
        end_us = (readings.next_time(connection, station_id, to_us, LEFT_OUT_OF_EVENTS) or to_us) + 1
    current: list[Rollup | None] = [None]
    next_us = from_us
    reach_us = _MAX_SPANS_AT_ONCE * (span_of(from_us)[1] - span_of(from_us)[0])
    last: list[Rollup] = []
    while True:
        with store.reading() as connection:
            if (first_us := readings.next_time(connection, station_id, next_us)) is None or first_us >= end_us:
                break
            batch = amend(
                connection, readings.batch(connection, station_id, first_us, min(first_us + reach_us, end_us))
            )
        if steps := steps_of(timeline.by_id, batch, one_lane(len(batch)), previous):
            rollups = [rollup for _, rollup in roll_up(steps, current, span_of) if from_us <= rollup.start_us < to_us]
            # The latest rollup may yet grow, so it is held back.
            if not (rollups and last and rollups[0][:2] == last[0][:2]):
                rollups = last + rollups
            last = rollups[-1:]
            yield rollups[:-1]
        next_us = int(batch["time_us"][-1]) + 1
    yield last
