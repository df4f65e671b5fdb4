"""Locks on a PostgreSQL store: advisory locks of one session, which the server frees when that session ends."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import psycopg

from monitor.store.engine.address import Server
from monitor.store.engine.errors import LocksLost, StoreUnreachable
from monitor.store.engine.locks import Locks
from monitor.store.engine.postgres.connection import Link, Unanswered, cause_of, connect, explained
from monitor.store.engine.postgres.rows import key_of

_TAKE = "SELECT key FROM unnest(%s::int8[]) AS key WHERE pg_try_advisory_lock(key)"
_HELD = (
    "SELECT classid::int8 << 32 | objid::int8 FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 1 AND granted "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)


class AdvisoryLocks(Locks):
    def __init__(self, server: Server) -> None:
        self._server = server
        self._link: Link | None = None
        self._mutex = threading.RLock()
        self._held: set[str] = set()
        self._lapsed: set[str] = set()  # Held until a connection died, and not yet taken again.
        self._duties: set[str] = set()
        self._unreported = False
        self._cause = "the connection was lost"
        self._closed = False

    @contextmanager
    def _session(self) -> Iterator[Link]:
        with self._mutex:
            if self._closed:
                raise LocksLost(f"this process has given up its locks on the store {self._server}")
            try:
                yield self._link if self._link and not self._link.closed else self._reconnect()
            except psycopg.Error as error:
                # A statement that failed half way keeps the locks that it took, so start afresh.
                self._lose()
                raise explained(self._server, error) from error

    def _lose(self) -> None:
        if self._link:
            self._link.close()
        self._unreported |= bool(self._held - self._duties)
        self._lapsed |= self._held - self._duties
        self._held = set()

    def _reconnect(self) -> Link:
        self._lose()
        link = connect(self._server)
        try:
            if self._link and not link.end_session(self._link.session):
                raise StoreUnreachable(f"the store {self._server} has not yet ended a lost session: check the server")
        except BaseException:
            link.close()
            raise
        self._link = link
        return link

    def _ping(self) -> None:
        """Notice a connection that has died."""
        if self._link and not self._link.closed:
            try:
                self._link.execute("")
            except psycopg.Error as error:
                self._lose()
                if isinstance(error, Unanswered):
                    raise explained(self._server, error) from error
                self._cause = cause_of(error)

    def try_lead(self, name: str) -> bool:
        with self._mutex:
            self._duties.add(name)
            return self.acquire(name)

    def acquire_all(self, names: Iterable[str]) -> list[str]:
        with self._mutex:
            self._ping()
            with self._session() as link:
                wanted = {key_of(name): name for name in names if name not in self._held}
                won = {wanted[key] for (key,) in link.execute(_TAKE, [list(wanted)])} if wanted else set()
            self._held |= won
            self._lapsed -= won
            return [name for name in wanted.values() if name not in won]

    def release(self, name: str) -> None:
        with self._mutex:
            self._lapsed.discard(name)
            if name in self._held:
                self._held.remove(name)
                with self._session() as link:
                    link.execute("SELECT pg_advisory_unlock(%s)", [key_of(name)])

    def held(self, names: Iterable[str]) -> set[str]:
        with self._mutex:
            self._ping()
            with self._session() as link:
                keys = {key for (key,) in link.execute(_HELD)}
        return {name for name in names if key_of(name) in keys}

    def check_held(self) -> None:
        with self._mutex:
            self._ping()
            if self._unreported or self._lapsed:
                self._unreported = False
                raise LocksLost(f"the locks on the store {self._server} lapsed ({self._cause}): check the server")

    def reacquire(self) -> None:
        with self._mutex:
            if self._lapsed and (refused := self.acquire_all(sorted(self._lapsed))):
                raise LocksLost(
                    f"another weirmon took {refused[0]!r} while the store {self._server} was out of reach; "
                    "stop one of the two"
                )

    def close(self) -> None:
        with self._mutex:
            self._closed = True
            if self._link and not self._link.closed:
                # The session ends a moment after the connection, and the next process may not wait that long.
                with suppress(psycopg.Error):
                    self._link.timeout_s = 1.0
                    self._link.execute("SELECT pg_advisory_unlock_all()")
                self._link.close()
