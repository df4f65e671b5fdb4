"""The questions that `weirmon init` asks, and the file that it makes of the answers."""

import json
import os
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from monitor.base.units import ANGLE, FLOW, LENGTH, PRESSURE, parse_quantity
from monitor.config.section import choose
from monitor.decoders.devices import DEVICES
from monitor.decoders.lorawan import NODES
from monitor.decoders.modbus import PROBES
from monitor.decoders.presets import NETWORKS

SERVICE_STORE = "sqlite:////var/lib/weirmon/weirmon.db"
_LOCAL_BROKER = "mqtt://localhost:1883"
SENSORS = (*DEVICES, *PROBES, *NODES, "line", "sdi12", "mqtt", "tasmota", "esphome", "zigbee2mqtt", "file")
# The sizes that each structure needs, with an example of each.
STRUCTURES = {
    "pipe-weir": {"diameter": "153.4 mm", "crest_height": "63.4 mm"},
    "v-notch": {"angle": "90 deg", "crest_height": "500 mm"},
    "sharp-crested": {"width": "1 m", "crest_height": "250 mm"},
    "broad-crested": {"width": "1 m", "length": "900 mm", "crest_height": "300 mm"},
    "cipolletti": {"width": "1 m", "crest_height": "500 mm"},
    "parshall": {"throat": "6 in"},
}
_SIZE_WORDS = {
    "diameter": "The pipe's inner diameter",
    "crest_height": "The height of the crest, or of the notch's vertex, above the invert",
    "angle": "The notch's full angle",
    "width": "The crest's width",
    "length": "The crest's length along the flow",
    "throat": "The throat's width",
}
_MEASURES = ("distance", "level", "head", "pressure", "current")


class Question(NamedTuple):
    name: str
    text: str
    default: str
    check: Callable[[str], object] = str


Ask = Callable[[Question], str]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _line(key: str, value: str, comment: str = "") -> str:
    line = f"{key} = {_quoted(value)}"
    return f"{line:33} # {comment}" if comment else line


def _choice(ask: Ask, name: str, text: str, choices: tuple[str, ...]) -> str:
    return choose(
        ask(Question(name, f"{text} ({', '.join(choices)})", choices[0], lambda a: choose(a, choices))), choices
    )


def _length(name: str, text: str, default: str) -> Question:
    return Question(name, text, default, lambda answer: parse_quantity(answer, ANGLE if name == "angle" else LENGTH))


def compose(ask: Ask, for_service: bool = False) -> str:
    site = ask(Question("site", "The site's name", "My site"))
    name = ask(Question("station", "A short name for this measuring point", "separator"))
    table = f"stations.{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _quoted(name)}"
    kind = _choice(ask, "structure", "The structure", tuple(STRUCTURES))
    sizes = {key: ask(_length(key, _SIZE_WORDS[key], example)) for key, example in STRUCTURES[kind].items()}
    sensor = _choice(ask, "sensor", "The sensor", SENSORS)
    over_mqtt = sensor in (*NODES, "mqtt", "tasmota", "esphome", "zigbee2mqtt")
    broker = ask(Question("broker", "The MQTT broker", _LOCAL_BROKER)) if over_mqtt else None
    # High enough that a full pipe, or a usual head, stays out of the blind zone.
    device = DEVICES.get(sensor) or (NODES[sensor].device if sensor in NODES else None)
    top_m = parse_quantity(sizes.get("diameter", "1 m"), LENGTH) + (device.blind_zone_m if device else 0)
    sensor_lines = list(_sensor(ask, sensor, over_mqtt, f"{max(round(top_m + 0.1, 1), 0.4) * 1000:.0f} mm"))
    nominal = ask(Question("nominal_flow", "At an oil separator, its nominal flow; else none", "none", _flow_or_none))

    lines = [
        "# weirmon. Run `weirmon check` after each edit.",
        "# Every height starts at the invert (the floor) at the structure.",
        *("", "[site]", _line("name", site), '# timezone = "Europe/Warsaw"      # default: this computer\'s'),
        *("", "[store]", _line("url", SERVICE_STORE, "the service may write only to this folder")) * for_service,
        *(_broker(broker, for_service) if broker else ()),
        *("", f"[{table}]", "# overflow = true                 # water over the crest is a spill"),
        *("", f"[{table}.sensor]", *sensor_lines),
        *("", f"[{table}.structure]", _line("type", kind), *(_line(key, size) for key, size in sizes.items())),
    ]
    if nominal.lower() != "none":
        weir = _line("weir", "inflow", 'or "bypass", if only the bypass goes over the weir')
        lines += ["", f"[{table}.separator]", _line("nominal_flow", nominal), weir]
    example = ('name = "high-flow"', 'when = "flow > 5 L/s"', 'clear = "flow < 4.5 L/s"', 'for = "30 s"')
    return "\n".join([*lines, "", *(f"# {line}" for line in (f"[[{table}.alarms]]", *example))]) + "\n"


def _broker(url: str, for_service: bool) -> list[str]:
    # The installer makes this login for a broker that it sets up.
    has_login = for_service and url == _LOCAL_BROKER and "MQTT_PASSWORD" in os.environ
    login = ('username = "weirmon"', 'password = "${MQTT_PASSWORD}"')
    return ["", "[mqtt]", _line("url", url), *("# " * (not has_login) + line for line in login)]


def _flow_or_none(answer: str) -> object:
    return answer.lower() == "none" or parse_quantity(answer, FLOW)


def _sensor(ask: Ask, sensor: str, over_mqtt: bool, usual_height: str) -> Iterator[str]:
    source = (
        "mqtt" if over_mqtt else "modbus" if sensor in PROBES else sensor if sensor in ("sdi12", "file") else "serial"
    )
    yield _line("source", source)
    if source in ("serial", "modbus", "sdi12"):
        yield _line("port", ask(Question("port", "Its port, from `weirmon probe`", "/dev/ttyUSB0")))
    if source == "serial":
        yield _line("protocol", sensor)
    if sensor in NODES:
        network = _choice(ask, "network", "The LoRaWAN server", tuple(NETWORKS))
        yield _line("preset", network)
        usual_topic = "v3/APP@ttn/devices/DEVICE/up" if network == "ttn" else "application/APP/device/EUI/event/up"
    elif over_mqtt:
        usual_topic = "site/level"
        yield from [_line("preset", sensor)] * (sensor != "mqtt")
    if over_mqtt:
        yield _line("topic", ask(Question("topic", "Its topic, from `weirmon probe --topic '#'`", usual_topic)))
    if sensor in (*PROBES, *NODES):
        yield _line("model", sensor)
    if (
        sensor in ("mqtt", "line")
        and (value := ask(Question("value", "The value's field in its JSON; else none", "none"))) != "none"
    ):
        yield _line("value", value)

    known = DEVICES.get(sensor) or (
        PROBES[sensor].device if sensor in PROBES else NODES[sensor].device if sensor in NODES else None
    )
    measures = known.measures if known else {"tasmota": "distance", "zigbee2mqtt": "level"}.get(sensor)
    if measures is None:
        yield _line("measures", measures := _choice(ask, "measures", "What it measures", _MEASURES))
        if measures != "current":
            dimension, usual = (PRESSURE, "kPa") if measures == "pressure" else (LENGTH, "mm")
            yield _line("unit", ask(Question("unit", "The unit of its values", usual, dimension.unit)))
    if measures == "current":
        yield _line("span", ask(Question("span", "The depth that 20 mA stands for", "5 m")))
    if measures != "head":
        default = usual_height if measures == "distance" else "0 mm"
        height = ask(_length("height", "The sensor's height above the invert, roughly", default))
        yield _line("height", height, "of the sensor's face; `weirmon zero` measures it")
