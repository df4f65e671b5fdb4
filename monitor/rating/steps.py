"""The steps between consecutive usable readings, over which events and volumes are worked out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Integers, Mask
from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.model.batch import Batch, SetupColumns, joined, run_starts
from monitor.model.setup import Setup


class Steps(NamedTuple):
    """Steps of any number of stations, each from the reading `before` to the reading `after`.

    A step belongs to the setup and to the block of its end. A record's first step has no length.
    """

    setups: SetupColumns
    station_index: Integers
    firsts: Integers  # The row of each station's first step, for the stations that have one.
    before: Batch
    after: Batch
    is_gap: Mask
    bridged_us: Integers  # A step's length, or 0 for a gap.

    def last_readings(self) -> dict[int, Batch]:
        """The reading at which each station's steps end, by station index."""
        lasts = np.append(self.firsts[1:], len(self.after)) - 1
        stations = self.station_index[lasts].tolist()
        return {station: self.after.take([row]) for station, row in zip(stations, lasts.tolist(), strict=True)}


def steps_of(
    setups: Mapping[int, Setup], batch: Batch, station_index: Integers, previous: Sequence[Batch]
) -> Steps | None:
    """The steps that end at a batch's usable readings. `previous` has each station's last usable one, if any."""
    usable = (batch["flags"] & LEFT_OUT_OF_EVENTS == 0).nonzero()[0]
    if not len(usable):
        return None
    after = batch.take(usable)
    station_index = station_index[usable]
    firsts = run_starts(station_index).nonzero()[0]

    before = batch.take(np.roll(usable, 1))
    starts = [
        previous[station] if len(previous[station]) else after[first : first + 1]
        for station, first in zip(station_index[firsts].tolist(), firsts.tolist(), strict=True)
    ]
    before.put(firsts, joined(starts))

    columns = SetupColumns(setups, after)
    lengths_us = after["time_us"] - before["time_us"]
    is_gap = lengths_us > columns.each(lambda setup: setup.max_gap_us)
    return Steps(columns, station_index, firsts, before, after, is_gap, np.where(is_gap, 0, lengths_us))
