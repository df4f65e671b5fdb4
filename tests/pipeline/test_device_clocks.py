"""A device's clock jumps, and ours is right. A millimetre of head is a litre a second."""

import pytest

from monitor.base.quality import Flag, flag_names
from tests.support.bench import sample, since_t0
from tests.support.harness import LINEAR, TIMED_MQTT, alarm, station

SITE = station(TIMED_MQTT, LINEAR, alarm("high", when="flow > 50 L/s"), "overflow = true")
DAY = 86400


def arriving(at, head, error=0, **fields):
    """A sample that arrives at one time, from a clock that is `error` seconds ahead."""
    return sample(at + error, head, arrival_us=sample(at, 0).time_us, **fields)


def feed(bench, samples, at_once):
    for some in [samples] if at_once else [[each] for each in samples]:
        bench.feed(*some)


def record(bench):
    return [(since_t0(each.time_us), each.raw, flag_names(each.flags)) for each in bench.stored()]


@pytest.mark.parametrize("at_once", [False, True])
def test_stamps_that_jump_ahead_are_dated_by_arrival_and_end_no_spill(bench, at_once):
    errors = [0, 0, 20 * DAY, 20 * DAY, 0]
    feed(bench.open(SITE), [arriving(600 * n, 10, error) for n, error in enumerate(errors)], at_once)
    assert record(bench) == [(600 * n, 10, ("time-uncertain",) * bool(error)) for n, error in enumerate(errors)]
    assert since_t0(bench.stored()[2].original_time_us) == 1200 + 20 * DAY
    assert (bench.spans("spill"), bench.spans("gap")) == ([(0, None)], [])


@pytest.mark.parametrize(("at", "fields"), [(600, {"queued": True}), (600, {"retained": True}), (DAY, {})])
def test_a_jump_that_may_have_waited_is_left_out(bench, at, fields):
    bench.open(SITE).feed((0, 10), arriving(at, 10, 20 * DAY, **fields))
    assert record(bench)[1] == (at, 10, ("time-uncertain", "spacing-unknown"))


def test_a_clock_that_was_always_ahead_keeps_its_stamps(bench):
    feed(bench.open(SITE), [arriving(at, 10, DAY, flags=int(Flag.TIME_UNCERTAIN)) for at in (0, 600)], at_once=False)
    assert [time for time, *_ in record(bench)] == [DAY, DAY + 600]


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize("error", [-900, -3600, -400 * DAY])
def test_a_flood_after_a_step_back_is_recorded_when_it_was_and_raises_its_alarm(bench, error, at_once):
    before = [arriving(300 * n, -5) for n in range(13)]
    after = [arriving(3900 + 300 * n, head, error) for n, head in enumerate([-5, -5, 80, 80, -5])]
    feed(bench.open(SITE), [*before, *after, arriving(5400, -5)], at_once)
    assert bench.alarms("high") == bench.spans("spill") == [(4500, 5100)]
    assert bench.ask("totals", "s", "--by", "hour", "--from", "2025-06-16 01:00")[0]["flags"] == ["time-uncertain"]
    assert record(bench)[-1] == (5400, -5, ())


def test_a_step_back_is_found_again_after_a_restart_or_a_second_step(bench):
    feed(bench.open(SITE), [arriving(0, -5), arriving(60, -5, -3600), arriving(120, -5, -3600)], at_once=False)
    feed(bench.open(), [arriving(180, 80, -3600), arriving(240, 80, -3600)], at_once=False)
    feed(bench, [arriving(3000, 80, -3600), arriving(3060, -5, -5000), arriving(3300, -5, -5000)], at_once=False)
    assert bench.alarms("high") == [(240, 3300)]


def test_a_backlog_keeps_its_stamps_whether_it_comes_at_once_or_between_current_readings(bench):
    bench.open(SITE).feed((3600, -5))
    at_once = [arriving(3601 + n / 10, 80, 60 * n - 3601 - n / 10) for n in range(40)]
    between = [each for at in (3700, 3760) for each in (arriving(at, 80, -1000), arriving(at + 2, -5, -1))]
    feed(bench, at_once + between, at_once=False)
    assert [time for time, *_ in record(bench)] == [*range(0, 2400, 60), 2700, 2760, 3600, 3701, 3761]
    assert bench.alarms("high") == []


def test_a_lone_stamp_an_hour_ahead_invents_no_water(bench):
    feed(bench.open(SITE), [arriving(0, 10, -1), arriving(60, 10, 3600), arriving(120, 10, -1)], at_once=False)
    assert sum(day["volume_m3"] for day in bench.ask("totals", "s")) == pytest.approx(0.010 * 120)
    assert (bench.spans("spill"), record(bench)[-1]) == (
        [(-1, None)],
        (3660, 10, ("time-uncertain", "spacing-unknown")),
    )


def test_a_flood_from_a_clock_that_has_stopped_raises_its_alarm_but_a_repeated_message_does_not(bench):
    feed(bench.open(SITE), [arriving(1 + 60 * n, -5, -1 - 60 * n) for n in range(5)], at_once=False)
    assert len(record(bench)) == 1
    feed(bench, [arriving(300 + 60 * n, head, -300 - 60 * n) for n, head in enumerate([10, 30, 60])], at_once=False)
    assert bench.alarms("high") == [(420, None)]
