"""The conditions of alarms. They are parsed, never evaluated as code."""

import math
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
from monitor.model.fields import FIELDS

MAX_CHARACTERS = 500
MAX_TERMS = 5
TODAY = 0.0  # As a window: since the site's midnight.
_BAND_M = 0.003
_BAND_SHARE = 0.05
_BATTERY = Dimension("voltage or charge", "3.2 V", {"V": 1.0, "mV": 0.001, "%": 1.0}, {})
FIELD_OF = {field.measure: field.name for field in FIELDS if field.measure}
_MEASURES = {
    **{field.measure: field.dimension for field in FIELDS if field.measure and field.dimension},
    "rise": LENGTH,
    "volume": VOLUME,
    "bypass volume": VOLUME,
    "battery": _BATTERY,
}
_LONGEST_WINDOWS = {"rise": "1 d", "volume": "366 d", "bypass volume": "366 d"}
_WINDOW = r"(?: (today|in [0-9][^<>]*?))?"
_TERM = re.compile(rf"(bypass volume|\w+)(?: at ([^<>]+?))?{_WINDOW} ?([<>])(?!=)(.*?){_WINDOW}", re.IGNORECASE)


@dataclass(frozen=True)
class Term:
    """One comparison, such as `flow > 5 L/s`. Where there is no value, it neither holds nor fails."""

    measure: str
    above: bool
    limit: Quantity
    window_s: float | None = None
    station: str | None = None

    @cached_property
    def subject(self) -> str:
        words = [self.measure]
        if self.station:
            words.append(f"at {self.station}")
        if self.window_s is not None:
            words.append("today" if self.window_s == TODAY else f"in {format_duration(self.window_s)}")
        return " ".join(words)

    @cached_property
    def field(self) -> str | None:
        """The field of a reading that holds this measure; None if it is worked out from several readings."""
        if self.measure == "battery":
            return "battery_percent" if self.limit.unit == "%" else "battery_v"
        return FIELD_OF.get(self.measure)

    @cached_property
    def band(self) -> float:
        """How far back a value must come to count as more than ripple."""
        if self.measure in ("level", "head"):
            return _BAND_M
        share = _BAND_SHARE * abs(self.limit)
        return share / 2 if self.measure == "battery" else share

    def holds(self, values: Iterable[float]) -> list[bool]:
        limit = float(self.limit)
        return [value > limit for value in values] if self.above else [value < limit for value in values]

    def fails(self, values: Iterable[float], clearly: bool = False) -> list[bool]:
        limit = self.limit + (-self.band if self.above else self.band) if clearly else float(self.limit)
        return [value <= limit for value in values] if self.above else [value >= limit for value in values]

    def describe(self, value: float, units: DisplayUnits) -> str:
        def as_typed(value: float) -> str:
            unit = "V" if self.limit.unit == "mV" else self.limit.unit
            return f"{value / _MEASURES[self.measure].sizes[unit]:g} {unit}"

        if self == FAULT:
            return "the sensor reports a fault"
        shown: dict[Dimension, Callable[[float], str]] = {FLOW: units.flow, LENGTH: units.length, VOLUME: units.volume}
        show = shown.get(_MEASURES[self.measure], as_typed)
        if math.isinf(value):
            return f"{self.subject} is beyond the rating, and so above {show(self.limit)}"
        colon = "" if self.subject == self.measure else ":"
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
    word, station, window_before, sign, limit_text, window_after = match.groups()
    measure = word.lower()
    window = (window_before or window_after or "").lower()
    if measure not in _MEASURES:
        raise InputError(f"{word!r} is not a measure; {suggest(measure, _MEASURES)}")
    limit = parse_quantity(limit_text, _MEASURES[measure])
    longest = _LONGEST_WINDOWS.get(measure)
    if station and measure not in ("level", "head", "flow"):
        raise InputError("only level, head and flow can be taken at another station")
    if longest is None:
        if window:
            raise InputError(f"{measure} takes no window; use the key `for` for a delay")
        return Term(measure, sign == ">", limit, station=station)
    if not window or (window == "today" and measure == "rise"):
        raise InputError('needs a window, as in "rise > 50 mm in 10 min", "volume > 90 m3 today" or "... in 24 h"')
    window_s = TODAY if window == "today" else float(parse_quantity(window.removeprefix("in "), DURATION))
    if window != "today" and not 1 <= window_s <= parse_quantity(longest, DURATION):
        raise InputError(f"the window of {measure} must be from 1 s to {longest}")
    return Term(measure, sign == ">", limit, window_s)
