"""One list of who did what to a station, and when.

The journal has the names. Where an action has a record of its own, that gives the words, and it is listed even if the
journal lacks it: an earlier version kept none, and a hub does not have its units'.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import tzinfo
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.base.units import DisplayUnits
from monitor.clock.times import EARLIEST_US, LATEST_US, local_minute, local_time, to_iso
from monitor.model.timeline import Timeline
from monitor.model.visit import Visit
from monitor.queries import describe
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record
from monitor.store import alarms, approvals, corrections, imports, journal, stations, visits
from monitor.store.alarms import Step
from monitor.store.approvals import Approval
from monitor.store.corrections import Correction
from monitor.store.imports import Import

_ALARM_ACTIONS = {"acknowledged": "ack", "shelved": "shelve", "unshelved": "unshelve"}


class Entry(NamedTuple):
    time_us: int
    action: str
    text: str
    by: str | None = None
    via: str | None = None
    subject: Correction | Import | Visit | Approval | Step | None = None  # The record that it is about.


def entries(reader: SiteReader, name: str) -> list[Entry]:
    """Oldest first."""
    units = reader.units(name)
    zone = reader.config.zone

    def query(connection: Connection, station_id: int) -> list[Entry]:
        timeline = stations.timeline(connection, station_id)
        recorded = [
            *_setups(connection, station_id, timeline, units, zone),
            *_imports(connection, station_id, zone),
            *_visits(connection, station_id, units, zone),
            *_corrections(connection, station_id, timeline, units, zone),
            *_approvals(connection, station_id, zone),
            *_alarm_actions(connection, station_id),
        ]
        return _with_names(recorded, journal.of_station(connection, station_id))

    return reader.query(name, query, [])


def entry_record(entry: Entry, zone: tzinfo) -> Record:
    time = to_iso(entry.time_us, zone)
    return {"time": time, "by": entry.by, "via": entry.via, "action": entry.action, "text": entry.text}


def _with_names(recorded: list[Entry], lines: list[journal.Line]) -> list[Entry]:
    unmatched = defaultdict(list)
    for line in lines:
        unmatched[line.time_us, line.action].append(Entry(line.time_us, line.action, line.text, line.actor, line.via))
    found = []
    for entry in recorded:
        named = unmatched[entry.time_us, entry.action]
        found.append(named.pop()._replace(text=entry.text, subject=entry.subject) if named else entry)
    found += [entry for rest in unmatched.values() for entry in rest]
    return sorted(found, key=lambda entry: entry.time_us)


def _joined(*parts: str | None) -> str:
    return "; ".join(filter(None, parts))


def _setups(
    connection: Connection, station_id: int, timeline: Timeline, units: DisplayUnits, zone: tzinfo
) -> Iterator[Entry]:
    """Those that came from the configuration, where nobody signs a change."""
    of_corrections = {id_ for each in corrections.of_station(connection, station_id) for id_ in each.new_setup_ids}
    earlier = None
    for row in stations.setup_rows(connection, station_id):
        setup = timeline.by_id[row.id]
        if row.id not in of_corrections:
            changes = describe.changes([earlier], setup, units) if earlier else ["the first setup"]
            since = None if row.since_us == EARLIEST_US else f"holds from {local_time(row.since_us, zone)}"
            yield Entry(row.created_us, "setup", _joined(*changes, since), via="the configuration")
        if row.id not in of_corrections or (row.until_us == LATEST_US and not row.withdrawn):
            earlier = setup


def _imports(connection: Connection, station_id: int, zone: tzinfo) -> Iterator[Entry]:
    for each in imports.of_station(connection, station_id):
        what = f"import {each.number}: {each.file}"
        rows = f"{each.row_count:,} rows {describe.period(each.first_us, each.last_us, zone)}"
        yield Entry(each.created_us, "import", f"{what}, {rows}", subject=each)
        if each.undone_us:
            yield Entry(each.undone_us, "undo", what, subject=each)


def _visits(connection: Connection, station_id: int, units: DisplayUnits, zone: tzinfo) -> Iterator[Entry]:
    for each in visits.of_station(connection, station_id):
        what = f"visit {each.id}, of {local_minute(each.time_us, zone)}"
        visitor = each.visitor and f"by {each.visitor}"
        error = None if each.error_m is None else f"error {describe.signed(each.error_m, units)}"
        yield Entry(each.created_us, "visit", _joined(what, visitor, error, each.note), subject=each)
        if each.withdrawn_us:
            yield Entry(each.withdrawn_us, "withdraw", what, subject=each)


def _corrections(
    connection: Connection, station_id: int, timeline: Timeline, units: DisplayUnits, zone: tzinfo
) -> Iterator[Entry]:
    for each in corrections.of_station(connection, station_id):
        what = f"correction {each.id}, {describe.period(*each.span, zone)}"
        changes = _joined(*describe.what_changed(each, timeline, units), each.note)
        yield Entry(each.created_us, "correction", f"{what}: {changes}", subject=each)
        if each.undone_us:
            yield Entry(each.undone_us, "undo", what, subject=each)


def _approvals(connection: Connection, station_id: int, zone: tzinfo) -> Iterator[Entry]:
    for each in approvals.of_station(connection, station_id):
        period = describe.period(*each.span, zone)
        hashed = f"hash {each.hash}" if each.hash else "not hashed"
        yield Entry(each.made_us, "approve", _joined(period, each.note, hashed), each.approver, subject=each)
        if each.reopened_us:
            yield Entry(each.reopened_us, "reopen", _joined(period, each.reason), each.reopened_by, subject=each)


def _alarm_actions(connection: Connection, station_id: int) -> Iterator[Entry]:
    for step in alarms.steps_at(connection, station_id, _ALARM_ACTIONS):
        text = _joined(step.name or "every alarm", step.note)
        yield Entry(step.time_us, _ALARM_ACTIONS[step.action], text, subject=step)
