"""The steps between consecutive usable readings, over which events and volumes are worked out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Integers, Mask
from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.model.batch import Batch, SetupColumns, pack, run_starts, unpack
from monitor.model.setup import Setup


class Steps(NamedTuple):
    """Each runs from `before` to `after`, under the setup of its end. A record's first step has no length."""

    settings: SetupColumns
    lanes: Integers
    firsts: Integers  # The index of each lane's first step, for the lanes that have one.
    before: Batch
    after: Batch
    is_gap: Mask
    bridged_us: Integers  # Its length, or 0 for a gap.


def steps_of(setups: Mapping[int, Setup], batch: Batch, lanes: Integers, previous: list[bytes]) -> Steps | None:
    """`previous` holds each lane's last usable reading, packed, or nothing. It is brought up to date."""
    usable = batch["flags"] & LEFT_OUT_OF_EVENTS == 0
    after, lanes = (batch, lanes) if usable.all() else (batch[usable], lanes[usable])
    if not len(after):
        return None
    firsts, before = run_starts(lanes).nonzero()[0], np.empty_like(after)
    before[1:], present = after[:-1], lanes[firsts].tolist()
    before[firsts] = unpack(
        previous[lane] or after[first].tobytes() for lane, first in zip(present, firsts.tolist(), strict=True)
    )
    for lane, last in zip(present, pack(after[np.append(firsts[1:], len(after)) - 1]), strict=True):
        previous[lane] = last
    settings, lengths_us = SetupColumns(setups, after), after["time_us"] - before["time_us"]
    is_gap = lengths_us > settings.each(lambda setup: setup.max_gap_us)
    return Steps(settings, lanes, firsts, before, after, is_gap, lengths_us * ~is_gap)
