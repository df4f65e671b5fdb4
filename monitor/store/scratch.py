"""A store in memory, with as much of the real one as the alarm rules need."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, Table, insert, select

from monitor.clock.times import EARLIEST_US, HOUR_US, LATEST_US, MINUTE_US, now_us
from monitor.model.batch import Batch
from monitor.model.station import Station
from monitor.model.summaries import BLOCK_US
from monitor.model.timeline import Timeline
from monitor.store import alarms, corrections, readings, schema, snapshots, stations
from monitor.store.alarms import Alarm
from monitor.store.corrections import Correction
from monitor.store.database import Store
from monitor.store.engine import driver
from monitor.store.stations import StationRow

_LEAST_KEPT_US = 5 * MINUTE_US
_FEWEST_READINGS = 8
_MOST_READINGS = 100_000
_VOLUMES = ("volume", "bypass volume")


class Recent(NamedTuple):
    """One station, with its last readings."""

    row: StationRow
    timeline: Timeline
    batch: Batch
    snapshot: tuple[int, str] | None = None  # Of its quality tests.


class Seed(NamedTuple):
    """What a scratch store begins with. Stations and setups keep their ids."""

    stations: Sequence[Recent] = ()
    states: Mapping[int, str] = {}
    alarms: Sequence[Alarm] = ()
    other_rows: Sequence[tuple[Table, Sequence[dict[str, Any]]]] = ()


def read_seed(connection: Connection, watched: Mapping[str, Station]) -> Seed:
    """From a store that takes no writes but can be read."""
    if driver.is_postgres(connection):
        driver.fetch(connection, "SET LOCAL lock_timeout = 1000")
    rows = [row for name, row in stations.by_name(connection).items() if name in watched]
    ids = [row.id for row in rows]
    known = stations.known_setups(station.setup for station in watched.values())
    timelines = stations.timelines(connection, ids, known)
    recent = []
    other_rows = [_rows_of(connection, schema.shelves, schema.shelves.c.until_us > now_us())]
    for row in rows:
        batch = readings.with_flags(connection, row.id, (EARLIEST_US, LATEST_US), 0, 0, _FEWEST_READINGS, last=True)
        if len(batch) and (reach_us := _reach_us(watched[row.name])):
            span = (min(int(batch["time_us"][0]), now_us() - reach_us), LATEST_US)
            batch = readings.with_flags(connection, row.id, span, 0, 0, _MOST_READINGS, last=True)
        recent.append(Recent(row, timelines[row.id], batch))
        if windows_us := _windows_us(watched[row.name], _VOLUMES):
            first_block = (now_us() - max(*windows_us, 25 * HOUR_US)) // BLOCK_US
            which = (schema.rollups.c.station_id == row.id) & (schema.rollups.c.block >= first_block)
            other_rows.append(_rows_of(connection, schema.rollups, which))
    return Seed(recent, alarms.states(connection, ids), alarms.all_active(connection), other_rows)


def _rows_of(connection: Connection, table: Table, which: ColumnElement[bool]) -> tuple[Table, list[dict[str, Any]]]:
    return table, [row._asdict() for row in connection.execute(select(table).where(which))]


def create(seed: Seed, names: Iterable[str]) -> Store:
    """Only one thread may use it, as a second connection would find another, empty store."""
    store = Store(Path(":memory:"))
    with store.writing() as connection:
        schema.metadata.create_all(connection)
        for recent in seed.stations:
            _add_station(connection, recent)
        seeded = {recent.row.id for recent in seed.stations}
        alarms.save_states(connection, [(each, state) for each, state in seed.states.items() if each in seeded])
        for table, rows in seed.other_rows:
            if own := [row for row in rows if row["station_id"] in seeded]:
                connection.execute(insert(table), own)
        by_name = stations.lock(connection, names)
        for alarm in seed.alarms:
            if row := by_name.get(alarm.station or ""):
                alarms.add_copy(connection, row.id, alarm)
    return store


def _add_station(connection: Connection, recent: Recent) -> None:
    row, timeline, batch, snapshot = recent
    row = row._replace(reading_count=len(batch), last_time_us=int(batch["time_us"][-1]) if len(batch) else None)
    driver.insert_rows(connection, schema.stations, StationRow._fields, [row])
    names = ("id", "station_id", "since_us", "until_us", "withdrawn", "created_us", "document")
    setups = [(s.id, row.id, s.since_us, s.until_us, s.withdrawn, 0, s.setup.to_json()) for s in timeline.setups]
    driver.insert_rows(connection, schema.setups, names, setups)
    shifts = [Correction(0, s.from_us, s.to_us, s.setup_id, "", 0, shift=s.shift) for s in timeline.shifts]
    corrections.add_all(connection, row.id, shifts)
    companions = {(name, row.id) for setup in timeline.by_id.values() for name in setup.companions}
    driver.insert_rows(connection, schema.companions, ("companion", "station_id"), sorted(companions))
    readings.add(connection, [row], batch, np.zeros(len(batch), int))
    if snapshot:
        snapshots.save(connection, [(row.id, *snapshot)])


def trim(connection: Connection, watched: Mapping[str, Station]) -> None:
    """Drop the readings that no rule can still need, so that a long outage does not fill the memory."""
    for name, row in stations.by_name(connection).items():
        if row.last_time_us is not None:
            station = watched[name]
            kept_us = max(_reach_us(station), _LEAST_KEPT_US) + station.setup.max_gap_us
            before_us = min(row.last_time_us, now_us()) - kept_us
            driver.fetch(connection, "DELETE FROM readings WHERE station_id = ? AND time_us < ?", row.id, before_us)
            snapshots.keep_from(connection, row.id, before_us)


def _windows_us(station: Station, measures: Sequence[str]) -> list[int]:
    conditions = (each for rule in station.rules for each in (rule.when, rule.clear) if each)
    return [round((term.window_s or 0) * 1e6) for each in conditions for term in each.terms if term.measure in measures]


def _reach_us(station: Station) -> int:
    """How far back its rules need readings. Volumes come from the rollups, whose last block may be worked out again."""
    rises_us = [window_us + station.setup.max_gap_us for window_us in _windows_us(station, ["rise"])]
    return max([*rises_us, BLOCK_US if _windows_us(station, _VOLUMES) else 0])
