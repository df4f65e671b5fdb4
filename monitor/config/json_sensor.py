"""[stations.NAME.sensor]: the keys of the sources whose messages may be JSON."""

from collections.abc import Callable
from datetime import tzinfo
from typing import Annotated

from pydantic import AfterValidator, Field, PlainValidator

from monitor.base.errors import InputError, ParameterError
from monitor.base.units import PRESSURE, VOLTAGE
from monitor.clock.times import DateOrder
from monitor.config.section import Zone, one_of
from monitor.config.sensors import SensorSection
from monitor.decoders.payload import ExtraPath, LookUp, PayloadDecoder, compile_path
from monitor.decoders.repeated_hour import Recall, RepeatedHour
from monitor.decoders.stamps import Stamper
from monitor.decoders.time_fields import TimeReader
from monitor.notation.stamps import ORDERS

FIELD_KEYS = ("value", "temperature", "air_pressure", "battery")


def _path(path: str) -> str:
    compile_path(path)
    return path


def _decimal_mark(value: object) -> str:
    if value not in (".", ","):
        raise InputError('must be the decimal mark itself: "," or "."')
    return str(value)


FieldName = Annotated[str, Field(min_length=1, max_length=1000)]  # A JMESPath, unless a preset goes by names.
JsonPath = Annotated[str, Field(max_length=1000), AfterValidator(_path)]


class JsonSensorSection(SensorSection):
    """A source whose messages may be JSON, with a JMESPath for each thing in them."""

    value: FieldName | None = None
    temperature: FieldName | None = None
    air_pressure: FieldName | None = None
    air_pressure_unit: Annotated[str, PlainValidator(lambda value: PRESSURE.unit(str(value)))] | None = None
    battery: FieldName | None = None
    battery_unit: Annotated[str, one_of("v", "mv", "%")] = "v"
    each: JsonPath | None = None
    time: JsonPath | None = None
    timezone: Zone | None = None
    date_order: Annotated[DateOrder, one_of(*ORDERS)] | None = None
    decimal: Annotated[str, PlainValidator(_decimal_mark)] | None = None

    @property
    def expects_time(self) -> bool:
        return self.time is not None

    @property
    def sends_batches(self) -> bool:
        return self.each is not None

    @property
    def _look_up(self) -> Callable[[str], LookUp]:
        return compile_path

    def stamper(self, site_zone: tzinfo, recall: Recall | None = None) -> Stamper:
        times = TimeReader(self.timezone or site_zone, self.date_order)
        return Stamper(times, self.expects_time, RepeatedHour(recall))

    @property
    def gives_temperature(self) -> bool:
        return self.temperature is not None

    @property
    def gives_battery(self) -> bool:
        return self.battery is not None

    @property
    def _gives_air_pressure(self) -> bool:
        return self.air_pressure is not None

    def _fields(
        self,
        value_path: str | None,
        time_path: str | None = None,
        percent_path: str | None = None,
        volts_path: str | None = None,
    ) -> PayloadDecoder:
        unit = self.sensor.unit
        extras = {}
        if self.temperature:
            zero_c = self.celsius(0)
            extras["temperature_c"] = ExtraPath(
                self.temperature, self.temperature_unit, self.celsius(1) - zero_c, zero_c
            )
        if self.air_pressure:
            air_unit = self.air_pressure_unit or PRESSURE.find(unit)
            if not air_unit:
                raise ParameterError("air_pressure_unit", "is missing; set it, such as hPa")
            extras["barometer_pa"] = ExtraPath(self.air_pressure, air_unit, PRESSURE.sizes[air_unit])
        if self.battery and self.battery_unit != "%":
            volts = VOLTAGE.unit(self.battery_unit)
            extras["battery_v"] = ExtraPath(self.battery, volts, VOLTAGE.sizes[volts])
        elif path := self.battery or percent_path:
            extras["battery_percent"] = ExtraPath(path, "%")
        elif volts_path:
            extras["battery_v"] = ExtraPath(volts_path, "V")
        for key in FIELD_KEYS:
            try:
                self._look_up(getattr(self, key) or "@")
            except InputError as error:
                raise ParameterError(key, str(error)) from None
        return PayloadDecoder(
            unit,
            value_path,
            time_path,
            extras,
            each_path=self.each,
            decimal=self.decimal,
            look_up=self._look_up,
            null_is_fault=self.between == "hold",  # Otherwise the last good value would go on standing.
        )

    def _require_json(self, has_value: bool, *more_keys: str) -> None:
        if self.air_pressure and self.barometer:
            raise ParameterError(
                "air_pressure", "is one source of the air's pressure and `barometer` another; remove one"
            )
        for key in ("temperature", "air_pressure", "battery", "each", *more_keys):
            if getattr(self, key) and not has_value:
                raise ParameterError(
                    "value", f"is missing; with `{key}` the payload is JSON, so name the value's field too"
                )
