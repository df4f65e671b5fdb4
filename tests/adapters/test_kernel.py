"""Thermometers and ADCs, on folders that follow the kernel's documentation."""

import os
import shutil
import threading
from contextlib import closing

import pytest

from monitor.adapters.inbox import Inbox
from monitor.adapters.registry import group_by_source
from monitor.adapters.source import SourceContext
from monitor.adapters.wired import kernel, sysfs
from monitor.adapters.wired.bus import Unanswered
from monitor.base.errors import InputError, WeirmonError
from monitor.commissioning import watch, zero
from monitor.config.load import load
from monitor.doctor import kernel as doctor
from monitor.model.sample import DecodeError
from tests.support.harness import LINEAR, station, wait_for
from tests.support.sysfs import PROBE, ads1115, iio, one_wire, w1_slave, write

THERMOMETER = 'source = "kernel"\nmeasures = "temperature"\ndevice = "{}"'
LOOP = 'source = "kernel"\nmeasures = "current"\nspan = "1 m"\ndevice = "ads1115"\nchannel = 0\nshunt = "100 Ω"'
FAST = '\ninterval = "0.1 s"'


@pytest.fixture(autouse=True)
def buses(tmp_path, monkeypatch):
    monkeypatch.setattr(sysfs, "BUSES", tmp_path / "bus")
    return sysfs.BUSES


def air(device="ds18b20", keys=""):
    return f"[stations.air.sensor]\n{THERMOMETER.format(device)}{keys}\n"


def configured(bench, text):
    bench.configure(text)
    return load(bench.config).config


def read(bench, text):
    (section,) = configured(bench, text).stations.values()
    return kernel.read(section.sensor)


@pytest.mark.parametrize("files", [{"w1_slave": w1_slave(-10125)}, {"temperature": -10125}])
def test_a_one_wire_probe_is_found_by_its_id_its_kind_or_its_folder(bench, buses, files):
    folder = one_wire(buses, files)
    one_wire(buses, {"w1_master_name": "x"}, "w1_bus_master1")
    assert [read(bench, air(device)) for device in (PROBE.upper(), "DS18B20", folder)] == [-10.125] * 3


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"w1_slave": w1_slave(85000)}, "85 °C"),
        ({"temperature": 85000}, "85 °C"),
        ({"w1_slave": w1_slave(23125, "NO"), "temperature": 23125}, "wrong CRC"),
        ({"w1_slave": w1_slave(0, data="00 00 00 00 00 00 00 00 00")}, "zeros"),
        ({"w1_slave": ""}, "no temperature"),
        ({"temperature": ""}, "no number"),
    ],
)
def test_a_probes_false_value_is_no_temperature(bench, buses, files, cause):
    one_wire(buses, files)
    with pytest.raises(DecodeError, match=cause):
        read(bench, air())


@pytest.mark.parametrize(
    ("files", "celsius"),
    [
        ({"in_temp_input": 21340, "in_temp_raw": 5, "in_pressure_input": 101.3}, 21.34),
        ({"in_temp_raw": 385, "in_temp_scale": "62.500000"}, 24.0625),
        ({"in_temp0_raw": 1000, "in_temp_offset": -800, "in_temp0_scale": 50, "in_temp_scale": 1}, 10),
        ({"in_temp_ambient_raw": 14157, "in_temp_object_raw": 1, "in_temp_offset": -13657, "in_temp_scale": 20}, 10),
    ],
)
def test_an_iio_value_is_offset_and_then_scaled(bench, buses, files, celsius):
    iio(buses, {"name": "chip"} | files)
    assert read(bench, air("chip")) == celsius


def test_a_pressure_chip_is_a_barometer(bench, buses):
    iio(buses, {"name": "bmp280", "in_pressure_input": "101.325000000"})
    assert (
        read(bench, station('source = "kernel"\nmeasures = "barometer"\ndevice = "bmp280"', 'type = "none"')) == 101.325
    )


def test_an_adc_keeps_its_name_when_its_number_changes_and_is_never_guessed(bench, buses):
    iio(buses, ads1115(9600), number=3)
    assert read(bench, station(LOOP)) == 12  # 1.2 V across 100 Ω.
    iio(buses, ads1115(3200), number=0, address="1-0049")
    with pytest.raises(Unanswered, match="ads1115 could be 1-0049 or 1-0048"):
        read(bench, station(LOOP))
    assert read(bench, station(LOOP.replace("ads1115", "1-0049"))) == 4
    with pytest.raises(Unanswered, match="no channel voltage1, but: voltage0"):
        read(bench, station(LOOP.replace("ads1115", "1-0049").replace("= 0", "= 1")))


def test_an_adc_at_the_top_of_its_range_or_with_no_scale_gives_no_level(bench, buses):
    folder = iio(buses, ads1115(8191))
    assert read(bench, station(LOOP)) == 10.23875
    write(folder, {"in_voltage0_raw": 32767})
    for _ in ("its width is given", "it is not"):
        with pytest.raises(sysfs.Clipped):
            read(bench, station(LOOP))
        shutil.rmtree(folder / "scan_elements", ignore_errors=True)
    (write(folder, {"in_voltage0_raw": 9600}) / "in_voltage0_scale").unlink()
    with pytest.raises(DecodeError, match="no scale"):
        read(bench, station(LOOP))


def test_a_probe_that_hangs_holds_up_no_other_reading_and_a_clipped_one_is_a_fault(bench, buses):
    iio(buses, ads1115(32767))
    os.mkfifo(pipe := one_wire(buses, {"name": PROBE}) / "w1_slave")
    config = configured(bench, station(LOOP + FAST) + air())
    with closing(Inbox()) as inbox:
        groups = group_by_source(config.stations).items()
        sources = [adapter.create(own, SourceContext(config, inbox)) for (adapter, _), own in groups]
        for source in sources:
            source.start()
        wait_for(lambda: len(inbox) >= 2)
        for source in sources:
            source.stop()
        before, problems = inbox.take(100)
        threading.Thread(target=pipe.write_text, args=[w1_slave(9000)], daemon=True).start()
        for source in sources:
            source.join()
        assert {(name, str(sample.raw)) for name, sample in before} == {("s", "nan")}
        assert list(problems) == [("s", "clipped")]
        assert [sample.raw for name, sample in inbox.take(100)[0] if name == "air"] == [9]


def test_zero_listens_to_the_thermometer_too_and_refuses_without_it(bench, buses, monkeypatch):
    iio(buses, ads1115(9600))
    folder = one_wire(buses, {"w1_slave": w1_slave(0)})
    sonar = (
        f'{LOOP}{FAST}\nlooks_down = true\nempty_distance = "2.5 m"\ncorrects_temperature = false\nthermometer = "air"'
    )
    config = configured(bench, station(sonar, LINEAR) + air(keys=FAST))
    # It reports 0.5 m, which is a distance of 2 m. At 0 °C that is truly 1.9306 m.
    assert zero.measure(config, "s", 0.6, 0.1, print).height_m == pytest.approx(0.6 - 0.5694, abs=1e-4)
    write(folder, {"w1_slave": w1_slave(85000)})
    monkeypatch.setattr(zero, "_USUAL_WAIT_S", 0.3)
    with pytest.raises(WeirmonError, match="no air temperature came"):
        zero.measure(config, "s", 0.6, 0.1, print)
    with pytest.raises(WeirmonError, match="lists the devices"):
        list(watch.latest_readings(config, "air", 0.1))


def test_a_voltage_is_the_probes_own_before_its_divider(bench, buses):
    iio(buses, ads1115(6200))  # 0.775 V
    probe = f'source = "kernel"\ndevice = "ads1115"\nchannel = 0\nmeasures = "voltage"\nspan = "1 m"{FAST}\n'
    probe += 'signal = ["0 V", "10 V"]\n'
    config = configured(bench, station(probe + "divider = 4"))
    assert zero.measure(config, "s", 0.35, 0.1, print).height_m == pytest.approx(0.35 - 0.31)
    assert [each.detail for each in doctor.examine(config)] == ["s: ads1115 reads 3.1 V"]
    assert "gives the ADC" not in bench.command("check")
    (narrow,) = doctor.examine(configured(bench, station(probe + "divider = 2")))
    assert "ends at 8.2 V" in narrow.detail and "fit a divider of 4" in bench.command("check")
    with pytest.raises(InputError, match="divider: must be from 1"):
        configured(bench, station(probe + "divider = 0.25"))


def test_probe_check_and_doctor_say_what_is_there_and_what_is_wrong(bench, buses):
    iio(buses, ads1115(9600))
    config = configured(bench, station(LOOP.replace("100", "250")) + air())
    told = bench.command("check")
    assert "air: there is no device ds18b20; there is ads1115" in told and "the shunt gives up to 5.2 V" in told
    narrow, missing = doctor.examine(config)
    assert (narrow.verdict, missing.verdict) == ("warning", "fault") and "ends at 16.4 mA" in narrow.detail
    one_wire(buses, {"w1_slave": w1_slave(23125)})
    assert list(doctor.examine(config))[1].detail == "air: ds18b20 reads 23.125 °C"
    listed = " ".join(bench.command("probe").split())
    assert f"{PROBE} temp 23.125 °C ads1115 voltage0 1.2 V" in listed


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('shunt = "100 Ω"', "", "shunt: is missing"),
        ('"100 Ω"', "100", "has no unit"),
        ("channel = 0", "", "channel: is missing"),
        ("channel = 0", 'channel = "../x"', "is not a channel"),
        ("channel = 0", 'channel = "temp"', "must begin with voltage or current"),
        ("channel = 0", 'channel = "current0"', "shunt: is only for"),
        ('"current"', '"level"', "measures: must be one of"),
        ("span", 'unit = "A"\nspan', "reports in mA"),
    ],
)
def test_keys_that_cannot_work_are_refused(bench, old, new, cause):
    with pytest.raises(InputError, match=cause):
        configured(bench, station(LOOP.replace(old, new)))
