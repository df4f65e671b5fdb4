"""Simulated artefacts are caught, and simulated sudden water is kept. A millimetre of head is a litre a second."""

import random

import numpy as np
import pytest

from monitor.base.quality import SCREENED_OUT
from monitor.model.doubts import Doubt
from monitor.simulator.artefacts import LevelRecord
from tests.support.bench import sample
from tests.support.harness import LINEAR, station

HOUR, DAY = 3600, 86400
CREST_M = 0.2
WEIR = f'{LINEAR}\ncrest_height = "200 mm"'
SONAR = 'source = "file"\nmeasures = "distance"\nunit = "m"\nheight = "3 m"'
PROBE = 'source = "file"\nmeasures = "level"\nunit = "m"'


def record(bench, levels, sensor):
    raws = (3 - levels.shown_m if sensor == SONAR else levels.shown_m).round(3)
    rows = zip(levels.times_s.tolist(), raws.tolist(), levels.water_c.tolist(), strict=True)
    bench.open(station(sensor, WEIR, keys="overflow = true"))
    bench.feed(*(sample(seconds, raw, extras={"temperature_c": degrees}) for seconds, raw, degrees in rows))
    return bench.stored()


def volume_error(bench, levels):
    flows_m3s = np.maximum(levels.true_m - CREST_M, 0)
    true_m3 = ((flows_m3s[1:] + flows_m3s[:-1]) / 2 * np.diff(levels.times_s)).sum()
    return abs(sum(day["volume_m3"] or 0 for day in bench.ask("totals", "s")) / true_m3 - 1)


@pytest.mark.parametrize("sensor", [SONAR, PROBE], ids=["sonar", "probe"])
@pytest.mark.parametrize("step_s", [10, 60, 120, 300, 600])
def test_repeated_surges_and_pump_runs_keep_their_volume(bench, step_s, sensor):
    levels = LevelRecord(DAY, step_s, 0.03, seed=step_s)
    for hour in range(1, 23, 2):
        levels.surge(hour * HOUR + 7 * hour, 1200, 0.9)
        levels.pump((hour + 1) * HOUR + 11 * hour, 900, 0.4)
    record(bench, levels, sensor)
    assert len(bench.events("spill")) == 22 and volume_error(bench, levels) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_echoes_of_every_kind_make_no_spill_and_a_surge_among_them_does(bench, seed):
    levels = LevelRecord(4 * DAY, 60, 0.03, seed)
    levels.surge(12 * HOUR, 1800, 0.9)
    levels.echoes(HOUR, 10 * HOUR, 1.7, share=0.3)
    levels.echoes(14 * HOUR, 4 * HOUR, 0.5, share=0.1)
    levels.echoes(19 * HOUR, 4 * HOUR, -0.6, share=0.2)
    levels.false_surface(DAY, 2 * DAY, 1.1)
    is_left_out = np.array([bool(each.flags & SCREENED_OUT) for each in record(bench, levels, SONAR)])
    assert (is_left_out == levels.is_false).all()
    assert len(bench.events("spill")) == 1 and volume_error(bench, levels) < 0.01


@pytest.mark.parametrize(
    ("spoil", "doubt"),
    [
        (lambda levels: levels.lifted_out(5 * DAY, HOUR), Doubt.LIFTED_OUT),
        (lambda levels: levels.zero_step(5 * DAY, 0.08), Doubt.ZERO_STEP),
        (lambda levels: levels.blockage(5 * DAY, 3 * DAY, 0.04), Doubt.RAISED_FLOOR),
        (lambda levels: levels.failing_probe(3 * DAY, 0.008), Doubt.RAISED_FLOOR),
        (lambda levels: levels.ice(5 * DAY, DAY, 0.1), Doubt.ICE),
    ],
    ids=["lifted out", "zero step", "blockage", "failing probe", "ice"],
)
def test_a_probes_trouble_is_noticed_and_no_true_reading_is_doubted(bench, spoil, doubt):
    levels = LevelRecord(12 * DAY, 900, 0.23)
    spoil(levels)
    doubts = np.array([each.doubts for each in record(bench, levels, PROBE)])
    assert (doubts[levels.is_false] & doubt).any()
    assert not doubts[~levels.is_false].any()


@pytest.mark.parametrize("sensor", [SONAR, PROBE], ids=["sonar", "probe"])
@pytest.mark.parametrize("step_s", [60, 120])
def test_pump_runs_of_a_reading_or_two_are_not_taken_for_echoes(bench, step_s, sensor):
    levels = LevelRecord(3 * DAY, step_s, 0.15)
    chance = random.Random(step_s)
    for start_s in range(0, 3 * DAY - 1200, 1200):
        levels.pump(start_s + chance.uniform(0, 600), chance.uniform(60, 240), 0.2)
    record(bench, levels, sensor)
    assert volume_error(bench, levels) < 0.02


@pytest.mark.parametrize("sensor", [SONAR, PROBE], ids=["sonar", "probe"])
def test_waves_are_not_taken_for_echoes(bench, sensor):
    levels = LevelRecord(DAY, 10, 0.5)
    levels.waves(0.03)
    levels.pump(6 * HOUR, 6 * HOUR, 0.1)
    record(bench, levels, sensor)
    assert volume_error(bench, levels) < 0.005
