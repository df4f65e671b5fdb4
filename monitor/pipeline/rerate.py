"""Revisions that rate stored raw values again: under another setup, or after a change at a station they draw on."""

from collections.abc import Iterator

from sqlalchemy import Connection

from monitor.base.arrays import Integers
from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.periods import Span
from monitor.clock.times import LATEST_US
from monitor.model.batch import Batch
from monitor.model.reading import INPUTS
from monitor.pipeline.cache import Cache, StationCache
from monitor.pipeline.changes import Append, Revision
from monitor.store import readings, stations


def under_setups(connection: Connection, station: StationCache, stored: Batch, setup_ids: Integers) -> Revision:
    """`stored` has the inputs of all the station's readings from the first of them to the last."""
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
    from_us, to_us = _period_affected(connection, station, int(changed_us.min()), int(changed_us.max()))
    for name in names:
        (dependent,) = cache.lock(connection, [name])
        start_us = max(from_us, dependent.timeline.sealed_us)
        for stored in readings.batches(connection, dependent.row.id, start_us, to_us, INPUTS):
            yield under_setups(connection, dependent, stored, stored["setup_id"])


def _period_affected(connection: Connection, station: StationCache, first_us: int, last_us: int) -> Span:
    """A value is drawn on as far as the usable readings on either side, but not across a gap."""
    reach_us = station.timeline.max_gap_us
    before = readings.last_before(connection, station.row.id, first_us, LEFT_OUT_OF_EVENTS)
    after_us = readings.next_time(connection, station.row.id, last_us + 1, LEFT_OUT_OF_EVENTS)
    from_us = max(before.time_us, first_us - reach_us) if before else first_us
    return from_us, min(after_us or LATEST_US, last_us + reach_us + 1)
