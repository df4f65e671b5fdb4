"""What `check` says about a station's MQTT topic."""

from collections.abc import Iterator

from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.topics import is_shared


def warnings(sensor: MqttSensorSection) -> Iterator[str]:
    if is_shared(sensor.topic):
        yield (
            "its topic is a shared subscription, so any other member of the group takes a share of the readings, "
            "which could hide a spill; give weirmon a group of its own, or remove $share/GROUP/"
        )
    if sensor.may_hear_others and sensor.is_lorawan:
        yield (
            "its topic has a wildcard that may cover several devices, and once a second one sends, neither is "
            "recorded; set `device_id`, or name the device in the topic"
        )
    elif sensor.may_hear_others:
        yield (
            "its topic has a wildcard, so every device that it covers goes into this one record; "
            "name the device in the topic, or pick its messages with `match`"
        )
