"""A station's imports and their rows, in words and as the JSON objects of the public contract."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import tzinfo
from functools import partial

from monitor.base.errors import InputError
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, LATEST_US, local_minute, to_iso
from monitor.config.site import Config
from monitor.history import withdrawal
from monitor.model.batch import rows_of
from monitor.queries.describe import Listing, followers, period
from monitor.queries.figures import change_record
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record
from monitor.store import import_pages, imports
from monitor.store.import_pages import Page
from monitor.store.imports import Import

ROW_FIELDS = ("time", "value", "unit", "temperature_c", "barometer_pa")
_MOST_LISTED = 60


def of_station(reader: SiteReader, name: str, span: Span = (EARLIEST_US, LATEST_US)) -> list[Import]:
    """The imports that touch a period, oldest first."""
    made = reader.query(name, imports.of_station, [])
    return [each for each in made if each.first_us < span[1] and each.last_us >= span[0]]


def import_record(entry: Import, zone: tzinfo) -> Record:
    return {
        "import": entry.number,
        "file": entry.file,
        "sha256": entry.sha256 or None,
        "made": to_iso(entry.created_us, zone),
        "undone": None if entry.undone_us is None else to_iso(entry.undone_us, zone),
        "finished": entry.is_finished,
        "first": to_iso(entry.first_us, zone),
        "last": to_iso(entry.last_us, zone),
        "rows": entry.row_count,
        "added": entry.added,
        "conflicting": entry.conflicting,
    }


def undo_warnings(config: Config, name: str, number: int, remedy: str = "") -> list[str]:
    """What speaks against undoing an import. `remedy` says how to undo a correction, if not by the command."""
    warnings = [
        f"correction {each.id} was measured against readings of this import, and will go on changing the levels of "
        f"any others; {remedy or f'`weirmon undo {name} {each.id}` takes it back'}"
        for each in withdrawal.corrections_resting_on(config, name, number)
    ]
    return warnings + followers(config, name)


def undo_record(done: withdrawal.Withdrawal, zone: tzinfo) -> Record:
    return {"import": done.entry.number, "withdrawn": done.times, **change_record(done.before, done.after, zone)}


def listing(made: Iterable[Import], zone: tzinfo) -> Listing:
    counts = ("Rows", "Added", "Conflicting")
    rows = [
        (
            str(each.number),
            local_minute(each.created_us, zone),
            each.file,
            period(each.first_us, each.last_us, zone),
            *map(str, (each.row_count, each.added, each.conflicting)),
            _state(each, zone),
        )
        for each in made
    ]
    return Listing(("No.", "Made", "File", "Period", *counts, "State"), rows, ("No.", *counts))


def for_a_report(made: Sequence[Import], zone: tzinfo) -> tuple[Listing, str]:
    """The listing, and a note on what it leaves out. A station may be fed by an import every hour."""
    if len(made) <= _MOST_LISTED:
        return listing(made, zone), ""
    notable = [each for each in made if each.undone_us or each.conflicting or not each.is_finished]
    note = f"{len(made) - len(notable)} more imports stand, and gave no value that conflicts with another."
    return listing(notable, zone), note


def _state(entry: Import, zone: tzinfo) -> str:
    if entry.undone_us is None:
        return "stands" if entry.is_finished else "UNFINISHED"
    return f"undone {local_minute(entry.undone_us, zone)}" if entry.is_finished else "UNDO UNFINISHED"


def row_records(reader: SiteReader, name: str, number: int) -> Iterator[Record]:
    """The rows that an import held, in the unit of the station at that time."""
    reader.config.own_section(name)  # A hub is sent the readings, but not the files' rows.
    entry = reader.query(name, partial(imports.find, number=number))
    if entry is None:
        raise InputError(f"{name!r} has no import {number}; `weirmon imports {name}` lists them")
    pages = reader.query(name, partial(import_pages.touching, span=(entry.first_us, entry.last_us + 1)))
    return _row_records(reader, [page for page in pages if page.import_number == number], entry.last_us)


def _row_records(reader: SiteReader, pages: Iterable[Page], last_us: int) -> Iterator[Record]:
    for page in pages:
        batch = reader.query_site(partial(import_pages.rows_of, page=page), None)
        for row in rows_of(batch[batch["time_us"] <= last_us]):
            values = to_iso(row.time_us, reader.config.zone), row.raw, row.unit, row.temperature_c, row.barometer_pa
            yield dict(zip(ROW_FIELDS, values, strict=True))
