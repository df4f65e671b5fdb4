"""Levels and flows with no more digits than an operator can use. Downloads and the API keep them all."""

import math

from monitor.base.units import FLOW, LENGTH, DisplayUnits

LENGTH_DECIMALS = {"mm": 0, "cm": 1, "m": 3, "in": 2, "ft": 3}
_FLOW_DIGITS = 3
_FINEST_M3S = 1e-6


def _decimals(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(value)))


class RoundedUnits(DisplayUnits):
    """A station's units for a page.

    >>> units = RoundedUnits()
    >>> units.length(0.1334), units.flow(0.00008721), units.flow(0.00008721, 0.0000052), units.flow(0.12345, 0.0004)
    ('133 mm', '0.087 L/s', '0.087 ± 0.006 L/s', '123 ± 1 L/s')
    """

    @classmethod
    def of(cls, units: DisplayUnits) -> "RoundedUnits":
        return cls(units.length_unit, units.flow_unit)

    def length(self, metres: float | None) -> str:
        if metres is None:
            return "-"
        return f"{metres / LENGTH.sizes[self.length_unit]:z.{LENGTH_DECIMALS[self.length_unit]}f} {self.length_unit}"

    def flow(self, m3s: float | None, uncertainty_m3s: float | None = None, digits: int = _FLOW_DIGITS) -> str:
        if not m3s or not math.isfinite(m3s) or abs(m3s) < (uncertainty_m3s or 0):
            return super().flow(m3s, uncertainty_m3s)
        size = FLOW.sizes[self.flow_unit]
        value = m3s / size
        margin = (uncertainty_m3s or 0) / size
        decimals = min(_decimals(value, min(digits, _FLOW_DIGITS)), _decimals(_FINEST_M3S / size * 1.001, 1))
        if margin:
            decimals = min(decimals, _decimals(margin, 2))
        decimals = max(decimals, _decimals(value, 1))  # A trickle is never shown as zero.
        shown = [round(value, decimals)]
        if margin:
            shown.append(math.ceil(round(margin * 10.0**decimals, 9)) / 10.0**decimals)
        return " ± ".join(f"{each:.{max(decimals, 0)}f}" for each in shown) + f" {self.flow_unit}"
