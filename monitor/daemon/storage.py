"""The daemon's connection to the store, and the locks that keep other daemons off its stations."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection

from monitor.base.errors import WeirmonError
from monitor.config.site import Config, MqttSection
from monitor.store import damage
from monitor.store.database import Store, locks_on
from monitor.store.engine.locks import Locks

_LOCK_WAIT_S = 0.5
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

    @property
    def locks(self) -> Locks:
        if self._locks is None:
            self._locks = locks_on(self._address)
            self.store.require_locks(self._locks)
        return self._locks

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

    @property
    def session_id(self) -> str:
        """Names this daemon at a broker. A standby that takes over a share takes over its session."""
        return f"s{self.share}x{self._store_id}" if self.share else self._store_id

    def client_id(self, section: MqttSection, prefix: str) -> str:
        if not section.client_id:
            return f"{prefix}{self.session_id}"[:_MAX_CLIENT_ID]
        return f"{section.client_id}-{self.share}" if self.share else section.client_id

    def lock_session(self, config: Config) -> str:
        """Make sure that no other daemon of the store uses this one's client id, and return that id."""
        client_id = self.client_id(config.mqtt, "weirmon")
        if config.uses_mqtt and not self.locks.acquire(f"client {config.mqtt.broker} {client_id}"):
            raise WeirmonError(
                "another weirmon on this store has the same MQTT session; give each its own mqtt.client_id"
            )
        return client_id
