"""A sensor that is stated good to 10 mm, at a V-notch that is good to 3 %, and a year of visits with a rule.

Each sensor draws its own errors. To save time, three days of each month are measured.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import product

import numpy as np

from benchmarks.intervals.volumes import score
from monitor.base.arrays import Floats, Integers
from monitor.clock.times import EARLIEST_US, HOUR_US, LATEST_US
from monitor.history.evidence import Judge
from monitor.history.sensed import REACH_US, sensed_from
from monitor.hydraulics.power_law import PowerLaw, Segment
from monitor.model.batch import Batch, new_batch, station_index_of
from monitor.model.setup import Sensor, Setup
from monitor.model.shifts import DatedShift, Shift
from monitor.model.summaries import SPAN_US, Total
from monitor.model.timeline import DatedSetup, Timeline
from monitor.model.visit import Visit
from monitor.rating.checked_totals import Checks
from monitor.rating.rate import rate
from monitor.rating.rollups import roll_up
from monitor.rating.steps import Tail, steps_of

DAY_US = 24 * HOUR_US
YEAR = (0, 360 * DAY_US)
SETUP = Setup(
    sensor=Sensor(measures="distance", unit="m", height_m=1.2, accuracy_m=0.01),
    structure=PowerLaw(segments=(Segment(1.38, 2.5),), uncertainty=0.03),
)
DAYS_US = np.arange(5, 360, 10) * DAY_US
PERIODS = ("a day", "a month", "a year")
VISITS = (3, 6, 12)

# The sensor's lasting error on each day of the year, and its noise.
Fault = Callable[[np.random.Generator], tuple[Floats, float]]


def _wandering(random: np.random.Generator, deviation_m: float) -> Floats:
    """It forgets where it was in about a month."""
    kept = np.exp(-np.arange(150) / 30)
    return deviation_m * np.convolve(random.normal(size=361 + 149), kept / np.linalg.norm(kept), "valid")


def _drifting(random: np.random.Generator) -> tuple[Floats, float]:
    return np.linspace(0, random.uniform(-0.02, 0.02), 361) + _wandering(random, 0.0005), 0.001


FAULTS: dict[str, Fault] = {
    "a steady bias of up to 10 mm": lambda random: (np.full(361, random.uniform(-0.01, 0.01)), 0.001),
    "a zero that wanders by 2 mm": lambda random: (_wandering(random, 0.002), 0.001),
    "a drift of up to 20 mm a year": _drifting,
    "that drift, corrected": _drifting,
    "noise of 5 mm": lambda random: (np.zeros(361), 0.005),
    "a zero that wanders by 12 mm": lambda random: (_wandering(random, 0.012), 0.001),
}


def _head_m(times_us: Integers) -> Floats:
    return 0.15 - 0.04 * np.cos(times_us / DAY_US * 2 * np.pi)


def _year(random: np.random.Generator, fault: str, count: int) -> list[Floats]:
    """For days, months and the year: what `_rows` gives."""
    errors_m, noise_m = FAULTS[fault](random)

    def read(times_us: Integers) -> Batch:
        error_m = np.interp(times_us / DAY_US, np.arange(361), errors_m) + random.normal(0, noise_m, len(times_us))
        return new_batch(len(times_us), time_us=times_us, raw=1.2 - _head_m(times_us) - error_m, unit="m", setup_id=1)

    # The rule is read to 0.7 mm, from a datum that is good to 1 mm.
    times_us = (np.arange(count) * 2 + 1) * 180 // count * DAY_US + random.integers(32, 64, count) * SPAN_US
    rules_m = _head_m(times_us) + random.normal(0, 0.0007, count) + random.uniform(-0.001, 0.001)
    logged = [Visit(int(times_us[each]), level_m=float(rules_m[each]), id=each) for each in range(count)]
    near = read((times_us[:, None] + np.arange(-12, 13) * SPAN_US).ravel())
    timeline = Timeline([DatedSetup(1, EARLIEST_US, SETUP)])
    if "corrected" in fault:
        rate(timeline.by_id, near)
        timeline = timeline.amended(shifts=_drift_corrections(logged, near, timeline))
    rate(timeline.by_id, near)
    judge = Judge(logged, timeline, YEAR)
    for visit, own in zip(logged, np.split(near, count), strict=True):
        judge.judge(visit, own)
    checks = Checks(list(judge.stretches()), timeline)

    record = read((DAYS_US[:, None] + np.arange(97) * SPAN_US).ravel())
    rate(timeline.by_id, record)
    steps = steps_of(timeline.by_id, record, station_index_of([len(record)]), [Tail()], lambda _, times: 0 * times)
    assert steps
    by_day = defaultdict(list)
    for _, rollup in roll_up(steps, [None], lambda time_us: (start := time_us // DAY_US * DAY_US, start + DAY_US)):
        by_day[rollup.start_us].append(rollup)
    days = [checks.add(Total.of((day_us, day_us + DAY_US), []), by_day[day_us]) for day_us in DAYS_US.tolist()]
    months = [Total.joined(YEAR, days[first : first + 3]) for first in range(0, len(days), 3)]
    true_m3 = 86400 * float(np.mean(1.38 * _head_m(np.arange(0, DAY_US, SPAN_US // 15)) ** 2.5))
    # The rating's error changes no reading, so each year stands for several structures.
    truths_m3 = true_m3 * random.normal(1, 0.015, 20)
    return [_rows(totals, truths_m3) for totals in (days, months, [Total.joined(YEAR, days)])]


def _drift_corrections(logged: list[Visit], near: Batch, timeline: Timeline) -> list[DatedShift]:
    shifts = []
    for from_us, visit in zip([0, *(each.time_us for each in logged)], logged, strict=False):
        sensed = sensed_from(near[np.abs(near["time_us"] - visit.time_us) <= REACH_US], timeline, visit.time_us)
        assert sensed
        assert visit.level_m
        shifts.append(DatedShift(from_us, LATEST_US, 1, Shift(visit.time_us, visit.level_m - sensed.own_level_m, True)))
    return shifts


def _rows(totals: Iterable[Total], truths_m3: Floats) -> Floats:
    """Rows of the volume, the truth, and how far the bound on the truth's side is."""
    rows = []
    for total in totals:
        assert total.volume
        value_m3, below_m3, above_m3 = total.volume
        true_m3 = truths_m3 * total.covered_s / 86400
        rows.append([np.full(len(true_m3), value_m3), true_m3, np.where(true_m3 < value_m3, below_m3, above_m3)])
    return np.concatenate(rows, axis=1)


def _judged(rows: Iterable[Floats]) -> tuple[float, float]:
    return score(*np.concatenate(list(rows), axis=1))


def _years(sensors: int) -> dict[tuple[str, int], list[list[Floats]]]:
    random = np.random.default_rng(7)
    return {case: [_year(random, *case) for _ in range(sensors)] for case in product(FAULTS, VISITS)}


def cases(sensors: int = 4) -> list[tuple[str, float, float]]:
    years = _years(sensors)
    return [
        (
            f"3 to 12 visits, {fault}: {period}",
            *_judged(year[index] for count in VISITS for year in years[fault, count]),
        )
        for fault in FAULTS
        for index, period in enumerate(PERIODS)
    ]
