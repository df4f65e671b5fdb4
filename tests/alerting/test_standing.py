"""Alarms at a sensor that reports only on change. Heads are in mm, and each passes one litre a second."""

import math

import pytest

from tests.support.bench import sample
from tests.support.harness import LINEAR, TIMED_MQTT, alarm, station

HIGH = {"when": "head > 50 mm", "for_": "10 min"}


def site(**keys):
    return station(f'{TIMED_MQTT}\nbetween = "hold"', LINEAR, alarm("high", **keys), 'max_gap = "1 h"')


def wait_until(bench, clock, seconds):
    clock["s"] = seconds
    if bench.recorder.clock_is_due():
        bench.recorder.commit([], {}, tick=True)


def test_a_value_that_stands_raises_the_alarm_when_the_delay_ends_and_silent_still_comes(bench, clock):
    bench.open(site(**HIGH)).feed((-100, 0), (0, 400))
    wait_until(bench, clock, 599)
    assert bench.alarms("high") == []
    wait_until(bench, clock, 601)
    assert bench.alarms("high") == [(600, None)] and not bench.recorder.pipeline.is_due()
    wait_until(bench, clock, 3601)
    assert bench.alarms("silent") == [(3601, None)]


@pytest.mark.parametrize("is_live", [True, False])
@pytest.mark.parametrize(
    ("keys", "readings", "spans"),
    [
        (HIGH, [(0, 60), (599, 0), (1000, 60), (2000, 0)], [(1600, 2000)]),
        (HIGH | {"clear_for": "5 min"}, [(0, 60), (700, 0), (2000, 60)], [(600, 1000)]),
        # Within 5 % of the limit it must settle for 30 minutes first.
        (HIGH | {"clear_for": "5 min"}, [(0, 60), (700, 49), (3000, 60)], [(600, 2800)]),
        (HIGH, [(0, 60), (100, math.nan), (2000, 0)], []),
        (HIGH | {"for_": "61 min"}, [(0, 60), (9000, 0)], []),
        ({"when": "fault", "for_": "1 min"}, [(0, 0), (100, math.nan), (2000, 0)], [(160, 2000)]),
        # 100 L/s is 6 m3 each minute.
        ({"when": "volume today > 200 m3"}, [(0, 0), (600, 100), (3000, 0)], [(600 + 34 * 60, None)]),
        ({"when": "rise > 30 mm in 270 s"}, [(0, 0), (600, 40), (3000, 41)], [(600, 900)]),
    ],
)
def test_live_readings_and_a_backlog_give_the_same_alarms(bench, clock, keys, readings, spans, is_live):
    bench.open(site(**keys))
    if is_live:
        for seconds, head in readings:
            wait_until(bench, clock, max(seconds - 0.5, 0))
            bench.feed((seconds, head))
    else:
        clock["s"] = readings[-1][0]
        bench.feed(*(sample(*each, arrival_us=sample(clock["s"], 0).time_us) for each in readings))
    assert bench.alarms("high") == spans


def test_one_fault_that_stands_for_ten_minutes_raises_silent(bench, clock):
    bench.open(site(**HIGH)).feed((0, 0))
    clock["s"] = 2000
    bench.feed((2000, math.nan), (2001, math.nan))
    wait_until(bench, clock, 2599)
    assert bench.alarms("silent") == []
    wait_until(bench, clock, 2601)
    assert bench.alarms("silent") == [(2600, None)]


def test_after_a_restart_the_backlog_has_a_minute_to_end_the_value(bench, clock):
    bench.open(site(**HIGH)).feed((0, 60))
    clock["s"] = 1000
    bench.open()
    wait_until(bench, clock, 1059)
    assert bench.alarms("high") == []
    wait_until(bench, clock, 1061)
    assert bench.alarms("high") == [(600, None)]
