"""What people do about alarms. The commands and the dashboard only present these."""

import logging
from collections.abc import Callable

from sqlalchemy import Connection

from monitor.base.errors import InputError, suggest
from monitor.base.units import format_duration
from monitor.clock.times import now_us
from monitor.model.actor import UNNAMED, Actor
from monitor.model.station import Station
from monitor.store import alarms, journal, stations
from monitor.store.alarms import EVERY_ALARM, Alarm
from monitor.store.engine import driver

log = logging.getLogger(__name__)

LONGEST_SHELF_S = 31 * 86400


def require_rule(station: Station, name: str | None) -> None:
    if name is not None and not station.rule(name):
        raise InputError(f"{station.name!r} has no alarm {name!r}; {suggest(name, (r.name for r in station.rules))}")


def has_had(connection: Connection, station: str, name: str | None) -> bool:
    """Whether the history has such an alarm. Its station or its rule may have left the configuration since."""
    row = stations.find(connection, station)
    return row is not None and alarms.has_any(connection, row.id, name)


def require_shelf_length(seconds: float) -> None:
    if not 0 <= seconds <= LONGEST_SHELF_S:
        raise InputError("must be from 0 s to 31 d; for longer, set enabled = false")


def acknowledge(connection: Connection, actor: Actor, chosen: Callable[[Alarm], bool], note: str) -> list[Alarm]:
    """Stop the reminders and escalation of the chosen alarms, and return those that were not acknowledged before."""
    driver.lock(connection, "acknowledging")
    found = list(filter(chosen, alarms.unacknowledged(connection, only_active=False)))
    time_us = now_us()
    name = None if actor.name == UNNAMED else actor.name
    for alarm in found:
        alarms.change(connection, alarm.id, acknowledged_us=time_us, acknowledged_by=name, note=note or None)
        alarms.note_step(connection, alarm, time_us, "acknowledged", note)
        if alarm.station_id is not None:
            journal.record(connection, alarm.station_id, actor, "ack", alarm.name, time_us)
    if found:
        log.info("%s acknowledges %d alarm(s)", actor, len(found))
    return found


def shelve(
    connection: Connection, actor: Actor, station: str, name: str | None, seconds: float, note: str
) -> dict[str, int]:
    """Hold back the notices of one alarm, or of all; 0 s ends that. Returns until when each shelf now lasts."""
    if seconds:
        note = "; ".join(filter(None, (f"for {format_duration(seconds)}", note)))
    station_id = stations.find_or_add(connection, station).id
    time_us = now_us()
    alarms.shelve(connection, station_id, name or EVERY_ALARM, time_us, time_us + round(seconds * 1e6), note)
    journal.record(connection, station_id, actor, "shelve" if seconds else "unshelve", name or "every alarm", time_us)
    log.info("%s shelves %s at %s for %s", actor, name or "every alarm", station, format_duration(seconds))
    return alarms.shelved(connection, station_id, time_us)
