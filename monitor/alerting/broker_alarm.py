"""The site's `broker` alarm: a broker is down, refuses, delivers nothing, or gives the session to another client."""

import json
import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

from sqlalchemy import Connection

from monitor.alerting.evaluator import AlarmEvaluator
from monitor.base.units import format_duration
from monitor.clock.times import now_us
from monitor.model.broker import BrokerHealth
from monitor.model.rules import BROKER, AlarmChange
from monitor.store import alarms, properties
from monitor.store.engine import driver

SEVERITY = "critical"
_QUIET = "quiet"
_RECORD = "broker faults of "
# A `silent` alarm that is this close may be raised by the same transaction.
_SOON_S = 0.25

Causes = dict[str, str]  # The words for each, by "BROKER KIND".
Evaluators = Callable[[str], AlarmEvaluator]


class BrokerAlarm:
    """The daemons of a store share the alarm. It is active while any that runs has recorded a cause.

    A daemon keeps its record under the name of one of its stations, so a standby takes it over with them.
    `running` says which of some stations have a daemon.
    """

    def __init__(
        self,
        connections: Callable[[], Sequence[BrokerHealth]] = tuple,
        running: Callable[[Iterable[str]], Collection[str]] = set,
    ) -> None:
        self._connections = connections
        self._running = running
        self._stations: Collection[str] = ()
        self._watched: Mapping[str, Sequence[str]] = {}
        self._recorded: Causes | None = None  # As last read. A write may be rolled back, so it is read again.
        self._quiet_at_s = -math.inf

    def configure(self, stations: Collection[str], watched: Mapping[str, Sequence[str]]) -> None:
        """`watched` has those of this daemon's stations that the alarm is on for, by their broker's table."""
        self._stations = stations
        self._watched = watched
        self._recorded = None

    def is_due(self) -> bool:
        recorded = self._recorded
        if recorded is None:
            return bool(self._stations)
        faults = ((health, health.fault) for health in self._healths())
        is_pending = any(fault and _cause(health, fault.kind) not in recorded for health, fault in faults)
        return is_pending or self._causes(recorded, None) != recorded

    def tick(self, connection: Connection, evaluators: Evaluators | None, look: bool) -> Iterator[AlarmChange]:
        """With `look`, also find out whether another daemon has stopped and left its causes behind."""
        recorded = self._recorded
        if not self._stations or (not look and recorded is not None and self._causes(recorded, evaluators) == recorded):
            return
        driver.lock(connection, "site alarms")
        stored = properties.starting_with(connection, _RECORD)
        records = {name.removeprefix(_RECORD): json.loads(text) for name, text in stored.items() if text != "{}"}
        own = {name: records.pop(name) for name in list(records) if name in self._stations}
        others = _merged(records[name] for name in sorted(self._running(records))) if records else {}
        before = _merged(own.values())
        causes = self._causes(before, evaluators)
        self._recorded = before if causes == before else None
        if causes != before:
            keeper = min(self._stations)
            for name in {keeper, *own}:
                properties.put(connection, _RECORD + name, json.dumps(causes if name == keeper else {}))
        # A daemon that has just stopped may have told of the same cause.
        told = {cause: text for cause, text in _merged(records.values()).items() if cause in causes}
        yield from _changes(connection, others | told | before, others | causes, is_on=bool(self._healths()))

    def _healths(self) -> list[BrokerHealth]:
        return [health for health in self._connections() if self._watched.get(health.table)]

    def _causes(self, before: Causes, evaluators: Evaluators | None) -> Causes:
        causes: Causes = {}
        for health in self._healths():
            # A hub judges its forwarded stations apart from these.
            names = self._watched[health.table] if health.table == "mqtt" else ()
            stations = [evaluators(name) for name in names] if evaluators else []
            causes = self._causes_at(health, stations, before) | causes
        return {cause: before.get(cause, text) for cause, text in causes.items()}

    def _causes_at(self, health: BrokerHealth, stations: Sequence[AlarmEvaluator], before: Causes) -> Causes:
        now_s = time.monotonic()
        if fault := health.fault:
            falls_silent = any(health.failing_since_s < each.silent_at_s <= now_s + _SOON_S for each in stations)
            if (falls_silent and health.has_failed) or now_s >= fault.due_s:
                return {_cause(health, fault.kind): f"the broker {health.broker} {fault.text}"}
            # Too early to say, so what was recorded stands.
            return {cause: text for cause, text in before.items() if cause.startswith(_cause(health, ""))}
        quiet = _cause(health, _QUIET)
        if quiet in before and health.delivered_s <= self._quiet_at_s:
            return {quiet: before[quiet]}
        if quiet_s := _suspect_quiet_s(health, stations, now_s):
            self._quiet_at_s = now_s
            remedy = "check that the sensors reach it, and that its access rights let this user read their topics"
            return {quiet: f"the broker {health.broker} has delivered nothing for {format_duration(quiet_s)}; {remedy}"}
        return {}


def _suspect_quiet_s(health: BrokerHealth, stations: Sequence[AlarmEvaluator], now_s: float) -> float | None:
    """How long no message has come, if a station has fallen silent and one failed sensor does not explain it.

    Each station counts by how much of its own time to `silent` the pause has lasted, from a half upwards. One that was
    silent before the pause does not count. Two must be overdue, or one if it is all that this connection could hear.
    """
    since_s = max(health.delivered_s, health.logged_in_s)
    due = [each for each in stations if each.silence_s < math.inf]
    if health.has_delivered:
        due = [each for each in due if each.silent_at_s > since_s]
    if not any(each.silent_at_s <= now_s + _SOON_S for each in due):
        return None
    quiet_s = now_s - since_s
    # A station's own time runs from a little before the pause, or before the login.
    parts = (min(quiet_s / (0.9 * each.silence_s), 1.0) for each in due)
    needed = 2 if health.has_delivered else min(2, len(due))
    return quiet_s if sum(part for part in parts if part >= 0.5) >= needed else None


def _changes(connection: Connection, before: Causes, causes: Causes, is_on: bool) -> Iterator[AlarmChange]:
    raised_us = alarms.active(connection, None).get(BROKER)
    time_us = max(now_us(), raised_us or 0)
    detail = "the broker is working again" if is_on else "no broker is watched any more"
    cleared = AlarmChange(None, None, BROKER, False, time_us, detail, SEVERITY)
    if not causes:
        if raised_us is not None:
            yield cleared
    elif raised_us is None or causes.keys() != before.keys():
        # People must hear of another cause, but not that the alarm cleared in between.
        alarms.record(connection, cleared)
        yield cleared._replace(raised=True, detail="; and ".join(causes.values()))


def _cause(health: BrokerHealth, kind: str) -> str:
    return f"{health.broker} {kind}"


def _merged(records: Iterable[Causes]) -> Causes:
    return {cause: text for record in records for cause, text in record.items()}
