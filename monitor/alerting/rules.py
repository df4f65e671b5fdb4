"""What raises and clears an alarm, and who hears of it."""

import logging
import math
from dataclasses import dataclass
from operator import or_
from typing import NamedTuple

from monitor.alerting.conditions import Condition
from monitor.alerting.facts import Facts
from monitor.rating.setup import Setup
from monitor.units import DisplayUnits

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


class Verdicts(NamedTuple):
    """For each reading. An alarm ends at one that `releases`, or once none has exceeded for `settle_us`."""

    exceeds: list[bool]
    releases: list[bool]
    settle_us: float
    known: list[bool] | None  # Where the condition has an answer; None if everywhere.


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

    def verdicts(self, facts: Facts, setup: Setup) -> Verdicts | None:
        if self.when is None:
            if (threshold := setup.thresholds.get(self.name)) is None:
                return None
            exceeds, releases = facts.sheet.verdicts(self.name)
            return Verdicts(facts.pick(exceeds), facts.pick(releases), threshold.settle_us, None)
        exceeds = self.when.holds(facts.values)
        known = list(map(or_, exceeds, self.when.fails(facts.values)))
        if self.clear:
            return Verdicts(exceeds, self.clear.holds(facts.values), math.inf, known)
        return Verdicts(exceeds, self.when.fails(facts.values, clearly=True), setup.settle_s * 1e6, known)

    def may_be_exceeded(self, facts: Facts, setup: Setup) -> bool:
        """A quick look, since most rules are far from their limit most of the time."""
        if self.when is None:
            return self.name in setup.thresholds and any(facts.pick(facts.sheet.verdicts(self.name)[0]))
        return any(self.when.holds(facts.values))

    def describe(self, facts: Facts, index: int, units: DisplayUnits) -> str:
        if self.when:
            return ", and ".join(term.describe(facts.values(term)[index], units) for term in self.when.terms)
        if self.name == "bypass":
            flow_m3s = facts.pick(facts.sheet["bypass_m3s"])[index]
            return f"{units.flow(None if math.isnan(flow_m3s) else flow_m3s)} is bypassing the separator"
        return f"the pipe is full, at a level of {units.length(facts.pick(facts.sheet['level_m'])[index])}"
