"""Another source's values at a station's own times: a tailwater level, or the pressure of the air."""

from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Floats, Integers


class TimeSeries(NamedTuple):
    """Values in order of time. Each is good for `max_gap_us` after it."""

    times_us: Integers
    values: Floats
    max_gap_us: Integers | int

    def at(self, times_us: Integers, interpolate: bool) -> Floats:
        """The latest value, or with `interpolate` the line to the next if that follows within the gap; else NaN."""
        if not len(self.times_us):
            return np.full(len(times_us), np.nan)
        gaps_us = np.broadcast_to(self.max_gap_us, self.times_us.shape)
        found = np.searchsorted(self.times_us, times_us, side="right") - 1
        before = np.maximum(found, 0)
        after = np.minimum(found + 1, len(self.times_us) - 1)
        age_us = times_us - self.times_us[before]
        step_us = self.times_us[after] - self.times_us[before]
        values = self.values[before]
        if interpolate:
            share = np.where(step_us <= gaps_us[before], age_us / np.maximum(step_us, 1), 0.0)
            values = values + (self.values[after] - values) * share
        return np.where((found >= 0) & (age_us <= gaps_us[before]), values, np.nan)
