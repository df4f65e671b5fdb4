"""Events from a station's readings.

An event can last a year, so it is kept in parts, one for each block of time that it touches. A late
reading then costs the re-reading of its own block, not of the whole event.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Integers, Mask
from monitor.base.quality import SHOWN_FLAGS, Flag
from monitor.model.batch import latest, run_starts
from monitor.model.summaries import BLOCK_US, Part
from monitor.model.thresholds import KINDS
from monitor.rating.exceedance import Exceedance, exceedance
from monitor.rating.steps import Steps

_LOWER_BOUND = int(Flag.LOWER_BOUND)


class OpenEvents:
    """One station's events that have not ended, given the parts of the block of its last usable reading."""

    __slots__ = ("_counts", "parts")

    def __init__(self, parts: Sequence[Part] = ()) -> None:
        self._counts = {parts[0].block: len(parts)} if parts else {}  # How many parts each block has.
        self.parts = {part.kind: part for part in parts if part.end_us is None}

    def new_part(self, block: int, kind: str, start_us: int | None, end_us: int | None = None) -> Part:
        position = self._counts.get(block, 0)
        self._counts[block] = position + 1
        return Part(block, position, kind, start_us, end_us)

    def forget_past_blocks(self) -> None:
        if len(self._counts) > 1:
            self._counts = dict([max(self._counts.items())])


class _Run(NamedTuple):
    """Steps of one station and block, in which an event can only begin with the first, and end with the last."""

    station: int
    block: int
    first: int
    last: int
    follows_a_gap: bool
    begins: bool
    goes_on: bool
    still_exceeds: bool
    dipped_us: int
    peak_m3s: float
    flags: int


def follow_events(steps: Steps, stations: Sequence[OpenEvents]) -> list[tuple[int, Part]]:
    """The parts that these steps make or add to, each with its station index. `stations` are brought up to date.

    Volumes are summed strictly in order, so that how the readings were batched leaves no trace in them.
    """
    changed = []
    for step in steps.is_gap.nonzero()[0].tolist():
        station = int(steps.station_index[step])
        start_us = int(steps.before["time_us"][step])
        end_us = int(steps.after["time_us"][step])
        gap = stations[station].new_part(end_us // BLOCK_US, "gap", start_us, end_us)
        gap.flags = int(steps.left_out_flags[step])
        changed.append((station, gap))

    present = [stations[station] for station in steps.station_index[steps.firsts].tolist()]
    possible = {kind for setup in steps.setups.setups for kind in setup.thresholds}
    still_open = {kind for events in present for kind in events.parts}
    for kind in KINDS:
        if kind in possible or kind in still_open:
            changed += _follow(kind, steps, stations, [events.parts.get(kind) for events in present])
    for events in present:
        events.forget_past_blocks()
    return changed


def _follow(
    kind: str, steps: Steps, stations: Sequence[OpenEvents], begun: list[Part | None]
) -> Iterator[tuple[int, Part]]:
    """Follow one kind of event. `begun` has the open part, if any, of each station that has steps."""
    runs, volumes_m3 = _runs(kind, steps, begun)
    for run in runs:
        events = stations[run.station]
        part = events.parts.pop(kind, None)
        if part and part.block != run.block:
            below_since_us = part.below_since_us
            part = events.new_part(run.block, kind, None)
            part.below_since_us = below_since_us
        if part and run.follows_a_gap:
            if part.below_since_us is None:  # It may have gone on in the gap.
                part.flags |= int(steps.left_out_flags[run.first]) | _LOWER_BOUND
            yield run.station, _closed(part, int(steps.before["time_us"][run.first]))
            part = None
        if run.begins:
            part = events.new_part(run.block, kind, int(steps.after["time_us"][run.first]))
        if part is None:
            continue
        part.volume_m3 = reduce(add, volumes_m3[run.first : run.last + 1], part.volume_m3 or 0.0)
        if not math.isnan(run.peak_m3s) and (part.peak_m3s is None or run.peak_m3s > part.peak_m3s):
            part.peak_m3s = run.peak_m3s
        part.flags |= run.flags
        part.below_since_us = None if run.still_exceeds else run.dipped_us
        if run.goes_on:
            events.parts[kind] = part
            yield run.station, part
        else:
            yield run.station, _closed(part, int(steps.after["time_us"][run.last]))


def _runs(kind: str, steps: Steps, begun: list[Part | None]) -> tuple[list[_Run], list[float]]:
    """The runs in which an event of this kind is open, and the volume that each step adds to one."""
    found = exceedance(kind, steps.after, steps.setups)
    exceeds = found.exceeds
    if not (any(begun) or exceeds.any()):
        return [], []
    exceeded = _at_step_before(exceeds, steps, [part is not None and part.below_since_us is None for part in begun])
    is_open, dipped_us = _latch(begun, found, steps, exceeded)
    was_open = _at_step_before(is_open, steps, [part is not None for part in begun])

    # Linear between readings: each end of a step counts for half of it, if it exceeded.
    field = "bypass_m3s" if kind == "bypass" else "flow_m3s"
    flows = np.where(exceeds, steps.least_after[field], np.nan)
    both_ends = np.fmax(flows, 0.0) + np.where(exceeded, np.fmax(steps.least_before[field], 0.0), 0.0)
    volumes_m3 = both_ends * (steps.bridged_us / 2e6)

    begins = exceeds & (~was_open | steps.is_gap)
    blocks = steps.blocks
    breaks = run_starts(steps.station_index, blocks) | steps.is_gap | begins
    breaks[1:] |= (was_open & ~is_open)[:-1]
    firsts = breaks.nonzero()[0]
    lasts = np.append(firsts[1:], len(breaks)) - 1
    columns = {
        "station": steps.station_index[firsts],
        "block": blocks[firsts],
        "first": firsts,
        "last": lasts,
        "follows_a_gap": steps.is_gap[firsts],
        "begins": begins[firsts],
        "goes_on": is_open[lasts],
        "still_exceeds": exceeds[lasts],
        "dipped_us": dipped_us[lasts],
        "peak_m3s": np.fmax.reduceat(flows, firsts),
        "flags": np.bitwise_or.reduceat(_flags(steps, exceeds, exceeded), firsts),
    }
    has_event = (was_open | begins)[firsts]
    rows = zip(*(columns[name][has_event].tolist() for name in _Run._fields), strict=True)
    return list(map(_Run._make, rows)), volumes_m3.tolist()


def _flags(steps: Steps, exceeds: Mask, exceeded: Mask) -> Integers:
    """What each step adds to an event's flags. One that begins after a gap may have begun in it."""
    own = steps.after["flags"] & SHOWN_FLAGS
    is_incomplete = steps.is_gap | (own & int(Flag.NO_SOLUTION) > 0)
    passes_over = exceeds | (exceeded & ~steps.is_gap)
    flags: Integers = exceeds * (own | is_incomplete * _LOWER_BOUND) | passes_over * steps.left_out_flags
    return flags


def _at_step_before(values: Mask, steps: Steps, at_firsts: list[bool]) -> Mask:
    shifted = np.roll(values, 1)
    shifted[steps.firsts] = at_firsts
    return shifted


def _latch(begun: list[Part | None], found: Exceedance, steps: Steps, exceeded: Mask) -> tuple[Mask, Integers]:
    """After each step: whether the event is open, and when its latest dip under the threshold began."""
    times_us = steps.after["time_us"]
    firsts = steps.firsts
    dips = exceeded & ~found.exceeds
    dips[firsts] = True
    dips_us = times_us.copy()
    dips_us[firsts] = [
        time_us if part is None or part.below_since_us is None else part.below_since_us
        for part, time_us in zip(begun, times_us[firsts].tolist(), strict=True)
    ]
    dipped_us = dips_us[latest(dips)]

    is_over = ~found.exceeds & (steps.is_gap | found.releases | (times_us - dipped_us >= found.settle_us))
    opens = found.exceeds.copy()
    opens[firsts] |= ~is_over[firsts] & [part is not None for part in begun]
    decides = found.exceeds | is_over
    decides[firsts] = True
    return opens[latest(decides)], dipped_us


def _closed(part: Part, time_us: int) -> Part:
    # Dated back to the dip, so that hysteresis joins events but never lengthens one.
    part.end_us = time_us if part.below_since_us is None else part.below_since_us
    part.below_since_us = None
    return part
