"""A station's values at chosen times, and its volumes between them. Nothing reaches across a gap."""

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.model.batch import Batch
from monitor.model.summaries import quarter_hour
from monitor.store import readings, stations, summaries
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
        self.rows = found[found["flags"] & LEFT_OUT_OF_EVENTS == 0]
        self.times_us = self.rows["time_us"]
        setups = stations.timeline(connection, station_id).by_id
        self.reach_us = np.array([setups[each].max_gap_us for each in self.rows["setup_id"].tolist()])

    def latest(self, field: str, times_us: Integers) -> Floats:
        if not len(self.rows):
            return np.full(len(times_us), np.nan)
        index = self.times_us.searchsorted(times_us, "right") - 1
        fresh = (index >= 0) & (times_us - self.times_us[index] <= self.reach_us[index])
        return np.where(fresh, self.rows[field][index], np.nan)

    def between(self, field: str, times_us: Integers) -> Floats:
        """Linear between readings, and NaN in a gap."""
        if not len(self.rows):
            return np.full(len(times_us), np.nan)
        before = self.times_us.searchsorted(times_us, "right") - 1
        after = np.minimum(self.times_us.searchsorted(times_us), len(self.rows) - 1)
        step_us = self.times_us[after] - self.times_us[before]
        values = self.rows[field]
        bridged = (before >= 0) & (times_us <= self.times_us[after]) & (step_us <= self.reach_us[after])
        share = (times_us - self.times_us[before]) / np.maximum(step_us, 1)
        return np.where(bridged, values[before] * (1 - share) + values[after] * share, np.nan)

    def volume(self, field: str, from_us: int, times_us: Integers) -> Floats:
        # With a knot at every reading, a piece's flow at its middle is its mean.
        knots_us = np.unique(np.concatenate([[from_us], self.times_us, times_us]))
        lengths_us = np.diff(knots_us)
        pieces = np.nan_to_num(self.between(field, knots_us[:-1] + lengths_us // 2)) * lengths_us / 1e6
        so_far = np.concatenate([[0.0], pieces.cumsum()])
        return np.asarray(so_far[knots_us.searchsorted(times_us)] - so_far[knots_us.searchsorted(from_us)])


def _around(connection: Connection, station_id: int, times_us: Integers) -> _Stretch:
    return _Stretch(connection, station_id, int(times_us.min()), int(times_us.max()))


def latest(connection: Connection, station_id: int, field: str, times_us: Integers) -> Floats:
    return _around(connection, station_id, times_us).latest(field, times_us)


def level(connection: Connection, station_id: int, times_us: Integers) -> Floats:
    return _around(connection, station_id, times_us).between("level_m", times_us)


def volumes(connection: Connection, station_id: int, bypassed: bool, starts_us: Integers, ends_us: Integers) -> Floats:
    """From each start to its end: whole quarter hours from the rollups, and the edges from the readings."""

    def edge(times_us: Integers) -> tuple[int, Floats]:
        from_us = quarter_hour(int(times_us.min()))[0]
        stretch = _Stretch(connection, station_id, from_us, int(times_us.max()))
        return from_us, stretch.volume("bypass_m3s" if bypassed else "flow_m3s", from_us, times_us)

    first_us, before_m3 = edge(starts_us)
    last_us, after_m3 = edge(ends_us)
    (total,) = summaries.totals(connection, station_id, [(first_us, last_us)])
    return np.maximum(((total.bypass_m3 if bypassed else total.volume_m3) or 0.0) + after_m3 - before_m3, 0.0)


def peaks(connection: Connection, station_id: int, from_us: int, to_us: int) -> tuple[float | None, ...]:
    """The highest level, flow and bypassed flow."""
    which = "station_id = ? AND time_us BETWEEN ? AND ? AND flags & ? = 0"
    query = f"SELECT max(level_m), max(flow_m3s), max(bypass_m3s) FROM readings WHERE {which}"
    return fetch(connection, query, station_id, from_us, to_us, LEFT_OUT_OF_EVENTS)[0]
