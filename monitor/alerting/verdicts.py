"""What one rule makes of each of some readings, before any delay is applied."""

import math
from typing import NamedTuple

from monitor.alerting.measures import Measures
from monitor.base.units import DisplayUnits, digits_for
from monitor.model.doubts import AT_REST, CAUSES, Doubt
from monitor.model.rules import Rule
from monitor.model.setup import Setup


class Verdicts(NamedTuple):
    """An alarm ends at a reading that `releases` it, or once none has exceeded for `settle_us`."""

    exceeds: list[bool]
    releases: list[bool]
    is_known: list[bool]  # The condition has an answer at this reading.
    settle_us: float


def any_exceeds(rule: Rule, measures: Measures, setup: Setup) -> bool:
    """A quick look, since most rules are far from their limit most of the time."""
    if rule.when is None:
        return rule.name in setup.thresholds and any(measures.exceeds(rule.name))
    return any(rule.when.holds(measures.values))


def verdicts_of(rule: Rule, measures: Measures, setup: Setup) -> Verdicts | None:
    """None for a built-in rule whose event cannot happen under this setup."""
    if rule.when is None:
        if rule.name not in setup.thresholds:
            return None
        exceeds = measures.exceeds(rule.name)
        settle_us = setup.thresholds[rule.name].settle_us
        return Verdicts(exceeds, measures.releases(rule.name), [True] * len(exceeds), settle_us)
    exceeds = rule.when.holds(measures.values)
    is_known = [holds or fails for holds, fails in zip(exceeds, rule.when.fails(measures.values), strict=True)]
    if rule.clear:
        return Verdicts(exceeds, rule.clear.holds(measures.values), is_known, math.inf)
    return Verdicts(exceeds, rule.when.fails(measures.values, clearly=True), is_known, setup.settle_s * 1e6)


def describe(rule: Rule, measures: Measures, index: int, units: DisplayUnits) -> str:
    """Why the rule holds at one of the readings, and what the quality tests doubt of it."""
    doubts = Doubt(measures.field("doubts")[index] & ~AT_REST)
    remarks = [f"the reading is suspect, as {CAUSES[each].meaning}" for each in doubts]
    return "; ".join([_reason(rule, measures, index, units), *remarks[:1]])


def _reason(rule: Rule, measures: Measures, index: int, units: DisplayUnits) -> str:
    if rule.when:
        return ", and ".join(term.describe(measures.values(term)[index], units) for term in rule.when.terms)
    if rule.name == "bypass":
        return f"{_flow(measures, 'bypass_m3s', index, units)} is bypassing the separator"
    if rule.name == "spill":
        head = units.length(measures.field("head_m")[index])
        return f"{_flow(measures, 'flow_m3s', index, units)} is spilling, at {head} over the crest"
    return f"the pipe is full, at a level of {units.length(measures.field('level_m')[index])}"


def _flow(measures: Measures, field: str, index: int, units: DisplayUnits) -> str:
    if not math.isnan(flow_m3s := measures.field(field)[index]):
        return units.flow(flow_m3s, digits=digits_for(measures.field("flow_uncertainty_m3s")[index], flow_m3s))
    least_m3s = measures.least()[field][index]
    return f"more than {units.flow(least_m3s)}" if least_m3s > 0 else "water"
