"""Thins old readings. Their period is sealed first, so its totals and events stay as all the readings made them."""

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Mask
from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.times import EARLIEST_US, HOUR_US
from monitor.model.batch import Batch, run_starts
from monitor.model.summaries import BLOCK_US
from monitor.pipeline import qc
from monitor.store import corrections, forwarding, readings, schema, stations
from monitor.store.engine.driver import fetch, upsert_rows

_DAY_US = 24 * HOUR_US
_STRIDES = 10


def thin_some(name: str, now_us: int, after_us: int, slot_us: int, connection: Connection) -> tuple[int, bool]:
    """Do one short turn of what is due at a station. Returns how many readings went, and whether there is more."""
    station = stations.find_or_add(connection, name)
    if station.last_time_us is None:
        return 0, False
    stored = fetch(connection, "SELECT sealed_us, thinned_us FROM seals WHERE station_id = ?", station.id)
    before = sealed_us, thinned_us = stored[0] if stored else (EARLIEST_US, EARLIEST_US)
    # Both the clock and the record must say that it is old, so that one wrong date seals nothing.
    latest_us, unsettled_us = min(now_us, station.last_time_us), forwarding.unsettled_from(connection, station.id)
    if (old_us := latest_us - after_us) >= sealed_us + _DAY_US:
        old_us = _back_through_record(connection, station.id, latest_us, after_us)
    due_us = min(old_us, unsettled_us) // _DAY_US * _DAY_US
    first_us = readings.next_time(connection, station.id, EARLIEST_US) or due_us
    correcting = any(each.next_us is not None for each in corrections.of_station(connection, station.id))
    if max(sealed_us, first_us) < due_us and not correcting:
        sealed_us = due_us
    if sealed_us == EARLIEST_US:
        return 0, False

    # The readings just before the seal stay whole, since the flags of those after it look back to them.
    reach_us = round(qc.reach_us(stations.timeline(connection, station.id))) + BLOCK_US
    limit_us = (min(sealed_us, unsettled_us) - reach_us) // slot_us * slot_us
    batch = readings.batch(connection, station.id, thinned_us, limit_us, ("time_us", "flags", "level_m"))
    if more := len(batch) == readings.PAGE_ROWS:
        whole = batch["time_us"] // slot_us < batch["time_us"][-1] // slot_us
        batch = batch[whole] if whole.any() else batch
        limit_us = int(batch["time_us"][-1]) + 1
    surplus_us = batch["time_us"][~_kept(batch, slot_us)].tolist()
    readings.remove(connection, station.id, surplus_us)
    if (after := (sealed_us, max(limit_us, thinned_us))) != before:
        upsert_rows(connection, schema.seals, ("station_id", "sealed_us", "thinned_us"), [(station.id, *after)])
        stations.advance(connection, station._replace(reading_count=station.reading_count - len(surplus_us)))
    return len(surplus_us), more


def _back_through_record(connection: Connection, station_id: int, time_us: int, span_us: int) -> int:
    """A gap counts for one stride at most, since a clock that was set years ahead looks just like one."""
    for _ in range(_STRIDES - 1):
        if not (reading := readings.last_before(connection, station_id, time_us - span_us // _STRIDES + 1)):
            return EARLIEST_US
        time_us = reading.time_us
    return time_us - span_us // _STRIDES


def _kept(batch: Batch, slot_us: int) -> Mask:
    """In each slot: the first reading, and of the usable ones the last, the lowest and the highest."""
    kept = run_starts(batch["time_us"] // slot_us)
    usable = (batch["flags"] & LEFT_OUT_OF_EVENTS == 0).nonzero()[0]
    times_us, levels_m = batch["time_us"][usable], batch["level_m"][usable]
    for rank in (-times_us, levels_m, -levels_m):
        order = np.lexsort((rank, times_us // slot_us))
        kept[usable[order][run_starts(times_us[order] // slot_us)]] = True
    return kept
