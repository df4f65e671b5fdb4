"""What `probe` proposes for a list that may hold several sensors."""

import json
import tomllib

import jmespath
import pytest

from monitor.commissioning.recognise import mqtt_keys


def proposed(document):
    """The values that each proposed `each` picks."""
    lines = [tomllib.loads(line) for line in mqtt_keys("t", json.dumps(document).encode())]
    return [[item["mm"] for item in jmespath.search(line["each"], document)] for line in lines if "each" in line]


def items(key, names, step_s=60):
    return [{key: name, "t": 1750074900 + step_s * n, "mm": n} for n, name in enumerate(names)]


@pytest.mark.parametrize(
    ("document", "picked"),
    [
        ({"log": items("id", ["east", "w`e'st"] * 2)}, [[0, 2], [1, 3]]),
        (items("channel", [1, 2], step_s=0), [[0], [1]]),
        (items("id", [7, 8, 9]), [[0, 1, 2]]),
        (items("status", ["ok", "high", "ok"]), [[0, 1, 2]]),
        (items("sensor_id", ["east"] * 2), [[0, 1]]),
    ],
)
def test_each_proposal_picks_all_the_readings_of_one_sensor(document, picked):
    assert proposed(document) == picked
