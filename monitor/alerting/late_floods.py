"""Alarms for a flood among readings that came too late for the station's own evaluator."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import tzinfo

from sqlalchemy import Connection

from monitor.alerting.evaluator import AlarmEvaluator, StationNews
from monitor.alerting.measures import Columns
from monitor.alerting.messages import CAME_LATE
from monitor.model.batch import Batch
from monitor.model.rules import AlarmChange, Rule
from monitor.model.setup import Setup
from monitor.store import alarms


def late_alarms(
    connection: Connection, live: AlarmEvaluator, zone: tzinfo, setups: Mapping[int, Setup], late: Batch
) -> Iterator[AlarmChange]:
    """Judge late readings, in order of time, by themselves. Each alarm is raised and cleared, and `live` is untouched.

    Nothing is raised for a time that has such an alarm already, or while one is active.
    """
    rules = {rule.name: rule for rule in live.station.rules if _is_on_high_water(rule) and rule.name not in live.active}
    evaluator = AlarmEvaluator(live.station_id, replace(live.station, rules=tuple(rules.values())), zone, None, {})
    columns = Columns(setups, late)
    columns["arrival_us"] = columns["time_us"]
    changes = evaluator.evaluate(connection, columns, StationNews(range(len(late)), None, {}), ())
    last_us = columns["time_us"][-1]
    for name in list(evaluator.active.raised_us):
        changes.append(evaluator.active.clear(name, last_us, "the late readings end here, with the water still high"))

    for name in rules:
        own = [change for change in changes if change.name == name]
        for raised, cleared in zip(own[::2], own[1::2], strict=True):
            wanted = alarms.Wanted(live.station.name, from_us=raised.time_us, to_us=cleared.time_us + 1, name=name)
            if not alarms.page(connection, wanted, offset=0, most=1):
                yield raised._replace(detail=f"{raised.detail}; {CAME_LATE}")
                yield cleared


def _is_on_high_water(rule: Rule) -> bool:
    """Whether a reading alone can show that the rule holds, by being high."""
    if rule.when is None:
        return not rule.is_of_the_sensor
    return not rule.sees_faults and all(term.above and term.field and not term.station for term in rule.when.terms)
