"""Sorts a damaged file's records into the tables of a scratch store, by their shape."""

import re
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from types import NoneType
from typing import Any

from sqlalchemy import Column, Table

from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.history.salvage.pages import Pages, Record
from monitor.store import schema
from monitor.store.database import Store

LAST_YEAR_US = 7_258_118_400 * 10**6  # 2200
_RUNS = re.compile(r"\[(\[-?\d+, -?\d+, \d+\](, (?=\[)|(?=\])))*\]")
_TABLES = (
    *(schema.stations, schema.setups, schema.corrections, schema.seals, schema.readings, schema.rival_readings),
    *(schema.event_parts, schema.rollups, schema.alarms, schema.alarm_steps),
)
_HELD_AS: dict[type, set[type]] = {bool: {int}, int: {int}, float: {int, float}, str: {str}}


class _Shape:
    def __init__(self, table: Table) -> None:
        self.has_rowid = table.dialect_options["sqlite"]["with_rowid"]
        self._has_dates = table in (schema.corrections, schema.alarms, schema.alarm_steps, schema.setups)
        keys = list(table.primary_key)
        columns = list(table.c) if self.has_rowid else [*keys, *(each for each in table.c if not each.primary_key)]
        self._types = [self._types_of(column) for column in columns]
        self._names = [column.name for column in columns]
        names = ", ".join(self._names)
        self.insert = f"INSERT OR IGNORE INTO {table.name} ({names}) VALUES ({', '.join('?' * len(columns))})"
        if table is schema.readings:  # A page that was given up may hold an older version.
            newer = ", ".join(f"{column.name} = excluded.{column.name}" for column in columns[2:])
            self.insert += f" ON CONFLICT DO UPDATE SET {newer} WHERE excluded.sequence > sequence"

    def _types_of(self, column: Column[Any]) -> set[type]:
        if self.has_rowid and column.primary_key:
            return {NoneType}  # The rowid stands for it.
        return _HELD_AS[getattr(column.type, "impl", column.type).python_type] | (
            {NoneType} if column.nullable else set()
        )

    def fits(self, record: Record) -> bool:
        if (record.rowid is not None) != self.has_rowid or len(record.values) != len(self._types):
            return False
        return all(type(value) in types for value, types in zip(record.values, self._types, strict=True))

    def is_garbled(self, record: Record) -> bool:
        """Whether it has a time or a list that cannot be. Readings are checked later, since those are counted."""
        if not self._has_dates:
            return False
        for name, value in zip(self._names, record.values, strict=True):
            if name.endswith("_us") and value not in (None, EARLIEST_US, LATEST_US) and abs(value) > 2 * LAST_YEAR_US:
                return True
            if name == "earlier_setups" and not _RUNS.fullmatch(value):
                return True
        return False


def fill(damaged: Path, scratch: Path, progress: Callable[[float], None]) -> None:
    with closing(Store(scratch)) as store:
        store.migrate()
    shapes = [_Shape(table) for table in _TABLES]
    with Pages(damaged) as pages, closing(sqlite3.connect(scratch)) as connection:
        connection.executescript("PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF")
        for done, number in enumerate(numbers := pages.numbers()):
            for record in pages.records(number):
                shape = next((each for each in shapes if each.fits(record)), None)
                if shape and (record.rowid or 0) < 2**31 and not shape.is_garbled(record):
                    connection.execute(
                        shape.insert, [record.rowid, *record.values[1:]] if shape.has_rowid else record.values
                    )
            progress(done / len(numbers))
        connection.commit()
