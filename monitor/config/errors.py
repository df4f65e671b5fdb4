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
    """One error that lists the faults. A template's fault is given once, however many stations have it."""
    stations_by_line: dict[str, list[str]] = {}
    for details in error.errors(include_input=False, include_url=False):
        key, problem = key_and_problem(details)
        entry, steps = _entry_of(key, entries)
        if entry and templates and entry.group == "stations" and len(templates.layers(entry)) > 1:
            layer, line = _in_layers(templates.layers(entry), steps, templates.apply(entry), problem)
            stations = stations_by_line.setdefault(line, [])
            if layer.group == "templates":
                stations.append(entry.name)
        else:
            stations_by_line.setdefault(f"{entry.path if entry else main}: {key}: {problem}", [])
    lines = [f"{line} (for {some_stations(names)})" if names else line for line, names in stations_by_line.items()]
    if len(lines) > MAX_LISTED_ERRORS:
        lines[MAX_LISTED_ERRORS:] = [f"and {len(lines) - MAX_LISTED_ERRORS:,} more"]
    return InputError("\n  ".join(lines))


def some_stations(names: list[str]) -> str:
    """Name a few, and count the rest.

    >>> some_stations(["a"]), some_stations(list("abcde"))
    ('station a', 'stations a, b, c and 2 more')
    """
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    noun = "stations" if len(names) > 1 else "station"
    return f"{noun} {', '.join(names[:3])}{more}"


def key_and_problem(details: ErrorDetails) -> tuple[str, str]:
    place = details["loc"]
    cause = details.get("ctx", {}).get("error")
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
    """The entry that a key is in, and its place there. A name may hold dots, so the longest that fits is taken."""
    group, *words = key.split(".")
    for count in range(len(words), 0, -1):
        if entry := entries.get(group, {}).get(".".join(words[:count])):
            steps = re.findall(r"\[(\d+)\]|([^.\[]+)", ".".join(words[count:]))
            return entry, tuple(word or int(number) - 1 for number, word in steps)
    return None, ()


def _in_layers(layers: list[Entry], steps: Place, merged: Any, problem: str) -> tuple[Entry, str]:
    """The uppermost layer that has the key, or else its table, and the line that names it."""
    station = layers[0]
    if len(steps) > 1 and _holds(station.table, (steps[0], "inherit")) and not station.table[steps[0]]["inherit"]:
        return station, f"{station.at(*steps)}: {problem}"
    for length in (len(steps), len(steps) - 1):
        if length < 1:
            break
        for layer in layers:
            own = _own_steps(layer.table, steps, merged)
            if own and _holds(layer.table, own[:length]):
                return layer, f"{layer.at(*own)}: {problem}{_hint(layers, layer, own, problem)}"
    return station, f"{station.at(*steps)}: {problem}{_hint(layers, station, steps, problem)}"


def _hint(layers: list[Entry], faulty: Entry, steps: Place, problem: str) -> str:
    if faulty is layers[0]:
        return f" (the station builds on {', '.join(f'templates.{each.name} in {each.path}' for each in layers[1:])})"
    changes_kind = steps and any(_holds(layers[0].table, (steps[0], key)) for key in ("type", "source"))
    if changes_kind and problem.startswith("unknown key"):
        return f"; or add inherit = false to the station's own {steps[0]}, to take nothing from the template's"
    return ""


def _own_steps(table: Any, steps: Place, merged: Any) -> Place | None:
    """A place in the merged table as one layer has it. Alarms are merged by name, so their numbers differ."""
    if steps[0] != "alarms" or len(steps) < 2 or not isinstance(steps[1], int):
        return steps
    number = steps[1]
    name = merged["alarms"][number].get("name")
    own = table["alarms"] if isinstance(table.get("alarms"), list) else []
    places = [index for index, alarm in enumerate(own) if alarm.get("name") == name]
    if any(alarm.get("name") == name for alarm in merged["alarms"][:number]):
        places = places[1:]  # The fault is in a repeat of the name.
    return ("alarms", places[0], *steps[2:]) if places else None


def _holds(value: Any, steps: Place) -> bool:
    for step in steps:
        in_table = isinstance(value, dict) and step in value
        in_list = isinstance(value, list) and step in range(len(value))
        if not (in_table or in_list):
            return False
        value = value[step]
    return True
