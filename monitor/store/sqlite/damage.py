"""A damaged SQLite store is set aside whole, under a name that no later one takes."""

import os
from contextlib import suppress
from datetime import UTC
from pathlib import Path

from sqlalchemy import Connection

from monitor.store import properties
from monitor.store.database import DiskTrouble, Store
from monitor.store.driver import fetch
from monitor.store.locks import Claims
from monitor.times import now_us, to_datetime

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
        raise DiskTrouble(f"the store {path} is damaged, and cannot be set aside ({error.strerror})") from None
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


def lasting_identity(store: Store, claims: Claims) -> str:
    """A store that replaces a damaged one takes its identity, and so its MQTT session with all that waits there."""
    identity, earlier = store.identity(), claims.keepsake
    if earlier and earlier != identity and isinstance(store.address, Path) and all_set_aside(store.address):
        with store.writing() as connection:
            if not fetch(connection, "SELECT 1 FROM stations LIMIT 1"):
                properties.put(connection, "store_id", identity := earlier)
    if earlier != identity:
        claims.keep(identity)
    return identity
