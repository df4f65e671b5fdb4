"""The value of each measure at each of some readings, with what the store has from earlier or elsewhere."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import cached_property
from typing import Any

import numpy as np
from sqlalchemy import Connection

from monitor.alerting.conditions import Term
from monitor.hydraulics.arrays import Floats, Integers
from monitor.periods import calendar
from monitor.quality import Flag
from monitor.rating.lanes import Settings
from monitor.rating.reading import Batch, runs
from monitor.rating.setup import Setup
from monitor.store import lookback, stations
from monitor.times import HOUR_US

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
    def _settings(self) -> Settings:
        return Settings(self.setups, self.batch)

    def verdicts(self, kind: str) -> tuple[list[bool], list[bool]]:
        """Which readings exceed the threshold of a kind of event, and which release it."""
        if kind not in self._verdicts:
            exceeds, releases, _ = self._settings.verdicts(kind)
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
            return lookback.latest(connection, other.id, FIELDS[term.measure], times_us) if other else np.nan
        if term.window_s:
            starts_us = times_us - round(term.window_s * 1e6)
        else:
            day_of = calendar("day", self._zone)
            starts_us = np.array([day_of(time_us)[0] for time_us in times_us.tolist()])
        if term.measure == "rise":
            return (levels_m - lookback.level(connection, own_id, starts_us)).round(9)
        return lookback.volumes(connection, own_id, term.measure == "bypass volume", starts_us, times_us).round(9)
