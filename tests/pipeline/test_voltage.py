"""Probes with a voltage output, from the configuration and a file to the approved record."""

import sqlite3
from contextlib import closing

import pytest

from monitor.base.errors import InputError, WeirmonError
from monitor.base.quality import flag_names
from monitor.config.load import load
from tests.support.approving import approve
from tests.support.harness import LINEAR, station


def probe(low=0, high=10, keys=""):
    sensor = f'source = "file"\nmeasures = "voltage"\nsignal = ["{low} V", "{high} V"]\nspan = "1 m"\n{keys}'
    return station(sensor, LINEAR)


def levels(bench):
    return [reading.level_m for reading in bench.stored()]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,value", "3.1"),
        ("time,Voltage", "3.1"),
        ("time,Batt (V),Voltage (mV)", "12.6,3100"),
        ("time,Vcc [V],Ch1 [volts],Temp (°C)", "5.0,3.1,9"),
        ("time,Ch2 (V),Level (V),Depth (m)", "7,3.1,0.5"),
    ],
)
def test_a_file_gives_the_probes_voltage_and_not_the_loggers_own(bench, header, row):
    bench.open(probe()).load([(0, row), (60, row)], header=header)
    assert levels(bench) == [0.31, 0.31]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,BattV", "3.6"),
        ("time,Voltage (V),Level (m)", "3.6,0.3"),
        ("time,Ch2 (V),Level_V", "7,3.1"),
        ("time,A (V),B (V)", "1,2"),
        ("time,Rain", "1"),
    ],
)
def test_a_file_with_no_one_column_for_it_is_refused(bench, header, row):
    with pytest.raises(InputError, match="cannot tell which column holds the probe's voltage"):
        bench.open(probe()).load([(0, row), (60, row)], header=header)


def test_without_a_live_zero_check_warns_until_a_cut_wire_is_a_fault(bench):
    for text, warns in [
        (probe(1, 5), False),
        (probe(), True),
        (probe(keys='level_range = ["0 m", "2 m"]'), True),
        (probe(keys='level_range = ["20 mm", "2 m"]'), False),
    ]:
        bench.configure(text)
        assert ("a cut wire gives 0 V" in bench.command("check")) == warns
    bench.open().series([0, 9.99], step=3600)
    cut, saturated = (flag_names(reading.flags) for reading in bench.stored())
    assert "sensor-fault" in cut and "range" in saturated and levels(bench) == [None, 0.999]


def test_an_output_that_falls_as_the_water_rises_saturates_at_its_bottom(bench):
    bench.open(probe(1, 5).replace('span = "1 m"', 'span = ["1 m", "0 m"]')).series([1.2, 1], step=3600)
    assert levels(bench) == [0.95, 1]
    assert ["range" in flag_names(reading.flags) for reading in bench.stored()] == [False, True]


def test_a_wrong_signal_is_put_right_by_rerate_and_cannot_change_once_approved(bench):
    bench.open(probe()).series([3, 0, 3], step=3600)
    bench.configure(probe(1, 5))
    with pytest.raises(InputError, match="had a signal of 0 to 10 V"):
        bench.ask("rerate", "s", "--only", "unit")
    bench.ask("rerate", "s", "--only", "signal")
    assert levels(bench) == [0.5, None, 0.5]
    approve(bench, 7200)
    bench.command("verify", "s")
    with closing(sqlite3.connect(bench.folder / "weirmon.db")) as other, other:
        other.execute("UPDATE setups SET document = replace(document, '[1.0, 5.0]', '[1.0, 6.0]')")
    with pytest.raises(WeirmonError):
        bench.command("verify", "s")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('signal = ["0 V", "10 V"]', "", "signal: is missing"),
        ('["0 V", "10 V"]', '"0-10 V"', "must be both ends"),
        ('["0 V", "10 V"]', '["10 V", "0 V"]', "the lower first"),
        ('["0 V", "10 V"]', '["4 mA", "20 mA"]', "a unit of current, not of voltage"),
        ('span = "1 m"', "", "that 10 V stands for"),
        ('"voltage"', '"current"', "signal: has no meaning"),
    ],
)
def test_mistakes_are_named(bench, old, new, cause):
    bench.configure(probe().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load(bench.config)


def test_init_writes_a_voltage_probe(bench):
    bench.config.unlink(missing_ok=True)
    bench.command("init", "--yes", "--sensor", "mqtt", "--measures", "voltage", "--signal", "0.5 V to 4.5 V")
    assert "0.5 to 4.5 V for 0.0 mm to 5000.0 mm" in bench.command("check")
