"""Bulk reads and writes straight through the driver, on either engine: SQLAlchemy's rows would double their cost."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any

from sqlalchemy import Connection, Table

from monitor.store.engine.columns import Rows, Text, storable_text
from monitor.store.engine.errors import CorruptText

_IDS_AT_ONCE = 1000


def parsed(document: str, parse: Callable[[str], Any] = json.loads) -> Any:
    """Parse a stored JSON document. One that is no longer JSON counts as damage to the store."""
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
        listed = ", ".join(f"{each:d}" for each in ids[start : start + _IDS_AT_ONCE])
        yield from fetch(connection, sql.format(listed))


def insert_rows(connection: Connection, table: Table, names: Sequence[str], rows: Rows) -> None:
    """Add rows whose keys are new, of any number of stations. NaN is stored as NULL."""
    _write(connection, table, tuple(names), rows, replace=False)


def upsert_rows(connection: Connection, table: Table, names: Sequence[str], rows: Rows) -> None:
    """Add rows, each in place of any row with its key. A column that is not named becomes NULL.

    Do not use this on a table that others refer to: SQLite deletes the old row first.
    """
    _write(connection, table, tuple(names), rows, replace=True)


def update_rows(connection: Connection, table: Table, names: Sequence[str], rows: Rows) -> None:
    """Change numbers in rows that exist. The last of the names is the key."""
    if not rows:
        return
    if is_postgres(connection):
        from monitor.store.engine.postgres import rows as postgres_rows

        postgres_rows.update(connection, table, tuple(names), rows)
    else:
        changes = ", ".join(f"{name} = ?" for name in names[:-1])
        connection.connection.cursor().executemany(f"UPDATE {table.name} SET {changes} WHERE {names[-1]} = ?", rows)


def size_cache(connection: Connection, stations: int) -> None:
    """Size SQLite's page cache for the few pages that a commit changes at each station."""
    if not is_postgres(connection):
        connection.exec_driver_sql(f"PRAGMA cache_size={min(100 + 4 * stations, 3000):d}")


def lock(connection: Connection, name: str) -> None:
    """Lock a name until the transaction ends, for data that belongs to no station. SQLite has only one writer."""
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
        column = table.autoincrement_column
        if column is not None:
            renumber = f"SELECT setval(pg_get_serial_sequence(?, ?), max({column.name})) FROM {table.name}"
            fetch(connection, renumber, table.name, column.name)
        fetch(connection, f"ANALYZE {table.name}")


def _write(connection: Connection, table: Table, names: tuple[str, ...], rows: Rows, replace: bool) -> None:
    if not rows:
        return
    rows = with_storable_text(table, names, rows)
    if is_postgres(connection):
        from monitor.store.engine.postgres import rows as postgres_rows

        write = postgres_rows.upsert if replace else postgres_rows.insert
        write(connection, table, names, rows)
    else:
        verb = "REPLACE" if replace else "INSERT"
        placeholders = ", ".join("?" for _ in names)
        statement = f"{verb} INTO {table.name} ({', '.join(names)}) VALUES ({placeholders})"
        connection.connection.cursor().executemany(statement, rows)


@lru_cache(maxsize=256)
def _text_columns(table: Table, names: tuple[str, ...]) -> list[int]:
    return [index for index, name in enumerate(names) if isinstance(table.c[name].type, Text)]


def with_storable_text(table: Table, names: tuple[str, ...], rows: Rows) -> Rows:
    """The rows with `storable_text` applied. They are copied only if that changes a value."""
    for index in _text_columns(table, names):
        texts = set(map(itemgetter(index), rows))
        replacements = {text: storable_text(text) for text in texts if text and storable_text(text) != text}
        if replacements:
            rows = [(*row[:index], replacements.get(row[index], row[index]), *row[index + 1 :]) for row in rows]
    return rows
