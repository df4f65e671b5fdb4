"""A circular opening in a thin plate, running part full."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from monitor.base.arrays import Floats
from monitor.hydraulics.arrays import EvenTable
from monitor.hydraulics.structure import ROOT_2G, require_sizes, villemonte
from monitor.hydraulics.thin_plate import ThinPlate

# Staus's Ce by h/D.
_FILLINGS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_COEFFICIENTS = (0.750, 0.650, 0.623, 0.610, 0.604, 0.600, 0.595, 0.593, 0.594, 0.596, 0.599, 0.602, 0.606)


@cache
def _tables() -> tuple[EvenTable, EvenTable]:
    """Ce(x), and J(x) = ∫₀¹ 2 √(t (1 − t) (1 − x t)) dt, by Gauss-Chebyshev quadrature."""
    fillings = np.linspace(0, 1, 2001)
    angles = np.arange(1, 65) * np.pi / 65
    nodes = (1 + np.cos(angles)) / 2
    weights = np.pi / 130 * np.sin(angles) ** 2
    integral = (np.sqrt(1 - np.outer(fillings, nodes)) * weights).sum(axis=1)
    return EvenTable(np.interp(fillings, _FILLINGS, _COEFFICIENTS)), EvenTable(integral)


@dataclass(frozen=True, kw_only=True)
class CircularWeir(ThinPlate):
    """Q = Ce √(2g) D^2.5 I(h/D): the ideal velocity integrated over the wet part of the opening."""

    type_name = "circular"

    diameter_m: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_sizes(diameter_m=self.diameter_m)

    def _flow(self, head_m: Floats) -> Floats:
        coefficient, integral = _tables()
        x = head_m / self.diameter_m
        # I(x) is x² J(x) up to the top. Above it the opening is an orifice, and I(x) is √x J(1/x).
        shape = np.minimum(x * x, np.sqrt(x)) * integral(np.minimum(x, 1 / x))
        flow: Floats = ROOT_2G * self.diameter_m**2.5 * coefficient(x) * shape
        return flow

    @property
    def _range_m(self) -> tuple[float, float]:
        return max(0.03, round(_FILLINGS[0] * self.diameter_m, 9)), self.diameter_m

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        return 0.05 * flow_m3s

    def _submerged_share(self, head_m: Floats, tail_m: Floats) -> Floats:
        return villemonte(tail_m / head_m, 2.0)
