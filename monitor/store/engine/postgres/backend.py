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
from monitor.store.engine.postgres.connection import Link, Unanswered, cause_of, connect, explained, link_of

# The server ends a write whose client has stalled for this long, so that its stations are not locked for ever.
_STALLED_S = 120


class _Abandoned(NamedTuple):
    """A write whose connection died. The server may not know that yet, and may even be about to commit it."""

    session: tuple[int, str]
    transaction_id: str
    doubt: CommitInDoubt | None


class Postgres:
    def __init__(self, server: Server, lock_wait_s: float) -> None:
        self._server, self._lock_wait_s = server, lock_wait_s
        self._abandoned: list[_Abandoned] = []
        self._settling = threading.Lock()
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
        """All that matters is set on each connection."""

    def require_same_file(self) -> None:
        """A database that was dropped takes no more writes."""

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def transaction(self, writes: bool, no_timeout: bool = False) -> Iterator[Connection]:
        try:
            if writes and self._abandoned:
                self._settle()
            connection, transaction_id = self._begin(writes, no_timeout)
            link, doubt = link_of(connection), None
            try:
                yield connection
                if link.closed or link.info.transaction_status != TransactionStatus.INTRANS:
                    # COMMIT would roll back without a word.
                    raise StoreError(f"a transaction on the store {self._server} was cut short; see the server's log")
                try:
                    link.commit()
                except psycopg.Error as error:
                    if not (writes and link.closed):
                        raise
                    doubt = CommitInDoubt(
                        f"the store {self._server} was cut off during a commit ({cause_of(error)}), which may or may "
                        "not have been stored: check the server and the network"
                    )
                    raise doubt from error
            finally:
                _give_back(connection, link)
                if writes and link.closed:
                    self._abandoned.append(_Abandoned(link.session, transaction_id, doubt))
        except exc.TimeoutError:
            raise StoreLocked(f"every connection to the store {self._server} is busy; try again") from None
        except (exc.DBAPIError, psycopg.Error) as error:
            if not isinstance(cause := getattr(error, "orig", error), psycopg.Error):
                raise  # Another store's, in a copy.
            raise explained(self._server, cause) from error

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
        except _Stale:
            self._engine.dispose()
            return self._try_to_begin(statement, no_timeout)

    def _try_to_begin(self, statement: str, no_timeout: bool) -> tuple[Connection, str]:
        connection = self._engine.connect()
        link = link_of(connection)
        try:
            link.timeout_s = self._server.timeout_s
            answer = link.execute(statement, prepare=False)
            transaction_id = answer.fetchall()[0][0] if answer.nextset() else ""
        except BaseException as error:
            _give_back(connection, link)
            if isinstance(error, psycopg.Error) and link.closed and not isinstance(error, Unanswered):
                raise _Stale(cause_of(error)) from error
            raise
        link.timeout_s = None if no_timeout else self._server.timeout_s + self._lock_wait_s
        connection.begin()
        return connection, transaction_id

    def _settle(self) -> None:
        """See each abandoned write to its end, so that nothing is read that it could still change."""
        with self._settling, closing(connect(self._server)) as link:
            while self._abandoned:
                session, transaction_id, doubt = self._abandoned[0]
                if not link.end_session(session):
                    raise StoreUnreachable(
                        f"the store {self._server} is still busy with a write that was cut off (its process "
                        f"{session[0]}): check the server"
                    )
                if doubt and not _committed(link, transaction_id):
                    for action in doubt.rollback_actions:
                        action()
                del self._abandoned[0]


class _Stale(psycopg.OperationalError):
    """The connection died while it lay in the pool."""


def _committed(link: Link, transaction_id: str) -> bool:
    """After a crash the number may have gone to another transaction, so no reading may rest on this answer."""
    try:
        return link.execute("SELECT pg_xact_status(%s::xid8)", [transaction_id]).fetchall() == [("committed",)]
    except psycopg.errors.InvalidParameterValue:  # The server crashed before it had noted the number.
        return False


def _give_back(connection: Connection, link: Link) -> None:
    if not link.closed and link.info.transaction_status != TransactionStatus.IDLE:
        try:
            link.rollback()
        except psycopg.Error:
            link.close()
    if link.closed:
        connection.invalidate()
    connection.close()
