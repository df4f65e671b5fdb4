"""Levels and flows with no more digits than an operator can use. Downloads and the API keep them all."""

import math

from monitor.base.units import FLOW, LENGTH, DisplayUnits

LENGTH_DECIMALS = {"mm": 0, "cm": 1, "m": 3, "in": 2, "ft": 3}
_FLOW_DIGITS = 3
_FINEST_M3S = 1e-6
_LEAST_IN_M3S = 0.01  # A smaller flow is mostly zeros, so it is shown in L/s.


def _decimals(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(value)))


class RoundedUnits(DisplayUnits):
    """A station's units for a page.

    >>> units = RoundedUnits()
    >>> units.length(0.1334), units.flow(0.00008721), units.flow(0.00008721, 0.0000052), units.flow(0.12345, 0.0004)
    ('133 mm', '0.087 L/s', '0.087 ± 0.006 L/s', '123 ± 1 L/s')
    >>> RoundedUnits("m", "m3/s").flow(0.000097, 0.000033)
    '0.097 ± 0.033 L/s'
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
        unit = "L/s" if self.flow_unit == "m3/s" and abs(m3s) < _LEAST_IN_M3S else self.flow_unit
        size = FLOW.sizes[unit]
        value = m3s / size
        margin = (uncertainty_m3s or 0) / size
        decimals = min(_decimals(value, min(digits, _FLOW_DIGITS)), _decimals(_FINEST_M3S / size * 1.001, 1))
        if margin:
            decimals = min(decimals, _decimals(margin, 2))
        decimals = max(decimals, _decimals(value, 1))  # A trickle is never shown as zero.
        shown = [round(value, decimals)]
        if margin:
            shown.append(math.ceil(round(margin * 10.0**decimals, 9)) / 10.0**decimals)
        return " ± ".join(f"{each:.{max(decimals, 0)}f}" for each in shown) + f" {unit}"
