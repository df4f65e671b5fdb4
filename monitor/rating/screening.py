"""The flags that depend on a reading's neighbours: `spike` and `stuck`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Integers, Mask
from monitor.base.quality import NO_MEASUREMENT, Flag
from monitor.clock.times import MINUTE_US
from monitor.model.batch import READING_BYTES, Batch, SetupColumns, lanes_of, latest, run_starts, unpack
from monitor.model.setup import Setup

# On a slower record, a lone peak may be a real storm.
SPIKE_WINDOW_US = 2 * MINUTE_US
SCREENED = int(Flag.SPIKE | Flag.STUCK)


class Lead(NamedTuple):
    """A station's last two measurements before some time, packed, and since when the first has been steady."""

    packed: bytes = b""
    since_us: int = 0


def lead_of(setups: Mapping[int, Setup], measurements: Batch) -> Lead:
    """From all of a station's measurements that could matter, in order."""
    if not len(measurements):
        return Lead()
    is_first = np.arange(len(measurements)) == 0
    since_us = _steady_since_us(
        SetupColumns(setups, measurements), measurements, is_first, measurements["time_us"].copy()
    )
    return Lead(measurements[-2:].tobytes(), int(since_us[-2:][0]))


def screen(setups: Mapping[int, Setup], batch: Batch, lanes: Integers, leads: list[Lead]) -> tuple[Batch, Integers]:
    """Flag, in place, readings that follow each lane's lead, and bring `leads` up to date.

    Returns the readings of the leads whose flags must change, with their new ones, and the lane of each.
    """
    measured = batch["flags"] & NO_MEASUREMENT == 0
    fresh, fresh_lanes = (batch, lanes) if measured.all() else (batch[measured], lanes[measured])
    if not len(fresh):
        return batch[:0], lanes[:0]
    sizes = np.array([len(lead.packed) for lead in leads]) // READING_BYTES
    row, row_lanes, is_fresh = _behind(leads, lanes_of(sizes.tolist()), fresh, fresh_lanes)
    is_first = run_starts(row_lanes)
    firsts, starts_us = is_first.nonzero()[0], row["time_us"].copy()
    starts_us[is_first & ~is_fresh] = [lead.since_us for lead in leads if lead.packed]
    settings = SetupColumns(setups, row)
    since_us = _steady_since_us(settings, row, is_first, starts_us)
    flags = _flags(settings, row, is_first, since_us)
    # The older of a lead's two is there only as a neighbour.
    bystanders = firsts[sizes[row_lanes[firsts]] == 2]
    flags[bystanders] = row["flags"][bystanders]

    batch["flags"][measured] = flags[is_fresh]
    revised = (flags != row["flags"]) & ~is_fresh
    row["flags"] = flags
    ends = np.append(firsts[1:], len(row))
    starts, data = np.maximum(ends - 2, firsts), row.tobytes()
    columns = row_lanes[firsts], starts * READING_BYTES, ends * READING_BYTES, since_us[starts]
    for lane, start, end, steady_us in zip(*(column.tolist() for column in columns), strict=True):
        leads[lane] = Lead(data[start:end], steady_us)
    return row[revised], row_lanes[revised]


def _behind(
    leads: Sequence[Lead], lead_lanes: Integers, fresh: Batch, fresh_lanes: Integers
) -> tuple[Batch, Integers, Mask]:
    """Each lane's lead followed by its fresh readings; the lane of each row; and which rows are fresh."""
    lanes = np.concatenate([lead_lanes, fresh_lanes])
    order = lanes.argsort(kind="stable")
    together = unpack([*(lead.packed for lead in leads), fresh.tobytes()])
    return together.take(order), lanes[order], order >= len(lead_lanes)


def _steady_since_us(settings: SetupColumns, readings: Batch, is_first: Mask, starts_us: Integers) -> Integers:
    """For each measurement, since when the raw value has not changed, with no gap."""
    times_us, differs = readings["time_us"], is_first | run_starts(readings["raw"])
    differs[1:] |= times_us[1:] - times_us[:-1] > settings.each(lambda setup: setup.max_gap_us)[1:]
    return starts_us[latest(differs)]


def _flags(settings: SetupColumns, readings: Batch, is_first: Mask, since_us: Integers) -> Integers:
    """A lane's first and last cannot be spikes, for want of a neighbour."""
    times_us, levels_m = readings["time_us"], readings["level_m"]
    spike_m, stuck_s, still_head_m = settings.each(lambda s: (s.sensor.spike_m, s.sensor.stuck_s, s.still_head_m)).T
    rises_m = (levels_m[1:] - levels_m[:-1]).round(9)
    near = (times_us[1:] - times_us[:-1] <= SPIKE_WINDOW_US) & ~is_first[1:]
    stands_out_m = np.zeros(len(readings))
    peaks, troughs = np.minimum(rises_m[:-1], -rises_m[1:]), np.minimum(-rises_m[:-1], rises_m[1:])
    stands_out_m[1:-1] = np.maximum(peaks, troughs) * (near[:-1] & near[1:])
    spikes = (spike_m > 0) & (stands_out_m > spike_m)
    # A dry weir is rightly still.
    stuck = (stuck_s > 0) & (readings["head_m"] > still_head_m) & (times_us - since_us >= stuck_s * 1e6)
    flags: Integers = readings["flags"] & ~SCREENED | spikes * int(Flag.SPIKE) | stuck * int(Flag.STUCK)
    return flags
