"""Notes where a forwarded station's past has changed. For any other station nothing is written.

A plain append needs no note, as it lies after the last reading. Nor does thinning, which the hub must not follow.
"""

import json
from collections.abc import Collection

import numpy as np
from sqlalchemy import Connection

from monitor.hydraulics.arrays import Integers
from monitor.rating.steps import BLOCK_US
from monitor.store import schema, stations
from monitor.store.driver import fetch, fetch_for, insert_rows, upsert_rows
from monitor.store.stations import StationRow
from monitor.times import EARLIEST_US


def is_forwarded(connection: Connection, station_id: int) -> bool:
    return bool(fetch(connection, "SELECT 1 FROM forward_cursors WHERE station_id = ?", station_id))


def enrol(connection: Connection, names: Collection[str], forwarded: Collection[str]) -> None:
    """Of these stations, keep notes for the `forwarded` ones and for no other."""
    enrolled = dict(fetch(connection, "SELECT name, id FROM forward_cursors JOIN stations ON id = station_id"))
    new = [(row.id, "{}") for row in stations.lock(connection, set(forwarded).difference(enrolled)).values()]
    insert_rows(connection, schema.forward_cursors, ("station_id", "document"), new)
    gone = [station_id for name, station_id in enrolled.items() if name in names and name not in forwarded]
    list(fetch_for(connection, "DELETE FROM forward_cursors WHERE station_id IN ({})", gone))


def note_written(connection: Connection, station: StationRow, times_us: Integers) -> None:
    if len(times_us) and is_forwarded(connection, station.id):
        rows = [(station.id, block, station.sequence) for block in set((times_us // BLOCK_US).tolist())]
        upsert_rows(connection, schema.changed_blocks, ("station_id", "block", "sequence"), rows)


def note_removed(connection: Connection, station: StationRow, times_us: Integers) -> None:
    """`station` is as the removal has left it."""
    if is_forwarded(connection, station.id):
        last_us = EARLIEST_US if station.last_time_us is None else station.last_time_us
        row = station.id, station.sequence, last_us, json.dumps(np.diff(times_us, prepend=0).tolist())
        insert_rows(connection, schema.removals, ("station_id", "sequence", "last_time_us", "steps_us"), [row])
