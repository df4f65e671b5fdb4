"""A thin plate with a rectangular opening, across the whole channel or contracted from its sides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.base.arrays import Floats
from monitor.base.errors import ParameterError, suggest
from monitor.hydraulics.arrays import power_1_5
from monitor.hydraulics.energy import energy_balance
from monitor.hydraulics.sharp_formulas import FORMULAS, Formula, bagheri
from monitor.hydraulics.structure import ROOT_2G, broken, require_sizes
from monitor.hydraulics.thin_plate import ThinPlate

CONTRACTED_FORMULAS = ("kindsvater-carter", "francis", "bagheri")

# Kindsvater and Carter's Ce = a + a′ h/p and width correction, by b/B.
_WIDTH_RATIOS = (0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_A = (0.5894, 0.5916, 0.5933, 0.5943, 0.5950, 0.5963, 0.5993, 0.6021)
_A_PRIME = (-0.0016, 0.0059, 0.0114, 0.0186, 0.0300, 0.0444, 0.0645, 0.0748)
_WIDTH_CORRECTION_M = (0.0024, 0.0027, 0.0030, 0.0036, 0.0041, 0.0042, 0.0037, -0.0009)


@dataclass(frozen=True, kw_only=True)
class SharpCrestedWeir(ThinPlate):
    """A rectangular thin-plate weir. It is contracted if `channel_width_m` is more than `width_m`.

    >>> round(SharpCrestedWeir(width_m=1, crest_height_m=0.25).discharge(0.2), 5)
    0.17613
    """

    type_name = "sharp-crested"

    width_m: float
    channel_width_m: float | None = None
    formula: str = "kindsvater-carter"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_sizes(width_m=self.width_m, crest_height_m=self.crest_height_m, channel_width_m=self.channel_width_m)
        if self.formula not in FORMULAS:
            raise ParameterError("formula", f"{self.formula!r} is not known; {suggest(self.formula, FORMULAS)}")
        if self._width_ratio > 1:
            raise ParameterError("channel_width_m", "must be at least the weir's width; check both units")
        if self.formula not in self.formulas:
            raise ParameterError(
                "formula",
                f"holds only for a full-width weir; in a wider channel use one of: {', '.join(self.formulas)}",
            )

    @property
    def _width_ratio(self) -> float:
        return self.width_m / (self.channel_width_m or self.width_m)

    @property
    def formulas(self) -> tuple[str, ...]:
        return tuple(FORMULAS) if self._width_ratio == 1 else CONTRACTED_FORMULAS

    @cached_property
    def _formula(self) -> Formula:
        formula = FORMULAS[self.formula]
        ratio = self._width_ratio
        width_m = self.width_m
        if ratio == 1:
            return formula
        if self.formula == "bagheri":
            return formula._replace(unit_flow=lambda h, p: bagheri(h, p, ratio))
        if self.formula == "francis":
            clearance_m = (width_m / ratio - width_m) / 2
            return Formula(self._contracted_francis, 0.05, (0.06, min(width_m / 3, clearance_m / 2)), (0, 0.5))
        a, a_prime, correction_m = (
            float(np.interp(ratio, _WIDTH_RATIOS, column)) for column in (_A, _A_PRIME, _WIDTH_CORRECTION_M)
        )
        scale = 2 / 3 * ROOT_2G * max(1 + correction_m / width_m, 0.0)

        def contracted(h: Floats, p: float) -> Floats:
            # A negative a′ would turn the curve down, at a head of over 200 p.
            return np.where(h <= 200 * p, scale * (a + a_prime / p * h) * power_1_5(h + 0.001), np.nan)

        return formula._replace(unit_flow=contracted, ratio_range=(0, 2))

    def _contracted_francis(self, head_m: Floats, _: float) -> Floats:
        # The formula peaks at h = 3 b, and then falls.
        flow = 1.838 * (1 - 0.2 / self.width_m * head_m) * power_1_5(head_m)
        return np.where(head_m <= 3 * self.width_m, flow, np.nan)

    @cached_property
    def _range_m(self) -> tuple[float, float]:
        low_m, high_m = self._formula.head_range_m
        low_by_ratio_m, high_by_ratio_m = (round(ratio * self.crest_height_m, 9) for ratio in self._formula.ratio_range)
        return max(low_m, low_by_ratio_m), min(high_m, high_by_ratio_m)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        crest_m = self._formula.min_crest_m
        width_m = self._formula.min_width_m
        return broken(
            {
                f"{self.formula} needs a crest higher than {crest_m:g} m": self.crest_height_m <= crest_m,
                f"{self.formula} needs a weir wider than {width_m:g} m": self.width_m <= width_m,
            }
        )

    def _flow(self, head_m: Floats) -> Floats:
        return self.width_m * self._formula.unit_flow(head_m, self.crest_height_m)

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        return self._formula.uncertainty * flow_m3s

    def details(self, head_m: float) -> dict[str, float | str]:
        details = super().details(head_m)
        flow_m2s = self.discharge(head_m) / self.width_m
        if self._width_ratio == 1 and head_m + self.shift_m >= 0.001 and flow_m2s > 0:
            balance = energy_balance(head_m + self.shift_m, self.crest_height_m, flow_m2s=flow_m2s)
            details |= {
                "crest_depth_m": float(balance.crest_depth_m),
                "head_loss_m": float(balance.head_loss_m),
                "relative_loss": float(balance.relative_loss),
                "combined_force_n": float(balance.force_n_per_m) * self.width_m,
            }
        return details
