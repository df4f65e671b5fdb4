"""The formulas that could rate one structure, set side by side at one head."""

import math
import statistics
from typing import NamedTuple

from monitor.base.quality import Flag, flag_names
from monitor.hydraulics import Structure
from monitor.hydraulics.alternatives import alternatives
from monitor.queries.records import Record


class Formula(NamedTuple):
    name: str
    structure: Structure
    flow_m3s: float | None
    uncertainty_m3s: float | None
    flags: int


class Comparison(NamedTuple):
    head_m: float
    formulas: list[Formula]  # The one in use comes first.
    in_range: int  # How many are within their range. If any is, only those count in the median and the spread.
    median_m3s: float
    spread: float | None  # As a share of the median.

    def record(self) -> Record:
        formulas = [
            {
                "formula": each.name,
                "flow_m3s": each.flow_m3s,
                "flow_uncertainty_m3s": each.uncertainty_m3s,
                "flags": list(flag_names(each.flags)),
                "head_range_m": [end if math.isfinite(end) else None for end in each.structure.head_range_m],
                "cautions": list(each.structure.cautions),
            }
            for each in self.formulas
        ]
        return {"head_m": self.head_m, "spread": self.spread, "formulas": formulas}


def compare(structure: Structure, head_m: float | None, top_m: float) -> Comparison:
    """Without a head, compare at one that is two fifths of the way up the rated range."""
    if head_m is None:
        head_m = round(0.4 * top_m + 0.6 * max(structure.head_range_m[0], 0), 3)
    formulas = [_rate(name, each, head_m) for name, each in alternatives(structure).items()]
    flows = [each.flow_m3s for each in formulas if each.flow_m3s is not None]
    in_range = [each.flow_m3s for each in formulas if each.flow_m3s is not None and not each.flags & Flag.EXTRAPOLATED]
    counted = in_range or flows
    median = statistics.median(counted) if counted else 0.0
    spread = (max(counted) - min(counted)) / median if median else None
    return Comparison(head_m, formulas, len(in_range), median, spread)


def _rate(name: str, structure: Structure, head_m: float) -> Formula:
    rating = structure.rate(head_m)
    if not math.isfinite(rating.flow_m3s):
        return Formula(name, structure, None, None, int(rating.flags))
    return Formula(name, structure, float(rating.flow_m3s), float(rating.uncertainty_m3s), int(rating.flags))
