"""Properties of fresh water, and the sizes below which they disturb a weir."""

import math
from typing import TypeVar

from monitor.base.arrays import Floats
from monitor.base.units import GRAVITY

_Degrees = TypeVar("_Degrees", float, Floats)


def density_kg_m3(temperature_c: _Degrees) -> _Degrees:
    """Tanaka and others (2001), from 0 to 40 °C."""
    t = temperature_c
    return 999.97495 * (1 - (t - 3.983035) ** 2 * (t + 301.797) / (522528.9 * (t + 69.34881)))


def surface_tension_n_m(temperature_c: float) -> float:
    """The IAPWS equation."""
    tau = 1 - (temperature_c + 273.15) / 647.096
    return 0.2358 * math.pow(tau, 1.256) * (1 - 0.625 * tau)


def viscosity_m2s(temperature_c: float) -> float:
    """Kinematic, by Vogel's equation."""
    return 2.414e-5 * math.pow(10, 247.8 / (temperature_c + 133.15)) / density_kg_m3(temperature_c)


def capillary_height_m(temperature_c: float = 15.0) -> float:
    """√(2σ/γ): about the jump in head as a nappe detaches.

    >>> round(capillary_height_m(15) * 1000, 2)
    3.87
    """
    return math.sqrt(2 * surface_tension_n_m(temperature_c) / (density_kg_m3(temperature_c) * GRAVITY))


def scale_effect_number(head_m: float, temperature_c: float = 15.0) -> float:
    """Re^0.2 · We^0.6, with Re = √(g H³)/ν and We = ρ g H²/σ. Under 900, a rating does not carry to another size."""
    head_m = max(head_m, 0.0)
    reynolds = math.sqrt(GRAVITY * head_m**3) / viscosity_m2s(temperature_c)
    weber = density_kg_m3(temperature_c) * GRAVITY * head_m**2 / surface_tension_n_m(temperature_c)
    return math.pow(reynolds, 0.2) * math.pow(weber, 0.6)
