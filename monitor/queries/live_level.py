"""The newest readings, for a person beside the sensor: how often they come, and whether the water is steady."""

from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.times import LATEST_US, SECOND_US
from monitor.model.batch import rows_of
from monitor.model.reading import Reading
from monitor.model.station import Station
from monitor.store import readings

_LOADED = 300
_WINDOW_US = 30 * SECOND_US
_FEWEST = 3
_LATE_STEPS = 2
_LATE_MARGIN_US = 10 * SECOND_US


class Movement(NamedTuple):
    """Of the usable levels of the last half minute, or of the last three readings where those take longer."""

    over_us: int
    range_m: float
    change_m: float  # The last less the first.


class LiveLevel(NamedTuple):
    last: Reading
    step_us: int | None  # The usual time between the newest readings.
    stale_after_us: int  # The age past which the next reading is overdue.
    movement: Movement | None  # None with too few usable readings.


def of_station(station: Station, connection: Connection, station_id: int) -> LiveLevel | None:
    batch = readings.beside(connection, station_id, LATEST_US, 0, _LOADED, True)
    if not len(batch):
        return None
    (last,) = rows_of(batch[-1:])
    times_us = batch["time_us"]
    recent = batch[min(int(times_us.searchsorted(last.time_us - _WINDOW_US)), max(len(batch) - _FEWEST, 0)) :]
    step_us = int(np.median(np.diff(recent["time_us"]))) if len(recent) >= _FEWEST else None

    stale_after_us = round(station.stale_after_s * 1e6)
    # Silence is no fault in a sensor that reports only on change, nor a delay in one that sends its readings in lots.
    if step_us is not None and not (station.setup.sensor.holds or station.expects_time):
        stale_after_us = min(stale_after_us, _LATE_STEPS * step_us + _LATE_MARGIN_US)

    usable = recent[(recent["flags"] & LEFT_OUT_OF_EVENTS == 0) & ~np.isnan(recent["level_m"])]
    if len(usable) < _FEWEST:
        return LiveLevel(last, step_us, stale_after_us, None)
    levels_m = usable["level_m"]
    movement = Movement(int(np.ptp(usable["time_us"])), float(np.ptp(levels_m)), float(levels_m[-1] - levels_m[0]))
    return LiveLevel(last, step_us, stale_after_us, movement)
