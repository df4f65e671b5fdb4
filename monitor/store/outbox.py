"""Notices that wait for their recipients. A row is committed with its alarm, and removed once delivered.

A recipient's name means something only in one configuration, so each row names the daemon that owns it.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from monitor.store.schema import alarms, outbox, owners

RAISED = "raised"
REMINDED = "reminded"
ESCALATED = "escalated"
CLEARED = "cleared"


class Notice(NamedTuple):
    title: str
    body: str
    tone: str  # A severity, or "cleared".
    event_us: int
    alarm_id: int | None = None
    recap: str | None = None  # For the end of an incident: all of it in one line.
    # For an alarm's notice: which step it tells of, and the alarm's station and name.
    kind: str | None = None
    station: str | None = None
    name: str | None = None
    link: str | None = None  # For silence: the broker, port or field unit that the station is read through.


class Queued(NamedTuple):
    id: int
    created_us: int
    notice: Notice


def add(
    connection: Connection, recipients: Iterable[str], notice: Notice, now_us: int, owner: str | None = None
) -> None:
    if rows := [notice._asdict() | {"recipient": name, "created_us": now_us, "owner": owner} for name in recipients]:
        connection.execute(insert(outbox), rows)


def add_in_order(connection: Connection, recipient: str, late: Sequence[Queued], owner: str | None) -> None:
    """Add notices that could not be stored when they were made, ahead of those that were made since."""
    since = (outbox.c.owner == owner, outbox.c.recipient == recipient, outbox.c.created_us > late[0].created_us)
    later = _find(connection, *since)
    remove(connection, (row.id for row in later))
    for row in (*late, *later):
        add(connection, [recipient], row.notice, row.created_us, owner)


def waiting(connection: Connection, recipient: str, most: int | None, owner: str | None = None) -> list[Queued]:
    return _find(connection, outbox.c.owner == owner, outbox.c.recipient == recipient, most=most)


def _find(connection: Connection, *which: ColumnElement[bool], most: int | None = None) -> list[Queued]:
    query = select(outbox.c.id, outbox.c.created_us, *(outbox.c[name] for name in Notice._fields))
    rows = connection.execute(query.where(*which).order_by(outbox.c.id).limit(most))
    return [Queued(row[0], row[1], Notice(*row[2:])) for row in rows]


def yet_to_hear(connection: Connection, alarm_id: int) -> set[str]:
    return set(connection.scalars(select(outbox.c.recipient).where(outbox.c.alarm_id == alarm_id)))


def counts(connection: Connection) -> dict[str, int]:
    query = select(outbox.c.recipient, func.count()).group_by(outbox.c.recipient)
    return {row[0]: row[1] for row in sorted(connection.execute(query))}


def oldest(connection: Connection) -> dict[str, int]:
    """When each recipient's oldest waiting notice was made."""
    query = select(outbox.c.recipient, func.min(outbox.c.created_us)).group_by(outbox.c.recipient)
    return dict(connection.execute(query).all())


def remove(connection: Connection, ids: Iterable[int]) -> set[int]:
    """Return those that were still there."""
    return set(connection.scalars(delete(outbox).where(outbox.c.id.in_(list(ids))).returning(outbox.c.id)))


def clear(connection: Connection) -> None:
    connection.execute(delete(outbox))


def reword(connection: Connection, row: Queued) -> None:
    connection.execute(update(outbox).where(outbox.c.id == row.id).values(row.notice._asdict()))


def owners_waiting(connection: Connection, recipients: Collection[str]) -> set[str | None]:
    """The owners that have notices for any of these recipients."""
    return set(connection.scalars(select(outbox.c.owner).where(outbox.c.recipient.in_(recipients)).distinct()))


def hand_over(connection: Connection, old: str | None, new: str, recipients: Collection[str] | None = None) -> None:
    """Give one owner's notices to another: all, or those for some recipients."""
    which = [] if recipients is None else [outbox.c.recipient.in_(recipients)]
    connection.execute(update(outbox).where(outbox.c.owner == old, *which).values(owner=new))


def claim_unowned(connection: Connection, owner: str, recipients: Collection[str]) -> None:
    """Take the notices from before owners were stored: those of the owner's stations, and those of no station."""
    station_id = select(alarms.c.station_id).where(alarms.c.id == outbox.c.alarm_id).scalar_subquery()
    of_own_station = station_id.in_(select(owners.c.station_id).where(owners.c.owner == owner))
    of_no_station = station_id.is_(None) & outbox.c.recipient.in_(recipients)
    connection.execute(
        update(outbox).where(outbox.c.owner.is_(None), of_own_station | of_no_station).values(owner=owner)
    )


def shift_timers(connection: Connection, step_us: int, owner: str | None) -> None:
    connection.execute(update(outbox).where(outbox.c.owner == owner).values(created_us=outbox.c.created_us + step_us))
