"""What raises and clears an alarm, and who hears of it."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

from monitor.model.conditions import Condition

SILENT = "silent"
FLOOD = "probable-flood"
BUILT_IN = ("bypass", "surcharge", SILENT, FLOOD)
SEVERITIES = ("info", "warning", "critical")


class Policy(NamedTuple):
    severity: str = "warning"
    recipients: tuple[str, ...] | None = None  # None is everyone who is not escalated to.
    remind_s: float | None = None
    escalate_s: float | None = None
    escalate_to: tuple[str, ...] = ()
    max_per_hour: int = 3


class Change(NamedTuple):
    alarm_id: int
    name: str
    raised: bool
    time_us: int
    detail: str

    def news(self, subject: str, when: str) -> tuple[int, str]:
        """A line for the log, with its level."""
        level, verb = (logging.WARNING, "raised") if self.raised else (logging.INFO, "cleared")
        return level, f"{subject}: alarm {self.name} {verb} at {when}: {self.detail}"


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
    def measures(self) -> set[str]:
        return {term.measure for term in self.when.terms} if self.when else set()

    @property
    def sees_faults(self) -> bool:
        """A battery's rule does too, as a flat battery is what makes them."""
        return bool(self.measures & {"battery", "fault"})
