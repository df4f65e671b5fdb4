"""What the sensor said at the time of a visit, from the readings around it."""

from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import LEFT_OUT_OF_EVENTS, NO_MEASUREMENT
from monitor.clock.periods import Span
from monitor.clock.times import MINUTE_US
from monitor.model.batch import Batch, joined, runs
from monitor.model.doubts import Doubt
from monitor.model.setup import Sensor
from monitor.model.timeline import Timeline
from monitor.model.visit import Visit
from monitor.store import readings

REACH_US = 30 * MINUTE_US
_CLOSE_US = 2 * MINUTE_US  # About as well as anybody notes the time.
_USUAL_COUNT = 5
_MOST_COUNT = 25
_LOADED_EACH_SIDE = 500
# A sensor that has moved earns these doubts, and that is what a visit is to find.
_MAY_HAVE_MOVED = int(Doubt.LONG_ECHO | Doubt.LIFTED_OUT)
_FEWEST_DOUBTED = 3


class Sensed(NamedTuple):
    time_us: int
    setup_id: int
    own_level_m: float  # Without any visit's correction.
    unsteady_m: float  # How far the water's movement may have put that out.
    flow_m3s: float | None  # As recorded.

    def level_m(self, timeline: Timeline) -> float:
        """With that timeline's corrections."""
        return round(self.own_level_m + timeline.by_id[self.setup_id].offset_m(self.time_us), 9)


class Seen(NamedTuple):
    """By the sensor: on arrival, and after any cleaning. None where no reading is near."""

    found: Sensed | None
    left: Sensed | None


def seen_at(connection: Connection, station_id: int, timeline: Timeline, visit: Visit) -> Seen:
    setup = timeline.at(visit.time_us).setup if timeline.holds else None
    holds = setup is not None and setup.sensor.holds
    around = _standing if holds else _around
    before, after = sides_of(visit, setup.max_gap_us if setup and holds else REACH_US)
    found = sensed_from(around(connection, station_id, visit.time_us, before), timeline, visit.time_us)
    if after is None:
        return Seen(found, None if visit.cleaned else found)
    return Seen(found, sensed_from(around(connection, station_id, visit.left_us, after), timeline, visit.left_us))


def sides_of(visit: Visit, reach_us: int) -> tuple[Span, Span | None]:
    """The periods whose readings bear on the rule's level, and on that after cleaning.

    Cleaning changes what the sensor says, so no reading from the other side of it is used.
    """
    time_us = visit.time_us
    before = time_us - reach_us, (time_us if visit.cleaned else time_us + reach_us) + 1
    if visit.after_us is None:
        return before, None
    return before, (max(time_us + 1, visit.after_us - _CLOSE_US), visit.after_us + reach_us + 1)


def with_sensors_figures(visit: Visit, seen: Seen, timeline: Timeline) -> Visit:
    """Fill in those that the visit lacks. Only earlier visits' corrections count: it is what the visitor would see."""
    earlier = timeline.amended(shifts=[each for each in timeline.shifts if each.shift.checked_us < visit.time_us])
    if seen.found and visit.sensor_m is None:
        visit = visit._replace(sensor_m=seen.found.level_m(earlier))
    if seen.left and visit.after_us is not None and visit.sensor_after_m is None:
        visit = visit._replace(sensor_after_m=seen.left.level_m(earlier))
    if seen.left and visit.flow_m3s is not None and visit.sensor_m3s is None:
        visit = visit._replace(sensor_m3s=seen.left.flow_m3s)
    return visit


def own_levels(batch: Batch, timeline: Timeline, sensor: Sensor) -> Batch:
    """The readings that have this sensor's zero, without any visit's correction."""
    own = []
    for run in runs(batch["setup_id"]) if len(batch) else ():
        part = batch[run].copy()
        setup = timeline.by_id[int(part["setup_id"][0])]
        if setup.sensor.zero == sensor.zero:
            part["level_m"] -= setup.offsets.at_each(part["time_us"]) if setup.offsets else 0.0
            own.append(part[~np.isnan(part["level_m"])])
    return joined(own)


def sensed_from(around: Batch, timeline: Timeline, time_us: int) -> Sensed | None:
    if timeline.holds and timeline.at(time_us).setup.sensor.holds:
        around = around[around["time_us"] <= time_us][-1:]
    near = _nearest(around, time_us)
    if not len(near):
        return None
    setup_id = int(near["setup_id"][0])
    sensor = timeline.by_id[setup_id].sensor
    near = own_levels(near, timeline, sensor)
    levels_m = near["level_m"]
    if len(near) == 2 and abs(levels_m[0] - levels_m[1]) > sensor.spike_m > 0:
        return None  # Either may be a spike.
    level_m, unsteady_m = _estimate(near["time_us"] - time_us, levels_m)
    rated = near[~np.isnan(near["flow_m3s"]) & (near["flags"] & LEFT_OUT_OF_EVENTS == 0)]
    flow_m3s = max(_estimate(rated["time_us"] - time_us, rated["flow_m3s"])[0], 0.0) if len(rated) else None
    return Sensed(time_us, setup_id, round(level_m, 9), unsteady_m, flow_m3s)


def _around(connection: Connection, station_id: int, time_us: int, span: Span) -> Batch:
    sides = ((span[0], time_us), True), ((time_us, span[1]), False)
    return joined(
        [
            readings.with_flags(connection, station_id, side, NO_MEASUREMENT, 0, _LOADED_EACH_SIDE, last)
            for side, last in sides
        ]
    )


def _standing(connection: Connection, station_id: int, time_us: int, span: Span) -> Batch:
    """The reading that a sensor which reports only on change had sent last, even if it is a fault."""
    return readings.with_flags(connection, station_id, (span[0], time_us + 1), 0, 0, 1, last=True)


def _nearest(near: Batch, time_us: int) -> Batch:
    """The readings to go by, nearest first."""
    near = near[~np.isnan(near["level_m"])]
    is_moved = near["doubts"] & _MAY_HAVE_MOVED > 0
    is_good = (near["flags"] & LEFT_OUT_OF_EVENTS == 0) & ~is_moved
    near = near[is_good if is_good.any() or is_moved.sum() < _FEWEST_DOUBTED else is_moved]
    apart_us = np.abs(near["time_us"] - time_us)
    count = min(max(int((apart_us <= _CLOSE_US).sum()), _USUAL_COUNT), _MOST_COUNT)
    nearest: Batch = near[apart_us.argsort(kind="stable")[:count]]
    return nearest


def _estimate(times_us: Integers, values: Floats) -> tuple[float, float]:
    """The value at time 0, and how far it may be out. The nearest comes first.

    It is read from a line through the values, which is not followed beyond the first or the last.
    """
    slope = _slope(times_us, values)
    on_the_line = values - slope * (times_us - np.clip(0, times_us.min(), times_us.max()))
    estimate = float(np.median(on_the_line))
    misses = np.abs(on_the_line - estimate)
    # Where readings are far apart, the nearest may be the only one that saw the water as the visitor did.
    nearest = misses[0] if np.abs(times_us).max() > _CLOSE_US else 0.0
    return estimate, float(max(np.median(misses), nearest, abs(slope * times_us[0])))


def _slope(times_us: Integers, values: Floats) -> float:
    """The median, over the values, of each one's median slope to the others. One wild value of four cannot move it."""
    if len(values) == 1:
        return 0.0
    others = ~np.eye(len(values), dtype=bool)
    slopes = ((values - values[:, None])[others] / (times_us - times_us[:, None])[others]).reshape(len(values), -1)
    slope = float(np.median(np.median(slopes, axis=1)))
    if len(values) == 3 and np.ptp(slopes) > abs(slope):  # They are not in line, and any one may be wild.
        return 0.0
    return slope
