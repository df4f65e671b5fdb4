"""[stations.NAME] and its alarms."""

from dataclasses import replace
from datetime import date, tzinfo
from functools import cached_property
from typing import Annotated, NamedTuple, Self

from pydantic import Field, PlainValidator, model_validator

from monitor.base.errors import InputError, ParameterError
from monitor.base.units import DURATION, FLOW, LENGTH, DisplayUnits
from monitor.clock.times import parse_typed_time
from monitor.config.alarms import AlarmSection
from monitor.config.forwarded import ForwardedSensorSection, with_placeholder
from monitor.config.interning import interned
from monitor.config.kernel_sensor import KernelSection
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.section import Duration, Section, Size, as_model, chosen_by, lower_keys, quantity, spelt
from monitor.config.sensors import SensorSection
from monitor.config.structure_types import STRUCTURE_SECTIONS
from monitor.config.structures import SeparatorSection, StructureSection
from monitor.config.wired_sensors import ModbusSection, Sdi12Section, SerialSensorSection, WiredSection
from monitor.hydraulics.structure import MAX_HEAD_M
from monitor.model.rules import BUILT_IN, DOUBTED, FLOOD, OVERDUE, SILENT, VISIT, Policy, Rule
from monitor.model.setup import Setup
from monitor.model.spacing import LONGEST_GAP_US
from monitor.model.station import StationKind
from monitor.rating.rate import visible_heads_m

MAX_TITLE_CHARACTERS = 100
SENSOR_SECTIONS: dict[str, type[SensorSection]] = {
    "serial": SerialSensorSection,
    "mqtt": MqttSensorSection,
    "modbus": ModbusSection,
    "sdi12": Sdi12Section,
    "kernel": KernelSection,
    "file": SensorSection,
    "forwarded": ForwardedSensorSection,
}

_BUILT_IN_RULES = {name: Rule(name) for name in BUILT_IN}
# A field unit has told its own recipients of what it can see for itself.
_FORWARDED_RULES = {
    name: Rule(name, policy=Policy(recipients=None if name in (SILENT, OVERDUE) else ())) for name in BUILT_IN
}
_Moment = Annotated[str, PlainValidator(lambda value: value.isoformat() if isinstance(value, date) else str(value))]


def checked_title(value: object) -> str:
    if not isinstance(value, str):
        raise InputError("must be text; put it in quotes")
    title = " ".join(value.split())
    if len(title) > MAX_TITLE_CHARACTERS or not title.isprintable():
        raise InputError(f"must be plain text of at most {MAX_TITLE_CHARACTERS} characters")
    return title


def _modbus_unit(value: object) -> int:
    """0 stands for a station that is not served."""
    if value is False:
        return 0
    if type(value) is not int or not 1 <= value <= 247:
        raise InputError("must be a whole number from 1 to 247, or false; for more stations, add modbus_block")
    return value


class SentByUnit(NamedTuple):
    """What a hub knows of a forwarded station from its unit."""

    setup: Setup
    lag_s: int  # How long a reading may rightly take to arrive.


class StationSection(Section):
    template: tuple[str, ...] = ()  # Their keys are merged in before this is validated.
    title: Annotated[str, PlainValidator(checked_title)] = ""
    sensor: Annotated[SensorSection, interned(chosen_by("source", SENSOR_SECTIONS))]
    structure: Annotated[StructureSection, interned(chosen_by("type", STRUCTURE_SECTIONS))]
    separator: Annotated[SeparatorSection, interned(as_model(SeparatorSection))] | None = None
    alarms: Annotated[list[Annotated[AlarmSection, interned(as_model(AlarmSection))]], Field(max_length=100)] = []
    overflow: bool = False
    intermittent: bool = False
    max_gap_s: Annotated[float, quantity(DURATION, "0.1 s", "366 d")] | None = None
    sends_every_s: Annotated[float, quantity(DURATION, "1 s", "31 d")] | None = None
    hysteresis_m: Size | None = None
    settle_s: Duration | None = None
    visit_every_s: Annotated[float, quantity(DURATION, "1 h", "3660 d")] | None = None
    visit_tolerance_m: Annotated[float, quantity(LENGTH, "0.1 mm", "1 m")] | None = None
    since: _Moment | None = None
    share: Annotated[int, Field(ge=1)] | None = None
    modbus_unit: Annotated[int, PlainValidator(_modbus_unit)] | None = None
    modbus_block: Annotated[int, Field(ge=0, le=654, strict=True)] = 0  # The last ends below register 65,536.

    @model_validator(mode="before")
    @classmethod
    def _placeholder(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        table = with_placeholder(lower_keys(data))
        sensor = table.get("sensor")
        is_thermometer = isinstance(sensor, dict) and spelt(sensor.get("measures")) == "temperature"
        return {"structure": {"type": "none"}, **table} if is_thermometer else table

    @property
    def is_forwarded(self) -> bool:
        return self.sensor.source == "forwarded"

    @property
    def modbus_bits(self) -> dict[str, int]:
        return {alarm.name: alarm.modbus_bit for alarm in self.alarms if alarm.modbus_bit is not None}

    @cached_property
    def setup(self) -> Setup:
        sensor = self.sensor.sensor
        floor = Setup(sensor=sensor, structure=self.structure.structure).floor_raw
        if floor is not None and self.sensor.max_range_m is None:
            sensor = replace(sensor, limits=replace(sensor.limits, up_to=min(sensor.limits.up_to or floor, floor)))
        return Setup(
            sensor=sensor,
            structure=self.structure.structure,
            separator=self.separator.separator if self.separator else None,
            overflow=self.overflow,
            intermittent=self.intermittent,
            tailwater_station=self.structure.tailwater_station,
            tailwater_offset_m=float(self.structure.tailwater_offset_m or 0),
            max_gap_s=float(self.max_gap_s or self.sensor.default_max_gap_s),
            max_gap_grows=self.max_gap_s is None and self.sensor.default_max_gap_s < LONGEST_GAP_US / 1e6,
            hysteresis_m=None if self.hysteresis_m is None else float(self.hysteresis_m),
            settle_s=Setup.settle_s if self.settle_s is None else float(self.settle_s),
        )

    def rules_for(self, sent: SentByUnit | None) -> tuple[Rule, ...]:
        """The built-in alarms that can happen here, then the station's own. An entry may adjust either."""
        setup, lag_s = sent or (self.setup, 0)
        possible = set(setup.thresholds)
        if self.sensor.source != "file":
            possible |= {SILENT, VISIT}
            if setup.sensor.is_above_water:
                possible.add(DOUBTED)
            if setup.sensor.measures == "distance" and setup.sensor.limits.above:
                possible.add(FLOOD)
        if self.is_forwarded and sent is None:
            possible |= set(BUILT_IN) - {OVERDUE}
        if self.visit_every_s:
            possible.add(OVERDUE)
        built_in = _FORWARDED_RULES if self.is_forwarded else _BUILT_IN_RULES
        rules = {name: rule for name, rule in built_in.items() if name in possible}
        for alarm in self.alarms:
            if not alarm.enabled:
                rules.pop(alarm.name, None)
            elif alarm.when or alarm.name in rules:
                rules[alarm.name] = alarm.rule
        if lag_s and SILENT in rules:
            rules[SILENT] = replace(rules[SILENT], delay_s=rules[SILENT].delay_s + lag_s)
        return tuple(rules.values())

    def since_us(self, zone: tzinfo) -> int | None:
        return parse_typed_time(self.since, zone) if self.since else None

    def units_for(self, setup: Setup) -> DisplayUnits:
        """The units in which the station was described."""
        typed = [self.separator.nominal_flow_m3s.unit] if self.separator else []
        typed += [*self.structure.typed_units, setup.sensor.unit]
        typed += [term.limit.unit for alarm in self.alarms for _, term in alarm.terms]
        length_unit = next((unit for unit in typed if unit in LENGTH.sizes), "mm")
        usual_flow_unit = "cfs" if length_unit in ("in", "ft") else "L/s"
        return DisplayUnits(length_unit, next((unit for unit in typed if unit in FLOW.sizes), usual_flow_unit))

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        sensor = self.setup.sensor
        crest_m = self.setup.structure.crest_height_m
        if sensor.measures == "distance" and sensor.height_m <= crest_m:
            raise ParameterError(
                "sensor.height",
                "must be above crest_height, as the sensor looks down; measure both from the invert",
            )
        if not sensor.gives_level and self.structure.type != "none":
            raise ParameterError("structure.type", f'must be "none" for a {StationKind.of(self.setup)}')
        face_m = sensor.empty_distance_m + (crest_m if sensor.measures == "head" else sensor.height_m)
        if sensor.empty_distance_m and face_m <= crest_m:
            raise ParameterError("sensor.empty_distance", "puts the sensor's face below the crest; check its unit")
        if self.structure.type == "none" and self.separator:
            raise ParameterError("structure.type", 'is "none", so there is no flow for a separator; name the structure')
        if self.separator and self.separator.weir == "bypass" and not crest_m:
            raise ParameterError("structure.crest_height", "is needed, as the orifice passes Qn at that level; add it")
        if self.intermittent and not self.setup.can_rest:
            why = "water at a bypass weir's crest is flowing through the orifice"
            if not (self.separator and self.separator.weir == "bypass"):
                why = "this structure has no head at which the flow stops"
            raise ParameterError("intermittent", f"does not apply, as {why}; remove it")
        lowest_m, highest_m = visible_heads_m(self.setup)
        if highest_m <= min(self.setup.structure.dry_head_m, 0):
            raise ParameterError("sensor.height", "puts the crest inside the sensor's blind zone; mount it higher")
        if lowest_m >= (self.setup.structure.surcharge_head_m or self.setup.structure.datum_m + MAX_HEAD_M):
            raise ParameterError("sensor.height", "puts the water beyond the sensor's range; check it, and max_range")
        if isinstance(self.sensor, WiredSection) and self.setup.max_gap_s <= self.sensor.interval_s:
            raise ParameterError("max_gap", "must be longer than the sensor's interval, or every step is a gap")
        names = set()
        for number, alarm in enumerate(self.alarms, 1):
            if alarm.name in names:
                raise ParameterError(f"alarms[{number}].name", f"{alarm.name!r} is used twice; rename one")
            names.add(alarm.name)
            for key, term in alarm.terms:
                if term.measure == "battery" and not self.sensor.gives_battery:
                    raise ParameterError(
                        f"alarms[{number}].{key}", "needs a sensor that reports its battery; set `battery`"
                    )
                if term.measure in ("bypass", "bypass volume", "treated") and not (self.separator or self.is_forwarded):
                    raise ParameterError(f"alarms[{number}].{key}", "needs a separator; add that table, or use `flow`")
        return self
