"""The energy model of a full-width sharp-crested weir (Korniichuk, Khlapuk, Bezusyak and Yasinska)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from monitor.base.arrays import Floats
from monitor.base.units import GRAVITY
from monitor.hydraulics import water

HIND_COEFFICIENT = 1.35
# The paper leaves these two open. They reproduce its table of losses, and its measured depths.
KINETIC_COEFFICIENT = 1.05
CREST_DEPTH_RATIO = 0.87


class EnergyBalance(NamedTuple):
    """For a metre of the crest's width."""

    flow_m2s: Floats
    crest_depth_m: Floats
    head_loss_m: Floats
    relative_loss: Floats  # Of the energy upstream, counted from the bed.
    force_n_per_m: Floats  # The pressure in the crest section and the contraction's resistance, together.


def _acceleration(head_m: Floats, crest_height_m: float, depth_m: Floats) -> Floats:
    """The gain in velocity head from upstream to the crest, for each unit of q²."""
    return KINETIC_COEFFICIENT / (2 * GRAVITY) * (1 / depth_m**2 - 1 / (crest_height_m + head_m) ** 2)


def unit_flow_m2s(head_m: Floats, crest_height_m: float, crest_depth_m: Floats | None = None) -> Floats:
    depth = CREST_DEPTH_RATIO * head_m if crest_depth_m is None else crest_depth_m
    return np.sqrt((head_m - depth / 2) / ((1 + HIND_COEFFICIENT) * _acceleration(head_m, crest_height_m, depth)))


def energy_balance(
    head_m: ArrayLike, crest_height_m: float, crest_depth_m: ArrayLike | None = None, flow_m2s: ArrayLike | None = None
) -> EnergyBalance:
    """Hind's loss and the momentum balance; NaN for a dry weir. Give a depth or a flow to use measured ones.

    >>> round(float(energy_balance(0.2, 0.25, crest_depth_m=0.1734, flow_m2s=0.177711).head_loss_m), 3)
    0.065
    """
    given = np.asarray(head_m, dtype=np.float64)
    head = np.where(given > 0, given, np.nan)
    depth = CREST_DEPTH_RATIO * head if crest_depth_m is None else np.asarray(crest_depth_m, dtype=np.float64)
    flow = unit_flow_m2s(head, crest_height_m, depth) if flow_m2s is None else np.asarray(flow_m2s, dtype=np.float64)
    upstream = crest_height_m + head
    loss = HIND_COEFFICIENT * flow**2 * _acceleration(head, crest_height_m, depth)
    energy = upstream + KINETIC_COEFFICIENT * (flow / upstream) ** 2 / (2 * GRAVITY)
    # The momentum coefficients are not given either, and are taken as 1.
    force = water.density_kg_m3(15) * (GRAVITY * upstream**2 / 2 - flow**2 * (1 / depth - 1 / upstream))
    return EnergyBalance(flow, depth, loss, loss / energy, force)
