"""Decides who hears of an alarm, and when. It queues notices in the transaction that records the alarm."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.alerting import messages
from monitor.base.units import DisplayUnits, format_duration
from monitor.clock.times import HOUR_US, SECOND_US, now_us
from monitor.model.rules import Change, Rule
from monitor.store import alarms, outbox
from monitor.store.alarms import EVERY_ALARM, Alarm

# Another process may end a shelf, so a held alarm is looked at again this often.
_LOOK_AGAIN_US = 2 * SECOND_US


class Subject(NamedTuple):
    """A station, or the site."""

    rules: Mapping[str, Rule]
    units: DisplayUnits


class Notifier:
    def __init__(
        self, site: str, zone: tzinfo, recipients: Sequence[str], subjects: Mapping[str | None, Subject]
    ) -> None:
        self._site, self._zone, self._recipients, self._subjects = site, zone, recipients, subjects
        self._due_us = 0.0
        self.has_queued = False

    def is_due(self) -> bool:
        return bool(self._recipients) and now_us() >= self._due_us

    def look_again(self) -> None:
        self._due_us = 0.0

    def notify(self, connection: Connection, change: Change) -> None:
        if not self._recipients:
            return
        alarm = alarms.get(connection, change.alarm_id)
        rule = self._rule(alarm)
        if change.raised:
            if reason := self._hindrance(connection, alarm, rule, alarm.raised_us):
                alarms.note_step(connection, alarm, now_us(), "held", reason)
            else:
                self._announce(connection, alarm, rule, alarm.raised_us)
            self.look_again()
        elif alarm.told_us is not None:
            figures = messages.figures(connection, alarm, rule, self._subjects[alarm.station].units)
            notice = messages.cleared(alarm, self._site, self._zone, change.detail, figures)
            audience = self._audience(alarm, rule)
            if alarm.name not in self._subjects[alarm.station].rules:  # Its rule is gone, and with it its recipients.
                told = alarms.reached(connection, alarm.id) | outbox.yet_to_hear(connection, alarm.id)
                audience = [name for name in self._recipients if name in told]
            self._queue(connection, audience, notice)

    def follow_clock(self, connection: Connection) -> None:
        """Announce what is no longer held, remind, and escalate."""
        own = [alarm for alarm in alarms.unacknowledged(connection) if alarm.station in self._subjects]
        self._due_us = min((self._pursue(connection, alarm, now_us()) for alarm in own), default=math.inf)

    def _pursue(self, connection: Connection, alarm: Alarm, time_us: int) -> float:
        """Do what is due for an active alarm, and return when to look at it next."""
        rule = self._rule(alarm)
        policy = rule.policy
        if alarm.told_us is None:
            if not self._hindrance(connection, alarm, rule, time_us):
                self._announce(connection, alarm, rule, time_us, "Its notice was held back, and it is still active.")
            return time_us + _LOOK_AGAIN_US
        escalate_us = alarm.told_us + (policy.escalate_s or math.inf) * 1e6 if not alarm.escalated_us else math.inf
        remind_us = (alarm.reminded_us or alarm.told_us) + (policy.remind_s or math.inf) * 1e6
        if time_us < min(escalate_us, remind_us):
            return min(escalate_us, remind_us)
        if _is_shelved(connection, alarm):
            return time_us + _LOOK_AGAIN_US
        remark = f"Still active, and not acknowledged after {format_duration((time_us - alarm.told_us) / 1e6)}."
        if time_us >= escalate_us:
            action, prefix, audience = "escalated", "Escalated ", list(policy.escalate_to)
            alarms.change(connection, alarm.id, escalated_us=time_us)
        else:
            # Reminders do not pile up for someone who cannot be reached.
            behind = outbox.yet_to_hear(connection, alarm.id)
            audience = [name for name in self._audience(alarm, rule) if name not in behind]
            action, prefix = "reminded", "Reminder, "
            alarms.change(connection, alarm.id, reminded_us=time_us)
        if audience:
            self._queue(connection, audience, messages.raised(alarm, self._site, self._zone, prefix, time_us, remark))
            alarms.note_step(connection, alarm, time_us, action, ", ".join(audience))
        return time_us

    def _rule(self, alarm: Alarm) -> Rule:
        return self._subjects[alarm.station].rules.get(alarm.name) or Rule(alarm.name)

    def _audience(self, alarm: Alarm, rule: Rule) -> list[str]:
        first, second = rule.policy.recipients, rule.policy.escalate_to
        if first is None:
            first = tuple(name for name in self._recipients if name not in second)
        return list(dict.fromkeys(first + second * bool(alarm.escalated_us)))

    def _hindrance(self, connection: Connection, alarm: Alarm, rule: Rule, time_us: int) -> str | None:
        if _is_shelved(connection, alarm):
            return "shelved"
        return (
            "flapping" if alarms.times_told(connection, alarm, time_us - HOUR_US) >= rule.policy.max_per_hour else None
        )

    def _announce(self, connection: Connection, alarm: Alarm, rule: Rule, time_us: int, *remarks: str) -> None:
        count = alarms.times_told(connection, alarm, time_us - HOUR_US) + 1
        if count >= rule.policy.max_per_hour > 1:
            remarks += (f"That is {count} times in an hour, so further notices are held for up to an hour.",)
        notice = messages.raised(alarm, self._site, self._zone, "", time_us, *remarks)
        self._queue(connection, self._audience(alarm, rule), notice)
        alarms.change(connection, alarm.id, told_us=now_us())

    def _queue(self, connection: Connection, recipients: Iterable[str], notice: outbox.Notice) -> None:
        outbox.add(connection, recipients, notice, now_us())
        self.has_queued = True


def _is_shelved(connection: Connection, alarm: Alarm) -> bool:
    return bool({alarm.name, EVERY_ALARM} & alarms.shelved(connection, alarm.station_id, now_us()).keys())
