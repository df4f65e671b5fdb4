"""Thins old readings. Their period is sealed first, so its totals and events stay as all the readings made them."""

from contextlib import closing
from functools import partial

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Mask
from monitor.base.errors import InputError
from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.times import DAY_US, EARLIEST_US, now_us
from monitor.config.site import Config
from monitor.history.jobs import Job, Progress
from monitor.model.batch import Batch, run_starts
from monitor.model.summaries import BLOCK_US
from monitor.pipeline.changes import Revision
from monitor.pipeline.transaction import Transaction
from monitor.store import approvals, corrections, forwarding, hashing, late, readings, seals, snapshots, visits
from monitor.store.database import exists
from monitor.store.seals import Seal

_STRIDES = 10
_WHOLE_US = 3 * BLOCK_US


def thin_all(config: Config, progress: Progress) -> dict[str, int]:
    """Do all that is due at every station, and return how many readings went at each."""
    if not config.store.thin_after_s:
        raise InputError('nothing is ever deleted unless you say so; set thin_after in [store], such as "2 y"')
    if not exists(config.store.url):
        raise InputError(f"there is no store at {config.store.url}, so there is nothing to thin")
    removed = dict.fromkeys(config.stations, 0)
    with closing(Job(config.store.url)) as job:
        for done, name in enumerate(config.stations):
            more = True
            while more:
                count, more = job.turn(partial(thin_some, name, now_us(), *config.store.thinning_us))
                removed[name] += count
            progress(done / len(removed))
    return removed


def thin_some(name: str, now_us: int, after_us: int, slot_us: int, transaction: Transaction) -> tuple[int, bool]:
    """Do one short turn of what is due at a station. Returns how many readings went, and whether there is more."""
    connection = transaction.connection
    station = transaction.station(name)
    if station.row.last_time_us is None:
        return 0, False
    seal = seals.get(connection, station.row.id)
    unsettled_us = _unsettled_from(connection, station.row.id)
    latest_us = min(now_us, station.row.last_time_us)
    sealed_us = _seal_due(connection, station.row.id, seal.sealed_us, latest_us, after_us, unsettled_us)
    if sealed_us == EARLIEST_US:
        return 0, False

    # The readings just before the seal stay whole, since the flags of those after it look back to them.
    limit_us = (min(sealed_us, unsettled_us) - _WHOLE_US) // slot_us * slot_us
    batch = readings.batch(connection, station.row.id, seal.thinned_us, limit_us, ("time_us", "flags", "level_m"))
    more = len(batch) == readings.PAGE_ROWS
    if more:
        in_whole_slot = batch["time_us"] // slot_us < batch["time_us"][-1] // slot_us
        batch = batch[in_whole_slot] if in_whole_slot.any() else batch
        limit_us = int(batch["time_us"][-1]) + 1
    if Seal(sealed_us, max(limit_us, seal.thinned_us)) != seal:
        seals.put(connection, name, Seal(sealed_us, max(limit_us, seal.thinned_us)))
    snapshots.keep_from(connection, station.row.id, limit_us)
    revision = Revision.of(transaction.station(name))
    # A visit is judged by the readings around it, and the totals' uncertainty rests on that.
    near_us = visits.times_near(connection, station.row.id, (seal.thinned_us, limit_us))
    revision.removed_us = batch["time_us"][
        ~_kept(batch, slot_us, station.timeline.holds) & ~np.isin(batch["time_us"], near_us)
    ]
    with hashing.following_thinning(connection, station.row.id, revision.removed_us):
        transaction.revise_sealed(revision)
    return len(revision.removed_us), more


def _unsettled_from(connection: Connection, station_id: int) -> int:
    """From here on readings are still being forwarded or hashed, or wait to join the record."""
    if not all(each.is_finished for each in approvals.of_station(connection, station_id)):
        return EARLIEST_US
    return min(forwarding.unsettled_from(connection, station_id), late.first_us(connection, station_id))


def _seal_due(
    connection: Connection, station_id: int, sealed_us: int, latest_us: int, after_us: int, unsettled_us: int
) -> int:
    """Where the seal belongs. Both the clock and the record must say that a day is old, as either can be wrong."""
    old_us = latest_us - after_us
    if old_us >= sealed_us + DAY_US:
        old_us = _back_through_record(connection, station_id, latest_us, after_us)
    due_us = min(old_us, unsettled_us) // DAY_US * DAY_US
    first_us = readings.next_time(connection, station_id, EARLIEST_US) or due_us
    is_correcting = any(each.next_us is not None for each in corrections.of_station(connection, station_id))
    return due_us if max(sealed_us, first_us) < due_us and not is_correcting else sealed_us


def _back_through_record(connection: Connection, station_id: int, time_us: int, span_us: int) -> int:
    """A time that is `span_us` earlier, in strides. A gap counts for one at most, as a wrong clock looks like one."""
    stride_us = span_us // _STRIDES
    for _ in range(_STRIDES - 1):
        reading = readings.last_before(connection, station_id, time_us - stride_us + 1)
        if not reading:
            return EARLIEST_US
        time_us = reading.time_us
    return time_us - stride_us


def _kept(batch: Batch, slot_us: int, holds: bool) -> Mask:
    """In each slot: the first reading, and of the usable ones the last, the lowest and the highest.

    Where values are held, the reading after each of those stays too, or a brief peak would seem to have stood.
    """
    kept = run_starts(batch["time_us"] // slot_us)
    usable = (batch["flags"] & LEFT_OUT_OF_EVENTS == 0).nonzero()[0]
    times_us = batch["time_us"][usable]
    levels_m = batch["level_m"][usable]
    for rank in (-times_us, levels_m, -levels_m):
        order = np.lexsort((rank, times_us // slot_us))
        kept[usable[order][run_starts(times_us[order] // slot_us)]] = True
    if holds:
        kept[1:] |= kept[:-1].copy()
    return kept
