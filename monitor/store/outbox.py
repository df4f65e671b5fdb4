"""Notices that wait for their recipients. A row is committed with its alarm, and removed once delivered."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, select, update

from monitor.store.schema import outbox


class Notice(NamedTuple):
    title: str
    body: str
    tone: str  # A severity, or "cleared".
    event_us: int
    alarm_id: int | None = None
    recap: str | None = None  # For the end of an incident: all of it in one line.


class Queued(NamedTuple):
    id: int
    created_us: int
    notice: Notice


def add(connection: Connection, recipients: Iterable[str], notice: Notice, now_us: int) -> None:
    if rows := [notice._asdict() | {"recipient": name, "created_us": now_us} for name in recipients]:
        connection.execute(insert(outbox), rows)


def waiting(connection: Connection, recipient: str, most: int) -> list[Queued]:
    query = select(outbox.c.id, outbox.c.created_us, *(outbox.c[name] for name in Notice._fields))
    rows = connection.execute(query.where(outbox.c.recipient == recipient).order_by(outbox.c.id).limit(most))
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


def shift_timers(connection: Connection, step_us: int) -> None:
    connection.execute(update(outbox).values(created_us=outbox.c.created_us + step_us))
