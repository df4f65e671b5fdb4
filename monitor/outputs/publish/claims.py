"""A site's claim: a retained list of the topics that it keeps at the broker under one prefix.

The list is at the broker and not in the store, because a copy of a store says nothing of whose the topics are.
"""

import json
import re
from collections.abc import Iterable
from typing import NamedTuple

from pydantic import TypeAdapter

from monitor.model.station import Station
from monitor.outputs.publish import discovery
from monitor.outputs.publish.payloads import LEAVES, station_topic, status_topic

# Topics by what they hold: the names of stations, under the parts that each of them has. That keeps a hub's short.
_Groups = dict[str, list[str]]
_PART = re.compile(rf"{'|'.join(LEAVES)}|\w+/[\w-]+", re.ASCII)


class Topic(NamedTuple):
    """A retained topic, under any prefix."""

    station: str
    part: str  # The last level of a state's topic, or an entity of Home Assistant, such as `sensor/flow`.

    def under(self, prefix: str) -> str:
        if self == STATUS:
            return status_topic(prefix)
        if self.part in LEAVES:
            return station_topic(prefix, self.station, self.part)
        return discovery.config_topic(prefix, self.station, *self.part.split("/"))


STATUS = Topic("", "status")


class Claim(NamedTuple):
    current: frozenset[Topic] = frozenset()
    former: frozenset[Topic] = frozenset()  # Left in place for as long as another site claims them.

    def to_json(self) -> str:
        """Empty if it holds nothing, which clears the claim itself."""
        if not any(self):
            return ""
        return json.dumps({name: _grouped(topics) for name, topics in self._asdict().items()}, ensure_ascii=False)

    @classmethod
    def from_json(cls, payload: bytes) -> "Claim":
        """Raises a ValueError if it is no claim."""
        stored = TypeAdapter(dict[str, object]).validate_json(payload)
        groups = (TypeAdapter(_Groups).validate_python(stored.get(name)) for name in cls._fields)
        return cls._make(frozenset(_ungrouped(each)) for each in groups)


def claim_topic(prefix: str, site_id: str) -> str:
    return f"{prefix}/publishers/{site_id}"


def topics_of(stations: Iterable[Station], home_assistant: bool) -> frozenset[Topic]:
    topics = {STATUS}
    for station in stations:
        entities = discovery.entity_ids(station) if home_assistant and not station.awaits_setup else ()
        topics.update(Topic(station.name, part) for part in (*LEAVES, *map("/".join, entities)))
    return frozenset(topics)


def _grouped(topics: Iterable[Topic]) -> _Groups:
    parts: dict[str, list[str]] = {}
    for station, part in sorted(topics):
        parts.setdefault(station, []).append(part)
    groups: _Groups = {}
    for station, own in parts.items():
        groups.setdefault(" ".join(own), []).append(station)
    return groups


def _ungrouped(groups: _Groups) -> Iterable[Topic]:
    for parts, stations in groups.items():
        for topic in (Topic(station, part) for station in stations for part in parts.split()):
            if topic != STATUS and not _PART.fullmatch(topic.part):
                raise ValueError("it names a topic that weirmon does not publish")
            yield topic
