"""Transactions on SQLite."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from sqlalchemy import Connection, QueuePool, create_engine
from sqlalchemy.exc import DBAPIError

from monitor.base.errors import WeirmonError
from monitor.store.engine.errors import CorruptText, DiskError, StoreCorrupt, StoreError, StoreLocked

_REMEDIES = {
    sqlite3.SQLITE_BUSY: "another program holds it open for writing; close that program",
    sqlite3.SQLITE_FULL: "free some space on its disk",
    sqlite3.SQLITE_READONLY: "this user needs to write to the file and its folder",
    sqlite3.SQLITE_CANTOPEN: "check that its folder exists and that this user may write to it",
    sqlite3.SQLITE_NOTADB: "check that [store] url names the right file",
    sqlite3.SQLITE_CORRUPT: "it is damaged; `weirmon salvage` sets it aside and saves what it can",
}
_DAMAGE_WITHOUT_ITS_CODE = ("Could not decode to UTF-8", "unsupported file format")


class Sqlite:
    def __init__(self, path: Path, lock_wait_s: float, small_cache: bool) -> None:
        self._path = path
        self._lock_wait_s = lock_wait_s
        self._small_cache = small_cache
        self._inode: int | None = None
        self._engine = create_engine("sqlite://", creator=self._connect, poolclass=QueuePool, max_overflow=-1)

    def _connect(self) -> sqlite3.Connection:
        # The driver's own BEGIN comes too late to cover reads and schema changes, so it is turned off.
        connection = sqlite3.connect(self._path, self._lock_wait_s, isolation_level=None, check_same_thread=False)
        try:
            connection.execute("PRAGMA synchronous=FULL")
        except UnicodeDecodeError as error:  # SQLite's complaint quotes the garbage.
            connection.close()
            raise CorruptText("its schema is garbled") from error
        connection.execute("PRAGMA foreign_keys=ON")
        if self._small_cache:
            connection.execute("PRAGMA cache_size=-200")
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
        """Raise if the file was moved or deleted. SQLite would go on writing to it, and all of that would be lost."""
        inode = self._path.stat().st_ino if self._path.exists() else None
        self._inode = self._inode or inode
        if inode != self._inode:
            raise WeirmonError(f"the store {self._path} was moved or deleted while in use; start weirmon again")

    def close(self) -> None:
        self._engine.dispose()

    def transaction(self, writes: bool, no_timeout: bool = False) -> AbstractContextManager[Connection]:
        return self._transaction("BEGIN IMMEDIATE" if writes else "BEGIN")

    @contextmanager
    def _transaction(self, first_statement: str) -> Iterator[Connection]:
        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql(first_statement)
                yield connection
        except (DBAPIError, sqlite3.Error, CorruptText) as error:
            cause = error.orig if isinstance(error, DBAPIError) else error
            if not isinstance(cause, sqlite3.Error | CorruptText):
                raise  # During a copy, the other store's error passes through here.
            kind, remedy = self._meaning(cause)
            if kind in (StoreError, DiskError):
                self._engine.dispose()  # A connection that was opened read-only would stay so.
            raise kind(f"the store {self._path} cannot be used ({cause}): {remedy}") from error

    def _meaning(self, cause: Exception) -> tuple[type[StoreError], str]:
        code = result_code(cause)
        remedy = _REMEDIES.get(code, "check its disk")
        if code == sqlite3.SQLITE_BUSY:
            return StoreLocked, remedy
        if shows_damage(cause) or (code == sqlite3.SQLITE_NOTADB and self._was_a_store()):
            return StoreCorrupt, _REMEDIES[sqlite3.SQLITE_CORRUPT]
        disk_remedy = _disk_remedy(self._path.parent)
        if disk_remedy or code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            return DiskError, disk_remedy or remedy
        return StoreError, remedy

    def _was_a_store(self) -> bool:
        """Whether a file with no SQLite header is a damaged store, and not some other file named by mistake."""
        with suppress(OSError):
            named_so = self._path.suffix.lower() in (".db", ".sqlite", ".sqlite3")
            return named_so or Path(f"{self._path.resolve()}.lock").stat().st_size > 0
        return False


def result_code(error: Exception) -> int:
    """SQLite's primary result code, or 0 for an error that has none."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def shows_damage(error: Exception) -> bool:
    if isinstance(error, CorruptText) or str(error).startswith(_DAMAGE_WITHOUT_ITS_CODE):
        return True
    return result_code(error) == sqlite3.SQLITE_CORRUPT


def _disk_remedy(folder: Path) -> str | None:
    """What to do, if the folder's disk is read-only or full."""
    with suppress(OSError):
        disk = os.statvfs(folder)
        if disk.f_flag & os.ST_RDONLY:
            return "its disk is read-only, which is how a failing card often ends; check it, and mount it again"
        if not disk.f_bavail or (disk.f_files and not disk.f_favail):
            return _REMEDIES[sqlite3.SQLITE_FULL]
    return None
