"""Sums up a long run of left-out readings in parts that can be used again.

A job that lengthens or shortens such a run needs all of it at each turn, and would otherwise read all of it each time.
"""

from collections.abc import Iterator

from sqlalchemy import Connection

from monitor.clock.periods import Span
from monitor.model.summaries import BLOCK_US, LeftOut
from monitor.pipeline.cache import StationCache
from monitor.store import readings, summaries

_GROWTH = 4


def left_out(connection: Connection, station: StationCache, after_us: int, before_us: int) -> LeftOut | None:
    """The run between two times that have no usable reading between them."""
    station_id = station.row.id
    if not readings.holds_more(connection, station_id, (after_us + 1, before_us), readings.PAGE_ROWS):
        return summaries.left_out(connection, station_id, after_us, before_us)
    known = station.left_out_parts
    station.left_out_parts = {}
    run = None
    for span in _parts(after_us + 1, before_us):
        part = known[span] if span in known else summaries.left_out(connection, station_id, span[0] - 1, span[1])
        station.left_out_parts[span] = part
        if part:
            run = part.following(run)
    return run


def _parts(from_us: int, to_us: int) -> Iterator[Span]:
    """A period in a few parts. Each is a round number of blocks, so most stay the same when an end of it moves."""
    while from_us < to_us:
        length_us = BLOCK_US
        while from_us % (_GROWTH * length_us) == 0 and from_us + _GROWTH * length_us <= to_us:
            length_us *= _GROWTH
        end_us = min((from_us // length_us + 1) * length_us, to_us)
        yield from_us, end_us
        from_us = end_us
