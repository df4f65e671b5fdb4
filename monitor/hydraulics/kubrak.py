"""The three pipe weirs that Kubrak, Kubrak and Binio (2024) calibrated."""

import math
from typing import NamedTuple

from monitor.base.arrays import Floats
from monitor.base.units import GRAVITY

DIAMETER_M = 0.1534
TESTED_SLOPES = (0.005, 0.01)
SENSOR_UPSTREAM_DIAMETERS = 1.5
_SIZE_TOLERANCE_M = 0.0005

Quadratic = tuple[float, float, float]


def flow_scale_m3s(diameter_m: float) -> float:
    return math.sqrt(GRAVITY * diameter_m**5)


def quadratic_flow(quadratic: Quadratic, diameter_m: float, head_m: Floats) -> Floats:
    """Q = √(g D⁵) (a x² + b x + c), with x = H/D."""
    a, b, c = quadratic
    x = head_m / diameter_m
    return flow_scale_m3s(diameter_m) * ((a * x + b) * x + c)


class Calibration(NamedTuple):
    """One weir's published curve. Each pair about detachment holds a value for each of the tested slopes."""

    crest_height_m: float
    quadratic: Quadratic
    sigma_m3s: float
    head_range_m: tuple[float, float]
    detachment_flow_m3s: tuple[float, float]
    detachment_jump_m: tuple[float, float]

    def flow(self, head_m: Floats) -> Floats:
        return quadratic_flow(self.quadratic, DIAMETER_M, head_m)

    def head(self, flow_m3s: float) -> float:
        a, b, c = self.quadratic
        return DIAMETER_M * (math.sqrt(b * b - 4 * a * (c - flow_m3s / flow_scale_m3s(DIAMETER_M))) - b) / (2 * a)


# Each range of heads is where the paper's stated ranges of H and of Q both hold.
# The first quadratic is printed as 0.6278 x² + 0.1253 (x + 0.0045).
CALIBRATIONS = (
    Calibration(0.0465, (0.6278, 0.1253, 0.00056385), 0.12e-3, (0.0201, 0.09), (0.74e-3, 0.74e-3), (3.2e-3, 2.3e-3)),
    Calibration(0.0634, (0.4165, 0.2552, -0.0057), 0.06e-3, (0.02, 0.08), (1.08e-3, 1.11e-3), (2.6e-3, 1.8e-3)),
    Calibration(0.0771, (0.1507, 0.3748, -0.0202), 0.04e-3, (0.0263, 0.06), (1.36e-3, 1.36e-3), (2.7e-3, 2.5e-3)),
)


def calibration_for(diameter_m: float, crest_height_m: float) -> Calibration | None:
    """The calibration of a weir with these very sizes, if any. The curves do not scale."""
    for calibration in CALIBRATIONS:
        difference_m = max(abs(diameter_m - DIAMETER_M), abs(crest_height_m - calibration.crest_height_m))
        if round(difference_m, 9) <= _SIZE_TOLERANCE_M:
            return calibration
    return None
