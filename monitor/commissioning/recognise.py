"""Guess what an unknown sensor is from what it sends, for `weirmon probe`."""

import contextlib
import json
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from monitor.datafiles.cells import Kind, kind_of
from monitor.decoders import loggers, senml
from monitor.decoders.documents import document_of
from monitor.decoders.lorawan.networks import NETWORKS
from monitor.decoders.payload import PayloadDecoder, compile_path
from monitor.decoders.streams import FourByteDecoder, MaxBotixDecoder, StreamDecoder, TextDecoder
from monitor.model.sample import DecodeError, Payload

_MIN_VALUES = 2
_MAX_PATHS = 30
_MAX_PATH = 200
_NAMES_A_SENSOR = re.compile(r"(?:(?:sensor|dev|device|probe|node|ch|channel)_?)?(?:id|name|eui)?", re.I | re.A)
_MAX_INDEXES = 8


class Guess(NamedTuple):
    what: str
    keys: list[str]  # Lines for the sensor's table, `protocol` first.
    values: list[float]


class _List(NamedTuple):
    """The JMESPath of a list of readings, and those within its first item."""

    each: str
    time: str | None
    values: dict[str, object]
    by_sensor: Sequence[str] = ()  # If it mixes several sensors: the JMESPath of each one's readings.


def protocol_of(data: bytes) -> Guess | None:
    """The first protocol that makes sense of most of the bytes."""
    frame = 'protocol = "a02yyuw"    # or a01nyub, jsn-sr04t, aj-sr04m: they differ only in range'
    unknown = ['measures = "distance"   # or level, head, pressure, current', 'unit = "mm"             # check it']
    if guess := _lines_of_lists(data, unknown):
        return guess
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
        path = _likeliest(paths)
        keys = ['protocol = "line"', f"value = {json.dumps(path)}    # its numbers: {', '.join(paths)}", *unknown]
        candidates.append(("a JSON object on each line", keys, TextDecoder(PayloadDecoder("mm", path))))
    for what, keys, decoder in candidates:
        decoder.joined_midway()
        results = decoder.feed(data)
        values = [result.raw for result in results if isinstance(result, Payload)]
        if len(values) >= max(_MIN_VALUES, len(results) / 3):
            return Guess(what, keys, values)
    return None


def _lines_of_lists(data: bytes, unknown: list[str]) -> Guess | None:
    """A logger that prints a list of dated readings on each line."""
    for line in data.splitlines():
        found = _list_of_readings(_document(line))
        if found and found.time and found.values:
            path = _likeliest(found.values)
            each_path = found.by_sensor[0] if found.by_sensor else found.each
            remark = "the first of several sensors in the list" if found.by_sensor else None
            keys = ['protocol = "line"', _key("each", each_path, remark), _key("time", found.time)]
            keys += [_key("value", path, f"its numbers: {', '.join(found.values)}"), *unknown]
            with contextlib.suppress(DecodeError):
                readings = PayloadDecoder("mm", path, each_path=each_path).decode_all(line)
                values = [each.raw for each in readings if isinstance(each, Payload)]
                return Guess("a JSON list of readings on each line", keys, values) if values else None
    return None


def _likeliest(paths: Collection[str]) -> str:
    return next((path for path in paths if re.search("dist|level|depth|range|head", path, re.I)), next(iter(paths)))


def _key(name: str, text: str, remark: object = None) -> str:
    """A line of TOML. What a device sent is escaped, so that it cannot act on the terminal."""
    line = f"{name} = {json.dumps(text)}"
    return line if remark is None else f"{line}    # {repr(str(remark)[:1000])[1:-1]}"


def _document(payload: bytes) -> Any:
    try:
        return document_of(payload)
    except DecodeError:
        return None


def _parts(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """A document and all that it holds, each with its JMESPath."""
    yield path, value
    if isinstance(value, dict):
        for key, item in value.items():
            step = key if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", key) else json.dumps(key)
            yield from _parts(item, f"{path}.{step}" if path else step)
    elif isinstance(value, list):
        for index, item in enumerate(value[:_MAX_INDEXES]):
            yield from _parts(item, f"{path}[{index}]")


def _is_time(value: object) -> bool:
    if isinstance(value, str):
        return kind_of(value) is Kind.DATE or bool(re.fullmatch(r"[0-9]{10,19}", value))
    return isinstance(value, int | float) and 1e9 < value < 1e19


def _numbers_and_times(document: Any) -> dict[str, object]:
    def is_shown(value: object) -> bool:
        return _is_time(value) or (isinstance(value, int | float | str) and kind_of(str(value)) is Kind.NUMBER)

    found = ((path, value) for path, value in _parts(document) if 0 < len(path) < _MAX_PATH and is_shown(value))
    return dict(islice(found, _MAX_PATHS))


def number_paths(payload: bytes) -> dict[str, object]:
    """The JMESPath of each number, or time, in a JSON payload."""
    return _numbers_and_times(_document(payload))


def _list_of_readings(document: Any) -> _List | None:
    """The first list whose items hold a time and a number; or else the document, if it is a list of objects."""
    for path, part in _parts(document):
        if isinstance(part, dict) and part and all(map(_is_time, part)):
            each = f"items({path or '@'})"
            item: Any = list(next(iter(part.items())))
        elif isinstance(part, list) and part and isinstance(part[0], dict | list):
            each = path or "@"
            item = part[0]
        else:
            continue
        fields = _numbers_and_times(item)
        time = next((name for name, value in fields.items() if _is_time(value)), None)
        values = {name: value for name, value in fields.items() if not _is_time(value)}
        if values and (time or not path) and len(each) < _MAX_PATH:
            by_sensor = [f"{path}[?{test}]" for test in _tests_for_sensors(part, time)]
            return _List(each, time, values, by_sensor)
    return None


def _tests_for_sensors(items: Any, time: str | None) -> list[str]:
    """A JMESPath condition for each sensor that a list names. A serial number that merely counts its items is none."""
    if not (isinstance(items, list) and all(isinstance(item, dict) for item in items)):
        return []
    shares_times = time is not None and time in items[0] and len({repr(item.get(time)) for item in items}) < len(items)
    for key in (key for key in items[0] if key and _NAMES_A_SENSOR.fullmatch(key)):
        names = dict.fromkeys(json.dumps(item.get(key)).replace("`", "\\`") for item in items)
        if len(names) > 1 and (shares_times or len(names) < len(items)):
            return [f"{key} == `{name}`" for name in islice(names, _MAX_PATHS) if len(name) < _MAX_PATH]
    return []


def mqtt_keys(topic: str, payload: bytes) -> Iterator[str]:
    """The lines of a sensor's table that could read this message."""
    document = _document(payload)
    if known := _batch_format(document):
        preset, names = known
        yield _key("preset", preset)
        yield from (_key("value", name[:_MAX_PATH], remark) for name, remark in islice(names.items(), _MAX_PATHS))
        if preset == "dragino-nb":
            yield _key("timezone", "UTC", "check it against the sensor's `time`")
    elif not (other := _preset_of(topic, payload)) and (found := _list_of_readings(document)):
        for each in found.by_sensor:
            yield _key("each", each, "one of several sensors in the list; the keys below start at each item")
        if not found.by_sensor:
            yield _key("each", found.each, "a list of readings; the keys below start at each")
        if found.time:
            yield _key("time", found.time)
        yield from (_key("value", path, value) for path, value in found.values.items())
    else:
        if other:
            yield _key("preset", other)
        for path, value in _numbers_and_times(document).items():
            yield _key("time" if _is_time(value) else "value", path, value)


def _batch_format(document: Any) -> tuple[str, dict[str, object]] | None:
    """A preset that goes by names, and a sample of what each name holds."""
    if senml.is_pack(document):
        records = ((name, record) for name, record in senml.named_records(document) if name and "v" in record)
        return "senml", {name: f"{each['v']} {each.get('u') or each.get('bu') or ''}".strip() for name, each in records}
    if table := loggers.campbell_table(document):
        row = next((values for _, values in table.rows if isinstance(values, list)), [])
        return "campbell", {str(name): value for name, value in zip_longest(table.names, row[: len(table.names)])}
    if loggers.is_dragino(document) and (names := [name for name in loggers.DRAGINO_VALUES if name in document]):
        return "dragino-nb", {name: document[name] for name in names}
    return None


def _preset_of(topic: str, payload: bytes) -> str | None:
    if re.search(r"/sensor/[^/]+/state$", topic):
        return "esphome"
    if topic.startswith("zigbee2mqtt/"):
        return "zigbee2mqtt"
    if topic.endswith("/SENSOR"):
        return "tasmota"
    document = _document(payload)
    return next((name for name, network in NETWORKS.items() if compile_path(network.names)(document)), None)
