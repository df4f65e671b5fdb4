"""The questions about a sensor that sends over MQTT, and the listening that finds its topic."""

import math
from collections.abc import Iterator

from monitor.base.errors import InputError, WeirmonError
from monitor.base.units import DURATION, format_duration, parse_quantity
from monitor.commissioning import listen, recognise
from monitor.commissioning.starter import broker, fields, live, models
from monitor.commissioning.starter.answers import Answers, Question, plain
from monitor.commissioning.starter.draft import Draft, line
from monitor.config.section import time_zone
from monitor.config.topics import checked_topic, has_wildcard
from monitor.decoders.lorawan.networks import NETWORKS
from monitor.decoders.lorawan.nodes import NODES

_USUAL_TOPICS = {"ttn": "v3/APP@ttn/devices/DEVICE/up", "chirpstack": "application/APP/device/EUI/event/up"}
_BETWEEN = {
    "linear": "at regular times",
    "hold": "only when the level changes",
}
HOLDS = line("between", "hold")
_LONGEST_REPEAT_S = 7 * 86400
_MAX_TOPICS = 40
_SHOWN_BYTES = 50


def ask(answers: Answers, draft: Draft, seconds: float) -> tuple[Draft, str, list[str]]:
    """The draft with its broker, the sensor's model, and the lines that connect to it."""
    if answers.has_person and (login := broker.sensors_login(draft)):
        answers.once("broker", lambda: answers.tell(login))
    draft, keys = broker.ask(answers, draft)
    heard: dict[str, bytes] = {}
    if live.may_listen(answers, draft, "Listen to the broker now, and show its topics"):
        heard = answers.once("listen", lambda: _hear(answers, draft, keys, seconds))
    topic = _ask_topic(answers, heard, None) if heard else ""
    suggested = fields.suggestions(recognise.mqtt_keys(topic, heard[topic])) if topic in heard else None
    preset = next(iter((suggested or {}).get("preset", ())), None)
    if preset in NETWORKS:
        hint = "  It comes through LoRaWAN, which does not tell the model. Read the sensor's label."
        model = models.ask_model(answers, "mqtt", [*NODES], hint)
    else:
        model = models.ask_model(answers, "mqtt", [] if suggested is None else [preset or "mqtt"])

    lines = [line("source", "mqtt")]
    if model in NODES:
        usual = preset if preset in NETWORKS else next(iter(NETWORKS))
        preset = answers.ask(Question("network", "The LoRaWAN server", usual, choices=plain(NETWORKS)))
    else:
        preset = None if model == "mqtt" else model
    if preset:
        lines.append(line("preset", preset))
    topic = topic or _ask_topic(answers, {}, _USUAL_TOPICS.get(preset or "", "site/level"))
    lines.append(line("topic", topic))
    if model in NODES:
        lines += [line("model", model), *_device_lines(answers, topic)]
    if model == "mqtt":
        lines += fields.ask(answers, suggested)
    if model in models.LOGGERS:
        lines += _logger_lines(answers, model, suggested or {})
    if model not in NODES and model not in models.LOGGERS:
        question = Question("between", "It reports", choices=_BETWEEN, unasked="linear")
        lines += [HOLDS] if answers.ask(question) == "hold" else []
    return draft, model, lines


def max_gap_lines(answers: Answers) -> list[str]:
    """For a sensor that reports on change. Only its repeats tell a steady level from a dead sensor."""
    intro = (
        "  Have it repeat a value that does not change. A value counts for a little longer than that,\n"
        "  and only then is a dead sensor noticed. With `unknown` that is 2 h, and a longer silence is a gap."
    )
    text = "How often it repeats its value, such as 1 h; or unknown"
    repeat_s = _repeat_s(answers.ask(Question("repeats", text, None, _repeat_s, intro=intro, unasked="unknown")))
    if repeat_s is None:
        return []
    minutes = math.ceil((repeat_s + max(repeat_s / 6, 60)) / 60)
    return [line("max_gap", f"{minutes} min", f"it repeats its value every {format_duration(repeat_s)}")]


def _repeat_s(typed: str) -> float | None:
    if typed.lower() in ("unknown", "never"):
        return None
    repeat_s = float(parse_quantity(typed, DURATION))
    if not 1 <= repeat_s <= _LONGEST_REPEAT_S:
        raise InputError(f"must be from 1 s to {format_duration(_LONGEST_REPEAT_S)}")
    return repeat_s


def _hear(answers: Answers, draft: Draft, keys: dict[str, str] | None, seconds: float) -> dict[str, bytes]:
    """The latest payload of each topic. There is no need if the topic is known."""
    heard: dict[str, bytes] = {}

    def note(topic: str, payload: bytes, retained: bool) -> None:
        if topic.isprintable() and (topic in heard or len(heard) < _MAX_TOPICS):
            heard[topic] = payload

    def attempt(failures: int) -> None:
        section = broker.section(draft, keys)
        answers.tell(f"Listening to {section.broker} for {format_duration(live.wait_s(seconds, failures))} ...")
        listen.tap(section, "#", live.wait_s(seconds, failures), note)
        if not heard:
            raise WeirmonError("no message came. Listening again waits longer, for a sensor that reports seldom")

    if not answers.known("topic"):
        live.keep_trying(answers, attempt)
    return heard


def _ask_topic(answers: Answers, heard: dict[str, bytes], example: str | None) -> str:
    # `repr` keeps a payload's control characters from acting on the terminal.
    choices = {
        topic: repr(heard[topic][:_SHOWN_BYTES].decode(errors="replace"))[1:-1] or "-" for topic in sorted(heard)
    }
    is_alone = len(heard) == 1
    default = next(iter(heard)) if is_alone else example
    return answers.ask(Question("topic", "Its topic", default, checked_topic, choices=choices, must_type=not is_alone))


def _device_lines(answers: Answers, topic: str) -> Iterator[str]:
    if has_wildcard(topic) or "device_id" in answers.given:
        text = "That topic may carry several devices. This one's name or EUI"
        if device := answers.ask(Question("device_id", text, unasked="")):
            yield line("device_id", device)


def _logger_lines(answers: Answers, model: str, suggested: fields.Suggestions) -> Iterator[str]:
    names = suggested.get("value", {})
    question = Question("value", "The measurement's name", "distance", str, choices=names, must_type=True)
    yield line("value", answers.ask(question))
    if model == "dragino-nb":
        question = Question("sensor_timezone", "The time zone of its own clock", "UTC", time_zone, must_type=True)
        yield line("timezone", answers.ask(question))
