"""Spikes, stuck values, floods and batteries. Heads are in mm; Qn passes at 44.7."""

import math
import random
from dataclasses import dataclass

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.base.quality import flag_names
from monitor.model.doubts import Doubt
from monitor.model.sample import Extras
from monitor.rating.qc import suite
from monitor.rating.qc.quality_test import QualityTest
from tests.support.bench import sample
from tests.support.harness import BARE_MQTT, FILE_SENSOR, LINEAR, SEPARATOR, alarm, station

SITE = station(extra=SEPARATOR)


def flagged(bench, name):
    return [index for index, reading in enumerate(bench.stored()) if name in flag_names(reading.flags)]


@pytest.mark.parametrize("one_at_a_time", [True, False])
@pytest.mark.parametrize("heads", [[-5, -5, 80, -5, -5], [-5, -5, 80, math.nan, -5]])
def test_a_lone_false_echo_makes_no_event_alarm_or_volume(bench, heads, one_at_a_time):
    bench.open(SITE)
    for batch in [[pair] for pair in enumerate(heads)] if one_at_a_time else [enumerate(heads)]:
        bench.open().feed(*batch)
    assert flagged(bench, "spike") == [2] and bench.stored()[2].raw == 80
    assert bench.reader.events("s") == bench.reader.alarms() == []
    assert bench.ask("totals", "s")[0]["volume_m3"] == 0


def test_a_lone_dip_does_not_end_a_bypass(bench):
    bench.open(SITE).series([70, 70, 5, 70])
    assert bench.spans("bypass") == bench.alarms("bypass") == [(0, None)]


def test_a_real_step_alarms_one_reading_later_and_a_small_one_at_once(bench):
    bench.open(SITE).series([-5, 80])
    assert bench.alarms("bypass") == []
    bench.series([80, 35], start=20)
    assert bench.alarms("bypass") == [(10, 30)] and flagged(bench, "spike") == []


def test_on_a_slow_record_a_lone_peak_counts(bench):
    bench.open(SITE).series([-5, 80], step=300)
    assert bench.alarms("bypass") == [(300, None)]
    bench.feed((600, -5))
    assert bench.alarms("bypass") == bench.spans("bypass") == [(300, 600)]


def test_a_jump_that_no_reading_follows_alarms_after_seven_minutes(bench, clock):
    bench.open(SITE).series([-5, 80])
    clock["s"] = 431
    bench.recorder.commit([], {}, tick=True)
    assert bench.alarms("bypass") == [(10, None)]


def test_a_wet_weir_that_never_moves_is_stuck_but_a_dry_one_is_not(bench):
    bench.open(SITE).series([40] * 15 + [41] + [-5] * 20, step=3600)
    assert flagged(bench, "stuck") == [12, 13, 14]
    assert bench.ask("totals", "s")[0]["coverage"] == 1


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.sampled_from([30, 30, 201, 400]), st.sampled_from([40, 40, 40, 100, -9999])),
        min_size=1,
        max_size=40,
    ),
    st.integers(0, 999),
)
def test_flags_follow_their_rules_in_any_order_of_arrival(bench, moves, seed):
    points = [(sum(step for step, _ in moves[: index + 1]), head) for index, (_, head) in enumerate(moves)]
    chance = random.Random(seed)
    waiting = sorted(points, key=lambda point: point[0] + chance.uniform(0, 10 ** (seed % 5)))
    bench.open(station(FILE_SENSOR + '\nstuck = "200 s"', LINEAR, keys='max_gap = "300 s"'), fresh=True)
    while waiting:
        size = chance.randint(1, 5)
        bench.feed(*waiting[:size])
        del waiting[:size]

    good, expected, since = [point for point in points if point[1] > 0], [], None
    for index, (time, head) in enumerate(good):
        is_spike = False
        if 0 < index < len(good) - 1 and "spike" not in expected[-1]:
            (before, earlier), (after, later) = good[index - 1], good[index + 1]
            is_spike = earlier == later != head and min(time - before, after - time) <= 200 and after - before <= 420
        since = since if index and good[index - 1][1] == head and time - good[index - 1][0] <= 300 else time
        expected.append(("spike",) * is_spike + ("stuck",) * (time - since >= 200))
    assert [flag_names(reading.flags) for reading in bench.stored() if reading.raw > 0] == expected


SONAR = 'source = "serial"\nport = "x"\nprotocol = "jsn-sr04t"\nheight = "1 m"'


@pytest.mark.parametrize(
    ("distances", "alarms"),
    [
        ([340, 310, 280, 0, 0, 290], [(30, 50)]),
        ([280, 290, 295, 0], []),
        ([700, 680, 660, 0], []),
        ([280, 280, 0], []),
        ([700, 700, 697, 400, 0, 700], []),
        ([900, 700, 450, 0], [(30, None)]),
    ],
)
def test_an_echo_lost_while_rising_into_the_blind_zone_is_a_probable_flood(bench, distances, alarms):
    bench.open(station(SONAR, LINEAR)).series(distances)
    assert bench.alarms("probable-flood") == alarms


def test_a_flat_battery_alarms_even_when_the_readings_are_faults(bench):
    rule = alarm("flat", when="battery < 3 V", clear="battery > 3300 mV")
    bench.open(station(BARE_MQTT + '\nvalue = "h"\nbattery = "v"', extra=rule))
    for seconds, (head, volts) in enumerate([(40, 3.2), (math.nan, 2.9), (40, math.nan), (40, 3.1), (40, 3.6)]):
        bench.feed(sample(seconds, head, extras=Extras(battery_v=volts)))
    assert bench.alarms("flat") == [(1, 4)] and bench.reader.alarms()[0].detail == "battery 2.9 V is below 3 V"


@dataclass(slots=True)
class Peak(QualityTest):
    """A made-up test: a reading is doubted if each of those in the next minute is lower."""

    name = "peak"
    doubts = int(Doubt.ICE)
    reach_us = 10**9

    head_m: float = 0.0

    @classmethod
    def applies(cls, setup):
        return True

    def see(self, point, setup):
        ruling = None
        if self.since_us is not None and point.time_us - self.since_us > 60e6:
            ruling = self._settle(int(Doubt.ICE))
        if self.since_us is None or point.head_m >= self.head_m:
            self.since_us, self.head_m = point.time_us, point.head_m
        return ruling


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_a_new_quality_test_gives_the_same_verdicts_in_any_order_of_arrival(bench, monkeypatch, seed):
    monkeypatch.setattr(suite, "TESTS", (Peak,))
    chance = random.Random(seed)
    points = [(second, chance.randint(1, 999)) for second in sorted(chance.sample(range(-500, 500), 70))]
    waiting = sorted(points, key=lambda point: point[0] + chance.uniform(0, 10 ** (seed % 4)))
    bench.open(station(FILE_SENSOR, LINEAR), fresh=True)
    for start in range(0, len(waiting), 7):
        bench.feed(*waiting[start : start + 7])
    expected, peak = [], 0
    for index, (time, head) in enumerate(points):
        if time - points[peak][0] > 60:
            expected += range(peak, index)
            peak = index
        elif head >= points[peak][1]:
            peak = index
    assert flagged(bench, "suspect") == expected != []
