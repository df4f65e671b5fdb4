"""Opening a store, and its transactions. What is particular to an engine is in `engine/`."""

import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from typing import Protocol

from sqlalchemy import Connection, inspect

from monitor.base.errors import WeirmonError
from monitor.store import migrations, properties, schema, views
from monitor.store.engine import driver
from monitor.store.engine.address import Address, Server
from monitor.store.engine.locks import Locks


class Backend(Protocol):
    """What each engine provides."""

    def transaction(self, writes: bool, no_timeout: bool = False) -> AbstractContextManager[Connection]: ...

    def may_exist(self) -> bool:
        """False if looking into it would create it."""

    def prepare(self) -> None:
        """Make or check the settings that outlast a connection."""

    def require_same_file(self) -> None: ...

    def close(self) -> None: ...


def _backend(address: Address, lock_wait_s: float, small_cache: bool) -> Backend:
    if isinstance(address, Server):
        require_psycopg()
        from monitor.store.engine.postgres.backend import Postgres

        return Postgres(address, lock_wait_s)
    from monitor.store.engine.sqlite.backend import Sqlite

    return Sqlite(address, lock_wait_s, small_cache)


def require_psycopg() -> None:
    try:
        import psycopg  # noqa: F401
    except ImportError as error:
        # psycopg's own complaint, that it finds no libpq, names no module.
        missing = "psycopg" if error.name else "the library libpq"
        remedy = "pip install '.[postgres]' in weirmon's folder" if error.name else "sudo apt install libpq5"
        raise WeirmonError(f"a PostgreSQL store needs {missing}, which is not installed: {remedy}") from None


class Store:
    """A database of readings on either engine, which threads may share. A commit is on the disk when it returns."""

    def __init__(self, address: Address, lock_wait_s: float = 10.0, small_cache: bool = False) -> None:
        """`small_cache` saves memory on SQLite, and hardly slows a store that only reads."""
        self.address = address
        self._backend = _backend(address, lock_wait_s, small_cache)
        self._locks: Locks | None = None

    def require_same_file(self) -> None:
        self._backend.require_same_file()

    def close(self) -> None:
        self._backend.close()

    def require_locks(self, locks: Locks) -> None:
        """From now on, commit only while these locks are held.

        After the locks were lost, one write fails even if they have been taken again. The failure makes the writer
        drop its caches, which another process may have outdated meanwhile.
        """
        self._locks = locks

    def reading(self, no_timeout: bool = False) -> AbstractContextManager[Connection]:
        """A read transaction: one snapshot, which holds up no writer. `no_timeout` lets it take any time."""
        return self._backend.transaction(writes=False, no_timeout=no_timeout)

    @contextmanager
    def writing(self, no_timeout: bool = False) -> Iterator[Connection]:
        """A write transaction, committed on the way out unless there was an error.

        SQLite has one writer at a time. PostgreSQL has many, and each statement sees the others' commits, so take
        `stations.lock`, `stations.find_or_add` or `driver.lock` before reading what the write depends on.
        """
        if self._locks:
            self._locks.reacquire()
        with self._backend.transaction(writes=True, no_timeout=no_timeout) as connection:
            yield connection
            if self._locks:
                self._locks.check_held()

    def revision(self) -> str | None:
        """The schema's version; None if there is no store yet. A foreign or newer one is refused untouched."""
        if not self._backend.may_exist():
            return None
        with self.reading() as connection:
            tables = inspect(connection).get_table_names()
            if not tables:
                return None
            if not {"alembic_version", schema.properties.name} <= set(tables):
                raise WeirmonError(f"{self.address} is another program's database; point [store] url at a new one")
            revision = str(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar())
        if revision != schema.REVISION and revision not in migrations.known_revisions():
            raise WeirmonError(
                f"the store {self.address} was written by a newer weirmon (schema {revision}; this one knows "
                f"{schema.REVISION}) and was left untouched; upgrade weirmon"
            )
        return revision

    def migrate(self, in_own_process: bool = False) -> None:
        """Create the store, or bring it up to date."""
        if in_own_process and self.revision() != schema.REVISION:
            # The address may hold a password, so it goes through a pipe: anyone can read a command line.
            command = [sys.executable, "-P", "-m", "monitor.store.migrate"]
            subprocess.run(command, input=pickle.dumps(self.address), check=False, capture_output=True)
        due = self.revision() != schema.REVISION
        self._backend.prepare()
        if not due:
            with self.reading() as connection:
                if views.are_current(connection):
                    return
        with self.writing(no_timeout=True) as connection:
            driver.lock(connection, "schema")
            if due:
                views.make_way(connection)
                migrations.upgrade(connection)
            views.create(connection)

    def identity(self) -> str:
        """A random text that is fixed when the store is created."""
        with self.reading() as connection:
            return str(properties.get(connection, "store_id"))


def exists(address: Address) -> bool:
    with closing(Store(address)) as store:
        return store.revision() is not None


def locks_on(address: Address) -> Locks:
    if isinstance(address, Server):
        require_psycopg()
        from monitor.store.engine.postgres.locks import AdvisoryLocks

        return AdvisoryLocks(address)
    from monitor.store.engine.sqlite.locks import FileLocks

    return FileLocks(address)
