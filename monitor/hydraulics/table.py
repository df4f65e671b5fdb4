"""A rating given as a table of heads and flows."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Floats
from monitor.base.errors import ParameterError
from monitor.hydraulics.power_law import OWN_RATING_UNCERTAINTY
from monitor.hydraulics.structure import MAX_HEAD_M, Structure

MAX_POINTS = 100_000


class RowError(ParameterError):
    """A fault in one row of a table, counted from 1."""

    def __init__(self, row: int, fault: str) -> None:
        super().__init__("points", f"row {row}: {fault}")
        self.row = row
        self.fault = fault


class _Intervals(NamedTuple):
    """The curve between each two points: Q = base + scale · ((h − origin) / span)^exponent."""

    starts: Floats
    bases: Floats
    scales: Floats
    origins: Floats
    spans: Floats
    exponents: Floats


@dataclass(frozen=True, kw_only=True)
class RatingTable(Structure):
    """A rating through `points` of (head in m, flow in m³/s). Outside them it gives NaN, unless `extrapolate`.

    With logarithmic interpolation, each interval is straight on log axes about its offset: the first
    of `offsets_m` up to the first of `breakpoints_m`, and so on.
    """

    type_name = "table"

    points: tuple[tuple[float, float], ...]
    interpolation: str = "linear"
    offsets_m: tuple[float, ...] = (0.0,)
    breakpoints_m: tuple[float, ...] = ()
    extrapolate: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "points", tuple((float(head), float(flow)) for head, flow in self.points))
        object.__setattr__(self, "offsets_m", tuple(self.offsets_m))
        object.__setattr__(self, "breakpoints_m", tuple(self.breakpoints_m))
        if self.interpolation not in ("linear", "logarithmic"):
            raise ParameterError("interpolation", "must be 'linear' or 'logarithmic'")
        if len(self.offsets_m) != len(self.breakpoints_m) + 1:
            raise ParameterError("offsets_m", "must be one more than the breakpoints")
        if not 2 <= len(self.points) <= MAX_POINTS:
            raise ParameterError("points", f"a table needs from 2 to {MAX_POINTS} rows")
        for row, (head_m, flow_m3s) in enumerate(self.points, 1):
            if not (abs(head_m) <= MAX_HEAD_M and 0 <= flow_m3s < 1e9):
                raise RowError(row, "the head must be within 100 m, and the flow not negative; check the units")
        for row, ((head_before_m, flow_before_m3s), (head_m, flow_m3s)) in enumerate(pairwise(self.points), 2):
            if head_m <= head_before_m:
                raise RowError(row, "the head is not above that of the row before; sort the table, lowest first")
            if flow_m3s < flow_before_m3s:
                raise RowError(row, "the flow falls as the head rises; correct this row or the one before")
        if not self.points[-1][1]:
            raise ParameterError("points", "every flow is zero; check the columns")

    @cached_property
    def _dry_m(self) -> float:
        lowest_m, lowest_flow = self.points[0]
        if not lowest_flow:
            return max(head_m for head_m, flow in self.points if not flow)
        origin_m = self.offsets_m[0] if self.interpolation == "logarithmic" else 0.0
        return origin_m if origin_m < lowest_m else -math.inf

    @property
    def _range_m(self) -> tuple[float, float]:
        return max(self.points[0][0], self._dry_m), self.points[-1][0]

    @cached_property
    def _intervals(self) -> _Intervals:
        heads, flows = np.array(self.points).T
        if self.interpolation == "linear" and flows[0] and math.isfinite(self._dry_m):
            heads = np.append(self._dry_m, heads)
            flows = np.append(0.0, flows)
        offsets = np.array(self.offsets_m)[np.searchsorted(self.breakpoints_m, (heads[:-1] + heads[1:]) / 2)]
        is_log = (flows[:-1] > 0) & (heads[:-1] > offsets) & (self.interpolation == "logarithmic")
        with np.errstate(all="ignore"):
            exponents = np.log(flows[1:] / flows[:-1]) / np.log((heads[1:] - offsets) / (heads[:-1] - offsets))
        return _Intervals(
            starts=heads[:-1],
            bases=np.where(is_log, 0.0, flows[:-1]),
            scales=np.where(is_log, flows[:-1], np.diff(flows)),
            origins=np.where(is_log, offsets, heads[:-1]),
            spans=np.where(is_log, heads[:-1] - offsets, np.diff(heads)),
            exponents=np.where(is_log, exponents, 1.0),
        )

    def _flow(self, head_m: Floats) -> Floats:
        table = self._intervals
        index = np.searchsorted(table.starts[1:], head_m, side="right")
        share = (head_m - table.origins[index]) / table.spans[index]
        if self.interpolation == "logarithmic":
            share = share ** table.exponents[index]
        flow = np.maximum(table.bases[index] + table.scales[index] * share, 0.0)
        if not self.extrapolate:
            flow[(head_m < self.points[0][0]) | (head_m > self.points[-1][0])] = np.nan
        return flow

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        return OWN_RATING_UNCERTAINTY * flow_m3s
