"""What a writer still knows of its stations once the store has failed. It only holds on to what was made anyway."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from monitor.model.rules import AlarmChange
from monitor.pipeline.cache import StationCache
from monitor.store.alarms import Alarm, Subject


@dataclass
class LastKnown:
    stations: dict[str, StationCache] = field(default_factory=dict)  # These may run ahead of the store.
    states: dict[int, str] = field(default_factory=dict)  # What the alarm rules remember, by station id.
    alarms: dict[Subject, Alarm] = field(default_factory=dict)  # The latest of each, whether active or not.

    def load(self, active: Iterable[Alarm]) -> None:
        ended = {subject: alarm for subject, alarm in self.alarms.items() if alarm.cleared_us is not None}
        self.alarms = ended | {alarm.subject: alarm for alarm in active}

    def follow(self, alarm_id: int, change: AlarmChange) -> None:
        """Note a change that has been committed."""
        station, station_id, name, raised, time_us, detail, severity, _ = change
        if raised:
            self.alarms[station, name] = Alarm(station, alarm_id, station_id, name, severity, detail, time_us)
        elif alarm := self.alarms.get((station, name)):
            self.alarms[station, name] = alarm._replace(cleared_us=time_us)
