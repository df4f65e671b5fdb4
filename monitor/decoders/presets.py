"""The messages of well-known MQTT sources."""

from collections.abc import Callable
from typing import Any, NamedTuple

from monitor.decoders import loggers, senml
from monitor.decoders.lorawan.networks import NETWORKS
from monitor.decoders.payload import PayloadDecoder, compile_path
from monitor.model.sample import Decoded, NotOurs


class Preset(NamedTuple):
    """Defaults for a sensor's keys, and its format."""

    value: str | None = None
    time: str | None = None
    measures: str | None = None
    unit: str | None = None
    battery_percent: str | None = None
    battery_v: str | None = None
    # For a format that has its own list and times. The sensor's keys then give names, and not JMESPaths.
    readings: Callable[[PayloadDecoder, Any], Decoded] | None = None


PRESETS = {
    **{name: Preset(time=network.time) for name, network in NETWORKS.items()},
    "tasmota": Preset("*.Distance | [0]", "Time", "distance"),
    "esphome": Preset(),
    "zigbee2mqtt": Preset("liquid_depth", "last_seen", "level", "m", "battery"),
    "senml": Preset(readings=senml.readings),
    "campbell": Preset(readings=loggers.campbell),
    "dragino-nb": Preset(battery_v="battery", readings=loggers.dragino),
}

Decode = Callable[[bytes], Decoded]


def plain(preset: Preset, fields: PayloadDecoder) -> Decode:
    if readings := preset.readings:
        return lambda payload: readings(fields, fields.document(payload))
    return fields.decode_all


def matching(condition: str, fields: PayloadDecoder, decode: Decode) -> Decode:
    """Passes over the messages of which a JMESPath is not true."""
    holds = compile_path(condition)
    other = NotOurs("a message of which `match` is not true")
    return lambda payload: decode(payload) if holds(fields.document(payload)) else [other]
