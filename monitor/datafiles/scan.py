"""One pass through a logger's rows, checking each and spooling its time and value."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from monitor.base.units import LENGTH, to_celsius
from monitor.datafiles.cells import Kind, kind_of
from monitor.datafiles.date_order import Misfits
from monitor.datafiles.layout import Column, Table, cells_of
from monitor.datafiles.mixed_series import MixedSeries, several_series
from monitor.datafiles.numbers import MISSING_CODES, NumberReader, missing_reason
from monitor.datafiles.odd_rows import Tally, TimelessRows, is_cut_short
from monitor.datafiles.preamble import leading_unit, missing_marks
from monitor.datafiles.request import Request
from monitor.datafiles.source import Block, Row, shown
from monitor.datafiles.spool import RECORD, Spool
from monitor.datafiles.time_columns import TimeColumns
from monitor.datafiles.value_columns import ValueColumns
from monitor.notation.stamps import NO_DAY, ORDERS, StampReader
from monitor.notation.units import Unit

# No level is this high, though a pressure in Pa may be.
_HIGH_CODES = (9999.9, 9999.99, 9999.999, 99999, 999999)
_LARGEST_VALUE = 9_999_998
_CODE = re.compile(r"-?[0-9]+([.,][0-9]+)?([eE][+-]?[0-9]+)?")
_STATUS_OF_NO_VALUE = re.compile(
    r"missing|invalid|bad|gap|no ?data|hiaat\w*|ontbre\w+|fehlt|fehlend|ung(ü|ue)ltig|l(ü|ue)cke|manquante?",
    re.IGNORECASE,
)
_RECENT_ROWS = 50


class Scan:
    def __init__(
        self, table: Table, request: Request, times: TimeColumns, values: ValueColumns, decimal: str | None
    ) -> None:
        self._table = table
        self._times = times
        self._values = values
        self._codes: tuple[float, ...] = MISSING_CODES + (_HIGH_CODES if request.dimension is LENGTH else ())
        self._keeps_faults = request.keeps_faults
        self._missing = (*request.missing, *missing_marks(table.top_lines), *values.missing)
        self._codes += tuple(float(mark.replace(",", ".")) for mark in self._missing if _CODE.fullmatch(mark))
        self._time_indices = [column.index for column in times.columns]
        extras = [*times.milliseconds, *filter(None, [values.temperature])]
        self._extras = {column.index: NumberReader(table, column) for column in extras}
        self._constants: dict[int, str] = {}
        self._recent: list[Row] = []
        self.tally = Tally()
        self._timeless = TimelessRows(table, self._time_indices, values.value.index, self.tally)
        self.stamps = StampReader(request.zone or request.default_zone)
        self.numbers = NumberReader(table, values.value, decimal, "--decimal" if decimal == request.decimal else None)
        self.misfits: Misfits = {}
        self.mixed = MixedSeries(table, {*self._time_indices, *self._extras, values.value.index, *values.selected})

    @property
    def unit(self) -> Unit | None:
        """The value's unit, wherever the file states it."""
        column = self._values.unit
        text = self._constants.get(column.index) if column else None
        if not column or not text:
            return self.numbers.unit
        self._values.value.unit_origin = f"the column {column.label}"
        unit = leading_unit(text)
        if not unit:
            self._values.value.unknown_unit = text
        return unit or self.numbers.unit

    @property
    def footer(self) -> list[str]:
        return self._timeless.settings

    def run(self, spool: Spool, progress: Callable[[float], None]) -> None:
        for block in self._table.blocks():
            rows, lines = self._without_cut_line(block)
            if rows:
                self._read(rows, np.asarray(lines, np.int64), spool)
            progress(self._table.source.share_read)

    def _without_cut_line(self, block: Block) -> Block:
        rows, lines = block
        if lines[-1] == self._table.source.unterminated_line and rows[-1]:
            used = [*self._time_indices, self._values.value.index, *self._extras]
            used += [column.index for column in filter(None, [self._values.unit])]
            width = self._table.source.cells_from_line
            if is_cut_short(rows[-1][:width], [row[:width] for row in self._recent], used, self._time_indices):
                self.tally.add("last line cut short", lines[-1])
                return Block(rows[:-1], lines[:-1])
        return block

    def _read(self, rows: list[Row], lines: NDArray[np.int64], spool: Spool) -> None:
        texts = self._times.texts(rows)
        stamps = self.stamps.read(texts)
        timed = (stamps["days"] != NO_DAY).any(axis=1)
        if self._time_indices[0]:
            timed &= np.array([not row or row[0][:2] != "# " for row in rows])
        for passed, at in enumerate(np.flatnonzero(~timed).tolist()):
            self._timeless.judge(rows[at], int(lines[at]), texts[at])
            self.mixed.note_text(spool.rows + at - passed, int(lines[at]))
        if not timed.any():
            return
        if self._timeless.pending:
            line, error = self._timeless.pending
            if lines[timed][-1] > line:
                raise error
        for position, order in enumerate(ORDERS):
            wrong = timed & (stamps["days"][:, position] == NO_DAY)
            if order not in self.misfits and wrong.any():
                self.misfits[order] = (int(lines[wrong.argmax()]), texts[wrong.argmax()])
        if not timed.all():
            rows = list(compress(rows, timed.tolist()))
            lines = lines[timed]
            stamps = stamps[timed]
        self._recent = (self._recent + rows[-_RECENT_ROWS:])[-_RECENT_ROWS:]
        records = self._records(rows, lines.tolist(), stamps)
        self.mixed.watch(rows, records, spool.rows)
        spool.append(records)

    def _records(self, rows: list[Row], lines: list[int], stamps: NDArray[np.void]) -> NDArray[np.void]:
        if self._table.source.separator == " ":
            rows = [self._with_blank_value(row) if len(row) < len(self._table.columns) else row for row in rows]
        self._check_widths(rows, lines)
        records = np.zeros(len(rows), RECORD)
        for name in stamps.dtype.names or ():
            records[name] = stamps[name]
        records["line"] = lines
        records["value"] = self._read_values(rows, lines)
        if self._keeps_faults:  # A blank cell is in a row that another column's change has made.
            is_marked = [bool(cell.strip()) for cell in cells_of(rows, self._values.value.index)]
            records["is_fault"] = np.isnan(records["value"]) & is_marked
        for column in self._times.milliseconds:
            step_us = 100_000 if column.name.startswith("100") else 1000
            extra_us = self._read_extra(column, rows, lines) * step_us
            records["clock_us"] += np.where((extra_us >= 0) & (extra_us < 1e6), extra_us, 0).astype(np.int64)
        thermometer = self._values.temperature
        if thermometer and thermometer.unit:
            celsius = to_celsius(self._read_extra(thermometer, rows, lines), thermometer.unit.symbol)
            records["temperature_c"] = np.where((celsius > -70) & (celsius < 100), celsius, np.nan)
        series = [*self._values.series, *filter(None, [self._times.array_id])]
        unchosen = [column for column in series if column.index not in self._values.selected]
        for column in (*unchosen, *filter(None, [self._values.unit])):
            self._check_constant(column, rows, lines, ~np.isnan(records["value"]))
        return records

    def _read_extra(self, column: Column, rows: list[Row], lines: list[int]) -> NDArray[np.float64]:
        return self._extras[column.index].read(cells_of(rows, column.index), lines)

    def _with_blank_value(self, row: Row) -> Row:
        """A short row among spaces, with its value blank if it has no number that could be one."""
        if any(kind_of(cell) is Kind.NUMBER for at, cell in enumerate(row) if at not in self._time_indices):
            return row
        return [""] * len(self._table.columns)

    def _check_widths(self, rows: list[Row], lines: list[int]) -> None:
        usual = len(self._table.columns if self._table.source.separator == " " else self._table.header)
        if usual and self._table.source.separator in (" ", ",") and set(map(len, rows)) != {usual}:
            for row, line in zip(rows, lines, strict=True):
                self._table.check_width(row, line, self._values.value.index)

    def _read_values(self, rows: list[Row], lines: list[int]) -> NDArray[np.float64]:
        column = self._values.value
        cells = cells_of(rows, column.index)
        values = self.numbers.read(cells, lines)
        coded = np.isin(values, self._codes) | (np.abs(values) > _LARGEST_VALUE)
        for absent, is_code in ((np.isnan(values), False), (coded, True)):
            places = np.flatnonzero(absent).tolist()
            first_lines = {cells[at]: lines[at] for at in reversed(places)}
            for cell, count in Counter(cells[at] for at in places).items():
                is_marked = is_code or cell.strip() in self._missing
                reason = f"value marked {shown(cell)}" if is_marked else missing_reason(cell)
                if not reason:
                    problem = f"{shown(cell)} in {column.label} is not a number; correct it, or name it with --missing"
                    raise self._table.source.error(first_lines[cell], problem)
                if not (self._keeps_faults and cell.strip()):
                    self.tally.add(reason, first_lines[cell], count)
        values[coded] = np.nan
        if self._values.status:
            self._drop_by_status(self._values.status, values, rows, lines)
        return values

    def _drop_by_status(self, column: Column, values: NDArray[np.float64], rows: list[Row], lines: list[int]) -> None:
        """Some loggers write 0 for a missing value, and say so only beside it."""
        cells = cells_of(rows, column.index)
        for status in dict.fromkeys(cells):
            if _STATUS_OF_NO_VALUE.fullmatch(status.strip()):
                places = np.flatnonzero(np.array([cell == status for cell in cells]) & ~np.isnan(values))
                if places.size:
                    values[places] = np.nan
                    if not self._keeps_faults:
                        self.tally.add(f"{column.label} is {shown(status)}", lines[places[0]], places.size)

    def _check_constant(self, column: Column, rows: list[Row], lines: list[int], kept: NDArray[np.bool_]) -> None:
        """Refuse a file in which this column changes: two sites, parameters or units must not become one record."""
        cells = cells_of(rows, column.index)
        for cell in dict.fromkeys(compress(cells, kept.tolist())):
            text = cell.strip()
            if not text:
                continue
            first = self._constants.setdefault(column.index, text)
            if text != first:
                problem = f"{column.label} changes from {shown(first[-55:])} to {shown(text[-55:])}"
                labels = list(dict.fromkeys([first, text, *filter(None, map(str.strip, cells))]))
                raise several_series(self._table, lines[cells.index(cell)], problem, column, labels)
