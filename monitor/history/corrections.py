"""Corrects a station's past from its raw values: a new setup for a period, or a period marked invalid.

A correction is recorded first and then worked through in short transactions, each of which moves its
cursor. Stopped at any moment, the store is consistent, and the work goes on from the cursor.
"""

from collections.abc import Callable
from datetime import UTC
from functools import partial

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Integers
from monitor.base.errors import InputError, WeirmonError
from monitor.clock.periods import Span
from monitor.clock.times import now_us, to_iso
from monitor.history.jobs import Job
from monitor.model.batch import Batch, runs
from monitor.model.reading import INPUTS
from monitor.model.setup import DatedSetup, Setup, Timeline
from monitor.model.summaries import Total, quarter_hour, whole_quarters
from monitor.pipeline import rerate, summaries
from monitor.pipeline.resample import streamed_rollups
from monitor.store import corrections, readings, stations
from monitor.store.corrections import Correction, Run

Progress = Callable[[float], None]


class Corrector:
    def __init__(self, writer: Job, name: str) -> None:
        self._writer, self._name = writer, name
        if not writer.locks.acquire(f"correcting {name}"):
            raise WeirmonError(f"another correction of {name!r} is running; wait for it to end")
        with writer.store.reading() as connection:
            station = stations.find(connection, name)
        if not station or not station.reading_count:
            raise InputError(f"{name!r} has no readings, so there is nothing to correct")
        self._id = station.id

    def history(self) -> tuple[list[Correction], Timeline]:
        with self._writer.store.reading() as connection:
            return corrections.of_station(connection, self._id), stations.timeline(connection, self._id)

    def setups_used(self, from_us: int, to_us: int) -> list[Setup]:
        """Those under which the period's readings are rated now."""
        self._require_unsealed(from_us, "start --from there or later")
        with self._writer.store.reading() as connection:
            by_id = stations.timeline(connection, self._id).by_id
            used = [by_id[setup_id] for setup_id in readings.setup_ids(connection, self._id, from_us, to_us)]
        if not used:
            raise InputError(f"{self._name!r} has no readings in that period; check --from and --to")
        return used

    def _require_unsealed(self, from_us: int, remedy: str) -> None:
        if from_us < (sealed_us := self.history()[1].sealed_us):
            sealed = f"{self._name!r} is sealed before {to_iso(sealed_us, UTC)}, as store.thin_after has thinned it"
            raise InputError(f"{sealed}; {remedy}")

    def total(self, from_us: int, to_us: int) -> Total:
        """Over the quarter hours that hold the period's readings."""
        with self._writer.store.reading() as connection:
            return summaries.totals(connection, self._id, [self._span(connection, from_us, to_us)])[0]

    def _span(self, connection: Connection, from_us: int, to_us: int) -> Span:
        first_us, last_us = readings.extent(connection, self._id) or (from_us, from_us)
        return whole_quarters(max(from_us, first_us), min(to_us, last_us + 1))

    def begin(self, from_us: int, to_us: int, setup: Setup | None, note: str) -> Correction:
        """Record a correction, for `finish` to carry out. Without a setup it marks the period invalid."""
        before_m3 = self.total(from_us, to_us).volume_m3

        def record(connection: Connection) -> Correction:
            setup_id = stations.add_setup(connection, self._name, setup, from_us, to_us, now_us()) if setup else None
            stations.advance(connection, stations.find_or_add(connection, self._name))
            correction = Correction(0, from_us, to_us, setup_id, note, now_us(), None, from_us, (), before_m3)
            return corrections.add(connection, self._id, correction)

        return self._writer.turn(record)

    def to_undo(self, number: int | None) -> Correction:
        """The correction with this number, else the latest that stands."""
        standing = [correction for correction in self.history()[0] if correction.undone_us is None]
        if not (chosen := [correction for correction in standing if number in (None, correction.id)]):
            which = "no correction" if number is None else f"no correction {number}"
            raise InputError(f"{self._name!r} has {which} to undo; `weirmon corrections` lists them")
        undone = chosen[-1]
        self._require_unsealed(undone.from_us, "this correction stands, but you can re-rate what comes after")
        for later in reversed(standing[standing.index(undone) + 1 :]):
            if undone.setup_id and later.setup_id and later.from_us < undone.to_us and undone.from_us < later.to_us:
                raise InputError(f"correction {later.id} re-rated part of the same period later; undo that one first")
        return undone

    def begin_undo(self, correction: Correction) -> Correction:
        correction = correction._replace(undone_us=now_us(), next_us=correction.from_us)

        def record(connection: Connection) -> None:
            if correction.setup_id:
                corrections.withdraw_setup(connection, correction.setup_id)
            stations.advance(connection, stations.find_or_add(connection, self._name))
            corrections.save(connection, correction)

        self._writer.turn(record)
        return correction

    def finish(self, correction: Correction, progress: Progress = lambda share: None) -> Correction:
        with self._writer.store.reading() as connection:
            first_us, last_us = self._span(connection, correction.from_us, correction.to_us)
        while correction.next_us is not None:
            correction = self._writer.turn(partial(self._go_on, correction, correction.next_us))
            progress(min(((correction.next_us or last_us) - first_us) / (last_us - first_us), 1.0))
        if correction.undone_us is None:
            correction = correction._replace(volume_after_m3=self.total(correction.from_us, correction.to_us).volume_m3)
            self._writer.turn(lambda connection: corrections.save(connection, correction))
        return correction

    def _go_on(self, correction: Correction, from_us: int, connection: Connection) -> Correction:
        timeline = stations.timeline(connection, stations.find_or_add(connection, self._name).id)
        rows = readings.batch(
            connection, self._id, max(from_us, timeline.sealed_us), correction.to_us, INPUTS, self._writer.rows
        )
        if len(rows):
            rerate.restate(connection, self._name, timeline, rows, _setup_ids(correction, timeline, rows))
            correction = _advanced(correction, rows)
        if len(rows) < self._writer.rows:
            correction = correction._replace(next_us=None)
        corrections.save(connection, correction)
        return correction

    def preview(self, from_us: int, to_us: int, setup: Setup | None, progress: Progress) -> Total:
        """What `total` would be after this correction. Writes nothing."""
        timeline = self.history()[1]
        setups, invalid = list(timeline.setups), list(timeline.invalid_periods)
        if setup:
            setups.append(DatedSetup(-1, from_us, setup, to_us))
        else:
            invalid.append((from_us, to_us))
        return self._total_under(
            Correction(0, from_us, to_us, -1 if setup else None, "", 0), Timeline(setups, invalid), progress
        )

    def preview_undo(self, correction: Correction, progress: Progress) -> Total:
        timeline = self.history()[1]
        setups = [
            dated._replace(withdrawn=dated.withdrawn or dated.id == correction.setup_id) for dated in timeline.setups
        ]
        invalid = list(timeline.invalid_periods)
        if not correction.setup_id:
            invalid.remove((correction.from_us, correction.to_us))
        return self._total_under(correction._replace(undone_us=now_us()), Timeline(setups, invalid), progress)

    def _total_under(self, correction: Correction, timeline: Timeline, progress: Progress) -> Total:
        with self._writer.store.reading() as connection:
            span = self._span(connection, correction.from_us, correction.to_us)

        def rated(connection: Connection, rows: Batch) -> Batch:
            progress(min((int(rows["time_us"][-1]) - span[0]) / (span[1] - span[0]), 1.0))
            return rerate.rated_anew(connection, self._id, timeline, rows, _setup_ids(correction, timeline, rows))[0]

        rollups = streamed_rollups(self._writer.store, self._id, timeline, span, quarter_hour, rated)
        return Total.of(span, [Total.of(span, some).sums for some in rollups])


def _setup_ids(correction: Correction, timeline: Timeline, rows: Batch) -> Integers:
    times_us, ids = rows["time_us"], rows["setup_id"]
    if correction.setup_id is None:
        return ids
    if correction.undone_us is None:
        return np.where((times_us >= correction.from_us) & (times_us < correction.to_us), correction.setup_id, ids)
    # A reading may have kept an older setup than the one in force at its time, so the record comes first.
    earlier = timeline.ids_at(times_us)
    for first_us, last_us, setup_id in correction.earlier_setups:
        earlier[slice(*times_us.searchsorted([first_us, last_us + 1]))] = setup_id
    return np.where(ids == correction.setup_id, earlier, ids)


def _advanced(correction: Correction, rows: Batch) -> Correction:
    """With its cursor past these rows, and a record of the setups that they had."""
    record: list[Run] = list(correction.earlier_setups)
    times_us = rows["time_us"].tolist()
    if correction.setup_id and correction.undone_us is None:
        for run in runs(rows["setup_id"]):
            if (setup_id := int(rows["setup_id"][run.start])) != correction.setup_id:
                first_us = record.pop()[0] if record and record[-1][2] == setup_id else times_us[run.start]
                record.append((first_us, times_us[run.stop - 1], setup_id))
    return correction._replace(next_us=times_us[-1] + 1, earlier_setups=tuple(record))
