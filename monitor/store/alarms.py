"""The history of alarms, and what their rules remember. An alarm with no station is the site's."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    delete,
    func,
    insert,
    literal,
    or_,
    select,
    true,
    tuple_,
    update,
)

from monitor.clock.times import EARLIEST_US, HOUR_US, LATEST_US, now_us
from monitor.model.rules import AlarmChange
from monitor.store.engine.driver import fetch, fetch_for, upsert_rows, with_storable_text
from monitor.store.schema import alarm_states, alarm_steps, alarms, shelves, stations

EVERY_ALARM = ""
VISIT = "(visit)"  # A shelf of every alarm that a visit holds apart from the others. No alarm can have this name.

Subject = tuple[str | None, str]  # An alarm's station and name.


class Alarm(NamedTuple):
    station: str | None
    id: int
    station_id: int | None
    name: str
    severity: str
    detail: str
    raised_us: int
    cleared_us: int | None = None
    acknowledged_us: int | None = None
    note: str | None = None
    told_us: int | None = None
    reminded_us: int | None = None
    escalated_us: int | None = None
    onset_us: int | None = None
    acknowledged_by: str | None = None

    @property
    def subject(self) -> Subject:
        return self.station, self.name


class Step(NamedTuple):
    """Something done about an alarm, such as a reminder or a shelving."""

    station: str | None
    name: str
    alarm_id: int | None
    time_us: int
    action: str
    note: str


class Wanted(NamedTuple):
    """The alarms of a station, in one of the STATES, that were active in a period."""

    station: str | None = None
    state: str = ""
    from_us: int = EARLIEST_US
    to_us: int = LATEST_US
    name: str = ""
    severity: str = ""
    only_cleared: bool = False

    def takes_active(self, alarm: Alarm) -> bool:
        """Whether `page` would give an alarm that is active."""
        is_unanswered = self.state == "unacknowledged" and alarm.acknowledged_us is None
        return (
            self.station in (None, alarm.station)
            and self.name in ("", alarm.name)
            and self.severity in ("", alarm.severity)
            and (self.state in ("", "active") or is_unanswered)
            and alarm.raised_us < self.to_us
        )


Active = dict[str, int]  # When each active alarm was raised, by name.

_IS_ACTIVE = alarms.c.cleared_us.is_(None)
STATES = {"active": _IS_ACTIVE, "cleared": ~_IS_ACTIVE, "unacknowledged": alarms.c.acknowledged_us.is_(None)}


def active(connection: Connection, station_id: int | None) -> Active:
    query = select(alarms.c.name, alarms.c.raised_us).where(alarms.c.station_id == station_id, _IS_ACTIVE)
    return {row.name: row.raised_us for row in connection.execute(query.order_by(alarms.c.id))}


def active_by_station(connection: Connection, ids: Sequence[int]) -> dict[int, Active]:
    query = "SELECT station_id, name, raised_us FROM alarms WHERE station_id IN ({}) AND cleared_us IS NULL"
    found: dict[int, Active] = {}
    for station_id, name, raised_us in fetch_for(connection, query, ids):
        found.setdefault(station_id, {})[name] = raised_us
    return found


def record(connection: Connection, event: AlarmChange) -> int | None:
    """Store that an alarm was raised or cleared, and return its id; None if there was no active one to clear."""
    if event.raised:
        times = {"raised_us": event.time_us, "onset_us": event.onset_us, "recorded_us": now_us()}
        return add(connection, event.station_id, event.name, severity=event.severity, detail=event.detail, **times)
    owner = "IS NULL" if event.station_id is None else f"= {event.station_id:d}"
    clear = (
        f"UPDATE alarms SET cleared_us = ? WHERE station_id {owner} AND name = ? AND cleared_us IS NULL RETURNING id"
    )
    return max((alarm_id for (alarm_id,) in fetch(connection, clear, event.time_us, event.name)), default=None)


def add(connection: Connection, station_id: int | None, name: str, **values: Any) -> int:
    row = {"station_id": station_id, "name": name, **values}
    statement = f"INSERT INTO alarms ({', '.join(row)}) VALUES ({', '.join('?' * len(row))}) RETURNING id"
    (storable,) = with_storable_text(alarms, tuple(row), [tuple(row.values())])
    ((alarm_id,),) = fetch(connection, statement, *storable)
    return int(alarm_id)


def add_copy(connection: Connection, station_id: int, alarm: Alarm) -> int:
    """Add an alarm of another store."""
    values = {key: value for key, value in alarm._asdict().items() if key not in ("station", "id", "station_id")}
    return add(connection, station_id, **values, recorded_us=now_us())


def change(connection: Connection, alarm_id: int, **values: Any) -> None:
    connection.execute(update(alarms).where(alarms.c.id == alarm_id).values(**values))


def _query(*which: ColumnElement[bool]) -> Select[Any]:
    query = select(stations.c.name, *(alarms.c[name] for name in Alarm._fields if name != "station"))
    return query.outerjoin_from(alarms, stations).where(*which)


def _find(connection: Connection, *which: ColumnElement[bool]) -> list[Alarm]:
    return list(map(Alarm._make, connection.execute(_query(*which).order_by(alarms.c.raised_us, alarms.c.id))))


def get(connection: Connection, alarm_id: int) -> Alarm:
    return _find(connection, alarms.c.id == alarm_id)[0]


def find(connection: Connection, alarm_id: int) -> Alarm | None:
    return next(iter(_find(connection, alarms.c.id == alarm_id)), None)


def active_at_site(connection: Connection, name: str) -> Alarm | None:
    return next(iter(_find(connection, alarms.c.station_id.is_(None), _IS_ACTIVE, alarms.c.name == name)), None)


def all_active(connection: Connection) -> list[Alarm]:
    """Every station's and the site's, in the order in which they were recorded."""
    # By way of the index, so that years of cleared alarms are not read.
    of_stations = _find(connection, alarms.c.station_id.in_(select(stations.c.id).correlate(None)), _IS_ACTIVE)
    of_site = _find(connection, alarms.c.station_id.is_(None), _IS_ACTIVE)
    return sorted(of_stations + of_site, key=lambda alarm: alarm.id)


def page(
    connection: Connection, wanted: Wanted, offset: int, most: int, after: tuple[int, int] | None = None
) -> list[Alarm]:
    """Newest first. `after` is the time of raising and the id of the alarm that they follow in that order."""
    which = [alarms.c.raised_us < wanted.to_us, or_(_IS_ACTIVE, alarms.c.cleared_us >= wanted.from_us)]
    if wanted.station:
        which.append(stations.c.name == wanted.station)
    if wanted.state:
        which.append(STATES[wanted.state])
    if wanted.name:
        which.append(alarms.c.name == wanted.name)
    if wanted.severity:
        which.append(alarms.c.severity == wanted.severity)
    if wanted.only_cleared:
        which.append(~_IS_ACTIVE)
    if after:
        which.append(tuple_(alarms.c.raised_us, alarms.c.id) < tuple_(*map(literal, after)))
    query = _query(*which).order_by(alarms.c.raised_us.desc(), alarms.c.id.desc()).offset(offset).limit(most)
    return list(map(Alarm._make, connection.execute(query)))


def was_raised(connection: Connection, station_id: int | None, name: str, raised_us: int) -> bool:
    which = (alarms.c.station_id == station_id, alarms.c.name == name, alarms.c.raised_us == raised_us)
    return bool(_find(connection, *which))


def raised_or_told_at(
    connection: Connection, station_id: int | None, name: str, raised_us: int, told_us: int | None
) -> Alarm | None:
    either = or_(alarms.c.raised_us == raised_us, alarms.c.told_us == told_us)
    return next(iter(_find(connection, alarms.c.station_id == station_id, alarms.c.name == name, either)), None)


def has_any(connection: Connection, station_id: int, name: str | None) -> bool:
    named = true() if name is None else alarms.c.name == name
    return connection.scalar(select(alarms.c.id).where(alarms.c.station_id == station_id, named).limit(1)) is not None


def history(connection: Connection, from_us: int, to_us: int) -> list[Alarm]:
    """Every alarm that was active at some time in the period, oldest first."""
    return _find(connection, alarms.c.raised_us < to_us, or_(_IS_ACTIVE, alarms.c.cleared_us >= from_us))


def unacknowledged(connection: Connection, only_active: bool = True) -> list[Alarm]:
    return _find(connection, alarms.c.acknowledged_us.is_(None), _IS_ACTIVE if only_active else true())


def times_told(connection: Connection, alarm: Alarm, time_us: int) -> int:
    """How often this alarm's rule was announced, for raises within an hour of a time."""
    from_us = time_us - HOUR_US
    # The look-up by clearing time is the one that the index serves.
    since = (alarms.c.cleared_us >= from_us, alarms.c.raised_us > from_us, alarms.c.told_us.is_not(None))
    same = (alarms.c.station_id == alarm.station_id, alarms.c.name == alarm.name)
    until = alarms.c.raised_us < time_us + HOUR_US
    return connection.scalar(select(func.count()).where(*same, *since, until)) or 0


def note_step(connection: Connection, alarm: Alarm, time_us: int, action: str, note: str = "") -> None:
    row = {"station_id": alarm.station_id, "name": alarm.name, "alarm_id": alarm.id}
    connection.execute(insert(alarm_steps), row | {"time_us": time_us, "action": action, "note": note})


def reached(connection: Connection, alarm_id: int) -> set[str]:
    """The recipients that have been sent word of an alarm."""
    which = (alarm_steps.c.alarm_id == alarm_id, alarm_steps.c.action == "sent")
    return set(connection.scalars(select(alarm_steps.c.note).where(*which)))


def steps(connection: Connection, from_us: int) -> list[Step]:
    return _steps(connection, alarm_steps.c.time_us >= from_us)


def steps_at(connection: Connection, station_id: int, actions: Iterable[str]) -> list[Step]:
    return _steps(connection, alarm_steps.c.station_id == station_id, alarm_steps.c.action.in_(list(actions)))


def _steps(connection: Connection, *which: ColumnElement[bool]) -> list[Step]:
    query = select(stations.c.name, *(alarm_steps.c[name] for name in Step._fields if name != "station"))
    query = query.outerjoin_from(alarm_steps, stations).where(*which)
    return list(map(Step._make, connection.execute(query.order_by(alarm_steps.c.id))))


def shelve(connection: Connection, station_id: int, name: str, now_us: int, until_us: int, note: str) -> None:
    """A shelf for every alarm replaces those for single ones."""
    replaced = true() if name == EVERY_ALARM else shelves.c.name == name
    connection.execute(delete(shelves).where(shelves.c.station_id == station_id, replaced))
    connection.execute(insert(shelves), {"station_id": station_id, "name": name, "until_us": until_us})
    step = {"station_id": station_id, "name": EVERY_ALARM if name == VISIT else name, "time_us": now_us, "note": note}
    connection.execute(insert(alarm_steps), step | {"action": "shelved" if until_us > now_us else "unshelved"})


def shelved(connection: Connection, station_id: int | None, now_us: int) -> dict[str, int]:
    """Until when, by name."""
    return with_visit_joined(shelves_apart(connection, station_id, now_us).items())


def shelves_apart(connection: Connection, station_id: int | None, now_us: int) -> dict[str, int]:
    """The same, with a visit's shelf under VISIT."""
    query = select(shelves).where(shelves.c.station_id == station_id, shelves.c.until_us > now_us)
    return {row.name: row.until_us for row in sorted(connection.execute(query))}


def with_visit_joined(apart: Iterable[tuple[str, int]]) -> dict[str, int]:
    """A visit's shelf counts as one of every alarm, and the longer of the two holds."""
    return dict(sorted((EVERY_ALARM if name == VISIT else name, until_us) for name, until_us in apart))


def shift_timers(connection: Connection, ids: Sequence[int], step_us: int, before_us: int) -> None:
    """Move what times reminders, escalations and shelves along with a clock that was set at `before_us`."""
    moved = {name: alarms.c[name] + step_us for name in ("told_us", "reminded_us")}
    shelved_ids = {station_id for (station_id,) in fetch(connection, "SELECT station_id FROM shelves")}
    for station_id in active_by_station(connection, ids):
        connection.execute(update(alarms).where(alarms.c.station_id == station_id, _IS_ACTIVE).values(moved))
    for station_id in shelved_ids.intersection(ids):
        own = shelves.c.station_id == station_id
        connection.execute(delete(shelves).where(own, shelves.c.until_us <= before_us))
        connection.execute(update(shelves).where(own).values(until_us=shelves.c.until_us + step_us))


def move(connection: Connection, station_id: int, from_us: int, to_us: int, step_us: int) -> None:
    """Correct the times that a wrong clock gave a station's alarms."""
    for column in (alarms.c.onset_us, alarms.c.raised_us, alarms.c.cleared_us):
        which = (alarms.c.station_id == station_id, column.between(from_us, to_us))
        connection.execute(update(alarms).where(*which).values({column: column + step_us}))


def states(connection: Connection, ids: Sequence[int]) -> dict[int, str]:
    return dict(fetch_for(connection, "SELECT station_id, document FROM alarm_states WHERE station_id IN ({})", ids))


def save_states(connection: Connection, documents: Sequence[tuple[int, str]]) -> None:
    """Store what the rules remember, given each document with its station's id."""
    upsert_rows(connection, alarm_states, ("station_id", "document"), documents)
