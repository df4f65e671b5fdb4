"""Decides who hears of an alarm, and when. It queues notices in the transaction that records the alarm."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo

from sqlalchemy import Connection

from monitor.alerting import messages
from monitor.alerting.already_told import AlreadyTold
from monitor.alerting.links import Links
from monitor.alerting.site_alarms import SITE_RULES
from monitor.base.units import format_duration
from monitor.clock.times import HOUR_US, LATEST_US, SECOND_US, now_us
from monitor.model.rules import BROKER, SILENT, AlarmChange, Rule
from monitor.model.station import Station
from monitor.store import alarms, outbox, properties, windows
from monitor.store.alarms import EVERY_ALARM, Alarm
from monitor.store.outbox import ESCALATED, RAISED, REMINDED

# Another process may end a shelf, so a held alarm is looked at again this often.
_LOOK_AGAIN_US = 2 * SECOND_US
_MUCH_HIGHER_M = 0.05
_BROKER_TOLD_BY = "broker alarm told by"


class Notifier:
    """Queues the notices of the stations that it is given, and with `for_site` those of the site's own alarms."""

    def __init__(self, site: str, zone: tzinfo, recipients: Sequence[str], for_site: bool = False) -> None:
        self._site = site
        self._zone = zone
        self._recipients = recipients
        self._for_site = for_site
        self._due_us = 0.0
        self._broker_alarm: Alarm | None = None  # The active one, if these recipients have been told of it.
        self._cut_off_until_us: dict[int, float] = {}  # By alarm.
        self.has_queued = False
        self.owner: str | None = None  # The daemon that delivers the notices.
        self.links = Links()
        self.already_told = AlreadyTold()
        self.gives_figures = True
        self.unacknowledged: list[Alarm] = []  # The active ones, as last read.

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
            self.look_again()
            if not self.already_told.covers_raise(connection, alarm, station):
                self._tell_of_raise(connection, alarm, rule, station)
        elif self.already_told.was_mistaken(alarm) or (
            alarm.told_us is None and _passes_the_cap(connection, alarm, rule)
        ):
            self._announce(connection, alarm, station, alarm.raised_us)
            self._tell_of_end(connection, alarm, station, change.detail)
        elif alarm.told_us is not None and not self.already_told.covers_end(alarm):
            self._tell_of_end(
                connection, self.already_told.brought_up_to_date(connection, alarm), station, change.detail
            )

    def _tell_of_raise(self, connection: Connection, alarm: Alarm, rule: Rule, station: Station | None) -> None:
        if alarm.name == SILENT:
            self._find_broker_alarm(connection)
        is_cut_off = self._is_cut_off(alarm, rule, station)
        if reason := BROKER if is_cut_off else _reason_to_hold(connection, alarm, rule, alarm.raised_us):
            alarms.note_step(connection, alarm, now_us(), "held", reason)
        else:
            self._announce(connection, alarm, station, alarm.raised_us)

    def _tell_of_end(self, connection: Connection, alarm: Alarm, station: Station | None, why: str) -> None:
        rule = _rule_of(alarm, station)
        figures = messages.figures(connection, alarm, rule, station.units) if station and self.gives_figures else []
        audience = self._audience(alarm, rule)
        if alarm.station and not (station and station.rule(alarm.name)):  # Its recipients went with its rule.
            told = alarms.reached(connection, alarm.id) | outbox.yet_to_hear(connection, alarm.id)
            audience = [name for name in self._recipients if name in told]
        self._queue(connection, audience, messages.cleared(alarm, station, self._site, self._zone, why, figures))

    def tick(self, connection: Connection, stations: Mapping[str, Station]) -> None:
        """Announce what is no longer held, remind, and escalate."""
        if not self.is_due():
            return
        self._due_us = math.inf
        self.unacknowledged = found = alarms.unacknowledged(connection)
        self._find_broker_alarm(connection)
        until_us = self._cut_off_until_us
        self._cut_off_until_us = {alarm.id: until_us[alarm.id] for alarm in found if alarm.id in until_us}
        for alarm in found:
            station = stations.get(alarm.station or "")
            if station or (alarm.station is None and self._for_site):
                self._due_us = min(self._due_us, self._follow_up(connection, alarm, station, now_us()))

    def _find_broker_alarm(self, connection: Connection) -> None:
        """The daemons of a store share that alarm, but only the recipients of the one that raised it hear of it."""
        found = alarms.active_at_site(connection, BROKER)
        self._broker_alarm = found if found and properties.get(connection, _BROKER_TOLD_BY) == str(self.owner) else None

    def _is_cut_off(self, alarm: Alarm, rule: Rule, station: Station | None) -> bool:
        """Whether the broker's notice stands for this one's. After an outage, the station gets time to be heard."""
        if alarm.name != SILENT or station is None or rule.policy.remind_s or rule.policy.escalate_s:
            return False
        if self._broker_alarm and self.links.is_cut_off(station, self._broker_alarm):
            self._cut_off_until_us[alarm.id] = now_us() + station.stale_after_s * 1e6
        return now_us() < self._cut_off_until_us.get(alarm.id, 0)

    def _follow_up(self, connection: Connection, alarm: Alarm, station: Station | None, time_us: int) -> float:
        """Do what is due for an active alarm, and return when to look at it next."""
        rule = _rule_of(alarm, station)
        policy = rule.policy
        alarm = self.already_told.brought_up_to_date(connection, alarm)
        if self.already_told.covers_end(alarm):  # The readings that end it are on their way to the store.
            return time_us + _LOOK_AGAIN_US
        if alarm.told_us is None:
            if not (self._is_cut_off(alarm, rule, station) or _reason_to_hold(connection, alarm, rule, time_us)):
                self._announce(connection, alarm, station, time_us, "Its notice was held back, and it is still active.")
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
            notice = messages.raised(alarm, station, self._site, self._zone, ESCALATED, time_us, remark)
            self._repeat(connection, alarm, policy.escalate_to, notice, "escalated")
        else:
            alarms.change(connection, alarm.id, reminded_us=time_us)
            # Reminders do not pile up for someone who cannot be reached.
            behind = outbox.yet_to_hear(connection, alarm.id)
            audience = [name for name in self._audience(alarm, rule) if name not in behind]
            notice = messages.raised(alarm, station, self._site, self._zone, REMINDED, time_us, remark)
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

    def _announce(
        self, connection: Connection, alarm: Alarm, station: Station | None, time_us: int, *remarks: str
    ) -> None:
        rule = _rule_of(alarm, station)
        count = alarms.times_told(connection, alarm, time_us) + 1
        if count >= rule.policy.max_per_hour > 1:
            remarks += (f"That is {count} times in an hour, so further notices are held for up to an hour.",)
        notice = messages.raised(alarm, station, self._site, self._zone, RAISED, time_us, *remarks)
        self._queue(connection, self._audience(alarm, rule), notice)
        alarms.change(connection, alarm.id, told_us=now_us())
        if (alarm.station, alarm.name) == (None, BROKER):
            properties.put(connection, _BROKER_TOLD_BY, str(self.owner))

    def _queue(self, connection: Connection, recipients: Iterable[str], notice: outbox.Notice) -> None:
        if notice.name == SILENT and notice.station:
            notice = notice._replace(link=self.links.describe(notice.station))
        outbox.add(connection, recipients, notice, now_us(), self.owner)
        self.has_queued = True


def _rule_of(alarm: Alarm, station: Station | None) -> Rule:
    rule = station.rule(alarm.name) if station else SITE_RULES.get(alarm.name)
    return rule or Rule(alarm.name)


def _reason_to_hold(connection: Connection, alarm: Alarm, rule: Rule, time_us: int) -> str | None:
    if _is_shelved(connection, alarm):
        return "shelved"
    if alarms.times_told(connection, alarm, time_us) >= rule.policy.max_per_hour:
        return None if _is_much_higher(connection, alarm, rule) else "flapping"
    return None


def _passes_the_cap(connection: Connection, alarm: Alarm, rule: Rule) -> bool:
    """For an alarm that ended before anyone was told of it."""
    is_capped = alarms.times_told(connection, alarm, alarm.raised_us) >= rule.policy.max_per_hour
    return is_capped and not _is_shelved(connection, alarm) and _is_much_higher(connection, alarm, rule)


def _is_much_higher(connection: Connection, alarm: Alarm, rule: Rule) -> bool:
    """Whether the water now stands well above the hour before, which the earlier notices did not tell."""
    if alarm.station_id is None or rule.is_of_the_sensor or rule.sees_faults:
        return False
    onset_us = alarm.onset_us or alarm.raised_us
    earlier_m = windows.peaks(connection, alarm.station_id, onset_us - HOUR_US, onset_us - 1).level_m
    level_m = windows.peaks(connection, alarm.station_id, onset_us, alarm.cleared_us or LATEST_US).level_m
    return earlier_m is not None and level_m is not None and level_m > earlier_m + _MUCH_HIGHER_M


def _is_shelved(connection: Connection, alarm: Alarm) -> bool:
    return bool({alarm.name, EVERY_ALARM} & alarms.shelved(connection, alarm.station_id, now_us()).keys())
