"""A damaged SQLite store is set aside whole, under a name that no later one takes."""

import os
import sqlite3
from contextlib import closing, suppress
from datetime import UTC
from pathlib import Path

from sqlalchemy import Connection

from monitor.clock.times import now_us, to_datetime
from monitor.store import properties
from monitor.store.database import Store
from monitor.store.engine.driver import fetch
from monitor.store.engine.errors import DiskError, StoreError
from monitor.store.engine.locks import Locks
from monitor.store.engine.sqlite.backend import shows_damage

_INFIX = ".corrupt-"


def log_of(path: Path) -> Path:
    """The write-ahead log, which holds the latest commits."""
    return Path(f"{path}-wal")


def log_bytes(path: Path) -> int:
    with suppress(FileNotFoundError):
        return log_of(path.resolve()).stat().st_size
    return 0


def set_aside(path: Path) -> Path:
    """Do this before closing the store: SQLite writes nothing more to a file that has moved."""
    path = path.resolve()
    stem = f"{path}{_INFIX}{to_datetime(now_us(), UTC):%Y%m%d-%H%M%S}"
    aside, number = Path(stem), 1
    while os.path.lexists(aside) or os.path.lexists(log_of(aside)):
        aside, number = Path(f"{stem}.{number + 1}"), number + 1
    try:
        # The log goes first, since a new store would discard one that a power cut had left behind.
        with suppress(FileNotFoundError):
            log_of(path).rename(log_of(aside))
        path.rename(aside)
        Path(f"{path}-shm").unlink(missing_ok=True)
    except OSError as error:
        raise DiskError(f"the store {path} is damaged, and cannot be set aside ({error.strerror})") from None
    return aside


def all_set_aside(path: Path) -> list[Path]:
    """By their dates."""
    path = path.resolve()
    named = (each for each in path.parent.iterdir() if each.name.startswith(path.name + _INFIX))
    return sorted(each for each in named if each.name[-1].isdecimal())


def unsalvaged(connection: Connection, path: Path) -> list[Path]:
    return [aside for aside in all_set_aside(path) if not properties.get(connection, salvage_key(aside))]


def salvage_key(aside: Path) -> str:
    return f"salvaged {aside.name}"


def inherit_identity(store: Store, locks: Locks) -> str:
    """A store that replaces a damaged one takes its identity, and so its MQTT session with all that waits there."""
    identity, earlier = store.identity(), locks.saved_store_id
    if earlier and earlier != identity and isinstance(store.address, Path) and all_set_aside(store.address):
        with store.writing() as connection:
            if not fetch(connection, "SELECT 1 FROM stations LIMIT 1"):
                properties.put(connection, "store_id", identity := earlier)
    if earlier != identity:
        locks.save_store_id(identity)
    return identity


def find_in_file(path: Path, thorough: bool = False) -> str | None:
    """The first fault in its pages, or None. A thorough check also compares each index with its table."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, timeout=30)) as connection:
            verdict = connection.execute(f"PRAGMA {'integrity' if thorough else 'quick'}_check(1)").fetchone()[0]
    except UnicodeDecodeError:  # SQLite's complaint quotes the garbage.
        return "its schema is garbled"
    except sqlite3.Error as error:
        if shows_damage(error) or getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_NOTADB:
            return str(error)
        raise StoreError(
            f"the store {path} cannot be read ({error}): check that this user may write to it and its folder"
        ) from None
    return None if verdict == "ok" else str(verdict).splitlines()[-1]


def find_on_server(connection: Connection) -> str | None:
    """What PostgreSQL itself has noticed. Reading all of a fleet's pages is left to its own tools."""
    failures, unusable = connection.exec_driver_sql(
        "SELECT checksum_failures, (SELECT min(indexrelid::regclass::text) FROM pg_index WHERE NOT indisvalid) "
        "FROM pg_stat_database WHERE datname = current_database()"
    ).one()
    return f"{failures} page(s) failed their checksum" if failures else unusable and f"the index {unusable} is invalid"
