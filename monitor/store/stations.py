"""Stations, their dated setups and their counts of unusable input."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, update

from monitor.rating.setup import DatedSetup, Setup, Timeline
from monitor.store.driver import fetch
from monitor.store.schema import companions, corrections, problems, setups, stations
from monitor.times import EARLIEST_US, LATEST_US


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


_parse = lru_cache(maxsize=64)(Setup.from_json)
_FIND = select(stations).where(stations.c.name == bindparam("name"))
_LOCK = _FIND.with_for_update(key_share=True)
_LOCKED_AT_ONCE = 10_000
_SAVE = update(stations).where(stations.c.id == bindparam("station_id"))


def find(connection: Connection, name: str) -> StationRow | None:
    row = connection.execute(_FIND, {"name": name}).first()
    return StationRow._make(row) if row else None


def find_or_add(connection: Connection, name: str) -> StationRow:
    """For writers. No other can write to the station until this transaction ends."""
    if row := connection.execute(_LOCK, {"name": name}).first():
        return StationRow._make(row)
    fetch(
        connection, "INSERT INTO stations (name, reading_count, sequence) VALUES (?, 0, 0) ON CONFLICT DO NOTHING", name
    )
    return find_or_add(connection, name)


def lock(connection: Connection, names: Iterable[str]) -> dict[str, StationRow]:
    """`find_or_add` for many at once, in an order that all writers share, so that they seldom deadlock."""
    wanted = sorted(set(names))
    found: dict[str, StationRow] = {}
    for start in range(0, len(wanted), _LOCKED_AT_ONCE):
        query = select(stations).where(stations.c.name.in_(wanted[start : start + _LOCKED_AT_ONCE]))
        rows = connection.execute(query.order_by(stations.c.id).with_for_update(key_share=True))
        found |= {row.name: StationRow._make(row) for row in rows}
    return {name: found.get(name) or find_or_add(connection, name) for name in wanted}


def save(connection: Connection, station: StationRow) -> None:
    connection.execute(
        _SAVE,
        {
            "station_id": station.id,
            "reading_count": station.reading_count,
            "last_time_us": station.last_time_us,
            "sequence": station.sequence,
        },
    )


def advance(connection: Connection, station: StationRow) -> StationRow:
    """Take the next sequence number, which tells every other writer to read the station afresh."""
    station = station._replace(sequence=station.sequence + 1)
    save(connection, station)
    return station


def timeline(connection: Connection, station_id: int) -> Timeline:
    rows = connection.execute(select(setups).where(setups.c.station_id == station_id).order_by(setups.c.id))
    dated = [DatedSetup(row.id, row.since_us, _parse(row.document), row.until_us, row.withdrawn) for row in rows]
    invalid = select(corrections.c.from_us, corrections.c.to_us).where(
        corrections.c.station_id == station_id, corrections.c.setup_id.is_(None), corrections.c.undone_us.is_(None)
    )
    return Timeline(dated, [(row.from_us, row.to_us) for row in connection.execute(invalid)])


def dependents(connection: Connection, name: str) -> list[str]:
    return sorted(connection.scalars(select(stations.c.name).join(companions).where(companions.c.companion == name)))


def add_setup(connection: Connection, name: str, setup: Setup, since_us: int, until_us: int, now_us: int) -> int:
    station = advance(connection, find_or_add(connection, name))
    for companion in setup.companions:
        if name not in dependents(connection, companion):
            connection.execute(insert(companions), {"companion": companion, "station_id": station.id})
            advance(connection, find_or_add(connection, companion))
    row = {"station_id": station.id, "since_us": since_us, "until_us": until_us, "created_us": now_us}
    added = insert(setups).values(**row, withdrawn=False, document=setup.to_json()).returning(setups.c.id)
    return int(connection.execute(added).scalar_one())


def adopt_setup(connection: Connection, name: str, setup: Setup, since_us: int | None, now_us: int) -> int | None:
    """Store a setup unless it is the latest already. If it changes an earlier one, return from when."""
    earlier = timeline(connection, find_or_add(connection, name).id)
    if not earlier.setups:
        add_setup(connection, name, setup, EARLIEST_US, LATEST_US, now_us)
        return None
    latest = earlier.at(LATEST_US - 1)
    in_force = latest.since_us <= now_us
    if latest.setup == setup and (in_force or since_us in (None, latest.since_us)):
        return None
    # A `since` that was left in the file dated the last change, not this one.
    if since_us is None or (in_force and since_us <= latest.since_us):
        since_us = now_us
    add_setup(connection, name, setup, since_us, LATEST_US, now_us)
    return since_us


def count_problem(connection: Connection, station_id: int, problem: Problem) -> None:
    values = {"last_time_us": problem.last_time_us, "last_reason": problem.last_reason}
    existing = update(problems).where(problems.c.station_id == station_id, problems.c.kind == problem.kind)
    if not connection.execute(existing.values(count=problems.c["count"] + problem.occurrences, **values)).rowcount:
        row = {"station_id": station_id, "kind": problem.kind, "count": problem.occurrences, **values}
        connection.execute(insert(problems), row)
