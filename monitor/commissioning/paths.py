"""Warnings about a sensor's JMESPaths, for `weirmon check`."""

import re
from collections.abc import Iterator

from monitor.config.json_sensor import JsonSensorSection

_QUOTED = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`""")
_FILTER = re.compile(r"\[\?[^\]]*\]")
# An alternative, or any of an object's fields. `[*]` is all of a list, and picks nothing.
_TAKES_WHAT_IS_THERE = re.compile(r"\|\||(?<!\[)\*|\b(?:not_null|values)\(")
_IN_ONE_ITEM = re.compile(r"(.*?\[-?[0-9]+\])[.\[]")


def warnings(sensor: JsonSensorSection) -> Iterator[str]:
    value = sensor.value or ""
    if _TAKES_WHAT_IS_THERE.search(_FILTER.sub("", _QUOTED.sub("", value))):
        yield (
            "`value` takes whichever field is there, so if one sensor drops out another may be recorded in its place; "
            "name one field"
        )
    item = _IN_ONE_ITEM.match(value)
    if item and not sensor.each and (sensor.time or "").startswith(item[1]):
        yield "`value` and `time` take one item of a list, and any other readings in it are lost; set `each`"
    if sensor.each and not sensor.time:
        yield "`each` has no `time`, so the readings of a message that holds several are in no total; set `time`"
