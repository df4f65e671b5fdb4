"""A flow that a visitor measured, as a rule by timing how long a bucket takes to fill."""

import re
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from monitor.base.errors import InputError
from monitor.base.units import DURATION, FLOW, VOLUME, parse_quantity

MAX_FILLS = 12
_SHORTEST_FILL_S = 5.0  # A hand on a stopwatch is out by about 0.25 s, which is 5 % of this.
_WIDEST_SPREAD = 0.15  # Of the mean.


class BucketTest(NamedTuple):
    flow_m3s: float
    fills_s: tuple[float, ...] = ()  # Empty where the flow itself was given.
    time_us: int | None = None  # None: when the rule was last read.

    @classmethod
    def parse(cls, text: str, time_us: int | None = None) -> "BucketTest":
        """Read a flow, or a volume and the time of each fill.

        >>> BucketTest.parse("20 L in 7,5 s, 8.5 s")
        BucketTest(flow_m3s=0.0025, fills_s=(7.5, 8.5), time_us=None)
        """
        volume, *times = re.split(r"\s+in\s+", text.strip(), maxsplit=1)
        if not times:
            return cls(float(parse_quantity(text, FLOW)), (), time_us)
        fills = re.split(r"(?<=[A-Za-z])\s*,", times[0])  # A comma after a digit marks decimals.
        if len(fills) > MAX_FILLS:
            raise InputError(f"has over {MAX_FILLS} fills, which is the limit")
        fills_s = tuple(float(parse_quantity(each, DURATION)) for each in fills)
        if min(fills_s) <= 0:
            raise InputError("the time to fill the bucket must be more than 0 s")
        return cls(parse_quantity(volume, VOLUME) / fmean(fills_s), fills_s, time_us)

    def warnings(self) -> Iterator[str]:
        if not self.fills_s:
            return
        shortest_s = min(self.fills_s)
        longest_s = max(self.fills_s)
        if shortest_s < _SHORTEST_FILL_S:
            yield f"a fill of {shortest_s:g} s is too short to time well; use a larger bucket"
        if longest_s - shortest_s > _WIDEST_SPREAD * fmean(self.fills_s):
            yield f"the fills took from {shortest_s:g} s to {longest_s:g} s, so the flow changed or one is mistimed"
