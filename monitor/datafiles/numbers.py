"""Read a column of numbers, deciding its decimal mark from all of it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from monitor.datafiles.cells import Kind
from monitor.datafiles.layout import Column, Table
from monitor.datafiles.source import shown
from monitor.notation.numbers import (
    DOUBTFUL,
    OTHER_MARK,
    digits_of,
    is_missing,
    match_number,
    plain,
    possible_marks,
    value_of,
)
from monitor.notation.units import Unit, read_unit

# A flow can well be 9999, so only negative codes mark a missing one.
MISSING_CODES: tuple[float, ...] = (
    -999,
    -999.9,
    -999.99,
    -9999,
    -9999.9,
    -9999.99,
    -9999.999,
    -99999,
    -999999,
    -6999,
    -7999,
)
MISSING_CODES += (-7777, -8888, -32767, -32768)


class NumberReader:
    """Reads one column's numbers, and learns its decimal mark from them.

    Until the mark is settled, `1,234` is read as a decimal; `mark_for_rereading` says if that was wrong.
    """

    def __init__(self, table: Table, column: Column, decimal: str | None = None, option: str | None = None) -> None:
        self._table = table
        self._column = column
        self._settled = decimal
        self._option = option
        self._proven: set[str] = {decimal} if decimal else set()
        self._doubtful: dict[str, tuple[int, str]] = {}
        # Whether some value is beyond doubt 100 or more, so that a thousand would not be out of place.
        self._has_hundreds = False
        self._typed_unit: Unit | None = None

    @property
    def mark(self) -> str:
        return " and ".join(sorted(self._proven or self._doubtful)) or "."

    @property
    def unit(self) -> Unit | None:
        return self._column.unit or self._typed_unit

    def read(self, cells: list[str], lines: Sequence[int]) -> NDArray[np.float64]:
        """The cells' values, with NaN for each that is not a finite number."""
        values = self._read_plain(cells, lines)
        if values is None:
            # Readings repeat, so each spelling is read once.
            first_lines = dict(zip(reversed(cells), reversed(lines), strict=True))
            known = {cell: self._read_one(cell, first_lines[cell]) for cell in dict.fromkeys(cells)}
            values = np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
        values[~np.isfinite(values)] = np.nan
        return values

    def mark_for_rereading(self) -> str | None:
        """After the last row: the decimal mark, if some marks read as decimals have proved to be thousands."""
        # Those who write thousands with points do not separate fields with commas.
        only_points = self.mark == "." and "," not in self._doubtful
        if not self._doubtful or (only_points and self._table.source.separator == ","):
            return None
        proven = self._proven or self._proven_by_neighbours()
        if len(proven) == 1:
            (mark,) = proven
            if OTHER_MARK[mark] not in self._doubtful:
                return None
            # Among small numbers, or in another column's company, a lone other mark may as well be a slip.
            if self._has_hundreds:
                return mark
        elif not proven and not self._has_hundreds and self._is_usual_decimal_mark():
            return None
        line, cell = min(found for mark, found in self._doubtful.items() if {mark} != proven)
        remedy = "write it with no thousands marks, or a fourth decimal"
        if self._option:
            remedy = f"give {self._option} . or {self._option} ,"
        raise self._table.source.error(line, f"the mark in {shown(cell)} may stand for decimals or thousands; {remedy}")

    def _is_usual_decimal_mark(self) -> bool:
        return self.mark == "." or (self.mark == "," and self._table.source.separator == ";")

    def _proven_by_neighbours(self) -> set[str]:
        marks = set()
        cells = (cell for column in self._table.columns if column.kind is Kind.NUMBER for cell in column.sample[:200])
        for number in filter(None, map(match_number, map(plain, cells))):
            possible = possible_marks(number)
            if len(possible) == 1:
                marks.update(possible)
        return marks

    def _read_plain(self, cells: list[str], lines: Sequence[int]) -> NDArray[np.float64] | None:
        """Read cells quickly, or return None if they might tell something new about the mark."""
        joined = "\n".join(cells)
        unproven = OTHER_MARK[self.mark] if len(self._proven) == 1 else ".,"
        if any(character in joined for character in unproven + "_"):
            return None
        texts = joined.replace(",", ".").split("\n") if "," in joined else cells
        try:
            values = np.fromiter(map(float, texts), np.float64, len(texts))
        except ValueError:
            values = np.empty(len(texts))
            for at, text in enumerate(texts):
                try:
                    values[at] = float(text or "nan")
                except ValueError:
                    values[at] = self._read_one(cells[at], lines[at])
        self._has_hundreds |= bool(((values >= 100) & np.isfinite(values)).any())
        return values

    def _read_one(self, cell: str, line: int) -> float:
        number = match_number(plain(cell))
        if not number or (number["unit"] and not self._accepts_unit(number["unit"], line)):
            return math.nan
        possible = possible_marks(number)
        if not possible:
            return math.nan
        digits = digits_of(number)
        if self._settled:
            mark = self._settled
            if mark not in possible:
                remedy = f"check {self._option}" if self._option else "use one mark throughout"
                raise self._table.source.error(line, f"{shown(cell)} does not have the decimal mark '{mark}'; {remedy}")
        elif len(possible) == 1:
            (mark,) = possible
            self._proven.add(mark)
        else:
            mark = "," if "," in digits else "."
            if mark in digits:
                self._doubtful.setdefault(mark, (line, cell))
        value = value_of(number, mark)
        self._has_hundreds |= value >= 100 and not DOUBTFUL.fullmatch(digits)
        return value

    def _accepts_unit(self, text: str, line: int) -> bool:
        unit = read_unit(text)
        if unit and self.unit and unit != self.unit:
            problem = (
                f"a value in {unit.symbol} among values in {self.unit.symbol}; use one unit in {self._column.label}"
            )
            raise self._table.source.error(line, problem)
        self._typed_unit = self._typed_unit or unit
        return unit is not None


def missing_reason(cell: str) -> str | None:
    """Why a cell that is no number has no value; None if it is some other text."""
    text = plain(cell)
    if not text:
        return "no value"
    return f"value marked {shown(text)}" if is_missing(text) else None
