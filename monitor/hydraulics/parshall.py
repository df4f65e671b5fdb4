"""The Parshall flume in free flow."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from monitor.base.arrays import Floats
from monitor.base.errors import ParameterError
from monitor.base.units import FOOT_M, INCH_M
from monitor.hydraulics.structure import Structure


class _Size(NamedTuple):
    throat_m: float
    coefficient: float
    exponent: float
    head_range_m: tuple[float, float]
    modular_limit: float


_LOWEST_HEADS_M = {1.75: 0.03, 2.5: 0.05, 5.5: 0.06, math.inf: 0.08}  # For a throat under so many feet.


def _from_feet(throat_m: float, factor: float, exponent: float, low_m: float, high_m: float, limit: float) -> _Size:
    return _Size(throat_m, factor * math.pow(FOOT_M, 3 - exponent), exponent, (low_m, high_m), limit)


def _one_to_eight_feet(feet: float) -> _Size:
    low_m = next(head_m for below_feet, head_m in _LOWEST_HEADS_M.items() if feet < below_feet)
    return _from_feet(feet * FOOT_M, 4 * feet, 1.522 * feet**0.026, low_m, 0.75, 0.7)


_LARGE_TOP_HEADS_M = {10: 1.07, 12: 1.37, 15: 1.67, 20: 1.83, 25: 1.83, 30: 1.83, 40: 1.83, 50: 1.83}
_SIZES = (
    _Size(1 * INCH_M, 0.06036, 1.550, (0.015, 0.21), 0.5),
    _Size(2 * INCH_M, 0.1207, 1.550, (0.015, 0.24), 0.5),
    _Size(3 * INCH_M, 0.1765, 1.547, (0.03, 0.33), 0.5),
    _Size(6 * INCH_M, 0.3812, 1.580, (0.03, 0.45), 0.6),
    _Size(9 * INCH_M, 0.5354, 1.530, (0.03, 0.60), 0.6),
    *map(_one_to_eight_feet, (1, 1.5, 2, 3, 4, 5, 6, 7, 8)),
    *(_from_feet(ft * FOOT_M, 3.6875 * ft + 2.5, 1.6, 0.09, top, 0.8) for ft, top in _LARGE_TOP_HEADS_M.items()),
)


@dataclass(frozen=True, kw_only=True)
class ParshallFlume(Structure):
    """Q = C Haⁿ, with Ha read in the converging section, above its level floor."""

    type_name = "parshall"

    throat_m: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._size  # Refuses a throat of no standard size.

    @cached_property
    def _size(self) -> _Size:
        for size in _SIZES:
            # Close enough for a size rounded to millimetres, but the metric 0.30 m is not the 1 ft flume.
            if abs(self.throat_m - size.throat_m) <= max(0.01 * size.throat_m, 0.0009):
                return size
        if 0.25 <= self.throat_m <= 2.4:
            return _one_to_eight_feet(self.throat_m / FOOT_M)
        raise ParameterError(
            "throat_m",
            "is no standard size, and these flumes do not scale; give 1, 2, 3, 6 or 9 in, "
            "from 0.25 to 2.4 m, or 8, 10, 12, 15, 20, 25, 30, 40 or 50 ft",
        )

    def _flow(self, head_m: Floats) -> Floats:
        return self._size.coefficient * head_m**self._size.exponent

    @property
    def _range_m(self) -> tuple[float, float]:
        return self._size.head_range_m

    @property
    def _modular_limit(self) -> float:
        return self._size.modular_limit

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        return 0.058 * flow_m3s  # A flat bound of 5 %, in the field.
