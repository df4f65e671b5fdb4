"""Opening a store, and its transactions."""

import sqlite3
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from sqlalchemy import Connection, QueuePool, create_engine, inspect, select
from sqlalchemy.exc import DBAPIError

from monitor.errors import WeirmonError
from monitor.store import migrations, schema


class StoreError(WeirmonError):
    """The store cannot be used just now. The transaction left no trace, and may be tried again."""


class StoreLocked(StoreError):
    """Another program is writing."""


_REMEDIES = {
    sqlite3.SQLITE_BUSY: "another program holds it open for writing; close that program",
    sqlite3.SQLITE_FULL: "free some space on its disk",
    sqlite3.SQLITE_READONLY: "this user needs to write to the file and its folder",
    sqlite3.SQLITE_CANTOPEN: "check that its folder exists and that this user may write to it",
    sqlite3.SQLITE_NOTADB: "check that [store] url names the right file",
    sqlite3.SQLITE_CORRUPT: "move the file aside, and keep it; weirmon then starts a new one",
}


class Store:
    """One SQLite file. A commit is on the disk when it returns."""

    def __init__(self, path: Path, lock_wait_s: float = 10.0) -> None:
        self.path = path
        self._lock_wait_s = lock_wait_s
        self._inode: int | None = None
        self._engine = create_engine("sqlite://", creator=self._connect, poolclass=QueuePool)

    def _connect(self) -> sqlite3.Connection:
        # The driver's own BEGIN comes too late to cover reads and schema changes, so it is turned off.
        connection = sqlite3.connect(
            self.path, timeout=self._lock_wait_s, isolation_level=None, check_same_thread=False
        )
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA foreign_keys=ON")
        connection.execute(f"PRAGMA journal_size_limit={8 * 2**20}")
        return connection

    def require_same_file(self) -> None:
        """SQLite goes on writing to a file that was deleted, and all of that would be lost."""
        inode = self.path.stat().st_ino if self.path.exists() else None
        self._inode = self._inode or inode
        if inode != self._inode:
            raise WeirmonError(f"the store {self.path} was moved or deleted while in use; start weirmon again")

    def close(self) -> None:
        self._engine.dispose()

    def reading(self) -> AbstractContextManager[Connection]:
        """A consistent view that holds up no writer."""
        return self._transaction("BEGIN")

    def writing(self) -> AbstractContextManager[Connection]:
        """Commits on the way out, unless there was an error."""
        return self._transaction("BEGIN IMMEDIATE")

    @contextmanager
    def _transaction(self, first_statement: str) -> Iterator[Connection]:
        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql(first_statement)
                yield connection
        except (DBAPIError, sqlite3.Error) as error:
            cause = getattr(error, "orig", error)
            code = getattr(cause, "sqlite_errorcode", 0) & 0xFF
            kind = StoreLocked if code == sqlite3.SQLITE_BUSY else StoreError
            remedy = _REMEDIES.get(code, "check its disk")
            raise kind(f"the store {self.path} cannot be used ({cause}): {remedy}") from error

    def revision(self) -> str | None:
        """The schema's version; None if there is no store yet. A foreign or newer one is refused untouched."""
        try:
            self.path.stat()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StoreError(f"the store {self.path} cannot be reached ({error.strerror}): check the path") from None
        with self.reading() as connection:
            tables = inspect(connection).get_table_names()
            if not tables:
                return None
            if not {"alembic_version", schema.properties.name} <= set(tables):
                raise WeirmonError(f"{self.path} is another program's database; point [store] url at a new file")
            revision = str(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar())
        if revision != schema.REVISION and revision not in migrations.known_revisions():
            raise WeirmonError(
                f"the store {self.path} was written by a newer weirmon (schema {revision}; this one knows "
                f"{schema.REVISION}) and was left untouched; upgrade weirmon"
            )
        return revision

    def migrate(self, in_own_process: bool = False) -> None:
        """Create the store, or bring it up to date."""
        if in_own_process and self.revision() != schema.REVISION:
            command = [sys.executable, "-P", "-m", migrations.__name__, str(self.path)]
            subprocess.run(command, check=False, capture_output=True)
        due = self.revision() != schema.REVISION
        with self._transaction("PRAGMA journal_mode=WAL"):
            pass
        if due:
            with self.writing() as connection:
                migrations.upgrade(connection)

    def identity(self) -> str:
        """A random text that is fixed when the store is created."""
        with self.reading() as connection:
            query = select(schema.properties.c.value).where(schema.properties.c.name == "store_id")
            return str(connection.scalar(query))
