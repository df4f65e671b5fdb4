"""[publish] and [relays.NAME]."""

import re
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from monitor.base.errors import InputError, ParameterError, suggest
from monitor.base.units import DURATION, VOLUME
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.section import Name, Section, quantity
from monitor.config.station import StationSection
from monitor.config.topics import unshared
from monitor.model.station import StationKind


def _prefix(prefix: str) -> str:
    if not re.fullmatch(r"(?!\$)[^/+#]+(/[^/+#]+)*", prefix) or not prefix.isprintable() or len(prefix) > 200:
        raise InputError("cannot begin a topic; write it like site/weirmon, with no +, # or $, and no / at either end")
    if prefix == "homeassistant":
        raise InputError("is Home Assistant's own; choose another, and set home_assistant = true")
    return prefix


class PublishSection(Section):
    prefix: Annotated[str, AfterValidator(_prefix)] = "weirmon"
    home_assistant: bool = False
    interval_s: Annotated[float, quantity(DURATION, "1 s", "1 d")] = 60.0

    def owns(self, topic: str) -> bool:
        """Whether weirmon publishes this topic. A removed station's counts too, as the broker retains it."""
        own = r"status|publishers/[0-9a-f]{12}(/echo)?|stations/[^/]+/(reading|totals|alarms)"
        state = f"{re.escape(self.prefix)}/({own})"
        return bool(re.fullmatch(rf"{state}|homeassistant/[^/]+/weirmon-[0-9a-f]+/[^/]+/config", topic))


class RelaySection(Section):
    pin: Annotated[int, Field(ge=0, le=27, strict=True)]
    station: Name
    active_low: bool = False
    alarm: Name | None = None
    fail_safe: bool = True
    every_m3: Annotated[float, quantity(VOLUME, "1 L")] | None = Field(None, alias="every")
    pulse_s: Annotated[float, quantity(DURATION, "0.05 s", "60 s")] = 0.5
    min_interval_s: Annotated[float, quantity(DURATION, "1 s", "1 d")] = 60.0

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (self.alarm is None) == (self.every_m3 is None):
            raise ParameterError("alarm", 'give either an alarm to follow, or a volume as in every = "10 m3"')
        for key in ("pulse_s", "min_interval_s") if self.alarm else ("fail_safe",):
            if key in self.model_fields_set:
                raise ParameterError(key, f"applies only with `{'every' if self.alarm else 'alarm'}`; remove it")
        if self.min_interval_s < 2 * self.pulse_s:
            raise ParameterError("min_interval", "must be at least twice `pulse`, so that the contact opens in between")
        return self


def check_outputs(
    publish: PublishSection | None, relays: Mapping[str, RelaySection], stations: Mapping[str, StationSection]
) -> None:
    for name, station in stations.items():
        if publish and isinstance(station.sensor, MqttSensorSection) and publish.owns(unshared(station.sensor.topic)):
            raise ParameterError(f"stations.{name}.sensor.topic", "is weirmon's own output; change publish.prefix")
    users: dict[int, str] = {}
    for name, relay in relays.items():
        first = users.setdefault(relay.pin, name)
        if first != name:
            raise ParameterError(f"relays.{name}.pin", f"is also the pin of {first!r}; give each its own")
        if relay.station not in stations:
            problem = f"there is no station {relay.station!r}; {suggest(relay.station, stations)}"
            raise ParameterError(f"relays.{name}.station", problem)
        station = stations[relay.station]
        alarms = [rule.name for rule in station.rules_for(None)]
        if relay.alarm and relay.alarm not in alarms:
            problem = f"{relay.station!r} has no alarm {relay.alarm!r}; {suggest(relay.alarm, alarms)}"
            raise ParameterError(f"relays.{name}.alarm", problem)
        if relay.every_m3 and (
            StationKind.of(station.setup) is not StationKind.FLOW or station.sensor.source == "file"
        ):
            raise ParameterError(f"relays.{name}.station", "has no live flow; name one with a sensor and a structure")
