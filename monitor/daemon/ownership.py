"""Which of a store's stations and notices are this daemon's, and what becomes of those that no daemon has."""

import itertools
import logging
import time
from collections.abc import Mapping

from sqlalchemy import Connection

from monitor.base.units import format_duration
from monitor.clock.times import now_us
from monitor.config.site import Config
from monitor.daemon.storage import Storage
from monitor.model.rules import AlarmChange
from monitor.pipeline.recorder import Recorder
from monitor.store import alarms, outbox, owners
from monitor.store.alarms import Alarm
from monitor.store.engine import driver

log = logging.getLogger(__name__)

LOOK_EVERY_S = 60.0
# A daemon that is away may only be restarting. After this long its notices matter more than who sends them.
ADOPT_NOTICES_S = 15 * 60.0
END_ALARMS_S = 24 * 3600.0

_Owned = Mapping[str | None, set[str]]


class Ownership:
    """Its methods may raise a StoreError, and can then be called again. `config` is the whole of a fleet's."""

    def __init__(self, daemon_name: str, storage: Storage) -> None:
        self.owner: str | None = None  # This daemon's name in the store, once it has claimed its stations.
        self._daemon_name = daemon_name
        self._storage = storage
        self._look_at_s = 0.0
        self._absent_since_s: dict[tuple[str, str | None], float] = {}

    def claim(self, config: Config, own: Config) -> str:
        """Mark the stations as this daemon's, take over from a daemon that it replaces, and return its name."""
        with self._storage.writing() as connection:
            driver.lock(connection, "owners")
            owned = owners.stations_by_owner(connection)
            owner = owners.FLEET if config.fleet else self.owner or self._free_name(owned, own)
            names = set(own.stations)
            # A site that was moved to another computer or file has another name, but most of the same stations.
            for other, theirs in owned.items():
                is_replaced = 2 * len(theirs & config.stations.keys()) > len(theirs)
                if other not in (None, owner) and is_replaced and not self._runs_elsewhere(theirs, own):
                    names |= theirs
                    outbox.hand_over(connection, other, owner)
            owners.claim(connection, owner, names - owned[owner])
            outbox.claim_unowned(connection, owner, list(config.notify))
        self.owner = owner
        self._look_at_s = 0.0
        return owner

    def _free_name(self, owned: _Owned, own: Config) -> str:
        """Two computers may have one name, as Raspberry Pis often do. The second daemon then gets a number."""
        name = self._daemon_name
        earlier = [
            other
            for other, theirs in owned.items()
            if other and other.rpartition(" #")[0] == name and not theirs.isdisjoint(own.stations)
        ]
        candidates = itertools.chain(earlier, [name], (f"{name} #{number}" for number in itertools.count(2)))
        return next(each for each in candidates if not self._runs_elsewhere(owned.get(each, set()), own))

    def _runs_elsewhere(self, names: set[str], own: Config) -> bool:
        return bool(self._storage.running_stations(names - own.stations.keys()))

    def look_if_due(self, config: Config, recorder: Recorder) -> None:
        """End the alarms of stations that are gone, and adopt the notices of a daemon that is gone."""
        if time.monotonic() < self._look_at_s or self.owner is None:
            return
        with self._storage.store.reading() as connection:
            strays = [each for each in alarms.all_active(connection) if each.station]
            strays = [each for each in strays if each.station not in config.stations]
            others = outbox.owners_waiting(connection, list(config.notify)) - {self.owner}
            owned = owners.stations_by_owner(connection) if strays or others else {}
        running = self._storage.running_stations({str(each.station) for each in strays}) if strays else set()
        strays = [each for each in strays if each.station not in running]
        others = {other for other in others if not self._storage.running_stations(owned[other])}
        absent_s = self._count_absence([("station", each.station) for each in strays] + [("owner", o) for o in others])

        if removed := [each for each in strays if each.station in owned[self.owner]]:
            with self._storage.locks.write_priority():
                recorder.announce([_ended(each, "its station was removed or renamed") for each in removed])
        abandoned = [each for each in strays if absent_s["station", each.station] >= END_ALARMS_S]
        gone = [other for other in others if absent_s["owner", other] >= ADOPT_NOTICES_S]
        if abandoned or gone:
            with self._storage.writing() as connection:
                _end_unannounced(connection, abandoned)
                for other in gone:
                    outbox.hand_over(connection, other, self.owner, list(config.notify))
                    log.warning("took over the waiting notices of %s, which is not running", other or "another daemon")
        self._look_at_s = time.monotonic() + LOOK_EVERY_S

    def _count_absence(self, absent: list[tuple[str, str | None]]) -> dict[tuple[str, str | None], float]:
        """For how long each of these has been absent at every look."""
        now_s = time.monotonic()
        self._absent_since_s = {key: self._absent_since_s.get(key, now_s) for key in absent}
        return {key: now_s - since_s for key, since_s in self._absent_since_s.items()}


def _ended(alarm: Alarm, why: str) -> AlarmChange:
    return AlarmChange(alarm.station, alarm.station_id, alarm.name, False, max(now_us(), alarm.raised_us), why)


def _end_unannounced(connection: Connection, abandoned: list[Alarm]) -> None:
    """Their recipients were another daemon's, so only the history says why they ended."""
    why = f"no daemon has run its station for {format_duration(END_ALARMS_S)}"
    for alarm in abandoned:
        if alarms.record(connection, _ended(alarm, why)):
            alarms.note_step(connection, alarm, now_us(), "ended", why)
