"""A station's events and totals as they would be if a period's doubted readings were judged otherwise.

Nothing is written. Only the blocks that hold such readings are worked out again, with those that the change reaches.
"""

from collections.abc import Collection, Sequence
from functools import partial
from itertools import groupby
from operator import attrgetter

import numpy as np
from sqlalchemy import Connection

from monitor.base.quality import LEFT_OUT_OF_EVENTS, NO_MEASUREMENT, SCREENED_OUT, Flag
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.model.batch import Batch, joined, station_index_of
from monitor.model.doubts import QC_FLAGS
from monitor.model.reading import Reading
from monitor.model.summaries import BLOCK_US, Event, Part, Rollup, Total, events_of
from monitor.pipeline.summaries import state_at, tail_before
from monitor.queries.reader import SiteReader
from monitor.rating.events import OpenEvents
from monitor.rating.summaries import SummaryState, summarise
from monitor.store import readings, summaries

_SUSPECT = QC_FLAGS & ~SCREENED_OUT
_BLOCKS_AT_ONCE = 200


class Supposed:
    """The record if the left-out readings of `span` were accepted, or else if its suspect ones were marked invalid.

    `blocks` are those that hold such readings. `periods` are adjacent, and each gets a total.
    """

    def __init__(
        self, reader: SiteReader, name: str, span: Span, accepts: bool, blocks: Collection[int], periods: Sequence[Span]
    ) -> None:
        self._reader = reader
        self._name = name
        self._span = span
        self._accepts = accepts
        self._timeline = reader.timeline(name)
        self._redone: set[int] = set()
        self._parts: dict[tuple[int, int], Part] = {}
        self._starts_us = np.array([*(start_us for start_us, _ in periods), periods[-1][1]])
        self._checks = reader.checks(name, (periods[0][0], periods[-1][1]))
        self.totals = [Total.of(period, []) for period in periods]
        self._redo(blocks)
        self._add_stored_rollups()

    def events(self) -> list[Event]:
        """All of the record's, by start."""
        query = partial(summaries.parts, first_block=-(2**31) + 1, last_block=2**31 - 1)
        parts = [part for part in self._reader.query(self._name, query, []) if part.block not in self._redone]
        parts = sorted([*parts, *self._parts.values()], key=attrgetter("block", "position"))
        return sorted(events_of(parts), key=attrgetter("start_us", "kind"))

    def usable(self) -> Span | None:
        """The times of the first and the last usable reading."""
        within = NO_MEASUREMENT if self._accepts else LEFT_OUT_OF_EVENTS | _SUSPECT
        from_us, to_us = self._span
        masks = {
            (EARLIEST_US, from_us): LEFT_OUT_OF_EVENTS,
            self._span: within,
            (to_us, LATEST_US): LEFT_OUT_OF_EVENTS,
        }
        ends = [
            self._reader.query(
                self._name, partial(readings.with_flags, span=span, mask=mask, flags=0, most=1, last=last)
            )
            for span, mask in masks.items()
            for last in (False, True)
        ]
        times_us = joined(ends)["time_us"].tolist()
        return (times_us[0], times_us[-1]) if times_us else None

    def _redo(self, blocks: Collection[int]) -> None:
        waiting = sorted(blocks, reverse=True)
        state = None
        first = waiting[-1] if waiting else None
        while first is not None:
            state = state or self._reader.query(self._name, partial(_state_before, block=first))
            last = first
            while waiting and waiting[-1] <= last + 1:
                last = waiting.pop()
            end_us = (last + 1) * BLOCK_US
            for batch in self._reader.batches(self._name, (first * BLOCK_US, end_us), Reading._fields):
                self._summarise(batch, state)
            self._redone.update(range(first, last + 1))
            if last not in blocks and self._ends_as_stored(last, state):
                state = None
                first = waiting[-1] if waiting else None
            else:
                next_us = self._reader.query(self._name, partial(readings.next_time, from_us=end_us))
                first = None if next_us is None else next_us // BLOCK_US

    def _summarise(self, batch: Batch, state: SummaryState) -> None:
        flags = batch["flags"][slice(*batch["time_us"].searchsorted(self._span))]
        if self._accepts:
            flags &= ~SCREENED_OUT
        else:
            flags[(flags & _SUSPECT > 0) & (flags & SCREENED_OUT == 0)] |= int(Flag.INVALID)
        state.rollup = None  # So that a rollup holds only what this batch adds.
        index = station_index_of([len(batch)])
        parts, rollups = summarise(self._timeline.by_id, batch, index, [state], self._reader.spacings_at(self._name))
        self._parts |= {(part.block, part.position): part for _, part in parts}
        self._add([rollup for _, rollup in rollups])

    def _ends_as_stored(self, block: int, state: SummaryState) -> bool:
        stored = self._reader.query(self._name, partial(summaries.parts, first_block=block, last_block=block))
        return state.last_us - state.step_us >= block * BLOCK_US and _dips(state.events) == _dips(OpenEvents(stored))

    def _add_stored_rollups(self) -> None:
        # A period's last step is kept with the block of the next usable reading.
        from_us, to_us = self._starts_us[[0, -1]].tolist()
        reach_us = self._reader.reach_us(self._name, self._timeline, to_us)
        blocks = range(from_us // BLOCK_US, (to_us + reach_us) // BLOCK_US + 1)
        kept = (block for block in blocks if block not in self._redone)
        for _, run in groupby(enumerate(kept), lambda pair: (pair[1] - pair[0], pair[1] // _BLOCKS_AT_ONCE)):
            own = [block for _, block in run]
            query = partial(summaries.rollups, first_block=own[0], last_block=own[-1])
            self._add(self._reader.query(self._name, query))

    def _add(self, rollups: Sequence[Rollup]) -> None:
        places = self._starts_us.searchsorted([each.start_us for each in rollups], side="right") - 1
        for place, own in groupby(zip(places.tolist(), rollups, strict=True), lambda pair: pair[0]):
            if 0 <= place < len(self.totals):
                self.totals[place] = self._checks.add(self.totals[place], [each for _, each in own])


def _dips(events: OpenEvents) -> dict[str, int | None]:
    return {kind: part.below_since_us for kind, part in events.parts.items()}


def _state_before(connection: Connection, station_id: int, block: int) -> SummaryState:
    return state_at(connection, station_id, tail_before(connection, station_id, block * BLOCK_US))
