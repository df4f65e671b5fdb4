"""From the faults of the whole configuration to the file and the key where each can be put right."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from monitor.base.errors import InputError, ParameterError
from monitor.config.document import Place, dotted
from monitor.config.section import key_for
from monitor.config.templates import Entry, Templates

MAX_LISTED_ERRORS = 5

_EXPECTED = {
    "missing": "is missing; add it",
    "string_type": "must be text in quotes",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
    "dict_type": "must be a table: a [heading] with keys below it",
    "list_type": "must be a list in square brackets (for alarms, a heading in double brackets: [[...]])",
}


def refusal(
    error: ValidationError, main: Path, entries: Mapping[str, Mapping[str, Entry]], templates: Templates | None = None
) -> InputError:
    """A template's fault is given once, however many stations have it."""
    users: dict[str, list[str]] = {}
    for details in error.errors(include_input=False, include_url=False):
        key, problem = _describe(details)
        entry, steps = _entry_of(key, entries)
        if entry is None:
            users.setdefault(f"{main}: {key}: {problem}", [])
        elif templates and entry.group == "stations" and len(layers := templates.layers(entry)) > 1:
            layer, line = _in_layers(layers, steps, templates.apply(entry), problem)
            users.setdefault(line, []).extend([entry.name] * (layer.group == "templates"))
        else:
            users.setdefault(f"{entry.path}: {key}: {problem}", [])
    lines = [line + (f" (for {some_stations(names)})" if names else "") for line, names in users.items()]
    if len(lines) > MAX_LISTED_ERRORS:
        lines[MAX_LISTED_ERRORS:] = [f"and {len(lines) - MAX_LISTED_ERRORS:,} more"]
    return InputError("\n  ".join(lines))


def some_stations(names: list[str]) -> str:
    """Name a few, and count the rest.

    >>> some_stations(["a"]), some_stations(list("abcde"))
    ('station a', 'stations a, b, c and 2 more')
    """
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return f"station{'s' * (len(names) > 1)} {', '.join(names[:3])}{more}"


def _describe(details: ErrorDetails) -> tuple[str, str]:
    place, cause = details["loc"], details.get("ctx", {}).get("error")
    if isinstance(cause, ParameterError):
        # A mistyped key is shown as typed; a parameter of the library is shown as its key.
        typed = cause.problem.startswith("unknown key")
        key = dotted((*place, cause.parameter if typed else key_for(cause.parameter)))
        if typed and cause.parameter == "include":
            return key, "belongs at the top of the file, above the first [heading]; move it there"
        if typed and cause.parameter == "template":
            return key, "belongs straight under [stations.NAME]; move it there"
        return key, cause.problem
    return dotted(place), str(cause or _EXPECTED.get(details["type"]) or details["msg"].replace("Input should", "must"))


def _entry_of(key: str, entries: Mapping[str, Mapping[str, Entry]]) -> tuple[Entry | None, Place]:
    """A name may hold dots, so the longest that fits is taken."""
    group, *words = key.split(".")
    for count in range(len(words), 0, -1):
        if entry := entries.get(group, {}).get(".".join(words[:count])):
            steps = re.findall(r"\[(\d+)\]|([^.\[]+)", ".".join(words[count:]))
            return entry, tuple(word or int(number) - 1 for number, word in steps)
    return None, ()


def _in_layers(layers: list[Entry], steps: Place, merged: Any, problem: str) -> tuple[Entry, str]:
    """The uppermost layer that has the key. If none has, the uppermost that has its table."""
    station = layers[0]
    if len(steps) > 1 and _holds(station.table, (steps[0], "inherit")) and not station.table[steps[0]]["inherit"]:
        return station, f"{station.at(*steps)}: {problem}"
    for length in (len(steps), max(len(steps) - 1, 0)):
        for layer in layers if length else ():
            own = _own_steps(layer.table, steps, merged)
            if own and _holds(layer.table, own[:length]):
                return layer, f"{layer.at(*own)}: {problem}{_hint(layers, layer, own, problem)}"
    return station, f"{station.at(*steps)}: {problem}{_hint(layers, station, steps, problem)}"


def _hint(layers: list[Entry], blamed: Entry, steps: Place, problem: str) -> str:
    if blamed is layers[0]:
        return f" (the station builds on {', '.join(f'templates.{each.name} in {each.path}' for each in layers[1:])})"
    changes_kind = steps and any(_holds(layers[0].table, (steps[0], key)) for key in ("type", "source"))
    if changes_kind and problem.startswith("unknown key"):
        return f"; or add inherit = false to the station's own {steps[0]}, to take nothing from the template's"
    return ""


def _own_steps(table: Any, steps: Place, merged: Any) -> Place | None:
    """Alarms are merged by name, so each layer has its own number for one."""
    if steps[0] != "alarms" or len(steps) < 2 or not isinstance(steps[1], int):
        return steps
    name, own = merged["alarms"][steps[1]].get("name"), table.get("alarms")
    places = [index for index, alarm in enumerate(own if isinstance(own, list) else ()) if alarm.get("name") == name]
    is_repeat = any(alarm.get("name") == name for alarm in merged["alarms"][: steps[1]])
    return ("alarms", places[is_repeat], *steps[2:]) if len(places) > is_repeat else None


def _holds(value: Any, steps: Place) -> bool:
    for step in steps:
        if step not in (value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()):
            return False
        value = value[step]
    return True
