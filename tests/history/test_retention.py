import math
import time

import pytest

from monitor.base.errors import InputError
from tests.support.bench import T0, iso, since_t0
from tests.support.harness import FILE_SENSOR, SEPARATOR, station

DAY = 86400
# Three days of storms with a gap, a day at one level, and a sparse month that makes the first three old.
RECORD = [(s, round(30 + 35 * math.sin(s / 5000) + s % 7, 1)) for s in range(0, 3 * DAY, 60) if not 9e4 < s < 1e5]
RECORD += [(s, 50) for s in range(3 * DAY, 4 * DAY + 1, 60)] + [(day * DAY, 50) for day in range(7, 35, 3)]


def site_with(store='thin_after = "30 d"', height=0):
    return f"[store]\n{store}\n" + station(FILE_SENSOR + f'\nzero_accuracy = "{1 + height} mm"', extra=SEPARATOR)


def results(bench):
    return (
        bench.ask("totals", "s", "--by", "day"),
        bench.ask("events", "s"),
        bench.command("export", "s", "--every", "1 h", "--to", iso(4 * DAY)),
    )


@pytest.fixture
def thinned(bench):
    bench.open(site_with()).feed(*RECORD)
    bench.before, bench.all_readings = results(bench), bench.stored()
    bench.removed = bench.ask("thin")["removed"]["s"]
    return bench


@pytest.mark.both_engines
def test_thinning_keeps_totals_events_and_each_slots_extremes(thinned):
    totals, events, hours = results(thinned)
    assert (totals, events) == thinned.before[:2]
    for now, before in zip(hours.splitlines()[1:], thinned.before[2].splitlines()[1:], strict=True):
        for cell, earlier in zip(now.split(","), before.split(","), strict=True):
            assert cell == earlier or float(cell) == pytest.approx(float(earlier))
    kept = thinned.stored()
    assert len(kept) == len(RECORD) - thinned.removed == thinned.count() < len(RECORD) / 2
    assert set(kept) <= set(thinned.all_readings)
    for slot in range(0, 86400, 900):
        heads = [head for seconds, head in RECORD if slot <= seconds < slot + 900]
        left = [reading.raw for reading in kept if slot <= since_t0(reading.time_us) < slot + 900]
        assert len(left) <= 4 and (left[0], min(left), max(left), left[-1]) == (
            heads[0],
            min(heads),
            max(heads),
            heads[-1],
        )
    assert thinned.ask("thin")["removed"] == {"s": 0}


def test_a_sealed_period_refuses_late_data_and_corrections(thinned):
    assert thinned.load([(30, 80), (4 * DAY - 30, 80)])["sealed"] == 2
    thinned.feed((45, 80))
    assert [(p.kind, p.occurrences) for p in thinned.reader.status()["s"].problems] == [("sealed", 1)]
    thinned.open(site_with(height=1))
    for args in (("rerate", "s", "--from", iso(DAY)), ("invalidate", "s", "--from", iso(0), "--to", iso(DAY))):
        with pytest.raises(InputError, match="sealed before 2025-06-20T00:00"):
            thinned.command(*args)
    with pytest.raises(InputError, match="thinned; give a multiple of 15 min"):
        thinned.command("export", "s", "--every", "5 min")
    assert results(thinned)[:2] == thinned.before[:2]


def test_what_follows_the_seal_is_worked_out_as_if_nothing_were_thinned(thinned):
    late = [(4 * DAY + 60, 50), (4 * DAY + 120, 20)]
    thinned.feed(*late)
    after = results(thinned)[:2], thinned.stored()[-13:]
    thinned.open(site_with(), fresh=True).feed(*RECORD, *late)
    assert (results(thinned)[:2], thinned.stored()[-13:]) == after


def test_nothing_goes_by_default_or_while_the_clock_says_that_it_is_recent(bench, monkeypatch):
    bench.open(site_with("")).feed(*RECORD)
    with pytest.raises(InputError, match="set thin_after"):
        bench.command("thin")
    monkeypatch.setattr(time, "time_ns", lambda: (T0 + 29 * DAY) * 10**9)
    assert bench.open(site_with()).ask("thin")["removed"] == {"s": 0}


@pytest.mark.parametrize("ahead_days", [29, 3650])
def test_a_clock_that_jumps_ahead_ages_nothing_and_seals_no_day_that_is_to_come(bench, monkeypatch, ahead_days):
    recent = [(s, 50) for s in range(0, 10 * DAY, 3 * 3600)]
    bench.open(site_with()).feed(*recent, ((10 + ahead_days) * DAY, 50))
    monkeypatch.setattr(time, "time_ns", lambda: (T0 + (10 + ahead_days) * DAY) * 10**9)
    bench.command("thin")
    bench.feed((30, 40), (10 * DAY, 40))
    assert len(bench.stored()) == len(recent) + 3
