"""With the linear rating, a head of 100 mm is 0.1 m³/s."""

import csv
import io
import json
import math
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.bench import T0, iso
from tests.support.harness import FILE_SENSOR, LINEAR, SEPARATOR, epoch, station

SITE = station(FILE_SENSOR + '\nspike = "0 mm"', LINEAR, keys='max_gap = "1 h"')


def steady(bench, start, hours, head=100):
    bench.series([head] * (hours * 4 + 1), 900, epoch(start) - T0)


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Warsaw", "2025-03-30", 23),
        ("Europe/Warsaw", "2025-10-26", 25),
        ("Australia/Lord_Howe", "2025-04-06", 24.5),
        ("America/Santiago", "2025-09-07", 23),
        ("Asia/Kathmandu", "2025-06-01", 24),
    ],
)
def test_a_day_has_its_true_length(bench, zone, day, hours):
    steady(bench.open(SITE, zone=zone), f"{day}T00:00+00:00", 48)
    steady(bench, f"{day}T00:00+23:00", 23)
    (total,) = bench.ask("totals", "s", "--from", f"{day}T12:00", "--to", f"{day}T13:00")
    assert (total["volume_m3"], total["coverage"]) == pytest.approx((360 * hours, 1))
    by_hour = bench.ask("totals", "s", "--by", "hour", "--from", total["start"], "--to", total["end"])
    assert len(by_hour) == math.ceil(hours) and sum(row["volume_m3"] for row in by_hour) == pytest.approx(360 * hours)


def test_a_gap_is_not_integrated_and_an_unmeasured_day_is_no_zero(bench):
    bench.open(SITE)
    steady(bench, iso(0), 18)
    steady(bench, iso(48 * 3600), 24, head=0)
    days = bench.ask("totals", "s")
    assert [(day["volume_m3"], day["coverage"]) for day in days] == [(pytest.approx(6480), 0.75), (None, 0), (0, 1)]
    assert (days[0]["mean_m3s"], days[1]["peak_m3s"], days[0]["bypass_m3"]) == (pytest.approx(0.1), None, None)
    (month,) = bench.ask("totals", "s", "--by", "month")
    assert (month["volume_m3"], month["coverage"]) == pytest.approx((6480, 42 / 720))


def test_a_step_across_midnight_is_shared_linearly(bench):
    bench.open(SITE).feed((-1200, 0), (600, 90))
    first, second = bench.ask("totals", "s")
    assert (first["volume_m3"], second["volume_m3"]) == pytest.approx((0.03 * 1200, 0.075 * 600))
    assert (first["peak_m3s"], second["min_m3s"], second["peak_m3s"]) == pytest.approx((0.06, 0.06, 0.09))


def test_systematic_errors_do_not_average_out(bench):
    # A coefficient known to u = 1 % and a zero to u = 1 mm give 2.67 % at a 90° notch, however many samples.
    sensor = f'{FILE_SENSOR}\naccuracy = "0 mm"\nzero_accuracy = "1.73205 mm"'
    bench.open(station(sensor, 'type = "v-notch"\nangle = "90 deg"\nuncertainty = "2 %"')).series([100] * 2881, 60)
    for total in (bench.ask("totals", "s")[0], *bench.ask("totals", "s", "--by", "year")):
        assert total["volume_uncertainty_m3"] / total["volume_m3"] == pytest.approx(2 * 0.0267, rel=0.015)
    assert bench.ask("totals", "s")[0]["volume_m3"] == pytest.approx(381.25, rel=1e-4)


def test_treated_bypassed_flagged_and_surcharged_are_told_apart(bench):
    bench.open(station(extra=SEPARATOR)).series([60, 60, 95, 95], 600)
    (day,) = bench.ask("totals", "s")
    assert day["volume_m3"] == pytest.approx(0.9 * (4.555 + 8.295), rel=1e-3)
    assert (day["treated_m3"], day["bypass_m3"]) == pytest.approx((5.4, day["volume_m3"] - 5.4))
    assert (day["flagged_share"], day["surcharged_s"], day["flags"]) == (0.5, 900, ["estimated"])
    assert day["bypass_m3"] == pytest.approx(bench.events("bypass")[0].volume_m3)


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(st.sampled_from([7, 900, 2000, 3600, 3601, 30000]), st.integers(0, 200)), min_size=2, max_size=40
    )
)
def test_totals_and_resampling_equal_a_sum_second_by_second(bench, moves):
    times, heads = np.array(list(accumulate(step for step, _ in moves))), [head for _, head in moves]
    bench.open(SITE, fresh=True).feed(*zip(times.tolist(), heads, strict=True))
    seconds = np.arange(times[0], times[-1]) + 0.5
    seconds = seconds[np.diff(times)[times.searchsorted(seconds) - 1] <= 3600]
    flows = np.interp(seconds, times, heads) / 1000
    for total in bench.ask("totals", "s", "--by", "hour"):
        within = seconds // 3600 == (epoch(total["start"]) - T0) // 3600
        assert (total["volume_m3"] or 0, total["coverage"]) == pytest.approx((flows[within].sum(), within.sum() / 3600))
    for line in bench.command("export", "s", "--every", "20 min", "--format", "jsonl").splitlines():
        within = seconds // 1200 == (epoch((step := json.loads(line))["time"]) - T0) // 1200
        assert step["flow_m3s"] == (pytest.approx(flows[within].mean()) if within.any() else None)


def test_export_in_chosen_units_names_them_in_its_columns(bench):
    bench.open(SITE).series([254, 254])
    (row, _) = csv.DictReader(io.StringIO(bench.command("export", "s", "--length-unit", "in", "--flow-unit", "m3/h")))
    assert (row["raw"], row["head_in"], row["flow_m3h"]) == ("254.0", "10.0", "914.4")
