"""Runs of left-out readings, and whether the usable readings on either side may bridge one."""

from collections.abc import Iterator

import numpy as np

from monitor.base.arrays import Integers, Mask
from monitor.base.quality import LEFT_OUT_OF_EVENTS, SURELY_FALSE, Flag
from monitor.clock.times import MINUTE_US
from monitor.model.batch import Batch, run_starts
from monitor.model.setup import Setup
from monitor.model.summaries import LeftOut
from monitor.rating.rate import highest_head_m

# All are from the usable reading before a run to the one after it. A held value's run begins with its own first.
SHORT_US = 10 * MINUTE_US
_SHORT_FOR_A_FEW_US = 20 * MINUTE_US
_A_FEW = 4
# No return asks for a finer record than this. Noise across a threshold must not cut events into pieces.
_MOMENT_US = 2 * MINUTE_US
_NEAR_M = 0.05
_FAULT = int(Flag.SENSOR_FAULT)


def runs_of(batch: Batch, station_index: Integers, is_usable: Mask) -> Iterator[tuple[int, int, LeftOut]]:
    """Each run of a batch, with its station index and the number of usable readings in the batch before it."""
    rows = (~is_usable).nonzero()[0]
    usable_before = rows - np.arange(len(rows))
    firsts = run_starts(station_index[rows], usable_before).nonzero()[0]
    flags = batch["flags"][rows]
    heads_m = np.where(flags & SURELY_FALSE, np.nan, batch["head_m"][rows])
    columns = (
        np.diff(firsts, append=len(rows)),
        np.bitwise_or.reduceat(flags & LEFT_OUT_OF_EVENTS, firsts),
        np.fmax(np.fmax.reduceat(heads_m, firsts), -np.inf),
        batch["time_us"][rows[firsts]],
    )
    found = map(LeftOut._make, zip(*(column.tolist() for column in columns), strict=True))
    return zip(station_index[rows[firsts]].tolist(), usable_before[firsts].tolist(), found, strict=True)


def is_out_of_sight(run: LeftOut, setup: Setup, high_m: float, time_us: int) -> bool:
    """Whether the faults may mean that the water rose past what the sensor can measure, from a head of `high_m`."""
    return bool(run.flags & _FAULT) and high_m >= highest_head_m(setup) + setup.offset_m(time_us) - _NEAR_M


def is_short(readings: int, length_us: float, holds: bool = False) -> bool:
    """From a sensor that `holds`, one fault can stand for any time, so their number says nothing."""
    if holds:
        return length_us <= SHORT_US
    return readings <= 1 or length_us <= (_SHORT_FOR_A_FEW_US if readings <= _A_FEW else SHORT_US)


def held_until_us(run: LeftOut, last_us: int) -> int:
    """When a run ended the held value of `last_us`. An untimed backlog may have begun at any time after it."""
    return last_us if run.flags & Flag.SPACING_UNKNOWN else run.first_us


def can_bridge(run: LeftOut, setup: Setup, low_m: float, high_m: float, length_us: int, end_us: int) -> bool:
    """Whether a run is short and can hide no event. The heads are those of the usable readings on either side."""
    thresholds = [threshold for kind, threshold in setup.thresholds.items() if kind != "nappe-detached"]
    not_reached_m = [threshold.head_m for threshold in thresholds if threshold.head_m >= high_m]
    if run.highest_head_m > min([high_m + _NEAR_M, *not_reached_m]):
        return False
    if setup.sensor.holds:
        length_us = end_us - held_until_us(run, end_us - length_us)
    if length_us <= _MOMENT_US:
        return True
    if not is_short(run.readings, length_us, setup.sensor.holds):
        return False
    if any(low_m < threshold.release_m and threshold.head_m < high_m for threshold in thresholds):
        return False  # An event began or ended in it, at an unknown time.
    return not (not_reached_m and is_out_of_sight(run, setup, high_m, end_us))
