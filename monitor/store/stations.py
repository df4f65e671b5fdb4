"""Stations, their dated setups and their counts of unusable input."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, update

from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.model.setup import DatedSetup, Setup, Timeline
from monitor.store.engine.driver import fetch, fetch_for, insert_rows, parsed, update_rows
from monitor.store.schema import companions, problems, setups, stations


class StationRow(NamedTuple):
    id: int
    name: str
    reading_count: int
    last_time_us: int | None
    sequence: int


class Problem(NamedTuple):
    kind: str
    occurrences: int
    last_time_us: int
    last_reason: str


Known = Mapping[bytes, Setup]

_parse = lru_cache(maxsize=64)(Setup.from_json)
_FIND = select(stations).where(stations.c.name == bindparam("name"))
_LOCK_MANY = (
    select(stations)
    .where(stations.c.name.in_(bindparam("names", expanding=True)))
    .order_by(stations.c.id)
    .with_for_update(key_share=True)
)
_ADD = "INSERT INTO stations (name, reading_count, sequence) VALUES {} ON CONFLICT DO NOTHING"
_LOCKED_AT_ONCE, _ADDED_AT_ONCE = 10_000, 500
_SETUPS = (
    "SELECT station_id, id, since_us, document, until_us, withdrawn FROM setups WHERE station_id IN ({}) ORDER BY id"
)
_INVALID = (
    "SELECT station_id, from_us, to_us FROM corrections "
    "WHERE station_id IN ({}) AND setup_id IS NULL AND undone_us IS NULL ORDER BY id"
)
_SEALS = "SELECT station_id, sealed_us FROM seals WHERE station_id IN ({})"
_SETUP_FIELDS = ("station_id", "since_us", "until_us", "created_us", "withdrawn", "document")
_NONE_KNOWN: Known = {}


def find(connection: Connection, name: str) -> StationRow | None:
    row = connection.execute(_FIND, {"name": name}).first()
    return StationRow._make(row) if row else None


def by_name(connection: Connection) -> dict[str, StationRow]:
    return {row.name: StationRow._make(row) for row in connection.execute(select(stations))}


def find_or_add(connection: Connection, name: str) -> StationRow:
    """For writers. No other can write to the station until this transaction ends."""
    return lock(connection, [name])[name]


def lock(connection: Connection, names: Iterable[str]) -> dict[str, StationRow]:
    """`find_or_add` for many at once, in an order that all writers share, so that they seldom deadlock."""
    wanted = sorted(set(names))
    found: dict[str, StationRow] = {}
    for start in range(0, len(wanted), _LOCKED_AT_ONCE):
        rows = connection.execute(_LOCK_MANY, {"names": wanted[start : start + _LOCKED_AT_ONCE]}).all()
        found |= {row[1]: StationRow._make(row) for row in rows}
    if missing := [name for name in wanted if name not in found]:
        for start in range(0, len(missing), _ADDED_AT_ONCE):
            some = missing[start : start + _ADDED_AT_ONCE]
            fetch(connection, _ADD.format(", ".join(["(?, 0, 0)"] * len(some))), *some)
        found |= lock(connection, missing)
    return found


def save(connection: Connection, *changed: StationRow) -> None:
    rows = [(station.reading_count, station.last_time_us, station.sequence, station.id) for station in changed]
    update_rows(connection, stations, ("reading_count", "last_time_us", "sequence", "id"), rows)


def advance(connection: Connection, station: StationRow) -> StationRow:
    """Take the next sequence number, which tells every other writer to read the station afresh."""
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
    dated, invalid = defaultdict(list), defaultdict(list)
    for station_id, setup_id, since_us, document, until_us, withdrawn in fetch_for(connection, _SETUPS, ids):
        setup = known.get(_digest(document)) or parsed(document, _parse)
        dated[station_id].append(DatedSetup(setup_id, since_us, setup, until_us, bool(withdrawn)))
    for station_id, from_us, to_us in fetch_for(connection, _INVALID, ids):
        invalid[station_id].append((from_us, to_us))
    sealed_us: dict[int, int] = dict(fetch_for(connection, _SEALS, ids))
    return {each: Timeline(dated[each], invalid.get(each, ()), sealed_us.get(each, EARLIEST_US)) for each in ids}


def dependents(connection: Connection, name: str) -> list[str]:
    return sorted(connection.scalars(select(stations.c.name).join(companions).where(companions.c.companion == name)))


def all_companions(connection: Connection) -> set[str]:
    """The stations that others draw on."""
    return {name for (name,) in fetch(connection, "SELECT companion FROM companions")}


def add_setup(connection: Connection, name: str, setup: Setup, since_us: int, until_us: int, now_us: int) -> int:
    station = advance(connection, find_or_add(connection, name))
    for companion in setup.companions:
        if name not in dependents(connection, companion):
            connection.execute(insert(companions), {"companion": companion, "station_id": station.id})
            advance(connection, find_or_add(connection, companion))
    row = {"station_id": station.id, "since_us": since_us, "until_us": until_us, "created_us": now_us}
    added = insert(setups).values(**row, withdrawn=False, document=setup.to_json()).returning(setups.c.id)
    return int(connection.execute(added).scalar_one())


def adopt_setups(
    connection: Connection,
    wanted: Mapping[str, tuple[Setup, int | None]],
    now_us: int,
    known: Known = _NONE_KNOWN,
) -> dict[str, int]:
    """Store each station's setup, with the `since` asked for it, unless it is the latest already.

    Returns, for those that change an earlier one, from when.
    """
    rows, changed, firsts = lock(connection, wanted), {}, []
    earlier = timelines(connection, [row.id for row in rows.values()], known)
    for name, (setup, since_us) in wanted.items():
        if not earlier[rows[name].id].setups:
            if setup.companions:
                add_setup(connection, name, setup, EARLIEST_US, LATEST_US, now_us)
            else:
                firsts.append(name)
            continue
        latest = earlier[rows[name].id].at(LATEST_US - 1)
        in_force = latest.since_us <= now_us
        if latest.setup == setup and (in_force or since_us in (None, latest.since_us)):
            continue
        # A `since` that was left in the file dated the last change, not this one.
        changed[name] = now_us if since_us is None or (in_force and since_us <= latest.since_us) else since_us
        add_setup(connection, name, setup, changed[name], LATEST_US, now_us)
    # A fleet's first start adds thousands.
    added = [(rows[name].id, EARLIEST_US, LATEST_US, now_us, False, wanted[name][0].to_json()) for name in firsts]
    insert_rows(connection, setups, _SETUP_FIELDS, added)
    save(connection, *(row._replace(sequence=row.sequence + 1) for row in lock(connection, firsts).values()))
    return changed


def count_problem(connection: Connection, station_id: int, problem: Problem) -> None:
    values = {"last_time_us": problem.last_time_us, "last_reason": problem.last_reason}
    existing = update(problems).where(problems.c.station_id == station_id, problems.c.kind == problem.kind)
    if not connection.execute(existing.values(count=problems.c["count"] + problem.occurrences, **values)).rowcount:
        row = {"station_id": station_id, "kind": problem.kind, "count": problem.occurrences, **values}
        connection.execute(insert(problems), row)
