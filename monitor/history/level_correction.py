"""The correction that a visit makes: an offset to the sensor's level, which holds from then on."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from monitor.clock.periods import Span
from monitor.history.corrections import CorrectionKind
from monitor.model.setup import Setup
from monitor.model.shifts import DatedShift, Shift
from monitor.model.timeline import Timeline
from monitor.store.corrections import Correction


@dataclass(frozen=True)
class ShiftLevel(CorrectionKind):
    """The correction's own record puts the shift in the timeline. Each reading keeps its setup."""

    setup_id: int  # The one against whose zero it was measured.
    shift: Shift

    needs_readings = False

    def would_change(self, span: Span, timeline: Timeline, used: Sequence[Setup]) -> bool:
        return True

    def begin(self, connection: Connection, station: str, correction: Correction) -> Correction:
        return correction._replace(setup_id=self.setup_id, shift=self.shift)

    def supposing(self, correction: Correction, timeline: Timeline) -> tuple[Correction, Timeline]:
        shifts = [*timeline.shifts, DatedShift(*correction.span, self.setup_id, self.shift)]
        return correction._replace(setup_id=self.setup_id, shift=self.shift), timeline.amended(shifts=shifts)

    def supposing_undone(self, correction: Correction, timeline: Timeline) -> Timeline:
        shifts = list(timeline.shifts)
        shifts.remove(DatedShift(*correction.span, self.setup_id, self.shift))
        return timeline.amended(shifts=shifts)
