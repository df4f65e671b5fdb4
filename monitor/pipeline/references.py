"""The tailwater and the air pressure that a reading takes from another station's stored readings."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import AIR_GIVEN, LEFT_OUT_OF_EVENTS
from monitor.base.units import convert
from monitor.clock.times import HOUR_US
from monitor.model.batch import Batch, runs
from monitor.model.setup import Setup
from monitor.rating.interpolation import TimeSeries
from monitor.store import readings, stations

Quantity = Literal["level", "air pressure"]

# So that memory does not depend on how far apart the times lie.
_AT_ONCE_US = 96 * HOUR_US


def fill_in(connection: Connection, setups: Mapping[int, Setup], batch: Batch) -> None:
    """Give each reading what its setup takes from other stations."""
    for run in runs(batch["setup_id"]):
        setup = setups[int(batch["setup_id"][run.start])]
        if setup.companions:
            _fill_in(connection, setup, batch[run])


def _fill_in(connection: Connection, setup: Setup, batch: Batch) -> None:
    if setup.tailwater_station in setup.companions:
        levels_m = values_at(connection, setup.tailwater_station, "level", batch["time_us"])
        batch["tailwater_m"] = levels_m + setup.tailwater_offset_m
    if setup.sensor.barometer_station in setup.companions:
        air_pa = values_at(connection, setup.sensor.barometer_station, "air pressure", batch["time_us"])
        batch["barometer_pa"] = np.where(batch["flags"] & AIR_GIVEN, batch["barometer_pa"], air_pa)


def values_at(connection: Connection, name: str, quantity: Quantity, times_us: Integers) -> Floats:
    """A station's level in m, or its air pressure in Pa; NaN where it has none."""
    values = np.full(len(times_us), np.nan)
    station = stations.find(connection, name)
    if not station:
        return values
    setups = stations.timeline(connection, station.id).by_id
    groups = times_us // _AT_ONCE_US
    for group in np.unique(groups):
        wanted_us = times_us[groups == group]
        pieces = [_series(setups, part, quantity) for part in _readings_around(connection, station.id, wanted_us)]
        if pieces:
            series = TimeSeries(*map(np.concatenate, zip(*pieces, strict=True)))
            # The tailwater is held, so that each new reading of it does not re-rate the last few upstream.
            values[groups == group] = series.at(wanted_us, interpolate=quantity == "air pressure")
    return values


def _readings_around(connection: Connection, station_id: int, times_us: Integers) -> Iterator[Batch]:
    """The usable readings that enclose these times, in runs that have one setup and one unit."""
    from_us = int(times_us.min())
    to_us = int(times_us.max())
    if before := readings.last_before(connection, station_id, from_us + 1, LEFT_OUT_OF_EVENTS):
        from_us = before.time_us
    to_us = readings.next_time(connection, station_id, to_us, LEFT_OUT_OF_EVENTS) or to_us
    for batch in readings.batches(connection, station_id, from_us, to_us + 1):
        usable = batch[batch["flags"] & LEFT_OUT_OF_EVENTS == 0]
        for run in runs(usable["setup_id"], usable["unit"]):
            yield usable[run]


def _series(setups: Mapping[int, Setup], run: Batch, quantity: Quantity) -> TimeSeries:
    values = run["level_m"].copy() if quantity == "level" else run["raw"] * convert(run["unit"][0], "Pa")
    max_gap_us = setups[int(run["setup_id"][0])].max_gap_us
    return TimeSeries(run["time_us"].copy(), values, np.full(len(run), max_gap_us))
