"""What raises and clears an alarm, and who hears of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from monitor.model.conditions import Condition

SILENT = "silent"
FLOOD = "probable-flood"
DOUBTED = "doubted-level"
VISIT = "check-sensor"
OVERDUE = "visit-overdue"
OF_THE_SENSOR = (SILENT, FLOOD, DOUBTED, VISIT, OVERDUE)  # The others follow an event.
BUILT_IN = ("bypass", "spill", "surcharge", *OF_THE_SENSOR)
BROKER = "broker"  # The site's, though a station's entry can turn it off.
MODBUS = "modbus-server"  # The site's.
SEVERITIES = ("info", "warning", "critical")


class Policy(NamedTuple):
    """Who hears of an alarm, and how often."""

    severity: str = "warning"
    recipients: tuple[str, ...] | None = None  # None is everyone who is not escalated to.
    remind_s: float | None = None
    escalate_s: float | None = None
    escalate_to: tuple[str, ...] = ()
    max_per_hour: int = 3

    def first_told(self, everyone: Iterable[str]) -> tuple[str, ...]:
        """Who hears of the alarm before any escalation."""
        if self.recipients is not None:
            return self.recipients
        return tuple(name for name in everyone if name not in self.escalate_to)


class AlarmChange(NamedTuple):
    """An alarm was raised or cleared. One with no station is the site's."""

    station: str | None
    station_id: int | None
    name: str
    raised: bool
    time_us: int
    detail: str
    severity: str = ""
    onset_us: int | None = None  # When its condition began to hold.


@dataclass(frozen=True)
class Rule:
    """An alarm. Without `when` it is a built-in one, and follows the event of the same name."""

    name: str
    when: Condition | None = None
    clear: Condition | None = None
    delay_s: float = 0.0
    clear_delay_s: float = 0.0
    policy: Policy = Policy()  # noqa: RUF009

    @property
    def is_of_the_sensor(self) -> bool:
        return self.when is None and self.name in OF_THE_SENSOR

    @property
    def measures(self) -> set[str]:
        return {term.measure for term in self.when.terms} if self.when else set()

    @property
    def sees_faults(self) -> bool:
        """Whether it is applied to faulty readings too. A battery's rule is, as a flat battery causes faults."""
        return bool(self.measures & {"battery", "fault"})
