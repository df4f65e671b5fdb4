"""The kinds of correction. Each says what it adds to a station's timeline, and which setup then rates each reading.

`corrector.py` works a correction through the readings. None changes a raw value, so each can be undone.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Integers
from monitor.clock.periods import Span
from monitor.clock.times import now_us
from monitor.model.batch import Batch
from monitor.model.setup import Setup
from monitor.model.timeline import DatedSetup, Timeline
from monitor.store import stations
from monitor.store.corrections import Correction

_NOT_STORED = -1  # The id of a setup in a dry run.


class CorrectionKind(ABC):
    needs_readings: ClassVar[bool] = True  # In its period. Otherwise it may be for readings that are yet to come.

    @abstractmethod
    def would_change(self, span: Span, timeline: Timeline, used: Sequence[Setup]) -> bool:
        """`used` are the setups under which the period's readings are rated now."""

    @abstractmethod
    def begin(self, connection: Connection, station: str, correction: Correction) -> Correction:
        """Store whatever the correction needs beside its own record."""

    def begin_undo(self, connection: Connection, correction: Correction) -> None:  # noqa: B027
        """Withdraw what `begin` stored."""

    @abstractmethod
    def supposing(self, correction: Correction, timeline: Timeline) -> tuple[Correction, Timeline]:
        """For a dry run: the correction and the timeline as `begin` would leave them."""

    @abstractmethod
    def supposing_undone(self, correction: Correction, timeline: Timeline) -> Timeline:
        """For a dry run: the timeline as `begin_undo` would leave it."""

    def apply(self, correction: Correction, timeline: Timeline, stored: Batch) -> Integers:
        """The id of the setup under which each of these readings is to be rated."""
        return stored["setup_id"]

    def undo(self, correction: Correction, timeline: Timeline, stored: Batch) -> Integers:
        return stored["setup_id"]

    def must_be_undone_after(self, later: Correction) -> bool:
        """Whether a later correction of the same period rests on this one."""
        return False


@dataclass(frozen=True)
class Rerate(CorrectionKind):
    """Rates a period under another setup."""

    setup: Setup

    def would_change(self, span: Span, timeline: Timeline, used: Sequence[Setup]) -> bool:
        return any(setup != self.setup for setup in used)

    def begin(self, connection: Connection, station: str, correction: Correction) -> Correction:
        setup_id = stations.add_setup(connection, station, self.setup, *correction.span, now_us())
        return correction._replace(setup_id=setup_id)

    def begin_undo(self, connection: Connection, correction: Correction) -> None:
        assert correction.setup_id is not None
        stations.change_setup(connection, correction.setup_id, withdrawn=True)

    def supposing(self, correction: Correction, timeline: Timeline) -> tuple[Correction, Timeline]:
        setups = [*timeline.setups, DatedSetup(_NOT_STORED, correction.from_us, self.setup, correction.to_us)]
        return correction._replace(setup_id=_NOT_STORED), timeline.amended(setups=setups)

    def supposing_undone(self, correction: Correction, timeline: Timeline) -> Timeline:
        setups = [each._replace(withdrawn=True) if each.id == correction.setup_id else each for each in timeline.setups]
        return timeline.amended(setups=setups)

    def apply(self, correction: Correction, timeline: Timeline, stored: Batch) -> Integers:
        setup_ids = stored["setup_id"].copy()
        setup_ids[slice(*stored["time_us"].searchsorted(correction.span))] = correction.setup_id
        return setup_ids

    def undo(self, correction: Correction, timeline: Timeline, stored: Batch) -> Integers:
        # A reading may have kept an older setup than the one in force at its time, so the record comes first.
        earlier = timeline.ids_at(stored["time_us"])
        for first_us, last_us, setup_id in correction.earlier_setups:
            earlier[slice(*stored["time_us"].searchsorted([first_us, last_us + 1]))] = setup_id
        return np.where(stored["setup_id"] == correction.setup_id, earlier, stored["setup_id"])

    def must_be_undone_after(self, later: Correction) -> bool:
        return later.kind == "rerate"


class Invalidate(CorrectionKind):
    """Leaves a period out. The correction's own record puts the period in the timeline."""

    def would_change(self, span: Span, timeline: Timeline, used: Sequence[Setup]) -> bool:
        return span not in timeline.invalid_periods

    def begin(self, connection: Connection, station: str, correction: Correction) -> Correction:
        return correction

    def supposing(self, correction: Correction, timeline: Timeline) -> tuple[Correction, Timeline]:
        return correction, timeline.amended(invalid_periods=[*timeline.invalid_periods, correction.span])

    def supposing_undone(self, correction: Correction, timeline: Timeline) -> Timeline:
        periods = list(timeline.invalid_periods)
        periods.remove(correction.span)
        return timeline.amended(invalid_periods=periods)


class Accept(CorrectionKind):
    """Overrules the quality tests for a period. The correction's own record puts the period in the timeline."""

    def would_change(self, span: Span, timeline: Timeline, used: Sequence[Setup]) -> bool:
        return span not in timeline.accepted_periods

    def begin(self, connection: Connection, station: str, correction: Correction) -> Correction:
        return correction._replace(accepts=True)

    def supposing(self, correction: Correction, timeline: Timeline) -> tuple[Correction, Timeline]:
        periods = [*timeline.accepted_periods, correction.span]
        return correction._replace(accepts=True), timeline.amended(accepted_periods=periods)

    def supposing_undone(self, correction: Correction, timeline: Timeline) -> Timeline:
        periods = list(timeline.accepted_periods)
        periods.remove(correction.span)
        return timeline.amended(accepted_periods=periods)
