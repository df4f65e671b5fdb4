"""A store in one SQLite file."""

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from sqlalchemy import Connection, QueuePool, create_engine
from sqlalchemy.exc import DBAPIError

from monitor.errors import WeirmonError
from monitor.store.database import StoreError, StoreLocked

_REMEDIES = {
    sqlite3.SQLITE_BUSY: "another program holds it open for writing; close that program",
    sqlite3.SQLITE_FULL: "free some space on its disk",
    sqlite3.SQLITE_READONLY: "this user needs to write to the file and its folder",
    sqlite3.SQLITE_CANTOPEN: "check that its folder exists and that this user may write to it",
    sqlite3.SQLITE_NOTADB: "check that [store] url names the right file",
    sqlite3.SQLITE_CORRUPT: "move the file aside, and keep it; weirmon then starts a new one",
}


class Sqlite:
    def __init__(self, path: Path, lock_wait_s: float) -> None:
        self._path, self._lock_wait_s = path, lock_wait_s
        self._inode: int | None = None
        self._engine = create_engine("sqlite://", creator=self._connect, poolclass=QueuePool, max_overflow=-1)

    def _connect(self) -> sqlite3.Connection:
        # The driver's own BEGIN comes too late to cover reads and schema changes, so it is turned off.
        connection = sqlite3.connect(self._path, self._lock_wait_s, isolation_level=None, check_same_thread=False)
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA foreign_keys=ON")
        connection.execute(f"PRAGMA journal_size_limit={8 * 2**20}")
        return connection

    def may_exist(self) -> bool:
        try:
            self._path.stat()
        except FileNotFoundError:
            return False
        except OSError as error:
            raise StoreError(f"the store {self._path} cannot be reached ({error.strerror}): check the path") from None
        return True

    def prepare(self) -> None:
        with self._transaction("PRAGMA journal_mode=WAL"):
            pass

    def require_same_file(self) -> None:
        """SQLite goes on writing to a file that was deleted, and all of that would be lost."""
        inode = self._path.stat().st_ino if self._path.exists() else None
        self._inode = self._inode or inode
        if inode != self._inode:
            raise WeirmonError(f"the store {self._path} was moved or deleted while in use; start weirmon again")

    def close(self) -> None:
        self._engine.dispose()

    def transaction(self, writes: bool, patient: bool = False) -> AbstractContextManager[Connection]:
        return self._transaction("BEGIN IMMEDIATE" if writes else "BEGIN")

    @contextmanager
    def _transaction(self, first_statement: str) -> Iterator[Connection]:
        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql(first_statement)
                yield connection
        except (DBAPIError, sqlite3.Error) as error:
            if not isinstance(cause := getattr(error, "orig", error), sqlite3.Error):
                raise  # Another store's, in a copy.
            code = getattr(cause, "sqlite_errorcode", 0) & 0xFF
            kind = StoreLocked if code == sqlite3.SQLITE_BUSY else StoreError
            remedy = _REMEDIES.get(code, "check its disk")
            raise kind(f"the store {self._path} cannot be used ({cause}): {remedy}") from error
