"""The questions about a sensor on a port, and the listening that recognises it."""

import os
import statistics
import tomllib
from collections.abc import Iterator
from typing import Any

from monitor.base.errors import InputError
from monitor.commissioning import probe
from monitor.commissioning.starter import fields, live, models
from monitor.commissioning.starter.answers import Answers, Question
from monitor.commissioning.starter.draft import Draft, line
from monitor.config.wired_sensors import WiredSection
from monitor.decoders.devices import DEVICES
from monitor.decoders.modbus import PROBES

_USUAL_PORT = "/dev/ttyUSB0"
_AT_EACH_BAUD_S = 3.0


def ask(answers: Answers, draft: Draft, source: str, seconds: float) -> tuple[str, list[str]]:
    """The sensor's model, and the lines that connect to it."""
    port = _ask_port(answers, draft)
    lines = [line("source", source), line("port", port)]
    if source == "serial":
        model, more = _serial(answers, draft, port, min(seconds, _AT_EACH_BAUD_S))
        return model, lines + more
    model = models.ask_model(answers, source, [])
    return model, [*lines, *_bus_lines(answers, model)]


def _ask_port(answers: Answers, draft: Draft) -> str:
    # By the device itself, which may have several names.
    in_file = {
        os.path.realpath(each.sensor.port): (name, each.sensor.port)
        for name, each in draft.stations.items()
        if isinstance(each.sensor, WiredSection)
    }
    may_look = answers.has_person or str(answers.known("listen")).lower() in ("y", "yes")
    found = probe.ports() if may_look and not answers.known("port") else []
    choices = {}
    free = []
    for each in sorted(found, key=lambda port: not port.name.startswith("/dev/serial")):
        owner, _ = in_file.get(os.path.realpath(each.device), ("", ""))
        obstacle = f"used by {owner}" if owner else each.note
        choices[each.name] = "; ".join(filter(None, (each.adapter or each.device, obstacle)))
        if not obstacle:
            free.append(each.name)
    intro = "" if free else "  No free port was found. Plug the adapter in, or on a Pi turn on the serial hardware."
    question = Question("port", "Its port", next(iter(free), _USUAL_PORT), str, choices=choices, intro=intro)
    port = answers.ask(question)
    if shared := in_file.get(os.path.realpath(port)):
        return shared[1]  # Spelt alike, the two are checked as one bus.
    return probe.stable_name(port) if answers.has_person and "port" not in answers.given else port


def _serial(answers: Answers, draft: Draft, port: str, seconds: float) -> tuple[str, list[str]]:
    url = port if "://" in port else str(draft.path.absolute().parent / port)
    found = None
    if live.may_listen(
        answers, draft, "Listen to it now? If it is silent, it is sent two bytes that wake sensors", url
    ):
        found = answers.once("listen", lambda: _recognise(answers, url, seconds))
    heard: dict[str, Any] = tomllib.loads("\n".join(found.keys)) if found else {}
    likely = _alike(heard["protocol"]) if heard else []
    model = models.ask_model(answers, "serial", likely)
    keys: dict[str, object] = {key: heard[key] for key in ("baud", "checksum") if key in heard and model in likely}
    if model == "maxbotix" == heard.get("protocol") and "unit" in heard:
        keys["unit"] = heard["unit"]
    if found and found.trigger and model in likely and (model == "line" or DEVICES[model].trigger != found.trigger[0]):
        keys["trigger"] = f"0x{found.trigger.hex()}"
    if not heard or "baud" in answers.given:
        keys |= _baud(answers, 9600, is_asked=model == "line")
    lines = [line("protocol", model), *(line(*each) for each in keys.items())]
    if model == "line":
        lines += fields.ask(answers, fields.suggestions(found.keys) if found and model in likely else None)
    return model, lines


def _recognise(answers: Answers, url: str, seconds: float) -> probe.FoundSensor | None:
    baud = answers.known("baud") or ""

    def attempt(_: int) -> probe.FoundSensor:
        return probe.find_sensor(url, int(baud) if baud.isdecimal() else None, seconds, answers.tell)

    found = live.keep_trying(answers, attempt)
    if found:
        answers.tell(f"It sends {found.what}, and now reads {statistics.median(found.values):g}.")
    return found


def _alike(protocol: str) -> list[str]:
    """The models that cannot be told from this one by what they send."""
    four_byte = [name for name, device in DEVICES.items() if device.digits is None]
    return list(dict.fromkeys((protocol, *four_byte))) if protocol in four_byte else [protocol]


def _bus_lines(answers: Answers, model: str) -> Iterator[str]:
    if model in PROBES:
        yield line("model", model)
    usual = str(PROBES[model].address) if model in PROBES else "0"
    check = _whole_number if model in PROBES else str
    address = answers.ask(Question("address", "Its address on the bus", usual, check, unasked=usual))
    if address != usual:
        yield line("address", int(address) if model in PROBES else address)
    is_rtu = model in PROBES and not str(answers.known("port")).startswith("tcp://")
    for each in _baud(answers, PROBES[model].baud if model in PROBES else 9600, is_asked=is_rtu).items():
        yield line(*each)


def _baud(answers: Answers, usual: int, is_asked: bool) -> dict[str, int]:
    """The key, if it is needed."""
    if not (is_asked or "baud" in answers.given):
        return {}
    baud = int(answers.ask(Question("baud", "Its baud rate", str(usual), _whole_number, unasked=str(usual))))
    return {"baud": baud} if baud != usual else {}


def _whole_number(typed: str) -> None:
    if not (typed.isdecimal() and len(typed) < 10):
        raise InputError(f"{typed[:40]!r} is not a whole number")
