"""Many frames to one reading an interval."""

import math
import statistics
from collections import defaultdict

import numpy as np

from monitor.model.limits import Limits
from monitor.model.sample import Extras, Payload, Sample

# A few stray echoes among many lost ones are more likely noise than water.
MIN_VALID_SHARE = 0.2
MAX_FRAMES = 100_000


class IntervalMedian:
    """Gives the median of each interval's valid frames, dated midway between its first and last frame.

    An interval with too few of them gives its commonest fault code, which the rating then flags.
    `elapsed_s` is a monotonic clock, so setting the system's does not stretch an interval.
    """

    def __init__(self, interval_s: float, limits: Limits) -> None:
        self._interval_s = interval_s
        self.limits = limits
        self._values: list[float] = []
        self._extras: list[Extras] = []
        self._ends_s = -math.inf
        self._first_s = 0.0
        self._last_s = 0.0
        self._last_us = 0

    def add(self, payload: Payload, time_us: int, elapsed_s: float) -> list[Sample]:
        if not self._interval_s:
            return [Sample(time_us, payload.raw, time_us, extras=payload.extras)]
        finished = self.due(elapsed_s)
        if not self._values:
            self._first_s = elapsed_s
            if elapsed_s >= self._ends_s:
                follows_on = elapsed_s < self._ends_s + self._interval_s
                self._ends_s = (self._ends_s if follows_on else elapsed_s) + self._interval_s
        self._values.append(payload.raw)
        if payload.extras:
            self._extras.append(payload.extras)
        self._last_s = elapsed_s
        self._last_us = time_us
        return finished

    def due(self, elapsed_s: float) -> list[Sample]:
        return self.flush() if elapsed_s >= self._ends_s or len(self._values) >= MAX_FRAMES else []

    def flush(self) -> list[Sample]:
        if not self._values:
            return []
        values = np.array(self._values)
        self._values = []
        valid = self.limits.valid(values)
        if valid.mean() >= MIN_VALID_SHARE:
            raw = statistics.median(values[valid].tolist())
        else:
            raw = statistics.mode(values[~valid].tolist())
        known = defaultdict(list)
        for each in self._extras:
            for name, value in each.items():
                if math.isfinite(value):
                    known[name].append(value)
        extras = {name: statistics.median(column) for name, column in known.items()}
        self._extras = []
        middle_us = self._last_us - round((self._last_s - self._first_s) / 2 * 1e6)
        return [Sample(middle_us, raw, self._last_us, extras=extras)]
