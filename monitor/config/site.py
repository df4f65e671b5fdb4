"""The file as a whole: the site, its store and broker, and its stations."""

import re
from datetime import UTC, tzinfo
from functools import cache, cached_property
from typing import Annotated, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import Field, PlainValidator, SecretStr, model_validator

from monitor.base.errors import InputError, ParameterError, suggest
from monitor.base.units import DURATION, DisplayUnits
from monitor.config.fleet import FleetSection, check_shares
from monitor.config.forwarded import ForwardedSensorSection, UnitName
from monitor.config.modbus_server import ModbusServerSection, check_modbus_server
from monitor.config.outputs import PublishSection, RelaySection, check_outputs
from monitor.config.schedule import ScheduleSection
from monitor.config.section import File, FlowUnit, LengthUnit, Name, Section, Zone, one_of, quantity
from monitor.config.station import SentByUnit, StationSection
from monitor.config.store import StoreSection
from monitor.config.web import WebSection
from monitor.config.wired_sensors import WiredSection
from monitor.model.rules import BROKER, MODBUS
from monitor.model.station import Station

MAX_STATIONS = 50_000
MAX_RECIPIENTS = 100
MAX_STATIONS_OF_A_UNIT = 1000

_display_units = cache(DisplayUnits)  # Thousands of stations share a few.


class SiteAlarmSection(Section):
    name: Annotated[str, one_of(BROKER, MODBUS)]
    enabled: bool = True


class SiteSection(Section):
    name: str = ""
    timezone: Zone | None = None
    length_unit: LengthUnit | None = None
    flow_unit: FlowUnit | None = None
    clock: Annotated[str, one_of("auto", "network", "trusted")] = "auto"
    alarms: Annotated[list[SiteAlarmSection], Field(max_length=1)] = []

    def has_alarm(self, name: str) -> bool:
        return all(alarm.enabled for alarm in self.alarms if alarm.name == name)


class Broker(NamedTuple):
    host: str
    port: int
    tls: bool
    username: str | None
    password: SecretStr | None

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def parse_broker(url: object) -> Broker:
    try:
        parts = urlsplit(str(url).strip())
        tls = {"mqtt": False, "mqtts": True}[parts.scheme]
        if not parts.hostname or parts.path.strip("/") or parts.query or parts.fragment:
            raise ValueError
        parts.hostname.encode("idna")
        port = parts.port or (8883 if tls else 1883)
    except (ValueError, KeyError):
        raise InputError(
            "must look like mqtt://host:1883, or mqtts://host:8883 for TLS; "
            "give a password that holds / ? or # with the `password` key"
        ) from None
    password = SecretStr(unquote(parts.password)) if parts.password else None
    return Broker(parts.hostname, port, tls, unquote(parts.username) if parts.username else None, password)


class MqttSection(Section):
    url: Annotated[Broker, PlainValidator(parse_broker)] = parse_broker("mqtt://localhost")
    client_id: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    username: Annotated[str, Field(max_length=1000)] | None = None
    password: Annotated[SecretStr, Field(max_length=10_000)] | None = None
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None

    @property
    def broker(self) -> Broker:
        return self.url._replace(
            username=self.username or self.url.username, password=self.password or self.url.password
        )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.broker.password and not self.broker.username:
            raise ParameterError("username", "is missing; a password needs one")
        if (self.ca_file or self.cert_file) and not self.url.tls:
            raise ParameterError("url", "must begin mqtts:// for the certificate files to be used")
        if self.key_file and not self.cert_file:
            raise ParameterError("cert_file", "is missing; key_file needs its certificate")
        return self


def _prefix(text: object) -> str:
    if not isinstance(text, str) or len(text) > 100 or not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", text):
        raise InputError("must be the start of a topic, such as weirmon/units, with no + or #")
    return text


class HubSection(MqttSection):
    """The broker at which a hub and its field units meet."""

    prefix: Annotated[str, PlainValidator(_prefix)] = "weirmon/units"


class ForwardSection(HubSection):
    unit: UnitName
    stations: Annotated[list[Name], Field(min_length=1)] | None = None
    every_s: Annotated[float, quantity(DURATION, "0.1 s", "1 d")] = 60.0
    max_kbps: Annotated[int, Field(ge=1)] = 64


class RecipientSection(Section):
    url: Annotated[SecretStr, Field(max_length=4000)]


class Config(Section):
    """The whole configuration. `stations` has each station as it was typed, and `station` gives it ready for use."""

    site: SiteSection = Field({}, validate_default=True)
    store: StoreSection = Field({}, validate_default=True)
    mqtt: MqttSection = Field({}, validate_default=True)
    fleet: FleetSection | None = None
    forward: ForwardSection | None = None
    hub: HubSection | None = None
    publish: PublishSection | None = None
    relays: dict[Name, RelaySection] = {}
    modbus_server: ModbusServerSection | None = None
    web: WebSection | None = None
    notify: Annotated[dict[Name, RecipientSection], Field(max_length=MAX_RECIPIENTS)] = {}
    schedule: ScheduleSection | None = None
    stations: Annotated[dict[Name, StationSection], Field(max_length=MAX_STATIONS)] = {}

    @cached_property
    def zone(self) -> tzinfo:
        if self.site.timezone:
            return self.site.timezone
        from tzlocal import get_localzone

        try:
            return get_localzone() or UTC
        except (LookupError, ValueError, OSError):
            raise ParameterError("site.timezone", "is needed, as the system's zone is unknown; set it") from None

    @property
    def recipient_urls(self) -> dict[str, SecretStr]:
        return {name: recipient.url for name, recipient in self.notify.items()}

    @property
    def uses_mqtt(self) -> bool:
        return any(station.sensor.source == "mqtt" for station in self.stations.values())

    @property
    def uses_default_session(self) -> bool:
        return self.uses_mqtt and not self.mqtt.client_id

    def watched_brokers(self) -> dict[str, list[str]]:
        """The stations for which the `broker` alarm is on, by the table that names their broker."""
        if not self.site.has_alarm(BROKER):
            return {}
        sources = {
            name: station.sensor.source
            for name, station in self.stations.items()
            if not any(alarm.turns_off_broker for alarm in station.alarms)
        }
        tables = {"mqtt": "mqtt", "hub": "forwarded"}
        return {table: [name for name in sources if sources[name] == source] for table, source in tables.items()}

    def of_share(self, share: int) -> Self:
        """A copy with only the stations of one of the fleet's shares."""
        fleet = self.fleet or FleetSection()
        own = {name: station for name, station in self.stations.items() if fleet.share_of(name, station) == share}
        return self.model_copy(update={"stations": own})

    def without_forwarded(self) -> Self:
        """A copy with only the stations whose setups are in this file."""
        own = {name: station for name, station in self.stations.items() if not station.is_forwarded}
        return self.model_copy(update={"stations": own}) if self.hub else self

    @property
    def sent_to_hub(self) -> list[str]:
        return list(dict.fromkeys(self.forward.stations or self.stations)) if self.forward else []

    def field_units(self) -> dict[str, dict[str, str]]:
        """For each of a hub's units, the hub's name for each of the unit's stations."""
        units: dict[str, dict[str, str]] = {}
        for name, station in self.stations.items():
            sensor = station.sensor
            if isinstance(sensor, ForwardedSensorSection):
                other = units.setdefault(sensor.field_unit, {}).setdefault(sensor.station or name, name)
                if other != name:
                    problem = f"names the same station of the same unit as {other!r} does; keep one"
                    raise ParameterError(f"stations.{name}.sensor.station", problem)
        return units

    def station(self, name: str, sent: SentByUnit | None = None) -> Station:
        """A new Station. At a hub, `sent` is what the store has from a forwarded station's unit."""
        section = self.section(name)
        setup, lag_s = sent or (section.setup, 0)
        is_wired = isinstance(section.sensor, WiredSection)
        sends_every_s = float(section.sends_every_s or 0)
        return Station(
            name=name,
            title=section.title or name,
            source=section.sensor.source,
            setup=setup,
            rules=section.rules_for(sent),
            units=self.display_units(section.units_for(setup)),
            since_us=section.since_us(self.zone),
            expects_time=section.sensor.expects_time,
            sends_every_s=sends_every_s,
            wait_s=sends_every_s + (self.store.commit_every_s if is_wired else lag_s),
            awaits_setup=section.is_forwarded and sent is None,
            visit_every_s=section.visit_every_s,
            visit_tolerance_m=section.visit_tolerance_m,
        )

    def display_units(self, typed: DisplayUnits) -> DisplayUnits:
        """The site's units where it names any, and else those in which a station was described."""
        return _display_units(self.site.length_unit or typed.length_unit, self.site.flow_unit or typed.flow_unit)

    def section(self, name: str) -> StationSection:
        if name not in self.stations:
            raise InputError(f"there is no station {name!r}; {suggest(name, self.stations)}")
        return self.stations[name]

    def own_section(self, name: str) -> StationSection:
        """The section of a station that is not forwarded, for a command that uses its sensor or changes its record."""
        sensor = self.section(name).sensor
        if isinstance(sensor, ForwardedSensorSection):
            raise InputError(
                f"{name!r} is forwarded by the unit {sensor.field_unit!r}; do this there, on its station "
                f"{sensor.station or name!r}, and any change reaches this hub by itself"
            )
        return self.stations[name]

    def barometers(self) -> list[str]:
        return [name for name, section in self.stations.items() if section.setup.sensor.measures == "barometer"]

    def own_station(self, name: str) -> Station:
        self.own_section(name)
        return self.station(name)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if not self.stations:
            raise ParameterError("stations", "there is none; add [stations.NAME.sensor] and [stations.NAME.structure]")
        check_outputs(self.publish, self.relays, self.stations)
        check_shares(self.fleet, self.stations, bool(self.relays or self.publish or self.modbus_server))
        if self.modbus_server:
            check_modbus_server(self.stations)
        self._check_forwarding()
        zone = self.zone
        first_on_port: dict[str, tuple[str, WiredSection]] = {}
        for name, station in self.stations.items():
            try:
                station.since_us(zone)
            except InputError as error:
                raise ParameterError(f"stations.{name}.since", str(error)) from None
            sensor = station.sensor
            if isinstance(sensor, WiredSection):
                self._check_port(name, sensor, *first_on_port.setdefault(sensor.port, (name, sensor)))
            self._check_references(name, station)
            self._check_alarms(name, station)
        if self.schedule:
            self._check_schedule(self.schedule)
        return self

    def _check_alarms(self, name: str, station: StationSection) -> None:
        for number, alarm in enumerate(station.alarms, 1):
            place = f"stations.{name}.alarms[{number}]"
            self._check_recipients(f"{place}.notify", alarm.notify)
            self._check_recipients(f"{place}.escalate_to", alarm.escalate_to)
            for key, term in alarm.terms:
                self._check_station(f"{place}.{key}", term.station or name)

    def _check_schedule(self, schedule: ScheduleSection) -> None:
        self._check_recipients("schedule.notify", schedule.notify)
        if schedule.summary and not self.notify:
            raise ParameterError("schedule.summary", "has nobody to go to; add a [notify.NAME] table")
        for number, report in enumerate(schedule.reports, 1):
            self._check_station(f"schedule.reports[{number}].station", report.station)

    def _check_forwarding(self) -> None:
        if self.forward and self.fleet:
            raise ParameterError("forward", "belongs to a single daemon, so it cannot go with [fleet]")
        for name in self.sent_to_hub:
            self._check_station("forward.stations", name)
            if self.stations[name].is_forwarded:
                raise ParameterError("forward.stations", f"must leave out {name!r}, which is itself forwarded")
        if len(self.sent_to_hub) > MAX_STATIONS_OF_A_UNIT:
            raise ParameterError("forward.stations", f"a unit forwards up to {MAX_STATIONS_OF_A_UNIT:,}; list fewer")
        for unit, names in self.field_units().items():
            if not self.hub:
                raise ParameterError("hub", f"is missing; add it, with the `url` of the broker that {unit!r} sends to")
            if self.fleet and len({self.fleet.share_of(name, self.stations[name]) for name in names.values()}) > 1:
                problem = f"must be the same for every station of the unit {unit!r}"
                raise ParameterError(f"stations.{max(names.values())}.share", problem)

    def _check_recipients(self, key: str, names: list[str] | None) -> None:
        for name in set(names or ()) - set(self.notify):
            hint = suggest(name, self.notify) if self.notify else f"add a [notify.{name}] table"
            raise ParameterError(key, f"{name!r} is not a recipient; {hint}")

    def _check_station(self, key: str, name: str) -> None:
        if name not in self.stations:
            raise ParameterError(key, f"there is no station {name!r}; {suggest(name, self.stations)}")

    @staticmethod
    def _check_port(name: str, sensor: WiredSection, first_name: str, first: WiredSection) -> None:
        if name == first_name:
            return
        own = sensor.bus_settings
        others = first.bus_settings
        if own is None or others is None or sensor.source != first.source:
            raise ParameterError(
                f"stations.{name}.sensor.port", f"is also the port of {first_name!r}; give each its own"
            )
        for key in own:
            if own[key] != others[key]:
                problem = f"is {own[key]}, but {first_name!r} on the same bus has {others[key]}; they must agree"
                raise ParameterError(f"stations.{name}.sensor.{key}", problem)

    def _check_references(self, name: str, station: StationSection) -> None:
        """Check the stations from which this one takes its tailwater, its air pressure and its temperature."""

        def fits(other: str, measures: str | None) -> bool:
            sensor = self.stations[other].setup.sensor
            return other != name and (sensor.measures == measures if measures else sensor.gives_level)

        for key, reference, measures in (
            ("structure.tailwater_station", station.setup.tailwater_station, None),
            ("sensor.barometer", station.setup.sensor.barometer_station, "barometer"),
            ("sensor.thermometer", station.setup.sensor.thermometer_station, "temperature"),
        ):
            if reference and not (reference in self.stations and fits(reference, measures)):
                what = f'a station with measures = "{measures}"' if measures else "another station that has a level"
                fitting = [other for other in self.stations if fits(other, measures)]
                hint = suggest(reference, fitting) if fitting else "there is none, so add one"
                raise ParameterError(f"stations.{name}.{key}", f"must name {what}; {hint}")
