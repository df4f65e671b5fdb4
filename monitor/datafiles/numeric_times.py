"""Times written as one number: counts since an epoch, and dates with their digits run together."""

import re
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Integers
from monitor.clock.times import DAY_US, MINUTE_US, SECOND_US
from monitor.datafiles.date_order import stated_order
from monitor.datafiles.layout import Column, Table
from monitor.datafiles.request import Request
from monitor.datafiles.source import shown
from monitor.datafiles.time_format import EPOCH
from monitor.datafiles.vocabulary import words_of
from monitor.notation.stamps import NO_DAY, ORDERS, StampReader
from monitor.notation.zones import fixed_zone

_SERIAL_OF_1970 = 25569
# The lowest and highest number of each kind (the years 1980 to 2100), and its microseconds.
_COUNTS = {
    "spreadsheet serial days": (29221, 73051, DAY_US),
    "epoch seconds": (3.15e8, 4.2e9, SECOND_US),
    "epoch milliseconds": (3.15e11, 4.2e12, 1000),
    "epoch microseconds": (3.15e14, 4.2e15, 1),
    "epoch nanoseconds": (3.15e17, 4.2e18, 0.001),
}
_YEAR_FIRST = "YYYYMMDD and the time"
_SHORT_YEAR = "a date of six digits and the time"
# Each way to run a date's digits together: its widths, and how to write it out. Rivals are tried in this order.
_RUN_TOGETHER = {
    _YEAR_FIRST: ((8, 10, 12, 14), r"((?:19|20)\d\d)(\d\d)(\d\d)", "{}-{}-{}"),
    "YYYYDDD and the time": ((7, 11, 13), r"((?:19|20)\d\d)(\d{3})", "{}-{}"),
    "a date that ends in its year, and the time": ((8, 12, 14), r"(\d\d)(\d\d)((?:19|20)\d\d)", "{}/{}/{}"),
    _SHORT_YEAR: ((6, 10, 12), r"(\d\d)(\d\d)(\d\d)", "{}-{}-{}"),
}
_WHOLE_CELLS = {form: re.compile(rf"{date}(\d\d)?(\d\d)?(\d\d)?") for form, (_, date, _) in _RUN_TOGETHER.items()}
_SHARE_THAT_MUST_FIT = 0.8
# So many counts of seconds cannot all look like dates by chance.
_BEYOND_CHANCE = 100


class _Reading(NamedTuple):
    form: str
    unevenness: int
    is_year_first: bool


def could_be_times(column: Column) -> bool:
    return bool(_count_kind(column) or _calendar_readings(column))


def choose_form(table: Table, column: Column, request: Request) -> str | None:
    """How a column of numbers gives the time. 1605141000 is in 2016, or an epoch of 2020: the steps tell which."""
    count = _count_kind(column)
    if request.time_format == EPOCH or {"epoch", "unix", "unixtime"} & set(words_of(column.name)):
        if request.time_format and not count:
            raise table.source.error(None, f"{column.label} holds no epoch; check --time-format and --time-column")
        return count
    readings = _calendar_readings(column)
    if not readings:
        return count
    best, *others = sorted(readings, key=lambda reading: reading.unevenness)
    is_tied = any(
        other.unevenness == best.unevenness and other.is_year_first and other.form != best.form for other in others
    )
    is_said = request.date_order or stated_order([column.name, *column.notes, *table.top_lines])
    if count and not is_said and len(set(column.sample)) < _BEYOND_CHANCE:
        counts = np.array([int(cell) for cell in column.sample if cell.isdecimal() and len(cell) < 19])
        if _unevenness(counts) <= best.unevenness:
            if not best.is_year_first:
                return count
            # As an epoch, a year that comes first in full is 2033 or later.
            is_tied |= best.form == _SHORT_YEAR
    if is_tied:
        problem = f"the time {shown(column.sample[0])} can be read in two ways"
        raise table.source.error(None, f"{problem}; give --time-format, such as %y%m%d%H%M or {EPOCH}")
    return best.form


def as_text(cells: list[str], form: str, sample: list[str]) -> list[str]:
    """Write times of this form with their punctuation, and leave other cells as they are."""
    if form in _COUNTS:
        return _counts_as_text(cells, form, sample)
    # The reader of stamps knows this one, and is quicker.
    return cells if form == _YEAR_FIRST else [_written_out(cell, form) for cell in cells]


def number_in(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return 0.0


def _written_out(cell: str, form: str) -> str:
    widths, _, date = _RUN_TOGETHER[form]
    digits = cell.strip()
    # A spreadsheet drops a leading zero.
    if len(digits) + 1 in widths and len(digits) > 5:
        digits = "0" + digits
    found = _WHOLE_CELLS[form].fullmatch(digits) if len(digits) in widths else None
    if not found:
        return cell
    *_, hour, minute, second = found.groups()
    clock = f" {hour}:{minute or '00'}:{second or '00'}" if hour else ""
    return date.format(*found.groups()) + clock


def _calendar_readings(column: Column) -> list[_Reading]:
    """Each form in which nearly all of the sample are dates."""
    cells = [cell for cell in column.sample if cell[0].isdecimal()]
    readings = []
    for form in _RUN_TOGETHER:
        texts = [_written_out(cell, form) for cell in cells]
        stamps = StampReader(fixed_zone(0)).read([text if "-" in text or "/" in text else "" for text in texts])
        for order in ("ymd", "dmy", "mdy"):
            days = stamps["days"][:, ORDERS.index(order)].astype(np.int64)
            fits = days != NO_DAY
            if cells and fits.mean() >= _SHARE_THAT_MUST_FIT:
                times_us = days[fits] * DAY_US + stamps["clock_us"][fits]
                readings.append(_Reading(form, _unevenness(times_us), order == "ymd"))
    return readings


def _unevenness(times: Integers) -> int:
    return len(np.unique(np.diff(times)))


def _count_kind(column: Column) -> str | None:
    numbers = [number for number in map(number_in, column.sample) if number > 0]
    if not numbers:
        return None
    middle = sorted(numbers)[len(numbers) // 2]
    return next((kind for kind, (low, high, _) in _COUNTS.items() if low <= middle <= high), None)


def _counts_as_text(cells: list[str], kind: str, sample: list[str]) -> list[str]:
    """Write epochs and serial days as ISO 8601, and leave other cells as they are."""
    low, high, size_us = _COUNTS[kind]
    numbers = np.fromiter(map(number_in, cells), np.float64, len(cells))
    valid = (numbers >= low) & (numbers <= high)
    is_serial = size_us == DAY_US
    if is_serial:
        times_us = (np.where(valid, numbers, low) - _SERIAL_OF_1970) * size_us
        # A serial is rounded: take the roundest time that it can stand for.
        decimals = max(len(cell.replace(",", ".").partition(".")[2]) for cell in sample)
        slack_us = 0.51 * size_us / 10 ** min(decimals, 9)
        exact_us = times_us
        for step_us in (1000, SECOND_US, MINUTE_US):
            rounded = np.rint(exact_us / step_us) * step_us
            times_us = np.where(np.abs(rounded - exact_us) <= max(slack_us, 500), rounded, times_us)
    else:
        times_us = np.where(valid, numbers, low) * size_us
    moments = np.rint(times_us).astype(np.int64).astype("datetime64[us]")
    texts: list[str] = np.datetime_as_string(moments, timezone="naive" if is_serial else "UTC").tolist()
    for at in np.flatnonzero(~valid).tolist():
        texts[at] = cells[at]
    return texts
