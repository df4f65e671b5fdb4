"""Decides who hears of an alarm, and when. It queues notices in the transaction that records the alarm."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo

from sqlalchemy import Connection

from monitor.alerting import messages
from monitor.alerting.site_alarms import SITE_RULES
from monitor.base.units import format_duration
from monitor.clock.times import HOUR_US, SECOND_US, now_us
from monitor.model.rules import AlarmChange, Rule
from monitor.model.station import Station
from monitor.store import alarms, outbox
from monitor.store.alarms import EVERY_ALARM, Alarm

# Another process may end a shelf, so a held alarm is looked at again this often.
_LOOK_AGAIN_US = 2 * SECOND_US


class Notifier:
    """Queues the notices of the stations that it is given, and with `for_site` those of the site's own alarms."""

    def __init__(self, site: str, zone: tzinfo, recipients: Sequence[str], for_site: bool = False) -> None:
        self._site = site
        self._zone = zone
        self._recipients = recipients
        self._for_site = for_site
        self._due_us = 0.0
        self.has_queued = False

    def is_due(self) -> bool:
        return bool(self._recipients) and now_us() >= self._due_us

    def look_again(self) -> None:
        self._due_us = 0.0

    def notify(self, connection: Connection, alarm_id: int, change: AlarmChange, station: Station | None) -> None:
        """Queue the notice of a change that has just been recorded."""
        if not self._recipients:
            return
        alarm = alarms.get(connection, alarm_id)
        rule = _rule_of(alarm, station)
        if change.raised:
            if reason := _reason_to_hold(connection, alarm, rule, alarm.raised_us):
                alarms.note_step(connection, alarm, now_us(), "held", reason)
            else:
                self._announce(connection, alarm, rule, alarm.raised_us)
            self.look_again()
        elif alarm.told_us is not None:
            figures = messages.figures(connection, alarm, rule, station.units) if station else []
            audience = self._audience(alarm, rule)
            if station and not station.rule(alarm.name):  # Its rule is gone, and with it its recipients.
                told = alarms.reached(connection, alarm.id) | outbox.yet_to_hear(connection, alarm.id)
                audience = [name for name in self._recipients if name in told]
            self._queue(connection, audience, messages.cleared(alarm, self._site, self._zone, change.detail, figures))

    def tick(self, connection: Connection, stations: Mapping[str, Station]) -> None:
        """Announce what is no longer held, remind, and escalate."""
        if not self.is_due():
            return
        self._due_us = math.inf
        for alarm in alarms.unacknowledged(connection):
            station = stations.get(alarm.station or "")
            if station or (alarm.station is None and self._for_site):
                next_us = self._follow_up(connection, alarm, _rule_of(alarm, station), now_us())
                self._due_us = min(self._due_us, next_us)

    def _follow_up(self, connection: Connection, alarm: Alarm, rule: Rule, time_us: int) -> float:
        """Do what is due for an active alarm, and return when to look at it next."""
        policy = rule.policy
        if alarm.told_us is None:
            if not _reason_to_hold(connection, alarm, rule, time_us):
                self._announce(connection, alarm, rule, time_us, "Its notice was held back, and it is still active.")
            return time_us + _LOOK_AGAIN_US
        escalate_us = math.inf if alarm.escalated_us else alarm.told_us + (policy.escalate_s or math.inf) * 1e6
        remind_us = (alarm.reminded_us or alarm.told_us) + (policy.remind_s or math.inf) * 1e6
        if time_us < min(escalate_us, remind_us):
            return min(escalate_us, remind_us)
        if _is_shelved(connection, alarm):
            return time_us + _LOOK_AGAIN_US

        remark = f"Still active, and not acknowledged after {format_duration((time_us - alarm.told_us) / 1e6)}."
        if time_us >= escalate_us:
            alarms.change(connection, alarm.id, escalated_us=time_us)
            notice = messages.raised(alarm, self._site, self._zone, "Escalated ", time_us, remark)
            self._repeat(connection, alarm, policy.escalate_to, notice, "escalated")
        else:
            alarms.change(connection, alarm.id, reminded_us=time_us)
            # Reminders do not pile up for someone who cannot be reached.
            behind = outbox.yet_to_hear(connection, alarm.id)
            audience = [name for name in self._audience(alarm, rule) if name not in behind]
            notice = messages.raised(alarm, self._site, self._zone, "Reminder, ", time_us, remark)
            self._repeat(connection, alarm, audience, notice, "reminded")
        return time_us

    def _repeat(
        self, connection: Connection, alarm: Alarm, audience: Sequence[str], notice: outbox.Notice, action: str
    ) -> None:
        if audience:
            self._queue(connection, audience, notice)
            alarms.note_step(connection, alarm, notice.event_us, action, ", ".join(audience))

    def _audience(self, alarm: Alarm, rule: Rule) -> list[str]:
        policy = rule.policy
        audience = policy.first_told(self._recipients)
        if alarm.escalated_us:
            audience += policy.escalate_to
        return list(dict.fromkeys(audience))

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


def _rule_of(alarm: Alarm, station: Station | None) -> Rule:
    rule = station.rule(alarm.name) if station else SITE_RULES.get(alarm.name)
    return rule or Rule(alarm.name)


def _reason_to_hold(connection: Connection, alarm: Alarm, rule: Rule, time_us: int) -> str | None:
    if _is_shelved(connection, alarm):
        return "shelved"
    if alarms.times_told(connection, alarm, time_us - HOUR_US) >= rule.policy.max_per_hour:
        return "flapping"
    return None


def _is_shelved(connection: Connection, alarm: Alarm) -> bool:
    return bool({alarm.name, EVERY_ALARM} & alarms.shelved(connection, alarm.station_id, now_us()).keys())
