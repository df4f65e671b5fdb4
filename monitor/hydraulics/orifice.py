"""A sharp-edged opening in a wall, round or rectangular."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.base.arrays import Floats, Mask
from monitor.base.errors import ParameterError
from monitor.hydraulics.arrays import power_1_5
from monitor.hydraulics.structure import ROOT_2G, Structure, require_sizes


@dataclass(frozen=True, kw_only=True)
class Orifice(Structure):
    """Q = Cd A √(2g H), with H down to the opening's centre or to the tailwater, whichever is higher.

    Heads and `crest_height_m` are to the sill. Until the water covers the opening, it flows as a weir.
    """

    type_name = "orifice"
    corrects_for_tailwater = True

    diameter_m: float | None = None
    width_m: float | None = None
    height_m: float | None = None
    discharge_coefficient: float = 0.6

    def __post_init__(self) -> None:
        super().__post_init__()
        require_sizes(diameter_m=self.diameter_m, width_m=self.width_m, height_m=self.height_m)
        if (self.width_m, self.height_m).count(None) != (2 if self.diameter_m else 0):
            raise ParameterError("diameter_m", "give either a diameter, or a width and a height")
        if not 0.1 <= self.discharge_coefficient <= 1:
            raise ParameterError("discharge_coefficient", "must be from 0.1 to 1; about 0.6 is usual")

    @property
    def _top_m(self) -> float:
        return self.diameter_m or self.height_m or 0.0

    def _flow(self, head_m: Floats) -> Floats:
        top_m = self._top_m
        area_m2 = top_m * (self.width_m or math.pi / 4 * top_m)
        covered = self.discharge_coefficient * area_m2 * ROOT_2G * np.sqrt(np.maximum(head_m, top_m) - top_m / 2)
        return covered * power_1_5(np.minimum(head_m / top_m, 1.0))

    def _centre_m(self, head_m: Floats) -> Floats:
        return np.minimum(head_m, self._top_m) / 2

    def _drowned(self, head: Floats, tail: Floats) -> Mask:
        return (head > 0) & (tail > self._centre_m(head))

    def _submerged_share(self, head_m: Floats, tail_m: Floats) -> Floats:
        return np.sqrt((head_m - tail_m) / (head_m - self._centre_m(head_m)))

    @property
    def _range_m(self) -> tuple[float, float]:
        return self._top_m, math.inf

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        return 0.12 * flow_m3s  # Cd runs from 0.59 to 0.67.
