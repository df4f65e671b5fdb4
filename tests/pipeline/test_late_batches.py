"""Batches that come late or seldom. A millimetre of head is a litre a second."""

import pytest

from tests.support.bench import sample
from tests.support.harness import LINEAR, TIMED_MQTT, alarm, station

HOUR = 3600
DRY = -5
FLOOD = [DRY, 20, 60, 80, 80, 60, 20, DRY, DRY]
SITE = station(TIMED_MQTT, LINEAR, alarm("high", when="flow > 50 L/s"), "overflow = true")
RECIPIENT = '\n[notify.ops]\nurl = "json://127.0.0.1:9/"\n'  # Notices are only queued: nothing here sends them.


def batch(at, first, heads, step=60, **fields):
    """A message that arrives at one time, with readings stamped from another."""
    arrival_us = sample(at, 0).time_us
    return [
        sample(first + step * n, head, arrival_us=arrival_us, is_history=n < len(heads) - 1, **fields)
        for n, head in enumerate(heads)
    ]


def told(bench, name):
    return [each.told_us is not None for each in bench.reader.alarms() if each.name == name]


@pytest.mark.parametrize("first", [600, 630, -400 * 24 * HOUR], ids=["same times", "between them", "long before"])
def test_a_flood_in_the_first_batch_after_a_step_back_is_told_once(bench, first):
    bench.open(SITE + RECIPIENT).feed(*batch(HOUR, 0, [DRY] * 61))
    for at in (HOUR + 600, HOUR + 601):
        bench.feed(*batch(at, first, FLOOD))
    assert bench.alarms("spill") == [(first + 60, first + 420)]
    assert bench.alarms("high") == [(first + 120, first + 360)]
    assert told(bench, "spill") == told(bench, "high") == [True]
    notices = bench.query("SELECT body, recap FROM outbox")
    assert len(notices) == 4
    assert all("may be high now" in body and "Volume" not in body and not recap for body, recap in notices)


def test_a_late_flood_is_told_however_many_later_ones_were(bench):
    bench.open(SITE + RECIPIENT)
    for hour in (3, 5, 7):
        bench.feed(*batch(hour * HOUR + 480, hour * HOUR, FLOOD))
    bench.feed(*batch(8 * HOUR, 0, FLOOD[:4]))
    assert bench.alarms("high")[0] == (120, 180) and told(bench, "high") == [True] * 4


@pytest.mark.parametrize(("delay", "spans"), [("2 min", [(240, 360)]), ("4 min", [])])
def test_a_late_flood_waits_out_the_delay(bench, delay, spans):
    bench.open(station(TIMED_MQTT, LINEAR, alarm("high", when="flow > 50 L/s", **{"for": delay}))).feed((HOUR, DRY))
    bench.feed(*batch(HOUR + 1, 0, FLOOD))
    assert bench.alarms("high") == spans


def test_a_late_spike_a_retained_batch_and_the_middle_of_a_known_flood_raise_nothing(bench):
    bench.open(SITE).feed(*batch(1200, 0, [DRY, 40, 80, 40, DRY], step=300), (3 * HOUR, DRY))
    bench.feed(*batch(3 * HOUR + 1, 630, [80, 80]))
    bench.feed(*batch(3 * HOUR + 2, HOUR, [DRY] * 4 + [400] + [DRY] * 4, step=10))
    bench.feed(*batch(3 * HOUR + 3, 2 * HOUR, FLOOD, retained=True))
    assert bench.alarms("high") == [(600, 900)]


def test_a_late_flood_leaves_an_active_alarm_active(bench):
    bench.open(SITE).feed((HOUR, 80))
    bench.feed(*batch(HOUR + 1, 0, FLOOD))
    assert bench.alarms("high") == [(HOUR, None)]


SELDOM = station(TIMED_MQTT, LINEAR, keys='sends_every = "6 h"')


def test_a_logger_may_be_quiet_between_its_messages_but_a_hole_in_them_is_a_gap(bench, clock):
    bench.open(SELDOM).feed(*batch(0, -6 * HOUR, [DRY] * 2, step=HOUR), *batch(0, -HOUR, [DRY] * 2, step=HOUR))
    assert bench.spans("gap") == [(-5 * HOUR, -HOUR)]
    for clock["s"], is_silent in ((8 * HOUR - 1, False), (8 * HOUR + 1, True)):
        bench.recorder.commit([], {}, tick=True)
        assert bool(bench.alarms("silent")) == is_silent
        assert ("stale" in bench.command("status")) == is_silent


def test_a_step_back_is_found_between_messages_that_are_hours_apart(bench):
    bench.open(SELDOM)
    for at, error in ((0, 0), (6 * HOUR, -24 * HOUR), (12 * HOUR, -24 * HOUR)):
        bench.feed(*batch(at, at + error - HOUR, [DRY] * 2, step=HOUR))
    assert bench.stored()[-1].time_us == sample(12 * HOUR, 0).time_us


@pytest.mark.parametrize(("keys", "warns"), [("", True), ('\nsends_every = "1 d"', False)])
def test_check_warns_of_a_max_gap_that_was_raised_for_the_messages(bench, keys, warns):
    bench.open(station(TIMED_MQTT + '\neach = "log"', LINEAR, keys='max_gap = "7 h"' + keys))
    assert ("set `sends_every`" in bench.command("check")) == warns
