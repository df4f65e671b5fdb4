"""The correction that `rerate --only` makes: each setup of a period is replaced by an amended copy."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from monitor.base.arrays import Integers
from monitor.clock.periods import Span
from monitor.clock.times import now_us
from monitor.history.corrections import CorrectionKind
from monitor.model.amendment import Amendment
from monitor.model.batch import Batch
from monitor.model.setup import Setup
from monitor.model.timeline import DatedSetup, Timeline
from monitor.store import stations
from monitor.store.corrections import Correction, Replacement


@dataclass(frozen=True)
class RerateInPart(CorrectionKind):
    """Once it has begun, the correction's `replacements` are all that it needs."""

    amendment: Amendment | None = None
    used_ids: Collection[int] = ()  # The setups under which the period's readings are rated now.

    def _amended(self, setup: Setup) -> Setup:
        assert self.amendment
        return self.amendment.applied_to(setup)

    def _copies(self, span: Span, timeline: Timeline) -> Iterator[DatedSetup]:
        """Each has the id of its original."""
        in_force = timeline.periods(*span)
        # A reading may have kept an older setup than the one in force at its time. That copy holds for no other.
        others = set(self.used_ids).difference(each.id for each in in_force)
        for dated in [*in_force, *(DatedSetup(id_, span[0], timeline.by_id[id_], span[0]) for id_ in sorted(others))]:
            yield dated._replace(setup=self._amended(dated.setup))

    def would_change(self, span: Span, timeline: Timeline, used: Sequence[Setup]) -> bool:
        return any(copy.setup != timeline.by_id[copy.id] for copy in list(self._copies(span, timeline)))

    def begin(self, connection: Connection, station: str, correction: Correction) -> Correction:
        timeline = stations.timeline(connection, stations.find_or_add(connection, station).id)
        replacements = tuple(
            Replacement(id_, stations.add_setup(connection, station, setup, since_us, until_us, now_us()))
            for id_, since_us, setup, until_us, _ in self._copies(correction.span, timeline)
        )
        return correction._replace(setup_id=replacements[-1].new_id, replacements=replacements)

    def begin_undo(self, connection: Connection, correction: Correction) -> None:
        for setup_id in correction.new_setup_ids:
            stations.change_setup(connection, setup_id, withdrawn=True)

    def supposing(self, correction: Correction, timeline: Timeline) -> tuple[Correction, Timeline]:
        copies = list(enumerate(self._copies(correction.span, timeline), max(timeline.by_id) + 1))
        replacements = tuple(Replacement(copy.id, new_id) for new_id, copy in copies)
        setups = [*timeline.setups, *(copy._replace(id=new_id) for new_id, copy in copies)]
        correction = correction._replace(setup_id=replacements[-1].new_id, replacements=replacements)
        return correction, timeline.amended(setups=setups)

    def supposing_undone(self, correction: Correction, timeline: Timeline) -> Timeline:
        made = correction.new_setup_ids
        return timeline.amended(setups=[s._replace(withdrawn=True) if s.id in made else s for s in timeline.setups])

    def apply(self, correction: Correction, timeline: Timeline, stored: Batch) -> Integers:
        return _replaced(stored, correction.span, correction.replacements)

    def undo(self, correction: Correction, timeline: Timeline, stored: Batch) -> Integers:
        return _replaced(stored, correction.span, ((new_id, old_id) for old_id, new_id in correction.replacements))

    def must_be_undone_after(self, later: Correction) -> bool:
        return later.kind == "rerate"


def _replaced(stored: Batch, span: Span, pairs: Iterable[tuple[int, int]]) -> Integers:
    setup_ids: Integers = stored["setup_id"].copy()
    is_within = (stored["time_us"] >= span[0]) & (stored["time_us"] < span[1])
    for from_id, to_id in pairs:
        setup_ids[is_within & (stored["setup_id"] == from_id)] = to_id
    return setup_ids
