"""The questions that `weirmon init` asks, and the file that it makes of the answers."""

import json
import os
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from monitor.base.errors import InputError
from monitor.base.units import ANGLE, FLOW, LENGTH, PRESSURE, RESISTANCE, VOLTAGE, parse_quantity
from monitor.config import edit
from monitor.config.document import toml_key
from monitor.config.secrets import SERVICE_PATH
from monitor.config.section import choose
from monitor.config.sensors import voltage_signal
from monitor.decoders.devices import DEVICES, Device
from monitor.decoders.lorawan.networks import NETWORKS
from monitor.decoders.lorawan.nodes import NODES
from monitor.decoders.modbus import PROBES

SERVICE_STORE = "sqlite:////var/lib/weirmon/weirmon.db"
_LOCAL_BROKER = "mqtt://localhost:1883"
_PRESETS = ("tasmota", "esphome", "zigbee2mqtt")
_USUAL_TOPICS = {"ttn": "v3/APP@ttn/devices/DEVICE/up", "chirpstack": "application/APP/device/EUI/event/up"}
SENSORS = (*DEVICES, *PROBES, *NODES, "line", "sdi12", "mqtt", *_PRESETS, "adc", "file")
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
_MEASURES = ("distance", "level", "head", "pressure", "current", "voltage")
_USUAL_UNITS = {"pressure": (PRESSURE, "kPa"), "voltage": (VOLTAGE, "V")}
_CORRECTS = {"unknown": None, "yes": True, "no": False, "radar": True}


class Question(NamedTuple):
    name: str
    text: str
    default: str
    check: Callable[[str], object] = str


Ask = Callable[[Question], str]


class Answers:
    """Answers each question from the command's options, else by `prompt` if there is one, else with its default."""

    def __init__(self, given: dict[str, str], prompt: Ask | None) -> None:
        self._unused = dict(given)
        self._prompt = prompt
        self.assumed: list[str] = []  # The defaults that were taken, written as options.

    def ask(self, question: Question) -> str:
        if question.name in self._unused:
            answer = self._unused.pop(question.name)
            try:
                question.check(answer)
            except InputError as error:
                raise InputError(f"{_option(question.name)}: {error}") from None
            return answer
        if self._prompt:
            return self._prompt(question)
        self.assumed.append(f"{_option(question.name)} {shlex.quote(question.default)}")
        return question.default

    def refuse_unused(self) -> None:
        for name in self._unused:
            raise InputError(f"{_option(name)} does not apply to this sensor and structure; leave it out")


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def write(path: Path, answers: Answers) -> None:
    """Write a new configuration. A file that exists is never replaced."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists already and was left as it is; edit it, or name another file with -c")
    text = compose(answers.ask, is_for_service(path))
    answers.refuse_unused()
    edit.write(path, text)


def _line(key: str, value: str, comment: str = "") -> str:
    line = f"{key} = {json.dumps(value, ensure_ascii=False)}"
    return f"{line:33} # {comment}" if comment else line


def _choice(ask: Ask, name: str, text: str, choices: tuple[str, ...]) -> str:
    def chosen(typed: str) -> str:
        whole_word = {"y": "yes", "n": "no"}.get(typed.strip().lower())
        return whole_word if whole_word in choices else choose(typed, choices)

    return chosen(ask(Question(name, f"{text} ({', '.join(choices)})", choices[0], chosen)))


def _size(name: str, text: str, default: str) -> Question:
    return Question(name, text, default, lambda answer: parse_quantity(answer, ANGLE if name == "angle" else LENGTH))


def is_for_service(path: Path) -> bool:
    return path.absolute() == SERVICE_PATH


def compose(ask: Ask, for_service: bool = False) -> str:
    site = ask(Question("site", "The site's name", "My site"))
    name = ask(Question("station", "A short name for this measuring point", "separator"))
    table = f"stations.{toml_key(name)}"
    kind = _choice(ask, "structure", "The structure", tuple(STRUCTURES))
    sizes = {key: ask(_size(key, _SIZE_WORDS[key], example)) for key, example in STRUCTURES[kind].items()}
    sensor = _choice(ask, "sensor", "The sensor", SENSORS)
    broker = ask(Question("broker", "The MQTT broker", _LOCAL_BROKER)) if _source(sensor) == "mqtt" else None
    sensor_lines = [*_connection_lines(ask, sensor)]
    measures = _usual_measures(sensor) or _choice(ask, "measures", "What it measures", _MEASURES)
    sensor_lines += _measurement_lines(ask, sensor, measures, sizes)
    air_lines, thermometer_block = _air(ask, sensor, f"{name[:60]}-air") if measures == "distance" else ([], [])
    nominal = ask(Question("nominal_flow", "At an oil separator, its nominal flow; else none", "none", _flow_or_none))
    intermittent = _choice(ask, "intermittent", "Does the flow stop between storms", ("no", "yes")) == "yes"

    blocks = [
        [
            "# weirmon. Run `weirmon check` after each edit.",
            "# Every height starts at the invert (the floor) at the structure.",
        ],
        ["[site]", _line("name", site), '# timezone = "Europe/Warsaw"      # default: this computer\'s'],
    ]
    if for_service:
        blocks.append(["[store]", _line("url", SERVICE_STORE, "the service may write only to this folder")])
    if broker:
        blocks.append(_broker_block(broker, for_service))
    rests = f"{'intermittent = true' if intermittent else '# intermittent = true':33} # water at rest is no flow"
    blocks.append([f"[{table}]", "# overflow = true                 # water over the crest is a spill", rests])
    blocks.append([f"[{table}.sensor]", *sensor_lines, *air_lines])
    blocks.append([f"[{table}.structure]", _line("type", kind), *(_line(key, size) for key, size in sizes.items())])
    if nominal.lower() != "none":
        weir = _line("weir", "inflow", 'or "bypass", if only the bypass goes over the weir')
        blocks.append([f"[{table}.separator]", _line("nominal_flow", nominal), weir])
    if thermometer_block:
        blocks.append(thermometer_block)
    example = ('name = "high-flow"', 'when = "flow > 5 L/s"', 'clear = "flow < 4.5 L/s"', 'for = "30 s"')
    blocks.append([f"# {line}" for line in (f"[[{table}.alarms]]", *example)])
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _broker_block(url: str, for_service: bool) -> list[str]:
    # The installer makes this login for a broker that it sets up.
    has_login = for_service and url == _LOCAL_BROKER and "MQTT_PASSWORD" in os.environ
    login = ('username = "weirmon"', 'password = "${MQTT_PASSWORD}"')
    return ["[mqtt]", _line("url", url), *(line if has_login else f"# {line}" for line in login)]


def _flow_or_none(answer: str) -> object:
    return answer.lower() == "none" or parse_quantity(answer, FLOW)


def _source(sensor: str) -> str:
    if sensor in (*NODES, "mqtt", *_PRESETS):
        return "mqtt"
    if sensor in PROBES:
        return "modbus"
    if sensor == "adc":
        return "kernel"
    return sensor if sensor in ("sdi12", "file") else "serial"


def _device(sensor: str) -> Device | None:
    if sensor in PROBES:
        return PROBES[sensor].device
    return NODES[sensor].device if sensor in NODES else DEVICES.get(sensor)


def _connection_lines(ask: Ask, sensor: str) -> Iterator[str]:
    source = _source(sensor)
    yield _line("source", source)
    if source in ("serial", "modbus", "sdi12"):
        yield _line("port", ask(Question("port", "Its port, from `weirmon probe`", "/dev/ttyUSB0")))
    if source == "kernel":
        yield _line("device", ask(Question("device", "The ADC's name, from `weirmon probe`", "ads1115")))
        yield _line("channel", ask(Question("channel", "Its input", "voltage0")))
        text = "The resistor that the loop's current runs through"
        yield _line("shunt", ask(Question("shunt", text, "100 ohm", lambda typed: parse_quantity(typed, RESISTANCE))))
        yield _line("measures", "current")
    if source == "serial":
        yield _line("protocol", sensor)
    if source == "mqtt":
        preset = _choice(ask, "network", "The LoRaWAN server", tuple(NETWORKS)) if sensor in NODES else sensor
        if preset != "mqtt":
            yield _line("preset", preset)
        usual_topic = _USUAL_TOPICS.get(preset, "site/level")
        yield _line("topic", ask(Question("topic", "Its topic, from `weirmon probe --topic '#'`", usual_topic)))
    if sensor in (*PROBES, *NODES):
        yield _line("model", sensor)
    if sensor in ("mqtt", "line"):
        value = ask(Question("value", "The value's field in its JSON; else none", "none"))
        if value != "none":
            yield _line("value", value)


def _usual_measures(sensor: str) -> str | None:
    device = _device(sensor)
    return device.measures if device else {"tasmota": "distance", "zigbee2mqtt": "level", "adc": "current"}.get(sensor)


def _air(ask: Ask, sensor: str, thermometer: str) -> tuple[list[str], list[str]]:
    """The lines of a distance sensor about the air, and the table of a thermometer station if there is to be one."""
    device = _device(sensor)
    if device and device.corrects_sound:
        return [], []
    text = "Does the sensor correct for the air's temperature? Its data sheet would say so"
    corrects = _CORRECTS[_choice(ask, "corrects_temperature", text, tuple(_CORRECTS))]
    if corrects is None:
        return ["# corrects_temperature = true     # or false, by its data sheet; `weirmon check` asks"], []
    lines = [f"corrects_temperature = {str(corrects).lower()}"]
    if corrects or sensor == "file":
        return lines, []
    text = "A thermometer on this computer, such as ds18b20, from `weirmon probe`; else none"
    found = ask(Question("thermometer", text, "none"))
    found = "ds18b20" if found.lower() in ("y", "yes") else found
    if found.lower() in ("none", "n", "no"):
        return [*lines, '# air_temperature_range = ["5 °C", "20 °C"]  # of the air under it; default: 0 to 30 °C'], []
    keys = {"source": "kernel", "device": found, "measures": "temperature"}
    table = [f"[stations.{toml_key(thermometer)}.sensor]", *(_line(*each) for each in keys.items())]
    return [*lines, _line("thermometer", thermometer)], table


def _signal(typed: str) -> object:
    if len(_ends(typed)) != 2:
        raise InputError('write both ends with their units, such as "0.5 V to 4.5 V"')
    return voltage_signal(_ends(typed))


def _ends(typed: str) -> list[str]:
    return [end.strip() for end in typed.split(" to ")]


def _measurement_lines(ask: Ask, sensor: str, measures: str, sizes: dict[str, str]) -> Iterator[str]:
    device = _device(sensor)
    if not _usual_measures(sensor):
        yield _line("measures", measures)
        if measures != "current":
            dimension, usual_unit = _USUAL_UNITS.get(measures, (LENGTH, "mm"))
            yield _line("unit", ask(Question("unit", "The unit of its values", usual_unit, dimension.unit)))
    if measures == "current":
        yield _line("span", ask(Question("span", "The depth that 20 mA stands for", "5 m")))
    if measures == "voltage":
        text = "Both ends of its output"
        signal = ask(Question("signal", text, "0 V to 10 V", _signal))
        yield f"signal = {json.dumps(_ends(signal))}"
        yield _line("span", ask(Question("span", "The depth that the higher voltage stands for", "5 m")))
    if measures != "head":
        # High enough that a full pipe, or a usual head, stays out of the blind zone.
        top_m = parse_quantity(sizes.get("diameter", "1 m"), LENGTH) + (device.blind_zone_m if device else 0)
        usual_m = max(round(top_m + 0.1, 1), 0.4) if measures == "distance" else 0
        height = ask(_size("height", "The sensor's height above the invert, roughly", f"{usual_m * 1000:.0f} mm"))
        yield _line("height", height, "of the sensor's face; `weirmon zero` measures it")
