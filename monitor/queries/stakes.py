"""What hangs on each doubted stretch: the record with its readings, less the record without them.

Only the steps to and from those readings differ, so the trusted readings further off are not read.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from monitor.base.quality import LEFT_OUT_OF_EVENTS, Flag
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US
from monitor.model.batch import Batch, joined, station_index_of
from monitor.model.doubts import QC_FLAGS, Doubt
from monitor.model.summaries import Part, events_of
from monitor.model.timeline import Timeline
from monitor.queries.doubted import Stretch
from monitor.queries.reader import SiteReader
from monitor.rating.steps import SpacingsAt
from monitor.rating.summaries import SummaryState, summarise
from monitor.store import doubted

EVENT_KINDS = ("spill", "bypass")


class Stake(NamedTuple):
    """What a stretch's readings add to the record when they count."""

    stretch: Stretch
    volume_m3: float | None  # None if they have no flow.
    bypass_m3: float | None
    is_lower_bound: bool  # Some are above the rating.
    events: dict[str, int]  # By kind: those that are there only through these readings.
    event_us: dict[str, int]
    other_doubts: Doubt  # Of the other readings in its period.


@dataclass(slots=True)
class _Sums:
    """One version of the record around a stretch."""

    state: SummaryState = field(default_factory=SummaryState)
    volume_m3: float = 0.0
    bypass_m3: float = 0.0
    parts: dict[tuple[int, int], Part] = field(default_factory=dict)

    def spans(self, kind: str) -> list[Span]:
        events = events_of(self.parts[key] for key in sorted(self.parts) if self.parts[key].kind == kind)
        return [(each.start_us, self.state.last_us if each.end_us is None else each.end_us) for each in events]


@dataclass(slots=True)
class _Comparison:
    stretch: Stretch
    counted: _Sums = field(default_factory=_Sums)
    left_out: _Sums = field(default_factory=_Sums)
    has_flow: bool = False
    has_separator: bool = False
    flags: int = 0
    doubts: int = 0
    is_finished: bool = False

    def versions(self, batch: Batch) -> list[tuple[_Sums, Batch]]:
        """Note what these readings show, and return them as each version has them."""
        stretch = self.stretch
        causes = doubted.causes(batch) * (batch["time_us"] >= stretch.first_us) * (batch["time_us"] <= stretch.last_us)
        own = causes & stretch.doubts > 0
        self.doubts |= int(np.bitwise_or.reduce(causes))
        self.flags |= int(np.bitwise_or.reduce(batch["flags"][own]))
        self.has_flow |= not np.isnan(batch["flow_m3s"][own]).all()
        self.has_separator |= not np.isnan(batch["bypass_m3s"][own]).all()
        other = batch.copy()
        if stretch.is_left_out:
            other["flags"][own] &= ~QC_FLAGS
            return [(self.counted, other), (self.left_out, batch)]
        other["flags"][own] |= int(Flag.INVALID)
        return [(self.counted, batch), (self.left_out, other)]

    def stake(self) -> Stake:
        events, event_us = {}, {}
        for kind in EVENT_KINDS:
            counted, left_out = self.counted.spans(kind), self.left_out.spans(kind)
            events[kind] = _count_apart(counted, left_out)
            event_us[kind] = sum(b - a for a, b in counted) - sum(b - a for a, b in left_out)
        return Stake(
            self.stretch,
            round(self.counted.volume_m3 - self.left_out.volume_m3, 9) if self.has_flow else None,
            round(self.counted.bypass_m3 - self.left_out.bypass_m3, 9) if self.has_separator else None,
            bool(self.flags & Flag.NO_SOLUTION),
            events,
            event_us,
            Doubt(self.doubts & ~self.stretch.doubts),
        )


def _count_apart(spans: list[Span], others: list[Span]) -> int:
    """How many of the spans touch none of the others, which are in order."""
    if not (spans and others):
        return len(spans)
    starts, ends = np.array(spans).T
    other_starts, other_ends = np.array(others).T
    return int((other_ends.searchsorted(starts) == other_starts.searchsorted(ends, side="right")).sum())


def stakes(reader: SiteReader, name: str, stretches: Iterable[Stretch], timeline: Timeline) -> Iterator[Stake]:
    """One pass over the record. A page's stretches are summarised in one call, each version as if it were a station."""
    reach_us = timeline.max_gap_us
    waiting = deque(sorted(stretches, key=attrgetter("first_us")))
    end_us = max((stretch.last_us for stretch in waiting), default=EARLIEST_US) + reach_us + 1
    begun: list[_Comparison] = []
    from_us = seen_us = EARLIEST_US
    while (begun or waiting) and from_us < end_us:
        if not begun:
            from_us = max(from_us, waiting[0].first_us - reach_us)
        page, from_us = reader.query(name, partial(doubted.with_neighbours, span=(from_us, end_us)))
        page = page[page["time_us"] > seen_us]
        seen_us = int(page["time_us"].max(initial=seen_us))
        while waiting and waiting[0].first_us - reach_us <= seen_us:
            begun.append(_Comparison(waiting.popleft()))

        # Each stretch needs the readings from the usable one before it to the one after.
        usable = (page["flags"] & LEFT_OUT_OF_EVENTS == 0).nonzero()[0]
        usable_us = page["time_us"][usable]
        versions: list[tuple[_Sums, Batch]] = []
        for each in begun if len(page) else ():
            before, after = usable_us.searchsorted([each.stretch.first_us, each.stretch.last_us + 1])
            rows = slice(usable[before - 1] if before else 0, usable[after] + 1 if after < len(usable) else None)
            versions += each.versions(page[rows])
            each.is_finished = after < len(usable) or seen_us > each.stretch.last_us + reach_us
        _add(versions, timeline, reader.spacings_at(name))
        yield from (each.stake() for each in begun if each.is_finished)
        begun = [each for each in begun if not each.is_finished]
    yield from (each.stake() for each in begun)


def _add(versions: list[tuple[_Sums, Batch]], timeline: Timeline, spacings_at: SpacingsAt) -> None:
    if not versions:
        return
    sums, batches = zip(*versions, strict=True)
    for each in sums:
        each.state.rollup = None  # So that a rollup holds only what this batch adds.
    index = station_index_of([len(batch) for batch in batches])
    parts, rollups = summarise(timeline.by_id, joined(batches), index, [each.state for each in sums], spacings_at)
    for place, part in parts:
        sums[place].parts[part.block, part.position] = part
    for place, rollup in rollups:
        sums[place].volume_m3 += rollup.volume_m3
        sums[place].bypass_m3 += rollup.bypass_m3
