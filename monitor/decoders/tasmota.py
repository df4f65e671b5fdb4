"""Tasmota's SENSOR messages."""

import math
import re
from datetime import datetime
from typing import Any

from monitor.decoders.payload import PayloadDecoder
from monitor.model.sample import Absent, Decoded, DecodeError, Payload

# Several sensors of a kind are numbered, as SR04-1 and SR04-2, or with an underscore.
_NOT_THE_FIRST = re.compile(r".*[-_](?!1$)[0-9]+")


class Tasmota:
    """Reads the sensor that `value` names, or else the first one that gives a distance, and never another."""

    def __init__(self, fields: PayloadDecoder, value_path: str | None, zone_known: bool, unit_known: bool) -> None:
        self._fields = fields
        self._named = value_path.split(".")[0].strip('"').lower() if value_path else None
        self._zone_known = zone_known
        self._unit_known = unit_known
        self._kinds: set[str] = set()  # Of the sensors that have been seen; two at most.

    def decode(self, payload: bytes) -> Decoded:
        document = self._fields.document(payload)
        if not isinstance(document, dict) or "Time" not in document:
            raise DecodeError("a message that is not a Tasmota SENSOR message; check `preset` and `topic`")
        time_field = document["Time"]
        problems: list[DecodeError] = []
        if self._named is None:
            document, problems = self._without_other_sensors(document)
        try:
            found = self._fields.extract(document)
        except Absent:  # After failed readings Tasmota leaves the sensor out, or gives null.
            own = next((value for key, value in document.items() if key.lower() == self._named), None)
            if isinstance(own, dict) and own and None not in own.values():
                raise
            found = Payload(math.nan, time_field)
        # Tasmota's usual time is local, in a zone that is often left at the factory's.
        if not self._zone_known and _is_local(found.time_field):
            found = found._replace(time_field=None)
        return [found, *problems]

    def _without_other_sensors(self, document: dict[str, Any]) -> tuple[dict[str, Any], list[DecodeError]]:
        sensors = [key for key, value in document.items() if isinstance(value, dict) and "Distance" in value]
        if not self._unit_known and not all(key.startswith("SR04") for key in sensors):
            raise DecodeError("a distance from another sensor than an SR04, whose unit varies; set `value` and `unit`")
        first = [key for key in sensors if not _NOT_THE_FIRST.fullmatch(key)]
        # No rule says which kind comes first, so neither is read: one would stand in whenever the other failed.
        self._kinds = set(sorted(self._kinds | {re.sub(r"[-_]1$", "", key) for key in first})[:2])
        if len(self._kinds) > 1 or len(first) > 1:
            raise DecodeError("distances from several kinds of sensor; name this station's in `value`")
        problems = []
        if sensors and not first:
            reason = "a distance only from a later sensor than the first, which is not read unless `value` names it"
            problems.append(DecodeError(f"{reason}, as '\"SR04-2\".Distance'"))
        others = set(sensors) - set(first)
        kept = {key: {**value, "Distance": None} if key in others else value for key, value in document.items()}
        return kept, problems


def _is_local(field: object) -> bool:
    try:
        return isinstance(field, str) and datetime.fromisoformat(field).tzinfo is None
    except ValueError:
        return False
