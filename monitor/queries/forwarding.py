"""How far behind each forwarded station is, at either end; and the setups that a hub has from its units."""

import threading
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.config.site import Config
from monitor.config.station import SentByUnit
from monitor.model.setup import Setup
from monitor.model.station import Station
from monitor.store import forwarding, replicas, stations

_MAX_SINGLE_QUERIES = 100
_parse = lru_cache(maxsize=256)(Setup.from_json)


class Progress(NamedTuple):
    unit: str
    is_hub: bool
    waiting: int | None = None  # Readings that the hub has yet to confirm.
    through_us: int | None = None  # The hub has everything that was stored when this was the last reading.
    as_of_us: int | None = None  # When the unit last noted an answer, or the hub last heard from it.
    trouble: str | None = None


class ConfiguredStations:
    """Builds each Station once, and a forwarded one again when its unit has sent another setup or lag."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._stations: dict[str, Station] = {}
        self._sent: dict[str, tuple[int, int]] = {}  # The setup's id and the lag that each was built with.
        self._lock = threading.Lock()

    def get(self, names: Collection[str], connection: Connection | None) -> dict[str, Station]:
        """The named stations. Without a connection, the store is not asked for new setups."""
        with self._lock:
            if connection:
                self._refresh(connection, [name for name in names if self._config.section(name).is_forwarded])
            for name in names:
                if name not in self._stations:
                    self._stations[name] = self._config.station(name)
            return {name: self._stations[name] for name in names}

    def _refresh(self, connection: Connection, names: list[str]) -> None:
        if len(names) > _MAX_SINGLE_QUERIES:
            reports = replicas.by_name(connection)
        else:
            reports = {name: report for name in names for report in replicas.by_name(connection, name).values()}
        changed = {}
        for name in names:
            report = reports.get(name)
            if report and report.setup_id and self._sent.get(name) != (report.setup_id, report.lag_s):
                changed[name] = report.setup_id, report.lag_s
        documents = replicas.setup_documents(connection, [setup_id for setup_id, _ in changed.values()])
        for name, (setup_id, lag_s) in changed.items():
            self._stations[name] = self._config.station(name, SentByUnit(_parse(documents[setup_id]), lag_s))
        self._sent |= changed


def current_stations(connection: Connection, config: Config, names: Collection[str]) -> dict[str, Station]:
    """The named stations, each forwarded one with the setup that is in force at its unit."""
    return ConfiguredStations(config).get(names, connection)


def progress(config: Config, connection: Connection | None) -> dict[str, Progress]:
    """The stations that this site receives as a hub, and those that it sends. No connection means no store yet."""
    return _received(config, connection) | _sent(config, connection)


def _received(config: Config, connection: Connection | None) -> dict[str, Progress]:
    found = {name: Progress(unit, True) for unit, own in config.field_units().items() for name in own.values()}
    reports = replicas.by_name(connection) if connection and found else {}
    for name in found.keys() & reports.keys():
        report = reports[name]
        cursor = forwarding.Cursor(*report.cursor[: len(forwarding.Cursor._fields)])
        waiting = None if report.setup_id is None else report.waiting
        found[name] = Progress(found[name].unit, True, waiting, _plausible(cursor.through_us), report.heard_us)
    return found


def _sent(config: Config, connection: Connection | None) -> dict[str, Progress]:
    if not config.forward:
        return {}
    unit = config.forward.unit
    found = {name: Progress(unit, False) for name in config.sent_to_hub}
    if not connection:
        return found
    states = forwarding.sync_states(connection)
    for name in found:
        if station := stations.find(connection, name):
            state = states.get(station.id, forwarding.SyncState())
            cursor = state.cursor
            waiting = forwarding.count_unsent(connection, station.id, cursor) if cursor.step else station.reading_count
            found[name] = Progress(unit, False, waiting, _plausible(cursor.through_us), state.noted_us, state.trouble)
    return found


def _plausible(time_us: int) -> int | None:
    """None for what is no time: a new cursor has none, and a hub keeps a unit's cursor unchecked."""
    return time_us if abs(time_us) < 2**53 else None
