"""Heads are in mm. At the 63.4 mm weir, 40 passes 2.57 L/s, 50 passes 3.51 and 60 passes 4.56."""

import math

import pytest

from monitor.base.quality import Flag
from monitor.store.engine.errors import StoreError
from tests.support.bench import sample
from tests.support.harness import BARE_MQTT, LINEAR, SEPARATOR, alarm, station


def site_with(**keys):
    return station(extra=alarm("high", **{"when": "flow > 4 L/s"} | keys), keys='max_gap = "60 s"')


def test_without_clear_an_alarm_follows_its_condition(bench):
    bench.open(site_with()).series([40, 60, 60, 50, 60])
    assert bench.alarms("high") == [(10, 30), (40, None)]
    assert bench.reader.alarms()[0].detail == "flow 4.555 L/s is above 4.000 L/s"


def test_without_clear_ripple_within_five_percent_ends_only_by_settling(bench):
    bench.open(station(structure=LINEAR, extra=alarm("high", when="flow > 100 L/s"), keys='settle = "30 s"'))
    bench.series([101, 97, 102, 96, 101, 94, 101, 99, 99, 99, 99])
    assert bench.alarms("high") == [(0, 50), (60, 100)]


def test_clear_for_needs_an_unbroken_run_and_survives_a_restart(bench):
    bench.open(site_with(clear_for="20 s")).series([60, 40, 40, 60, 40, 40])
    bench.open().series([40], start=60)
    assert bench.alarms("high") == [(0, 60)]


@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.parametrize(
    ("keys", "step", "heads", "spans"),
    [
        ({"when": "rise > 25 mm in 25 s"}, 10, [0, 5, 10, 15, 30, 45, 45, 45], [(50, 60)]),
        # 10 L/s is 6 m3 each step; the day ends at step 6.
        ({"when": "volume today > 20 m3"}, 600, [10] * 8, [(-1200, 0)]),
        # The last 25 min hold 3, 12, 21, 24.75, 18.75, 12 m3 ...
        ({"when": "volume > 20 m3 in 25 min"}, 600, [0, 10, 20, 10, 10, 10, 0], [(-1800, -600)]),
        ({"when": "bypass volume in 1 h > 10 m3"}, 600, [3, 13, 13, 13], [(-1800, None)]),
        ({"when": "flow < 0.1 L/s", "for_": "20 s"}, 10, [5, 0, 0, 5, 0, 0, 0, 5], [(60, 70)]),
        ({"when": "fault", "for_": "10 s"}, 10, [5, math.nan, 5, math.nan, math.nan, 5], [(40, 50)]),
        ({"when": "treated > 2 L/s AND head < 5 mm"}, 10, [1, 3, 9], [(10, 20)]),
    ],
)
def test_a_condition(bench, keys, step, heads, spans, at_once):
    bench.open(station(structure=LINEAR, extra=SEPARATOR + alarm("a", **keys)))
    start = -3600 * (step == 600)
    for index, some in enumerate([heads] if at_once else [[head] for head in heads]):
        bench.series(some, step, start + index * step)
    assert bench.alarms("a") == spans


def test_a_bypass_while_the_outlet_passes_little_is_a_blockage(bench):
    rule = alarm("blocked", when="bypass > 0 L/s and flow at outlet < 2.5 L/s")
    outlet = station(structure=LINEAR, name="outlet", keys='max_gap = "15 s"')
    bench.open(station(structure=LINEAR, extra=SEPARATOR + rule) + outlet)
    outlet_readings = [("outlet", sample(*pair)) for pair in ((-30, 1), (9, 3), (19, 2), (29, 3))]
    bench.recorder.commit([("s", sample(seconds, 5)) for seconds in (0, 10, 20, 30)] + outlet_readings, {})
    assert bench.alarms("blocked") == [(20, 30)]
    assert bench.reader.alarms()[1].detail.endswith("flow at outlet: 2.000 L/s is below 2.500 L/s")


def test_clear_holds_an_alarm_through_ripple(bench):
    bench.open(site_with(clear="flow < 3 L/s")).series([40, 60, 50, 60, 50, 40])
    assert bench.alarms("high") == [(10, 50)]


def test_a_low_limit_on_the_level(bench):
    bench.open(site_with(when="level < 60 mm", clear="head > 1 cm")).series([0, -4, 5, 11])
    assert bench.alarms("high") == [(10, 30)]


def test_for_needs_an_unbroken_run_and_survives_a_restart(bench):
    bench.open(site_with(for_="30 s")).series([60, 60, 60, 40, 60, 60])
    bench.open().series([math.nan], start=60)
    assert bench.alarms("high") == []
    bench.series([60], start=70)
    bench.open().series([60], start=80)
    assert bench.alarms("high") == [(70, None)]


def test_for_does_not_count_a_gap(bench):
    bench.open(site_with(for_="30 s")).feed((0, 60), (100, 60), (120, 60), (130, 60))
    assert bench.alarms("high") == [(130, None)]


def test_a_fault_neither_raises_nor_clears(bench):
    bench.open(site_with(when="flow < 3 L/s")).series([50, math.nan, -9999, 40, math.nan])
    assert bench.alarms("high") == [(30, None)]


def test_late_repeated_and_retained_readings_change_no_alarm(bench):
    bench.open(site_with()).series([60, 40])
    bench.series([60, 40])
    bench.feed(sample(5, 60, arrival_us=sample(15, 0).time_us), sample(20, 60, retained=True))
    assert bench.alarms("high") == [(0, 10)]


def test_an_untimed_backlog_still_alarms(bench):
    bench.open(site_with()).feed(sample(0, 60, flags=int(Flag.TIME_UNCERTAIN | Flag.SPACING_UNKNOWN)))
    assert bench.alarms("high") == [(0, None)]


@pytest.mark.parametrize("ahead_s", [240, 2e9])
def test_a_stamp_from_the_future_does_not_block_later_alarms(bench, clock, ahead_s):
    bench.open(site_with()).feed(sample(ahead_s, 40, arrival_us=sample(0, 0).time_us))
    clock["s"] = 10
    bench.feed((10, 60))
    assert bench.alarms("high") == [(10, None)]
    assert bench.reader.status()["s"].last.raw == 60


def test_built_in_alarms_have_hysteresis_and_no_delay(bench):
    bench.open(station(extra=SEPARATOR)).series([40, 46, 43, 46, 91, 88, 91, 80, 40])
    assert (bench.alarms("bypass"), bench.alarms("surcharge")) == ([(10, 80)], [(40, 70)])


def test_a_built_in_alarm_can_be_delayed_or_turned_off(bench):
    bench.open(station(extra=SEPARATOR + alarm("bypass", for_="20 s") + alarm("surcharge", enabled=False)))
    bench.series([95] * 4)
    assert (bench.alarms("bypass"), bench.alarms("surcharge")) == ([(20, None)], [])


def test_an_alarm_whose_rule_is_removed_is_cleared(bench):
    bench.open(site_with()).series([60])
    assert bench.reader.status()["s"].alarms == ["high"]
    assert not bench.open(station()).reader.status()["s"].alarms


def test_a_commit_that_fails_leaves_no_trace_in_the_alarms_or_events(bench):
    bench.open(site_with()).series([60])
    bench.query("CREATE TRIGGER full BEFORE INSERT ON alarm_states BEGIN SELECT RAISE(ABORT, 'full'); END")
    with pytest.raises(StoreError):
        bench.series([15], start=10)
    bench.query("DROP TRIGGER full")
    bench.series([15], start=10)
    assert (bench.alarms("high"), bench.spans("nappe-detached")) == ([(0, 10)], [(0, 10)])


def silent_at(bench, clock, seconds):
    clock["s"] = seconds
    bench.recorder.commit([], {}, tick=True)
    return "silent" in bench.reader.status()["s"].alarms


def test_only_a_fresh_usable_reading_ends_silence(bench, clock):
    bench.open(station(BARE_MQTT, keys='max_gap = "10 min"'))
    assert not silent_at(bench, clock, 599) and silent_at(bench, clock, 601)
    backlog = sample(-5000, 40, arrival_us=sample(601, 0).time_us)
    bench.feed((600, math.nan), sample(601, 40, retained=True), backlog)
    assert silent_at(bench, clock, 700)
    bench.feed((700, 40))
    assert bench.alarms("silent") == [(601, 700)]


def test_restarts_do_not_put_off_the_silent_alarm_for_ever(bench, clock):
    bench.open(station(BARE_MQTT, keys='max_gap = "10 min"')).feed((0, 40))
    clock["s"] = 590
    bench.open()
    assert not silent_at(bench, clock, 640) and silent_at(bench, clock, 651)


def test_a_station_fed_from_files_is_never_silent(bench, clock):
    assert not silent_at(bench.open(station()), clock, 10**6)
