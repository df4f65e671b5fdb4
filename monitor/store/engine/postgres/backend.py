"""Transactions on PostgreSQL."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

import psycopg
from psycopg.pq import TransactionStatus
from sqlalchemy import Connection, create_engine, exc

from monitor.store.engine.address import Server
from monitor.store.engine.errors import CommitInDoubt, StoreError, StoreLocked, StoreUnreachable
from monitor.store.engine.postgres.connection import (
    ReplyTimeout,
    SessionId,
    TimedConnection,
    cause_of,
    connect,
    driver_connection,
    to_store_error,
)

# The server ends a write whose client has stalled for this long, so that its stations are not locked for ever.
_STALLED_S = 120


class _Abandoned(NamedTuple):
    """A write whose connection died. The server may not know that yet, and may even be about to commit it."""

    session: SessionId
    transaction_id: str
    in_doubt: CommitInDoubt | None


class Postgres:
    def __init__(self, server: Server, lock_wait_s: float) -> None:
        self._server = server
        self._lock_wait_s = lock_wait_s
        self._abandoned: list[_Abandoned] = []
        self._resolving = threading.Lock()
        self._engine = create_engine(
            "postgresql+psycopg://",
            creator=lambda: connect(server),
            pool_size=2,
            max_overflow=6,
            pool_timeout=server.timeout_s,
            use_native_hstore=False,
        )

    def may_exist(self) -> bool:
        return True

    def prepare(self) -> None:
        """Nothing to do: `connect` makes every setting."""

    def require_same_file(self) -> None:
        """Nothing to check: a database that was dropped takes no more writes."""

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def transaction(self, writes: bool, no_timeout: bool = False) -> Iterator[Connection]:
        try:
            if writes and self._abandoned:
                self._resolve_abandoned()
            connection, transaction_id = self._begin(writes, no_timeout)
            raw = driver_connection(connection)
            in_doubt = None
            try:
                yield connection
                if raw.closed or raw.info.transaction_status != TransactionStatus.INTRANS:
                    # COMMIT would roll back, and report no error.
                    raise StoreError(f"a transaction on the store {self._server} was cut short; see the server's log")
                try:
                    raw.commit()
                except psycopg.Error as error:
                    if not (writes and raw.closed):
                        raise
                    in_doubt = CommitInDoubt(
                        f"the store {self._server} was cut off during a commit ({cause_of(error)}), which may or may "
                        "not have been stored: check the server and the network"
                    )
                    raise in_doubt from error
            finally:
                _return_to_pool(connection, raw)
                if writes and raw.closed:
                    self._abandoned.append(_Abandoned(raw.session, transaction_id, in_doubt))
        except exc.TimeoutError:
            raise StoreLocked(f"every connection to the store {self._server} is busy; try again") from None
        except (exc.DBAPIError, psycopg.Error) as error:
            cause = error.orig if isinstance(error, exc.DBAPIError) else error
            if not isinstance(cause, psycopg.Error):
                raise  # During a copy, the other store's error passes through here.
            raise to_store_error(self._server, cause) from error

    def _begin(self, writes: bool, no_timeout: bool) -> tuple[Connection, str]:
        statement = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
        if writes:
            stalled_ms = 0 if no_timeout else round(1000 * max(_STALLED_S, self._server.timeout_s))
            statement = (
                "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_current_xact_id()::text, "
                f"set_config('lock_timeout', '{max(round(self._lock_wait_s * 1000), 1)}', true), "
                f"set_config('idle_in_transaction_session_timeout', '{stalled_ms}', true)"
            )
        try:
            return self._try_to_begin(statement, no_timeout)
        except _StaleConnection:
            self._engine.dispose()
            return self._try_to_begin(statement, no_timeout)

    def _try_to_begin(self, statement: str, no_timeout: bool) -> tuple[Connection, str]:
        connection = self._engine.connect()
        raw = driver_connection(connection)
        try:
            raw.timeout_s = self._server.timeout_s
            answer = raw.execute(statement, prepare=False)
            transaction_id = answer.fetchall()[0][0] if answer.nextset() else ""
        except BaseException as error:
            _return_to_pool(connection, raw)
            if isinstance(error, psycopg.Error) and raw.closed and not isinstance(error, ReplyTimeout):
                raise _StaleConnection(cause_of(error)) from error
            raise
        raw.timeout_s = None if no_timeout else self._server.timeout_s + self._lock_wait_s
        connection.begin()
        return connection, transaction_id

    def _resolve_abandoned(self) -> None:
        """End each abandoned write on the server, so that nothing is read that it could still change."""
        with self._resolving, closing(connect(self._server)) as raw:
            while self._abandoned:
                session, transaction_id, in_doubt = self._abandoned[0]
                if not raw.end_session(session):
                    raise StoreUnreachable(
                        f"the store {self._server} is still busy with a write that was cut off (its process "
                        f"{session.pid}): check the server"
                    )
                if in_doubt and not _committed(raw, transaction_id):
                    for action in in_doubt.rollback_actions:
                        action()
                del self._abandoned[0]


class _StaleConnection(psycopg.OperationalError):
    """The connection died while it lay in the pool."""


def _committed(raw: TimedConnection, transaction_id: str) -> bool:
    """Whether a transaction committed. A crashed server may reuse its id, so no reading may depend on this."""
    try:
        return raw.execute("SELECT pg_xact_status(%s::xid8)", [transaction_id]).fetchall() == [("committed",)]
    except psycopg.errors.InvalidParameterValue:  # The server crashed before it had noted the number.
        return False


def _return_to_pool(connection: Connection, raw: TimedConnection) -> None:
    if not raw.closed and raw.info.transaction_status != TransactionStatus.IDLE:
        try:
            raw.rollback()
        except psycopg.Error:
            raw.close()
    if raw.closed:
        connection.invalidate()
    connection.close()
