"""Uniform flow in a pipe or channel that has no structure."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.base.arrays import Floats
from monitor.base.errors import ParameterError
from monitor.hydraulics.structure import MAX_HEAD_M, Structure, require_sizes

_PEAK_FILLING = 0.93818


@dataclass(frozen=True, kw_only=True)
class ManningChannel(Structure):
    """Q = A R^⅔ √S / n. A pipe has `diameter_m`; a channel has `width_m`, and `side_slope` if it is a trapezoid."""

    type_name = "manning"

    roughness: float
    slope: float
    diameter_m: float | None = None
    width_m: float | None = None
    side_slope: float = 0.0  # Horizontal for each 1 vertical.

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.diameter_m is None) == (self.width_m is None):
            raise ParameterError("diameter_m", "give either a pipe's diameter or a channel's width, and not both")
        is_triangle = self.side_slope and not self.width_m
        require_sizes(diameter_m=self.diameter_m, width_m=None if is_triangle else self.width_m)
        if not 0.005 <= self.roughness <= 0.3:
            raise ParameterError("roughness", "must be Manning's n, from 0.005 to 0.3; concrete is about 0.013")
        if not 0 < self.slope <= 1:
            raise ParameterError("slope", "must be above 0 and at most 100 %; give the fall over the length")
        if not 0 <= self.side_slope <= 100 or (self.side_slope and self.diameter_m):
            raise ParameterError("side_slope", "must be from 0 to 100 across for each 1 up, and is only for a channel")
        if self.crest_height_m:
            raise ParameterError("crest_height_m", "has no meaning here, as the depth starts at the invert; remove it")

    def _flow(self, head_m: Floats) -> Floats:
        if self.diameter_m:
            cosine = 1 - 2 * np.minimum(head_m / self.diameter_m, 1.0)
            half_angle = np.arccos(cosine)
            area = self.diameter_m**2 / 4 * np.maximum(half_angle - cosine * np.sqrt(1 - cosine * cosine), 0.0)
            perimeter = np.maximum(self.diameter_m * half_angle, 1e-300)
        else:
            width_m = self.width_m or 0.0
            area = (width_m + self.side_slope * head_m) * head_m
            perimeter = width_m + 2 * math.hypot(1, self.side_slope) * head_m
        flow: Floats = math.sqrt(self.slope) / self.roughness * area * (area / perimeter) ** (2 / 3)
        return flow

    @property
    def _full_m(self) -> float | None:
        return self.diameter_m

    @property
    def _peak_m(self) -> float:
        return _PEAK_FILLING * self.diameter_m if self.diameter_m else MAX_HEAD_M

    @property
    def _range_m(self) -> tuple[float, float]:
        return 0.0, self._peak_m if self.diameter_m else math.inf

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        return 0.27 * flow_m3s  # The tabulated spread of n for one material.
