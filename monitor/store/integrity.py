"""Whether a store is sound. Nothing here writes to it."""

import sqlite3
from contextlib import closing
from pathlib import Path

from sqlalchemy import Connection

from monitor.store.database import StoreError
from monitor.store.sqlite.backend import shows_damage


def damage(path: Path, thorough: bool = False) -> str | None:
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


def damage_on_server(connection: Connection) -> str | None:
    """What PostgreSQL itself has noticed. Reading all of a fleet's pages is left to its own tools."""
    failures, unusable = connection.exec_driver_sql(
        "SELECT checksum_failures, (SELECT min(indexrelid::regclass::text) FROM pg_index WHERE NOT indisvalid) "
        "FROM pg_stat_database WHERE datname = current_database()"
    ).one()
    return f"{failures} page(s) failed their checksum" if failures else unusable and f"the index {unusable} is invalid"
