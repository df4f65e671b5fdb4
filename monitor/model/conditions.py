"""The conditions of alarms. They are parsed, never evaluated as code."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

from monitor.base.errors import InputError, suggest
from monitor.base.units import (
    DURATION,
    FLOW,
    LENGTH,
    VOLUME,
    Dimension,
    DisplayUnits,
    Quantity,
    format_duration,
    parse_quantity,
)

MAX_CHARACTERS, MAX_TERMS = 500, 5
TODAY = 0.0  # As a window: since the site's midnight.
_BAND_M, _BAND_SHARE = 0.003, 0.05
_BATTERY = Dimension("voltage or charge", "3.2 V", {"V": 1.0, "mV": 0.001, "%": 1.0}, {})
_MEASURES = {
    **dict.fromkeys(("level", "head", "rise"), LENGTH),
    **dict.fromkeys(("flow", "bypass", "treated"), FLOW),
    **dict.fromkeys(("volume", "bypass volume"), VOLUME),
    "battery": _BATTERY,
}
_LONGEST_WINDOWS = {"rise": "1 d", "volume": "366 d", "bypass volume": "366 d"}
_WINDOW = r"(?: (today|in [0-9][^<>]*?))?"
_TERM = re.compile(rf"(bypass volume|\w+)(?: at ([^<>]+?))?{_WINDOW} ?([<>])(?!=)(.*?){_WINDOW}", re.IGNORECASE)


@dataclass(frozen=True)
class Term:
    """Such as `flow > 5 L/s`. Where there is no value, it neither holds nor fails."""

    measure: str
    above: bool
    limit: Quantity
    window_s: float | None = None
    station: str | None = None

    @cached_property
    def subject(self) -> str:
        window = "" if self.window_s is None else f" in {format_duration(self.window_s)}" if self.window_s else " today"
        return self.measure + (f" at {self.station}" if self.station else "") + window

    @cached_property
    def band(self) -> float:
        """How far back a value must come to count as more than ripple."""
        share = _BAND_SHARE * abs(self.limit)
        return _BAND_M if self.measure in ("level", "head") else share / 2 if self.measure == "battery" else share

    def holds(self, values: Iterable[float]) -> list[bool]:
        limit = float(self.limit)
        return [value > limit for value in values] if self.above else [value < limit for value in values]

    def fails(self, values: Iterable[float], clearly: bool = False) -> list[bool]:
        limit = self.limit + (-self.band if self.above else self.band) if clearly else float(self.limit)
        return [value <= limit for value in values] if self.above else [value >= limit for value in values]

    def describe(self, value: float, units: DisplayUnits) -> str:
        def battery(value: float) -> str:
            return f"{value:g} {'%' if self.limit.unit == '%' else 'V'}"

        if self == FAULT:
            return "the sensor reports a fault"
        shown: dict[Dimension, Callable[[float], str]] = {FLOW: units.flow, LENGTH: units.length, VOLUME: units.volume}
        show = shown.get(_MEASURES[self.measure], battery)
        colon = ":" * (self.subject != self.measure)
        return f"{self.subject}{colon} {show(value)} is {'above' if self.above else 'below'} {show(self.limit)}"

    def excludes(self, other: "Term") -> bool:
        if self.subject != other.subject or self.above == other.above:
            return False
        return self.limit >= other.limit if self.above else self.limit <= other.limit

    def __str__(self) -> str:
        if self == FAULT:
            return "fault"
        size = _MEASURES[self.measure].sizes[self.limit.unit]
        return f"{self.subject} {'>' if self.above else '<'} {self.limit / size:.10g} {self.limit.unit}"


FAULT = Term("fault", True, Quantity(0.5, ""))
ValuesOf = Callable[[Term], list[float]]


@dataclass(frozen=True)
class Condition:
    """Terms joined by `and`."""

    terms: tuple[Term, ...]

    def holds(self, values_of: ValuesOf) -> list[bool]:
        each = [term.holds(values_of(term)) for term in self.terms]
        return each[0] if len(each) == 1 else list(map(all, zip(*each, strict=True)))

    def fails(self, values_of: ValuesOf, clearly: bool = False) -> list[bool]:
        each = [term.fails(values_of(term), clearly) for term in self.terms]
        return each[0] if len(each) == 1 else list(map(any, zip(*each, strict=True)))

    def contradicts_itself(self) -> bool:
        return any(one.excludes(other) for one in self.terms for other in self.terms)

    def overlaps(self, other: "Condition") -> bool:
        """Whether the two share a measure, and one reading can meet both."""
        shared = {term.subject for term in self.terms} & {term.subject for term in other.terms}
        return bool(shared) and not Condition(self.terms + other.terms).contradicts_itself()

    def __str__(self) -> str:
        return " and ".join(map(str, self.terms))


def parse_condition(text: object) -> Condition:
    parts = re.split("(?i) and ", " ".join(str(text).split()))
    if len(str(text)) > MAX_CHARACTERS or len(parts) > MAX_TERMS:
        raise InputError(f"is too long; the limit is {MAX_TERMS} parts and {MAX_CHARACTERS} characters")
    condition = Condition(tuple(map(_parse_term, parts)))
    if condition.contradicts_itself():
        raise InputError("can never hold, as its parts contradict each other")
    return condition


def _parse_term(text: str) -> Term:
    if text.lower() == "fault":
        return FAULT
    if not (match := _TERM.fullmatch(text)) or (match[3] and match[6]):
        raise InputError('not a condition; write a measure, then > or <, then a limit, such as "flow > 5 L/s"')
    measure, station, window = match[1].lower(), match[2], (match[3] or match[6] or "").lower()
    if measure not in _MEASURES:
        raise InputError(f"{match[1]!r} is not a measure; {suggest(measure, _MEASURES)}")
    limit, longest = parse_quantity(match[5], _MEASURES[measure]), _LONGEST_WINDOWS.get(measure)
    if station and measure not in ("level", "head", "flow"):
        raise InputError("only level, head and flow can be taken at another station")
    if longest is None:
        if window:
            raise InputError(f"{measure} takes no window; use the key `for` for a delay")
        return Term(measure, match[4] == ">", limit, station=station)
    if not window or (window == "today" and measure == "rise"):
        raise InputError('needs a window, as in "rise > 50 mm in 10 min", "volume > 90 m3 today" or "... in 24 h"')
    window_s = TODAY if window == "today" else float(parse_quantity(window[3:], DURATION))
    if window != "today" and not 1 <= window_s <= parse_quantity(longest, DURATION):
        raise InputError(f"the window of {measure} must be from 1 s to {longest}")
    return Term(measure, match[4] == ">", limit, window_s)
