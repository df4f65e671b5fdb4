"""Runs the quality tests on a change, with as many of the stored readings around it as the tests need."""

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Mask
from monitor.base.quality import NO_MEASUREMENT
from monitor.clock.periods import Span
from monitor.model.batch import joined, run_starts, station_index_of
from monitor.pipeline.cache import StationCache
from monitor.pipeline.changes import Append, Revision
from monitor.rating.qc import suite
from monitor.rating.qc.suite import NO_CONTEXT, Checked, Context
from monitor.rating.qc.window import FIELDS, MEASUREMENT, Measurements, is_measurement, measurements_of
from monitor.store import readings

# Most tests need only a few neighbours, so a few are loaded first, and then four times as many, and so on.
_FIRST_LOOK = 4


def check(connection: Connection, change: Append | Revision) -> None:
    """Flag a change's readings, and note the stored readings whose flags must change with them."""
    if isinstance(change, Append):
        _check_append(connection, change)
    elif len(change.batch) or len(change.removed_us):
        _check_revision(connection, change)
    for index, rows in list(change.reflagged.items()):
        change.reflagged[index] = rows[rows["time_us"] >= change.stations[index].timeline.sealed_us]
        if not len(change.reflagged[index]):
            del change.reflagged[index]


def _check_append(connection: Connection, change: Append) -> None:
    firsts_us = change.batch["time_us"][run_starts(change.station_index)].tolist()
    contexts = [_context_at_the_end(connection, *each) for each in zip(change.stations, firsts_us, strict=True)]
    measured = is_measurement(change.batch)
    checked = suite.check(change.setups, contexts, measurements_of(change.batch), change.station_index[measured])
    change.batch["flags"][measured] = checked.rows["flags"][checked.is_new]
    change.reflagged = checked.by_station(checked.has_changed & ~checked.is_new)
    change.undecided = checked.by_station(checked.rows["pending"] > 0)
    contexts_after = checked.by_station(checked.is_needed)
    for index, station in enumerate(change.stations):
        station.qc_context = contexts_after.get(index, NO_CONTEXT)


def _check_revision(connection: Connection, change: Revision) -> None:
    station = change.station
    touched_us = np.concatenate([change.batch["time_us"], change.removed_us])
    first_us = int(touched_us.min())
    last_us = int(touched_us.max())
    context = _context_before(connection, station, first_us)
    within = measurements_of(change.batch)
    if not change.is_unbroken:
        stored = joined(list(readings.batches(connection, station.row.id, first_us, last_us + 1, FIELDS)))
        untouched = measurements_of(stored[~np.isin(stored["time_us"], touched_us)])
        within = np.sort(np.concatenate([within, untouched], dtype=MEASUREMENT), order="time_us")

    checked, is_settled = _check_onward(connection, station, context, within, last_us)
    in_batch = np.isin(checked.rows["time_us"], touched_us)
    change.batch["flags"][is_measurement(change.batch)] = checked.rows["flags"][in_batch]
    change.reflagged = checked.by_station(checked.has_changed & is_settled & ~in_batch)
    if change.arrivals_us is not None:  # An alarm goes by what has arrived, even if a later stamp is stored.
        so_far = _check(station, context, within)
        change.undecided = so_far.by_station(so_far.rows["pending"] > 0)


def _check(station: StationCache, context: Context, new: Measurements) -> Checked:
    return suite.check(station.timeline.by_id, [context], new, station_index_of([len(new)]))


def _check_onward(
    connection: Connection, station: StationCache, context: Context, within: Measurements, last_us: int
) -> tuple[Checked, Mask]:
    """Check on past a revision, for as far as it can matter. Returns too which of the verdicts are complete."""
    reach_us = suite.widest_window_us(station.timeline.by_id.values())
    matters_to_us = last_us + _furthest_us(station)
    span = last_us + 1, matters_to_us + _furthest_us(station)
    count = _FIRST_LOOK
    while True:
        after = _measurements(connection, station, span, count, last=False)
        checked = _check(station, context, np.concatenate([within, after], dtype=MEASUREMENT))
        if len(after) < count:  # There are no more that can matter.
            return checked, checked.rows["time_us"] <= matters_to_us
        needed_from_us = checked.rows["time_us"][checked.is_needed][0]
        if needed_from_us > after["time_us"][0] or after["time_us"][-1] - after["time_us"][0] >= reach_us:
            return checked, checked.rows["pending"] == 0
        count *= 4


def _context_at_the_end(connection: Connection, station: StationCache, next_us: int) -> Context:
    if station.qc_context is not None:
        return station.qc_context
    return _context_before(connection, station, next_us) if station.row.reading_count else NO_CONTEXT


def _context_before(connection: Connection, station: StationCache, time_us: int) -> Context:
    reach_us = suite.widest_window_us(station.timeline.by_id.values())
    count = _FIRST_LOOK
    while True:
        before = _measurements(connection, station, (time_us - _furthest_us(station), time_us), count, last=True)
        context = suite.context_of(station.timeline.by_id, before)
        if len(before) < count:  # There are no more that can matter.
            return context
        if context["time_us"][0] > before["time_us"][0] or before["time_us"][-1] - before["time_us"][0] >= reach_us:
            return context
        count *= 4


def _furthest_us(station: StationCache) -> int:
    """How far apart two measurements can be for one to affect the other: a test's window, and the step into it."""
    return round(suite.widest_window_us(station.timeline.by_id.values())) + station.timeline.max_gap_us


def _measurements(connection: Connection, station: StationCache, span: Span, count: int, last: bool) -> Measurements:
    return measurements_of(
        readings.with_flags(connection, station.row.id, span, NO_MEASUREMENT, 0, count, last, FIELDS)
    )
