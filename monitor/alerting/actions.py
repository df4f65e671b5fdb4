"""Acknowledging alarms, from the command line or the dashboard. It stops their reminders and escalation."""

from collections.abc import Callable

from sqlalchemy import Connection

from monitor.clock.times import now_us
from monitor.store import alarms
from monitor.store.alarms import Alarm
from monitor.store.engine import driver


def acknowledge(connection: Connection, chosen: Callable[[Alarm], bool], note: str) -> list[Alarm]:
    """Return those that were chosen. One that is acknowledged already keeps its time and its note."""
    driver.lock(connection, "acknowledging")
    found = list(filter(chosen, alarms.unacknowledged(connection, only_active=False)))
    for alarm in found:
        alarms.change(connection, alarm.id, acknowledged_us=now_us(), note=note or None)
        alarms.note_step(connection, alarm, now_us(), "acknowledged", note)
    return found
