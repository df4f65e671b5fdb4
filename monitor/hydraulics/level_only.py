"""The place of a structure at a station that has none, such as a tailwater gauge or a barometer."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.base.arrays import Floats, Integers
from monitor.hydraulics.structure import Structure


@dataclass(frozen=True, kw_only=True)
class NoStructure(Structure):
    """Gives no flow at any head, and no flag for that."""

    type_name = "none"

    def _flow(self, head_m: Floats) -> Floats:
        return np.full_like(head_m, np.nan)

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        return flow_m3s

    @property
    def _dry_m(self) -> float:
        return -math.inf

    @property
    def _range_m(self) -> tuple[float, float]:
        return 0.0, 0.0

    def _regime(self, head: Floats, tail: Floats | None) -> Integers:
        return np.zeros(head.shape, dtype=np.int64)
