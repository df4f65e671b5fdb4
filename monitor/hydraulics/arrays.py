"""Numerical tools that give the very same result for a value alone as within any array."""

from collections.abc import Callable

import numpy as np

from monitor.base.arrays import Floats

_MAX_STEPS = 60


def power_1_5(value: Floats) -> Floats:
    return value * np.sqrt(value)


def power_2_5(value: Floats) -> Floats:
    return value * value * np.sqrt(value)


class EvenTable:
    """Linear interpolation in values spaced evenly from 0 to 1, with no search."""

    def __init__(self, values: Floats) -> None:
        self._values = values
        self._rises = np.append(np.diff(values), 0.0)

    def __call__(self, share: Floats) -> Floats:
        place = np.clip(share, 0.0, 1.0) * (len(self._values) - 1)
        index = place.astype(np.intp)
        values: Floats = self._values[index] + self._rises[index] * (place - index)
        return values


def solve_total_head(head_m: Floats, velocity_head: Callable[[Floats], Floats]) -> Floats:
    """The least H₀ with H₀ = H + velocity_head(H₀); NaN where there is none.

    Secant steps from below. Once the velocity head grows as fast as H₀ itself, it can never be caught up.
    """
    before = head_m
    excess_before = velocity_head(head_m)
    total = head_m + excess_before
    moving = excess_before > 1e-14 * head_m
    for _ in range(_MAX_STEPS):
        if not moving.any():
            return total
        excess = head_m + velocity_head(total) - total
        slope = (excess - excess_before) / (total - before)
        step = np.where(slope < 0, -excess / slope, np.nan)
        before = total
        excess_before = excess
        total = np.where(moving, total + step, total)
        moving &= np.abs(step) > 1e-11 * head_m
    return np.where(moving, np.nan, total)
