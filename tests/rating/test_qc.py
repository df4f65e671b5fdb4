"""The quality tests, straight on readings. Heads are in mm."""

import math

import pytest

from monitor.base.quality import LEFT_OUT_OF_ALARMS, LEFT_OUT_OF_EVENTS, Flag
from monitor.model.batch import station_index_of
from monitor.rating.qc import suite
from monitor.rating.qc.window import measurements_of
from tests.rating.conftest import rated, setups


def checked(points, context=suite.NO_CONTEXT, **sensor):
    new = measurements_of(rated(points, setups(**sensor)))
    return suite.check(setups(**sensor), [context], new, station_index_of([len(new)]))


def seconds_with(result, flag, field="flags"):
    return (result.rows["time_us"][result.rows[field] & flag > 0] // 10**6).tolist()


@pytest.mark.parametrize(
    ("points", "spikes"),
    [
        ([(0, 10), (10, 61), (20, 10)], [10]),
        ([(0, 10), (10, 60), (20, 10)], []),
        ([(0, 100), (10, 10), (20, 100)], [10]),
        ([(0, 10), (10, 100), (20, 200)], []),
        ([(0, 10), (120, 100), (240, 10)], [120]),
        ([(0, 10), (120, 100), (241, 10)], []),
        ([(0, 10), (10, 100), (20, math.nan), (30, 10)], [10]),
    ],
)
def test_a_spike_stands_over_50_mm_from_neighbours_within_two_minutes(points, spikes):
    assert seconds_with(checked(points), Flag.SPIKE) == spikes


def test_a_jump_is_undecided_until_the_next_reading():
    before = checked([(0, 10), (10, 10), (20, 100)])
    assert seconds_with(before, Flag.SPIKE, "pending") == [20] and seconds_with(before, Flag.SPIKE) == []
    after = checked([(30, 10)], before.rows[before.is_needed])
    assert seconds_with(after, Flag.SPIKE) == [20] and after.rows["time_us"][after.has_changed].tolist() == [20 * 10**6]


def test_a_value_is_stuck_after_its_time_and_a_gap_starts_that_again():
    points = [(0, 40), (100, 40), (200, 40), (4000, 40), (4199, 40), (4200, 40), (4300, 41)]
    assert seconds_with(checked(points, stuck_s=200), Flag.STUCK) == [200, 4200]


def test_the_context_stays_small_however_long_a_value_stands():
    context = suite.NO_CONTEXT
    for hour in range(13):
        result = checked([(3600 * hour + second, 40) for second in range(3600)], context)
        context = result.rows[result.is_needed]
    assert len(context) == 2 and seconds_with(result, Flag.STUCK)[0] == 12 * 3600


@pytest.mark.parametrize("test", suite.TESTS, ids=lambda test: test.flag.name)
def test_a_test_that_excludes_has_its_flag_among_those_left_out(test):
    assert bool(test.flag & LEFT_OUT_OF_EVENTS) == bool(test.flag & LEFT_OUT_OF_ALARMS) == test.excludes
