"""The output of an analogue probe, a current or a voltage: which values are levels, which in doubt and which faults."""

from typing import NamedTuple

from monitor.base.arrays import Floats, Mask

ANALOGUE = ("current", "voltage")  # The values of `measures` that have a signal and a span.
MAX_VOLTS = 50.0
LEAST_WIDTH_V = 0.001
# As shares of the signal's width. At 4-20 mA they give the bands of NAMUR NE43: 3.8 and 20.5 mA.
_FAULT_BELOW = 0.2 / 16
_FAULT_ABOVE = 0.5 / 16
# A voltage output, or the input that reads it, may stop just short of the top however high the water is.
_SATURATED_WITHIN = 0.01


class Signal(NamedTuple):
    """The values that stand for the two ends of a probe's span."""

    low: float
    high: float
    unit: str

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g} {self.unit}"

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def has_live_zero(self) -> bool:
        """Whether a cut wire, which gives zero, can be told from a level."""
        return self.low > 0

    @property
    def valid_range(self) -> tuple[float, float]:
        """Beyond these the probe or its wiring has failed."""
        lowest = self.low - _FAULT_BELOW * self.width
        if self.has_live_zero:
            lowest = max(lowest, self.low / 2)
        return round(lowest, 12), round(self.high + _FAULT_ABOVE * self.width, 12)

    def is_out_of_range(self, values: Floats, falls_as_water_rises: bool) -> Mask:
        """Where the true level may lie beyond the one that a value stands for."""
        margin = _SATURATED_WITHIN * self.width if self.unit == "V" else 0.0
        bottom = self.low + margin if falls_as_water_rises else self.low
        return (values < round(bottom, 9)) | (values > round(self.high - margin, 9))


LOOP = Signal(4.0, 20.0, "mA")


def is_possible_signal(low_v: float, high_v: float) -> bool:
    return -MAX_VOLTS <= low_v <= high_v - LEAST_WIDTH_V and high_v <= MAX_VOLTS
