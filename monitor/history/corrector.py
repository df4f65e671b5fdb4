"""Makes and undoes corrections of one station's past, from its raw values.

A correction is recorded first and then worked through in short transactions, each of which moves its
cursor. Stopped at any moment, the store is consistent, and the work goes on from the cursor.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC
from functools import partial
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Integers
from monitor.base.errors import InputError, WeirmonError
from monitor.base.quality import LEFT_OUT_OF_EVENTS, NO_MEASUREMENT
from monitor.clock.periods import Span
from monitor.clock.times import MINUTE_US, now_us, to_iso
from monitor.config.site import Config
from monitor.history import evidence
from monitor.history.closed import require_open
from monitor.history.corrections import Accept, CorrectionKind, Invalidate, Rerate
from monitor.history.figures import Figures, SupposedEvents, figures_of, lowered
from monitor.history.jobs import Job, Progress
from monitor.history.level_correction import ShiftLevel
from monitor.history.partial_rerating import RerateInPart
from monitor.model.actor import Actor
from monitor.model.batch import Batch, runs
from monitor.model.setup import Setup
from monitor.model.summaries import Total, quarter_hour, whole_quarters
from monitor.model.timeline import Timeline
from monitor.pipeline import qc, rerate
from monitor.pipeline.cache import StationCache
from monitor.pipeline.resample import streamed_rollups
from monitor.pipeline.transaction import Transaction, rehearse
from monitor.store import corrections, journal, readings, snapshots, stations
from monitor.store.corrections import Correction
from monitor.store.database import exists

log = logging.getLogger(__name__)

_IMPORTS_TOO = ", and `weirmon undo --import` takes back an import"


class Outcome(NamedTuple):
    """What a correction or an undo did, or in a dry run would do."""

    correction: Correction | None  # None if there was nothing to change. In a dry run a new one has the id 0.
    before: Figures
    after: Figures
    remarks: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        return [*self.remarks, *lowered(self.before, self.after)]


@contextmanager
def corrector_of(config: Config, name: str) -> Iterator["Corrector"]:
    config.own_section(name)
    if not exists(config.store.url):
        raise InputError(f"there is no store at {config.store.url}, so there is nothing to correct")
    with closing(Job(config.store.url)) as job:
        yield Corrector(job, name)


class Corrector:
    """Whatever was interrupted must be finished first, with `resume`, so that corrections never overlap half done."""

    def __init__(self, job: Job, name: str) -> None:
        self._job = job
        self._name = name
        if not job.locks.acquire(f"correcting {name}"):
            raise WeirmonError(f"another correction of {name!r} is running; wait for it to end")
        with job.store.reading() as connection:
            station = stations.find(connection, name)
        if not station or not station.reading_count:
            raise InputError(f"{name!r} has no readings, so there is nothing to correct")
        self._row = station
        self._resumed: list[Correction] = []

    def unfinished(self) -> list[Correction]:
        return [correction for correction in self._corrections() if correction.next_us is not None]

    def resume(self, dry_run: bool, announce: Callable[[Correction], None], progress: Progress) -> list[Correction]:
        """Finish the corrections that were interrupted, and return them."""
        self._resumed = self.unfinished()
        for correction in self._resumed:
            if dry_run:
                raise InputError(f"correction {correction.id} is unfinished; run it again without --dry-run first")
            announce(correction)
            self.finish(correction, progress)
        return self._resumed

    def correct(
        self, actor: Actor, kind: CorrectionKind, span: Span, note: str, dry_run: bool, progress: Progress
    ) -> Outcome:
        self._require_open(span[0], "start --from there or later")
        timeline = self._timeline()
        used = list(self.setups_used(span).values())
        remarks = tuple(self._held_into(span[0], timeline)) if isinstance(kind, Invalidate) else ()
        if not used and kind.needs_readings:
            remedy = remarks[0] if remarks else "check --from and --to"
            raise InputError(f"{self._name!r} has no readings in that period; {remedy}")
        if isinstance(kind, Invalidate) and span[1] > now_us() + MINUTE_US:
            remarks += ("this period ends in the future, so readings and spills still to come are left out too",)
        before = self.figures(span)
        is_new = kind.would_change(span, timeline, used) or (isinstance(kind, Rerate) and self._is_unscreened(span))
        if dry_run or not is_new:
            correction, timeline = kind.supposing(Correction(0, *span, None, note, now_us()), timeline)
            after = self._figures_under(kind, correction, timeline, progress)
            # The same setup gives another result where an earlier version rated the period by other rules.
            if not is_new and _are_alike(before.total, after.total):
                return Outcome(None, before, before)
            if dry_run:
                return Outcome(correction, before, after, remarks)
        correction = self.finish(self.begin(actor, kind, span, note), progress)
        log.info("%s made correction %d of %s", actor, correction.id, self._name)
        return Outcome(correction, before, self.figures(span), remarks)

    def _held_into(self, from_us: int, timeline: Timeline) -> Iterator[str]:
        """A warning, if an earlier reading's value still stands at this time."""
        with self._job.store.reading() as connection:
            last = readings.last_before(connection, self._row.id, from_us + 1)
        if last and not last.flags & LEFT_OUT_OF_EVENTS:
            setup = timeline.by_id[last.setup_id]
            if setup.sensor.holds and 0 < from_us - last.time_us < setup.max_gap_us:
                held = f"the value of {to_iso(last.time_us, UTC)} is held into this period, and still counts"
                yield f"{held}; to leave it out, start --from there"

    def setups_used(self, span: Span) -> dict[int, Setup]:
        """The setups under which a period's readings are rated now, by id."""
        with self._job.store.reading() as connection:
            by_id = stations.timeline(connection, self._row.id).by_id
            return {setup_id: by_id[setup_id] for setup_id in readings.setup_ids(connection, self._row.id, *span)}

    def undo(self, actor: Actor, number: int | None, dry_run: bool, progress: Progress) -> Outcome:
        """Take back the correction with this number, else the latest that stands."""
        for correction in self._resumed:
            # An undo that was interrupted is the one meant, not the correction before it.
            if correction.undone_us and number in (None, correction.id):
                figures = self.figures(correction.span)
                return Outcome(correction, figures, figures)
        timeline = self._timeline()
        correction = self._to_undo(number, timeline)._replace(undone_us=now_us())
        kind = kind_of(correction, timeline)
        before = self.figures(correction.span)
        if dry_run:
            timeline = kind.supposing_undone(correction, timeline)
            return Outcome(correction, before, self._figures_under(kind, correction, timeline, progress))
        correction = correction._replace(next_us=correction.from_us)
        self._job.turn(partial(self._begin_undo, actor, kind, correction))
        self.finish(correction, progress)
        log.info("%s undid correction %d of %s", actor, correction.id, self._name)
        return Outcome(correction, before, self.figures(correction.span))

    def begin(self, actor: Actor, kind: CorrectionKind, span: Span, note: str) -> Correction:
        """Record a correction, for `finish` to carry out."""
        before_m3 = self.figures(span).total.volume_m3

        def record(transaction: Transaction) -> Correction:
            correction = Correction(0, *span, None, note, now_us(), next_us=span[0], volume_before_m3=before_m3)
            correction = kind.begin(transaction.connection, self._name, correction)
            if correction.accepts:  # Or `undo` could not find again what an earlier version had flagged.
                qc.warm_up(transaction.connection, transaction.station(self._name), span[0])
            stations.advance(transaction.connection, self._name)
            correction = corrections.add(transaction.connection, self._row.id, correction)
            text = f"correction {correction.id}"
            journal.record_change(transaction.connection, self._row, actor, "correction", text, correction.created_us)
            return correction

        return self._job.turn(record)

    def _begin_undo(self, actor: Actor, kind: CorrectionKind, correction: Correction, transaction: Transaction) -> None:
        stations.advance(transaction.connection, self._name)
        kind.begin_undo(transaction.connection, correction)
        corrections.save(transaction.connection, correction)
        text = f"correction {correction.id}"
        journal.record_change(transaction.connection, self._row, actor, "undo", text, correction.undone_us)

    def finish(self, correction: Correction, progress: Progress = lambda share: None) -> Correction:
        first_us, last_us = self._quarters(correction.span)
        while correction.next_us is not None:
            correction = self._job.turn(partial(self._go_on, correction, correction.next_us))
            progress(min(((correction.next_us or last_us) - first_us) / (last_us - first_us), 1.0))
        if correction.undone_us is None:
            correction = correction._replace(volume_after_m3=self.figures(correction.span).total.volume_m3)
            self._job.turn(lambda transaction: corrections.save(transaction.connection, correction))
        return correction

    def _go_on(self, correction: Correction, from_us: int, transaction: Transaction) -> Correction:
        connection = transaction.connection
        station = transaction.station(self._name)
        from_us = max(from_us, station.timeline.sealed_us)
        times_us = readings.times(connection, self._row.id, (from_us, correction.to_us), self._job.rows)
        if len(times_us):
            rows = self._job.rows_to_take(connection, self._name, times_us)
            stored = readings.batch(connection, self._row.id, from_us, correction.to_us, rerate.STORED_FIELDS, rows)
            setup_ids = _setup_ids(kind_of(correction, station.timeline), correction, station.timeline, stored)
            revision = rerate.under_setups(connection, station, stored, setup_ids)
            from_us = int(stored["time_us"][-1]) + 1
            revision.is_continued = readings.holds_more(connection, self._row.id, (from_us, correction.to_us), 0)
            revision.rewrites_all = correction.accepts  # A hub has its own doubts, so it is sent the whole period.
            transaction.process([revision])
            correction = _advanced(correction, stored, setup_ids)
        if not readings.holds_more(connection, self._row.id, (from_us, correction.to_us), 0):
            correction = correction._replace(next_us=None)
        corrections.save(connection, correction)
        return correction

    def _to_undo(self, number: int | None, timeline: Timeline) -> Correction:
        standing = [correction for correction in self._corrections() if correction.undone_us is None]
        chosen = [correction for correction in standing if number in (None, correction.id)]
        if not chosen:
            which = "no correction" if number is None else f"no correction {number}"
            raise InputError(f"{self._name!r} has {which} to undo; `weirmon corrections` lists them{_IMPORTS_TOO}")
        undone = chosen[-1]
        remedy = "a new visit can correct" if undone.shift else "you can re-rate"
        self._require_open(undone.from_us, f"this correction stands, but {remedy} what comes after")
        for later in reversed(standing[standing.index(undone) + 1 :]):
            overlaps = later.from_us < undone.to_us and undone.from_us < later.to_us
            if overlaps and kind_of(undone, timeline).must_be_undone_after(later):
                raise InputError(f"correction {later.id} re-rated part of the same period later; undo that one first")
        return undone

    def _require_open(self, from_us: int, remedy: str) -> None:
        with self._job.store.reading() as connection:
            require_open(connection, self._name, from_us, remedy)

    def _is_unscreened(self, span: Span) -> bool:
        with self._job.store.reading() as connection:
            return snapshots.unscreened_s(connection, self._row.id, span) > 0

    def _corrections(self) -> list[Correction]:
        with self._job.store.reading() as connection:
            return corrections.of_station(connection, self._row.id)

    def _timeline(self) -> Timeline:
        with self._job.store.reading() as connection:
            return stations.timeline(connection, self._row.id)

    def _quarters(self, span: Span) -> Span:
        """The whole quarter hours that hold a period's readings."""
        from_us, to_us = span
        with self._job.store.reading() as connection:
            first_us, last_us = readings.extent(connection, self._row.id) or (from_us, from_us)
        start_us = max(from_us, first_us)
        return whole_quarters(start_us, max(min(to_us, last_us + 1), start_us + 1))

    def figures(self, span: Span) -> Figures:
        quarters = self._quarters(span)
        with self._job.store.reading() as connection:
            return figures_of(connection, self._name, [quarters])

    def _figures_under(
        self, kind: CorrectionKind, correction: Correction, timeline: Timeline, progress: Progress
    ) -> Figures:
        """What the figures would be under a supposed timeline. It writes nothing."""
        span = self._quarters(correction.span)
        station = StationCache(self._row, timeline, is_linked=False)

        def rated(connection: Connection, stored: Batch) -> Batch:
            setup_ids = _setup_ids(kind, correction, timeline, stored)
            return rehearse(connection, rerate.under_setups(connection, station, stored, setup_ids))

        def near_a_visit(connection: Connection, near: Batch) -> Batch:
            times_us = near["time_us"].tolist()
            if times_us[-1] < correction.from_us or times_us[0] >= correction.to_us:
                return near
            whole = rated(connection, readings.batch(connection, self._row.id, times_us[0], times_us[-1] + 1))
            return whole.compress(np.isin(whole["time_us"], times_us) & (whole["flags"] & NO_MEASUREMENT == 0))

        with self._job.store.reading() as connection:
            checks = evidence.of_station(connection, self._row.id, span, evidence.Supposed(timeline, near_a_visit))
        total = Total.of(span, [])
        events = SupposedEvents()
        for some in streamed_rollups(self._job.store, self._row.id, timeline, span, quarter_hour, rated, events.follow):
            total = checks.add(total, some)
            if some:
                progress((some[-1].start_us - span[0]) / (span[1] - span[0]))
        return events.figures(total)


def kind_of(correction: Correction, timeline: Timeline) -> CorrectionKind:
    if correction.setup_id is None:
        return Accept() if correction.accepts else Invalidate()
    if correction.shift:
        return ShiftLevel(correction.setup_id, correction.shift)
    return RerateInPart() if correction.replacements else Rerate(timeline.by_id[correction.setup_id])


def _are_alike(one: Total, other: Total) -> bool:
    figures = [(each.sums.volume_m3, each.covered_s, each.sums.flagged_s) for each in (one, other)]
    is_as_certain = math.isclose(one.uncertainty_m3 or 0, other.uncertainty_m3 or 0, rel_tol=0.01)
    return one.flags == other.flags and is_as_certain and all(map(math.isclose, *figures))


def _setup_ids(kind: CorrectionKind, correction: Correction, timeline: Timeline, stored: Batch) -> Integers:
    if correction.undone_us is None:
        return kind.apply(correction, timeline, stored)
    return kind.undo(correction, timeline, stored)


def _advanced(correction: Correction, stored: Batch, setup_ids: Integers) -> Correction:
    """The correction with its cursor past these readings, and with a record of the setups that they have lost."""
    record = list(correction.earlier_setups)
    times_us = stored["time_us"].tolist()
    for run in runs(stored["setup_id"]):
        earlier_id = int(stored["setup_id"][run.start])
        if correction.undone_us is None and earlier_id != setup_ids[run.start]:
            first_us = record.pop().first_us if record and record[-1].setup_id == earlier_id else times_us[run.start]
            record.append(corrections.SetupRun(first_us, times_us[run.stop - 1], earlier_id))
    return correction._replace(next_us=times_us[-1] + 1, earlier_setups=tuple(record))
