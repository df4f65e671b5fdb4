"""Which MQTT session a configuration gets, when its store may be a copy of another site's.

A moved store looks just like a copy, so the stations decide: those of an earlier run keep its session.
"""

import hashlib
import json
import socket
import uuid
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.site import Config
from monitor.store import properties, stations
from monitor.store.engine import driver

_RUNS = "mqtt sessions"
_MAX_RUNS = 100


class Identity(NamedTuple):
    """What client ids are made from. `instead_of` is the last run's, if this one is new."""

    id: str
    instead_of: str | None = None


class _Run(NamedTuple):
    """The latest run of one configuration. Several daemons may share a store."""

    id: str
    stations: list[str]
    sensors: list[str]
    place: str  # Empty for the runs of a version that kept no record.

    def continues(self, earlier: "_Run") -> bool:
        """A station that was only renamed has the same sensor, computer and store."""
        if not set(self.stations).isdisjoint(earlier.stations):
            return True
        return self.place == earlier.place and not set(self.sensors).isdisjoint(earlier.sensors)


def identity_of(connection: Connection, config: Config, store_id: str) -> Identity:
    """Choose the identity of a whole configuration, and record its run. Call it before its stations are registered."""
    driver.lock(connection, _RUNS)
    stored = properties.get(connection, _RUNS)
    if stored:
        runs = [_Run(*fields) for fields in json.loads(stored)]
    else:
        names = sorted(stations.by_name(connection))
        runs = [_Run(store_id, names, [], "")] if names else []
    place = _digest(socket.gethostname(), config.store.url)
    run = _Run(store_id, sorted(config.stations), _sensors(config), place)
    earlier = next(filter(run.continues, runs), None)
    identity = Identity(store_id)
    if earlier:
        identity = Identity(earlier.id)
        if not config.uses_default_session:  # The session may be another daemon's, whose record must stay.
            return identity
        runs.remove(earlier)
        if not earlier.place and (others := sorted(set(earlier.stations) - set(run.stations))):
            runs.append(earlier._replace(stations=others))  # They may be another daemon's.
    elif runs:
        identity = Identity(uuid.uuid4().hex, instead_of=runs[0].id)
    text = json.dumps([run._replace(id=identity.id), *runs][:_MAX_RUNS])
    if text != stored:
        properties.put(connection, _RUNS, text)
    return identity


def _sensors(config: Config) -> list[str]:
    sensors = (station.sensor for station in config.stations.values())
    return sorted(
        {_digest(each.topic, each.device_id, each.match) for each in sensors if isinstance(each, MqttSensorSection)}
    )


def _digest(*parts: object) -> str:
    return hashlib.blake2s(json.dumps(parts, default=str).encode(), digest_size=6).hexdigest()
