"""A thin plate with a triangular notch."""

import math
from dataclasses import dataclass
from functools import cached_property

from monitor.base.arrays import Floats
from monitor.base.errors import ParameterError, suggest
from monitor.hydraulics.arrays import power_2_5
from monitor.hydraulics.structure import ROOT_2G, broken, require_sizes, villemonte
from monitor.hydraulics.thin_plate import ThinPlate

FORMULAS = ("kindsvater-shen", "king")


@dataclass(frozen=True, kw_only=True)
class VNotch(ThinPlate):
    """Kindsvater-Shen, Q = (8/15) √(2g) Ce tan(θ/2) (h + kh)^2.5; or King's Q = 1.343 h^2.47 at 90°.

    >>> round(VNotch(angle_deg=90).discharge(0.1) * 1000, 4)
    4.4126
    """

    type_name = "v-notch"

    angle_deg: float
    formula: str = "kindsvater-shen"
    channel_width_m: float | None = None
    discharge_coefficient: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_sizes(channel_width_m=self.channel_width_m)
        if not 5 <= self.angle_deg <= 175:
            raise ParameterError("angle_deg", "must be from 5 to 175 deg; give the full angle of the notch")
        if self.formula not in FORMULAS:
            raise ParameterError("formula", f"{self.formula!r} is not known; {suggest(self.formula, FORMULAS)}")
        if self.formula not in self.formulas:
            raise ParameterError("formula", "king holds only at 90 deg, with its own coefficient; use kindsvater-shen")
        if self.discharge_coefficient is not None and not 0.3 <= self.discharge_coefficient <= 1:
            raise ParameterError("discharge_coefficient", "must be from 0.3 to 1; about 0.58 is usual")

    @property
    def formulas(self) -> tuple[str, ...]:
        return FORMULAS if self.angle_deg == 90 and self.discharge_coefficient is None else FORMULAS[:1]

    @cached_property
    def scale_and_correction(self) -> tuple[float, float]:
        """The factor of (h + kh)^2.5, and kh in m."""
        angle = min(max(self.angle_deg, 20.0), 120.0)  # The polynomials run wild further out.
        coefficient = self.discharge_coefficient or 0.607165052 - 8.74466963e-4 * angle + 6.10393334e-6 * angle**2
        correction_m = 4.4166327e-3 - 1.034965e-4 * angle + 1.0052883e-6 * angle**2 - 3.2374467e-9 * angle**3
        return 8 / 15 * ROOT_2G * coefficient * math.tan(math.radians(self.angle_deg / 2)), correction_m

    def _flow(self, head_m: Floats) -> Floats:
        if self.formula == "king":
            return 1.343 * head_m**2.47
        scale, correction_m = self.scale_and_correction
        return scale * power_2_5(head_m + correction_m)

    @property
    def _range_m(self) -> tuple[float, float]:
        # The contraction is full up to h/p = 0.4 and h/B = 0.2. A size that is not given sets no limit.
        high_m = min(0.38, 0.4 * (self.crest_height_m or math.inf), 0.2 * (self.channel_width_m or math.inf))
        return 0.05, round(high_m, 9)

    @property
    def cautions(self) -> tuple[str, ...]:
        untested_angle = not 20 <= self.angle_deg <= 100 and self.discharge_coefficient is None
        return broken(
            {
                "the angle is outside 20 to 100 deg and no discharge_coefficient is given": untested_angle,
                "full contraction needs a vertex higher than 0.45 m": 0 < self.crest_height_m <= 0.45,
                "full contraction needs a channel wider than 0.9 m": (self.channel_width_m or math.inf) <= 0.9,
            }
        )

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        return (0.036 if self.formula == "king" else 0.03) * flow_m3s

    def _submerged_share(self, head_m: Floats, tail_m: Floats) -> Floats:
        return villemonte(tail_m / head_m, 2.5)
