"""The quality tests, straight on levels in mm. The crest is at 60 mm, and a sensor that looks down is 3 m up."""

import math
from dataclasses import replace
from itertools import count

import pytest

from monitor.base.quality import LEFT_OUT_OF_ALARMS, LEFT_OUT_OF_EVENTS, flag_names
from monitor.hydraulics import RatingTable, VNotch
from monitor.model.batch import new_batch
from monitor.model.doubts import CAUSES, TEST_NAMES, Doubt, flags_of
from monitor.model.setup import Sensor, Setup
from monitor.rating.qc.quality_test import Point
from monitor.rating.qc.suite import TESTS, Findings, Screen
from monitor.rating.rate import rate

WEIR = RatingTable(points=((0.0, 0.0), (1.0, 1.0)), crest_height_m=0.06)
SONAR = Setup(sensor=Sensor(measures="distance", unit="mm", height_m=3.0), structure=WEIR, overflow=True)
PROBE = replace(SONAR, sensor=Sensor(measures="level", unit="mm"))
LETTERS = dict(zip(Doubt, "SE?LBHOZRIK+-", strict=True))
HOUR, DAY = 3600, 86400


def changed(setup, **sensor):
    return replace(setup, sensor=replace(setup.sensor, **sensor))


def points(levels, step=60, crest_mm=60, degrees=math.nan):
    """A level of None is a lost message."""
    timed = [(seconds, level) for seconds, level in zip(count(0, step), levels) if level is not None]
    return [Point(seconds * 10**6, 0, mm, mm / 1000, (mm - crest_mm) / 1000, degrees) for seconds, mm in timed]


def verdicts(setup, seen, screen=None):
    """A letter for each reading, or a dot if it passes."""
    findings = Findings()
    (screen or Screen()).see(seen, {0: setup}, findings)
    doubts = findings.doubts
    for from_us, to_us, of_test, doubt in findings.revised:
        for index, point in enumerate(seen):
            if from_us <= point.time_us < to_us:
                doubts[index] = doubts[index] & ~of_test | doubt
    return "".join(LETTERS[next(iter(Doubt(each)))] if each else "." for each in doubts)


@pytest.mark.parametrize("setup", [PROBE, SONAR], ids=["probe", "sonar"])
@pytest.mark.parametrize(
    ("levels", "step", "expected"),
    [
        ([10, 10, 61, 10], 10, "..S."),
        ([10, 10, 60, 10], 10, "...."),
        ([100, 100, 10, 100], 10, "..S."),
        ([10, 10, 100, 200], 10, "...."),
        ([10, 10, 100, 10], 121, "..S."),
        ([10, 10, 100, 10], 300, "...."),
        ([10, 10, None, None, 100, None, 10], 60, "..S."),
        ([10, 10, 300, 10, 300, 10, 300, 10], 60, "..S.S.S."),
    ],
)
def test_a_spike_stands_over_50_mm_from_near_neighbours_and_the_water_between_spikes_stays(
    setup, levels, step, expected
):
    assert verdicts(setup, points(levels, step)) == expected


@pytest.mark.parametrize(
    ("levels", "step", "expected"),
    [
        ([0, 0, 900, 903, 0], 60, "..EE."),
        ([0, 0, 370, 369, 370, 371, 370, 0], 120, "..?????."),  # A pump draws such a box too.
        ([0, 900, 0, 1500, 0, 370, 369, 370, 0], 120, ".S.S.EEE."),
        ([0, 900, 0, 1500, 0, 120, 121, 120, 0], 60, ".S.S.???."),
        ([0, 0, 370, 369, 370, 0], 900, "..???."),
        ([0, 0, 900, 0], 600, "..?."),
        ([1500, 0, 0], 60, "S.."),
        ([0, 0, *[None] * 200, 700, 0], 60, "..S."),
        # A height that has echoed twice is not believed again, however ragged the run.
        ([0, 150, 0, 140, 0, 0, 135, 160, 128, 150, 0], 60, ".S.S..EEEE."),
        ([0, 0, -70, -400, 0], 60, "..BL."),
    ],
)
def test_echoes(levels, step, expected):
    assert verdicts(SONAR, points(levels, step)) == expected


@pytest.mark.parametrize(
    ("levels", "step"),
    [
        ([20, 20, 920, 990, 1010, 1005, 980, 950, 700, 20], 120),  # A sewer that surcharges.
        ([20, 20, 1000, 850, 20], 120),
        ([20, 20, 1000, 850, 20], 600),
        ([0, 0, 130, 0], 600),
        ([0, 0, 90, 90, 90, 190, 240, 200, 100, 40, 0], 60),
        ([0, 0, 300, 420, 425, 421, 418, 424, 200, 90, 30, 0] * 20, 60),  # A pump.
    ],
)
def test_real_water_passes(levels, step):
    assert set(verdicts(SONAR, points(levels, step))) == {"."}


def test_a_flood_at_a_height_that_has_echoed_is_given_back_once_it_moves_like_water():
    echoes = [0, 150, 0, 150, 0]
    assert verdicts(SONAR, points([*echoes, 140, 150, 160])) == ".S.S.EEE"
    assert verdicts(SONAR, points([*echoes, 140, 150, 160, 200, 240, 270])) == ".S.S......."
    assert verdicts(SONAR, points([*echoes, 140, 150, 160, 150, 125, 90, 45])) == ".S.S.??????."


def test_a_height_is_forgotten_after_three_days():
    later = [0, 135, 160, 128, 0]
    assert verdicts(SONAR, points([0, 150, 0, 150, 0, *[None] * 4300, *later]))[-5:] == ".EEE."
    assert verdicts(SONAR, points([0, 150, 0, 150, 0, *[None] * 4380, *later]))[-5:] == "....."


def test_a_false_surface_stays_left_out_for_days_though_the_airs_temperature_moves_it():
    surface = [round(800 + 30 * math.sin(2 * math.pi * minute / 1440)) for minute in range(0, 3 * 1440, 2)]
    assert verdicts(SONAR, points([0, 0, *surface, 0], 120)) == f"..{'E' * len(surface)}."


def test_a_stray_reading_does_not_make_a_false_surface_water_but_a_flood_over_it_is():
    surface = [0, 0, *[800] * 900, 1400, 812, *[800] * 5]
    assert verdicts(SONAR, points([*surface, 0])) == f"..{'E' * 907}."
    found = verdicts(SONAR, points([*surface, 950, 1000, 1050]))
    assert found.endswith("???.") and "." not in found[2:-1]


def test_a_fast_and_steady_spill_counts_at_a_sensor_that_has_had_no_echoes():
    assert set(verdicts(SONAR, points([0, 0, *([700] * 30 + [0] * 90) * 12]))) == {".", "?"}
    assert set(verdicts(SONAR, points([0, 0, *(700 - minute * 70 / 240 for minute in range(240)), 0]))) == {".", "?"}


def test_the_water_after_a_dropout_is_believed():
    assert set(verdicts(SONAR, points([300, 301, 0, 0, 0, *[300] * 100], 120))) == {"."}


def test_a_jump_holds_alarms_for_two_readings_and_only_on_a_quick_record():
    def held(levels, step):
        screen = Screen()
        verdicts(SONAR, points(levels, step), screen)
        return screen.held_from_us and screen.held_from_us // 10**6

    assert [held(levels, 60) for levels in ([0, 0, 900], [0, 0, 900, 990], [0, 0, 900, 990, 1010])] == [120, 120, None]
    assert held([0, 0, 900], 300) is None


@pytest.mark.parametrize(
    ("setup", "expected"),
    [
        (PROBE, "B"),
        (replace(PROBE, structure=replace(WEIR, crest_height_m=0)), "."),
        (changed(PROBE, measures="head"), "."),
        (replace(SONAR, structure=replace(WEIR, crest_height_m=0)), "L"),
        (replace(SONAR, structure=VNotch(angle_deg=90)), "."),
        (changed(SONAR, level_range_m=(-1, 2)), "."),
    ],
)
def test_a_level_below_zero_is_doubted_only_where_the_floor_is_known(setup, expected):
    assert verdicts(setup, points([-300])) == expected


def test_a_level_far_above_the_structure_is_suspect_and_an_absurd_one_is_a_fault():
    assert verdicts(PROBE, points([4000, 6553], HOUR)) == ".H"
    batch = new_batch(2, raw=[65532, 20000])
    rate({0: PROBE}, batch)
    assert [flag_names(flags)[:1] for flags in batch["flags"].tolist()] == [("sensor-fault",), ("extrapolated",)]
    rate({0: changed(PROBE, tests_off=("range",))}, batch)
    assert batch["level_m"][0] == 65.532


def test_a_distance_of_many_times_the_height_is_a_fault_that_cannot_be_accepted():
    batch = new_batch(2, raw=[8000, 29000])
    rate({0: SONAR}, batch)
    assert [flag_names(flags) for flags in batch["flags"].tolist()] == [(), ("sensor-fault", "range")]


def river(hours, level):
    """Quarter-hourly, with a ripple of a millimetre."""
    return [level + n % 2 for n in range(4 * hours)]


def test_a_probe_that_is_lifted_out_and_one_that_is_put_back_higher():
    before = river(48, 600)
    assert verdicts(PROBE, points([*before, 130, 131, 600, 601], 900)) == "." * len(before) + "OO.."
    found = verdicts(PROBE, points([*before, 130, 131, *river(30, 340)], 900))
    assert found == "." * len(before) + "OO" + "Z" * 96 + "." * 24


def test_a_step_up_is_doubted_once_it_has_stayed_but_a_pump_is_not():
    before = river(48, 600)
    assert verdicts(PROBE, points([*before, *river(7, 700)], 900)) == "." * len(before) + "Z" * 28
    assert set(verdicts(PROBE, points([*before, *(river(4, 700) + river(4, 600)) * 5], 900))) == {"."}


def drain(days, low):
    """Hourly, with a pulse each morning."""
    return [low + (30 if hour % 24 == 7 else hour % 2) for hour in range(24 * days)]


def test_a_floor_that_stays_raised_is_doubted_from_its_start_until_it_falls_back():
    assert verdicts(PROBE, points(drain(4, 80) + drain(3, 110) + drain(1, 80), HOUR)) == "." * 96 + "R" * 72 + "." * 24


def test_a_storms_recession_and_a_long_spill_are_no_raised_floor():
    recession = [round(80 + 150 * math.exp(-hour / 24)) for hour in range(96)]
    assert "R" not in verdicts(PROBE, points(drain(4, 80) + recession, HOUR))
    assert "R" not in verdicts(PROBE, points(drain(4, 10) + drain(3, 110), HOUR))


@pytest.mark.parametrize(
    ("setup", "degrees", "expected"), [(PROBE, 0, "..II"), (PROBE, 1, "...."), (SONAR, -5, "....")]
)
def test_a_rise_with_the_water_at_freezing_point_is_ice(setup, degrees, expected):
    assert verdicts(setup, points([200, 205, 220, 240], 900, degrees=degrees)) == expected


def test_a_value_is_stuck_after_its_time_and_a_gap_starts_that_again():
    seen = points([100, 100, 100, *[None] * 80, 100, 100, 100, 101], 100)
    assert verdicts(changed(PROBE, stuck_s=200), seen) == "..K..K."


@pytest.mark.parametrize(
    ("off", "expected"), [((), ".S.???.L"), (("echo",), ".S.....L"), (("echo", "spike", "range"), "........")]
)
def test_any_test_can_be_turned_off(off, expected):
    assert verdicts(changed(SONAR, tests_off=off), points([0, 900, 0, 500, 500, 500, 0, -400])) == expected
    # "rest" has a key of its own, and "held-jump" obeys "spike" and "echo".
    assert {test.name for test in TESTS} == {*TEST_NAMES, "rest", "held-jump"}


def test_a_transmitter_that_reports_a_level_can_have_the_echo_test():
    assert verdicts(changed(PROBE, looks_down=True), points([0, 0, 500, 500, 500, 0])) == "..???."


@pytest.mark.parametrize("setup", [PROBE, SONAR], ids=["probe", "sonar"])
def test_what_the_tests_remember_stays_small_and_is_in_time_forgotten(setup):
    troubled = [level for n in range(600) for level in (100 + n % 7, 200 + 4 * n)]
    calm = points([None] * 1200 + [100 + n % 3 for n in range(12 * 1440)])
    screens = Screen(), Screen()
    screens[0].see(points(troubled), {0: setup}, Findings())
    assert len(screens[0].to_json()) < 3000
    for screen in screens:
        screen.see(calm, {0: setup}, Findings())
    assert Screen.from_json(screens[0].to_json()) == screens[0] == screens[1]


@pytest.mark.parametrize("doubt", Doubt, ids=lambda doubt: doubt.name)
def test_a_cause_that_leaves_a_reading_out_has_its_flag_among_those_left_out(doubt):
    flags = flags_of(doubt)
    assert bool(flags & LEFT_OUT_OF_EVENTS) == bool(flags & LEFT_OUT_OF_ALARMS) == CAUSES[doubt].is_left_out
