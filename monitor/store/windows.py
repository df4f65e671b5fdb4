"""A station's values at chosen times, and its volumes between them.

Nothing reaches across a gap. Above the top of a rating, a flow counts as the least that it can be.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import LEFT_OUT_OF_ALARMS, LEFT_OUT_OF_EVENTS, Flag
from monitor.clock.periods import Span
from monitor.clock.times import LATEST_US
from monitor.model.batch import Batch, new_batch, rows_of
from monitor.model.rating_top import with_least_flows
from monitor.model.summaries import quarter_hour
from monitor.model.timeline import Timeline
from monitor.store import readings, spacing, stations, summaries
from monitor.store.engine.driver import fetch


class _Stretch:
    """The usable readings that enclose a period."""

    def __init__(self, connection: Connection, station_id: int, from_us: int, to_us: int) -> None:
        found: Batch = np.concatenate(
            [
                readings.last_usable(connection, station_id, from_us),
                *readings.batches(connection, station_id, from_us, to_us + 1),
                readings.beside(connection, station_id, to_us, LEFT_OUT_OF_EVENTS, 1, backward=False),
            ]
        )
        timeline = stations.timeline(connection, station_id)
        setups = timeline.by_id
        self.rows = with_least_flows(setups, found[found["flags"] & LEFT_OUT_OF_EVENTS == 0])
        self.times_us = self.rows["time_us"]
        self.reach_us = np.array([setups[each].max_gap_us for each in self.rows["setup_id"].tolist()])
        lengths_us = np.diff(self.times_us, prepend=self.times_us[:1])
        self.is_bridged = spacing.within_max_gap(connection, station_id, setups, self.rows, lengths_us)
        self.holds = timeline.holds_at(self.times_us) if timeline.holds else None
        self.held_until_us = self.times_us[:0]
        if timeline.holds:
            self.held_until_us = self._held_until_us(connection, station_id, found["time_us"])

    def _held_until_us(self, connection: Connection, station_id: int, all_us: Integers) -> Integers:
        """A value stands until the next reading, usable or not, and for `max_gap` at most."""
        if not len(self.rows):
            return self.times_us
        next_us = np.append(all_us, LATEST_US)[all_us.searchsorted(self.times_us, "right")]
        # The left-out readings before the period were not fetched.
        next_us[0] = readings.next_time(connection, station_id, int(self.times_us[0]) + 1) or LATEST_US
        until_us: Integers = np.minimum(next_us, self.times_us + self.reach_us)
        return until_us

    def latest(self, times_us: Integers) -> Batch:
        found = new_batch(len(times_us))
        if len(self.rows):
            index = self.times_us.searchsorted(times_us, "right") - 1
            fresh = (index >= 0) & (times_us - self.times_us[index] <= self.reach_us[index])
            if self.holds is not None:
                fresh &= ~self.holds[index] | (times_us <= self.held_until_us[index])
            found[fresh] = self.rows[index[fresh]]
        return found

    def between(self, field: str, times_us: Integers) -> Floats:
        """Linear between readings or held, and NaN in a gap."""
        if not len(self.rows):
            return np.full(len(times_us), np.nan)
        before = self.times_us.searchsorted(times_us, "right") - 1
        after = np.minimum(self.times_us.searchsorted(times_us), len(self.rows) - 1)
        step_us = self.times_us[after] - self.times_us[before]
        values = self.rows[field]
        bridged = (before >= 0) & (times_us <= self.times_us[after]) & (self.is_bridged[after] | (step_us == 0))
        share = (times_us - self.times_us[before]) / np.maximum(step_us, 1)
        linear = np.where(bridged, values[before] * (1 - share) + values[after] * share, np.nan)
        if self.holds is None:
            return linear
        stands = (before >= 0) & (times_us <= self.held_until_us[before])
        return np.where(self.holds[after], np.where(stands, values[before], np.nan), linear)

    def volume(self, field: str, from_us: int, times_us: Integers) -> Floats:
        # With a knot at every reading, a piece's flow at its middle is its mean.
        knots_us = np.unique(np.concatenate([[from_us], self.times_us, self.held_until_us, times_us]))
        lengths_us = np.diff(knots_us)
        pieces = np.nan_to_num(self.between(field, knots_us[:-1] + lengths_us // 2)) * lengths_us / 1e6
        so_far = np.concatenate([[0.0], pieces.cumsum()])
        return np.asarray(so_far[knots_us.searchsorted(times_us)] - so_far[knots_us.searchsorted(from_us)])


def _around(connection: Connection, station_id: int, times_us: Integers) -> _Stretch:
    return _Stretch(connection, station_id, int(times_us.min()), int(times_us.max()))


def latest(connection: Connection, station_id: int, times_us: Integers) -> Batch:
    """The last usable reading at each time, or a blank one."""
    return _around(connection, station_id, times_us).latest(times_us)


def level(connection: Connection, station_id: int, times_us: Integers) -> Floats:
    return _around(connection, station_id, times_us).between("level_m", times_us)


def volumes(connection: Connection, station_id: int, bypassed: bool, starts_us: Integers, ends_us: Integers) -> Floats:
    """From each start to its end: whole quarter hours from the rollups, and the edges from the readings."""
    field = "bypass_m3s" if bypassed else "flow_m3s"
    rolled_up_us = LATEST_US
    if stations.timeline(connection, station_id).holds:  # The last value stands on, but is in no rollup yet.
        rolled_up_us = int(readings.last_usable(connection, station_id, LATEST_US)["time_us"].min(initial=LATEST_US))

    def edge(times_us: Integers) -> tuple[int, Floats]:
        from_us = quarter_hour(min(int(times_us.min()), rolled_up_us))[0]
        stretch = _Stretch(connection, station_id, from_us, int(times_us.max()))
        return from_us, stretch.volume(field, from_us, times_us)

    first_us, before_m3 = edge(starts_us)
    last_us, after_m3 = edge(ends_us)
    (total,) = summaries.totals(connection, station_id, [(first_us, last_us)])
    whole_m3 = (total.bypass_m3 if bypassed else total.volume_m3) or 0.0
    if total.sums.flags & Flag.LOWER_BOUND:
        whole_m3 += _above_the_rating_m3(connection, station_id, field, (first_us, last_us))
    return np.maximum(whole_m3 + after_m3 - before_m3, 0.0)


def _above_the_rating_m3(connection: Connection, station_id: int, field: str, span: Span) -> float:
    """The least that passed in the time that the totals leave out, judged by its quarter hour's mean level."""
    timeline = stations.timeline(connection, station_id)
    rollups = summaries.flagged_rollups(connection, station_id, span, timeline, Flag.LOWER_BOUND)
    rollups = [each for each in rollups if each.level_s]
    levels_m = [each.level_m_s / each.level_s for each in rollups]
    least = _least_at(timeline, [each.start_us for each in rollups], levels_m)
    return float(np.nansum(least[field] * [each.level_s - each.covered_us / 1e6 for each in rollups]))


def _least_at(timeline: Timeline, times_us: Sequence[int], levels_m: Sequence[float]) -> Batch:
    """Readings of these levels. Only those above the rating have flows."""
    ids = timeline.ids_at(np.array(times_us, np.int64))
    heads_m = np.subtract(levels_m, [timeline.by_id[each].structure.crest_height_m for each in ids.tolist()])
    unrated = new_batch(len(ids), setup_id=ids, level_m=levels_m, head_m=heads_m, flags=int(Flag.NO_SOLUTION))
    return with_least_flows(timeline.by_id, unrated)


class Peaks(NamedTuple):
    level_m: float | None
    flow_m3s: float | None
    bypass_m3s: float | None
    is_lower_bound: bool  # Of the flows, as the level was above the rating.
    is_undated: bool  # Some readings came in an untimed backlog, so no volume is known.


def peaks(connection: Connection, station_id: int, from_us: int, to_us: int) -> Peaks:
    highest = f"max(level_m), max(flow_m3s), max(bypass_m3s), max(flags & {Flag.SPACING_UNKNOWN:d})"
    query = f"SELECT {highest} FROM readings WHERE station_id = ? AND time_us BETWEEN ? AND ? AND flags & ? = 0"
    ((level_m, flow_m3s, bypass_m3s, undated),) = fetch(
        connection, query, station_id, from_us, to_us, LEFT_OUT_OF_ALARMS
    )
    if level_m is not None:
        (least,) = rows_of(_least_at(stations.timeline(connection, station_id), [from_us], [level_m]))
        if least.flags & Flag.LOWER_BOUND:
            return Peaks(level_m, least.flow_m3s, least.bypass_m3s, True, bool(undated))
    return Peaks(level_m, flow_m3s, bypass_m3s, False, bool(undated))
