"""Adds a scratch store's history to the store in use, beside its daemon. Run again, it adds nothing twice."""

import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from sqlalchemy import Connection, delete, insert, select

from monitor.config.site import Config
from monitor.errors import InputError
from monitor.quality import ERA
from monitor.rating.rate import rate_under
from monitor.rating.reading import Batch
from monitor.rating.setup import Setup
from monitor.rating.steps import BLOCK_US
from monitor.salvage import scratch
from monitor.store import alarms, corrections, damage, driver, properties, readings, schema, stations
from monitor.store.address import folder_of
from monitor.store.bulk import BulkWriter
from monitor.store.database import Store
from monitor.store.ledger import Ledger
from monitor.times import EARLIEST_US, LATEST_US, now_us

_LEVEL_AGREES_M = 1e-6
_LAST_YEAR_US = 7_258_118_400 * 10**6  # 2200


@dataclass
class Outcome:
    station: str
    held: int | None  # How many readings the damaged store said that it had.
    saved: int = 0
    garbled: int = 0  # Their raw value no longer gives their level, or their time is impossible.
    without_setup: int = 0  # Saved, but rated under today's setup, as their own was lost.


def salvage(config: Config, writer: BulkWriter, damaged: Path, progress: Callable[[float], None]) -> list[Outcome]:
    with tempfile.TemporaryDirectory(dir=folder_of(config.store.url), prefix=".weirmon-salvage-") as folder:
        scratch.fill(damaged, path := Path(folder) / "scratch.db", lambda share: progress(share / 2))
        with closing(Store(path)) as store, store.writing() as source:
            _drop_unreadable_setups(source)
            counts = dict(driver.fetch(source, "SELECT station_id, count(*) FROM readings GROUP BY station_id"))
            found = _stations(source, config, list(counts))
            outcomes, done = [], 0
            for old_id, outcome in found.items():
                for rows in _Station(config, writer, source, old_id, outcome, damage.salvage_key(damaged)).merge():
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
    def __init__(
        self, config: Config, writer: BulkWriter, source: Connection, old_id: int, outcome: Outcome, key: str
    ) -> None:
        self._section = config.stations.get(outcome.station)
        self._writer, self._source, self._old_id, self._outcome = writer, source, old_id, outcome
        self._name, self._key = outcome.station, f"{key} {old_id}"
        self._timeline = stations.timeline(source, old_id)
        last = readings.last_before(source, old_id, _LAST_YEAR_US)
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
        sound = (stored["time_us"] > -_LAST_YEAR_US) & (stored["time_us"] < _LAST_YEAR_US)
        checked = np.isin(stored["setup_id"], list(self._timeline.by_id))
        again = stored[checked]
        rate_under(self._timeline.by_id, again)
        levels_m = again["level_m"], stored["level_m"][checked]
        sound[checked] &= np.isclose(*levels_m, rtol=0, atol=_LEVEL_AGREES_M, equal_nan=True)
        return stored[sound]

    def _write(self, stored: Batch, setup_ids: dict[int, int], connection: Connection) -> None:
        station, batch = stations.find_or_add(connection, self._name), stored.copy()
        by_time = stations.timeline(connection, station.id).ids_at(batch["time_us"]).tolist()
        batch["setup_id"] = [
            setup_ids.get(old, new) for old, new in zip(batch["setup_id"].tolist(), by_time, strict=True)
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
        """All but the readings, once. Returns each old setup's new id."""
        station = stations.find_or_add(connection, self._name)
        if earlier := properties.get(connection, self._key):
            return dict(json.loads(earlier))
        if self._section and not stations.timeline(connection, station.id).setups:
            stations.adopt_setups(connection, {self._name: (self._section.setup, None)}, now_us())
        end_us, setup_ids = self._end_us if self._section else LATEST_US, {}
        for dated in self._timeline.setups:
            until_us = max(min(dated.until_us, end_us), dated.since_us)
            setup_ids[dated.id] = stations.add_setup(
                connection, self._name, dated.setup, dated.since_us, until_us, now_us()
            )
            if dated.withdrawn:
                corrections.withdraw_setup(connection, setup_ids[dated.id])
        for each in corrections.of_station(self._source, self._old_id):
            if each.setup_id is None or each.setup_id in setup_ids:
                corrections.add(connection, station.id, each.renumbered(setup_ids))
        self._carry_sealed(connection, station.id)
        self._carry_alarms(connection, station.id)
        stations.advance(connection, stations.find_or_add(connection, self._name))
        properties.put(connection, self._key, json.dumps(list(setup_ids.items())))
        return setup_ids

    def _carry_sealed(self, connection: Connection, station_id: int) -> None:
        if (sealed_us := self._timeline.sealed_us) <= stations.timeline(connection, station_id).sealed_us:
            return
        for table in (schema.seals, schema.event_parts, schema.rollups):
            within = [table.c.block < sealed_us // BLOCK_US] if "block" in table.c else []
            rows = self._source.execute(select(table).where(table.c.station_id == self._old_id, *within))
            for page in rows.partitions(readings.PAGE_ROWS):
                driver.upsert_rows(connection, table, table.c.keys(), [(station_id, *row[1:]) for row in page])

    def _carry_alarms(self, connection: Connection, station_id: int) -> None:
        """One that was active ends with the damaged store; the new one has judged for itself since."""
        new_ids: dict[int | None, int] = {}
        for row in self._source.execute(select(schema.alarms).where(schema.alarms.c.station_id == self._old_id)):
            values = {name: value for name, value in row._asdict().items() if name not in ("id", "station_id")}
            values["cleared_us"] = row.cleared_us or max(self._end_us, row.raised_us)
            new_ids[row.id] = alarms.add(connection, station_id, **values)
        steps = schema.alarm_steps
        for row in self._source.execute(select(steps).where(steps.c.station_id == self._old_id)):
            values = {name: value for name, value in row._asdict().items() if name != "id"}
            connection.execute(
                insert(steps), values | {"station_id": station_id, "alarm_id": new_ids.get(row.alarm_id)}
            )
