"""A sensor that reports only on change. Heads are in mm, and each passes one litre a second."""

import math
import random
from itertools import pairwise

import pytest

from monitor.base.errors import InputError
from monitor.base.quality import Flag, flag_names
from monitor.clock.periods import steps
from monitor.queries import hydrograph
from tests.support.bench import T0, iso, sample, since_t0
from tests.support.harness import FILE_SENSOR, LINEAR, station

HOLD = 'between = "hold"'
MINUTE = 60
HOUR = 3600
DAY = 86_400
FAULT = math.nan


def site(sensor=HOLD, keys="", **more):
    return station(f"{FILE_SENSOR}\n{sensor}", LINEAR, keys=f"overflow = true\n{keys}", **more)


def span(start, end):
    return (T0 + start) * 10**6, (T0 + end) * 10**6


def total(bench, start=0, end=DAY):
    return next(bench.reader.totals("s", [span(start, end)]))


def line(bench, start, end, **options):
    found = hydrograph.record(bench.reader, bench.reader.station("s"), span(start, end), **options)
    return [
        (time / 1000 - T0, flow and round(1000 * flow))
        for time, flow in zip(found["time_ms"], found["value"], strict=True)
    ]


def test_a_value_stands_until_the_next_reading_and_not_after_the_last(bench):
    bench.open(site()).feed((0, -10), (110 * MINUTE, 100), (120 * MINUTE, -10))
    day = total(bench)
    assert (day.volume_m3, day.covered_s, day.flags) == (pytest.approx(60), 2 * HOUR, ())
    (spill,) = bench.events("spill")
    assert bench.spans("spill") == [(110 * MINUTE, 120 * MINUTE)] and spill.volume_m3 == pytest.approx(60)
    assert total(bench, 2 * HOUR, DAY).peak_m3s == 0


def test_a_value_is_held_for_max_gap_and_the_rest_is_not_measured(bench):
    bench.open(site()).feed((23 * HOUR, 10), (9 * DAY, -10))
    assert [total(bench, start, start + DAY).covered_s for start in (0, DAY, 2 * DAY)] == [HOUR, HOUR, 0]
    assert (total(bench).volume_m3, total(bench).flags) == (pytest.approx(36), ("readings-missing",))
    assert bench.spans("gap") == [(25 * HOUR, 9 * DAY)] and bench.spans("spill") == [(23 * HOUR, 25 * HOUR)]
    assert flag_names(bench.events("spill")[0].flags) == ("lower-bound", "readings-missing")
    assert bench.reader.rough_totals("s", [span(0, DAY)], 0)[0].volume_m3 == pytest.approx(36)
    assert max(flow or 0 for _, flow in line(bench, -300 * DAY, 2 * DAY)) == 10


@pytest.mark.both_engines
def test_a_fault_that_stands_is_a_gap_from_its_own_time_and_a_brief_one_is_bridged(bench):
    bench.open(site()).feed((0, 10), (3000, FAULT))
    bench.open().feed((3060, 10), (4000, FAULT), (5000, 10))
    assert bench.spans("gap") == [(4000, 5000)] and total(bench).volume_m3 == pytest.approx(40)


def test_nothing_is_held_into_an_untimed_backlog(bench):
    bench.open(site()).feed((0, -10), sample(HOUR, -10, flags=Flag.SPACING_UNKNOWN), (HOUR + 5, -10))
    assert bench.spans("gap") == [(0, HOUR + 5)]


def test_a_dip_that_stands_for_settle_parts_two_spills(bench):
    bench.open(site()).feed((0, 20), (600, -1), (1200, 20), (1800, -1), (5400, 20))
    assert bench.spans("spill") == [(0, 1800), (5400, None)]


def by_the_second(readings, max_gap):
    """The head in each second, or None. Faults stand for over 10 minutes here, so none is bridged."""
    heads = []
    for (start, head), (end, _) in pairwise(readings):
        held = 0 if math.isnan(head) else min(end - start, max_gap)
        heads += [head] * held + [None] * (end - start - held)
    return heads


def spills_of(heads):
    wet = [False, *(head is not None and head > 0 for head in heads), False]
    edges = [second for second, (was, now) in enumerate(pairwise(wet)) if was != now]
    return list(zip(edges[::2], edges[1::2], strict=True))


@pytest.mark.parametrize("seed", range(4))
def test_any_way_of_arriving_gives_the_sum_of_the_seconds(bench, seed):
    chance = random.Random(seed)
    readings = [(0, -10)]
    for _ in range(24):
        last_s, last_head = readings[-1]
        step = chance.choice([40, 300, 900, 2000, HOUR, HOUR + 1, 8 * HOUR]) + 601 * math.isnan(last_head)
        readings.append((last_s + step, chance.choice([-10, -10, 5, 40, 300, FAULT])))
    end = readings[-1][0] + 700
    readings.append((end, -10))
    heads = by_the_second(readings, HOUR)
    hours = range(0, end, HOUR)
    shuffled = chance.sample(readings, len(readings))

    def live():
        for each in readings:
            bench.feed(each)

    def late_and_repeated():
        for each in shuffled + shuffled[:3]:
            bench.feed(each)

    def imported():
        bench.load([each for each in shuffled[::2] if not math.isnan(each[1])])
        bench.feed(*readings)

    for arrive in (live, late_and_repeated, imported):
        bench.open(site(keys='max_gap = "1 h"'), fresh=True)
        arrive()
        stored = bench.reader.totals("s", [span(start, start + HOUR) for start in hours])
        resampled = bench.reader.resampled("s", steps(HOUR * 10**6, bench.reader.config.zone), *span(0, end))
        for start, *totals in zip(hours, stored, resampled, strict=True):
            known = [max(head, 0) for head in heads[start : start + HOUR] if head is not None]
            for each in totals:
                assert (each.covered_s, each.volume_m3 or 0) == (len(known), pytest.approx(sum(known) / 1000))
        assert bench.spans("spill") == spills_of(heads)
        volumes_m3 = [sum(heads[start:stop]) / 1000 for start, stop in spills_of(heads)]
        assert [each.volume_m3 for each in bench.events("spill")] == pytest.approx(volumes_m3)
        assert sum(stop - start for start, stop in bench.spans("gap")) == heads.count(None)


def test_rerate_applies_it_to_the_past(bench):
    bench.open(site("")).feed((0, 0), (110 * MINUTE, 100), (120 * MINUTE, 0))
    assert total(bench).volume_m3 == pytest.approx(360)
    bench.open(site()).command("rerate", "s", "--only", "between", "--from", iso(0), "--yes")
    assert total(bench).volume_m3 == pytest.approx(60)


def test_the_hydrograph_draws_steps_up_to_a_gap_and_to_its_edges(bench):
    bench.open(site()).feed((0, 5), (600, 20), (900, 10), (5 * HOUR, 30))
    steps_drawn = [(0, 5), (600, 5), (600, 20), (900, 20), (900, 10)]
    assert line(bench, 0, 6 * HOUR) == [*steps_drawn, (8100, 10), (8100, None), (5 * HOUR, 30)]
    assert line(bench, 1000, 2000) == [(900, 10), (2000, 10)]


def test_a_thinned_hydrograph_holds_the_last_value_of_a_burst_and_not_its_peak(bench):
    bench.open(site()).feed((0, 5), (40, 45), (80, 20), (HOUR, 5))
    assert line(bench, 0, HOUR + 1, points=60)[-3:] == [(80, 20), (HOUR, 20), (HOUR, 5)]


@pytest.mark.parametrize("sensor", ["", "looks_down = true"])
def test_only_a_jump_that_is_back_within_seconds_is_left_out(bench, sensor):
    pump_runs = [(start + lag, head) for start in range(100, 1300, 200) for lag, head in [(0, 400), (60, -10)]]
    bench.open(site(f"{HOLD}\n{sensor}")).feed((0, -10), *pump_runs, (2000, 400), (2005, -10), (2010, 400), (5610, -10))
    assert [since_t0(each.time_us) for each in bench.stored() if each.flags & (Flag.SPIKE | Flag.FALSE_ECHO)] == [2000]
    assert total(bench).volume_m3 == pytest.approx(0.4 * (6 * 60 + HOUR))
    assert ("suspect" in total(bench).flags) == bool(sensor)


def test_a_small_rise_that_stands_is_not_taken_for_water_at_rest(bench):
    bench.open(site(keys="intermittent = true")).feed((0, 0), (HOUR, 3), (2 * HOUR, 0))
    assert total(bench).volume_m3 == pytest.approx(0.003 * HOUR)


def test_the_interval_has_the_deadband_and_the_time_since_the_sensor_last_looked(bench):
    sensor = f'{HOLD}\ndeadband = "12 mm"\naccuracy = "3 mm"\nzero_accuracy = "4 mm"'
    bench.open(site(sensor)).feed((0, 100), (60, 100), (3660, 140))
    parts = total(bench).error_parts
    assert parts.sensor == pytest.approx(0.013 * 2 / math.sqrt(3) * 3660)
    assert parts.sampling == pytest.approx(1.96 * 0.040 * 60 / math.sqrt(12))


@pytest.mark.parametrize(
    ("keys", "message"), [('between = "step"', "linear, hold"), ('deadband = "5 mm"', 'add between = "hold"')]
)
def test_a_wrong_key_is_refused(bench, keys, message):
    with pytest.raises(InputError, match=message):
        bench.open(site(keys))
