"""The questions about one station, and the check that their answers work together."""

import re

from monitor.base.errors import InputError
from monitor.commissioning.starter import live, models, mqtt, sensor, structure
from monitor.commissioning.starter.answers import YES_OR_NO, Answers, Question, WrongAnswers
from monitor.commissioning.starter.draft import Block, Draft, commented, line, unused_name
from monitor.config import nominal
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.section import checked_name
from monitor.config.sensors import SensorSection
from monitor.config.site import Config
from monitor.config.station import checked_title
from monitor.config.wired_sensors import ModbusSection, PolledSection

_KINDS = {
    "separator": "an oil separator: flow beyond what it can treat is a bypass",
    "overflow": "a storm overflow: any water over the crest is a spill",
    "outfall": "an outfall, a sewer or a channel: flow and volume alone",
}
_WEIRS = {"inflow": "all that comes to the separator", "bypass": "only what bypasses it"}
_EXAMPLE_ALARM = ('name = "high-flow"', 'when = "flow > 5 L/s"', 'clear = "flow < 4.5 L/s"', 'for = "30 s"')
# The questions behind a key that the configuration refuses, where that is not just the one of the same name.
_BEHIND = {
    "structure.crest_height": ("diameter", "bore", "crest_height"),
    "sensor.height": ("crest_height", "height"),
}


def ask(answers: Answers, draft: Draft, seconds: float) -> tuple[Draft, str]:
    """The draft with a new station, and that station's name."""
    draft, name = _compose(answers, draft, seconds)
    _require_own_sensor(_validated(answers, draft, name), name)
    live.confirm(answers, draft, name, seconds)
    return draft, name


def _compose(answers: Answers, draft: Draft, seconds: float) -> tuple[Draft, str]:
    def check_name(typed: str) -> None:
        if checked_name(typed) in draft.stations:
            raise InputError(f"there is a station {typed!r} already; choose another name")

    kind = answers.ask(Question("kind", "What is measured here", "separator", choices=_KINDS, unasked=""))
    usual_name = unused_name(kind or "separator", draft.stations)
    name = answers.ask(Question("station", "A short name for it, to use in commands", usual_name, check_name))
    text = "Its title on pages and in notices"
    title = answers.ask(Question("title", text, name, lambda typed: checked_title(draft.expanded(typed)), unasked=name))
    weir = structure.ask(answers, kind == "overflow")
    separator = _separator_lines(answers, kind)
    own = [line("title", title)] if title != name else []
    own += [_flag("overflow", kind == "overflow", "water over the crest is a spill")]
    own += [_flag("intermittent", _is_intermittent(answers, kind), "water at rest is no flow")]
    draft, sensor_lines, thermometer = sensor.ask(answers, draft, name, weir.diameter_m, seconds)
    if mqtt.HOLDS in sensor_lines:
        own += mqtt.max_gap_lines(answers)

    table = draft.station_table(name)
    blocks: list[Block] = [[f"[{table}]", *own], [f"[{table}.sensor]", *sensor_lines]]
    blocks.append([f"[{table}.structure]", *weir.lines])
    if separator:
        blocks.append([f"[{table}.separator]", *separator])
    blocks.append(thermometer)
    if not draft.existing:
        blocks.append([f"# {each}" for each in (f"[[{table}.alarms]]", *_EXAMPLE_ALARM)])
    return draft.adding(*blocks), name


def _flag(key: str, is_set: bool, meaning: str) -> str:
    return commented(f"{key} = true" if is_set else f"# {key} = true", meaning)


def _separator_lines(answers: Answers, kind: str) -> list[str]:
    """A script that names no kind makes a separator by giving its flow."""
    if kind == "separator":
        example = "NS 20, or 20 L/s" if answers.has_person else None
        question = Question("nominal_flow", "Its nominal size or flow", example, nominal.nominal_flow, must_type=True)
    elif not kind:
        question = Question("nominal_flow", "", "none", lambda t: t.lower() == "none" or nominal.nominal_flow(t))
    else:
        return []
    flow = answers.ask(question)
    if flow.lower() == "none":
        return []
    # At a bypass weir, "inflow" would count each bypass below the nominal flow as treated.
    weir = answers.ask(Question("weir", "What goes over this weir", choices=_WEIRS, unasked="inflow"))
    other = 'or "bypass", if only the bypass goes over the weir' if weir == "inflow" else ""
    return [line("nominal_flow", flow), line("weir", weir, other)]


def _is_intermittent(answers: Answers, kind: str) -> bool:
    # An overflow's water lies below the crest between storms, and beside a bypass weir it flows through the orifice.
    is_bypass_weir = kind != "outfall" and answers.known("weir") == "bypass"
    if (kind == "overflow" or is_bypass_weir) and "intermittent" not in answers.given:
        return False
    text = "Does the flow stop altogether between storms"
    return answers.ask(Question("intermittent", text, "no", choices=YES_OR_NO)) == "yes"


def _validated(answers: Answers, draft: Draft, name: str) -> Config:
    try:
        return draft.config()
    except InputError as error:
        found = re.search(rf"stations\.{re.escape(name)}\.([\w.]+): (.*)", str(error))
        if not (found and answers.has_person):
            raise
        key, problem = found.groups()
        own_name = key.rpartition(".")[2]
        complaint = f"That cannot work: {own_name.replace('_', ' ')} {problem}."
        names = answers.since(models.FIRST_QUESTIONS) if key == "sensor.port" else _BEHIND.get(key, (own_name,))
        raise WrongAnswers(complaint, names) from None


def _require_own_sensor(config: Config, name: str) -> None:
    """Two stations may share a bus or a topic, but one that read the other's sensor would record a false flow."""
    own = _identity(config.stations[name].sensor)
    for other, section in config.stations.items():
        if own and other != name and _identity(section.sensor) == own:
            problem = f"{name!r} would read the very sensor of {other!r}; give it its own address, input or topic"
            raise WrongAnswers(problem, ("address", "channel", "topic", "value", "device_id"))


def _identity(section: SensorSection) -> tuple[object, ...] | None:
    if isinstance(section, MqttSensorSection):
        return section.topic, section.value, section.match, section.device_id
    if isinstance(section, ModbusSection):
        return section.port, section.probe.address, section.probe.value.address
    if isinstance(section, PolledSection):
        return section.port, *(getattr(section, key, None) for key in ("address", "measurement", "value", "channel"))
    return None
