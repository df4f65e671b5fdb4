"""Find the columns that hold the time, and put each row's together as one text."""

import re
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property

from monitor.datafiles.cells import Kind, kind_of
from monitor.datafiles.choosing import choice_error, named_column
from monitor.datafiles.date_order import stated_order
from monitor.datafiles.date_parts import Parts, date_of, find_parts
from monitor.datafiles.layout import Column, Table, cells_of
from monitor.datafiles.numeric_times import as_text, choose_form, could_be_times, number_in
from monitor.datafiles.request import Request
from monitor.datafiles.source import Row
from monitor.datafiles.vocabulary import words_of
from monitor.datafiles.zones import StatedZone
from monitor.notation.zones import UNCLEAR_OFFSET, is_zone_abbreviation, read_zone

_CLOCK_NAMES = ("time", "time hhmm", "hhmm", "uhrzeit", "zeit", "heure", "hora", "tijd")
_UNKNOWN_ZONE = re.compile(
    r"[(\[](?!LST.LDT)[A-Z]{1,4}T[)\]]"
    r"|(?i:\b(eastern|central|mountain|pacific|standard time|daylight|summer|sommerzeit|zomertijd)\b)"
)
_PLAIN_ZONE = re.compile(r"(UTC|GMT)([+-][\d:]+)?|[+-]\d\d:\d\d|MES?Z|CES?T")
_ZONE_NAME = re.compile(
    r"(\w+ )?(tz|time ?zone|zeitzone|zeitbezug|tijdzone|fuseau( horaire)?|zona horaria)( cd| code)?"
    r"|zone|(utc|gmt) offset"
)
# In another row of the header. A bare number there, or a word such as "West", is something else.
_ZONE_NOTE = re.compile(r"(?=.*[A-Z]{2}|.*[+-]\d\d:\d\d|(?i:.*(utc|gmt))|[A-Z]\w+/[A-Z]).{2,24}")
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)\s*$")
_HAS_CLOCK = re.compile(r"\d:\d|\d[T _]\d\d?[.h-]?\d\d(?!\d\d$)|\d{8}[T _]\d|\d ?[AP]M", re.IGNORECASE)
_PADDED_CLOCK = re.compile(r"([01]\d|2[0-4])([0-5]\d){1,2}")
_ZERO_DECIMALS = re.compile(r"[.,]0+\s*$")
_HAS_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d:?\d\d)$")


@dataclass
class TimeColumns:
    """The columns that hold a row's time. `pattern` joins their cells; `count` names a time given as a number."""

    columns: list[Column]
    pattern: str = "{}"
    count: str | None = None
    has_zone_column: bool = False
    strip_midnight: bool = False
    clock_is_day_fraction: bool = False
    milliseconds: list[Column] = field(default_factory=list)
    # The number that tells a Campbell logger's tables apart, in one file with no header.
    array_id: Column | None = None

    @property
    def all_columns(self) -> list[Column]:
        return [*self.columns, *self.milliseconds, *filter(None, [self.array_id])]

    @property
    def carry_zone(self) -> bool:
        last = self.columns[-1]
        return (self.count or "").startswith("epoch") or _states_zone(last) or self.has_zone_column

    @cached_property
    def _written_as_decimals(self) -> list[Column]:
        parts = self.columns[1:] if self.count else self.columns
        return [c for c in parts if c.kind is Kind.NUMBER and any(map(_ZERO_DECIMALS.search, c.sample))]

    def add(self, column: Column, pattern: str = " {}") -> None:
        self.columns.append(column)
        self.pattern += pattern

    def texts(self, rows: list[Row]) -> list[str]:
        first, *others = (cells_of(rows, column.index) for column in self.columns)
        if self.count:
            first = as_text(first, self.count, self.columns[0].sample)
        if self.strip_midnight:
            dates = {cell: _MIDNIGHT.sub("", cell) for cell in set(first)}
            first = [dates[cell] for cell in first]
        if not others:
            return first
        if self.clock_is_day_fraction:
            others[0] = [_fraction_as_clock(cell) for cell in others[0]]
        # Some programs write the year 2008 as 2008.0.
        first, *others = (
            [_ZERO_DECIMALS.sub("", cell) for cell in cells] if column in self._written_as_decimals else cells
            for column, cells in zip(self.columns, (first, *others), strict=True)
        )
        if self.pattern == "{}" + " {}" * len(others):
            return list(map(" ".join, zip(first, *others, strict=True)))
        return list(map(self.pattern.format, *(map(str.strip, cells) for cells in (first, *others))))

    def stated_zone(self, home: tzinfo) -> StatedZone | None:
        for column in self.columns:
            for text in (column.name, *filter(_ZONE_NOTE.fullmatch, column.notes)):
                zone = read_zone(text, home)
                if zone or UNCLEAR_OFFSET.search(text) or _UNKNOWN_ZONE.search(text):
                    return StatedZone(zone, text, "the column's name")
        return None


def find_time_columns(table: Table, request: Request) -> TimeColumns:
    wanted = request.time_column
    home = request.zone or request.default_zone
    parts = find_parts(table)
    named = named_column(table, wanted, "--time-column") if wanted else None
    dates = [column for column in table.columns if column.kind is Kind.DATE]
    clocks = [column for column in table.columns if column.kind is Kind.CLOCK]
    if named and named.kind is Kind.CLOCK:
        clocks = [named]
        named = None
        dates = [column for column in dates if not _has_clock(column)] or dates
    in_parts = date_of(parts)
    if in_parts and (named in parts.values() if named else not dates):
        found = TimeColumns(*in_parts)
        found.array_id = table.columns[0] if not table.header and parts["year"].index else None
    else:
        date = named or _choose_date(table, dates, home)
        found = TimeColumns([date], count=None if date.kind is Kind.DATE else choose_form(table, date, request))
    if not _has_clock(found.columns[0]):
        _add_clock(table, found, clocks, parts)
    for column in table.columns:
        if (_is_zone_column(column) or _holds_zones(column, found)) and not found.carry_zone:
            found.add(column)
            found.has_zone_column = True
        elif re.fullmatch(r"(100 ?)?ms", column.name.lower()) and Kind.CLOCK in (c.kind for c in found.columns):
            found.milliseconds.append(column)
    return found


def _choose_date(table: Table, dates: list[Column], home: tzinfo) -> Column:
    if not dates:
        counts = [column for column in table.columns if column.kind is Kind.NUMBER and _is_count_of_time(table, column)]
        dates = [column for column in counts if "time" in column.meanings] or counts
    fullest = max((len(column.sample) for column in dates), default=0)
    dates = [column for column in dates if 2 * len(column.sample) >= fullest]
    dates = [column for column in dates if _has_clock(column)] or dates
    zoned = [column for column in dates if _states_zone(column) or read_zone(column.name, home)]
    # One instant in two zones is one time; a start and an end are not.
    if len(zoned) == 1 and len(dates) == 2 and _same_minutes(*dates):
        return zoned[0]
    if not dates or any(column.sample != dates[0].sample for column in dates):
        raise choice_error(table, "cannot tell which column holds the date and time", "--time-column", dates)
    return dates[0]


def _same_minutes(one: Column, other: Column) -> bool:
    def minutes(column: Column) -> list[list[str]]:
        return [re.findall(r":(\d\d)", cell)[:1] for cell in column.sample]

    return minutes(one) == minutes(other)


def _add_clock(table: Table, found: TimeColumns, clocks: list[Column], parts: Parts) -> None:
    beside = [column for column in clocks if abs(column.index - found.columns[0].index) == 1]
    clocks = beside if len(beside) == 1 else clocks
    if len(clocks) > 1:
        raise choice_error(table, "cannot tell which column holds the time of day", "--time-column", clocks)
    if clocks:
        found.strip_midnight = bool(found.count) or any(map(_MIDNIGHT.search, found.columns[0].sample))
        found.add(clocks[0])
        for column in table.columns:
            if column.sample and {cell.upper() for cell in column.sample} <= {"AM", "PM"}:
                found.add(column)
    elif "hour" in parts:
        found.strip_midnight = True
        hour = parts["hour"]
        is_hhmm = any(number_in(cell) > 24 for cell in hour.sample) or re.search("(?i)min|hmm", hour.name)
        if is_hhmm:
            found.add(hour, " {:0>4}")
        else:
            found.add(hour, " {}" if "minute" in parts else " {}:00")
        if "minute" in parts:
            found.add(parts["minute"], ":{:0>2}")
        if "second" in parts and (is_hhmm or "minute" in parts):
            found.add(parts["second"], ":{:0>2}")
    else:
        _add_clock_by_name(table, found)


def _add_clock_by_name(table: Table, found: TimeColumns) -> None:
    """Add a column called "time" that does not look like a clock. It is read as one or refused, never ignored."""
    for column in table.columns:
        is_clock = " ".join(words_of(column.name)) in _CLOCK_NAMES or column is _clock_after(table, found.columns[-1])
        if column.sample and column not in found.columns and is_clock:
            is_number = column.kind is Kind.NUMBER
            numbers = list(map(number_in, column.sample)) if is_number else []
            found.strip_midnight = True
            found.clock_is_day_fraction = is_number and max(numbers) <= 1
            is_compact = is_number and max(numbers) > 24 and all(map(str.isdigit, column.sample))
            if is_compact:
                found.add(
                    column, " {:0>4}" if max(map(len, column.sample)) <= 4 and max(numbers) <= 2400 else " {:0>6}"
                )  # hhmm or hhmmss
            else:
                found.add(column)
            return


def _clock_after(table: Table, date: Column) -> Column | None:
    """In a table with no names: the time of day, such as 09:30 or 0930, next to a date that repeats."""
    if date.name or date.index + 2 >= len(table.columns) or 2 * len(set(date.sample)) > len(date.sample):
        return None
    column = table.columns[date.index + 1]
    is_padded = len(set(map(len, column.sample))) == 1 and all(map(_PADDED_CLOCK.fullmatch, column.sample))
    return column if column.kind is Kind.CLOCK or is_padded else None


def _fraction_as_clock(cell: str) -> str:
    if kind_of(cell) is not Kind.NUMBER or not 0 <= number_in(cell) <= 1:
        return "?" + cell
    seconds = round(number_in(cell) * 86400)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _has_clock(column: Column) -> bool:
    if column.kind is Kind.NUMBER:
        return any(len(cell) > 8 or re.search(r"[.,]\d*[1-9]", cell) for cell in column.sample)
    return any(_HAS_CLOCK.search(cell) and not _MIDNIGHT.search(cell) for cell in column.sample)


def _is_zone_column(column: Column) -> bool:
    return bool(column.sample) and bool(_ZONE_NAME.fullmatch(" ".join(words_of(column.name))))


def _holds_zones(column: Column, times: TimeColumns) -> bool:
    """Whether every row has a zone here, whatever the column's name. Away from the time, EST may be "estimated"."""
    cells = set(column.sample)
    if column in times.columns or len(column.sample) < len(times.columns[0].sample) or not 0 < len(cells) <= 2:
        return False
    if all(map(_PLAIN_ZONE.fullmatch, cells)):
        return True
    is_beside = column.index == times.columns[-1].index + 1
    return is_beside and all(map(is_zone_abbreviation, cells))


def _states_zone(column: Column) -> bool:
    return any(map(_HAS_ZONE.search, column.sample[:10]))


def _is_count_of_time(table: Table, column: Column) -> bool:
    """Whether a column's numbers are times. Any large number could be, so its name or its place must agree."""
    by_name = "time" in column.meanings or column.name.lower() == "t" or stated_order([column.name])
    by_place = not column.name and column.index == 0 and (_has_clock(column) or _clock_after(table, column))
    return bool(by_name or by_place) and could_be_times(column)
