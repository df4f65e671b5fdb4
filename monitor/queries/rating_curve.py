"""A station's flow against its head, as a table or a curve."""

import math

import numpy as np

from monitor.base.errors import InputError
from monitor.base.units import LENGTH, DisplayUnits
from monitor.hydraulics import Structure
from monitor.model.reading import Reading
from monitor.model.setup import Setup
from monitor.queries.records import Record
from monitor.rating.rate import rate_heads

MAX_TABLE_ROWS = 100_000
_USUAL_TABLE_ROWS = 45
_POINTS = 160
_USUAL_TOP_M = 0.3


def bypass_head_m(setup: Setup) -> float | None:
    """The head above which a separator is bypassed, if its weir measures the inflow."""
    if not setup.separator or setup.separator.weir != "inflow":
        return None
    head_m = setup.structure.head(setup.separator.nominal_flow_m3s)
    return head_m if math.isfinite(head_m) else None


def table_heads(structure: Structure, units: DisplayUnits, top_m: float, step_m: float | None) -> list[float]:
    """The heads of a rating table. The usual step is 1, 2 or 5 times a power of ten, in the station's unit."""
    bottom_m = structure.dry_head_m
    if not math.isfinite(structure.discharge(bottom_m + 1e-6)):
        bottom_m = structure.head_range_m[0]
    if step_m is None:
        size = LENGTH.sizes[units.length_unit]
        round_steps = (digit * 10.0**power * size for power in range(-3, 5) for digit in (1, 2, 5))
        step_m = next(step for step in round_steps if step * _USUAL_TABLE_ROWS >= top_m - bottom_m - 1e-9)
    if step_m <= 0 or (top_m - bottom_m) / step_m > MAX_TABLE_ROWS:
        raise InputError(f"--step: must be above zero, and make at most {MAX_TABLE_ROWS} rows")
    first = math.ceil(bottom_m / step_m - 1e-6)
    last = math.floor(top_m / step_m + 1e-6)
    return [index * step_m for index in range(first, last + 1)]


def record(setup: Setup, last: Reading | None) -> Record:
    """The curve for the dashboard. It reaches past the rated range, the start of a bypass and the latest head."""
    structure = setup.structure
    at_nominal_m = bypass_head_m(setup)
    low_m, high_m = structure.head_range_m
    bottom_m = structure.dry_head_m if math.isfinite(structure.dry_head_m) else low_m
    shown_m = [high_m if math.isfinite(high_m) else low_m + _USUAL_TOP_M, at_nominal_m, last and last.head_m]
    top_m = structure.surcharge_head_m or bottom_m + 1.1 * max(0.05, *(m - bottom_m for m in shown_m if m))
    rated = rate_heads(setup, np.linspace(bottom_m, top_m - 1e-6, _POINTS).tolist())
    return {
        "head_m": [each.head_m for each in rated],
        "flow_m3s": [each.flow_m3s for each in rated],
        "flow_uncertainty_m3s": [each.flow_uncertainty_m3s for each in rated],
        "calibrated_m": (low_m, min(high_m, top_m)) if low_m < high_m else None,
        "is_calibrated": getattr(structure, "calibrated", True),
        "detachment_m": structure.nappe.free_from_m if structure.nappe else None,
        "nominal_m3s": setup.separator.nominal_flow_m3s if setup.separator and at_nominal_m is not None else None,
    }
