"""Events from a station's readings.

An event can last a year, so it is kept in parts, one for each block of time that it touches. A late
reading then costs the re-reading of its own block, not of the whole event.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from operator import add

import numpy as np

from monitor.base.arrays import Integers, Mask
from monitor.model.batch import latest, run_starts
from monitor.model.summaries import BLOCK_US, Event, Part
from monitor.model.thresholds import KINDS
from monitor.rating.exceedance import Exceedance, exceedance
from monitor.rating.steps import Steps


class OpenEvents:
    """Where one station's events stand, from the stored parts of the block of its last usable reading."""

    __slots__ = ("_counts", "parts")

    def __init__(self, parts: Sequence[Part] = ()) -> None:
        self._counts = {parts[0].block: len(parts)} if parts else {}
        self.parts = {part.kind: part for part in parts if part.end_us is None}

    def new_part(self, block: int, kind: str, start_us: int | None, end_us: int | None = None) -> Part:
        self._counts[block] = self._counts.get(block, 0) + 1
        return Part(block, self._counts[block] - 1, kind, start_us, end_us)

    def forget_past_blocks(self) -> None:
        if len(self._counts) > 1:
            self._counts = dict([max(self._counts.items())])


def follow_events(steps: Steps, stations: Sequence[OpenEvents]) -> list[tuple[int, Part]]:
    """The parts that these steps made or changed, each with its lane.

    Volumes are summed strictly in order, so that how the readings were batched leaves no trace in them.
    """
    gaps = (column[steps.is_gap].tolist() for column in (steps.lanes, steps.before["time_us"], steps.after["time_us"]))
    changed = [
        (lane, stations[lane].new_part(end_us // BLOCK_US, "gap", start_us, end_us))
        for lane, start_us, end_us in zip(*gaps, strict=True)
    ]
    present = [stations[lane] for lane in steps.lanes[steps.firsts].tolist()]
    kinds = {kind for setup in steps.settings.setups for kind in setup.thresholds}.union(
        *(station.parts for station in present)
    )
    for kind in filter(kinds.__contains__, KINDS):
        changed += _follow(kind, steps, stations, [station.parts.get(kind) for station in present])
    for station in present:
        station.forget_past_blocks()
    return changed


def _follow(
    kind: str, steps: Steps, stations: Sequence[OpenEvents], begun: list[Part | None]
) -> Iterator[tuple[int, Part]]:
    verdicts = exceedance(kind, steps.after, steps.settings)
    exceeds, times_us = verdicts.exceeds, steps.after["time_us"]
    if not (any(begun) or exceeds.any()):
        return
    exceeded = _shifted(exceeds, steps, [part is not None and part.below_since_us is None for part in begun])
    is_open, below_since_us = _latch(begun, verdicts, steps, exceeded)
    was_open = _shifted(is_open, steps, [part is not None for part in begun])

    # Linear between readings: each end of a step counts for half of it, if it exceeded.
    field = "bypass_m3s" if kind == "bypass" else "flow_m3s"
    flows = np.where(exceeds, steps.after[field], np.nan)
    halves = np.fmax(flows, 0.0) + np.fmax(steps.before[field], 0.0) * exceeded
    volumes = (halves * (steps.bridged_us / 2e6)).tolist()

    # Within each of these runs an event can only begin, with the first step, or end, with the last.
    begins, blocks = exceeds & (~was_open | steps.is_gap), times_us // BLOCK_US
    breaks = run_starts(steps.lanes, blocks) | steps.is_gap | begins
    breaks[1:] |= (was_open & ~is_open)[:-1]
    firsts = breaks.nonzero()[0]
    lasts, matters = np.append(firsts[1:], len(breaks)) - 1, (was_open | begins)[firsts]
    columns = (
        *(firsts, lasts, np.fmax.reduceat(flows, firsts)),
        *(column[firsts] for column in (steps.lanes, blocks, steps.is_gap, begins)),
        *(column[lasts] for column in (exceeds, is_open, below_since_us)),
    )
    for first, last, peak_m3s, lane, block, after_gap, begins_here, still_exceeds, goes_on, dipped_us in zip(
        *(column[matters].tolist() for column in columns), strict=True
    ):
        station = stations[lane]
        part = station.parts.pop(kind, None)
        if part and part.block != block:
            part, earlier = station.new_part(block, kind, None), part
            part.below_since_us = earlier.below_since_us
        if part and after_gap:
            yield lane, _closed(part, int(steps.before["time_us"][first]))
            part = None
        if begins_here:
            part = station.new_part(block, kind, int(times_us[first]))
        if part is None:
            continue
        part.volume_m3 = reduce(add, volumes[first : last + 1], part.volume_m3 or 0.0)
        if peak_m3s == peak_m3s and (part.peak_m3s is None or peak_m3s > part.peak_m3s):
            part.peak_m3s = peak_m3s
        part.below_since_us = None if still_exceeds else dipped_us
        if goes_on:
            station.parts[kind] = part
        yield lane, part if goes_on else _closed(part, int(times_us[last]))


def _shifted(values: Mask, steps: Steps, at_firsts: list[bool]) -> Mask:
    """Each step's value from the step before."""
    shifted = np.empty_like(values)
    shifted[1:], shifted[steps.firsts] = values[:-1], at_firsts
    return shifted


def _latch(begun: list[Part | None], verdicts: Exceedance, steps: Steps, exceeded: Mask) -> tuple[Mask, Integers]:
    """After each step: whether the event is open, and when its latest dip began."""
    exceeds, times_us, firsts = verdicts.exceeds, steps.after["time_us"], steps.firsts
    dips, dips_us = exceeded & ~exceeds, times_us.copy()
    dips[firsts] = True
    dips_us[firsts] = [
        time_us if part is None or part.below_since_us is None else part.below_since_us
        for part, time_us in zip(begun, times_us[firsts].tolist(), strict=True)
    ]
    below_since_us = dips_us[latest(dips)]
    over = ~exceeds & (steps.is_gap | verdicts.releases | (times_us - below_since_us >= verdicts.settle_us))
    decides, opens = exceeds | over, exceeds.copy()
    opens[firsts] |= ~over[firsts] & [part is not None for part in begun]
    decides[firsts] = True
    return opens[latest(decides)], below_since_us


def _closed(part: Part, time_us: int) -> Part:
    # Dated back to the dip, so that hysteresis joins events but never lengthens one.
    part.end_us = time_us if part.below_since_us is None else part.below_since_us
    part.below_since_us = None
    return part


def carried_on(parts: Iterable[Part]) -> dict[str, int | None]:
    """All that the next block needs to know of these parts."""
    return {part.kind: part.below_since_us for part in parts if part.end_us is None}


def join(parts: Iterable[Part]) -> Iterator[Event]:
    """Whole events from parts in their stored order. Each comes when it ends, and the open ones last."""
    running: dict[str, Event] = {}
    for part in parts:
        if part.start_us is not None:
            event = Event(part.kind, part.start_us, part.end_us, part.peak_m3s, part.volume_m3)
        else:
            # A salvaged store may have lost the event's earlier parts.
            unknown = Event(part.kind, part.block * BLOCK_US, None, None, None)
            event = running.pop(part.kind, unknown)._replace(end_us=part.end_us)
            peaks = [peak for peak in (event.peak_m3s, part.peak_m3s) if peak is not None]
            volume_m3 = (event.volume_m3 or 0.0) + (part.volume_m3 or 0.0)
            event = event._replace(peak_m3s=max(peaks, default=None), volume_m3=volume_m3)
        if event.end_us is None:
            running[event.kind] = event
        else:
            yield _whole(event)
    yield from map(_whole, running.values())


def _whole(event: Event) -> Event:
    """A station that rates no flow has events, but no volumes."""
    return event._replace(volume_m3=None) if event.peak_m3s is None else event
