"""Messages with several readings: limits, what `probe` and `check` say, and fuzzing. Single cases are in `cases/`."""

import contextlib
import json
import math
import os
import random
import tomllib
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from monitor.adapters.inbox import Inbox
from monitor.adapters.mqtt.routes import Routes
from monitor.clock.times import to_us
from monitor.commissioning import paths
from monitor.commissioning.recognise import mqtt_keys, protocol_of
from monitor.config.load import load
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.decoders.payload import PayloadDecoder
from monitor.decoders.stamps import Delivery, Stamper
from monitor.decoders.time_fields import TimeReader
from monitor.model.sample import DecodeError, Payload, Sample
from tests.decoders.test_cases import CASES
from tests.support.harness import station

WARSAW = ZoneInfo("Europe/Warsaw")
NOON_US = 1_750_075_200_000_000  # 2025-06-16 12:00 UTC
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "40"))  # For each case.
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    2**28,
    10**400,
    1e308,
    math.nan,
    -math.inf,
    "",
    "²",
    "\ud800",
    "1,234",
    "1e999",
    [],
    {},
]
ODD_VALUES += [
    [[]],
    [None, None],
    {"n": []},
    "0001-01-01T00:00",
    "9999-12-31T23:59",
    "31.12.99 24:00 -14:00",
    "\x1b[2J",
]


def sensor_of(keys):
    return MqttSensorSection.model_validate({"source": "mqtt", "topic": "t", "measures": "level", "unit": "m"} | keys)


def messages_of(name):
    (path,) = (path for path in CASES if path.stem == name)
    return [message["text"].encode() for message in tomllib.loads(path.read_text())["messages"]]


def test_a_message_has_a_limit_on_its_readings():
    decoder = PayloadDecoder("m", "@", each_path="@")
    assert len(decoder.decode_all(json.dumps([1] * 5000).encode())) == 5000
    with pytest.raises(DecodeError, match="over 5,000 readings"):
        decoder.decode_all(json.dumps([1] * 5001).encode())


@pytest.mark.parametrize(
    ("case", "name", "raws"),
    [
        ("each_with_bad_items", "v", [0.2, 0.21]),
        ("each_newest_first_and_overlapping", "v", [0.2, 0.21, 0.22, 0.23]),
        ("each_with_times_as_keys", "[1]", [0.2, 0.21]),
        ("senml_relative_times", "dev/lvl", [0.5, 0.21]),
        ("campbell_geojson", "Lvl(1)", [0.2]),
        ("campbell_csijson", "Lvl(1)", [0.2]),
        ("dragino_nb_history", "distance", [1810, 1400, 1800]),
    ],
)
def test_the_keys_that_probe_proposes_read_the_message(case, name, raws):
    payload = messages_of(case)[0]
    proposed = [tomllib.loads(line) for line in mqtt_keys("t", payload)]
    assert {"value": name} in proposed
    sensor = sensor_of({key: text for line in proposed for key, text in line.items()} | {"value": name})
    results = sensor.stamper(UTC).stamp(sensor.decoder()(payload), Delivery(NOON_US))
    assert [each.raw for each in results if isinstance(each, Sample) and not math.isnan(each.raw)] == raws


def test_probe_recognises_lists_on_a_serial_port():
    guess = protocol_of(b'0}]\n[{"t": 1750074900, "bat": 3, "level": 20}, {"t": 1750075200, "bat": 3, "level": 21}]\n')
    assert tomllib.loads("\n".join(guess.keys[1:4])) == {"each": "@", "time": "t", "value": "level"}
    assert guess.values == [20, 21]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"value": "*.Distance | [0]"}, "whichever field"),
        ({"value": "east || west"}, "whichever field"),
        ({"value": "not_null(east, west)"}, "whichever field"),
        ({"value": "log[0].v", "time": "log[0].t"}, "set `each`"),
        ({"value": "v", "each": "log[*]"}, "set `time`"),
        ({"value": "tanks[?id == 'a' || id == 'A'].v | [0]"}, None),
        ({"value": '"a*b".channels[1].v', "time": "t"}, None),
        ({"preset": "tasmota", "measures": "distance", "height": "1 m"}, None),
    ],
)
def test_check_warns_of_a_path_that_can_lose_or_mix_readings(keys, words):
    assert [words in warning for warning in paths.warnings(sensor_of(keys))] == ([True] if words else [])


@pytest.mark.both_engines
def test_status_counts_messages_on_a_topic_that_no_station_reads(bench):
    bench.open(station('source = "mqtt"\ntopic = "t"\nmeasures = "level"\nunit = "m"'))
    with contextlib.closing(Inbox()) as inbox:
        routes = Routes({"s": load(bench.config).config.stations["s"].sensor}, UTC, inbox)
        for _ in range(2):
            bench.recorder.commit(routes.decode("old/\x1b", b"1", False, False), inbox.take(0)[1])
    assert bench.ask("status")["site_problems"]["passed over"]["count"] == 2
    assert "a message on 'old/\\x1b'" in bench.command("status")


def test_overlapping_batches_in_local_time_keep_their_true_times():
    dice = random.Random(1)
    for _ in range(ROUNDS * 5):
        step = timedelta(minutes=dice.choice([5, 10, 15, 20, 30]))
        new = dice.randint(1, 8)
        size = new + dice.randint(0, 8)
        direction = dice.choice([1, -1])
        start = datetime(2025, 10, 25, 19, dice.randrange(60), tzinfo=UTC)
        stamper = Stamper(TimeReader(WARSAW), True)
        for last in range(0, timedelta(hours=9) // step, new):
            moments = {float(n): start + n * step for n in range(last - size + 1, last + 1)}
            batch = [Payload(n, f"{moment.astimezone(WARSAW):%F %T}") for n, moment in moments.items()]
            samples = stamper.stamp(batch[::direction], Delivery(to_us(moments[last]) + 20_000_000))
            assert [(each.raw, each.time_us) for each in samples] == [(n, to_us(at)) for n, at in moments.items()]


def mutated(value, dice):
    if dice.random() < 0.06:
        return dice.choice(ODD_VALUES)
    if isinstance(value, dict):
        return {key: mutated(item, dice) for key, item in value.items() if dice.random() > 0.03}
    if isinstance(value, list):
        return [mutated(item, dice) for item in dice.choices(value, k=len(value))]
    return value


def damaged(text, dice):
    with contextlib.suppress(ValueError):
        if dice.random() < 0.7:
            return json.dumps(mutated(json.loads(text), dice)).encode()
    at = dice.randrange(len(text) + 1)
    return (text[:at] + dice.choice('0123456789-+.,:/ "[]{}eTZ') + text[at + dice.randrange(3) :]).encode()


def test_damaged_messages_give_storable_samples_or_counted_problems():
    dice = random.Random(2)
    for path in CASES:
        case = tomllib.loads(path.read_text(encoding="utf-8"))
        keys = tomllib.loads(case.get("sensor", ""))
        texts = [message["text"] for message in case.get("messages", []) if "text" in message]
        if keys.get("source") != "mqtt" or not texts:
            continue
        sensor = MqttSensorSection.model_validate(keys)
        stamper = sensor.stamper(WARSAW)
        decode = sensor.decoder()
        for _ in range(ROUNDS):
            payload = damaged(dice.choice(texts), dice)
            assert all(line.isprintable() for line in mqtt_keys("t", payload)), payload
            delivery = Delivery(NOON_US, dice.choice([0, None]), dice.random() < 0.1, dice.random() < 0.1)
            try:
                results = stamper.stamp(decode(payload), delivery)
            except DecodeError as error:
                results = [error]
            assert results, payload
            for each in results:
                if isinstance(each, Sample):
                    assert type(each.raw) is float and not math.isinf(each.raw), payload
                    assert 3e14 < each.time_us < 8e15, payload
                else:
                    assert str(each).isprintable(), payload
