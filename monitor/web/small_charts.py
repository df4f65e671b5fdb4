"""The rating curve and the volume bars, laid out for SVG. A place is in percent of the plot, from its top left."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from monitor.base.units import FLOW, LENGTH, VOLUME, DisplayUnits
from monitor.model.reading import Reading
from monitor.model.setup import Setup
from monitor.model.summaries import Total
from monitor.queries import rating_curve

_MAX_STEPS = 6
_READ_OUT_EVERY = 5  # Of the curve's points.


class Axis(NamedTuple):
    """A range in SI, with round ticks in a unit of this size."""

    low: float
    high: float
    size: float
    is_upright: bool = False

    def place(self, value: float) -> float:
        share = min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)
        return round(100 * (1 - share if self.is_upright else share), 1)

    def ticks(self) -> list[tuple[float, str]]:
        """
        >>> Axis(0, 0.025, 0.001).ticks()[:3]
        [(0.0, '0'), (20.0, '5'), (40.0, '10')]
        """
        least = (self.high - self.low) / self.size / _MAX_STEPS
        power = math.floor(math.log10(least))
        step = next(each * 10.0**power for each in (1, 2, 5, 10) if each * 10.0**power >= least)
        counts = range(math.ceil(self.low / self.size / step), math.floor(self.high / self.size / step) + 1)
        return [(self.place(count * step * self.size), f"{count * step:.10g}") for count in counts]


class RatingPoint(NamedTuple):
    head_m: float
    flow_m3s: float
    margin_m3s: float


class Rating(NamedTuple):
    x: Axis
    y: Axis
    line: str
    band: str
    read_outs: list[RatingPoint]
    calibrated_m: tuple[float, float] | None
    is_calibrated: bool
    detachment_m: float | None
    nominal_m3s: float | None


def rating(setup: Setup, last: Reading | None, units: DisplayUnits) -> Rating:
    curve = rating_curve.record(setup, last)
    heads_m = curve["head_m"]
    rows = zip(heads_m, curve["flow_m3s"], curve["flow_uncertainty_m3s"], strict=True)
    runs = [
        [RatingPoint(head_m, flow_m3s, margin_m3s or 0.0) for head_m, flow_m3s, margin_m3s in run]
        for is_rated, run in groupby(rows, lambda row: row[1] is not None)
        if is_rated
    ]
    points = [point for run in runs for point in run]
    highest_m3s = max([0.0, curve["nominal_m3s"] or 0.0, *(each.flow_m3s + each.margin_m3s for each in points)])
    x = Axis(heads_m[0], heads_m[-1], LENGTH.sizes[units.length_unit])
    y = Axis(0.0, 1.05 * highest_m3s or 1.0, FLOW.sizes[units.flow_unit], is_upright=True)

    def corners(run: Sequence[RatingPoint], side: int) -> str:
        return " ".join(f"{x.place(each.head_m):g} {y.place(each.flow_m3s + side * each.margin_m3s):g}" for each in run)

    return Rating(
        x,
        y,
        line="".join(f"M{corners(run, 0)}" for run in runs),
        band="".join(f"M{corners(run, 1)} {corners(run[::-1], -1)}Z" for run in runs),
        read_outs=points[_READ_OUT_EVERY // 2 :: _READ_OUT_EVERY],
        calibrated_m=curve["calibrated_m"],
        is_calibrated=curve["is_calibrated"],
        detachment_m=curve["detachment_m"],
        nominal_m3s=curve["nominal_m3s"],
    )


class Bar(NamedTuple):
    """Where its parts end. `treated` is the whole volume where there is no separator."""

    treated: float
    top: float
    low: float
    high: float


def volumes(totals: Sequence[Total], units: DisplayUnits) -> tuple[Axis, list[Bar]]:
    bars_m3 = []
    for total in totals:
        volume_m3 = total.volume_m3 or 0.0
        treated_m3 = volume_m3 if total.treated_m3 is None else total.treated_m3
        top_m3 = treated_m3 + (total.bypass_m3 or 0.0)
        # Beside a bypass weir the treated flow does not pass the weir, so the interval moves up with it.
        bounds_m3 = (total.volume.low_m3, total.volume.high_m3) if total.volume else (0.0, 0.0)
        bars_m3.append((treated_m3, top_m3, *(top_m3 - volume_m3 + each for each in bounds_m3)))
    highest_m3 = max((max(each) for each in bars_m3), default=0.0)
    y = Axis(0.0, 1.12 * highest_m3 or 1.0, VOLUME.sizes[units.volume_unit], is_upright=True)
    return y, [Bar(*map(y.place, each)) for each in bars_m3]
