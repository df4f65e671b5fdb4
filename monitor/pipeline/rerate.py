"""Revisions that rate stored raw values again: under another setup, or after a change at a station they draw on."""

from collections.abc import Iterator

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Integers
from monitor.clock.periods import Span
from monitor.clock.times import HOUR_US, LATEST_US
from monitor.model.batch import Batch
from monitor.model.reading import INPUTS
from monitor.model.timeline import Timeline
from monitor.pipeline import approved
from monitor.pipeline.cache import Cache, StationCache
from monitor.pipeline.changes import Append, Revision
from monitor.pipeline.references import TEMPERATURE_HOLD_US
from monitor.store import readings, stations
from monitor.store.stations import StationRow

STORED_FIELDS = (*INPUTS, "level_m")  # A visit's correction changes the level, and no input.
_FAR_APART_US = 7 * 24 * HOUR_US
# A revision costs about as much as this many of its readings, so fewer would hardly shorten a turn.
_FEWEST_ROWS_EACH = 200


def under_setups(connection: Connection, station: StationCache, stored: Batch, setup_ids: Integers) -> Revision:
    """`stored` has the STORED_FIELDS of all the station's readings from the first of them to the last."""
    batch = readings.with_rivals(connection, station.row.id, stored)
    batch["setup_id"] = setup_ids[stored["time_us"].searchsorted(batch["time_us"])]
    revision = Revision.of(station, batch)
    revision.stored = stored
    return revision


def of_dependents(connection: Connection, cache: Cache, change: Append | Revision) -> Iterator[Revision]:
    """The revisions of the stations that drew on what a change has just written."""
    station = change.stations[0]  # A linked station never shares a change.
    if not station.is_linked:
        return
    changed_us = change.passed_on_us
    names = stations.dependents(connection, station.row.name)
    if not (names and len(changed_us)):
        return
    groups = _in_groups(changed_us, station.timeline.max_gap_us)
    periods = [_period_affected(connection, station.row.id, station.timeline, times_us) for times_us in groups]
    for name in names:
        (dependent,) = cache.lock(connection, [name])
        for from_us, to_us in periods:
            start_us = max(from_us, dependent.timeline.sealed_us)
            approved.note_new_references(connection, dependent, (start_us, to_us))
            start_us = max(start_us, dependent.timeline.approved_us)
            for stored in readings.batches(connection, dependent.row.id, start_us, to_us, STORED_FIELDS):
                yield under_setups(connection, dependent, stored, stored["setup_id"])


def turn_ends_us(connection: Connection, station: StationRow, timeline: Timeline, first_us: int, rows: int) -> int:
    """Where a long job's turn at a station must end, for those that draw on it to have about `rows` rated again.

    They are rated in the same transaction, so that a job can be stopped at any time.
    """
    dependents = _all_dependents(connection, station.name)
    if not dependents:
        return LATEST_US
    # The first reading alone reaches this far, so a shorter turn would save nothing.
    _, from_us = _period_affected(connection, station.id, timeline, np.array([first_us]))
    share = max(rows // len(dependents), _FEWEST_ROWS_EACH)
    ends_us = (readings.time_after(connection, each.id, (from_us, LATEST_US), share) for each in dependents)
    return min((end_us for end_us in ends_us if end_us is not None), default=LATEST_US)


def _all_dependents(connection: Connection, name: str) -> list[StationRow]:
    """The stations that draw on one, and those that draw on them."""
    names = [name]
    for each in names:
        names += [other for other in stations.dependents(connection, each) if other not in names]
    return [row for each in names[1:] if (row := stations.find(connection, each))]


def _in_groups(times_us: Integers, max_gap_us: int) -> list[Integers]:
    """The times in order, split where they lie so far apart that what is between them is better passed over."""
    times_us = np.sort(times_us)
    apart = np.diff(times_us) > max(2 * max_gap_us, _FAR_APART_US)
    return np.split(times_us, apart.nonzero()[0] + 1)


def _period_affected(connection: Connection, station_id: int, timeline: Timeline, times_us: Integers) -> Span:
    """A value is held until the next usable reading, but not across a gap. An air pressure reaches back likewise.

    So does any value after a step that only its spacing can bridge.
    """
    first_us = int(times_us[0])
    last_us = int(times_us[-1])
    reach_us = timeline.max_gap_us
    before_us = None
    is_barometer = any(setup.sensor.measures == "barometer" for setup in timeline.by_id.values())
    if is_barometer or timeline.slow_step_us is not None:
        before_us = readings.usable_time(connection, station_id, (first_us - reach_us, first_us), last=True)
    if not is_barometer and before_us is not None and first_us - before_us <= (timeline.slow_step_us or 0):
        before_us = None
    if any(setup.sensor.measures == "temperature" for setup in timeline.by_id.values()):
        reach_us = max(reach_us, TEMPERATURE_HOLD_US)
    end_us = last_us + reach_us + 1
    after_us = readings.usable_time(connection, station_id, (last_us + 1, end_us), last=False)
    return first_us if before_us is None else before_us, end_us if after_us is None else after_us
