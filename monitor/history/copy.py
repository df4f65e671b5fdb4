"""Copies every table of a store to an empty one, on either engine, and reads the copy back before it is committed."""

import hashlib
import marshal
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Connection, Table, delete, func, inspect, select

from monitor.base.errors import InputError, WeirmonError
from monitor.store import schema
from monitor.store.database import Store
from monitor.store.engine import driver
from monitor.store.engine.address import Address
from monitor.store.engine.driver import Rows

Progress = Callable[[float], None]

PAGE_ROWS = 5000


@dataclass
class _Tally:
    """The sum of the rows' hashes does not depend on their order, in which the engines differ."""

    rows: int = 0
    hashes: int = 0

    def add(self, page: Rows) -> None:
        self.rows += len(page)
        # Version 2 writes each value's type and every bit of it, and nothing of how objects are shared.
        self.hashes += sum(int.from_bytes(hashlib.blake2s(marshal.dumps(tuple(row), 2)).digest()) for row in page)


def copy_store(source: Address, target: Address, progress: Progress = lambda share: None) -> dict[str, int]:
    """From one snapshot, and all or nothing. Returns each table's count of rows."""
    with closing(Store(source)) as origin, closing(Store(target)) as copy:
        if (revision := origin.revision()) is None:
            raise InputError(f"there is no store at {source}, so there is nothing to copy")
        if (found := copy.revision()) is not None:
            with copy.reading() as connection:
                _require_empty(connection, target)
        if revision != schema.REVISION:
            origin.migrate()
        if found != schema.REVISION:
            copy.migrate()
        if found is None and isinstance(target, Path):
            # A write-ahead log would hold all of the copy a second time. The next writer turns it on again.
            copy.close()
            with closing(sqlite3.connect(target)) as file:
                file.execute("PRAGMA journal_mode=DELETE")
        with origin.reading(no_timeout=True) as reader, copy.writing(no_timeout=True) as writer:
            driver.lock_tables(writer, schema.metadata.sorted_tables)
            _require_empty(writer, target)
            return _transfer(reader, writer, progress)


def _require_empty(connection: Connection, address: Address) -> None:
    present = inspect(connection).get_table_names()
    for table in schema.metadata.sorted_tables:
        if table is schema.properties or table.name not in present:
            continue
        if driver.fetch(connection, f"SELECT 1 FROM {table.name} LIMIT 1"):
            raise InputError(f"{address} holds data already and was left as it is; name a new file or database")


def _transfer(reader: Connection, writer: Connection, progress: Progress) -> dict[str, int]:
    expected, done = int(reader.scalar(select(func.sum(schema.stations.c.reading_count))) or 0), 0

    def pages(connection: Connection, table: Table, tally: _Tally) -> Iterator[Rows]:
        nonlocal done
        for page in _pages(connection, table):
            tally.add(page)
            yield page
            done += len(page)
            progress(min(done / (2 * expected + 1), 1.0))

    writer.execute(delete(schema.properties))
    sent = {table: _Tally() for table in schema.metadata.sorted_tables}
    for table, tally in sent.items():
        for page in pages(reader, table, tally):
            driver.insert_rows(writer, table, table.c.keys(), page)
        driver.after_loading(writer, table)
    for table, tally in sent.items():
        stored = _Tally()
        for _ in pages(writer, table, stored):
            pass
        if stored != tally:
            raise WeirmonError(
                f"the copy of the table {table.name} differs from the original ({stored.rows} rows for {tally.rows}), "
                "so nothing was kept; check both disks, and whether another program has altered either store"
            )
    return {table.name: tally.rows for table, tally in sent.items()}


def _pages(connection: Connection, table: Table) -> Iterator[Rows]:
    query, names = select(table).order_by(*table.primary_key), tuple(table.c.keys())
    with connection.execute(query, execution_options={"yield_per": PAGE_ROWS}) as result:
        for page in result.partitions(PAGE_ROWS):
            yield driver.with_storable_text(table, names, list(map(tuple, page)))
