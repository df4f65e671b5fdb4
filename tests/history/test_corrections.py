"""With the linear rating, a level of 100 mm is 0.1 m³/s, or 360 m³ an hour."""

import pytest

from monitor.base.errors import InputError
from monitor.base.quality import flag_names
from monitor.history import jobs
from monitor.history.corrector import Corrector
from tests.support.bench import iso
from tests.support.harness import LINEAR, alarm, station

pytestmark = pytest.mark.both_engines

HOUR = 3600


def site_with(height_mm=0, unit="mm", keys=""):
    sensor = f'source = "file"\nmeasures = "level"\nunit = "{unit}"\nheight = "{height_mm} mm"'
    return station(sensor, LINEAR, alarm("high", when="flow > 105 L/s"), keys=f"overflow = true\n{keys}")


def everything(bench):
    return list(bench.reader.readings("s")), bench.reader.events("s"), bench.ask("totals", "s", "--by", "hour")


@pytest.fixture
def two_days(bench):
    bench.open(site_with()).series([100] * 577, 300)
    return bench


def test_a_corrected_zero_applies_to_its_period_and_can_be_undone(two_days):
    bench, original = two_days, everything(two_days)
    bench.configure(site_with(10))
    alarms = bench.reader.alarms()
    args = ("rerate", "s", "--from", iso(6 * HOUR), "--to", iso(30 * HOUR), "--note", "knocked")
    dry = bench.ask(*args, "--dry-run")
    assert everything(bench) == original

    done = bench.ask(*args)
    assert done["changes"] == ["sensor.height: 0.0 mm → 10.0 mm"]
    # The last five minutes ramp back down to the uncorrected reading.
    assert (done["before"]["volume_m3"], done["after"]["volume_m3"]) == pytest.approx((8640, 9504 - 1.5))
    assert dry["after"]["volume_m3"] == pytest.approx(9502.5)
    assert [reading.raw for reading in bench.stored()] == [100] * 577
    assert [r.level_m for r in bench.stored()] == [0.1] * 72 + [0.11] * 288 + [0.1] * 217
    assert bench.reader.alarms() == alarms
    (entry,) = bench.ask("corrections", "s")
    assert (entry["note"], entry["changes"], entry["volume_before_m3"]) == (
        "knocked",
        done["changes"],
        pytest.approx(8640),
    )
    assert bench.ask(*args)["correction"] is None

    assert bench.ask("undo", "s", "--dry-run")["after"]["volume_m3"] == pytest.approx(8640)
    bench.ask("undo", "s")
    assert everything(bench) == original and bench.ask("corrections", "s")[0]["undone"]


def test_rerating_gives_what_the_right_setup_would_have_from_the_start(bench):
    readings = [(n * 700, (n * 37) % 50 - 25) for n in range(200)] + [(700, -9999), (1400, -30)]

    def results():
        stored, *rest = everything(bench)
        return [(reading._replace(setup_id=0), others) for reading, others in stored], rest

    bench.open(site_with(10)).feed(*readings)
    right = results()
    bench.open(site_with(0), fresh=True).feed(*readings)
    bench.configure(site_with(10))
    bench.ask("rerate", "s")
    assert results() == right


def test_a_late_reading_falls_under_the_correction(two_days):
    two_days.configure(site_with(10))
    two_days.ask("rerate", "s", "--from", iso(0), "--to", iso(HOUR))
    two_days.feed((1, 100), (HOUR + 1, 100))
    assert [r.level_m for r in two_days.stored() if r.time_us % (300 * 10**6)] == [0.11, 0.1]


def test_undo_restores_readings_that_had_kept_an_older_setup(two_days):
    original = everything(two_days)
    two_days.open(site_with(10, keys=f"since = {iso(0)}")).ask("rerate", "s")
    two_days.ask("undo", "s")
    assert everything(two_days) == original


def test_overlapping_reratings_are_undone_last_first(two_days):
    for height_mm in (10, 20):
        two_days.configure(site_with(height_mm))
        two_days.ask("rerate", "s")
    with pytest.raises(InputError, match=r"correction 2 .*undo that one first"):
        two_days.ask("undo", "s", 1)
    two_days.ask("undo", "s")
    assert {reading.level_m for reading in two_days.stored()} == {0.11}


def test_a_wrong_unit_is_corrected_unless_the_file_stated_it(bench):
    bench.open(site_with()).load([(0, 10)])
    bench.load([(60, 1)], header="time,level (cm)")
    bench.configure(site_with(unit="in"))
    bench.ask("rerate", "s")
    assert [(r.raw, r.unit, r.level_m) for r in bench.stored()] == [(10, "in", 0.254), (10, "mm", 0.01)]


def test_an_invalid_period_is_left_out_but_kept(two_days):
    bench, original = two_days, everything(two_days)
    args = ("invalidate", "s", "--from", iso(6 * HOUR), "--to", iso(12 * HOUR))
    assert bench.ask(*args, "--dry-run")["after"]["coverage"] == bench.ask(*args)["after"]["coverage"] == 0
    assert bench.ask("totals", "s")[0]["volume_m3"] == pytest.approx(360 * (18 - 5 / 60))
    assert bench.spans("gap") == [(6 * HOUR - 300, 12 * HOUR)]
    assert (bench.stored()[72].raw, flag_names(bench.stored()[72].flags)) == (100, ("invalid",))
    bench.ask("undo", "s")
    assert everything(bench) == original


@pytest.mark.parametrize(("command", "level_m"), [("rerate", 0.11), ("undo", 0.1)])
def test_an_interrupted_correction_is_finished_by_running_it_again(two_days, monkeypatch, capsys, command, level_m):
    bench = two_days
    bench.configure(site_with(10))
    if command == "undo":
        bench.ask("rerate", "s")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        finish = Corrector.finish
        patch.setattr(jobs, "FEWEST_ROWS", 100)
        patch.setattr(Corrector, "finish", lambda self, correction, _: finish(self, correction, lambda share: 1 / 0))
        bench.ask(command, "s")
    assert {reading.level_m for reading in bench.stored()} == {0.1, 0.11}
    assert 8640 < bench.ask("totals", "s")[0]["volume_m3"] < 9504 and "unfinished" in capsys.readouterr().err
    bench.ask(command, "s")
    assert {reading.level_m for reading in bench.stored()} == {level_m}
    assert [entry["finished"] for entry in bench.ask("corrections", "s")] == [True]
