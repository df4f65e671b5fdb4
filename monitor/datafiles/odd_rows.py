"""Judge the rows that are not plain readings: notes, footers, second headers and a last line cut short."""

import re
from typing import NamedTuple

from monitor.base.errors import InputError
from monitor.datafiles.cells import Kind, kind_of
from monitor.datafiles.layout import Table, cell_at, cells_of, is_comment
from monitor.datafiles.preamble import MAX_LINE, changes_series
from monitor.datafiles.source import Row, shown
from monitor.datafiles.zones import labelled_zone
from monitor.notation.numbers import plain
from monitor.notation.units import read_unit
from monitor.notation.zones import fixed_zone

_MAX_REASONS = 20
_MAX_SETTINGS = 50
_ROWS_SHOWING_DECIMALS = 20


class Skipped(NamedTuple):
    reason: str
    rows: int
    first_line: int


class Tally:
    """Counts the skipped rows by reason."""

    def __init__(self) -> None:
        self._by_reason: dict[str, Skipped] = {}

    def add(self, reason: str, line: int, rows: int = 1) -> None:
        if reason not in self._by_reason and len(self._by_reason) >= _MAX_REASONS:
            reason = "other reasons"
        before = self._by_reason.get(reason, Skipped(reason, 0, line))
        self._by_reason[reason] = Skipped(reason, before.rows + rows, min(before.first_line, line))

    def skipped(self) -> list[Skipped]:
        return sorted(self._by_reason.values(), key=lambda skipped: skipped.first_line)


class TimelessRows:
    """Skips or refuses the rows that have no readable time.

    Some are harmless as a footer, but a fault if readings follow. The first one's line and error wait in `pending`.
    """

    def __init__(self, table: Table, time_indices: list[int], value_index: int, tally: Tally) -> None:
        self._table = table
        self._time_indices = time_indices
        self._value_index = value_index
        self._tally = tally
        self._top = {_key(row) for row in table.top}
        self._names = set(_key(table.header)) - {""}
        # The lines that state a unit, zone or the like. If no reading follows, they are the footer's.
        self.settings: list[str] = []
        self.pending: tuple[int, InputError] | None = None

    def judge(self, row: Row, line: int, time: str) -> None:
        if not "".join(row).strip() or _key(row) in self._top:
            return
        text = plain(" ".join(row))
        value = cell_at(row, self._value_index)
        has_value = kind_of(value) is Kind.NUMBER and not is_comment(row)
        has_time = any(kind_of(cell_at(row, at)) not in (Kind.EMPTY, Kind.MISSING) for at in self._time_indices)
        looks_timed = time.strip()[:1].isdigit() or kind_of(time) is Kind.DATE
        if has_time and has_value and looks_timed:
            problem = f"{shown(time)} is not a date and time that can be read"
            raise self._table.source.error(line, f"{problem}; correct the line, or check --time-column")
        if not is_comment(row) and _is_split_otherwise(row):
            raise self._table.source.error(line, f"{shown(text)} does not fit the columns above; correct or remove it")
        names_needed = 2 if len(row) == 1 else 1
        states_setting = len(self.settings) < _MAX_SETTINGS and self._states_setting(text)
        if states_setting:
            self.settings.append(text[:MAX_LINE])
        if len(self._names & set(_key(row))) >= names_needed or read_unit(value) or states_setting:
            self._hold(line, f"another header, site, unit or zone begins here ({shown(text)}); split the file in two")
        elif has_time and has_value:
            self._hold(line, f"{shown(time)} is not a date and time; correct the line or remove it")
        self._tally.add("no time" if has_value and not has_time else "text, not a reading", line)

    def _states_setting(self, text: str) -> bool:
        return changes_series(text, self._table.top_lines) or bool(labelled_zone([text], fixed_zone(0)))

    def _hold(self, line: int, problem: str) -> None:
        self.pending = self.pending or (line, self._table.source.error(line, problem))


def _key(row: Row) -> tuple[str, ...]:
    cells = [cell.strip().casefold() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)


def _is_split_otherwise(row: Row) -> bool:
    """Whether a row that gave no reading still holds a date and a number, somewhere."""
    cells = re.split(r"[\t;,|]", "\t".join(row))
    kinds = [kind_of(cell.strip('" ')) for cell in cells[:60]]
    return Kind.DATE in kinds and Kind.NUMBER in kinds and kinds[0] is not Kind.TEXT


def is_cut_short(row: Row, earlier: list[Row], used_indices: list[int], time_indices: list[int]) -> bool:
    """Whether a last line with no line end stops before or inside a cell that matters."""
    last = len(row) - 1
    if not earlier or last > max(used_indices) or not any(character.isdigit() for character in row[0] + row[-1]):
        return False
    if len(row) < min(map(len, earlier)):
        return True
    cell = row[last].strip()
    above = [text.strip() for text in cells_of(earlier, last) if any(map(str.isdigit, text))]
    if last not in used_indices or not above:
        return False
    if last in time_indices:
        return _outline(cell) not in set(map(_outline, above))
    if kind_of(cell) is not Kind.NUMBER or cell[-1] in ".,":
        return any(other.startswith(cell[:1]) for other in above)
    wholes, decimals = zip(*map(_digits, above), strict=True)
    whole, decimal = _digits(cell)
    is_padded = len(set(map(len, decimals))) == 1 and any(digits.endswith("0") for digits in decimals)
    lost_decimals = min(map(len, decimals)) - len(decimal)
    # Where trailing zeros are left off, a number one decimal short is ordinary.
    if lost_decimals > 0 and (is_padded or (lost_decimals > 1 and len(above) >= _ROWS_SHOWING_DECIMALS)):
        return True
    # 12 after 1234 is a cut, where 98 after 101 is not.
    return (
        not decimal
        and len(whole) < min(map(len, wholes))
        and abs(int(whole or 0) - int(wholes[-1][: len(whole)] or 0)) <= 1
    )


def _outline(cell: str) -> str:
    """A time's punctuation, and the length of its last number."""
    ending = re.sub(r"\d+(?=\D)", "0", cell[:100])
    return re.sub(r"[^\W\d]", "a", re.sub(r"\d", "0", ending)).replace("+", "-")


def _digits(cell: str) -> tuple[str, str]:
    found = re.search(r"(\d*)[.,]?(\d*)\D*$", cell[:40])
    return (found[1], found[2]) if found else ("", "")
