"""The rain of the weeks before the demo's own storm."""

from functools import cache

from monitor.simulator.storm import Storm

DAYS = 21
# Hours ago that each rain began, its length in hours, and its peak in L/s.
_RAINS = (
    (480, 9, 2.2), (431, 5, 4.6), (427, 12, 1.6), (356, 14, 1.9), (290, 7, 5.8), (284, 16, 1.8), (212, 8, 2.5),
    (151, 6, 3.9), (147, 15, 1.5), (98, 11, 2.3), (62, 5, 4.4), (59, 14, 1.7),
    (21, 6, 1.5), (14, 4, 4.1), (12.5, 9, 1.9), (10, 2.5, 2.0),
)  # fmt: skip
_STORMS = [(began_h, Storm(length_h * 3600, peak / 1000)) for began_h, length_h, peak in _RAINS]


@cache
def flow_m3s(ago_h: float) -> float:
    """Into the separator."""
    return sum(rain.flow_m3s((began_h - ago_h) * 3600) for began_h, rain in _STORMS)
