"""A record of true levels with sudden real water in it, and what a troubled sensor shows of it."""

import numpy as np

from monitor.base.arrays import Floats, Mask

_NOISE_M = 0.001
_PUMP_LAG_S = 40.0  # How quickly a weir's chamber fills and drains.
_RIPPLE_SHARE = 0.015


class LevelRecord:
    """Times are in seconds and levels in metres. Add the water first, and then the artefacts."""

    def __init__(self, seconds: float, step_s: float, level_m: float, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self.times_s = np.arange(0, seconds, step_s)
        self.true_m = np.full(len(self.times_s), level_m)
        self.water_c = np.full(len(self.times_s), 8.0)
        self._error_m = np.zeros(len(self.times_s))
        self._noise_m = self._random.normal(0, _NOISE_M, len(self.times_s))

    @property
    def shown_m(self) -> Floats:
        shown_m: Floats = self.true_m + self._error_m + self._noise_m
        return shown_m

    @property
    def is_false(self) -> Mask:
        is_false: Mask = self._error_m != 0
        return is_false

    def _during(self, start_s: float, seconds: float) -> Mask:
        return (self.times_s >= start_s) & (self.times_s < start_s + seconds)

    def _show(self, rows: Mask, level_m: Floats | float) -> None:
        self._error_m[rows] = level_m - self.true_m[rows]

    def surge(self, start_s: float, seconds: float, rise_m: float) -> None:
        """A sewer that surcharges: it fills within two minutes, stands nearly level, and empties as fast."""
        shares = [0, 0.88, 1, 0.88, 0]
        edges_s = start_s + np.array([0, 120, seconds / 3, seconds - 120, seconds])
        self.true_m += rise_m * np.interp(self.times_s, edges_s, shares)

    def pump(self, start_s: float, seconds: float, rise_m: float) -> None:
        """One run of a pump over a weir."""
        filled, drained = (
            1 - np.exp(-np.maximum(self.times_s - at_s, 0) / _PUMP_LAG_S) for at_s in (start_s, start_s + seconds)
        )
        self.true_m += rise_m * (filled - drained) * self._random.normal(1, _RIPPLE_SHARE, len(self.times_s))

    def waves(self, deviation_m: float) -> None:
        self.true_m += self._random.normal(0, deviation_m, len(self.times_s))

    def echoes(self, start_s: float, seconds: float, level_m: float, share: float) -> None:
        """A share of the readings come from something fixed, singly or in runs. Below the floor, it is a long echo."""
        rows = self._during(start_s, seconds) & (self._random.random(len(self.times_s)) < share)
        self._show(rows, level_m)

    def false_surface(self, start_s: float, seconds: float, level_m: float) -> None:
        """Every reading comes from something fixed, which seems to move as the air warms and cools."""
        rows = self._during(start_s, seconds)
        self._show(rows, level_m + 0.02 * np.sin(2 * np.pi * (self.times_s[rows] - start_s) / 86400))

    def lifted_out(self, start_s: float, seconds: float) -> None:
        self._show(self._during(start_s, seconds), 0.0)

    def zero_step(self, start_s: float, step_m: float) -> None:
        self._error_m[self.times_s >= start_s] += step_m

    def blockage(self, start_s: float, seconds: float, rise_m: float) -> None:
        """Rags gather on the crest over two hours, and are washed off at once."""
        rows = self._during(start_s, seconds)
        self._error_m[rows] += rise_m * np.minimum((self.times_s[rows] - start_s) / 7200, 1)

    def failing_probe(self, start_s: float, drift_m_a_day: float) -> None:
        self._error_m += drift_m_a_day * np.maximum(self.times_s - start_s, 0) / 86400

    def ice(self, start_s: float, seconds: float, rise_m: float) -> None:
        rows = self._during(start_s, seconds)
        self.water_c[rows] = 0.0
        self._error_m[rows] += rise_m * np.sin(np.pi * (self.times_s[rows] - start_s) / seconds)
