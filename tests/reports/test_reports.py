"""With the linear rating, a head of 100 mm is 0.1 m³/s."""

import csv
import io
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.base.errors import InputError
from monitor.config.schedule import REPORT_KINDS
from monitor.reports.edm import counted_spills
from monitor.reports.kinds import KINDS
from tests.support.bench import T0
from tests.support.harness import FILE_SENSOR, LINEAR, SEPARATOR, epoch, station

pytestmark = pytest.mark.both_engines

HOUR_US = 3600 * 10**6
OVERFLOW = station(structure=LINEAR, keys="overflow = true")


@pytest.mark.parametrize(
    ("hours", "count"),
    [
        ([(0, 12)], 1),
        ([(0, 13)], 2),
        ([(0, 1), (13, 14), (35, 35.5)], 2),
        ([(0, 37)], 3),
        ([(0, 1), (30, 31), (37, 38)], 3),
        ([(0, 1), (40, 41), (50, 51)], 2),
        ([(0, 1), (13, 14), (59, 61)], 4),
        ([(0, 96)], 5),
        ([(0, 1), (12, 13)], 2),
        ([(0, 1), (36, 37), (49, 50)], 3),
    ],
)
def test_the_12_24_count(hours, count):
    assert len(counted_spills((int(a * HOUR_US), int(b * HOUR_US)) for a, b in hours)) == count


@given(st.sets(st.integers(0, 300), max_size=25))
def test_the_count_equals_a_walk_along_the_grid(wet_hours):
    count, hour = 0, 0
    while hour <= 300:
        length = 12 if hour in wet_hours else 0
        while length and wet_hours & set(range(hour, hour + length)):
            count, hour, length = count + 1, hour + length, 24
        hour += length or 1
    assert len(counted_spills((hour * HOUR_US, (hour + 1) * HOUR_US) for hour in sorted(wet_hours))) == count


def test_the_schedule_takes_every_kind_of_report_and_no_other():
    assert tuple(KINDS) == REPORT_KINDS


def record(bench, start, hours, head_at):
    bench.series([head_at(step / 4) for step in range(hours * 4 + 1)], 900, epoch(start) - T0)


@pytest.mark.parametrize("structure", [LINEAR, 'type = "none"'])
def test_the_grid_runs_across_new_year_and_durations_are_split(bench, structure):
    bench.open(station(structure=structure, keys="overflow = true"))
    record(bench, "2024-12-31T00:00Z", 96, lambda hour: 50 if 22 <= hour < 26 or 40 <= hour < 41 else -50)
    old, new = (bench.ask("report", "s", "--kind", "edm", "--year", year) for year in (2024, 2025))
    assert [(year["spill_count"], year["spill_hours"]) for year in (old, new)] == [(1, 2), (1, 3)]
    assert new["operational_percent"] == pytest.approx(100 * 3 / 365) and new["reason_required"]
    assert (new["spill_duration"], new["gaps"][0]["start"]) == ("3:00:00", "2025-01-04T00:00:00+00:00")


def test_one_overflow_through_midnight_is_two_days(bench):
    bench.open(OVERFLOW, zone="Europe/Berlin")
    record(bench, "2025-06-01T00:00+02:00", 96, lambda hour: 100 if 23 <= hour < 25 or 71 <= hour < 72 else -50)
    report = bench.ask("report", "s", "--kind", "overflow-days")
    assert (report["overflow_days"], report["overflow_hours"], report["dates"][-1]) == (3, 3, "2025-06-03")
    assert report["overflow_m3"] == pytest.approx(0.1 * 3 * 3600)


def test_a_dmr_averages_the_measured_days_and_gives_codes_for_none(bench):
    bench.open(station(structure=LINEAR, keys='max_gap = "20 min"'))
    for day, million_gallons in ((1, 1), (3, 2), (5, 0), (7, 3)):
        record(bench, f"2025-06-0{day}T00:00Z", 24, lambda _, mgd=million_gallons: 43.8126 * mgd)
    record(bench, "2025-06-09T00:00Z", 12, lambda _: 500)
    record(bench, "2025-08-01T00:00Z", 31 * 24, lambda _: 0)
    june, july, august = bench.ask("report", "s", "--kind", "dmr")["months"]
    assert (june["monthly_average_mgd"], june["daily_maximum_mgd"], june["days_measured"]) == pytest.approx((1.5, 3, 4))
    assert [(m["no_data_code"], m["monthly_average_mgd"]) for m in (july, august)] == [("D", None), ("C", None)]
    wet_only = bench.ask("report", "s", "--kind", "dmr", "--month", "2025-06", "--exclude-dry-days")
    assert wet_only["monthly_average_mgd"] == pytest.approx(2)


def test_a_separators_bypasses(bench):
    bench.open(station(structure=LINEAR, extra=SEPARATOR.replace("3 L/s", "100 L/s")))
    record(bench, "2025-06-01T00:00Z", 10, lambda hour: 200 if 1 <= hour < 2 or 5 <= hour < 7 else 50)
    report = bench.ask("report", "s", "--kind", "separator")
    assert (report["bypass_count"], report["bypass_hours"], report["bypass_m3"]) == pytest.approx((2, 3, 1080))
    assert report["treated_percent"] == pytest.approx(100 * (3 * 100 + 7 * 50) / (3 * 200 + 7 * 50))


def test_readings_rated_without_overflow_do_not_pass_for_a_clean_year(bench):
    bench.open(station(structure=LINEAR)).series([50, 50])
    bench.open(OVERFLOW)
    with pytest.raises(InputError, match=r"without overflow = true.*rerate"):
        bench.ask("report", "s", "--kind", "edm")
    bench.ask("rerate", "s")
    assert bench.ask("report", "s", "--kind", "edm")["spill_count"] == 1


def test_the_page_stands_alone_and_users_text_stays_text(bench):
    bench.open('name = "=1+1 <script>"\n' + station(FILE_SENSOR, extra=SEPARATOR))
    record(bench, "2025-06-01T00:00Z", 48, lambda hour: 40 + 30 * math.sin(hour / 3))
    bench.ask("invalidate", "s", "--from", "2025-06-01T06:00", "--to", "2025-06-01T12:00", "--note", "<b>rags</b>")
    page = bench.command("report", "s", "--kind", "separator", "--format", "html")
    assert "<script" not in page and "<b>" not in page and "&lt;b&gt;rags" in page
    assert "<svg" in page and " src=" not in page and "crest_height = 63.4 mm" in page and "6 h 15 min" in page
    (row,) = csv.DictReader(io.StringIO(bench.command("report", "s", "--kind", "separator", "--format", "csv")))
    assert row["site"] == "'=1+1 <script>" and float(row["coverage"]) == pytest.approx(1 - 6.25 / 48)


def test_water_above_a_table_is_a_spill_whose_volume_is_unknown(bench):
    table = 'type = "table"\npoints = [["0 mm", "0 L/s"], ["100 mm", "100 L/s"]]'
    bench.open(station(structure=table, keys="overflow = true"))
    record(bench, "2025-06-01T00:00Z", 24, lambda hour: 200 if 1 <= hour < 2 else -50)
    report = bench.ask("report", "s", "--kind", "edm")
    assert (report["spill_count"], report["spill_hours"], report["operational_percent"]) == (1, 1, 100)
    (day,) = bench.ask("totals", "s")
    assert day["coverage"] == report["flow_coverage"] == pytest.approx(1 - 1.25 / 24) and "no-solution" in day["flags"]
