"""From a raw value in a configured station to a stored reading."""

import math

import pytest

from monitor.base.quality import flag_names
from tests.support.harness import CHANNEL_WEIR, SEPARATOR, station

SERIAL = 'source = "serial"\nport = "/dev/null"\nheight = "1 m"\nprotocol = '


@pytest.mark.parametrize(
    ("sensor", "raw"),
    [
        ('measures = "distance"\nunit = "mm"\nheight = "1 m"', 550),
        ('measures = "distance"\nunit = "in"\nheight = "704 mm"', 10),
        ('measures = "level"\nunit = "m"', 0.45),
        ('measures = "level"\nunit = "cm"\nheight = "-5 cm"', 50),
        ('measures = "head"\nunit = "mm"', 200),
        ('measures = "pressure"\nunit = "kPa"\nheight = "5 cm"', 0.4 * 0.9997 * 9.80665),
        ('measures = "pressure"\nunit = "mH2O"\ndensity = "1025 kg/m3"', 0.45 * 1.025),
    ],
)
def test_every_kind_of_sensor_gives_the_same_head(bench, sensor, raw):
    bench.open(station(f'source = "file"\n{sensor}', CHANNEL_WEIR)).series([raw])
    (reading,) = bench.stored()
    assert (reading.raw, reading.level_m, reading.head_m) == pytest.approx((raw, 0.45, 0.2))
    assert reading.flow_m3s == pytest.approx(0.17613, rel=1e-4)


@pytest.mark.parametrize(
    ("sensor", "good", "faults"),
    [
        (SERIAL + '"a02yyuw"', [31, 4500], [0, 30, 4501, 0xFFFD, 0xFFFE]),
        (SERIAL + '"a01nyub"', [281, 7500], [280]),
        (SERIAL + '"jsn-sr04t"', [251], [250, 6001]),
        (SERIAL + '"jsn-sr04t"\nblind_zone = "220 mm"', [224], [220]),
        (SERIAL + '"aj-sr04m"', [201], [200]),
        (SERIAL + '"maxbotix"', [301, 4998, 6000], [0, 300, 4999, 5000, 9999]),
        (SERIAL + '"maxbotix"\nmax_range = "5 m"', [4998], [4999, 5000, 6000]),
        (SERIAL + '"maxbotix"\nmax_range = "10 m"', [5000], [9999]),
        (SERIAL + '"maxbotix"\nunit = "cm"', [123, 764], [20, 765]),
        ('source = "file"\nmeasures = "distance"\nunit = "mm"\nheight = "1 m"', [1], [0, -1, 9999, 65535]),
        ('source = "file"\nmeasures = "level"\nunit = "mm"', [0, -5, 9999], [-9999, 1e200, math.nan]),
        ('source = "file"\nmeasures = "level"\nunit = "mm"\nfault_values = [-1]', [-9999], [-1]),
    ],
)
def test_a_fault_code_is_kept_but_is_never_a_level_or_a_flow(bench, sensor, good, faults):
    bench.open(station(sensor, CHANNEL_WEIR, SEPARATOR)).series(good + faults)
    readings = bench.stored()
    assert all(reading.flow_m3s is not None for reading in readings[: len(good)])
    for reading, code in zip(readings[len(good) :], faults, strict=True):
        assert reading.raw == (None if math.isnan(code) else code)
        assert flag_names(reading.flags) == ("sensor-fault",)
        assert {reading.level_m, reading.head_m, reading.flow_m3s, reading.treated_m3s, reading.bypass_m3s} == {None}


def test_an_echo_from_below_a_pipes_floor_is_a_fault_and_not_a_dry_pipe(bench):
    bench.open(station('source = "file"\nmeasures = "distance"\nunit = "mm"\nheight = "400 mm"')).series([410, 520])
    assert [reading.flow_m3s for reading in bench.stored()] == [0, None]


def test_water_exactly_at_the_crest_is_dry(bench):
    bench.open(station('source = "file"\nmeasures = "distance"\nunit = "mm"\nheight = "463.4 mm"')).series([400])
    assert (bench.stored()[0].head_m, bench.stored()[0].flow_m3s) == (0, 0)


@pytest.mark.parametrize(
    ("keys", "head_mm", "treated", "bypass"),
    [
        ("", 40, 2.573, 0),
        ("", 60, 3, 1.555),
        ('weir = "bypass"', 40, 3 * math.sqrt(103.4 / 63.4), 2.573),
        ('weir = "bypass"\norifice_drop = "100 mm"', 40, 3 * math.sqrt(203.4 / 163.4), 2.573),
        ('weir = "bypass"\norifice_drop = "100 mm"', -47.55, 1.5, 0),
        ('weir = "bypass"', 0, 3, 0),
        ('weir = "bypass"', -70, 0, 0),
    ],
)
def test_both_separator_arrangements(bench, keys, head_mm, treated, bypass):
    bench.open(station(extra=SEPARATOR + keys)).series([head_mm])
    (reading,) = bench.stored()
    assert (reading.treated_m3s * 1000, reading.bypass_m3s * 1000) == pytest.approx((treated, bypass), abs=0.001)


@pytest.mark.parametrize(
    ("keys", "bound_mm"),
    [
        ("", math.hypot(2, 1)),
        ('accuracy = "10 mm"\nzero_accuracy = "0 mm"', 10),
        ('accuracy = "1 %"', math.hypot(4.5, 1)),
    ],
)
def test_the_sensors_accuracy_and_zero_reach_the_flow(bench, keys, bound_mm):
    bench.open(station(f'source = "file"\nmeasures = "level"\nunit = "m"\n{keys}', CHANNEL_WEIR)).series([0.45])
    # d(ln Q)/dH = 1.5/(H + 0.001) + (0.075/p)/(0.602 + 0.075 H/p) = 7.916 a metre.
    share = math.hypot(0.03, 7.916 * 2 * bound_mm / 1000 / math.sqrt(3))
    assert bench.stored()[0].flow_uncertainty_m3s == pytest.approx(share * 0.17613, rel=0.02)
