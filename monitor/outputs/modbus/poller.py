"""Reads the store on a thread of its own, so that no client's request ever does."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.clock.periods import calendar
from monitor.clock.times import now_us
from monitor.config.modbus_server import ModbusServerSection, station_addresses
from monitor.config.site import Config
from monitor.model.reading import Reading
from monitor.model.station import Station
from monitor.outputs.modbus.totals import StationTotals, Totals
from monitor.outputs.worker import POLL_S, REST_PER_WORK, Worker
from monitor.queries.reader import SiteReader
from monitor.store import alarms, overview, stations

EXPIRES_S = 10.0  # A read of the store that hangs raises no error.
_MAX_SINGLE_QUERIES = 20


class StationState(NamedTuple):
    station: Station
    own_bits: Mapping[str, int]  # Each alarm's `modbus_bit`.
    last: Reading | None = None
    alarms: Collection[str] = ()
    totals: StationTotals | None = None


class Snapshot(NamedTuple):
    """The served stations as of one transaction. It is never changed, so any thread may read it."""

    section: ModbusServerSection
    units: Mapping[int, Mapping[int, StationState]]  # By unit id, then by block.
    has_site_alarm: bool = False
    expires_s: float = 0.0  # From then on, the store counts as unreadable.


class Poller(Worker):
    def __init__(
        self, config: Config, section: ModbusServerSection, totals: Totals, deliver: Callable[[Snapshot], None]
    ) -> None:
        super().__init__("modbus server", config)
        self._section = section
        self._totals = totals
        self._deliver = deliver
        self._addresses = station_addresses(config.stations)
        self._states = {
            name: StationState(config.station(name), config.section(name).modbus_bits) for name in self._addresses
        }
        self.unread = self._snapshot()

    def work(self, reader: SiteReader) -> None:
        if not reader.exists:
            self.on_failure()
        while reader.exists and not self._stopping.is_set():
            began_s = time.thread_time()
            snapshot = self.read(reader)
            rest_s = max(POLL_S, REST_PER_WORK * (time.thread_time() - began_s))
            self._send(snapshot._replace(expires_s=snapshot.expires_s + 2 * rest_s))
            self._stopping.wait(rest_s)

    def on_failure(self) -> None:
        self._send(self._snapshot())  # The alarms that were active stay so.

    def _send(self, snapshot: Snapshot) -> None:
        if not self._stopping.is_set():  # After a reload, another poller has taken over.
            self._deliver(snapshot)

    def read(self, reader: SiteReader) -> Snapshot:
        return reader.query_site(partial(self._read, reader.stations(self._addresses)), self.unread)

    def _read(self, served: Mapping[str, Station], connection: Connection) -> Snapshot:
        expires_s = time.monotonic() + EXPIRES_S
        time_us = now_us()
        if len(served) > _MAX_SINGLE_QUERIES:
            rows = {name: row for name, row in stations.by_name(connection).items() if name in served}
            latest = overview.latest(connection, time_us)
        else:
            rows = {name: row for name in served if (row := stations.find(connection, name))}
            latest = {name: overview.latest(connection, time_us, name)[name] for name in rows}
        active = defaultdict(set)
        for alarm in alarms.all_active(connection):
            active[alarm.station].add(alarm.name)
        totals = self._totals.update(connection, rows, calendar("day", self._config.zone)(time_us))
        for name, station in served.items():
            last = latest[name].reading if name in latest else None
            bits = self._states[name].own_bits
            self._states[name] = StationState(station, bits, last, active.get(name, ()), totals.get(name))
        return self._snapshot()._replace(has_site_alarm=None in active, expires_s=expires_s)

    def _snapshot(self) -> Snapshot:
        units: dict[int, dict[int, StationState]] = {}
        for name, (unit, block) in self._addresses.items():
            units.setdefault(unit, {})[block] = self._states[name]
        return Snapshot(self._section, units)
