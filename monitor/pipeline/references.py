"""What a reading takes from other stations' stored readings: its tailwater, air pressure and air temperature."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Floats, Integers, Mask
from monitor.base.quality import AIR_GIVEN, LEFT_OUT_OF_EVENTS, TEMPERATURE_HELD, TEMPERATURE_TAKEN
from monitor.base.units import convert
from monitor.clock.times import HOUR_US
from monitor.model.batch import Batch, joined, runs
from monitor.model.setup import Setup
from monitor.rating.interpolation import TimeSeries
from monitor.store import readings, spacing, stations

Quantity = Literal["level", "air pressure", "temperature"]

_FIELDS = ("time_us", "setup_id", "unit", "raw", "level_m", "temperature_c", "flags")
# Where the other station's readings are much closer together than the times wanted, each time is looked up alone.
_ROWS_A_LOOK_UP_COSTS = 200
_MOST_ROWS = 20_000
# Without its temperature a cold level steps down, which could end a spill. This gives `silent` time to fetch somebody.
TEMPERATURE_HOLD_US = 24 * HOUR_US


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
    if setup.sensor.thermometer_station in setup.companions:
        _take_temperatures(connection, setup.sensor.thermometer_station, batch)


def _take_temperatures(connection: Connection, thermometer: str, batch: Batch) -> None:
    """A temperature that came with a reading is part of the raw record, so it stays."""
    rows = (np.isnan(batch["temperature_c"]) | (batch["flags"] & TEMPERATURE_TAKEN > 0)).nonzero()[0]
    times_us = batch["time_us"][rows]
    celsius = values_at(connection, thermometer, "temperature", times_us)
    is_stale = np.isnan(celsius)
    celsius[is_stale] = values_at(connection, thermometer, "temperature", times_us[is_stale], TEMPERATURE_HOLD_US)
    batch["temperature_c"][rows] = celsius
    batch["flags"] &= ~(TEMPERATURE_TAKEN | TEMPERATURE_HELD)
    batch["flags"][rows] |= np.isfinite(celsius) * (TEMPERATURE_TAKEN | is_stale * TEMPERATURE_HELD)


def values_at(connection: Connection, name: str, quantity: Quantity, times_us: Integers, hold_us: int = 0) -> Floats:
    """A station's level in m, its air pressure in Pa, or its temperature in °C; NaN where it has none.

    Each of its values is good for its `max_gap`, or for `hold_us` if that is longer.
    """
    values = np.full(len(times_us), np.nan)
    station = stations.find(connection, name)
    if not (station and len(times_us)):
        return values
    timeline = stations.timeline(connection, station.id)
    # A tailwater or a temperature is held, so that each new one does not re-rate the last few readings that need it.
    interpolate = quantity == "air pressure"
    grows = timeline.slow_step_us is not None
    for rows in _in_groups(connection, station.id, times_us, times_us.argsort(kind="stable")):
        wanted_us = times_us[rows]
        reach_us = max(timeline.max_gap_us, hold_us)
        found = _readings_around(connection, station.id, wanted_us, reach_us, interpolate or grows)
        pieces = [_series(timeline.by_id, found[run], quantity) for run in runs(found["setup_id"], found["unit"])]
        if pieces:
            series = TimeSeries(*map(np.concatenate, zip(*pieces, strict=True)))
            if grows:
                series = _over_slow_steps(connection, station.id, timeline.by_id, found, series)
            series = series._replace(max_gap_us=np.maximum(series.max_gap_us, hold_us))
            values[rows] = series.at(wanted_us, interpolate)
            if timeline.holds:
                held = series.at(wanted_us, interpolate=False)
                if not hold_us:
                    held[_is_left_out_at(connection, station.id, wanted_us, reach_us)] = np.nan
                values[rows] = np.where(timeline.holds_at(wanted_us), held, values[rows])
    return values


def _is_left_out_at(connection: Connection, station_id: int, times_us: Integers, max_gap_us: int) -> Mask:
    """Whether the latest reading at each of some sorted times is left out. It ends a held value."""
    found = _readings_around(connection, station_id, times_us, max_gap_us, with_next=False, left_out=0)
    is_left_out = np.append(False, found["flags"] & LEFT_OUT_OF_EVENTS > 0)
    return is_left_out[found["time_us"].searchsorted(times_us, side="right")]


def _in_groups(connection: Connection, station_id: int, times_us: Integers, rows: Integers) -> Iterator[Integers]:
    """Rows that are in order of time, in groups that have few of the station's readings between them."""
    span = int(times_us[rows[0]]), int(times_us[rows[-1]])
    most = min(_ROWS_A_LOOK_UP_COSTS * len(rows), _MOST_ROWS)
    if span[0] < span[1] and readings.holds_more(connection, station_id, span, most):
        for half in np.array_split(rows, 2):
            yield from _in_groups(connection, station_id, times_us, half)
    else:
        yield rows


def _readings_around(
    connection: Connection,
    station_id: int,
    times_us: Integers,
    max_gap_us: int,
    with_next: bool,
    left_out: int = LEFT_OUT_OF_EVENTS,
) -> Batch:
    """The usable readings that sorted times draw on. None lies beyond `max_gap_us`, however long a fault has lasted."""
    first_us = int(times_us[0])
    last_us = int(times_us[-1])

    def usable(from_us: int, to_us: int, most: int, last: bool = False) -> Batch:
        return readings.with_flags(connection, station_id, (from_us, to_us), left_out, 0, most, last, _FIELDS)

    found = [usable(first_us - max_gap_us, first_us + 1, 1, last=True)]
    if first_us < last_us:
        found.append(usable(first_us + 1, last_us + 1, _MOST_ROWS + 1))
    if with_next:
        found.append(usable(last_us + 1, last_us + max_gap_us + 1, 1))
    return joined(found)


def _over_slow_steps(
    connection: Connection, station_id: int, setups: Mapping[int, Setup], found: Batch, series: TimeSeries
) -> TimeSeries:
    """Each value is good until the next, wherever the totals too take the step between them for no gap."""
    lengths_us = np.diff(series.times_us)
    bridged_us = lengths_us * spacing.within_max_gap(connection, station_id, setups, found[1:], lengths_us)
    return series._replace(max_gap_us=np.maximum(series.max_gap_us, np.append(bridged_us, 0)))


def _series(setups: Mapping[int, Setup], run: Batch, quantity: Quantity) -> TimeSeries:
    setup = setups[int(run["setup_id"][0])]
    if quantity == "temperature":  # A station that once measured a level may have stored the water's.
        values = np.where(setup.sensor.measures == "temperature", run["temperature_c"], np.nan)
    else:
        values = run["level_m"].copy() if quantity == "level" else run["raw"] * convert(run["unit"][0], "Pa")
    return TimeSeries(run["time_us"].copy(), values, np.full(len(run), setup.max_gap_us))
