"""The questions about a sensor: how it is connected, what it measures, and where it is."""

from collections.abc import Iterator
from functools import partial

from monitor.base.errors import InputError
from monitor.base.units import LENGTH, PRESSURE, RESISTANCE, VOLTAGE, parse_quantity
from monitor.commissioning import probe
from monitor.commissioning.starter import models, mqtt, wired
from monitor.commissioning.starter.answers import Answers, Question, plain
from monitor.commissioning.starter.draft import Block, Draft, commented, line, unused_name
from monitor.config.sensors import voltage_signal
from monitor.model.analogue import ANALOGUE

_MEASURES = {
    "distance": "from the sensor down to the water",
    "level": "the depth of water above the sensor",
    "head": "the height of the water above the crest",
    "pressure": "of the water above the probe",
    "current": "4 to 20 mA",
    "voltage": "such as 0 to 10 V",
}
_CURRENT_OR_VOLTAGE = ("adc", "ps-lb")
_USUAL_MEASURES = {"tasmota": "distance", "zigbee2mqtt": "level"}
_USUAL_UNITS = {"pressure": (PRESSURE, "kPa"), "voltage": (VOLTAGE, "V")}
_CORRECTS = {"unknown": None, "yes": True, "no": False, "radar": True}
_length = partial(parse_quantity, dimension=LENGTH)


def ask(
    answers: Answers, draft: Draft, station: str, diameter_m: float | None, seconds: float
) -> tuple[Draft, list[str], Block]:
    """The draft with any broker, the lines of the sensor's table, and the table of its thermometer if it has one."""
    connection = models.ask_connection(answers)
    if connection == "mqtt":
        draft, model, lines = mqtt.ask(answers, draft, seconds)
    elif connection in ("adc", "file"):
        model = models.ask_model(answers, connection, [])
        lines = [*_adc_lines(answers)] if connection == "adc" else [line("source", "file")]
    else:
        model, lines = wired.ask(answers, draft, connection, seconds)

    device = models.device_of(model)
    measures = device.measures if device else _USUAL_MEASURES.get(model)
    if not measures or model in _CURRENT_OR_VOLTAGE:
        measures = _ask_measures(answers, model)
        lines += [line("measures", measures), *_unit_lines(answers, model, measures)]
    if measures in ANALOGUE:
        lines += _analogue_lines(answers, model, measures)
    if measures != "head":
        least_m = (diameter_m or 1.0) + (device.blind_zone_m if device else 0)
        lines.append(_height_line(answers, measures, least_m, has_zero=connection != "file"))
    if measures != "distance" or (device and device.corrects_sound):
        return draft, lines, []
    air_lines, thermometer = _air(answers, draft, model, station)
    return draft, lines + air_lines, thermometer


def _adc_lines(answers: Answers) -> Iterator[str]:
    inputs = [each for each in _kernel_channels(answers) if each[1].startswith(("voltage", "current"))]
    devices = dict.fromkeys((device for device, _, _ in inputs), "on this computer")
    device = answers.ask(Question("device", "The ADC", next(iter(devices), "ads1115"), str, choices=devices))
    channels = {channel: f"now {value}" for own, channel, value in inputs if own == device}
    yield line("source", "kernel")
    yield line("device", device)
    yield line("channel", answers.ask(Question("channel", "Its input", "voltage0", str, choices=channels)))


def _kernel_channels(answers: Answers) -> list[tuple[str, str, str]]:
    return list(probe.kernel_channels()) if answers.has_person else []


def _ask_measures(answers: Answers, model: str) -> str:
    if model in _CURRENT_OR_VOLTAGE:
        choices = {each: _MEASURES[each] for each in ("current", "voltage")}
        return answers.ask(Question("measures", "The probe's output", "current", choices=choices, unasked="current"))
    return answers.ask(Question("measures", "What it measures", "distance", choices=_MEASURES, must_type=True))


def _unit_lines(answers: Answers, model: str, measures: str) -> Iterator[str]:
    if measures != "current" and model not in _CURRENT_OR_VOLTAGE:
        dimension, usual = _USUAL_UNITS.get(measures, (LENGTH, "mm"))
        unit = answers.ask(Question("unit", "The unit of its values", usual, dimension.unit, must_type=True))
        yield line("unit", unit)


def _analogue_lines(answers: Answers, model: str, measures: str) -> Iterator[str]:
    """How a current or a voltage becomes a depth."""
    if measures == "voltage":
        signal = answers.ask(Question("signal", "Both ends of its output", "0 V to 10 V", _signal, must_type=True))
        yield line("signal", _ends(signal))
    if model == "adc" and measures == "voltage":
        text = "The probe's volts for each volt at the ADC (1 with no divider)"
        yield line("divider", answers.ask(Question("divider", text, "1", must_type=True)))
    elif model == "adc" and not str(answers.known("channel")).startswith("current"):
        text = "The resistor that the loop's current runs through"
        check = partial(parse_quantity, dimension=RESISTANCE)
        yield line("shunt", answers.ask(Question("shunt", text, "100 ohm", check, must_type=True)))
    text = f"The depth that {'20 mA' if measures == 'current' else 'the higher voltage'} stands for"
    yield line("span", answers.ask(Question("span", text, "5 m", must_type=True)))


def _signal(typed: str) -> object:
    if len(_ends(typed)) != 2:
        raise InputError('write both ends with their units, such as "0.5 V to 4.5 V"')
    return voltage_signal(_ends(typed))


def _ends(typed: str) -> list[str]:
    return [end.strip() for end in typed.split(" to ")]


def _height_line(answers: Answers, measures: str, least_m: float, has_zero: bool) -> str:
    """Above `least_m`, a full pipe or a usual head stays out of the blind zone."""
    usual_m = max(round(least_m + 0.1, 1), 0.4) if measures == "distance" else 0
    text = f"The sensor's height above the invert, {'roughly' if has_zero else 'exactly'}"
    intro = "" if has_zero else "  No zero is taken for a logger's files, so every flow rests on this height."
    if not has_zero and measures == "level":
        intro += "\n  It is 0 mm if the logger was set to give the depth above the invert."
    height = answers.ask(Question("height", text, f"{usual_m * 1000:.0f} mm", _length, intro=intro, must_type=True))
    return line("height", height, "of the sensor's face" + ("; `weirmon zero` measures it" if has_zero else ""))


def _air(answers: Answers, draft: Draft, model: str, station: str) -> tuple[list[str], Block]:
    """The lines of a distance sensor about the air, and the table of a thermometer station if there is to be one."""
    text = "By its data sheet, does the sensor correct for the air's temperature"
    corrects = _CORRECTS[answers.ask(Question("corrects_temperature", text, "unknown", choices=plain(_CORRECTS)))]
    if corrects is None:
        return [commented("# corrects_temperature = true", "or false, by its data sheet; `weirmon check` asks")], []
    lines = [line("corrects_temperature", corrects)]
    if corrects or model == "file":
        return lines, []
    found = {own: f"now {value}" for own, channel, value in _kernel_channels(answers) if channel.startswith("temp")}
    text = "A thermometer on this computer that hangs by the sensor, such as ds18b20; else none"
    device = answers.ask(Question("thermometer", text, "none", str, choices=found))
    device = "ds18b20" if device.lower() in ("y", "yes") else device
    if device.lower() in ("none", "n", "no"):
        return [*lines, '# air_temperature_range = ["5 °C", "20 °C"]  # of the air under it; default: 0 to 30 °C'], []
    name = unused_name(f"{station[:56]}-air", draft.stations)
    keys = {"source": "kernel", "device": device, "measures": "temperature"}
    table = [f"[{draft.station_table(name)}.sensor]", *(line(*each) for each in keys.items())]
    return [*lines, line("thermometer", name)], table
