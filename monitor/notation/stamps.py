"""Read dates and times in bulk.

Cells that are alike once every digit is made a 0 have their fields in the same places. So each such pattern is
parsed once, and numpy does the arithmetic for all its cells.
"""

import re
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.base.arrays import Integers
from monitor.base.text import folded
from monitor.clock.times import HOUR_US, MINUTE_US, SECOND_US, DateOrder
from monitor.notation.numbers import MAX_CELL_CHARACTERS, plain
from monitor.notation.zones import read_zone

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
NO_DAY = -(2**31)
NO_OFFSET = -(2**15)
# A day since 1970 for each of ORDERS, the time of day, and the minutes east of UTC if the cell states them.
STAMP = np.dtype([("days", "i4", (3,)), ("clock_us", "i8"), ("offset_min", "i2")])

_MONTH_NAMES = (
    "january januar janvier enero januari janner gennaio styczen",
    "february februar fevrier febrero februari febbraio luty",
    "march marz mrz mars marzo maart mrt marzec",
    "april avril abril aprile kwiecien",
    "may mai mayo mei maggio maj",
    "june juni juin junio giugno czerwiec",
    "july juli juillet julio luglio lipiec",
    "august aout agosto augustus sierpien",
    "september septembre septiembre settembre wrzesien",
    "october oktober octobre octubre ottobre pazdziernik",
    "november novembre noviembre listopad",
    "december dezember decembre diciembre dicembre grudzien",
)
_NAME = r"(?P<name>[^\W\d]{3,11})"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[日.]?",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)(?P=mark) ?(?P<year>0000|00)(?!0)\.?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    rf"{_DAY}[-/. ]*{_NAME}[-/., ]*(?P<year>0000|00)(?!0)",
    rf"{_NAME}[-/. ]+{_DAY}[-/, ]+(?P<year>0000|00)(?!0)",
    rf"(?P<year>0000)[-/. ]{_NAME}[-/. ]{_DAY}",
    r"(?P<year>0000)[-/: ](?P<day_of_year>000)(?!0)",
)
_CLOCK = (
    r"(?P<hour>00?)(?:(?:[:.h]|(?<=00)|-(?=00-00))(?P<minute>00|(?<=:)0(?=:))"
    # A hyphen could as well open an offset, so it is taken only in hh-mm-ss.
    r"(?:(?:[:.]|(?<=-00)-|(?<=0000))(?P<seconds>00|(?<=:)0)(?:[.,](?P<fraction>0+))?)?|(?= ?[ap]\.?m)|(?<=[t0]00))"
    r"(?: *(?P<half>[ap])\.? ?m\.?| uhr)?"
)
_OFFSET = r"(?:utc|gmt)? ?(?P<sign>[+-])(?P<zone_hours>00?)(?::?(?P<zone_minutes>00)(?::00)?)?(?: \(?[a-z]+\)?|\[.*\])?"
_ZONE = rf" *(?:{_OFFSET}|\(?(?P<zone>[a-z]+)\)?)?"
_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )??"
_BEFORE_CLOCK = r"(?:[t_\s,:@]+|-| - | at |(?<=00000000))"
_FORMS = [f"{_WEEKDAY}{date}(?:{_BEFORE_CLOCK}{_CLOCK}{_ZONE}| +(?P<day_zone>[a-z]+))?" for date in _DATES]
_FORMS += [f"{_CLOCK},? {date}{_ZONE}" for date in _DATES[:2]]
_FORMS.append(f"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK} (?P<year>0000)")
_ZEROED = str.maketrans("123456789", "000000000")
_MAX_PATTERNS = 5000
_MONTH_STARTS = np.arange("1900-01", "2101-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)


class _Pattern(NamedTuple):
    spans: dict[str, tuple[int, int]]
    month: int | None
    half: str | None
    sign: int
    offset_min: int
    dotted: bool


class StampReader:
    def __init__(self, home: tzinfo) -> None:
        self._home = home
        self._patterns: dict[str, _Pattern | None] = {}
        self.saw_clock = False
        self.saw_open_order = False
        self.only_dotted = True

    def read(self, cells: list[str]) -> NDArray[np.void]:
        """A STAMP for each cell. A cell that is no time has NO_DAY in every order."""
        stamps = np.zeros(len(cells), STAMP)
        stamps["days"] = NO_DAY
        joined = "\n".join(cells)
        if not joined.isascii() or "1899-12-3" in joined or max(map(len, cells), default=0) > MAX_CELL_CHARACTERS:
            joined = "\n".join(text if len(text) <= MAX_CELL_CHARACTERS else "?" for text in map(plain, cells))
        characters = np.frombuffer(joined.encode("utf-32-le", "replace"), np.int32)
        starts = np.concatenate([[0], np.flatnonzero(characters == ord("\n")) + 1])
        patterns = joined.translate(_ZEROED).split("\n")
        numbers = {pattern: number for number, pattern in enumerate(dict.fromkeys(patterns))}
        codes = np.fromiter(map(numbers.__getitem__, patterns), np.int32, len(patterns))
        for text, number in numbers.items():
            if pattern := self._pattern(text):
                rows = np.flatnonzero(codes == number)
                stamps[rows] = self._compute(pattern, characters, starts[rows])
        return stamps

    def _pattern(self, text: str) -> _Pattern | None:
        if text not in self._patterns:
            if len(self._patterns) >= _MAX_PATTERNS:
                self._patterns.clear()
            self._patterns[text] = _parse_pattern(text, self._home) if "00" in text else None
        return self._patterns[text]

    def _compute(self, pattern: _Pattern, characters: NDArray[np.int32], starts: Integers) -> NDArray[np.void]:
        def field(name: str, most_digits: int = 4) -> Integers:
            begin, end = pattern.spans.get(name, (0, 0))
            number = np.zeros(len(starts), np.int64)
            for at in range(begin, min(end, begin + most_digits)):
                number = number * 10 + (characters[starts + at] - ord("0"))
            return number

        def digits(name: str) -> int:
            begin, end = pattern.spans.get(name, (0, 0))
            return end - begin

        stamps = np.zeros(len(starts), STAMP)
        days = stamps["days"]
        year = field("year") if digits("year") == 4 else _with_century(field("year"))
        if "first" in pattern.spans:
            first = field("first")
            second = field("second")
            days[:, 0] = _days(year, second, first)
            days[:, 1] = _days(year, first, second)
            days[:, 2] = NO_DAY
            if digits("year") == digits("first") == 2:
                days[:, 2] = _days(_with_century(first), second, field("year"))
            self.saw_open_order = True
            self.only_dotted &= pattern.dotted
        elif "day_of_year" in pattern.spans:
            days[:] = _days_by_number(year, field("day_of_year"))[:, None]
        else:
            days[:] = _days(year, field("month") + (pattern.month or 0), field("day"))[:, None]
        hour = field("hour")
        minute = field("minute")
        seconds = field("seconds")
        valid = (minute < 60) & (seconds <= 60) & ((hour < 24) | ((hour == 24) & (minute + seconds == 0)))
        if pattern.half:
            valid &= hour <= (12 if pattern.half == "a" else 23)
            hour = hour % 12 + (12 if pattern.half == "p" else 0)
        fraction_us = field("fraction", 6) * 10 ** max(6 - digits("fraction"), 0)
        stamps["clock_us"] = hour * HOUR_US + minute * MINUTE_US + seconds * SECOND_US + fraction_us
        stamps["offset_min"] = pattern.offset_min
        if pattern.sign:
            valid &= (field("zone_hours") <= 14) & (field("zone_minutes") < 60)
            stamps["offset_min"] = pattern.sign * (60 * field("zone_hours") + field("zone_minutes"))
        days[~valid] = NO_DAY
        self.saw_clock |= "hour" in pattern.spans
        return stamps


def _parse_pattern(text: str, home: tzinfo) -> _Pattern | None:
    for form in _FORMS:
        match = re.fullmatch(rf"\s*{form}\s*", text, re.IGNORECASE)
        if not match:
            continue
        found = {name: value for name, value in match.groupdict().items() if value}
        month = _month(found["name"]) if "name" in found else None
        if "name" in found and not month:
            continue
        offset_min = NO_OFFSET
        if name := found.get("zone") or found.get("day_zone"):
            zone = read_zone(name, home)
            offset = zone.utcoffset(None) if zone else None
            if offset is None:
                continue
            offset_min = int(offset.total_seconds() // 60)
        return _Pattern(
            {name: match.span(name) for name in found},
            month,
            found.get("half", "").lower() or None,
            {"+": 1, "-": -1}.get(found.get("sign", ""), 0),
            offset_min,
            found.get("mark") == ".",
        )
    return None


def _month(name: str) -> int | None:
    start = folded(name)
    months = [i + 1 for i, names in enumerate(_MONTH_NAMES) if any(n.startswith(start) for n in names.split())]
    return months[0] if len(months) == 1 else None


def _with_century(year: Integers) -> Integers:
    return year + np.where(year < 69, 2000, 1900)


def _days_by_number(year: Integers, number: Integers) -> Integers:
    ones = np.ones_like(year)
    first = _days(year, ones, ones)
    days = first + number - 1
    return np.where((first != NO_DAY) & (number >= 1) & (days <= _days(year, 12 * ones, 31 * ones)), days, NO_DAY)


def _days(year: Integers, month: Integers, day: Integers) -> Integers:
    valid = (year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1)
    index = np.where(valid, (year - 1900) * 12 + month - 1, 0)
    days = _MONTH_STARTS[index] + day - 1
    return np.where(valid & (days < _MONTH_STARTS[index + 1]), days, NO_DAY)
