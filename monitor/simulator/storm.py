"""The true flow, and the water levels that it makes."""

import math
from dataclasses import dataclass

from monitor.base.units import GRAVITY

PIPE_DIAMETER_M = 0.1534
PIPE_CREST_M = 0.0634
CHANNEL_WIDTH_M = 0.3
CHANNEL_CREST_M = 0.25
_DETACHMENT_M3S = 1.095e-3
_JUMP_M = 2.2e-3
_DRY_HEAD_M = -0.008
_DRY_SHARE = 0.05  # Of the storm's length, at each end.


@dataclass(frozen=True)
class Storm:
    """Q = peak · sin²(πx), where x runs from 0 to 1 between two short dry spells."""

    seconds: float
    peak_m3s: float = 6e-3

    @property
    def _wet_s(self) -> float:
        return self.seconds * (1 - 2 * _DRY_SHARE)

    def flow_m3s(self, elapsed_s: float) -> float:
        x = (elapsed_s - self.seconds * _DRY_SHARE) / self._wet_s
        return self.peak_m3s * math.sin(math.pi * x) ** 2 if 0 < x < 1 else 0.0

    def volume_m3(self, above_m3s: float = 0.0) -> float:
        """The exact integral of the flow in excess of `above_m3s`."""
        start = math.asin(math.sqrt(min(above_m3s / self.peak_m3s, 1.0)))
        span = math.pi - 2 * start
        return self._wet_s / math.pi * (self.peak_m3s * (span + math.sin(2 * start)) / 2 - above_m3s * span)


def pipe_level_m(flow_m3s: float) -> float:
    """The level at Kubrak's 63.4 mm weir, where the head jumps as the nappe springs free."""
    if flow_m3s <= 0:
        return PIPE_CREST_M + _DRY_HEAD_M
    scaled = max(flow_m3s, _DETACHMENT_M3S) / math.sqrt(GRAVITY * PIPE_DIAMETER_M**5)
    head_m = PIPE_DIAMETER_M * (math.sqrt(0.2552**2 + 4 * 0.4165 * (0.0057 + scaled)) - 0.2552) / (2 * 0.4165)
    if flow_m3s < _DETACHMENT_M3S:
        head_m = (head_m - _JUMP_M) * math.pow(flow_m3s / _DETACHMENT_M3S, 2 / 3)
    return PIPE_CREST_M + head_m


def channel_level_m(flow_m3s: float) -> float:
    """The level at a full-width thin plate, by Kindsvater and Carter."""
    if flow_m3s <= 0:
        return CHANNEL_CREST_M + _DRY_HEAD_M
    head_m = 0.0
    for _ in range(8):
        coefficient = 2 / 3 * (0.602 + 0.075 * head_m / CHANNEL_CREST_M) * math.sqrt(2 * GRAVITY)
        head_m = math.pow(flow_m3s / (coefficient * CHANNEL_WIDTH_M), 2 / 3) - 0.001
    return CHANNEL_CREST_M + head_m
