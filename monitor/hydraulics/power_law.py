"""A site's own rating as a power law, in one segment or several."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Floats
from monitor.base.errors import ParameterError
from monitor.hydraulics.structure import MAX_HEAD_M, Structure

# Nothing is known here of where a user's rating came from, so little is claimed for it.
OWN_RATING_UNCERTAINTY = 0.10
MAX_SEGMENTS = 20
_JOIN_TOLERANCE = 0.02


class Segment(NamedTuple):
    """Q = coefficient · (h − offset)^exponent in m and m³/s, from a head on; the first holds from its offset."""

    coefficient: float
    exponent: float
    offset_m: float = 0.0
    from_m: float | None = None

    def flow(self, head_m: float) -> float:
        return self.coefficient * math.pow(max(head_m - self.offset_m, 0.0), self.exponent)


def checked_range(range_m: tuple[float, float]) -> tuple[float, float]:
    if len(range_m) != 2 or not range_m[0] < range_m[1]:
        raise ParameterError("calibrated_heads_m", "must be two heads, the lower first")
    return range_m[0], range_m[1]


@dataclass(frozen=True, kw_only=True)
class PowerLaw(Structure):
    """A rating of power-law segments, which meet at their breakpoints.

    >>> PowerLaw(segments=(Segment(coefficient=2, exponent=1.5, offset_m=0.5),)).discharge(4.5)
    16.0
    """

    type_name = "power-law"

    segments: tuple[Segment, ...]
    calibrated_heads_m: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "segments", tuple(Segment(*segment) for segment in self.segments))
        if self.calibrated_heads_m is not None:
            object.__setattr__(self, "calibrated_heads_m", checked_range(self.calibrated_heads_m))
        if not 1 <= len(self.segments) <= MAX_SEGMENTS:
            raise ParameterError("segments", f"must hold from 1 to {MAX_SEGMENTS} segments")
        for number, segment in enumerate(self.segments, 1):
            place = f"segments[{number}]." if len(self.segments) > 1 else ""
            if not 0 < segment.coefficient < 1e30:
                raise ParameterError(f"{place}coefficient", "must be above zero")
            if not 0 < segment.exponent <= 10:
                raise ParameterError(f"{place}exponent", "must be above 0 and at most 10, or the flow would not rise")
            if not abs(segment.offset_m) <= MAX_HEAD_M:
                raise ParameterError(f"{place}offset_m", "must be within 100 m of the crest; check its unit")
            if (segment.from_m is None) != (number == 1):
                raise ParameterError(f"segments[{number}].from", "must be given for every segment but the first")
        for number, (lower, upper) in enumerate(pairwise(self.segments), 2):
            start_m = upper.from_m or 0.0
            if start_m <= (lower.offset_m if lower.from_m is None else lower.from_m) or start_m <= upper.offset_m:
                raise ParameterError(f"segments[{number}].from", "must be above its offset and the segment before")
            step = upper.flow(start_m) / lower.flow(start_m) - 1
            if abs(step) > _JOIN_TOLERANCE:
                raise ParameterError(
                    f"segments[{number}]", f"starts {step:+.0%} off the segment before; they must meet within 2 %"
                )

    def _flow(self, head_m: Floats) -> Floats:
        first = self.segments[0]
        flow: Floats = first.coefficient * (head_m - first.offset_m) ** first.exponent
        for lower, (coefficient, exponent, offset_m, from_m) in pairwise(self.segments):
            start_m = from_m or 0.0
            above = head_m > start_m
            # Rounded coefficients leave a small step, which must never be downward.
            flow[above] = np.maximum(coefficient * (head_m[above] - offset_m) ** exponent, lower.flow(start_m))
        return flow

    @property
    def _dry_m(self) -> float:
        return self.segments[0].offset_m

    @property
    def _range_m(self) -> tuple[float, float]:
        return self.calibrated_heads_m or (self._dry_m, math.inf)

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        return OWN_RATING_UNCERTAINTY * flow_m3s
