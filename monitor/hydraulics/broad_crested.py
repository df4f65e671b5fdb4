"""A square-edged block across a rectangular channel (Zhuk, Matlai, Popadiuk, Vovk and Rehush 2020)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from monitor.base.arrays import Floats, Integers
from monitor.base.errors import ParameterError, suggest
from monitor.base.quality import Flag
from monitor.base.units import GRAVITY
from monitor.hydraulics.arrays import power_1_5, solve_total_head
from monitor.hydraulics.structure import ROOT_2G, Structure, broken, require_sizes

_KINETIC_COEFFICIENT = 1.05
_MODEL_CREST_M = 0.05
# The ratios δ/H between which the block acts as broad-crested: Hager and Schwalt's, Bolshakov's and Zhuk's own.
_BROAD_RATIOS = {"hager": (2.5, 10.0), "kumin": (2.0, 10.0), "zhuk": (2.0, 10.0)}
_SHARP_RATIO = 0.67


def kumin_coefficient(relative_height: Floats) -> Floats:
    """m at p/H. Under 0.2 the formula leaves Kumin's table, so m runs straight to the table's 0.385 at 0."""
    fitted = 0.32 + 1 / (29.65 * np.maximum(relative_height, 0.2) + 16.60)
    return fitted + (0.385 - fitted) * np.maximum(1 - relative_height / 0.2, 0.0)


def hager_coefficient(relative_head: Floats) -> Floats:
    """m at H₀/δ."""
    return 0.326 * 9 / 7 * (1 - (2 / 9) / (1 + (relative_head * relative_head) ** 2))


def zhuk_coefficient(relative_height: Floats, relative_length: float) -> Floats:
    """m at p/H, interpolated between the two tested ratios δ/p."""
    weight = min(max((relative_length - 2) / 2, 0.0), 1.0)
    return (1 - weight) * 0.345 * relative_height**-0.0275 + weight * 0.337 * relative_height**-0.0646


@dataclass(frozen=True, kw_only=True)
class BroadCrestedWeir(Structure):
    """Q = m b √(2g) H₀^1.5, with H₀ = H + 1.05 V²/2g. `length_m` is the crest's, δ, along the flow."""

    type_name = "broad-crested"
    formulas: ClassVar[tuple[str, ...]] = tuple(_BROAD_RATIOS)

    width_m: float
    length_m: float
    formula: str = "hager"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_sizes(width_m=self.width_m, length_m=self.length_m, crest_height_m=self.crest_height_m)
        if self.formula not in self.formulas:
            raise ParameterError("formula", f"{self.formula!r} is not known; {suggest(self.formula, self.formulas)}")

    def _flow(self, head_m: Floats) -> Floats:
        fixed = None
        if self.formula == "kumin":
            fixed = kumin_coefficient(self.crest_height_m / head_m)
        elif self.formula == "zhuk":
            fixed = zhuk_coefficient(self.crest_height_m / head_m, self.length_m / self.crest_height_m)

        def unit_flow(total_m: Floats) -> Floats:
            coefficient = hager_coefficient(total_m / self.length_m) if fixed is None else fixed
            return coefficient * ROOT_2G * power_1_5(total_m)

        per_flow_squared = _KINETIC_COEFFICIENT / (2 * GRAVITY * (self.crest_height_m + head_m) ** 2)
        total_head_m = solve_total_head(head_m, lambda total: per_flow_squared * unit_flow(total) ** 2)
        return self.width_m * unit_flow(total_head_m)

    @property
    def _broad_range_m(self) -> tuple[float, float]:
        shortest, longest = _BROAD_RATIOS[self.formula]
        return round(self.length_m / longest, 9), round(self.length_m / shortest, 9)

    @property
    def _range_m(self) -> tuple[float, float]:
        low_m, high_m = self._broad_range_m
        if self.formula == "hager":
            low_m = max(low_m, 0.03)
        return low_m, high_m

    @property
    def cautions(self) -> tuple[str, ...]:
        untested = self.formula == "zhuk" and not 2 <= round(self.length_m / self.crest_height_m, 9) <= 4
        return broken({"zhuk needs a length of 2 to 4 times the crest's height": untested})

    def _more_flags(self, head_m: Floats) -> Integers:
        low_m, high_m = self._broad_range_m
        return np.where((head_m < low_m) | (head_m > high_m), int(Flag.NOT_BROAD_CRESTED), 0)

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        # 3.2 % is Zhuk's own error, on his one small model. The formulas differ by up to 6.3 % there.
        like_the_model = self.formula == "zhuk" and abs(self.crest_height_m / _MODEL_CREST_M - 1) <= 0.2
        return (0.032 if like_the_model else 0.065) * flow_m3s

    def details(self, head_m: float) -> dict[str, float | str]:
        if head_m <= self.dry_head_m:
            return {}
        ratio = round(self.length_m / (head_m + self.shift_m), 9)
        shortest, longest = _BROAD_RATIOS[self.formula]
        if ratio < _SHARP_RATIO:
            kind = "sharp"
        elif ratio < shortest:
            kind = "finite"
        else:
            kind = "broad" if ratio <= longest else "long"
        return {"length_to_head": ratio, "acts_as": f"{kind}-crested"}
