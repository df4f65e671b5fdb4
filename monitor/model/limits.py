"""Which raw values are measurements, and which are a sensor's way of reporting a fault."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Limits:
    """The range of a sensor's raw values and its fault codes, in its own unit."""

    above: float | None = None
    up_to: float | None = None
    fault_values: tuple[float, ...] = ()

    @property
    def highest(self) -> float:
        return math.inf if self.up_to is None else self.up_to

    def valid(self, raw: NDArray[np.float64]) -> NDArray[np.bool_]:
        valid = np.isfinite(raw)
        if self.above is not None:
            valid &= raw > self.above
        if self.up_to is not None:
            valid &= raw <= self.up_to
        for code in self.fault_values:
            valid &= raw != code
        return valid
