"""Guess what an unknown sensor is from what it sends, for `weirmon probe`."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from monitor.decoders.lorawan.networks import NETWORKS
from monitor.decoders.payload import PayloadDecoder, compile_path
from monitor.decoders.streams import FourByteDecoder, MaxBotixDecoder, StreamDecoder, TextDecoder
from monitor.model.sample import DecodeError, Payload

_MIN_VALUES = 2
_MAX_PATHS = 30


class Guess(NamedTuple):
    what: str
    keys: list[str]  # Lines for the sensor's table, `protocol` first.
    values: list[float]


def protocol_of(data: bytes) -> Guess | None:
    """The first protocol that makes sense of most of the bytes."""
    frame = 'protocol = "a02yyuw"    # or a01nyub, jsn-sr04t, aj-sr04m: they differ only in range'
    unknown = ['measures = "distance"   # or level, head, pressure, current', 'unit = "mm"             # check it']
    candidates: list[tuple[str, list[str], StreamDecoder]] = [
        ("four-byte ultrasonic frames, in mm", [frame], FourByteDecoder()),
        (
            "four-byte frames with FF left out of the sum",
            ['protocol = "aj-sr04m"', 'checksum = "no-header"'],
            FourByteDecoder(False),
        ),
        ("a MaxBotix HRXL, in mm", ['protocol = "maxbotix"'], MaxBotixDecoder(4)),
        ("a MaxBotix XL, in cm", ['protocol = "maxbotix"', 'unit = "cm"'], MaxBotixDecoder(3)),
        ("a number on each line", ['protocol = "line"', *unknown], TextDecoder(PayloadDecoder("mm"))),
    ]
    if unit := re.search(rb"\n[-+]?[0-9.]+ ?(cm|m|in|ft)\r?\n", data):
        keys = ['protocol = "line"', unknown[0], f'unit = "{unit[1].decode()}"']
        candidates.append(("a number and its unit on each line", keys, TextDecoder(PayloadDecoder(unit[1].decode()))))
    objects = (line for line in data.splitlines() if line.startswith(b"{"))
    if paths := next(filter(None, map(number_paths, objects)), None):
        path = next((path for path in paths if re.search("dist|level|depth|range|head", path, re.I)), next(iter(paths)))
        keys = ['protocol = "line"', f"value = {json.dumps(path)}    # its numbers: {', '.join(paths)}", *unknown]
        candidates.append(("a JSON object on each line", keys, TextDecoder(PayloadDecoder("mm", path))))
    for what, keys, decoder in candidates:
        decoder.joined_midway()
        results = decoder.feed(data)
        values = [result.raw for result in results if isinstance(result, Payload)]
        if len(values) >= max(_MIN_VALUES, len(results) / 3):
            return Guess(what, keys, values)
    return None


def number_paths(payload: bytes) -> dict[str, object]:
    """The JMESPath of each number, or time, in a JSON payload."""

    def walk(value: Any, path: str) -> Iterator[tuple[str, object]]:
        if isinstance(value, dict):
            for key, item in value.items():
                step = key if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", key) else json.dumps(key)
                yield from walk(item, f"{path}.{step}" if path else step)
        elif isinstance(value, list):
            for index, item in enumerate(value[:3]):
                yield from walk(item, f"{path}[{index}]")
        elif not isinstance(value, bool) and re.fullmatch(r"[-+]?[0-9][-+0-9.:eETZ ]{0,40}", str(value)):
            yield path, value

    try:
        found = walk(PayloadDecoder("").document(payload), "")
        return {path: value for path, value in islice(found, _MAX_PATHS) if 0 < len(path) < 200}
    except DecodeError:
        return {}


def mqtt_keys(topic: str, payload: bytes) -> Iterator[str]:
    """The lines of a sensor's table that could read this message."""
    if preset := _preset_of(topic, payload):
        yield f'preset = "{preset}"'
    for path, value in number_paths(payload).items():
        is_time = (isinstance(value, str) and "T" in value) or (isinstance(value, int | float) and value > 1e9)
        yield f"{'time' if is_time else 'value'} = {json.dumps(path)}    # {value}"


def _preset_of(topic: str, payload: bytes) -> str | None:
    if re.search(r"/sensor/[^/]+/state$", topic):
        return "esphome"
    if topic.startswith("zigbee2mqtt/"):
        return "zigbee2mqtt"
    if topic.endswith("/SENSOR"):
        return "tasmota"
    try:
        document = PayloadDecoder("").document(payload)
    except DecodeError:
        return None
    return next((name for name, network in NETWORKS.items() if compile_path(network.names)(document)), None)
