"""A V-notch cut into the level crest of a rectangular notch."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.base.arrays import Floats, Integers, Mask
from monitor.base.errors import ParameterError
from monitor.hydraulics.arrays import power_1_5, power_2_5
from monitor.hydraulics.structure import ROOT_2G, require_sizes, villemonte
from monitor.hydraulics.thin_plate import ThinPlate
from monitor.hydraulics.v_notch import VNotch

_THIN_SHEET_M = 0.03


@dataclass(frozen=True, kw_only=True)
class CompoundWeir(ThinPlate):
    """The V's flow, less the part of its triangle above the notch, plus that over the level crest.

    Heads and `crest_height_m` are to the vertex. `width_m` is that of the whole rectangle.
    """

    type_name = "compound"

    angle_deg: float
    notch_depth_m: float
    width_m: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_sizes(notch_depth_m=self.notch_depth_m, width_m=self.width_m)
        if self._level_crest_m < 0:
            raise ParameterError("width_m", "is less than the top of the V; give the width of the whole opening")

    @cached_property
    def _notch(self) -> VNotch:
        return VNotch(angle_deg=self.angle_deg)

    @property
    def _level_crest_m(self) -> float:
        return round(self.width_m - 2 * self.notch_depth_m * math.tan(math.radians(self._notch.angle_deg / 2)), 9)

    def _parts(self, head_m: Floats) -> tuple[Floats, Floats]:
        scale, correction_m = self._notch.scale_and_correction
        over_m = np.maximum(head_m - self.notch_depth_m, 0.0)
        through_v = scale * (power_2_5(head_m + correction_m) - power_2_5(over_m))
        return through_v, 2 / 3 * ROOT_2G * 0.59 * self._level_crest_m * power_1_5(over_m)

    def _flow(self, head_m: Floats) -> Floats:
        through_v, over_crest = self._parts(head_m)
        return through_v + over_crest

    @property
    def _range_m(self) -> tuple[float, float]:
        return 0.05, math.inf

    @property
    def cautions(self) -> tuple[str, ...]:
        return () if 20 <= self.angle_deg <= 100 else ("the angle is outside 20 to 100 deg",)

    def _outside_range(self, head_m: Floats, regime: Integers) -> Mask:
        over_m = (head_m - self.notch_depth_m).round(9)
        return super()._outside_range(head_m, regime) | ((over_m > 0) & (over_m < _THIN_SHEET_M))

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        return np.where(head_m > self.notch_depth_m, 0.06, 0.03) * flow_m3s

    def _submerged_share(self, head_m: Floats, tail_m: Floats) -> Floats:
        through_v, over_crest = self._parts(head_m)
        depth_m = self.notch_depth_m
        crest_submergence = np.where(head_m > depth_m, (tail_m - depth_m) / (head_m - depth_m), 0.0)
        passed = through_v * villemonte(tail_m / head_m, 2.5) + over_crest * villemonte(crest_submergence, 1.5)
        return passed / (through_v + over_crest)
