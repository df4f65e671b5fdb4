"""The value of each measure at each of some readings, with what the store has from earlier or elsewhere."""

import math
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import cached_property
from operator import or_
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import Flag
from monitor.base.units import DisplayUnits
from monitor.clock.periods import calendar
from monitor.clock.times import HOUR_US
from monitor.model.batch import Batch, SetupColumns, runs
from monitor.model.conditions import Term
from monitor.model.rules import Rule
from monitor.model.setup import Setup
from monitor.rating.exceedance import exceedance
from monitor.store import stations, windows

FIELDS = {"level": "level_m", "head": "head_m", "flow": "flow_m3s", "bypass": "bypass_m3s", "treated": "treated_m3s"}
_FAULT = int(Flag.SENSOR_FAULT)


class Sheet(dict[str, list[Any]]):
    """A commit's readings, of any number of stations, by field. Each list is made when it is first asked for."""

    def __init__(self, setups: Mapping[int, Setup], batch: Batch) -> None:
        self.setups, self.batch = setups, batch
        self._verdicts: dict[str, tuple[list[bool], list[bool]]] = {}

    def __missing__(self, field: str) -> list[Any]:
        self[field] = self.batch[field].tolist()
        return self[field]

    @cached_property
    def _settings(self) -> SetupColumns:
        return SetupColumns(self.setups, self.batch)

    def verdicts(self, kind: str) -> tuple[list[bool], list[bool]]:
        """Which readings exceed the threshold of a kind of event, and which release it."""
        if kind not in self._verdicts:
            exceeds, releases, _ = exceedance(kind, self.batch, self._settings)
            self._verdicts[kind] = exceeds.tolist(), releases.tolist()
        return self._verdicts[kind]


class Facts:
    """About some rows of a sheet, all of one station."""

    def __init__(
        self, connection: Connection, station_id: int, zone: tzinfo, sheet: Sheet, rows: Sequence[int]
    ) -> None:
        self._connection, self._station_id, self._zone, self.sheet, self._rows = (
            connection,
            station_id,
            zone,
            sheet,
            rows,
        )
        self._found: dict[str, list[float]] = {}

    def pick(self, column: list[Any]) -> list[Any]:
        return [column[row] for row in self._rows]

    def values(self, term: Term) -> list[float]:
        if term.measure == "battery":
            return self.pick(self.sheet["battery_percent" if term.limit.unit == "%" else "battery_v"])
        if (subject := term.subject) not in self._found:
            self._found[subject] = self.pick(self.sheet[FIELDS[subject]]) if subject in FIELDS else self._derive(term)
        return self._found[subject]

    def _derive(self, term: Term) -> list[float]:
        if term.measure == "fault":
            return [float(bool(flags & _FAULT)) for flags in self.pick(self.sheet["flags"])]
        times_us, levels_m = (np.array(self.pick(self.sheet[field])) for field in ("time_us", "level_m"))
        values = np.full(len(times_us), np.nan)
        # A day at a time, so that readings far apart do not load all that lies between them.
        for run in runs(times_us // (24 * HOUR_US)):
            values[run] = self._look_up(term, times_us[run], levels_m[run])
        return list(values.tolist())

    def _look_up(self, term: Term, times_us: Integers, levels_m: Floats) -> Floats | float:
        connection, own_id = self._connection, self._station_id
        if term.station:
            other = stations.find(connection, term.station)
            return windows.latest(connection, other.id, FIELDS[term.measure], times_us) if other else np.nan
        if term.window_s:
            starts_us = times_us - round(term.window_s * 1e6)
        else:
            day_of = calendar("day", self._zone)
            starts_us = np.array([day_of(time_us)[0] for time_us in times_us.tolist()])
        if term.measure == "rise":
            return (levels_m - windows.level(connection, own_id, starts_us)).round(9)
        return windows.volumes(connection, own_id, term.measure == "bypass volume", starts_us, times_us).round(9)


class Verdicts(NamedTuple):
    """For each reading. An alarm ends at one that `releases`, or once none has exceeded for `settle_us`."""

    exceeds: list[bool]
    releases: list[bool]
    settle_us: float
    known: list[bool] | None  # Where the condition has an answer; None if everywhere.


def verdicts(rule: Rule, facts: Facts, setup: Setup) -> Verdicts | None:
    if rule.when is None:
        if (threshold := setup.thresholds.get(rule.name)) is None:
            return None
        exceeds, releases = facts.sheet.verdicts(rule.name)
        return Verdicts(facts.pick(exceeds), facts.pick(releases), threshold.settle_us, None)
    exceeds = rule.when.holds(facts.values)
    known = list(map(or_, exceeds, rule.when.fails(facts.values)))
    if rule.clear:
        return Verdicts(exceeds, rule.clear.holds(facts.values), math.inf, known)
    return Verdicts(exceeds, rule.when.fails(facts.values, clearly=True), setup.settle_s * 1e6, known)


def may_be_exceeded(rule: Rule, facts: Facts, setup: Setup) -> bool:
    """A quick look, since most rules are far from their limit most of the time."""
    if rule.when is None:
        return rule.name in setup.thresholds and any(facts.pick(facts.sheet.verdicts(rule.name)[0]))
    return any(rule.when.holds(facts.values))


def describe(rule: Rule, facts: Facts, index: int, units: DisplayUnits) -> str:
    if rule.when:
        return ", and ".join(term.describe(facts.values(term)[index], units) for term in rule.when.terms)
    if rule.name == "bypass":
        flow_m3s = facts.pick(facts.sheet["bypass_m3s"])[index]
        return f"{units.flow(None if math.isnan(flow_m3s) else flow_m3s)} is bypassing the separator"
    return f"the pipe is full, at a level of {units.length(facts.pick(facts.sheet['level_m'])[index])}"
