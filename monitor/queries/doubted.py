"""What the quality tests doubt in a period, as stretches of one cause."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from monitor.base.arrays import Integers
from monitor.clock.periods import Span
from monitor.clock.times import HOUR_US, LATEST_US
from monitor.model.batch import new_batch
from monitor.model.doubts import CAUSES, Doubt
from monitor.model.timeline import Timeline
from monitor.queries.reader import SiteReader
from monitor.store import doubted, spacing
from monitor.store.doubted import Rows

# Readings of one cause that lie this close are one stretch.
NEAR_US = 3 * HOUR_US
# Lone echoes come among runs of them, and one `accept` takes both, so they share a stretch.
_ECHOES = Doubt.SPIKE | Doubt.FALSE_ECHO
_GROUPS = (_ECHOES, *~_ECHOES)


@dataclass(slots=True)
class Stretch:
    before_us: int  # Of the reading before its first.
    first_us: int
    doubts: int = 0
    last_us: int = 0
    after_us: int = 0
    readings: int = 0
    doubted_us: int = 0

    @property
    def doubt(self) -> Doubt:
        """The one that names it."""
        return Doubt.FALSE_ECHO if self.doubts == _ECHOES else Doubt(self.doubts)

    @property
    def is_left_out(self) -> bool:
        return CAUSES[self.doubt].is_left_out


def pages(reader: SiteReader, name: str, span: Span) -> Iterator[Rows]:
    from_us, to_us = span
    while len(rows := reader.query(name, partial(doubted.page, span=(from_us, to_us)), ())):
        yield rows
        from_us = int(rows["time_us"][-1]) + 1


def lengths_us(reader: SiteReader, name: str, rows: Rows, timeline: Timeline) -> Integers:
    """The time that each reading stands for: half of the step on either side, unless that is a gap.

    A held one stands until the next, for `max_gap` at most.
    """
    ends_us = np.concatenate([rows["time_us"], rows["after_us"]])
    steps_us = ends_us - np.concatenate([rows["before_us"], rows["time_us"]])
    ends = new_batch(len(ends_us), time_us=ends_us, setup_id=timeline.ids_at(ends_us))
    is_bridged = reader.query(
        name, partial(spacing.within_max_gap, setups=timeline.by_id, ends=ends, lengths_us=steps_us)
    )
    found: Integers = (steps_us * is_bridged).reshape(2, -1).sum(axis=0) // 2
    if timeline.holds:
        max_gaps_us = [timeline.by_id[each].max_gap_us for each in timeline.ids_at(rows["time_us"]).tolist()]
        held_us = np.minimum(rows["after_us"] - rows["time_us"], max_gaps_us) * (rows["after_us"] < LATEST_US)
        found = np.where(timeline.holds_at(rows["time_us"]), held_us, found)
    return found


def stretches(reader: SiteReader, name: str, span: Span, timeline: Timeline) -> list[Stretch]:
    found: list[Stretch] = []
    latest: dict[Doubt, Stretch] = {}
    max_gap_us = timeline.max_gap_us

    def goes_on(stretch: Stretch, time_us: int) -> bool:
        if time_us == stretch.after_us:
            return time_us - stretch.last_us <= max(NEAR_US, max_gap_us)
        if time_us - stretch.last_us > NEAR_US:
            return False
        # Marking a suspect stretch invalid must not take real water with it.
        between = partial(doubted.has_water, span=(stretch.after_us, time_us))
        return stretch.is_left_out or not reader.query(name, between, False)

    for rows in pages(reader, name, span):
        causes = doubted.causes(rows)
        columns = np.array(
            [rows["before_us"], rows["time_us"], rows["after_us"], lengths_us(reader, name, rows, timeline)]
        ).T
        for group in _GROUPS:
            stretch = latest.get(group)
            own = causes & int(group)
            for doubts, before_us, time_us, after_us, length_us in np.c_[own, columns][own > 0].tolist():
                if not (stretch and goes_on(stretch, time_us)):
                    stretch = latest[group] = Stretch(before_us, time_us)
                    found.append(stretch)
                stretch.doubts |= doubts
                stretch.last_us = time_us
                stretch.after_us = after_us
                stretch.readings += 1
                stretch.doubted_us += length_us
    return found
