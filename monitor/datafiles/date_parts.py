"""Find a date that is spread over columns of numbers: year, month and day, or year and day of the year."""

from monitor.datafiles.cells import Kind
from monitor.datafiles.layout import Column, Table
from monitor.datafiles.numeric_times import number_in
from monitor.datafiles.vocabulary import words_of
from monitor.notation.units import without_brackets

Parts = dict[str, Column]

_NAMES = {
    "year": "year yr yy yyyy jahr rok annee ano anno jaar",
    "month": "month mon mo monat miesiac mois mes mese maand",
    "day": "day dd dy tag dzien jour dia giorno dag",
    "day of year": "doy yday jday jd julian julianday julday juliandate dayofyear ddd tagdesjahres jourjulien",
    "hour": "hour hours hr hh stunde godzina uur hourminute hourmin hrmin hhmm",
    "minute": "minute minutes min mi minuta minuut",
    "second": "second seconds sec ss sekunde",
}
_LEADING_COLUMNS = 3  # A Campbell array may start with its own number and the station's.


def find_parts(table: Table) -> Parts:
    """The columns by what they hold. A date is there if `date_of` finds one."""
    numeric = [column for column in table.columns if column.kind is Kind.NUMBER]
    return _by_name(numeric) if table.header else _by_values(table.columns)


def date_of(parts: Parts) -> tuple[list[Column], str] | None:
    """The columns of the date, and the pattern that joins them."""
    if {"year", "month", "day"} <= parts.keys():
        return [parts["year"], parts["month"], parts["day"]], "{}-{}-{}"
    if {"year", "day of year"} <= parts.keys():
        return [parts["year"], parts["day of year"]], "{}-{:0>3}"
    return None


def _by_name(numeric: list[Column]) -> Parts:
    parts = {
        part: column
        for column in reversed(numeric)
        for part, names in _NAMES.items()
        # Campbell's labels end in _RTM.
        if "".join(words_of(without_brackets(column.name))).removesuffix("rtm") in names.split()
    }
    # "MM" is the month or the minute, by what it follows.
    for column in numeric:
        if column.name.lower() in ("mm", "mn"):
            after = next((part for part, other in parts.items() if other.index == column.index - 1), None)
            if after in ("hour", "year", "day") or column.index == 0:
                parts.setdefault("minute" if after == "hour" else "month", column)
    year, day = parts.get("year"), parts.get("day")
    if year and day and "month" not in parts and day.index == year.index + 1:
        parts.setdefault("day of year", day)
    return parts


def _by_values(columns: list[Column]) -> Parts:
    """In a table with no header: a year, then ever finer parts, down to the time of day at least."""
    start = next((at for at, column in enumerate(columns[:_LEADING_COLUMNS]) if _is_within(column, 1970, 2100)), None)
    if start is None or len(columns) < start + 4 or any(column.kind is Kind.DATE for column in columns):
        return {}
    year, second, third, *rest = columns[start:]
    if third.kind is Kind.CLOCK and _is_within(second, 1, 366):
        return {"year": year, "day of year": second}
    if rest[0].kind is Kind.CLOCK and _could_be_month_and_day(second, third):
        return {"year": year, "month": second, "day": third}
    if _could_be_month_and_day(second, third) and len(rest) > 1 and _is_hour_or_hhmm(rest[0]):
        parts = {"year": year, "month": second, "day": third, "hour": rest.pop(0)}
    elif _is_within(second, 1, 366) and _is_hour_or_hhmm(third) and not _could_be_month_and_day(second, third):
        parts = {"year": year, "day of year": second, "hour": third}
    else:
        return {}
    finer = ["minute", "second"] if _is_within(parts["hour"], 0, 24) else ["second"]
    # The last column is left for the value.
    for part, column in zip(finer, rest[:-1], strict=False):
        is_fixed = len(set(column.sample)) == 1 and (part == "minute" or _is_within(column, 0, 0))
        if not _is_within(column, 0, 59) or not (_repeat(parts) or is_fixed):
            break
        parts[part] = column
    return parts


def _is_within(column: Column, low: int, high: int) -> bool:
    return bool(column.sample) and all(cell.isdecimal() and low <= number_in(cell) <= high for cell in column.sample)


def _is_hour_or_hhmm(column: Column) -> bool:
    return _is_within(column, 0, 2400) and all(number_in(cell) % 100 < 60 for cell in column.sample)


def _could_be_month_and_day(month: Column, day: Column) -> bool:
    return _is_within(month, 1, 12) and _is_within(day, 1, 31)


def _repeat(parts: Parts) -> bool:
    """Whether the parts so far leave many rows with one time."""
    times = list(zip(*(column.sample for column in parts.values()), strict=False))
    return 4 * len(set(times)) <= 3 * len(times)
