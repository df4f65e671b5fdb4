"""How far each station's record is sealed against change, and how far it has been thinned."""

from typing import NamedTuple

from sqlalchemy import Connection

from monitor.clock.times import EARLIEST_US
from monitor.store import schema, stations
from monitor.store.engine.driver import fetch, upsert_rows


class Seal(NamedTuple):
    sealed_us: int = EARLIEST_US
    thinned_us: int = EARLIEST_US


def get(connection: Connection, station_id: int) -> Seal:
    rows = fetch(connection, "SELECT sealed_us, thinned_us FROM seals WHERE station_id = ?", station_id)
    return Seal(*rows[0]) if rows else Seal()


def put(connection: Connection, name: str, seal: Seal) -> None:
    station = stations.advance(connection, name)
    upsert_rows(connection, schema.seals, ("station_id", *Seal._fields), [(station.id, *seal)])
