"""A logger's record: read and checked whole, then handed over in chunks."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from monitor.clock.times import EARLIEST_US, LATEST_US, DateOrder
from monitor.datafiles.choosing import column_choices
from monitor.datafiles.date_order import decide_order, stated_order
from monitor.datafiles.day_blocks import with_dates_filled_in
from monitor.datafiles.delimited import SEPARATOR_NAMES
from monitor.datafiles.formats import Format, recognise
from monitor.datafiles.layout import Table, find_table
from monitor.datafiles.odd_rows import Skipped
from monitor.datafiles.opening import open_source
from monitor.datafiles.quantity import check_quantity
from monitor.datafiles.request import Request
from monitor.datafiles.scan import Scan
from monitor.datafiles.selection import Selection
from monitor.datafiles.source import shown
from monitor.datafiles.spool import Records, Spool
from monitor.datafiles.time_columns import TimeColumns, find_time_columns
from monitor.datafiles.time_format import EPOCH, FormattedTimes
from monitor.datafiles.value_columns import ValueColumns, find_value_columns, includes_atmosphere, settle_unit
from monitor.datafiles.vocabulary import words_of
from monitor.datafiles.wall_clock import WallClock
from monitor.datafiles.zones import zone_in_preamble

__all__ = ["Chunk", "Request", "Series", "Skipped", "read_series"]

_CORRECTED = {"corrected", "corr", "compensated", "comp", "tcdt"}  # The last is a Campbell logger's.
_SHARE_OF_SCAN = 0.9


class Chunk(NamedTuple):
    times_us: NDArray[np.int64]
    values: NDArray[np.float64]
    # NaN in the rows that have none.
    temperatures_c: NDArray[np.float64] | None


@dataclass
class Series:
    """A file's readings, waiting in a temporary file, and how the file was understood."""

    _spool: Spool
    _factor: float
    _has_temperatures: bool
    unit: str
    skipped: list[Skipped]
    rows: int = 0
    first_us: int = LATEST_US
    last_us: int = EARLIEST_US
    absolute: bool = False
    named_level: bool = False  # Its column is called a level or a depth.
    named_corrected: bool = False  # Its column is called corrected or compensated.
    unit_stated: bool = False  # By the file or the flag, and not just assumed from the station.
    understood: list[tuple[str, str]] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)  # Those that hold no time, by number.

    def chunks(self, rows: int = 20_000) -> Iterator[Chunk]:
        """The readings in file order, from 1 to `rows` at a time."""
        for _, records in self._spool.pieces(rows):
            kept = ~np.isnan(records["value"])
            if kept.any():
                yield self._chunk(records[kept])

    def in_order(self) -> Iterator[Chunk]:
        """The readings in order of time, whatever the file's order. Those of one time keep their order.

        A fault, where those were asked for, has the value NaN.
        """
        for records in self._spool.by_time():
            yield self._chunk(records)

    def _chunk(self, records: Records) -> Chunk:
        temperatures = records["temperature_c"].copy() if self._has_temperatures else None
        return Chunk(records["clock_us"].copy(), records["value"] * self._factor, temperatures)

    def close(self) -> None:
        self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def read_series(path: Path, request: Request, progress: Callable[[float], None] = lambda share: None) -> Series:
    """Read a whole file, or raise InputError. `progress` is told the share done."""
    source = open_source(path, sheet=request.sheet, sheet_option="--sheet")
    if request.time_format and request.time_format != EPOCH:
        source = FormattedTimes(source, request.time_format)
    source = with_dates_filled_in(source)
    selection = Selection(find_table(source), request.where) if request.where else None
    try:
        return _read_table(find_table(selection or source), request, selection, progress)
    except _FooterFoundError as found:
        table = replace(find_table(selection or source), footer=found.lines)
    return _read_table(table, request, selection, progress)


class _FooterFoundError(Exception):
    """The lines below the data speak of them, so they must be read again."""

    def __init__(self, lines: list[str]) -> None:
        self.lines = lines


def _read_table(
    table: Table, request: Request, selection: Selection | None, progress: Callable[[float], None]
) -> Series:
    known = recognise(table)
    times = find_time_columns(table, request)
    values = find_value_columns(table, request, times.all_columns)
    if selection:
        values = values._replace(selected=selection.indices)
    zone, zone_account = _choose_zone(table, request, times, known)
    if values.value.unit and not values.unit:
        # Refuse a wrong unit now, rather than after a long read.
        settle_unit(table, request, values.value, values.value.unit)
    with ExitStack() as on_failure:
        spool = Spool()
        on_failure.callback(spool.close)
        scan = _scan(table, request, times, values, spool, progress)
        if scan.footer and not table.footer:
            raise _FooterFoundError(scan.footer)
        unit, unit_account = settle_unit(table, request, values.value, scan.unit)
        check_quantity(table, request, values, scan.unit)
        order, order_account = _choose_order(table, request, times, scan, spool)
        clock = WallClock(table.source, spool, order, zone, request.zone)
        clock.settle()
        scan.mixed.check_periods(spool)
        series = Series(spool, unit.factor, values.temperature is not None, unit.symbol, scan.tally.skipped())
        lowest = _summarise(series, table, values, scan)
        if request.keeps_faults:
            _count_faults(series, spool)
        why_absolute = includes_atmosphere(table, known.name, values.value, unit, lowest)
        series.named_level = "level" in values.value.meanings and "distance" not in values.value.meanings
        series.named_corrected = not _CORRECTED.isdisjoint(words_of(values.value.name))
        series.unit_stated = bool(scan.unit or request.unit)
        series.absolute = why_absolute is not None
        accounts = {
            "format": known.name,
            "encoding": table.source.encoding,
            "separator": SEPARATOR_NAMES.get(table.source.separator),
            "rows": selection.account if selection else None,
            "decimal mark": scan.numbers.mark.replace(",", "comma").replace(".", "point"),
            "time": ", ".join([column.label for column in times.columns] + ([times.count] if times.count else [])),
            "date order": order_account,
            "value": values.value.label,
            "unit": unit_account,
            "absolute pressure": why_absolute,
            "temperature": values.temperature.label if values.temperature else None,
            "zone": _zone_account(clock, spool, zone_account),
        }
        series.understood = [(label, text) for label, text in accounts.items() if text]
        series.columns = column_choices([each for each in table.columns if each not in times.all_columns])
        progress(1.0)
        on_failure.pop_all()
    return series


def _scan(
    table: Table,
    request: Request,
    times: TimeColumns,
    values: ValueColumns,
    spool: Spool,
    progress: Callable[[float], None],
) -> Scan:
    scan = Scan(table, request, times, values, request.decimal)
    scan.run(spool, lambda share: progress(_SHARE_OF_SCAN * share))
    if mark := scan.numbers.mark_for_rereading():
        spool.rows = 0
        scan = Scan(table, request, times, values, mark)
        scan.run(spool, lambda _: progress(_SHARE_OF_SCAN))
    if not spool.rows:
        raise table.source.error(None, f"no row has a time in {times.columns[0].label}; check --time-column")
    return scan


def _choose_order(
    table: Table, request: Request, times: TimeColumns, scan: Scan, spool: Spool
) -> tuple[DateOrder, str]:
    if not scan.stamps.saw_open_order:
        return "ymd", "plain from the dates' form"
    date = times.columns[0]
    stated = stated_order([date.name, *date.notes]) or stated_order(table.top_lines)
    order, reason = decide_order(
        table.source, spool, scan.misfits, request.date_order, stated=stated, only_dotted=scan.stamps.only_dotted
    )
    return order, f"{order}, {reason}"


def _choose_zone(table: Table, request: Request, times: TimeColumns, known: Format) -> tuple[tzinfo, str]:
    """The zone of the times that do not carry their own."""
    home = request.zone or request.default_zone
    stated = times.stated_zone(home) or zone_in_preamble(table.top_lines, home)
    if stated and stated.zone:
        return stated.zone, f"{stated.zone}, from {stated.origin}"
    if request.zone:
        return request.zone, f"{request.zone}, from --timezone"
    if stated and not times.carry_zone:
        raise table.source.error(
            None, f"what it says of its time zone, {shown(stated.text)}, is not clear; give --timezone"
        )
    if known.usual_zone:
        return known.usual_zone, f"{known.usual_zone}, as is usual in this format"
    return request.default_zone, f"{request.default_zone}, the site's, as the file states none"


def _zone_account(clock: WallClock, spool: Spool, account: str) -> str:
    if clock.rows_with_own_zone == spool.rows:
        return "each row's own"
    if clock.repeated_hours:
        account += "; the repeated autumn hour is told from the order of the rows"
    return f"each row's own, or else {account}" if clock.rows_with_own_zone else account


def _summarise(series: Series, table: Table, values: ValueColumns, scan: Scan) -> float:
    """Count the readings and find their period. Return the lowest value."""
    lowest = np.inf
    repeats = 0
    for chunk in series.chunks():
        series.rows += len(chunk.values)
        series.first_us = min(series.first_us, int(chunk.times_us.min()))
        series.last_us = max(series.last_us, int(chunk.times_us.max()))
        lowest = min(lowest, float(chunk.values.min()))
        repeats += int((np.diff(chunk.times_us) == 0).sum())
    if not series.rows:
        raise table.source.error(None, f"no row has a number in {values.value.label}; choose another with --column")
    if not scan.stamps.saw_clock and 3 * repeats >= series.rows:
        problem = "the dates repeat, but no time of day was found"
        raise table.source.error(None, f"{problem}; write it as 14:30, and name its column with --time-column")
    return lowest


def _count_faults(series: Series, spool: Spool) -> None:
    for _, records in spool.pieces():
        times_us = records["clock_us"][records["is_fault"]]
        series.rows += len(times_us)
        series.first_us = int(times_us.min(initial=series.first_us))
        series.last_us = int(times_us.max(initial=series.last_us))
