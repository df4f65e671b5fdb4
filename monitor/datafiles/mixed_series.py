"""Notice a file that holds two series, though no column's name says which row belongs to which.

Series come in turns, row by row, or one after the other over the same period.
"""

from itertools import combinations, compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.base.errors import InputError
from monitor.datafiles.cells import Kind
from monitor.datafiles.layout import Column, Table, cells_of
from monitor.datafiles.source import Row, shown
from monitor.datafiles.spool import Records, Spool

_MAX_LABELS = 50
_MAX_COLUMNS = 20
_MAX_RUNS = 60
_ROWS_COMPARED = 50_000
_FEWEST_ROWS = 3
# Neighbouring rows of two series differ so many times more than neighbouring rows of one.
_CONTRAST = 5


class _Run(NamedTuple):
    """Rows that share a label, from this row of the spool until the next run."""

    start: int
    label: str


class MixedSeries:
    """Watches the columns that may be labels, and the lines of text among the readings."""

    def __init__(self, table: Table, taken: set[int]) -> None:
        self._table = table
        columns = [column for column in table.columns if column.index not in taken and _may_be_label(column)]
        self._runs: dict[Column, list[_Run]] = {column: [] for column in columns[:_MAX_COLUMNS]}
        self._sections = [_Run(0, "the top")]

    def note_text(self, spool_row: int, line: int) -> None:
        if spool_row > self._sections[-1].start and len(self._sections) < _MAX_RUNS:
            self._sections.append(_Run(spool_row, f"line {line}"))

    def watch(self, rows: list[Row], records: Records, first_spool_row: int) -> None:
        has_value = ~np.isnan(records["value"])
        places = np.flatnonzero(has_value)
        rows = list(compress(rows, has_value.tolist()))
        for column, runs in list(self._runs.items()):
            cells = cells_of(rows, column.index)
            codes_by_label = {label: code for code, label in enumerate(dict.fromkeys(cells))}
            if len(codes_by_label) > _MAX_LABELS:
                del self._runs[column]
                continue
            starts = [0] if cells else []
            if len(codes_by_label) > 1:
                codes = np.fromiter(map(codes_by_label.__getitem__, cells), np.int64, len(cells))
                if _come_in_turns(codes, records[has_value], is_text=column.kind is not Kind.NUMBER):
                    raise self._error(column, list(codes_by_label))
                starts += (np.flatnonzero(np.diff(codes))[:_MAX_RUNS] + 1).tolist()
            for at in starts:
                if len(runs) < _MAX_RUNS and (not runs or runs[-1].label != cells[at]):
                    runs.append(_Run(first_spool_row + int(places[at]), cells[at]))

    def check_periods(self, spool: Spool) -> None:
        """Once the times are settled: refuse two runs of rows that give one period different values."""
        for column, runs in self._runs.items():
            if labels := _rivals(runs, spool):
                raise self._error(column, labels)
        if labels := _rivals(self._sections, spool):
            problem = f"the rows below {labels[1]} give other values for the period of those below {labels[0]}"
            raise self._table.source.error(None, f"{problem}; save each series as a file of its own")

    def _error(self, column: Column, labels: list[str]) -> InputError:
        problem = f"it holds several series, by {column.label} ({', '.join(map(shown, labels[:5]))})"
        return several_series(self._table, None, problem, column, labels)


def several_series(table: Table, line: int | None, problem: str, column: Column, labels: list[str]) -> InputError:
    """The refusal of a file in which a column's labels tell series apart."""
    name = column.name if column.name and "=" not in column.name else str(column.index + 1)
    choices = {f"{name}={label.strip()}": label.strip() for label in labels[:_MAX_LABELS]}
    example = next(iter(choices))
    remedy = f"choose one, as with --where {shown(example)}" if len(example) <= 60 else "choose one with --where"
    return table.source.choice_error(problem, remedy, "--where", choices, line)


def _may_be_label(column: Column) -> bool:
    is_whole = column.kind is Kind.NUMBER and all(map(str.isdecimal, column.sample))
    return (is_whole or column.kind is Kind.TEXT) and len(set(column.sample)) <= _MAX_LABELS


def _come_in_turns(codes: NDArray[np.int64], records: Records, *, is_text: bool) -> bool:
    changes = np.diff(codes) != 0
    if changes.sum() < _FEWEST_ROWS or 4 * changes.sum() < len(changes) or 2 * (codes.max() + 1) > len(codes):
        return False
    steps = np.abs(np.diff(records["value"]))
    times_us = records["days"].max(axis=1).astype(np.int64) * 86_400_000_000 + records["clock_us"]
    clashes = (np.diff(times_us) == 0) & (steps > 0)
    if 4 * clashes.sum() >= len(changes) and changes[clashes].all():
        return True
    by_label = np.argsort(codes, kind="stable")
    own_steps = np.abs(np.diff(records["value"][by_label]))[np.diff(codes[by_label]) == 0]
    # A number that changes with the value is more likely a measurement, unless it does so on every row.
    is_regular = changes.all() or (is_text and 2 * changes.sum() > len(changes))
    return bool(is_regular and np.median(steps[changes]) > _CONTRAST * own_steps.mean() > 0)


def _rivals(runs: list[_Run], spool: Spool) -> list[str]:
    """The labels of two runs that each go steadily through mostly the same period, and disagree."""
    # The last of too many runs has no known end.
    ends = [run.start for run in runs[1:]] + ([spool.rows] if len(runs) < _MAX_RUNS else [])
    spans = []
    for run, end in zip(runs, ends, strict=False):
        if len(runs) > 1 and end - run.start >= _FEWEST_ROWS:
            first_us, last_us = sorted(int(spool.read(at, 1)["clock_us"][0]) for at in (run.start, end - 1))
            spans.append((run, end, first_us, last_us))
    for (one, one_end, one_from, one_to), (other, other_end, other_from, other_to) in combinations(spans, 2):
        shared_us = min(one_to, other_to) - max(one_from, other_from)
        if one.label != other.label and 2 * shared_us > min(one_to - one_from, other_to - other_from):
            within = (max(one_from, other_from), min(one_to, other_to))
            if _disagree(_rows(spool, one.start, one_end, *within), _rows(spool, other.start, other_end, *within)):
                return [one.label, other.label]
    return []


def _rows(spool: Spool, start: int, end: int, from_us: int, to_us: int) -> Records | None:
    """Some of a run's readings within a period. None if they are in no order."""
    for at in range(start, end, _ROWS_COMPARED):
        records = spool.read(at, min(_ROWS_COMPARED, end - at))
        steps = np.diff(records["clock_us"])
        if (steps > 0).any() and (steps < 0).any():
            return None
        is_within = (records["clock_us"] >= from_us) & (records["clock_us"] <= to_us)
        if is_within.any():
            return records.compress(is_within & ~np.isnan(records["value"]))
    return None


def _disagree(one: Records | None, other: Records | None) -> bool:
    if one is None or other is None or min(len(one), len(other)) < 2:
        return False
    _, here, there = np.intersect1d(one["clock_us"], other["clock_us"], return_indices=True)
    # Two downloads of one logger overlap too, but agree.
    return not len(here) or bool((one["value"][here] != other["value"][there]).mean() > 0.5)
