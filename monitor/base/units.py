"""Quantities as people type and read them. Everything inside is SI."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, TypeVar

from monitor.base.errors import InputError

if TYPE_CHECKING:  # `weirmon --help` loads this module.
    from monitor.base.arrays import Floats

GRAVITY = 9.80665
INCH_M = 0.0254
FOOT_M = 0.3048
_GALLON_M3 = 231 * INCH_M**3
_DAY_S = 86400

_Degrees = TypeVar("_Degrees", float, "Floats")


@dataclass(frozen=True, eq=False)
class Dimension:
    """The units of one kind of quantity: each one's size in SI, and its other spellings."""

    name: str
    example: str
    sizes: dict[str, float]
    spellings: dict[str, str]

    def find(self, text: str) -> str | None:
        """The usual symbol of a unit, however it is spelt."""
        plain = re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", text)).rstrip(".")
        if plain in _MILLI_NOT_MEGA:
            return None
        folded = plain.lower()
        for symbol in self.sizes:
            if folded == symbol.lower() or folded in self.spellings.get(symbol, "").split():
                return symbol
        return None

    def unit(self, text: str) -> str:
        if symbol := self.find(text):
            return symbol
        other = next((dimension.name for dimension in _DIMENSIONS if dimension.find(text)), None)
        problem = f"is a unit of {other}, not of {self.name}" if other else f"is not a unit of {self.name}"
        raise InputError(f"{text!r} {problem}; use one of: {', '.join(self.sizes)}")


# Letter case is ignored, except where that would turn milli into mega.
_MILLI_NOT_MEGA = {"mL/d", "ml/d", "mL/day", "ml/day", "mL", "ml", "mPa"}

LENGTH = Dimension(
    "length",
    "153.4 mm",
    {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": INCH_M, "ft": FOOT_M},
    {
        "mm": "millimetre millimetres millimeter millimeters",
        "cm": "centimetre centimetres centimeter centimeters",
        "m": "metre metres meter meters",
        "in": 'inch inches "',
        "ft": "foot feet '",
    },
)
FLOW = Dimension(
    "flow",
    "3 L/s",
    {
        "L/s": 1e-3,
        "L/min": 1e-3 / 60,
        "L/h": 1e-3 / 3600,
        "m3/s": 1.0,
        "m3/min": 1 / 60,
        "m3/h": 1 / 3600,
        "m3/d": 1 / _DAY_S,
        "ML/d": 1000 / _DAY_S,
        "cfs": FOOT_M**3,
        "gpm": _GALLON_M3 / 60,
        "gpd": _GALLON_M3 / _DAY_S,
        "MGD": 1e6 * _GALLON_M3 / _DAY_S,
    },
    {
        "L/s": "lps l/sec dm3/s",
        "L/min": "lpm",
        "L/h": "l/hr",
        "m3/s": "cumec cumecs cms m3/sec",
        "m3/h": "m3/hr",
        "m3/d": "m3/day",
        "ML/d": "mld ml/day",
        "cfs": "ft3/s cusec cusecs",
        "gpm": "gal/min usgpm",
        "gpd": "gal/d gal/day",
    },
)
VOLUME = Dimension("volume", "10 m3", {"L": 1e-3, "m3": 1.0, "ft3": FOOT_M**3, "gal": _GALLON_M3}, {})
PRESSURE = Dimension(
    "pressure",
    "5 kPa",
    {
        "Pa": 1.0,
        "hPa": 100.0,
        "kPa": 1e3,
        "MPa": 1e6,
        "mbar": 100.0,
        "bar": 1e5,
        "psi": 6894.757293168,
        "mmH2O": GRAVITY,
        "cmH2O": 10 * GRAVITY,
        "mH2O": 1000 * GRAVITY,
        "inH2O": 1000 * GRAVITY * INCH_M,
        "ftH2O": 1000 * GRAVITY * FOOT_M,
    },
    {"psi": "psig", "bar": "barg"},
)
DURATION = Dimension(
    "time",
    "30 s",
    {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": _DAY_S, "y": 365.25 * _DAY_S},
    {
        "s": "sec secs second seconds",
        "min": "mins minute minutes",
        "h": "hr hrs hour hours",
        "d": "day days",
        "y": "yr year years",
    },
)
RATIO = Dimension("proportion", "1 %", {"%": 0.01, "‰": 0.001, "m/m": 1.0, "mm/m": 0.001}, {"%": "percent"})
CURRENT = Dimension("current", "12 mA", {"mA": 1e-3, "uA": 1e-6, "A": 1.0}, {"uA": "μa"})
VOLTAGE = Dimension("voltage", "10 V", {"V": 1.0, "mV": 1e-3}, {"V": "volt volts vdc", "mV": "millivolt millivolts"})
ANGLE = Dimension("angle", "90 deg", {"deg": 1.0, "rad": 180 / math.pi}, {"deg": "° o degree degrees"})
DENSITY = Dimension("density", "1000 kg/m3", {"kg/m3": 1.0, "g/cm3": 1000.0}, {"g/cm3": "kg/l"})
RESISTANCE = Dimension("resistance", "100 ohm", {"ohm": 1.0}, {"ohm": "ohms ω r"})
TEMPERATURE = Dimension(
    "temperature",
    "10 °C",
    {"°C": 1.0, "°F": 5 / 9, "K": 1.0},
    {
        "°C": "c degc degreesc celsius degreescelsius oc",
        "°F": "f degf degreesf fahrenheit degreesfahrenheit",
        "K": "kelvin",
    },
)
_ZERO_CELSIUS = {"°C": 0.0, "°F": 32.0, "K": 273.15}
_DIMENSIONS = (LENGTH, FLOW, VOLUME, PRESSURE, DURATION, RATIO, CURRENT, VOLTAGE, ANGLE, DENSITY)

_QUANTITY = re.compile(r"([+-]?(?:[0-9][0-9., ]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?)\s*(.*)", re.DOTALL)
_MAX_QUANTITY_CHARACTERS = 100


class Quantity(float):
    """An SI value that remembers the unit in which it was typed."""

    unit: str

    def __new__(cls, value: float, unit: str) -> Self:
        quantity = super().__new__(cls, value)
        quantity.unit = unit
        return quantity


def parse_quantity(text: object, dimension: Dimension) -> Quantity:
    """Read a number with its unit.

    >>> parse_quantity("153,4 mm", LENGTH)
    0.1534
    """
    remedy = f'write a number and its unit in quotes, such as "{dimension.example}"'
    plain = unicodedata.normalize("NFKC", str(text)).replace("−", "-").strip()
    match = _QUANTITY.fullmatch(plain) if len(plain) <= _MAX_QUANTITY_CHARACTERS else None
    if not match:
        raise InputError(f"{plain[:40]!r} is no {dimension.name}; {remedy}")
    if not match[2]:
        raise InputError(f"{plain!r} has no unit; {remedy}")
    unit = dimension.unit(match[2])
    # Twelve digits make "15.34 cm" and "153.4 mm" the very same number.
    return Quantity(float(f"{parse_number(match[1]) * dimension.sizes[unit]:.12g}"), unit)


def parse_number(text: str) -> float:
    """Read a number with a decimal point or comma and optional thousands marks, unless it is ambiguous."""
    digits = text.strip()
    if re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", digits):
        raise InputError(
            f"{digits!r} is ambiguous, as the comma may mark decimals or thousands; "
            f"write {digits.replace(',', '.')} or {digits.replace(',', '')}"
        )
    grouped = re.fullmatch(r"[+-]?[1-9][0-9]{0,2}([ ,.])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?", digits)
    if grouped and not re.fullmatch(r"[+-]?[0-9]+\.[0-9]+", digits):
        digits = digits.replace(grouped[1], "")
    digits = digits.replace(",", ".")
    if not re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", digits):
        raise InputError(f"{text.strip()[:40]!r} is not a number; write it like 153.4")
    number = float(digits)
    if not abs(number) < 1e15:
        raise InputError(f"{text.strip()[:40]!r} is too large; check the number")
    return number


def convert(unit: str, to_unit: str) -> float:
    """The factor between two units that a sensor may report in. A length stands for so much water at 1000 kg/m³."""

    def size(symbol: str) -> float:
        return PRESSURE.sizes.get(symbol) or LENGTH.sizes[symbol] * 1000 * GRAVITY

    if unit in TEMPERATURE.sizes or to_unit in TEMPERATURE.sizes:  # No factor does it; see `to_celsius`.
        return 1.0 if unit == to_unit else math.nan
    for sizes in (CURRENT.sizes, VOLTAGE.sizes):
        if unit in sizes or to_unit in sizes:
            return sizes.get(unit, math.nan) / sizes.get(to_unit, math.nan)
    return size(unit) / size(to_unit)


def to_celsius(degrees: _Degrees, unit: str) -> _Degrees:
    return (degrees - _ZERO_CELSIUS[unit]) / (1.8 if unit == "°F" else 1.0)


def from_celsius(celsius: _Degrees, unit: str) -> _Degrees:
    return celsius / TEMPERATURE.sizes[unit] + _ZERO_CELSIUS[unit]


def significant(value: float, digits: int = 4) -> str:
    """Round to so many significant digits, with no exponent.

    >>> significant(2.57291), significant(12345.6), significant(0)
    ('2.573', '12350', '0')
    """
    if value == 0 or not math.isfinite(value):
        return f"{abs(value):g}"
    return _with_decimals(value, _decimals(value, digits))


def _decimals(value: float, digits: int) -> int:
    """After how many decimals a value has so many significant digits. It is negative for tens, hundreds and so on."""
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])  # After rounding, as 9.97 becomes 10.
    return min(digits - 1 - exponent, 7)


def _with_decimals(value: float, decimals: int) -> str:
    return f"{round(value, decimals):.{max(decimals, 0)}f}"


def digits_for(uncertainty: float | None, value: float | None) -> int:
    """How many significant digits a figure deserves, where it is shown without its uncertainty.

    >>> digits_for(25, 100), digits_for(3, 100), digits_for(0.5, 100), digits_for(None, None)
    (2, 3, 4, 3)
    """
    if not (uncertainty and value):
        return 3
    return 2 if uncertainty >= 0.1 * value else 3 if uncertainty >= 0.01 * value else 4


def format_duration(seconds: float) -> str:
    """Give a duration in its two largest units.

    >>> format_duration(4.25), format_duration(3725), format_duration(7200)
    ('4.2 s', '1 h 2 min', '2 h')
    """
    if seconds < 59.95:
        return f"{round(seconds, 1):g} s"
    whole = round(seconds)
    large = next(unit for unit in ("d", "h", "min") if whole >= DURATION.sizes[unit])
    small = {"d": "h", "h": "min", "min": "s"}[large]
    count, rest = divmod(whole, int(DURATION.sizes[large]))
    rest //= int(DURATION.sizes[small])
    return f"{count} {large} {rest} {small}" if rest else f"{count} {large}"


@dataclass(frozen=True)
class DisplayUnits:
    """The units in which a station is shown to people."""

    length_unit: str = "mm"
    flow_unit: str = "L/s"

    @property
    def volume_unit(self) -> str:
        return {"cfs": "ft3", "gpm": "gal", "gpd": "gal", "MGD": "gal"}.get(self.flow_unit, "m3")

    def length(self, metres: float | None) -> str:
        if metres is None:
            return "-"
        decimals = {"mm": 1, "cm": 2, "m": 4, "in": 2, "ft": 3}[self.length_unit]
        return f"{metres / LENGTH.sizes[self.length_unit]:z.{decimals}f} {self.length_unit}"

    def flow(self, m3s: float | None, uncertainty_m3s: float | None = None, digits: int = 4) -> str:
        if m3s is None:
            return "-"
        size = FLOW.sizes[self.flow_unit]
        if uncertainty_m3s and 0 <= m3s < uncertainty_m3s:
            high = _outward((m3s + uncertainty_m3s) / size, 2, math.ceil)
            return f"{significant(m3s / size, 2)} {self.flow_unit} (0 to {high})"
        return _with_margin(m3s / size, (uncertainty_m3s or 0) / size, digits, self.flow_unit)

    def volume(self, m3: float | None, uncertainty_m3: float | None = None, digits: int = 3) -> str:
        if m3 is None:
            return "-"
        unit = self._unit_for(m3)
        return _with_margin(m3 / VOLUME.sizes[unit], (uncertainty_m3 or 0) / VOLUME.sizes[unit], digits, unit)

    def volume_between(self, m3: float | None, low_m3: float | None, high_m3: float | None) -> str:
        """A volume with its bounds. They are written out where ± would mislead.

        >>> DisplayUnits().volume_between(0.753, 0.753 - 1e-16, 0.753)
        '753 L'
        >>> [DisplayUnits().volume_between(*each) for each in [(1234, 1180, 1290), (10_440, 0, 29_100), (0, 0, 3.21)]]
        ['1234 ± 56 m3', '10000 m3 (0 to 30000)', '0 m3 (0 to 3.3)']
        """
        if m3 is None or low_m3 is None or high_m3 is None:
            return self.volume(m3)
        margin_m3 = max(high_m3 - m3, m3 - low_m3)
        if not margin_m3 or (margin_m3 < m3 and m3 - low_m3 > margin_m3 / 2):
            return self.volume(m3, margin_m3)
        unit = self._unit_for(high_m3)
        value, low, high = (each / VOLUME.sizes[unit] for each in (m3, low_m3, high_m3))
        digits = digits_for(margin_m3, m3)
        bounds = f"{_outward(low, digits, math.floor)} to {_outward(high, digits if m3 else 2, math.ceil)}"
        return f"{significant(value, digits)} {unit} ({bounds})"

    def _unit_for(self, m3: float) -> str:
        return "L" if self.volume_unit == "m3" and 0 < m3 < 1 else self.volume_unit


def _outward(bound: float, digits: int, to_whole: Callable[[float], int]) -> str:
    if not bound:
        return "0"
    decimals = _decimals(bound, digits)
    return _with_decimals(to_whole(round(bound * 10.0**decimals, 9)) / 10.0**decimals, decimals)


def _with_margin(value: float, uncertainty: float, digits: int, unit: str) -> str:
    if uncertainty <= 1e-9 * abs(value):  # That is only what rounding left of a difference.
        return f"{significant(value, digits)} {unit}"
    # No more digits than the uncertainty leaves meaningful.
    decimals = _decimals(uncertainty, 2)
    return f"{_with_decimals(value, decimals)} ± {_with_decimals(uncertainty, decimals)} {unit}"
