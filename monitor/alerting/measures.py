"""The value of each measure at new readings, with what the store has from earlier or from other stations."""

import math
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import cached_property
from typing import Any

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import Flag
from monitor.clock.periods import calendar
from monitor.clock.times import HOUR_US
from monitor.model.batch import Batch, SetupColumns, runs
from monitor.model.conditions import Term
from monitor.model.rating_top import compared, with_least_flows
from monitor.model.setup import Setup
from monitor.rating.exceedance import exceedance
from monitor.store import stations, windows

_FAULT = int(Flag.SENSOR_FAULT)


class Columns(dict[str, list[Any]]):
    """A batch as a list for each field, made when it is first asked for. Lists are quicker to index than arrays."""

    def __init__(self, setups: Mapping[int, Setup], batch: Batch) -> None:
        self.setups = setups
        self.batch = batch
        self._exceedances: dict[str, tuple[list[bool], list[bool]]] = {}

    def __missing__(self, field: str) -> list[Any]:
        self[field] = self.batch[field].tolist()
        return self[field]

    @cached_property
    def _setup_columns(self) -> SetupColumns:
        return SetupColumns(self.setups, self.batch)

    def setup(self, row: int) -> Setup:
        return self.setups[self["setup_id"][row]]

    def exceedance(self, kind: str) -> tuple[list[bool], list[bool]]:
        """Which readings exceed the threshold of a kind of event, and which release it."""
        if kind not in self._exceedances:
            found = exceedance(kind, self.batch, self._setup_columns)
            self._exceedances[kind] = found.exceeds.tolist(), found.releases.tolist()
        return self._exceedances[kind]


class Measures:
    """The measures at some readings of one station. Each list has a value for each of `rows`."""

    def __init__(
        self, connection: Connection, station_id: int, zone: tzinfo, columns: Columns, rows: Sequence[int]
    ) -> None:
        self._connection = connection
        self._station_id = station_id
        self._zone = zone
        self._columns = columns
        self._rows = rows
        self._derived: dict[Term, list[float]] = {}

    def _pick(self, column: list[Any]) -> list[Any]:
        return [column[row] for row in self._rows]

    def field(self, name: str) -> list[Any]:
        return self._pick(self._columns[name])

    def exceeds(self, kind: str) -> list[bool]:
        return self._pick(self._columns.exceedance(kind)[0])

    def releases(self, kind: str) -> list[bool]:
        return self._pick(self._columns.exceedance(kind)[1])

    def least(self) -> Batch:
        """The readings, with the least flow of those that are above the rating."""
        return with_least_flows(self._columns.setups, self._columns.batch.take(self._rows))

    def values(self, term: Term) -> list[float]:
        if term.field and not term.station:
            values = self.field(term.field)
            may_be_beyond = term.field.endswith("_m3s") and math.isnan(sum(values))
            return compared(term, term.field, self.least()).tolist() if may_be_beyond else values
        if term not in self._derived:
            self._derived[term] = self._derive(term)
        return self._derived[term]

    def _derive(self, term: Term) -> list[float]:
        if term.measure == "fault":
            return [float(bool(flags & _FAULT)) for flags in self.field("flags")]
        times_us = np.array(self.field("time_us"))
        levels_m = np.array(self.field("level_m"))
        values = np.full(len(times_us), np.nan)
        # A day at a time, so that readings far apart do not load all that lies between them.
        for run in runs(times_us // (24 * HOUR_US)):
            values[run] = self._look_up(term, times_us[run], levels_m[run])
        return list(values.tolist())

    def _look_up(self, term: Term, times_us: Integers, levels_m: Floats) -> Floats | float:
        connection = self._connection
        if term.station and term.field:
            other = stations.find(connection, term.station)
            return compared(term, term.field, windows.latest(connection, other.id, times_us)) if other else np.nan
        if term.window_s:
            starts_us = times_us - round(term.window_s * 1e6)
        else:
            day_of = calendar("day", self._zone)
            starts_us = np.array([day_of(time_us)[0] for time_us in times_us.tolist()])
        if term.measure == "rise":
            return (levels_m - windows.level(connection, self._station_id, starts_us)).round(9)
        bypassed = term.measure == "bypass volume"
        return windows.volumes(connection, self._station_id, bypassed, starts_us, times_us).round(9)
