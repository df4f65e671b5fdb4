"""Small facts that belong to no station, each a text under a name."""

from sqlalchemy import Connection

from monitor.store import schema
from monitor.store.engine.driver import fetch, upsert_rows


def get(connection: Connection, name: str) -> str | None:
    found = fetch(connection, "SELECT value FROM properties WHERE name = ?", name)
    return found[0][0] if found else None


def put(connection: Connection, name: str, value: str) -> None:
    upsert_rows(connection, schema.properties, ("name", "value"), [(name, value)])


def starting_with(connection: Connection, prefix: str) -> dict[str, str]:
    return dict(fetch(connection, "SELECT name, value FROM properties WHERE name LIKE ?", f"{prefix}%"))
