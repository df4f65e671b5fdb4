"""A physical estimate for a pipe weir of any size: the ideal jet, integrated over the circular section."""

from functools import lru_cache

import numpy as np

from monitor.base.arrays import Floats
from monitor.base.units import GRAVITY
from monitor.hydraulics.arrays import EvenTable, power_1_5, solve_total_head
from monitor.hydraulics.structure import ROOT_2G

# The one fitted constant. It centres the errors against Kubrak's three weirs, at −15 to +14 %.
DISCHARGE_COEFFICIENT = 0.65
# A coefficient fitted to two of those weirs misses the third by up to 22 %.
UNCERTAINTY = 0.25
TESTED_CREST_RATIOS = (0.3, 0.51)


def estimated_flow(diameter_m: float, crest_height_m: float, head_m: Floats) -> Floats:
    """Q = Cd ∫₀ᴴ w(z) √(2g (H₀ − z)) dz, with w the pipe's width at z above the crest and H₀ = H + V²/2g."""
    table = _coefficients(crest_height_m / diameter_m)
    return diameter_m * table(head_m / (diameter_m - crest_height_m)) * power_1_5(head_m)


@lru_cache(maxsize=256)
def _coefficients(crest_ratio: float) -> EvenTable:
    """Q / (D H^1.5) from the crest to the top of the pipe. It is the same for every D, so D = 1 here."""
    head = (1 - crest_ratio) * np.maximum(np.linspace(0, 1, 1001), 1e-9)
    # With z = H (1 − s²), the square roots at the surface are smooth in s.
    nodes, weights = np.polynomial.legendre.leggauss(32)
    s = (nodes + 1) / 2
    weights = weights * (nodes + 1) / 2
    height = np.outer(head, 1 - s * s)
    width = 2 * np.sqrt((crest_ratio + height) * (1 - crest_ratio - height))
    angle = 2 * np.arccos(np.maximum(1 - 2 * (crest_ratio + head), -1.0))
    approach_area = (angle - np.sin(angle)) / 8

    def flow(total: Floats) -> Floats:
        jet: Floats = (width * np.sqrt(total[:, None] - height) * weights).sum(axis=1)
        return DISCHARGE_COEFFICIENT * ROOT_2G * head * jet

    with np.errstate(all="ignore"):
        total_head = solve_total_head(head, lambda total: (flow(total) / approach_area) ** 2 / (2 * GRAVITY))
    return EvenTable(flow(total_head) / power_1_5(head))
