"""[templates.NAME]: what stations share, and where each key of a station came from."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from monitor.base.errors import InputError, suggest
from monitor.config.document import Place, Table, dotted
from monitor.config.section import lower_keys

MAX_TEMPLATES = 1000
MAX_LAYERS = 20
PATH_KEYS = (("sensor", "port"), ("structure", "file"))
_PLACEHOLDER = re.compile(r"\{\s*(\w+)\s*\}")
_STATION = re.compile(r"\{\s*station\s*\}", re.IGNORECASE)


class Entry(NamedTuple):
    """A named table as its file has it, such as [stations.NAME]."""

    path: Path
    group: str
    name: str
    table: Any

    def at(self, *steps: str | int) -> str:
        return f"{self.path}: {dotted((self.group, self.name, *steps))}"


class _Base(NamedTuple):
    table: Table
    keys_to_fill: set[str]


class Templates:
    """Merges templates into stations.

    A table that a station leaves alone stays the template's own object, so it is validated only once.
    """

    def __init__(self, entries: Mapping[str, Entry], main: Path) -> None:
        self._main = main
        if len(entries) > MAX_TEMPLATES:
            last = [*entries.values()][MAX_TEMPLATES]
            raise InputError(f"{last.at()}: more than the limit of {MAX_TEMPLATES:,} templates; share fewer")
        self._entries = {name: self._tidied(entry) for name, entry in entries.items()}
        self._bases: dict[tuple[str, ...], _Base] = {}
        self.unused = dict(self._entries)
        for entry in self._entries.values():
            self._layers(entry, (entry.name,), {})

    def apply(self, station: Entry) -> Any:
        """The station's table as if it were written out in full in the main file."""
        if not isinstance(station.table, dict):
            return station.table
        station = self._tidied(station)
        names = _template_names(station)
        if not names:
            return _filled(_merged({}, station.table), station.name)
        if names not in self._bases:
            self._bases[names] = self._base(station)
        base = self._bases[names]
        table = _merged(base.table, station.table) | {"template": names}
        for key in base.keys_to_fill | _keys_to_fill(station):
            table[key] = _filled(table[key], station.name)
        return table

    def layers(self, station: Entry) -> list[Entry]:
        """The station, then its templates, each overriding those after it."""
        if not isinstance(station.table, dict):
            return [station]
        station = self._tidied(station)
        return [station, *reversed(self._layers(station, (), {}).values())]

    def _base(self, station: Entry) -> _Base:
        layers = self._layers(station, (), {}).values()
        table: Table = {}
        for layer in layers:
            table = _merged(table, layer.table)
            self.unused.pop(layer.name, None)
        return _Base(table, {key for layer in layers for key in _keys_to_fill(layer)})

    def _layers(self, entry: Entry, within: tuple[str, ...], found: dict[str, Entry]) -> dict[str, Entry]:
        """Each template after those that it builds on, and only once."""
        for name in _template_names(entry):
            if name not in self._entries:
                hint = suggest(name, self._entries) if self._entries else "add a [templates.NAME] table"
                raise InputError(f"{entry.at('template')}: there is no template {name[:70]!r}; {hint}")
            if name in within:
                circle = " uses ".join((*within[within.index(name) :], name))
                raise InputError(f"{entry.at('template')}: goes round in a circle ({circle}); remove one")
            if name not in found:
                if len(found) + len(within) >= MAX_LAYERS:
                    raise InputError(f"{entry.at('template')}: builds on more than {MAX_LAYERS} templates; use fewer")
                self._layers(self._entries[name], (*within, name), found)
                found[name] = self._entries[name]
        return found

    def _tidied(self, entry: Entry) -> Entry:
        """The entry with keys in lower case, so that they can be merged, and paths that hold from the main file."""

        def lowered(table: object, *steps: str | int) -> Table:
            try:
                return lower_keys(table)
            except InputError as error:
                raise InputError(f"{entry.at(*steps)}: {error}") from None

        table = lowered(entry.table)
        for key, part in table.items():
            if isinstance(part, dict):
                table[key] = lowered(part, key)
                if not isinstance(table[key].get("inherit", True), bool):
                    raise InputError(f"{entry.at(key, 'inherit')}: must be true or false")
            elif key == "alarms" and isinstance(part, list):
                table[key] = [lowered(alarm, key, index) for index, alarm in enumerate(part)]
        if entry.path is self._main:
            return entry._replace(table=table)
        for section, key in PATH_KEYS:
            value = table[section].get(key) if isinstance(table.get(section), dict) else None
            if value and isinstance(value, str) and "://" not in value and not value.startswith("~"):
                table[section][key] = os.path.join(entry.path.absolute().parent, value)  # noqa: PTH118 (Far quicker.)
        return entry._replace(table=table)


def _template_names(entry: Entry) -> tuple[str, ...]:
    names = entry.table.get("template", [])
    if isinstance(names, str):
        return (names,)
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{entry.at('template')}: must be a template's name in quotes, or a list of them")
    return tuple(names)


def _merged(under: Table, over: Table) -> Table:
    table = dict(under)
    for key, part in over.items():
        below = under.get(key)
        if isinstance(part, dict):
            table[key] = (below if isinstance(below, dict) and part.get("inherit", True) else {}) | part
            table[key].pop("inherit", None)
        elif key == "alarms" and isinstance(part, list) and isinstance(below, list):
            table[key] = _merged_alarms(below, part)
        else:
            table[key] = part
    return table


def _merged_alarms(under: list[Table], over: list[Table]) -> list[Table]:
    alarms = list(under)
    places = {str(alarm.get("name")): index for index, alarm in enumerate(under)}
    for alarm in over:
        # A name is matched only once, so that a repeat in one table is still refused.
        index = places.pop(str(alarm["name"]), None) if "name" in alarm else None
        if index is not None:
            alarms[index] = alarms[index] | alarm
        else:
            alarms.append(alarm)
    return alarms


def _texts(value: object, place: Place) -> Iterator[tuple[Place, str]]:
    if isinstance(value, str):
        yield place, value
    elif isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(item, (*place, step))


def _keys_to_fill(entry: Entry) -> set[str]:
    keys = set()
    for place, text in _texts(entry.table, ()):
        for word in _PLACEHOLDER.findall(text):
            if word.lower() != "station":
                raise InputError(f"{entry.at(*place)}: {{{word[:40]}}} is not known; the only one is {{station}}")
            keys.add(str(place[0]))
    return keys


def _filled(value: Any, station: str) -> Any:
    if isinstance(value, str):
        return _STATION.sub(lambda _: station, value) if "{" in value else value
    if isinstance(value, dict):
        return {key: _filled(item, station) for key, item in value.items()}
    return [_filled(item, station) for item in value] if isinstance(value, list) else value
