"""Which of one station's alarms are active."""

from dataclasses import dataclass

from monitor.model.rules import AlarmChange, Rule
from monitor.model.station import Station


@dataclass(slots=True)
class ActiveAlarms:
    station: Station
    station_id: int
    raised_us: dict[str, int]  # By name.

    def __contains__(self, name: str) -> bool:
        return name in self.raised_us

    def raise_(self, name: str, time_us: int, detail: str, onset_us: int | None = None) -> AlarmChange:
        self.raised_us[name] = time_us
        severity = (self.station.rule(name) or Rule(name)).policy.severity
        return AlarmChange(self.station.name, self.station_id, name, True, time_us, detail, severity, onset_us)

    def clear(self, name: str, time_us: int, detail: str) -> AlarmChange:
        raised_us = self.raised_us.pop(name)
        return AlarmChange(self.station.name, self.station_id, name, False, max(time_us, raised_us), detail)
