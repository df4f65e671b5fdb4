"""A sensor that reports only on change. Heads are in mm, and each passes one litre a second."""

import math
import random
from itertools import pairwise

import pytest

from monitor.base.errors import InputError
from monitor.base.quality import Flag, flag_names
from monitor.clock.periods import steps
from monitor.outputs.relays.pacing import Pacer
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


@pytest.mark.parametrize("seed", range(2))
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
        bench.load([(second, "unavailable" if math.isnan(head) else head) for second, head in readings[::2]])
        bench.feed(*readings[1::2])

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


def test_an_imported_unavailable_ends_a_held_value_and_a_blank_cell_does_not(bench):
    rows = [(0, 10), (600, ""), (1200, "unavailable"), (4800, 10), (5400, "unknown")]
    outcome = bench.open(site()).load(rows)
    assert (outcome["added"], outcome["skipped"], outcome["outside_period"], outcome["warnings"]) == (4, 1, 0, [])
    assert bench.spans("gap") == [(1200, 4800)] and total(bench).volume_m3 == pytest.approx(12)
    assert bench.load(rows)["already_there"] == 4
    bench.command("undo", "s", "--import", 1, "--yes")
    assert bench.spans("gap") == [(1200, 4800)]
    bench.command("undo", "s", "--import", 2, "--yes")
    assert bench.stored() == []


def test_a_held_barometer_is_not_joined_by_a_line_and_its_fault_ends_it(bench):
    air = station(f'source = "file"\nmeasures = "barometer"\nunit = "hPa"\n{HOLD}', 'type = "none"', name="air")
    probe = station('source = "file"\nmeasures = "pressure"\nunit = "hPa"\nbarometer = "air"', LINEAR)
    bench.open(air + probe).feed((0, 1000), (HOUR, 1010), name="air")
    bench.feed((1800, 1020), (4000, 1020), (5000, 1020))
    bench.feed((4500, FAULT), name="air")
    assert [each.barometer_pa for each in bench.stored()] == [100_000, 101_000, None]


def test_a_visit_is_compared_with_the_value_that_stood(bench):
    bench.open(site()).feed((0, 20), (HOUR, 60))
    bench.command("visit", "s", "--at", iso(55 * MINUTE), "--level", "21 mm")
    assert bench.ask("visits", "s")[0]["error_m"] == pytest.approx(-0.001)


def test_thinning_keeps_the_totals_and_the_end_of_a_brief_peak(bench):
    burst = [(0, 5), (40, 6), (80, 45), (120, 9), (160, 8), (200, 7), (240, 8), (280, 9), (320, FAULT), (HOUR, 5)]
    bench.open('[store]\nthin_after = "30 d"\n' + site()).feed(*burst, *((day * DAY, 5) for day in range(3, 40, 3)))
    before = total(bench), bench.spans("gap")
    assert bench.ask("thin")["removed"]["s"] == 3
    assert (total(bench), bench.spans("gap")) == before
    drawn = line(bench, 0, HOUR)
    assert (120, 45) in drawn and drawn[-3:] == [(320, 9), (320, None), (HOUR, 5)]


def test_a_sampler_counts_a_held_flow_as_time_passes(bench):
    bench.open(site()).feed((0, 100), (50, FAULT), (80, 200))
    start_us = T0 * 10**6
    pacer = Pacer(every_m3=1, max_gap_us=100 * 10**6, start_us=start_us, holds=True)
    first, *others = bench.stored()
    pacer.add(first)
    pacer.hold_until(start_us + 35 * 10**6)
    assert pacer.take() == 3
    for reading in others:
        pacer.add(reading)
    pacer.hold_until(start_us + 1000 * 10**6)
    assert pacer.take() in (21, 22)  # 0.5 carried, 1.5 up to the fault and 20 for max_gap, to within rounding.


def storms(deadband_mm):
    """What a sensor sends that looks each minute and reports a change of so much."""
    chance = random.Random(1)
    heads = []
    for _ in range(8):
        peak = chance.randrange(150, 300)
        heads += [0] * chance.randrange(30, 110) + [round(peak * 0.9**minute) for minute in range(60)]
    sent = [(0, 0)]
    for minute, head in enumerate(heads):
        if abs(head - sent[-1][1]) >= deadband_mm:
            sent.append((MINUTE * minute, head))
    return sent


def test_import_review_and_check_suggest_it_with_both_volumes(bench):
    sent = storms(deadband_mm=10)
    held_m3 = sum(head * (end - start) for (start, head), (end, _) in pairwise(sent)) / 1000
    bench.open(site(""))
    for said in (*bench.load(sent)["warnings"], bench.command("review", "s"), bench.command("check")):
        assert 'set between = "hold"' in said
        assert float(said.split("and held ")[1].split()[0]) == pytest.approx(held_m3, rel=0.01)
    bench.open(site()).command("rerate", "s", "--only", "between", "--yes")
    said = bench.command("check")
    assert "only on change" not in said and "a change under 10" in said and "held for 2 h at most" in said


def test_a_file_of_changes_gets_the_suggestion_however_short(bench):
    (warning,) = bench.open(site("")).load([(0, 0), (900, 10)], header="last_changed,state")["warnings"]
    assert "about 4.5" in warning and "held 0" in warning


def test_a_logger_with_outages_or_two_paces_gets_no_suggestion(bench):
    outages = [(MINUTE * minute, minute % 97) for minute in range(900) if minute % 97 < 30 + minute // 97]
    two_paces = [(DAY + MINUTE * n, n % 120) for n in range(900) if n % 120 < 20 or n % 15 == 0]
    bench.open(site(""))
    assert bench.load(outages)["warnings"] == bench.load(two_paces)["warnings"] == []


def test_leaving_out_a_period_says_that_an_earlier_value_is_held_into_it(bench):
    bench.open(site()).feed((0, 0), (HOUR, 100), (2 * HOUR, 50), (3 * HOUR, 0))

    def warnings(start, end):
        return " ".join(bench.ask("invalidate", "s", "--from", iso(start), "--to", iso(end), "--dry-run")["warnings"])

    held = f"the value of {iso(HOUR)} is held into this period"
    assert held in warnings(HOUR + 1, 3 * HOUR) and "held" not in warnings(HOUR, 3 * HOUR)
    with pytest.raises(InputError) as refusal:
        warnings(HOUR + 1, 2 * HOUR)
    assert held in str(refusal.value)
