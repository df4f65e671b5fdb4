"""A station's flow against its head, with the places that matter on it."""

import math

import numpy as np

from monitor.model.reading import Reading
from monitor.model.setup import Setup
from monitor.queries.records import Record
from monitor.rating.rate import rate_heads

_POINTS = 160
_USUAL_TOP_M = 0.3


def bypass_head_m(setup: Setup) -> float | None:
    """The head above which a separator is bypassed, if its weir measures the inflow."""
    if not setup.separator or setup.separator.weir != "inflow":
        return None
    head_m = setup.structure.head(setup.separator.nominal_flow_m3s)
    return head_m if math.isfinite(head_m) else None


def record(setup: Setup, last: Reading | None) -> Record:
    structure, at_nominal_m = setup.structure, bypass_head_m(setup)
    low_m, high_m = structure.head_range_m
    bottom_m = structure.dry_head_m if math.isfinite(structure.dry_head_m) else low_m
    reaches_m = [high_m if math.isfinite(high_m) else low_m + _USUAL_TOP_M, at_nominal_m, last and last.head_m]
    top_m = structure.surcharge_head_m or bottom_m + 1.1 * max(0.05, *(m - bottom_m for m in reaches_m if m))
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
