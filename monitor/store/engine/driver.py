"""Bulk reads and writes straight through the driver, on either engine: SQLAlchemy's rows would double their cost."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any

from sqlalchemy import Connection, Table

from monitor.store.engine.columns import Text, storable_text
from monitor.store.engine.errors import CorruptText

Rows = Sequence[Sequence[Any]]
_IDS_AT_ONCE = 1000


def parsed(document: str, parse: Callable[[str], Any] = json.loads) -> Any:
    try:
        return parse(document)
    except json.JSONDecodeError as error:
        raise CorruptText("a stored document is garbled") from error


def is_postgres(connection: Connection) -> bool:
    return connection.dialect.name == "postgresql"


def fetch(connection: Connection, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
    """Run a statement that has a ? for each parameter, and return its rows, if any."""
    if is_postgres(connection):
        from monitor.store.engine.postgres import rows as postgres_rows

        return postgres_rows.fetch(connection, sql, parameters)
    with connection.exec_driver_sql(sql, parameters) as result:
        return list(result.cursor.fetchall()) if result.returns_rows else []


def fetch_for(connection: Connection, sql: str, ids: Sequence[int]) -> Iterator[tuple[Any, ...]]:
    """Run a query that has `IN ({})` for any number of integers."""
    for start in range(0, len(ids), _IDS_AT_ONCE):
        yield from fetch(connection, sql.format(", ".join(f"{each:d}" for each in ids[start : start + _IDS_AT_ONCE])))


def insert_rows(connection: Connection, table: Table, names: Sequence[str], rows: Rows) -> None:
    """Add rows whose keys are new, of any number of stations. NaN is stored as NULL."""
    _write(connection, table, tuple(names), rows, replace=False)


def upsert_rows(connection: Connection, table: Table, names: Sequence[str], rows: Rows) -> None:
    """The same, but each replaces the whole of any row with its key, so a column not named becomes NULL.

    It is not for a table that others refer to.
    """
    _write(connection, table, tuple(names), rows, replace=True)


def update_rows(connection: Connection, table: Table, names: Sequence[str], rows: Rows) -> None:
    """Change numbers in rows that exist. The last of the names is the key."""
    if is_postgres(connection):
        from monitor.store.engine.postgres import rows as postgres_rows

        postgres_rows.update(connection, table, tuple(names), rows)
    else:
        changes = ", ".join(f"{name} = ?" for name in names[:-1])
        connection.connection.cursor().executemany(f"UPDATE {table.name} SET {changes} WHERE {names[-1]} = ?", rows)


def size_cache(connection: Connection, stations: int) -> None:
    """Room for the few pages that a commit changes at each station, and no more. A server sees to its own."""
    if not is_postgres(connection):
        connection.exec_driver_sql(f"PRAGMA cache_size={min(100 + 4 * stations, 3000):d}")


def lock(connection: Connection, name: str) -> None:
    """Keep out other writers that ask for this name, until the transaction ends: for what no station owns."""
    if is_postgres(connection):
        from monitor.store.engine.postgres import rows as postgres_rows

        postgres_rows.lock(connection, name)


def lock_tables(connection: Connection, tables: Sequence[Table]) -> None:
    """Keep out every other writer, as SQLite always does."""
    if is_postgres(connection):
        fetch(connection, f"LOCK {', '.join(table.name for table in tables)} IN EXCLUSIVE MODE")


def after_loading(connection: Connection, table: Table) -> None:
    """After rows were added with their own ids, go on numbering from the highest, as SQLite always does."""
    if is_postgres(connection):
        if (column := table.autoincrement_column) is not None:
            renumber = f"SELECT setval(pg_get_serial_sequence(?, ?), max({column.name})) FROM {table.name}"
            fetch(connection, renumber, table.name, column.name)
        fetch(connection, f"ANALYZE {table.name}")


def _write(connection: Connection, table: Table, names: tuple[str, ...], rows: Rows, replace: bool) -> None:
    if not rows:
        return
    rows = with_storable_text(table, names, rows)
    if is_postgres(connection):
        from monitor.store.engine.postgres import rows as postgres_rows

        postgres_rows.write(connection, table, names, rows, replace)
    else:
        verb, marks = "REPLACE" if replace else "INSERT", ", ".join("?" * len(names))
        connection.connection.cursor().executemany(
            f"{verb} INTO {table.name} ({', '.join(names)}) VALUES ({marks})", rows
        )


@lru_cache(maxsize=256)
def _text_places(table: Table, names: tuple[str, ...]) -> list[int]:
    return [place for place, name in enumerate(names) if isinstance(table.c[name].type, Text)]


def with_storable_text(table: Table, names: tuple[str, ...], rows: Rows) -> Rows:
    for place in _text_places(table, names):
        if any(text and storable_text(text) != text for text in set(map(itemgetter(place), rows))):
            rows = [(*row[:place], row[place] and storable_text(row[place]), *row[place + 1 :]) for row in rows]
    return rows
