"""Locks on a PostgreSQL store: advisory locks of one session, which the server frees when that session ends."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import psycopg

from monitor.store.engine.address import Server
from monitor.store.engine.errors import LocksLost, StoreUnreachable
from monitor.store.engine.locks import Locks
from monitor.store.engine.postgres.connection import ReplyTimeout, TimedConnection, cause_of, connect, to_store_error
from monitor.store.engine.postgres.rows import advisory_key

_TRY_LOCK = "SELECT key FROM unnest(%s::int8[]) AS key WHERE pg_try_advisory_lock(key)"
_HELD = (
    "SELECT classid::int8 << 32 | objid::int8 FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 1 AND granted "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)


class AdvisoryLocks(Locks):
    def __init__(self, server: Server) -> None:
        self._server = server
        self._connection: TimedConnection | None = None
        self._mutex = threading.RLock()
        self._held: set[str] = set()
        self._lost: set[str] = set()  # Held until a connection died, and not yet taken again.
        self._duties: set[str] = set()  # The names given to `try_lead`, whose loss is no error.
        self._loss_unreported = False
        self._cause = "the connection was lost"
        self._closed = False

    @contextmanager
    def _session(self) -> Iterator[TimedConnection]:
        with self._mutex:
            if self._closed:
                raise LocksLost(f"this process has given up its locks on the store {self._server}")
            try:
                yield self._open_connection() or self._reconnect()
            except psycopg.Error as error:
                # A statement that failed half way keeps the locks that it took, so start afresh.
                self._mark_lost()
                raise to_store_error(self._server, error) from error

    def _open_connection(self) -> TimedConnection | None:
        return self._connection if self._connection and not self._connection.closed else None

    def _mark_lost(self) -> None:
        if self._connection:
            self._connection.close()
        if lost := self._held - self._duties:
            self._lost |= lost
            self._loss_unreported = True
        self._held = set()

    def _reconnect(self) -> TimedConnection:
        self._mark_lost()
        connection = connect(self._server)
        try:
            if self._connection and not connection.end_session(self._connection.session):
                raise StoreUnreachable(f"the store {self._server} has not yet ended a lost session: check the server")
        except BaseException:
            connection.close()
            raise
        self._connection = connection
        return connection

    def _ping(self) -> None:
        """Notice a connection that has died."""
        if connection := self._open_connection():
            try:
                connection.execute("")
            except psycopg.Error as error:
                self._mark_lost()
                if isinstance(error, ReplyTimeout):
                    raise to_store_error(self._server, error) from error
                self._cause = cause_of(error)

    def try_lead(self, name: str) -> bool:
        with self._mutex:
            self._duties.add(name)
            return self.acquire(name)

    def acquire_all(self, names: Iterable[str]) -> list[str]:
        with self._mutex:
            self._ping()
            with self._session() as connection:
                wanted = {advisory_key(name): name for name in names if name not in self._held}
                keys = connection.execute(_TRY_LOCK, [list(wanted)]).fetchall() if wanted else []
            acquired = {wanted[key] for (key,) in keys}
            self._held |= acquired
            self._lost -= acquired
            return [name for name in wanted.values() if name not in acquired]

    def release(self, name: str) -> None:
        with self._mutex:
            self._lost.discard(name)
            if name in self._held:
                self._held.remove(name)
                with self._session() as connection:
                    connection.execute("SELECT pg_advisory_unlock(%s)", [advisory_key(name)])

    def held(self, names: Iterable[str]) -> set[str]:
        with self._mutex:
            self._ping()
            with self._session() as connection:
                keys = {key for (key,) in connection.execute(_HELD)}
        return {name for name in names if advisory_key(name) in keys}

    def check_held(self) -> None:
        with self._mutex:
            self._ping()
            if self._loss_unreported or self._lost:
                self._loss_unreported = False
                raise LocksLost(f"the locks on the store {self._server} lapsed ({self._cause}): check the server")

    def reacquire(self) -> None:
        with self._mutex:
            refused = self.acquire_all(sorted(self._lost)) if self._lost else []
            if refused:
                raise LocksLost(
                    f"another weirmon took {refused[0]!r} while the store {self._server} was out of reach; "
                    "stop one of the two"
                )

    def close(self) -> None:
        with self._mutex:
            self._closed = True
            if connection := self._open_connection():
                # The session ends a moment after the connection, and the next process may not wait that long.
                with suppress(psycopg.Error):
                    connection.timeout_s = 1.0
                    connection.execute("SELECT pg_advisory_unlock_all()")
                connection.close()
