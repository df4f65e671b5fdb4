"""Each example payload of a supported device, through a station's configuration to its reading."""

import base64
import contextlib
import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.adapters.inbox import Inbox
from monitor.adapters.mqtt.routes import Routes
from monitor.base.errors import InputError
from monitor.base.quality import flag_names
from monitor.commissioning.recognise import number_paths, protocol_of
from monitor.config.load import load
from monitor.decoders import sdi12
from monitor.decoders.modbus import PROBES, Register
from monitor.model.sample import DecodeError, Sample
from tests.support.harness import epoch, frame, station

NONE = 'type = "none"'
NOON = "2025-03-01T12:00:00.123456789Z"


def configured(bench, *sensors):
    names = ["s", "t"][: len(sensors)]
    bench.open(
        "".join(station(keys.replace("; ", "\n"), NONE, name=name) for keys, name in zip(sensors, names, strict=True))
    )
    return load(bench.config).config


def receive(bench, payloads, *sensors):
    """The readings of the first station, and the problems of all."""
    config = configured(bench, *(f'source = "mqtt"; topic = "t"; {keys}' for keys in sensors))
    with contextlib.closing(Inbox()) as inbox:
        routes = Routes({name: each.sensor for name, each in config.stations.items()}, config.zone, inbox)
        for payload in payloads:
            data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
            bench.recorder.commit(routes.decode("t", data, False, False), {})
        problems = inbox.take(0)[1].values()
        return bench.stored(), [problem.last_reason for problem in problems if problem.kind != "passed over"]


def ttn(hexadecimal, port=2, device="weir-1", **more):
    uplink = {"f_port": port, "frm_payload": base64.b64encode(bytes.fromhex(hexadecimal)).decode()}
    return {"end_device_ids": {"device_id": device}, "received_at": NOON, "uplink_message": uplink, **more}


@pytest.mark.parametrize(
    ("model", "data", "level_m", "extras"),
    [
        ("ldds75", "0D 05 04 D2 00 00 D7 01", 0.766, {"battery_v": 3.333, "temperature_c": 21.5}),
        ("ldds75", "0D 05 04 D2 00", 0.766, {"battery_v": 3.333, "temperature_c": None}),
        ("dds75-lb", "0D 05 00 14 00 00 D7 01", None, {"raw": 20, "battery_v": 3.333}),
        ("ps-lb", "0E 10 00 05 2E E0 00 00 00", 4.5, {"raw": 12, "battery_v": 3.6}),
        ("ps-lb", "0E 10 00 05 00 00 00 00 00", None, {"raw": 0}),
        ("em500-udl", "01 75 64 03 82 D2 04", 0.766, {"battery_percent": 100}),
        ("em500-swl", "01 75 64 03 77 7B 00", 3.23, {"raw": 123}),
        ("em500-swl", "03 77 FD FF", None, {}),
        ("em500-udl", "20 CE C0 F6 C2 67 D2 04", 0.766, {"time_us": 1_740_830_400_000_000}),
        ("em310-udl", "FF 0B FF 03 82 D2 04 04 00 00", 0.766, {}),
        ("em310-udl", "03 82 D2 04 04 00 01", None, {}),
        ("dl-mbx", "02 04 57 00 03 04 D2 00 0F 0B B8", 0.766, {"battery_v": 3}),
        ("dl-mbx", "02 04 57 00 03 04 D2 00 00 0B B8", None, {}),
    ],
)
def test_a_lorawan_sensors_raw_bytes(bench, model, data, level_m, extras):
    keys = f'preset = "ttn"; model = "{model}"; height = "2 m"' + '; span = "5 m"' * (model == "ps-lb")
    (reading,), problems = receive(bench, [ttn(data)], keys)
    assert (reading.level_m, problems) == (level_m, [])
    assert {name: getattr(reading, name) for name in extras} == extras
    assert ("sensor-fault" in flag_names(reading.flags)) == (level_m is None)


@pytest.mark.parametrize(
    ("model", "message", "problem"),
    [
        ("ldds75", ttn("0D 05 04 D2 00", port=5), None),
        ("ldds75", ttn("0D 05 04 D2 00", simulated=True), None),
        ("ldds75", ttn("0D 05 04 D2 00", device="another"), None),
        ("ldds75", {"end_device_ids": {"device_id": "weir-1"}, "join_accept": {}}, None),
        ("dl-mbx", ttn("02 04 57 00 02 0B B8"), None),
        ("ldds75", ttn("0D 05 04 D2 00", port=3), "port 3"),
        ("ldds75", ttn("1D 05 04 D2 00 00 D7 01"), "not a Dragino"),
        ("ldds75", ttn("0D 05 04 D2"), "4 bytes"),
        ("em500-udl", ttn("01 75 64 03 77 7B 00"), "another model"),
        ("ldds75", {"level": 1}, "check `preset`"),
    ],
)
def test_an_uplink_with_no_measurement_gives_no_reading(bench, model, message, problem):
    readings, problems = receive(
        bench, [message], f'preset = "ttn"; model = "{model}"; height = "2 m"; device_id = "Weir-1"'
    )
    assert readings == [] and [problem in text for text in problems] == [True] * bool(problem)


CHIRPSTACK = {
    "time": NOON,
    "deviceInfo": {"devEui": "01"},
    "fPort": 2,
    "data": "DQUE0gAA1wE=",
    "object": {"Distance": 1234.0},
}
TASMOTA = {"Time": "2025-03-01T13:00:00", "SR04": {"Distance": 123.4}}
ZIGBEE = {"liquid_depth": 1.23, "liquid_state": "normal", "last_seen": NOON, "battery": 80}


@pytest.mark.parametrize(
    ("keys", "message", "level_m", "own_time"),
    [
        ('preset = "chirpstack"; model = "ldds75"', CHIRPSTACK, 0.766, True),
        (
            'preset = "chirpstack"; value = "object.Distance"; measures = "distance"; unit = "mm"',
            CHIRPSTACK,
            0.766,
            True,
        ),
        ('preset = "tasmota"', TASMOTA, 0.766, False),
        ('preset = "tasmota"; timezone = "Europe/Warsaw"', TASMOTA, 0.766, True),
        ('preset = "tasmota"', {"Time": "2025-03-01T13:00:00+01:00", "SR04-1": {"Distance": 123.4}}, 0.766, True),
        ('preset = "tasmota"', {"Time": "2025-03-01T13:00:00"}, None, False),
        ('preset = "esphome"; measures = "distance"; unit = "m"', b"1.234", 0.766, False),
        ('preset = "esphome"; measures = "distance"; unit = "m"', b"nan", None, False),
        ('preset = "zigbee2mqtt"', ZIGBEE, 3.23, True),
    ],
)
def test_a_preset(bench, keys, message, level_m, own_time):
    (reading,), problems = receive(bench, [message], f'{keys}; height = "2 m"')
    assert (reading.level_m, problems) == (level_m, []) and "time-uncertain" not in flag_names(reading.flags)
    assert (reading.time_us // 10**6 == epoch("2025-03-01T12:00Z")) == own_time


def test_stations_share_a_topic_by_field_or_by_match(bench):
    keys = 'measures = "level"; unit = "m"; value = '
    readings, problems = receive(bench, [{"a": 1}, {"b": 2}, {"a": 3, "b": 4}], keys + '"a"', keys + '"b"')
    assert ([reading.raw for reading in readings], problems) == ([1, 3], [])
    bench.open(station(), fresh=True)
    readings, _ = receive(bench, [{"id": 1, "v": 5}, {"id": 2, "v": 6}], keys + '"v"; match = "id == `2`"')
    assert [reading.raw for reading in readings] == [6]


PRESSURE = 'measures = "pressure"; unit = "Pa"; value = "p"; temperature = "t"'
SONAR = 'measures = "distance"; unit = "mm"; height = "3 m"; value = "d"; temperature = "t"'
SONAR += '; assumed_air_temperature = "20 °C"'
LOOP = 'measures = "current"; value = "i"; span = '


@pytest.mark.parametrize(
    ("keys", "message", "level_m", "flags"),
    [
        (
            PRESSURE + '; air_pressure = "air"; air_pressure_unit = "hPa"',
            {"p": 106200, "air": 1013, "t": 10},
            0.4998,
            (),
        ),
        (PRESSURE + '; air_pressure = "air"', {"p": 106200, "t": 10}, None, ("no-barometer",)),
        (PRESSURE, {"p": 9806.65, "t": 30}, 1000 / 995.649, ()),
        (PRESSURE + '; temperature_unit = "F"', {"p": 9806.65, "t": 68}, 1000 / 998.207, ()),
        (PRESSURE, {"p": 9806.65, "t": -127}, 1000 / 999.7, ()),
        (SONAR, {"d": 2000, "t": 0}, 3 - 1.9306, ()),
        (SONAR, {"d": 2000, "t": 35}, 3 - 2.0505, ()),
        (SONAR, {"d": 2000, "t": 85}, 1, ("uncompensated",)),
        (LOOP + '"5 m"', {"i": 12}, 2.5, ()),
        (LOOP + '"100 mbar"; unit = "uA"', {"i": 12000}, 0.51, ()),
        (LOOP + '["3 m", "1 m"]', {"i": 8}, 2.5, ()),
        *((LOOP + '"5 m"', {"i": i}, level, ("range",)) for i, level in ((3.8, -0.0625), (20.5, 5.15625))),
        *((LOOP + '"5 m"', {"i": i}, None, ("sensor-fault",)) for i in (0, 3.6, 3.7, 20.8, 22.5)),
        (LOOP + '"5 m"; level_range = ["0 m", "2 m"]', {"i": 12}, None, ("sensor-fault", "range")),
    ],
)
def test_corrections_and_loops_give_the_same_when_rated_again(bench, keys, message, level_m, flags):
    receive(bench, [message], keys)
    bench.configure(bench.config.read_text().split("\n", 2)[2].replace("[stations.s]", '[stations.s]\nmax_gap = "1 h"'))
    for _ in range(2):
        (reading,) = bench.stored()
        assert (reading.level_m, flag_names(reading.flags)) == (level_m and pytest.approx(level_m, abs=1e-4), flags)
        bench.ask("rerate", "s")
    assert reading.setup_id == 2


@pytest.mark.parametrize(
    ("keys", "words", "level_m"),
    [
        ('model = "qdy30a"', {2: 1, 3: 1, 4: 0x04D2}, 1.234),
        ('model = "qdy30a"', {2: 16, 3: 3, 4: 26}, 0.026),
        ('model = "qdy30a"', {2: 18, 3: 0, 4: 26}, 0.026),
        ('model = "qdy30a"; scale = 0.01; measures = "pressure"; unit = "kPa"', {4: 500}, 0.51),
        ('model = "qdy30a"', {2: 2, 3: 0, 4: 0xFFFD}, -0.003),
        ('model = "qdy30a"; measures = "pressure"; unit = "kPa"', {2: 4, 3: 0, 4: 5000}, 0.51),
        ('model = "qdy30a"; scale = 1; unit = "cm"', {4: 0x007B}, 1.23),
        ('model = "urm14"; height = "2 m"', {5: 0x3039}, 0.7655),
        ('model = "urm14"; height = "20 m"', {5: 0xFFFF}, None),
        ('model = "acculevel"', {256: 0x3D4C, 257: 0xCCCD, 258: 0x4120, 259: 0}, 0.51),
        *(('model = "nanolevel"', {2: word, 3: 0, 6: 0x4120, 7: 0}, None) for word in (0x7FC0, 0x7F80)),
        *(
            (
                'model = "vegapuls"; measures = "level"',
                {104: 45, 2000: high, 2001: low, 2002: 0x3F9D, 2003: 0xF3B6},
                level,
            )
            for high, low, level in ((0, 0, 1.234), (0, 1, None), (1, 0, None))
        ),
        *(
            ('register = 0x0100; measures = "distance"; unit = "mm"; height = "1 m"', {256: word}, level)
            for word, level in ((0x02F2, 0.246), (0, None), (0xFFFD, None))
        ),
        ('register = 7; scale = 0.1; measures = "level"; unit = "mm"', {7: 0xFFFF}, None),
    ],
)
def test_a_modbus_probes_registers(bench, keys, words, level_m):
    section = configured(bench, f'source = "modbus"; port = "x"; {keys}').stations["s"].sensor
    assert {at + n for at, count in section.probe.requests for n in range(count)} == set(words)
    payload = section.probe.interpret(words, section.sensor.unit)
    bench.feed(Sample(1, payload.raw, 1, extras=payload.extras))
    assert bench.stored()[0].level_m == (level_m and pytest.approx(level_m, abs=1e-4))


@pytest.mark.parametrize(
    ("order", "words"),
    [("abcd", (0x3F9D, 0xF3B6)), ("cdab", (0xF3B6, 0x3F9D)), ("badc", (0x9D3F, 0xB6F3)), ("dcba", (0xB6F3, 0x9D3F))],
)
def test_each_word_order(order, words):
    assert Register(0, "float32", order=order).read(dict(enumerate(words))) == 1.234


def test_an_infinite_register_is_no_value():
    assert all(math.isnan(Register(0, "float32").read({0: high, 1: 0})) for high in (0x7F80, 0xFF80))


@pytest.mark.parametrize(
    ("line", "values"),
    [
        (b"0+0.512-1.5NbE\r\n", [0.512, -1.5]),
        (b"\x00\x7f0D0!0+3.14+2.718+1.414Ipz\r\n", [3.14, 2.718, 1.414]),
        (b"0AP@\r\n", []),
        (b"0+0.101B\x7f{\r\n", [0.101]),
        (b"0-9999+12.0ERh\r\n", [-9999, 12]),
    ],
)
def test_sdi12_data_with_its_crc(line, values):
    reply = sdi12.clean(line, b"0D0!")
    assert sdi12.values(reply, b"0", with_crc=True) == values
    for at in range(len(reply)):
        with pytest.raises(DecodeError):
            sdi12.values(reply[:at] + bytes([reply[at] ^ 1]) + reply[at + 1 :], b"0", with_crc=True)


@given(st.binary(max_size=14), st.integers(0, 65535))
def test_any_bytes_give_values_or_junk(data, word):
    for decode in (
        *(
            lambda probe=probe: [probe.interpret(dict.fromkeys(range(2100), word), "mm").raw]
            for probe in PROBES.values()
        ),
        lambda: sdi12.values(b"0" + data, b"0", with_crc=False),
        lambda: list(map(float, sdi12.promise(b"0" + data, b"0"))),
        lambda: [float(len(number_paths(data))), float(protocol_of(data) is None)],
    ):
        with contextlib.suppress(DecodeError):
            assert all(isinstance(value, float) and not math.isinf(value) for value in decode())


@pytest.mark.parametrize(
    ("data", "key"),
    [
        (frame(511)[2:] + frame(511) * 5, 'protocol = "a02yyuw"'),
        (b"\xff\x03\xe8\xeb" * 5, 'checksum = "no-header"'),
        (b"34\rR1234\rR1235\r", 'protocol = "maxbotix"'),
        (b"R123\r" * 4, 'unit = "cm"'),
        (b"2\r\n412\r\n413\r\n", 'protocol = "line"'),
        (b'{"t": 5, "water level": 3}\n' * 3, r'value = "\"water level\""'),
    ],
)
def test_a_protocol_is_recognised(data, key):
    assert any(line.startswith(key) for line in protocol_of(data).keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('source = "file"; measures = "current"', "span: is missing"),
        ('source = "modbus"; port = "x"; measures = "level"; unit = "m"', "register: is missing"),
        (
            'source = "modbus"; port = "x"; model = "urm14"; height = "1 m"; assumed_air_temperature = "20 C"',
            "correct twice",
        ),
        (
            'source = "serial"; port = "x"; protocol = "jsn-sr04t"; height = "1 m"; air_temperature_range = ["9 C"]',
            "the coldest and the warmest",
        ),
        ('source = "mqtt"; topic = "t"; model = "ldds75"; height = "1 m"', "preset: must be"),
        (
            'source = "mqtt"; topic = "v3/a/devices/+/up"; preset = "ttn"; model = "ldds75"; height = "1 m"',
            "device_id: is missing",
        ),
    ],
)
def test_a_sensor_that_cannot_work_names_its_key(bench, keys, message):
    with pytest.raises(InputError, match=message):
        configured(bench, keys)


def test_stations_on_one_bus_must_agree_on_its_speed(bench):
    with pytest.raises(InputError, match=r"t\.sensor\.baud: is 19200, but 's' on the same bus has 9600"):
        configured(
            bench,
            *(f'source = "modbus"; port = "x"; model = "{model}"; height = "1 m"' for model in ("qdy30a", "urm14")),
        )


def test_a_misspelt_tasmota_field_is_no_sensor_fault(bench):
    keys = 'preset = "tasmota"; value = "SR04.distance"; measures = "distance"; unit = "cm"; height = "2 m"'
    readings, (problem,) = receive(bench, [TASMOTA], keys)
    assert readings == [] and "check `value`" in problem


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('model = "urm14"; scale = 0.01; unit = "cm"', {5: 0xFFFF}),
        ('register = 0; measures = "distance"; scale = 0.001; unit = "m"', {0: 9999}),
        ('model = "qdy30a"', {2: 1, 3: 1, 4: 0x7FFF}),
    ],
)
def test_a_registers_mark_for_no_value_is_a_fault_at_any_scale(bench, keys, words):
    section = configured(bench, f'source = "modbus"; port = "x"; height = "2 m"; {keys}').stations["s"].sensor
    raw = section.probe.interpret(words, section.sensor.unit).raw
    bench.recorder.commit([("s", Sample(10**15, raw, 10**15))], {})
    assert [flag_names(reading.flags) for reading in bench.stored()] == [("sensor-fault",)]


def test_a_line_with_its_unit_is_recognised():
    assert protocol_of(b"123.4 cm\r\n" * 5).keys[-1] == 'unit = "cm"'


@pytest.mark.parametrize(
    ("keys", "word", "raw"),
    [
        ("", 0xFFFC, -4),
        ("", 0xFFFF, 65535),
        ("", 0x9000, 36864),
        ('type = "uint16"', 0xFFFC, 65532),
        ("scale = 0.1", 0xFFFC, 6553.2),
    ],
)
def test_a_register_of_no_given_type_is_signed_where_it_would_be_an_impossible_level(bench, keys, word, raw):
    bench.configure(station(f'source = "modbus"\nport = "x"\nregister = 0\nmeasures = "level"\nunit = "mm"\n{keys}'))
    assert load(bench.config).config.section("s").sensor.probe.value.read({0: word}) == raw
