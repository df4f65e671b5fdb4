import pytest

from monitor.base.errors import InputError
from monitor.commissioning.topics import warnings
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.topics import checked_topic

TTN = {"preset": "ttn", "model": "ldds75"}


@pytest.mark.parametrize(
    "topic",
    ["$share", "$share/g", "$share/g/", "$share//t", "$share/+/t", "$share/g/$share/h/t", "$share:g:t", "$oshare/g/t"],
)
def test_a_subscription_that_would_bring_nothing_is_refused(topic):
    with pytest.raises(InputError, match=r"\$share/GROUP/"):
        checked_topic(topic)


@pytest.mark.parametrize(
    ("topic", "keys", "words"),
    [
        *((topic, TTN, ["device_id"]) for topic in ("#", "v3/app@ttn/#", "v3/+/devices/d/up", "lora/+/up")),
        ("eu868/application/1/device/+/event/up", TTN, ["device_id"]),
        ("$share/g/v3/app@ttn/devices/+/up", TTN, ["hide a spill", "device_id"]),
        ("$share/g/v3/app@ttn/devices/d/up", TTN, ["hide a spill"]),
        ("v3/app@ttn/devices/d/#", TTN, []),
        ("v3/app@ttn/#", TTN | {"device_id": "d"}, []),
        ("tele/+/SENSOR", {"preset": "tasmota"}, ["one record"]),
        ("zigbee2mqtt/#", {"preset": "zigbee2mqtt"}, ["one record"]),
        ("zigbee2mqtt/#", {"preset": "zigbee2mqtt", "match": "device.friendlyName == 'tank'"}, []),
        ("$aws/things/tank/level", {"measures": "level", "unit": "m"}, []),
    ],
)
def test_check_warns_of_a_topic_that_may_mix_devices_or_lose_readings(topic, keys, words):
    sensor = MqttSensorSection.model_validate({"source": "mqtt", "topic": topic, "height": "2 m", **keys})
    assert all(word in warning for word, warning in zip(words, warnings(sensor), strict=True))
