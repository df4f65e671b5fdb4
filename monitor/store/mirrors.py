"""On a hub: what it knows of each station that a unit forwards."""

import json
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.store import schema
from monitor.store.driver import fetch, fetch_for, upsert_rows

_COLUMNS = ("setup_id", "lag_s", "waiting", "heard_us")


class Report(NamedTuple):
    """What the unit's last batch said."""

    setup_id: int | None
    lag_s: int  # How long a reading may rightly take to arrive.
    waiting: int
    heard_us: int
    cursor: list[int]


@dataclass
class Mirror:
    """Beyond those of a Report, its fields are stored as JSON under these names."""

    setup_id: int | None = None
    lag_s: int = 0
    waiting: int = 0
    heard_us: int = 0
    cursor: list[int] = field(default_factory=list)  # The unit's own, which the hub only keeps for it.
    setup_ids: list[int] = field(default_factory=list)  # The hub's id for each of the unit's setups, in its order.
    plain_from_us: int = 0  # From here on `setup_id` holds.
    max_gap_us: int = 0  # The longest of any setup.
    forgotten: list[int] = field(default_factory=list)  # The corrections that the unit's store no longer has.


def load(connection: Connection, ids: Sequence[int]) -> dict[int, Mirror]:
    query = f"SELECT station_id, document, {', '.join(_COLUMNS)} FROM mirrors WHERE station_id IN ({{}})"
    found = {row[0]: Mirror(*row[2:], **json.loads(row[1])) for row in fetch_for(connection, query, ids)}
    return {each: found.get(each) or Mirror() for each in ids}


def save(connection: Connection, by_id: Mapping[int, Mirror]) -> None:
    rows = []
    for station_id, mirror in by_id.items():
        values = vars(mirror).copy()
        rows.append((station_id, *[values.pop(name) for name in _COLUMNS], json.dumps(values)))
    upsert_rows(connection, schema.mirrors, ("station_id", *_COLUMNS, "document"), rows)


def forget(connection: Connection, names: Container[str]) -> None:
    """These stations are not forwarded now. If one is again, its unit must send its setups and readings afresh."""
    known = fetch(connection, "SELECT name, id FROM mirrors JOIN stations ON id = station_id")
    gone = [station_id for name, station_id in known if name in names]
    list(fetch_for(connection, "DELETE FROM mirrors WHERE station_id IN ({})", gone))


def reports(connection: Connection, name: str | None = None) -> dict[str, Report]:
    query = f"SELECT name, {', '.join(_COLUMNS)}, document FROM mirrors JOIN stations ON stations.id = station_id"
    rows = fetch(connection, query) if name is None else fetch(connection, f"{query} WHERE name = ?", name)
    return {row[0]: Report._make((*row[1:-1], json.loads(row[-1])["cursor"])) for row in rows}


def setup_documents(connection: Connection, setup_ids: Sequence[int]) -> dict[int, str]:
    return dict(fetch_for(connection, "SELECT id, document FROM setups WHERE id IN ({})", setup_ids))
