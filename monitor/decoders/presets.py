"""The messages of well-known MQTT sources."""

import math
from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

from monitor.decoders.lorawan.networks import NETWORKS
from monitor.decoders.payload import PayloadDecoder, compile_path
from monitor.model.sample import Absent, Decoded, DecodeError, NotOurs, Payload


class Preset(NamedTuple):
    """Defaults for a sensor's keys."""

    value: str | None = None
    time: str | None = None
    measures: str | None = None
    unit: str | None = None
    battery_percent: str | None = None


PRESETS = {
    **{name: Preset(time=network.time) for name, network in NETWORKS.items()},
    "tasmota": Preset("*.Distance | [0]", "Time", "distance"),
    "esphome": Preset(),
    "zigbee2mqtt": Preset("liquid_depth", "last_seen", "level", "m", "battery"),
}

Decode = Callable[[bytes], Decoded]


def plain(fields: PayloadDecoder) -> Decode:
    return lambda payload: [fields.decode(payload)]


def matching(condition: str, fields: PayloadDecoder, decode: Decode) -> Decode:
    """Passes over the messages of which a JMESPath is not true."""
    holds = compile_path(condition)
    other = NotOurs("a message of which `match` is not true")
    return lambda payload: decode(payload) if holds(fields.document(payload)) else [other]


def tasmota(fields: PayloadDecoder, value_path: str | None, zone_known: bool, unit_known: bool) -> Decode:
    sensor = (value_path or "").split(".")[0].strip('"').lower()

    def decode(payload: bytes) -> list[Payload]:
        document = fields.document(payload)
        if not isinstance(document, dict) or "Time" not in document:
            raise DecodeError("a message that is not a Tasmota SENSOR message; check `preset` and `topic`")
        other_sensors = [key for key, value in document.items() if _has_distance(value) and not key.startswith("SR04")]
        if not unit_known and other_sensors:
            raise DecodeError("a distance from another sensor than an SR04, whose unit varies; set `value` and `unit`")
        try:
            found = fields.extract(document)
        except Absent:  # After failed readings Tasmota leaves the sensor out, or gives null.
            own = next((value for key, value in document.items() if key.lower() == sensor), None)
            if isinstance(own, dict) and own and None not in own.values():
                raise
            found = Payload(math.nan, document["Time"])
        # Tasmota's usual time is local, in a zone that is often left at the factory's.
        return [found if zone_known or not _is_local(found.time_field) else found._replace(time_field=None)]

    return decode


def _has_distance(value: Any) -> bool:
    return isinstance(value, dict) and "Distance" in value


def _is_local(field: object) -> bool:
    try:
        return isinstance(field, str) and datetime.fromisoformat(field).tzinfo is None
    except ValueError:
        return False
