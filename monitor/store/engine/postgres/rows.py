"""PostgreSQL's side of `driver`."""

import hashlib
import struct
from collections.abc import Sequence
from functools import lru_cache
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table

from monitor.store.engine.columns import storable_text
from monitor.store.engine.postgres.connection import Packed, link_of


class _Type(NamedTuple):
    name: str
    oid: int
    code: str = ""  # For `struct`, if its size is fixed.


_TYPES = {
    "big_integer": _Type("int8", 20, "q"),
    "integer": _Type("int4", 23, "i"),
    "small_integer": _Type("int2", 21, "h"),
    "double": _Type("float8", 701, "d"),
    "boolean": _Type("bool", 16, "?"),
    "text": _Type("text", 25),
    "large_binary": _Type("bytea", 17),
}
# COPY takes two exchanges with the server, and a statement one.
_COPY_FROM_ROWS = 20
_NULL = struct.pack("!i", -1)
_COPY_HEAD, _COPY_TAIL = b"PGCOPY\n\xff\r\n\0" + bytes(8), struct.pack("!h", -1)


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
def _types(table: Table, names: tuple[str, ...]) -> list[_Type]:
    kinds = (table.c[name].type for name in names)
    return [_TYPES[getattr(kind, "impl", kind).__visit_name__.lower()] for kind in kinds]


def _cells(kind: _Type, values: Sequence[Any]) -> list[bytes]:
    """In the binary form that COPY and arrays share. psycopg's own way to make arrays is far slower.

    They are kept as SQLite would keep them: NaN as NULL, -0.0 as 0.0, and a whole float as an integer.
    """
    if not kind.code:
        known = {each: each.encode() if isinstance(each, str) else each for each in set(values) - {None}}
        cells = {each: struct.pack("!i", len(data)) + data for each, data in known.items()}
        return [cells.get(value, _NULL) for value in values]
    pack, size = struct.Struct(f"!i{kind.code}").pack, struct.calcsize(f"!{kind.code}")
    if kind.code == "d":
        return [_NULL if value is None or value != value else pack(size, value + 0.0) for value in values]
    return [_NULL if value is None or value != value else pack(size, int(value)) for value in values]


def _array(kind: _Type, cells: list[bytes]) -> Packed:
    return Packed(struct.pack("!5i", 1, 1, kind.oid, len(cells), 1) + b"".join(cells))


@lru_cache(maxsize=256)
def _on_conflict(table: Table) -> str:
    keys = table.primary_key.columns.keys()
    changes = ", ".join(f'"{each.name}" = excluded."{each.name}"' for each in table.c if each.name not in keys)
    return f"ON CONFLICT ({', '.join(keys)}) DO {f'UPDATE SET {changes}' if changes else 'NOTHING'}"


def write(
    connection: Connection, table: Table, names: tuple[str, ...], rows: Sequence[Sequence[Any]], replace: bool
) -> None:
    keys, types, link = table.primary_key.columns.keys(), _types(table, names), link_of(connection)
    if replace := replace and set(keys) <= set(names):
        # One statement may not change a row twice.
        key = itemgetter(*map(names.index, keys))
        rows = list({key(row): row for row in rows}.values())
    target = '{} ("{}")'.format(table.name, '", "'.join(names))
    columns = [_cells(kind, values) for kind, values in zip(types, zip(*rows, strict=True), strict=True)]
    if replace or len(rows) < _COPY_FROM_ROWS:
        arrays = ", ".join(f"%b::{kind.name}[]" for kind in types)
        statement = f"INSERT INTO {target} SELECT * FROM unnest({arrays}) {_on_conflict(table) * replace}"
        link.execute(statement, list(map(_array, types, columns)))
    else:
        body = b"".join(map(b"".join, zip(repeat(struct.pack("!h", len(names))), *columns)))
        with link.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN (FORMAT BINARY)") as copy:
            copy.write(_COPY_HEAD + body + _COPY_TAIL)


def update(connection: Connection, table: Table, names: tuple[str, ...], rows: Sequence[Sequence[Any]]) -> None:
    if rows:
        types, key = _types(table, names), names[-1]
        arrays = ", ".join(f"%b::{kind.name}[]" for kind in types)
        changes = ", ".join(f'"{name}" = new."{name}"' for name in names[:-1])
        given = f"unnest({arrays}) AS new ({', '.join(names)})"
        statement = f"UPDATE {table.name} SET {changes} FROM {given} WHERE {table.name}.{key} = new.{key}"
        link_of(connection).execute(statement, list(map(_array, types, map(_cells, types, zip(*rows, strict=True)))))
