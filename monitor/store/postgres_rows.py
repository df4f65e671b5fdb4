"""PostgreSQL's side of `driver`."""

import hashlib
from collections.abc import Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any

from sqlalchemy import Connection, Table

from monitor.store.columns import storable_text
from monitor.store.postgres import link_of

_TYPES = {
    "big_integer": "int8",
    "integer": "int4",
    "small_integer": "int2",
    "double": "float8",
    "boolean": "bool",
    "text": "text",
    "large_binary": "bytea",
}
# COPY takes two exchanges with the server, and a statement one.
_COPY_FROM_ROWS = 8


@lru_cache(maxsize=256)
def _native(sql: str) -> str:
    return sql.replace("%", "%%").replace("?", "%s")


def fetch(connection: Connection, sql: str, parameters: Sequence[object]) -> list[tuple[Any, ...]]:
    values = [storable_text(each) if isinstance(each, str) else None if each != each else each for each in parameters]
    # In binary, a sum of integers would come as a Decimal.
    with link_of(connection).execute(_native(sql), values, binary="sum(" not in sql.lower()) as cursor:
        return cursor.fetchall() if cursor.pgresult and cursor.pgresult.nfields else []


def key_of(name: str) -> int:
    """The number of an advisory lock."""
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest()) >> 1


def lock(connection: Connection, name: str) -> None:
    link_of(connection).execute("SELECT pg_advisory_xact_lock(%s)", [key_of(f"transaction: {name}")])


@lru_cache(maxsize=256)
def _types(table: Table, names: tuple[str, ...]) -> list[str]:
    kinds = (table.c[name].type for name in names)
    return [_TYPES[getattr(kind, "impl", kind).__visit_name__.lower()] for kind in kinds]


def _storable(kind: str, values: Sequence[Any]) -> Sequence[Any]:
    """As SQLite would keep them: NaN as NULL, -0.0 as 0.0, and a whole float as an integer."""
    if kind == "float8":
        return [None if value is None or value != value else value + 0.0 for value in values]
    if kind.startswith("int"):
        return [None if value is None or value != value else int(value) for value in values]
    if kind == "bool":
        return [None if value is None else bool(value) for value in values]
    return values


def write(
    connection: Connection, table: Table, names: tuple[str, ...], rows: Sequence[Sequence[Any]], replace: bool
) -> None:
    keys, types, link = table.primary_key.columns.keys(), _types(table, names), link_of(connection)
    listed, on_conflict = ", ".join(f'"{name}"' for name in names), ""
    if replace and set(keys) <= set(names):
        # One statement may not change a row twice.
        key = itemgetter(*map(names.index, keys))
        rows = list({key(row): row for row in rows}.values())
        changes = ", ".join(
            f'"{column.name}" = excluded."{column.name}"' for column in table.c if column.name not in keys
        )
        on_conflict = f"ON CONFLICT ({', '.join(keys)}) DO {f'UPDATE SET {changes}' if changes else 'NOTHING'}"
    columns = [_storable(kind, values) for kind, values in zip(types, zip(*rows, strict=True), strict=True)]
    if len(rows) == 1:
        values = ", ".join(f"%s::{kind}" for kind in types)
        link.execute(f"INSERT INTO {table.name} ({listed}) VALUES ({values}) {on_conflict}", [c[0] for c in columns])
    elif on_conflict or len(rows) < _COPY_FROM_ROWS:
        arrays = ", ".join(f"%b::{kind}[]" for kind in types)
        statement = f"INSERT INTO {table.name} ({listed}) SELECT * FROM unnest({arrays}) {on_conflict}"
        link.execute(statement, list(map(list, columns)))
    else:
        with link.cursor() as cursor, cursor.copy(f"COPY {table.name} ({listed}) FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types(types)
            for row in zip(*columns, strict=True):
                copy.write_row(row)
