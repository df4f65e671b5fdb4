"""A flood raises its alarm, and a station that cannot be judged raises `silent`. A millimetre is a litre a second."""

import math

import pytest

from monitor.base.quality import Flag
from tests.alerting.test_alarms import silent_at
from tests.support.bench import sample
from tests.support.harness import BARE_MQTT, LINEAR, TIMED_MQTT, alarm, station

TABLE = 'type = "table"\npoints = [["0 mm", "0 L/s"], ["60 mm", "60 L/s"]]'
SEPARATOR = '[stations.s.separator]\nnominal_flow = "20 L/s"\n'
FLOOD = [0, 10, 500, 800, 500, 10, 0]


def test_a_spill_raises_an_alarm_with_no_rule(bench):
    bench.open(station(structure=LINEAR, keys="overflow = true")).series([-5, 20, -1, 20, -5])
    assert bench.alarms("spill") == [(10, 40)]
    assert bench.reader.alarms()[0].detail == "20 L/s is spilling, at 20.0 mm over the crest"


@pytest.mark.parametrize(
    ("keys", "rule", "spans"),
    [
        ("", "", []),
        ("overflow = true", alarm("spill", enabled=False), []),
        ("overflow = true", alarm("spill", for_="10 s"), [(20, 30)]),
        ("overflow = true", alarm("spill", when="flow > 30 L/s"), [(20, 30)]),
    ],
)
def test_the_spill_alarm_can_be_turned_off_delayed_or_replaced(bench, keys, rule, spans):
    bench.open(station(structure=LINEAR, extra=rule, keys=keys)).series([-5, 20, 40, -5])
    assert bench.alarms("spill") == spans


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize(
    ("when", "spans"),
    [
        ("flow > 40 L/s", [(1800, 4500)]),
        ("flow > 60 L/s", [(1800, 4500)]),
        ("flow > 61 L/s", []),
        ("bypass > 30 L/s", [(1800, 4500)]),
        ("flow < 70 L/s and head > 100 mm", []),
        # 4.5 m3 in the first quarter hour, 31.5 to 54 m3 in the second, and at least 54 m3 in each of the next two.
        ("volume > 130 m3 today", [(3600, None)]),
    ],
)
def test_a_flood_above_the_rating_is_over_every_limit_that_its_top_is_over(bench, when, spans, at_once):
    bench.open(station(structure=TABLE, extra=SEPARATOR + alarm("high", when=when)))
    for index, some in enumerate([FLOOD] if at_once else [[head] for head in FLOOD]):
        bench.series(some, 900, 900 * index)
    assert bench.alarms("high") == spans


def test_such_a_flood_is_described_as_beyond_the_rating_and_is_seen_from_another_station(bench):
    watcher = station(structure=LINEAR, name="w", extra=alarm("far", when="flow at s > 40 L/s").replace(".s.", ".w."))
    bench.open(station(structure=TABLE, keys="overflow = true") + watcher).series([500])
    bench.feed((10, 0), name="w")
    assert [each.detail for each in bench.reader.alarms()] == [
        "more than 60.00 L/s is spilling, at 500.0 mm over the crest",
        "flow at s is beyond the rating, and so above 40.00 L/s",
    ]


@pytest.mark.parametrize(("limit", "warns"), [(60, False), (61, True)])
def test_check_warns_of_a_limit_beyond_the_top_of_the_rating(bench, limit, warns):
    bench.configure(station(structure=TABLE, extra=alarm("high", when=f"flow > {limit} L/s")))
    assert ("can never be raised" in bench.command("check")) == warns


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize(
    ("step", "heads", "spans"),
    [
        (300, [5, *[math.nan] * 3, 5], []),
        (300, [5, *[math.nan] * 5, 5], [(1200, 1800)]),
        (3000, [5, math.nan, 5], []),
        (60, [5, *[500, math.nan, 5] * 12], []),  # The true readings between the spikes count.
        (60, [100 * n for n in range(9)] + [800] * 20, []),  # Each of the first is held back for a while.
    ],
)
def test_a_run_of_left_out_readings_that_is_too_long_to_bridge_raises_silent(bench, step, heads, spans, at_once):
    bench.open(station(BARE_MQTT, LINEAR))
    for index, some in enumerate([heads] if at_once else [[head] for head in heads]):
        bench.series(some, step, step * index)
    assert [raised for raised, _ in bench.alarms("silent")] == [raised for raised, _ in spans]
    assert all(cleared >= end for (_, cleared), (_, end) in zip(bench.alarms("silent"), spans, strict=True))


def test_late_readings_alone_are_no_sign_of_life(bench, clock):
    bench.open(station(TIMED_MQTT, LINEAR, keys='max_gap = "10 min"')).feed((0, 5))
    clock["s"] = 590
    bench.feed(sample(-10, 5, arrival_us=sample(590, 0).time_us))
    assert silent_at(bench, clock, 601)


@pytest.mark.parametrize(("outage_s", "raised"), [(500, False), (700, True)])
def test_a_delay_does_not_hide_a_flood_in_an_untimed_backlog(bench, outage_s, raised):
    bench.open(station(BARE_MQTT, LINEAR, alarm("high", when="flow > 40 L/s", for_="10 min"))).feed((0, 5))
    flags = int(Flag.TIME_UNCERTAIN | Flag.SPACING_UNKNOWN)
    bench.feed(*(sample(outage_s + n / 1e6, head, flags=flags) for n, head in enumerate([5, 300, 300, 5])))
    assert bool(bench.alarms("high")) == raised


def test_a_jump_that_is_held_back_is_a_sign_of_life(bench, clock):
    bench.open(station(BARE_MQTT, LINEAR, keys='max_gap = "90 s"')).feed((0, 5))
    clock["s"] = 60
    bench.feed((60, 300))
    assert not silent_at(bench, clock, 119)
