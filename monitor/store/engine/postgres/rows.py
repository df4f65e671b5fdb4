"""PostgreSQL's side of `driver`: COPY for many new rows, and otherwise one statement with an array for each column."""

import hashlib
from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, Boolean, Connection, Integer, SmallInteger, Table

from monitor.store.engine.columns import Double, Rows, Text, storable_float, storable_text
from monitor.store.engine.postgres.connection import driver_connection

# COPY takes two exchanges with the server, and a statement one.
_COPY_FROM_ROWS = 20


class _Type(NamedTuple):
    name: str
    convert: Callable[[Any], object]  # To the value that SQLite would store.


def _integer(value: Any) -> int | None:
    """An integer column that may be empty comes from numpy as floats, with NaN for NULL."""
    return None if value is None or value != value else int(value)


def _boolean(value: Any) -> bool | None:
    return None if value is None else bool(value)


_TYPES: dict[type, _Type] = {
    BigInteger: _Type("int8", _integer),
    Integer: _Type("int4", _integer),
    SmallInteger: _Type("int2", _integer),
    Double: _Type("float8", storable_float),
    Boolean: _Type("bool", _boolean),
    Text: _Type("text", lambda text: text),
}


@lru_cache(maxsize=256)
def _with_psycopg_placeholders(sql: str) -> str:
    return sql.replace("%", "%%").replace("?", "%s")


def _parameter(value: object) -> object:
    if isinstance(value, str):
        return storable_text(value)
    return None if value != value else value


def fetch(connection: Connection, sql: str, parameters: Sequence[object]) -> list[tuple[Any, ...]]:
    values = [_parameter(each) for each in parameters]
    binary = "sum(" not in sql.lower()  # Binary is quicker, but gives a sum of integers as a Decimal.
    with driver_connection(connection).execute(_with_psycopg_placeholders(sql), values, binary=binary) as cursor:
        return [] if cursor.rownumber is None else cursor.fetchall()


def advisory_key(name: str) -> int:
    """The number of the advisory lock with this name."""
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest()) >> 1


def lock(connection: Connection, name: str) -> None:
    driver_connection(connection).execute("SELECT pg_advisory_xact_lock(%s)", [advisory_key(f"transaction: {name}")])


def insert(connection: Connection, table: Table, names: tuple[str, ...], rows: Rows) -> None:
    columns = _columns(table, names, rows)
    if len(rows) < _COPY_FROM_ROWS:
        driver_connection(connection).execute(_insert_statement(table, names), columns)
        return
    statement = f"COPY {table.name} ({_quoted(names)}) FROM STDIN (FORMAT BINARY)"
    with driver_connection(connection).cursor() as cursor, cursor.copy(statement) as copy:
        copy.set_types([each.name for each in _types(table, names)])
        for row in zip(*columns, strict=True):
            copy.write_row(row)


def upsert(connection: Connection, table: Table, names: tuple[str, ...], rows: Rows) -> None:
    keys = table.primary_key.columns.keys()
    if not set(keys) <= set(names):  # The server numbers these rows, so all are new.
        insert(connection, table, names, rows)
        return
    # One statement may not change a row twice.
    key_of = itemgetter(*map(names.index, keys))
    last_of_each_key = list({key_of(row): row for row in rows}.values())
    statement = f"{_insert_statement(table, names)} {_on_conflict(table)}"
    driver_connection(connection).execute(statement, _columns(table, names, last_of_each_key))


def update(connection: Connection, table: Table, names: tuple[str, ...], rows: Rows) -> None:
    *changed, key = names
    changes = ", ".join(f'"{name}" = new."{name}"' for name in changed)
    new_rows = f"{_unnest(table, names)} AS new ({_quoted(names)})"
    statement = f"UPDATE {table.name} SET {changes} FROM {new_rows} WHERE {table.name}.{key} = new.{key}"
    driver_connection(connection).execute(statement, _columns(table, names, rows))


@lru_cache(maxsize=256)
def _types(table: Table, names: tuple[str, ...]) -> list[_Type]:
    return [_TYPES[type(table.c[name].type)] for name in names]


def _columns(table: Table, names: tuple[str, ...], rows: Rows) -> list[list[object]]:
    given = zip(*rows, strict=True)
    return [list(map(each.convert, values)) for each, values in zip(_types(table, names), given, strict=True)]


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def _unnest(table: Table, names: tuple[str, ...]) -> str:
    arrays = ", ".join(f"%b::{each.name}[]" for each in _types(table, names))
    return f"unnest({arrays})"


def _insert_statement(table: Table, names: tuple[str, ...]) -> str:
    return f"INSERT INTO {table.name} ({_quoted(names)}) SELECT * FROM {_unnest(table, names)}"


@lru_cache(maxsize=256)
def _on_conflict(table: Table) -> str:
    keys = table.primary_key.columns.keys()
    changes = ", ".join(f'"{each.name}" = excluded."{each.name}"' for each in table.c if each.name not in keys)
    action = f"UPDATE SET {changes}" if changes else "NOTHING"
    return f"ON CONFLICT ({_quoted(keys)}) DO {action}"
