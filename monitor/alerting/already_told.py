"""What people were told from memory while the store had failed, so that recording it does not tell them again.

The stored alarms come from the readings that waited, as always. One that stands for a told alarm takes over its
`told_us`, which is how the two are paired from then on. So a transaction that fails leaves nothing here to undo.
"""

from collections.abc import Iterable

from sqlalchemy import Connection

from monitor.clock.times import MINUTE_US, now_us
from monitor.model.station import Station
from monitor.store import alarms, stations
from monitor.store.alarms import Alarm, Subject

STEP = "from memory"
_SLACK_US = MINUTE_US


class AlreadyTold:
    def __init__(self) -> None:
        self._told: dict[Subject, dict[tuple[int, int | None], Alarm]] = {}

    def __bool__(self) -> bool:
        return bool(self._told)

    def note(self, judged: Iterable[Alarm]) -> None:
        """Take the present state of the alarms that were judged from memory."""
        for alarm in judged:
            if alarm.told_us is not None:
                self._told.setdefault(alarm.subject, {})[alarm.raised_us, alarm.told_us] = alarm

    def forget(self) -> None:
        self._told = {}

    def covers_raise(self, connection: Connection, alarm: Alarm, station: Station | None) -> bool:
        """Whether a new stored alarm has been announced already. If so, it is marked as told."""
        if alarm.subject not in self._told or station is None:
            return False
        # An untimed message that waited at the broker is dated when it is fetched, which may be much later.
        is_redated = station.source == "mqtt" and not station.expects_time
        candidates = (
            told
            for told in self._told[alarm.subject].values()
            if (is_redated or told.cleared_us is None or alarm.raised_us <= told.cleared_us + _SLACK_US)
            and not _stored(connection, alarm.station_id, told)
        )
        told = self._pair_of(alarm) or next(candidates, None)
        if told:
            _take_over(connection, alarm, told)
        return told is not None

    def was_mistaken(self, alarm: Alarm) -> bool:
        """Whether a stored alarm has turned out to be an earlier incident than the one that it was taken for."""
        told = self._pair_of(alarm)
        return told is not None and alarm.cleared_us is not None and alarm.cleared_us < told.raised_us - _SLACK_US

    def covers_end(self, alarm: Alarm) -> bool:
        told = self._pair_of(alarm)
        return told is not None and told.cleared_us is not None

    def brought_up_to_date(self, connection: Connection, alarm: Alarm) -> Alarm:
        """An active alarm, with the reminders and the escalation that went out from memory."""
        told = self._pair_of(alarm)
        return _take_over(connection, alarm, told) if told else alarm

    def _pair_of(self, alarm: Alarm) -> Alarm | None:
        newest_first = reversed(self._told.get(alarm.subject, {}).values())
        return next((t for t in newest_first if t.raised_us == alarm.raised_us or t.told_us == alarm.told_us), None)

    def settle(self, connection: Connection) -> bool:
        """Once the store has caught up, make it agree with what people last heard. Returns whether that changed it."""
        has_changed = False
        for (station, name), incidents in self._told.items():
            station_id = stations.find_or_add(connection, str(station)).id
            *_, last = incidents.values()
            is_active = name in alarms.active(connection, station_id)
            for told in incidents.values():
                stored = _stored(connection, station_id, told)
                if stored is None and not (told.cleared_us is None and (is_active or told is not last)):
                    # Its readings were lost, or were judged otherwise with the whole record at hand.
                    stored = alarms.get(connection, alarms.add_copy(connection, station_id, told))
                    alarms.note_step(connection, stored, told.told_us or now_us(), STEP)
                    has_changed = True
                elif stored and stored.cleared_us is None and None not in (told.cleared_us, last.cleared_us):
                    alarms.change(connection, stored.id, told_us=None)  # It is not over, so it is announced again.
                    has_changed = True
        return has_changed


def _stored(connection: Connection, station_id: int | None, told: Alarm) -> Alarm | None:
    return alarms.raised_or_told_at(connection, station_id, told.name, told.raised_us, told.told_us)


def _take_over(connection: Connection, alarm: Alarm, told: Alarm) -> Alarm:
    if alarm.told_us is None:
        alarms.note_step(connection, alarm, told.told_us or now_us(), STEP)
    updated = alarm._replace(
        told_us=alarm.told_us or told.told_us,
        reminded_us=max(alarm.reminded_us or 0, told.reminded_us or 0) or None,
        escalated_us=alarm.escalated_us or told.escalated_us,
    )
    if updated != alarm:
        times = {name: getattr(updated, name) for name in ("told_us", "reminded_us", "escalated_us")}
        alarms.change(connection, alarm.id, **times)
    return updated
