"""Adds a logger's record to the store, by the steps that live readings take. It raises no alarm."""

import hashlib
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from monitor.base.errors import WeirmonError
from monitor.base.quality import flag_names
from monitor.base.text import checked_note, unreadable
from monitor.clock.times import EARLIEST_US, LATEST_US, now_us
from monitor.config.site import Config
from monitor.history.closed import require_open
from monitor.history.contradictions import Contradiction, bearing_on
from monitor.history.figures import Figures, figures_of
from monitor.history.file_rows import FileRows
from monitor.history.jobs import Job, Progress
from monitor.history.trial import job_for
from monitor.model.actor import Actor
from monitor.model.batch import Batch, rows_of
from monitor.model.station import Station
from monitor.model.timeline import DatedSetup, Timeline
from monitor.pipeline.changes import Append, Revision
from monitor.pipeline.incoming import Incoming
from monitor.pipeline.transaction import Transaction
from monitor.rating import duplicates
from monitor.store import import_pages, imports, journal, readings, stations
from monitor.store.import_pages import PAGE_ROWS
from monitor.store.imports import Import

log = logging.getLogger(__name__)

_WOULD_CHANGE = "this file would change that period, so import it --from there"


@dataclass
class Counts:
    """What became of a file's rows."""

    added: int = 0
    already_there: int = 0
    conflicting: int = 0
    completed: int = 0  # Stored before, and now rated with the air pressure given this time.
    sealed: int = 0  # Not stored, as their period was thinned.
    flags: Counter[str] = field(default_factory=Counter)  # Of the rows added.

    @classmethod
    def of(cls, rows: int, changes: Sequence[Append | Revision]) -> "Counts":
        counts = cls()
        for change in changes:
            added = change.added
            counts.added += len(added)
            counts.sealed += change.refused
            if isinstance(change, Revision):
                counts.conflicting += change.conflicts
                counts.completed += change.completed
            for flags, count in zip(*np.unique(added["flags"], return_counts=True), strict=True):
                counts.flags.update(dict.fromkeys(flag_names(int(flags)), int(count)))
        counts.already_there = rows - counts.added - counts.conflicting - counts.completed - counts.sealed
        return counts

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(**{name: value + getattr(other, name) for name, value in vars(self).items()})


@dataclass
class Summary:
    """What an import did, or in a dry run would do."""

    number: int | None  # None in a dry run.
    counts: Counts
    older_setups: list[DatedSetup]
    before: Figures  # Of the file's period.
    after: Figures
    contradictions: list[Contradiction]  # With visits that the record did not contradict before.


def import_file(
    config: Config,
    actor: Actor,
    name: str,
    path: Path,
    rows: FileRows,
    dry_run: bool,
    progress: Progress,
    file_name: str = "",
) -> Summary:
    """`file_name` goes on the record in place of the path's own name."""
    station = config.station(name)
    barometer = rows.file.barometer
    needed = [name, *station.setup.companions, *([barometer] if isinstance(barometer, str) else [])]
    entry = Import(0, checked_note(file_name or path.name), _sha256(path), now_us(), rows.span[0], rows.span[0])
    with job_for(config.store.url, dry_run, needed, rows.spans) as job:
        _refuse_changes_to_approved(job, name, rows)
        before, contradicted = _look_at(job, name, rows)
        entry, timeline = job.turn(partial(_begin, actor, station, entry))
        periods = timeline.periods(*rows.span)
        # Under an older setup with another unit, the values must keep the one that they were read in.
        units = {each.setup.sensor.unit for each in periods}
        keeps_unit = rows.file.series.unit_stated or units != {station.setup.sensor.unit}
        counts = Counts()
        for chunk in rows.chunks():
            batch = rows.batch(chunk, keeps_unit)
            with job.store.reading() as connection:
                rows.add_air(batch, connection)
            batch["import_number"] = entry.number
            for turn in job.turns_for(name, chunk.times_us):
                entry, more = job.turn(partial(_write, name, entry.number, batch, turn, rows.count))
                counts += more
                progress(entry.row_count / rows.count)
        after, contradictions = _look_at(job, name, rows)
    if not dry_run:
        log.info("%s made import %d of %s", actor, entry.number, name)
    older_setups = [period for period in periods if period.setup != station.setup]
    known = {each.visit.id for each in contradicted}
    new = [each for each in contradictions if each.visit.id not in known]
    return Summary(None if dry_run else entry.number, counts, older_setups, before, after, new)


def _sha256(path: Path) -> str:
    if not path.is_file():  # A pipe cannot be read twice.
        return ""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise unreadable(path, error) from None


def _refuse_changes_to_approved(job: Job, name: str, rows: FileRows) -> None:
    """A logger's file may well repeat an approved period. It may not add to it."""
    with job.store.reading() as connection:
        if not (station := stations.find(connection, name)):
            return
        timeline = stations.timeline(connection, station.id)
    for chunk in takewhile(lambda chunk: chunk.times_us[0] < timeline.approved_us, rows.chunks()):
        batch = rows.batch(chunk, keeps_unit=False)
        batch = batch[(batch["time_us"] >= timeline.sealed_us) & (batch["time_us"] < timeline.approved_us)]
        with job.store.reading() as connection:
            rows.add_air(batch, connection)
            known = readings.known_at(connection, station.id, np.unique(batch["time_us"]).tolist())
            for row in rows_of(batch):
                if not any(duplicates.adds_nothing(each, row) for each in known[row.time_us]):
                    require_open(connection, name, row.time_us, _WOULD_CHANGE)


def _look_at(job: Job, name: str, rows: FileRows) -> tuple[Figures, list[Contradiction]]:
    with job.store.reading() as connection:
        station = stations.find(connection, name)
        contradictions = bearing_on(connection, station.id, rows.span) if station else []
        return figures_of(connection, name, rows.spans), contradictions


def _begin(actor: Actor, station: Station, entry: Import, transaction: Transaction) -> tuple[Import, Timeline]:
    """Store today's setup, and give the import its number."""
    connection = transaction.connection
    known = transaction.station(station.name)
    entry = entry._replace(number=imports.next_number(connection, known.row.id))
    # If all that came before was undone, a setup that has since been put right holds from the start.
    starts_again = entry.number > 1 and not known.row.reading_count and station.since_us is None
    if starts_again and known.timeline.at(entry.first_us).setup != station.setup:
        stations.add_setup(connection, station.name, station.setup, EARLIEST_US, LATEST_US, now_us())
    stations.adopt_setups(connection, [station], now_us())
    imports.save_anew(connection, station.name, entry)
    journal.record_change(
        connection, known.row, actor, "import", f"import {entry.number}: {entry.file}", entry.created_us
    )
    return entry, transaction.station(station.name).timeline


def _write(
    name: str, number: int, batch: Batch, turn: slice, all_rows: int, transaction: Transaction
) -> tuple[Import, Counts]:
    """Store one turn's rows of a batch, with the pages that begin among them."""
    connection = transaction.connection
    station = transaction.station(name)
    entry = imports.find(connection, station.row.id, number)
    if entry is None or entry.undone_us:
        raise WeirmonError(f"import {number} was undone while it ran, so it has stopped")
    rows = batch[turn].copy()  # The turn may be repeated.
    changes = transaction.add([Incoming.of(name, rows)])
    if any(isinstance(each, Revision) and each.kept_waiting for each in changes):  # It was approved meanwhile.
        require_open(connection, name, int(rows["time_us"][0]), _WOULD_CHANGE)
    counts = Counts.of(len(rows), changes)
    # Pages do not follow the turns, whose sizes vary, so that the same file always gives the same pages.
    for start in range(-(-turn.start // PAGE_ROWS) * PAGE_ROWS, turn.stop, PAGE_ROWS):
        import_pages.add(connection, station.row.id, number, batch[start : start + PAGE_ROWS])
    entry = entry._replace(
        last_us=int(rows["time_us"][-1]),
        row_count=entry.row_count + len(rows),
        added=entry.added + counts.added,
        conflicting=entry.conflicting + counts.conflicting,
        is_finished=entry.row_count + len(rows) == all_rows,
    )
    station.row = stations.advance(connection, name)  # The cache follows, so that the next turn can use it.
    imports.save(connection, station.row, entry)
    return entry, counts
