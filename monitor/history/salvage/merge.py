"""Adds a scratch store's history to the store in use, beside its daemon. Run again, it adds nothing twice."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, Table, delete, insert, select, update

from monitor.base.errors import InputError
from monitor.base.quality import ERA
from monitor.clock.times import EARLIEST_US, LATEST_US, now_us
from monitor.config.site import Config
from monitor.history.jobs import Job
from monitor.history.salvage import scratch
from monitor.model.batch import Batch
from monitor.model.setup import Setup
from monitor.model.summaries import BLOCK_US
from monitor.pipeline.writer import Ledger
from monitor.rating.rate import rate_under
from monitor.store import alarms, corrections, damage, properties, readings, schema, stations
from monitor.store.database import Store
from monitor.store.engine import driver
from monitor.store.engine.address import folder_of

_LEVEL_AGREES_M = 1e-6
# What tells a record from any other, whatever its number in each store.
_CORRECTION = attrgetter("from_us", "to_us", "created_us", "note")
_ALARM = attrgetter("name", "raised_us", "recorded_us")
_STEP = attrgetter("name", "time_us", "action", "note")


@dataclass
class Outcome:
    station: str
    held: int | None  # How many readings the damaged store said that it had.
    saved: int = 0
    garbled: int = 0  # Their raw value no longer gives their level, or their time is impossible.
    without_setup: int = 0  # Saved, but rated under today's setup, as their own was lost.


def salvage(config: Config, writer: Job, damaged: Path, progress: Callable[[float], None]) -> list[Outcome]:
    with tempfile.TemporaryDirectory(dir=folder_of(config.store.url), prefix=".weirmon-salvage-") as folder:
        scratch.fill(damaged, path := Path(folder) / "scratch.db", lambda share: progress(share / 2))
        with closing(Store(path)) as store, store.writing() as source:
            _drop_unreadable_setups(source)
            counts = dict(driver.fetch(source, "SELECT station_id, count(*) FROM readings GROUP BY station_id"))
            found = _stations(source, config, list(counts))
            outcomes, done = [], 0
            for old_id, outcome in found.items():
                for rows in _Station(config, writer, source, old_id, outcome).merge():
                    progress(0.5 + (done := done + rows) / (2 * sum(counts.values())))
                outcomes.append(outcome)
    writer.turn(partial(properties.put, name=damage.salvage_key(damaged), value=str(now_us())))
    return outcomes


def _drop_unreadable_setups(source: Connection) -> None:
    for setup_id, document in driver.fetch(source, "SELECT id, document FROM setups"):
        with suppress(InputError, ValueError, LookupError, TypeError):
            Setup.from_json(document)
            continue
        source.execute(delete(schema.corrections).where(schema.corrections.c.setup_id == setup_id))
        source.execute(delete(schema.setups).where(schema.setups.c.id == setup_id))


def _stations(source: Connection, config: Config, with_readings: list[int]) -> dict[int, Outcome]:
    """By their old ids. A station whose name is lost is known by its setup, or by being the only one."""
    found = {row.id: Outcome(row.name, row.reading_count) for row in source.execute(select(schema.stations))}
    for old_id in sorted(set(with_readings) - set(found)):
        setups, taken = stations.timeline(source, old_id).by_id.values(), {each.station for each in found.values()}
        free = [name for name in config.stations if name not in taken]
        names = free if len(with_readings) == 1 else [name for name in free if config.stations[name].setup in setups]
        found[old_id] = Outcome(names[0] if len(names) == 1 else f"salvaged-{old_id}", None)
    return found


class _Station:
    def __init__(self, config: Config, writer: Job, source: Connection, old_id: int, outcome: Outcome) -> None:
        self._section = config.stations.get(outcome.station)
        self._writer, self._source, self._old_id, self._outcome = writer, source, old_id, outcome
        self._name = outcome.station
        self._timeline = stations.timeline(source, old_id)
        last = readings.last_before(source, old_id, scratch.LAST_YEAR_US)
        self._end_us = last.time_us + 1 if last else EARLIEST_US

    def merge(self) -> Iterator[int]:
        """Yields how many readings it has just dealt with."""
        if not (self._section or self._timeline.setups):
            return
        setup_ids = self._writer.turn(self._carry_records)
        for stored in readings.batches(self._source, self._old_id, EARLIEST_US, LATEST_US):
            sound = self._sound(stored)
            self._outcome.saved += len(sound)
            self._outcome.garbled += len(stored) - len(sound)
            self._outcome.without_setup += int((~np.isin(sound["setup_id"], list(setup_ids))).sum())
            if len(batch := readings.with_rivals(self._source, self._old_id, sound)):
                self._writer.turn(partial(self._write, batch, setup_ids))
            yield len(stored)

    def _sound(self, stored: Batch) -> Batch:
        """The level was worked out from the raw value, so the two check each other."""
        sound = (stored["time_us"] > -scratch.LAST_YEAR_US) & (stored["time_us"] < scratch.LAST_YEAR_US)
        checked = np.isin(stored["setup_id"], list(self._timeline.by_id))
        again = stored[checked]
        rate_under(self._timeline.by_id, again)
        levels_m = again["level_m"], stored["level_m"][checked]
        sound[checked] &= np.isclose(*levels_m, rtol=0, atol=_LEVEL_AGREES_M, equal_nan=True)
        return stored[sound]

    def _write(self, stored: Batch, setup_ids: dict[int, int], connection: Connection) -> None:
        station, batch = stations.find_or_add(connection, self._name), stored.copy()
        timeline = stations.timeline(connection, station.id)
        # A backup knows nothing of the re-ratings that were made or undone after it.
        later = {each.setup_id for each in corrections.of_station(connection, station.id)} - set(setup_ids.values())
        standing = {dated.id for dated in timeline.setups if not dated.withdrawn}
        pairs = zip(batch["setup_id"].tolist(), timeline.ids_at(batch["time_us"]).tolist(), strict=True)
        batch["setup_id"] = [
            setup_ids[old] if setup_ids.get(old) in standing and new not in later else new for old, new in pairs
        ]
        batch["flags"] &= ~ERA
        sealed = batch["time_us"] < self._timeline.sealed_us
        if sealed.any():  # Their totals and events came with the seal.
            station = stations.advance(connection, station)
            merged = readings.merge(connection, station, batch[sealed])
            last_us = int(batch["time_us"][sealed].max(initial=station.last_time_us or EARLIEST_US))
            count = station.reading_count + len(merged.added)
            stations.save(connection, station._replace(reading_count=count, last_time_us=last_us))
        if not sealed.all():
            Ledger().write(connection, self._name, batch[~sealed], keep_setups=True)

    def _carry_records(self, connection: Connection) -> dict[int, int]:
        """All but the readings. A store and its backup share most, and each comes once. Returns the setups' new ids."""
        station = stations.find_or_add(connection, self._name)
        if self._section and not stations.timeline(connection, station.id).setups:
            stations.adopt_setups(connection, {self._name: (self._section.setup, None)}, now_us())
        setup_ids = self._carry_setups(connection, station.id)
        known = set(map(_CORRECTION, corrections.of_station(connection, station.id)))
        for each in corrections.of_station(self._source, self._old_id):
            if (each.setup_id is None or each.setup_id in setup_ids) and _CORRECTION(each) not in known:
                corrections.add(connection, station.id, each.renumbered(setup_ids))
        self._carry_sealed(connection, station.id)
        self._carry_alarms(connection, station.id)
        stations.advance(connection, stations.find_or_add(connection, self._name))
        return setup_ids

    def _carry_setups(self, connection: Connection, station_id: int) -> dict[int, int]:
        end_us, setup_ids, table = self._end_us if self._section else LATEST_US, {}, schema.setups
        here = stations.timeline(connection, station_id).by_id
        known = {
            (row.since_us, row.created_us, here[row.id].to_json()): row for row in _rows(connection, table, station_id)
        }
        for row in _rows(self._source, table, self._old_id):
            setup, until_us = self._timeline.by_id[row.id], max(min(row.until_us, end_us), row.since_us)
            if twin := known.get((row.since_us, row.created_us, setup.to_json())):
                setup_ids[row.id] = twin.id
                if until_us > twin.until_us:
                    connection.execute(update(table).where(table.c.id == twin.id).values(until_us=until_us))
                continue
            setup_ids[row.id] = stations.add_setup(
                connection, self._name, setup, row.since_us, until_us, row.created_us
            )
            if row.withdrawn:
                corrections.withdraw_setup(connection, setup_ids[row.id])
        return setup_ids

    def _carry_sealed(self, connection: Connection, station_id: int) -> None:
        """Where the store in use is sealed already, only what it lacks."""
        sealed_us, own_us = self._timeline.sealed_us, stations.timeline(connection, station_id).sealed_us
        if sealed_us > own_us:
            (seal,) = self._source.execute(select(schema.seals).where(schema.seals.c.station_id == self._old_id))
            driver.upsert_rows(connection, schema.seals, schema.seals.c.keys(), [(station_id, *seal[1:])])
        for table in (schema.event_parts, schema.rollups) if sealed_us > EARLIEST_US else ():
            keys = connection.execute(select(*table.primary_key).where(table.c.station_id == station_id))
            held = {(key[1], key[2]) for key in keys if key.block < own_us // BLOCK_US}
            query = select(table).where(table.c.station_id == self._old_id, table.c.block < sealed_us // BLOCK_US)
            for page in self._source.execute(query).partitions(readings.PAGE_ROWS):
                if lacking := [(station_id, *row[1:]) for row in page if (row[1], row[2]) not in held]:
                    driver.upsert_rows(connection, table, table.c.keys(), lacking)

    def _carry_alarms(self, connection: Connection, station_id: int) -> None:
        """One that was active ends with the damaged store; the new one has judged for itself since."""
        known = {_ALARM(row): row.id for row in _rows(connection, schema.alarms, station_id)}
        new_ids: dict[int | None, int] = {}
        for row in _rows(self._source, schema.alarms, self._old_id):
            values = {name: value for name, value in row._asdict().items() if name not in ("id", "station_id")}
            values["cleared_us"] = row.cleared_us or max(self._end_us, row.raised_us)
            new_ids[row.id] = known.get(_ALARM(row)) or alarms.add(connection, station_id, **values)
        taken = set(map(_STEP, _rows(connection, schema.alarm_steps, station_id)))
        for row in _rows(self._source, schema.alarm_steps, self._old_id):
            if _STEP(row) not in taken:
                values = {name: value for name, value in row._asdict().items() if name != "id"}
                values |= {"station_id": station_id, "alarm_id": new_ids.get(row.alarm_id)}
                connection.execute(insert(schema.alarm_steps), values)


def _rows(connection: Connection, table: Table, station_id: int) -> Sequence[Row[Any]]:
    return connection.execute(select(table).where(table.c.station_id == station_id).order_by(table.c.id)).all()
