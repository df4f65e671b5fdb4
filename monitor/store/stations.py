"""Stations, their dated setups and their counts of unusable input."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, update

from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.model.setup import Setup
from monitor.model.setup_text import with_growing_max_gap, with_model_air
from monitor.model.shifts import DatedShift, Shift
from monitor.model.station import Station
from monitor.model.timeline import DatedSetup, Timeline
from monitor.store.engine.driver import fetch, fetch_for, insert_rows, parsed, update_rows
from monitor.store.schema import companions, problems, setups, stations


class StationRow(NamedTuple):
    id: int
    name: str
    reading_count: int
    last_time_us: int | None
    sequence: int


class SetupRow(NamedTuple):
    id: int
    since_us: int
    until_us: int
    withdrawn: bool
    created_us: int
    document: str


class Problem(NamedTuple):
    """A count of input of one kind that made no reading."""

    kind: str
    occurrences: int
    last_time_us: int
    last_reason: str


Known = Mapping[bytes, Setup]  # Setups that are in memory already, by the digest of their JSON.

# Large enough for all of a station's setups, as those of a tailwater or a barometer are loaded for each reading.
_parse = lru_cache(maxsize=1024)(Setup.from_json)
_FIND = select(stations).where(stations.c.name == bindparam("name"))
_LOCK_MANY = (
    select(stations)
    .where(stations.c.name.in_(bindparam("names", expanding=True)))
    .order_by(stations.c.id)
    .with_for_update(key_share=True)
)
_ADD = "INSERT INTO stations (name, reading_count, sequence) VALUES {} ON CONFLICT DO NOTHING"
_LOCKED_AT_ONCE = 10_000
_ADDED_AT_ONCE = 500
_SETUPS = (
    "SELECT station_id, id, since_us, document, until_us, withdrawn FROM setups WHERE station_id IN ({}) ORDER BY id"
)
_MARKED = (
    "SELECT station_id, from_us, to_us, accepts, setup_id, shift FROM corrections "
    "WHERE station_id IN ({}) AND (setup_id IS NULL OR shift IS NOT NULL) AND undone_us IS NULL ORDER BY id"
)
_SEALS = "SELECT station_id, sealed_us FROM seals WHERE station_id IN ({})"
_APPROVED = (
    "SELECT station_id, max(to_us) FROM approvals WHERE station_id IN ({}) AND reopened_us IS NULL GROUP BY station_id"
)
_SETUP_FIELDS = ("station_id", "since_us", "until_us", "created_us", "withdrawn", "document")
_NONE_KNOWN: Known = {}


def find(connection: Connection, name: str) -> StationRow | None:
    row = connection.execute(_FIND, {"name": name}).first()
    return StationRow._make(row) if row else None


def by_name(connection: Connection) -> dict[str, StationRow]:
    return {row.name: StationRow._make(row) for row in connection.execute(select(stations))}


def find_or_add(connection: Connection, name: str) -> StationRow:
    """A station's row, for a writer. No other can write to the station until this transaction ends."""
    return lock(connection, [name])[name]


def lock(connection: Connection, names: Iterable[str]) -> dict[str, StationRow]:
    """`find_or_add` for many at once, in an order that all writers share, so that they seldom deadlock."""
    wanted = sorted(set(names))
    found: dict[str, StationRow] = {}
    for start in range(0, len(wanted), _LOCKED_AT_ONCE):
        rows = connection.execute(_LOCK_MANY, {"names": wanted[start : start + _LOCKED_AT_ONCE]}).all()
        found |= {row.name: row for row in map(StationRow._make, rows)}
    if missing := [name for name in wanted if name not in found]:
        for start in range(0, len(missing), _ADDED_AT_ONCE):
            some = missing[start : start + _ADDED_AT_ONCE]
            fetch(connection, _ADD.format(", ".join(["(?, 0, 0)"] * len(some))), *some)
        found |= lock(connection, missing)
    return found


def save(connection: Connection, *changed: StationRow) -> None:
    rows = [(station.reading_count, station.last_time_us, station.sequence, station.id) for station in changed]
    update_rows(connection, stations, ("reading_count", "last_time_us", "sequence", "id"), rows)


def advance(connection: Connection, name: str) -> StationRow:
    """Take the next sequence number, which tells every writer to read the station afresh."""
    station = find_or_add(connection, name)
    station = station._replace(sequence=station.sequence + 1)
    save(connection, station)
    return station


def known_setups(setups: Iterable[Setup]) -> Known:
    return {_digest(setup.to_json()): setup for setup in setups}


def _digest(document: str) -> bytes:
    return hashlib.blake2b(str(document).encode(errors="replace"), digest_size=16).digest()


def timeline(connection: Connection, station_id: int) -> Timeline:
    return timelines(connection, [station_id])[station_id]


def timelines(connection: Connection, ids: Sequence[int], known: Known = _NONE_KNOWN) -> dict[int, Timeline]:
    """A setup that is `known` need not be parsed, nor kept a second time."""
    dated = defaultdict(list)
    invalid: dict[int, list[tuple[int, int]]] = defaultdict(list)
    accepted: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for station_id, setup_id, since_us, document, until_us, withdrawn in fetch_for(connection, _SETUPS, ids):
        setup = known.get(_digest(document)) or parsed(document, _parse)
        dated[station_id].append(DatedSetup(setup_id, since_us, setup, until_us, bool(withdrawn)))
    shifts: dict[int, list[DatedShift]] = defaultdict(list)
    for station_id, from_us, to_us, accepts, setup_id, shift in fetch_for(connection, _MARKED, ids):
        if shift:
            shifts[station_id].append(DatedShift(from_us, to_us, setup_id, parsed(shift, Shift.from_json)))
        else:
            (accepted if accepts else invalid)[station_id].append((from_us, to_us))
    sealed_us: dict[int, int] = dict(fetch_for(connection, _SEALS, ids))
    approved_us: dict[int, int] = dict(fetch_for(connection, _APPROVED, ids))
    return {
        each: Timeline(
            dated[each],
            invalid.get(each, ()),
            sealed_us.get(each, EARLIEST_US),
            accepted.get(each, ()),
            shifts.get(each, ()),
            approved_us.get(each, EARLIEST_US),
        )
        for each in ids
    }


def dependents(connection: Connection, name: str) -> list[str]:
    return sorted(connection.scalars(select(stations.c.name).join(companions).where(companions.c.companion == name)))


def all_companions(connection: Connection) -> set[str]:
    """The stations that others draw on."""
    return {name for (name,) in fetch(connection, "SELECT companion FROM companions")}


def add_setup(connection: Connection, name: str, setup: Setup, since_us: int, until_us: int, now_us: int) -> int:
    station = advance(connection, name)
    for companion in setup.companions:
        if name not in dependents(connection, companion):
            connection.execute(insert(companions), {"companion": companion, "station_id": station.id})
            advance(connection, companion)
    row = {"station_id": station.id, "since_us": since_us, "until_us": until_us, "created_us": now_us}
    added = insert(setups).values(**row, withdrawn=False, document=setup.to_json()).returning(setups.c.id)
    return int(connection.execute(added).scalar_one())


def adopt_setups(
    connection: Connection, wanted: Collection[Station], now_us: int, known: Known = _NONE_KNOWN
) -> dict[str, int]:
    """Store each station's setup, unless it is the latest already. Returns from when each changed one holds."""
    rows = lock(connection, (station.name for station in wanted))
    stored = timelines(connection, [row.id for row in rows.values()], known)
    changed = {}
    new_stations = []
    for station in wanted:
        timeline = _upgraded(connection, station, stored[rows[station.name].id])
        timeline = _with_models_air(connection, station, timeline)
        if not timeline.setups and not station.setup.companions:
            new_stations.append(station)
        elif not timeline.setups:
            add_setup(connection, station.name, station.setup, EARLIEST_US, LATEST_US, now_us)
        elif (since_us := timeline.change_holds_from(station.setup, station.since_us, now_us)) is not None:
            add_setup(connection, station.name, station.setup, since_us, LATEST_US, now_us)
            changed[station.name] = since_us
    # These are added together, as a fleet's first start has thousands.
    added = [(rows[new.name].id, EARLIEST_US, LATEST_US, now_us, False, new.setup.to_json()) for new in new_stations]
    insert_rows(connection, setups, _SETUP_FIELDS, added)
    current = lock(connection, (station.name for station in new_stations))
    save(connection, *(row._replace(sequence=row.sequence + 1) for row in current.values()))
    return changed


def _upgraded(connection: Connection, station: Station, timeline: Timeline) -> Timeline:
    """An earlier version stored the default `max_gap` as if it were set. Let it grow there, as no change of setup."""
    if not station.setup.max_gap_grows:
        return timeline
    earlier = takewhile(lambda dated: not dated.setup.max_gap_grows, timeline.setups)
    by_default = [dated for dated in earlier if dated.setup.max_gap_s == station.setup.max_gap_s]
    if not by_default:
        return timeline
    station_id = advance(connection, station.name).id
    documents = {row.id: row.document for row in setup_rows(connection, station_id)}
    for dated in by_default:
        change_setup(connection, dated.id, document=with_growing_max_gap(documents[dated.id]))
    return timelines(connection, [station_id])[station_id]


def _with_models_air(connection: Connection, station: Station, timeline: Timeline) -> Timeline:
    """An earlier version gave no model an error of the air. Add it to the latest setup, as no change of setup."""
    model_air_c = station.setup.sensor.model_air_c
    # An approved period's totals must come out as they did, so there it is a change like any other.
    if model_air_c is None or not timeline.setups or timeline.approved_us > EARLIEST_US:
        return timeline
    if any(dated.setup.sensor.fixed_air_c is not None for dated in timeline.setups):
        return timeline
    latest = timeline.latest
    if not latest.setup.rates_as(station.setup):
        return timeline
    station_id = advance(connection, station.name).id
    (document,) = (row.document for row in setup_rows(connection, station_id) if row.id == latest.id)
    change_setup(connection, latest.id, document=with_model_air(document, model_air_c))
    return timelines(connection, [station_id])[station_id]


def with_setups_changed(connection: Connection, after_us: int) -> set[int]:
    """The ids of the stations that have had a setup added, or a correction undone, since a time."""
    query = (
        "SELECT station_id FROM setups WHERE created_us > ? "
        "UNION SELECT station_id FROM corrections WHERE undone_us > ?"
    )
    return {station_id for (station_id,) in fetch(connection, query, after_us, after_us)}


def first_set_up(connection: Connection) -> dict[int, int]:
    """When each station's first setup was made, by the station's id."""
    return dict(fetch(connection, "SELECT station_id, min(created_us) FROM setups GROUP BY station_id"))


def setup_rows(connection: Connection, station_id: int) -> list[SetupRow]:
    """A station's setups as they are stored, oldest first."""
    query = select(*(setups.c[name] for name in SetupRow._fields)).where(setups.c.station_id == station_id)
    return list(map(SetupRow._make, connection.execute(query.order_by(setups.c.id))))


def count_records(connection: Connection, station_id: int) -> dict[str, int]:
    query = "SELECT count(*) FROM {} WHERE station_id = ?"
    return {
        table: fetch(connection, query.format(table), station_id)[0][0] for table in ("setups", "corrections", "visits")
    }


def change_setup(connection: Connection, setup_id: int, **values: object) -> None:
    connection.execute(update(setups).where(setups.c.id == setup_id).values(values))


def withdraw_all_setups(connection: Connection, station_id: int) -> None:
    connection.execute(update(setups).where(setups.c.station_id == station_id).values(withdrawn=True))


def move_setups(connection: Connection, names: Sequence[str], from_us: int, to_us: int, step_us: int) -> None:
    """Move the setups that took their date, within a period, from a wrong clock."""
    dated_by_clock = setups.c.since_us == setups.c.created_us, setups.c.since_us.between(from_us, to_us)
    ids = set(connection.scalars(select(setups.c.station_id).where(*dated_by_clock)))
    if not ids:
        return
    moved = {column: column + step_us for column in (setups.c.since_us, setups.c.created_us)}
    for station in lock(connection, names).values():
        if station.id in ids:
            connection.execute(update(setups).where(setups.c.station_id == station.id, *dated_by_clock).values(moved))
            advance(connection, station.name)


def count_problem(connection: Connection, station_id: int, problem: Problem) -> None:
    values = {"last_time_us": problem.last_time_us, "last_reason": problem.last_reason}
    existing = update(problems).where(problems.c.station_id == station_id, problems.c.kind == problem.kind)
    if not connection.execute(existing.values(count=problems.c["count"] + problem.occurrences, **values)).rowcount:
        row = {"station_id": station_id, "kind": problem.kind, "count": problem.occurrences, **values}
        connection.execute(insert(problems), row)
