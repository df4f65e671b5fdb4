"""Finding damage in a store, and setting a damaged SQLite file aside for `salvage`."""

import os
import sqlite3
from contextlib import suppress
from datetime import UTC
from pathlib import Path

from sqlalchemy import Connection

from monitor.clock.times import now_us, to_datetime
from monitor.store import properties
from monitor.store.database import Store
from monitor.store.engine.driver import fetch
from monitor.store.engine.errors import DiskError, StoreError
from monitor.store.engine.locks import Locks
from monitor.store.engine.sqlite import files
from monitor.store.engine.sqlite.backend import result_code, shows_damage

_INFIX = ".corrupt-"


def log_of(path: Path) -> Path:
    """The write-ahead log, which holds the latest commits."""
    return Path(f"{path}-wal")


def log_bytes(path: Path) -> int:
    with suppress(FileNotFoundError):
        return log_of(path.resolve()).stat().st_size
    return 0


def set_aside(path: Path) -> Path:
    """Rename the store and its log to a new, dated name, and return that.

    Call this before closing the store: SQLite writes nothing more to a file that has moved.
    """
    path = path.resolve()
    stem = f"{path}{_INFIX}{to_datetime(now_us(), UTC):%Y%m%d-%H%M%S}"
    aside = Path(stem)
    number = 1
    while os.path.lexists(aside) or os.path.lexists(log_of(aside)):
        number += 1
        aside = Path(f"{stem}.{number}")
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
    """The files that `set_aside` has made of this store, oldest first, without their logs."""
    path = path.resolve()
    named = (each for each in path.parent.iterdir() if each.name.startswith(path.name + _INFIX))
    return sorted(each for each in named if each.name[-1].isdecimal())


def unsalvaged(connection: Connection, path: Path) -> list[Path]:
    return [aside for aside in all_set_aside(path) if not properties.get(connection, salvage_key(aside))]


def salvage_key(aside: Path) -> str:
    """The name of the property which records that a file has been salvaged."""
    return f"salvaged {aside.name}"


def inherit_identity(store: Store, locks: Locks) -> str:
    """The store's identity. One that replaces a damaged store first takes that one's, and so its MQTT session."""
    identity = store.identity()
    earlier = locks.saved_store_id
    if earlier and earlier != identity and isinstance(store.address, Path) and all_set_aside(store.address):
        with store.writing() as connection:
            if not fetch(connection, "SELECT 1 FROM stations LIMIT 1"):
                identity = earlier
                properties.put(connection, "store_id", identity)
    if earlier != identity:
        locks.save_store_id(identity)
    return identity


def find_in_file(path: Path, thorough: bool = False) -> str | None:
    """The first fault in a SQLite file, in one line, or None."""
    try:
        report = files.check(path, thorough)
    except UnicodeDecodeError:  # SQLite's complaint quotes the garbage.
        return "its schema is garbled"
    except sqlite3.Error as error:
        if shows_damage(error) or result_code(error) == sqlite3.SQLITE_NOTADB:
            return str(error)
        raise StoreError(
            f"the store {path} cannot be read ({error}): check that this user may write to it and its folder"
        ) from None
    return report.splitlines()[-1] if report else None


def find_on_server(connection: Connection) -> str | None:
    """A fault that PostgreSQL itself has noticed, or None. Reading every page is left to the server's tools."""
    failures, invalid_index = connection.exec_driver_sql(
        "SELECT checksum_failures, (SELECT min(indexrelid::regclass::text) FROM pg_index WHERE NOT indisvalid) "
        "FROM pg_stat_database WHERE datname = current_database()"
    ).one()
    if failures:
        return f"{failures} page(s) failed their checksum"
    return f"the index {invalid_index} is invalid" if invalid_index else None
