"""The log of who did what to each station, and when. A line is never changed or deleted."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, insert, select

from monitor.clock.times import now_us
from monitor.model.actor import Actor
from monitor.store import stations
from monitor.store.schema import journal
from monitor.store.stations import StationRow


class Line(NamedTuple):
    time_us: int
    actor: str
    via: str
    action: str
    text: str


def record(
    connection: Connection, station_id: int, actor: Actor, action: str, text: str, time_us: int | None = None
) -> None:
    """Add a line, in the transaction that makes the change. `action` is one word, as a rule the command's name.

    Give `time_us` where the action has a record with a time of its own, so that the two can be matched.
    """
    line = Line(now_us() if time_us is None else time_us, actor.name, actor.via, action, text)
    connection.execute(insert(journal), line._asdict() | {"station_id": station_id})


def record_change(
    connection: Connection, station: StationRow, actor: Actor, action: str, text: str, time_us: int | None
) -> None:
    """For a change of readings. The stations that draw on them are rated again, so their logs have it too."""
    record(connection, station.id, actor, action, text, time_us)
    for name in stations.dependents(connection, station.name):
        if dependent := stations.find(connection, name):
            what = f"{'undo of ' if action == 'undo' else ''}{text}"
            record(connection, dependent.id, actor, "follow", f"rated again after a change at {station.name}: {what}")


def of_station(connection: Connection, station_id: int) -> list[Line]:
    """A station's lines, in the order in which they were written."""
    query = select(*(journal.c[name] for name in Line._fields)).where(journal.c.station_id == station_id)
    return list(map(Line._make, connection.execute(query.order_by(journal.c.id))))


def latest(connection: Connection, station_id: int, actions: Collection[str]) -> Line | None:
    """A station's last line with one of these actions."""
    which = (journal.c.station_id == station_id, journal.c.action.in_(actions))
    query = select(*(journal.c[name] for name in Line._fields)).where(*which).order_by(journal.c.id.desc()).limit(1)
    return next(map(Line._make, connection.execute(query)), None)
