"""Flow for a metre of a full-width sharp-crested weir, after Korniichuk, Bezusyak and Kirvel.

The symbols are the paper's: h is the head and p the crest's height. docs/thin-plates.md lists its misprints.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Floats
from monitor.base.units import GRAVITY
from monitor.hydraulics import energy
from monitor.hydraulics.arrays import power_1_5, solve_total_head
from monitor.hydraulics.structure import ROOT_2G

_IDEAL = 2 / 3 * ROOT_2G


class Formula(NamedTuple):
    """A formula and its limits. Where the paper states none, they are those of the flows it was tested on."""

    unit_flow: Callable[[Floats, float], Floats]
    uncertainty: float
    head_range_m: tuple[float, float] = (0.03, math.inf)
    ratio_range: tuple[float, float] = (0.0, 1.8)  # Of h/p.
    min_crest_m: float = 0.0
    min_width_m: float = 0.0


def _depth_share_squared(h: Floats, p: float) -> Floats:
    return (h / (p + h)) ** 2


def _daubuisson(h: Floats, p: float) -> Floats:
    # With V = q/(p + h), q² = 1.92² h² (h + 0.115 (1.2 V)²) is linear in q².
    return 1.92 * h * np.sqrt(h / (1 - 1.92**2 * 0.115 * 1.2**2 * _depth_share_squared(h, p)))


def _boileau(h: Floats, p: float) -> Floats:
    return 0.417 * ROOT_2G * h * np.sqrt(h / (1 - _depth_share_squared(h, p)))


def _bazin(h: Floats, p: float, tension_m: float = 0.003) -> Floats:
    return (0.405 * h + tension_m) * (1 + 0.55 * _depth_share_squared(h, p)) * ROOT_2G * np.sqrt(h)


def _francis(h: Floats, p: float) -> Floats:
    return 0.415 * ROOT_2G * (1 + 0.26 * _depth_share_squared(h, p)) * power_1_5(h)


def _with_approach(flow_at: Callable[[Floats], Floats], h: Floats, p: float, kinetic: float) -> Floats:
    per_flow_squared = kinetic / (2 * GRAVITY * (p + h) ** 2)
    return flow_at(solve_total_head(h, lambda total: per_flow_squared * flow_at(total) ** 2))


def _fteley_stearns(h: Floats, p: float) -> Floats:
    return _with_approach(lambda total: 0.413 * ROOT_2G * power_1_5(total), h, p, 1.5)


def _imft(h: Floats, p: float) -> Floats:
    return _with_approach(lambda total: _IDEAL * (0.627 + 0.018 / p * total) * power_1_5(total), h, p, 1.0)


def _king(h: Floats, p: float) -> Floats:
    return 0.402 * ROOT_2G * (1 + 0.56 * _depth_share_squared(h, p)) * h**1.47


def _kindsvater_carter(h: Floats, p: float) -> Floats:
    return _IDEAL * (0.602 + 0.075 / p * h) * power_1_5(h + 0.001)


def _rehbock(h: Floats, p: float) -> Floats:
    return _IDEAL * (0.602 + 0.083 / p * h) * power_1_5(h + 0.0012)


def _sia(h: Floats, p: float) -> Floats:
    return _IDEAL * (0.615 + 0.000615 / (h + 0.0016)) * (1 + 0.5 * _depth_share_squared(h, p)) * power_1_5(h)


def _chugaev(h: Floats, p: float) -> Floats:
    return ROOT_2G * (0.402 + 0.054 / p * h) * power_1_5(h)


def _kandaswamy_rouse(h: Floats, p: float) -> Floats:
    return _IDEAL * 1.06 * power_1_5(h + p)


def _swamee(h: Floats, p: float) -> Floats:
    weir = 14.14 * p / (8.15 * p + h)
    sill = h / (p + h)
    weir_5 = (weir * weir) ** 2 * weir
    sill_5 = (sill * sill) ** 2 * sill
    return _IDEAL * 1.06 * (weir_5 * weir_5 + sill_5 * sill_5 * sill_5) ** -0.1 * power_1_5(h)


def _afzalimehr(h: Floats, p: float) -> Floats:
    ratio = h / p
    return _IDEAL * 0.409 * ratio**-0.541 * h * np.sqrt(h * ratio * (2 + ratio))


def bagheri(h: Floats, p: float, width_ratio: float = 1.0) -> Floats:
    logarithm = np.log(1 + (0.73 / p * h + 3.64) / math.exp(1.18 * width_ratio))
    return _IDEAL * 0.324 * math.exp(0.94 * width_ratio) * logarithm * power_1_5(h)


# Each uncertainty is the formula's worst miss of the nine measured flows, rounded up, and at least 2 %.
_BAZIN = Formula(_bazin, 0.14, (0.05, math.inf), (0, 1.75), 0.2, 0.2)
FORMULAS = {
    "kindsvater-carter": Formula(_kindsvater_carter, 0.03, ratio_range=(0, 2.5), min_crest_m=0.1, min_width_m=0.15),
    "daubuisson": Formula(_daubuisson, 0.06),
    "boileau": Formula(_boileau, 0.09),
    "bazin": _BAZIN,
    "bazin-hegly": _BAZIN._replace(unit_flow=lambda h, p: _bazin(h, p, 0.0027), uncertainty=0.13),
    "francis": Formula(_francis, 0.10),
    "fteley-stearns": Formula(_fteley_stearns, 0.05),
    "king": Formula(_king, 0.08),
    "rehbock": Formula(_rehbock, 0.03, (0.03, 0.75), (0, 1), 0.1, 0.3),
    "sia": Formula(_sia, 0.03, (0.025, 0.8), (0, 1), 0.3),
    "imft": Formula(_imft, 0.04, ratio_range=(0, 2.5), min_crest_m=0.1, min_width_m=0.2),
    "chugaev": Formula(_chugaev, 0.02, (0.1, math.inf), (0, 2)),
    "kandaswamy-rouse": Formula(_kandaswamy_rouse, 0.10, ratio_range=(15, math.inf)),
    "swamee": Formula(_swamee, 0.02, ratio_range=(0, math.inf), min_width_m=0.15),
    "afzalimehr": Formula(_afzalimehr, 0.05, ratio_range=(0, 8), min_width_m=0.15),
    "bagheri": Formula(bagheri, 0.03, ratio_range=(0, 9), min_width_m=0.15),
    "energy": Formula(energy.unit_flow_m2s, 0.02, ratio_range=(0.11, 1.8)),
}
