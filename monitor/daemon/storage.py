"""The daemon's connection to the store, and the locks that keep other daemons off its stations."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sqlalchemy import Connection

from monitor.base.errors import WeirmonError
from monitor.config.site import Config, MqttSection
from monitor.daemon.identity import identity_of
from monitor.store import damage, readings, stations
from monitor.store.database import Store, locks_on
from monitor.store.engine.errors import StoreError
from monitor.store.engine.locks import Locks

log = logging.getLogger(__name__)

_LOCK_WAIT_S = 0.5
_RECALLED = 1000  # Enough to know a message that comes again.
_MAX_CLIENT_ID = 23  # The longest id that every broker must accept.


class Storage:
    """Any method but `close` may raise a StoreError, and can then be called again."""

    def __init__(self, config: Config) -> None:
        self._address = config.store.url
        self.store = Store(self._address, lock_wait_s=_LOCK_WAIT_S)
        self.share = 0  # In a fleet, the share that this daemon has, or last had.
        self._shares = range(1, config.fleet.shares + 1) if config.fleet else range(0)
        self._locks: Locks | None = None
        self._locked_stations: set[str] = set()
        self._store_id = ""
        self._whole = config  # With the stations of every share.
        self._identity = ""

    @property
    def locks(self) -> Locks:
        if self._locks is None:
            self._locks = locks_on(self._address)
            self.store.require_locks(self._locks)
        return self._locks

    def open_locks(self) -> Locks | None:
        """For another thread, which must not make them. None until the store is open."""
        return self._locks if self._store_id else None

    def open(self) -> None:
        """Create the store, or bring it up to date."""
        self.store.migrate(in_own_process=True)
        self.store.require_same_file()
        self._store_id = damage.inherit_identity(self.store, self.locks)

    def close(self) -> None:
        """Release every lock and connection. It can be opened again."""
        self._store_id = ""
        self._locked_stations = set()
        if self._locks:
            self._locks.close()
            self._locks = None
        self._reconnect()

    def set_aside(self) -> Path:
        """Rename a damaged SQLite file, so that `open` makes a new one. Returns its new name."""
        assert isinstance(self._address, Path)
        new_path = damage.set_aside(self._address)
        self._reconnect()
        self.store.require_locks(self.locks)
        return new_path

    def _reconnect(self) -> None:
        self.store.close()
        self.store = Store(self._address, lock_wait_s=_LOCK_WAIT_S)

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """A transaction that goes ahead of other processes' long jobs."""
        with self.locks.write_priority(), self.store.writing() as connection:
            yield connection

    def try_lead(self, duty: str) -> bool:
        """Whether this is the daemon that does a duty which any daemon of the store could do."""
        return bool(self._store_id) and self.locks.try_lead(duty)

    def lock_share(self, config: Config) -> Config | None:
        """The configuration with only this daemon's stations; None while other daemons have every share."""
        self._whole = config
        if not config.fleet:
            return config
        last_share_first = sorted(self._shares, key=lambda share: share != self.share)
        for share in last_share_first:
            if self.locks.acquire(f"share {share}"):
                self.share = share
                return config.of_share(share)
        return None

    def vacant_shares(self) -> list[int]:
        held = self.locks.held(f"share {share}" for share in self._shares) if self._shares else ()
        return [share for share in self._shares if f"share {share}" not in held]

    def running_stations(self, names: Iterable[str]) -> set[str]:
        """Which of these stations any daemon records."""
        return {lock.removeprefix("station ") for lock in self.locks.held([f"station {name}" for name in names])}

    def lock_stations(self, names: Iterable[str]) -> None:
        wanted = {f"station {name}" for name in names}
        self._locked_stations |= wanted
        if refused := self.locks.acquire_all(sorted(wanted)):
            self._locked_stations -= set(refused)
            name = refused[0].removeprefix("station ")
            raise WeirmonError(f"another weirmon is already running station {name!r} on {self._address}; stop it first")

    def unlock_stations(self, keep: Iterable[str]) -> None:
        for lock in self._locked_stations - {f"station {name}" for name in keep}:
            self._locked_stations.remove(lock)
            self.locks.release(lock)

    def latest_readings(self, name: str, from_us: int, to_us: int) -> list[tuple[int, float]]:
        """The times and raw values of a station's last readings in a period; none while the store cannot be read."""
        with suppress(StoreError), self.store.reading() as connection:
            if row := stations.find(connection, name):
                span = (from_us, to_us)
                found = readings.with_flags(connection, row.id, span, 0, 0, _RECALLED, True, ("time_us", "raw"))
                return list(zip(found["time_us"].tolist(), found["raw"].tolist(), strict=True))
        return []

    @property
    def session_id(self) -> str:
        """Names this daemon at a broker. A standby that takes over a share takes over its session."""
        return self._with_share(self._identity)

    def _with_share(self, identity: str) -> str:
        return f"s{self.share}x{identity}" if self.share else identity

    def client_id(self, section: MqttSection, prefix: str, identity: str = "") -> str:
        if not section.client_id:
            return f"{prefix}{self._with_share(identity or self._identity)}"[:_MAX_CLIENT_ID]
        return f"{section.client_id}-{self.share}" if self.share else section.client_id

    def lock_session(self, config: Config) -> str:
        """Settle this daemon's client id, and make sure that no other daemon of the store can come to share it."""
        lock = f"client {config.mqtt.broker} {self.client_id(config.mqtt, 'weirmon', self._store_id)}"
        if config.uses_mqtt and not self.locks.acquire(lock):
            raise WeirmonError(
                "another weirmon on this store has the same MQTT session; give each its own mqtt.client_id"
            )
        with self.writing() as connection:
            self._identity, instead_of = identity_of(connection, self._whole, self._store_id)
        if self._whole.uses_default_session:
            self.locks.save_store_id(self._identity)  # For a store that replaces this one after damage.
        if instead_of and config.uses_mqtt:
            self._warn_of_other_stations(config.mqtt, instead_of)
        return self.client_id(config.mqtt, "weirmon")

    def _warn_of_other_stations(self, section: MqttSection, last_identity: str) -> None:
        last_id = self.client_id(section, "weirmon", last_identity)
        if section.client_id:
            advice = "If the store is a copy of another site's, give each site its own mqtt.client_id"
        elif self.share:
            advice = f"So this is a new MQTT session, and what waits in {last_id} stays at the broker"
        else:
            advice = (
                "So this is a new MQTT session. Unless another site uses the old one, "
                f'run once with mqtt.client_id = "{last_id}" to fetch what waits there'
            )
        log.warning("no station is in common with the store's last run. %s", advice)
