"""Seeded fuzzing of the LoRaWAN decoders. What each device sends is in `cases/`."""

import base64
import json
import math
import random
from datetime import UTC

import pytest

from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.decoders.lorawan.nodes import NODES
from monitor.decoders.stamps import Delivery, Stamper
from monitor.decoders.time_fields import TimeReader
from monitor.model.sample import DecodeError, Payload

ROUNDS = 500
NOON = "2025-03-01T12:00:00Z"
NOON_US = 1_740_830_400_000_000
RECORDS = ["0382", "0377", "0175", "0400", "20CE", "83E9", "FE03", "FF0B"]
PIECES = [*RECORDS, "1D05", "0D05", "02", "C0F6C267", "67C2F6C0", "00000000", "FFFF"]
ODD_VALUES = [None, True, -1, 1e400, "", "No Sensor", [], [[]], {}, "0001-01-01T00:00:00+23:00", "9999-12-31T23:59:59Z"]
SENSORS = [
    *({"model": model} | ({"span": "5 m"} if model == "ps-lb" else {}) for model in NODES),
    {"model": "ps-lb", "measures": "voltage", "signal": ["0 V", "10 V"], "span": "5 m"},
    {"value": "object.distance", "measures": "distance", "unit": "mm"},
]


def message(chance):
    def usually(value):
        return value if chance.random() < 0.93 else chance.choice(ODD_VALUES)

    pieces = [bytes.fromhex(chance.choice(PIECES)) + chance.randbytes(chance.choice([0, 1, 2, 6])) for _ in range(20)]
    data = b"".join(pieces)[: chance.choice([3, 5, 8, 9, 11, 22, 46, chance.randrange(1, 60)])]
    return {
        "time": usually(NOON),
        "rxInfo": usually([usually({"nsTime": usually(NOON)})]),
        "deviceInfo": usually({"deviceName": usually("d"), "devEui": "01", "applicationId": usually("a")}),
        "fPort": usually(chance.choice([2, 2, 3, 5, 6, 7, 8, 85])),
        "data": usually(base64.b64encode(data).decode()),
        "object": usually({"distance": usually(1234), "distance_error": usually(None), "position": usually("tilt")}),
    }


def outcome(decode, payload):
    """The time and the value of each reading, and the reason of each problem."""
    try:
        results = decode(payload)
    except DecodeError as error:
        results = [error]
    assert results, "a message vanished without a count"
    assert all(isinstance(each.raw, float) and not math.isinf(each.raw) for each in results if type(each) is Payload)
    stamped = Stamper(TimeReader(UTC), expects_time=True).stamp(results, Delivery(NOON_US))
    return [str(each) if isinstance(each, DecodeError) else (each.time_us, repr(each.raw)) for each in stamped]


@pytest.mark.parametrize("keys", SENSORS, ids=lambda keys: keys.get("measures") or keys["model"])
def test_any_uplink_gives_readings_or_a_reason_and_always_the_same(keys):
    common = {"source": "mqtt", "topic": "t", "preset": "chirpstack", "height": "2 m"}
    decode = MqttSensorSection.model_validate(common | keys).decoder()
    chance = random.Random(1)
    for _ in range(ROUNDS):
        payload = json.dumps(message(chance)).encode()
        assert outcome(decode, payload) == outcome(decode, payload), payload
