"""Which daemon last ran each station. All the daemons of a fleet are one owner."""

from collections import defaultdict
from collections.abc import Iterable

from sqlalchemy import Connection

from monitor.store import schema, stations
from monitor.store.engine.driver import fetch, upsert_rows

FLEET = "fleet"


def stations_by_owner(connection: Connection) -> defaultdict[str | None, set[str]]:
    """Those with no known owner are under None."""
    found = defaultdict(set)
    for owner, name in fetch(connection, "SELECT owner, name FROM stations LEFT JOIN owners ON station_id = id"):
        found[owner].add(name)
    return found


def claim(connection: Connection, owner: str, names: Iterable[str]) -> None:
    rows = [(station.id, owner) for station in stations.lock(connection, names).values()]
    upsert_rows(connection, schema.owners, ("station_id", "owner"), rows)
