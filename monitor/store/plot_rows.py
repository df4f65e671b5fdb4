"""Narrow reads of one station's record, for drawing it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.periods import Span
from monitor.clock.times import HOUR_US
from monitor.model.summaries import BLOCK_US
from monitor.store import readings
from monitor.store.engine.driver import fetch

Rows = NDArray[np.void]

SUMMARY = np.dtype([("start_us", "i8"), ("low", "f8"), ("high", "f8"), ("flags", "i8"), ("least_uncertainty", "f8")])
# The rollups have no extremes of the level, only its mean in each quarter hour.
_EXTREMES = {"flow": ("min_m3s", "peak_m3s"), "level": ("level_m_s / nullif(level_s, 0)",) * 2}
_UNCERTAINTY = "rating_uncertainty_m3 * 1000000 / nullif(covered_us, 0)"
_IN_BLOCKS = "FROM rollups WHERE station_id = ? AND block BETWEEN ? AND ?"
# An event that has dipped may be dated back from a later block.
_SETTLING_US = 24 * HOUR_US


def quarters(connection: Connection, station_id: int, blocks: Span, quantity: str, with_uncertainty: bool) -> Rows:
    """The rollups of these blocks, the last included."""
    low, high = _EXTREMES[quantity]
    columns = f"start_us, {low}, {high}, flags, {_UNCERTAINTY if with_uncertainty else 0}"
    sql = f"SELECT {columns} {_IN_BLOCKS} ORDER BY block, start_us"
    return np.array(fetch(connection, sql, station_id, *blocks), SUMMARY)


def whole_blocks(connection: Connection, station_id: int, blocks: Span, quantity: str, with_uncertainty: bool) -> Rows:
    """The same, a row to a block. That is the order of the key, so nothing is sorted. Not every flag is kept."""
    low, high = _EXTREMES[quantity]
    columns = f"min({low}), max({high}), max(flags), {f'max({_UNCERTAINTY})' if with_uncertainty else 0}"
    sql = f"SELECT block, {columns} {_IN_BLOCKS} GROUP BY block ORDER BY block"
    rows = np.array(fetch(connection, sql, station_id, *blocks), SUMMARY)
    rows["start_us"] *= BLOCK_US
    return rows


def stretches(connection: Connection, station_id: int, span: Span, kinds: tuple[str, ...]) -> dict[str, list[Span]]:
    """When each kind of event held, cut to the period. Only the period's own blocks are read."""
    from_us, to_us = span
    # A step is kept with the block in which it ends.
    next_us = readings.next_time(connection, station_id, to_us, LEFT_OUT_OF_EVENTS)
    last = None if next_us else readings.last_before(connection, station_id, to_us, LEFT_OUT_OF_EVENTS)
    open_until_us = last.time_us if last else to_us
    sql = (
        "SELECT kind, start_us, end_us FROM event_parts WHERE station_id = ? AND block BETWEEN ? AND ? "
        f"AND kind IN ({', '.join('?' * len(kinds))}) ORDER BY block, position"
    )
    blocks = from_us // BLOCK_US, ((next_us or to_us) + _SETTLING_US) // BLOCK_US
    found: dict[str, list[Any]] = {kind: [] for kind in kinds}
    for kind, start_us, end_us in fetch(connection, sql, station_id, *blocks, *kinds):
        if start_us is None:
            start_us = found[kind].pop()[0] if found[kind] else from_us
        found[kind].append((start_us, open_until_us if end_us is None else end_us))
    return {
        kind: [(max(a, from_us), min(b, to_us)) for a, b in spans if a < to_us and (b > from_us or a == b == from_us)]
        for kind, spans in found.items()
    }
