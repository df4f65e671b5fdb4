"""[stations.NAME.sensor]: the keys that every source has."""

import re
from functools import cached_property
from typing import Annotated, Any, Self, cast, get_args

from pydantic import BeforeValidator, Field, FiniteFloat, PlainValidator, model_validator

from monitor.base.errors import InputError, ParameterError
from monitor.base.units import (
    DENSITY,
    GRAVITY,
    LENGTH,
    PRESSURE,
    RATIO,
    VOLTAGE,
    Quantity,
    convert,
    parse_quantity,
    to_celsius,
)
from monitor.config.air import AirKeys, air_temperature_c
from monitor.config.section import Duration, Length, Name, Size, one_of, quantity
from monitor.decoders import devices
from monitor.model.analogue import ANALOGUE, LOOP, MAX_VOLTS, Signal, is_possible_signal
from monitor.model.doubts import TEST_NAMES
from monitor.model.limits import Limits
from monitor.model.setup import WATER_DENSITY, Between, Measures, Sensor, dimension_of

# Where nobody has said how far the level must move to be reported. It is a judgement.
USUAL_DEADBAND_M = 0.005

USUAL_MAX_GAP_S = 7200.0


def _accuracy(value: object) -> Quantity:
    accuracy = parse_quantity(value, RATIO if str(value).rstrip().endswith("%") else LENGTH)
    if not 0 <= accuracy <= 1:
        raise InputError('must be from 0 to 1 m, or a share of the reading such as "1 %"')
    return accuracy


def _span(value: object) -> tuple[Quantity, Quantity]:
    def end(text: object) -> Quantity:
        is_pressure = PRESSURE.find(re.sub(r"^[-+\d\s.,]+", "", str(text)))
        return parse_quantity(text, PRESSURE if is_pressure else LENGTH)

    ends = [end(text) for text in value] if isinstance(value, list) else [Quantity(0, "m"), end(value)]
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError('must be what the top of the signal stands for, such as "5 m", or both ends: ["0 m", "5 m"]')
    return ends[0], ends[1]


def voltage_signal(value: object) -> Signal:
    ends = [float(parse_quantity(text, VOLTAGE)) for text in value] if isinstance(value, list) else []
    if len(ends) != 2:
        raise InputError('must be both ends of the output, such as ["0 V", "10 V"] or ["0.5 V", "4.5 V"]')
    if not is_possible_signal(*ends):
        raise InputError(
            f"must be two voltages within {MAX_VOLTS:g} V of zero, the lower first; "
            'if the output falls as the water rises, turn `span` round: ["5 m", "0 m"]'
        )
    return Signal(ends[0], ends[1], "V")


def _temperature_unit(value: object) -> str:
    return "°C" if air_temperature_c(f"50 {value}") == 50 else "°F"


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


class SensorSection(AirKeys):
    """All that a station fed from files needs."""

    source: str
    measures: Annotated[Measures, one_of(*get_args(Measures))] | None = None
    unit: str | None = None
    height_m: Length | None = None
    accuracy: Annotated[Quantity, PlainValidator(_accuracy)] | None = None
    zero_accuracy_m: Size | None = None
    blind_zone_m: Size | None = None
    max_range_m: Size | None = None
    fault_values: Annotated[list[FiniteFloat], Field(max_length=100)] | None = None
    level_range_m: Annotated[list[Length], Field(min_length=2, max_length=2)] | None = None
    spike_m: Size | None = None
    stuck_s: Duration | None = None
    looks_down: bool = False
    between: Annotated[Between, one_of(*get_args(Between))] = "linear"
    deadband_m: Annotated[float, quantity(LENGTH, "0 mm", "1 m")] | None = None
    tests_off: Annotated[list[Annotated[str, one_of(*TEST_NAMES)]], BeforeValidator(_as_list)] = []
    span: Annotated[tuple[Quantity, Quantity], PlainValidator(_span)] | None = None
    signal: Annotated[Signal, PlainValidator(voltage_signal)] | None = None
    density_kg_m3: Annotated[Quantity, quantity(DENSITY, "500 kg/m3", "2000 kg/m3")] | None = None
    temperature_unit: Annotated[str, PlainValidator(_temperature_unit)] = "°C"
    absolute: bool | None = None
    barometer: Name | None = None

    @property
    def default_max_gap_s(self) -> float:
        return USUAL_MAX_GAP_S

    @property
    def gives_battery(self) -> bool:
        return False

    @property
    def _gives_air_pressure(self) -> bool:
        return False

    @property
    def _signal(self) -> Signal:
        return self.signal or LOOP

    def celsius(self, degrees: float) -> float:
        return to_celsius(degrees, self.temperature_unit)

    @cached_property
    def sensor(self) -> Sensor:
        measures, unit = self._measures_and_unit()
        self._check_keys(measures)
        names = ("height_m", "zero_accuracy_m", "density_kg_m3", "spike_m", "stuck_s")
        given = {name: getattr(self, name) for name in names}
        settings: dict[str, Any] = {name: float(value) for name, value in given.items() if value is not None}
        if self.accuracy is not None and self.accuracy.unit == "%":
            settings |= {"accuracy_m": 0.0, "accuracy_share": float(self.accuracy)}
        elif self.accuracy is not None:
            settings |= {"accuracy_m": float(self.accuracy), "accuracy_share": 0.0}
        elif self.device and (self.device.accuracy_m or self.device.accuracy_share):
            settings |= {"accuracy_m": self.device.accuracy_m, "accuracy_share": self.device.accuracy_share}
        if self.span:
            metre_pa = (self.density_kg_m3 or WATER_DENSITY) * GRAVITY
            settings["span_m"] = tuple(
                end / metre_pa if end.unit in PRESSURE.sizes else float(end) for end in self.span
            )
        if self.between == "hold" and measures not in ("barometer", "temperature"):
            settings["deadband_m"] = USUAL_DEADBAND_M if self.deadband_m is None else float(self.deadband_m)
        levels = self.level_range_m
        return Sensor(
            measures=measures,
            unit=unit,
            limits=self._limits(measures, unit),
            signal_v=(self.signal.low, self.signal.high) if self.signal else None,
            level_range_m=(float(levels[0]), float(levels[1])) if levels else None,
            absolute=True if self.barometer or self._gives_air_pressure else self.absolute,
            barometer_station=self.barometer,
            between=self.between,
            looks_down=self.looks_down and measures != "distance",
            tests_off=tuple(name for name in TEST_NAMES if name in self.tests_off),
            **self._air_settings(measures, self.looks_down),
            **settings,
        )

    def _check_keys(self, measures: Measures) -> None:
        if measures == "distance" and self.height_m is None:
            raise ParameterError(
                "height", 'is missing; give the height of the sensor\'s face above the invert, as "400 mm"'
            )
        if measures == "voltage" and self.signal is None:
            raise ParameterError("signal", 'is missing; give both ends of the output, as ["0 V", "10 V"]')
        if measures in ANALOGUE and self.span is None:
            top = f"{self._signal.high:g} {self._signal.unit}"
            raise ParameterError("span", f'is missing; give the depth or the pressure that {top} stands for, as "5 m"')
        only_for = {
            "height_m": measures not in ("head", "barometer", "temperature"),
            **dict.fromkeys(("absolute", "barometer"), measures in ("pressure", "level", *ANALOGUE)),
            **dict.fromkeys(("blind_zone_m", "max_range_m"), measures == "distance"),
            "density_kg_m3": measures in ("pressure", *ANALOGUE),
            "span": measures in ANALOGUE,
            "signal": measures == "voltage",
            "looks_down": measures not in ("pressure", "barometer", "temperature"),
            "accuracy": measures != "temperature",
            "deadband_m": measures not in ("barometer", "temperature"),
        }
        for name, applies in only_for.items():
            if not applies and getattr(self, name):
                raise ParameterError(name, f'has no meaning with measures = "{measures}"; remove it')
        if measures == "temperature" and (self.temperature_unit != "°C" or getattr(self, "temperature", None)):
            raise ParameterError("measures", "is the temperature itself, so `value` and `unit` say where and how it is")
        if self.deadband_m and self.between != "hold":
            raise ParameterError("deadband", 'is for a sensor that reports only on change; add between = "hold"')
        if self.level_range_m and self.level_range_m[0] >= self.level_range_m[1]:
            raise ParameterError("level_range", "must be two levels above the invert, the lower first")
        if self.thermometer and self.gives_temperature and self.source != "file":
            raise ParameterError("thermometer", "is one source of the temperature and the sensor another; remove one")

    def _defaults(self) -> tuple[str | None, str | None]:
        """What it measures, and in which unit, where the keys do not say."""
        return (self.device.measures, self.device.unit) if self.device else (None, None)

    def _measures_and_unit(self) -> tuple[Measures, str]:
        usual_measures, usual_unit = self._defaults()
        measures = cast(Measures | None, self.measures or usual_measures)
        if measures is None:
            raise ParameterError("measures", f"is missing; set it to one of: {', '.join(get_args(Measures))}")
        dimension = dimension_of(measures)
        fixed = self.device and not self.device.any_unit
        if fixed and measures != usual_measures and {measures, usual_measures} != {"pressure", "barometer"}:
            raise ParameterError("measures", f"this sensor always measures {usual_measures}; remove this key")
        text = self.unit or usual_unit or {"current": "mA", "voltage": "V"}.get(measures)
        if text is None:
            raise ParameterError("unit", f"is missing; set it to one of: {', '.join(dimension.sizes)}")
        try:
            unit = dimension.unit(text)
        except InputError as error:
            raise ParameterError("unit", str(error)) from None
        if fixed and unit != usual_unit:
            raise ParameterError("unit", f"this sensor reports in {usual_unit}; remove this key")
        return measures, unit

    def _limits(self, measures: Measures, unit: str) -> Limits:
        device = self.device
        codes = devices.USUAL_FAULT_VALUES
        above = None
        up_to = None
        if measures in ANALOGUE:
            above, up_to = (round(end * convert(self._signal.unit, unit), 12) for end in self._signal.valid_range)
            above *= 1 - 1e-12 if above > 0 else 1 + 1e-12  # The end itself is valid.
        if measures == "distance":
            size = LENGTH.sizes[unit]
            blind_zone_m = self.blind_zone_m if self.blind_zone_m is not None else device.blind_zone_m if device else 0
            max_range_m = self.max_range_m or (device.max_range_m if device else None)
            if max_range_m and max_range_m <= blind_zone_m:
                key = "max_range" if self.max_range_m else "blind_zone"
                raise ParameterError(key, "leaves no range to measure in; check its unit")
            above = round(blind_zone_m / size, 9)
            up_to = round(max_range_m / size, 9) if max_range_m else None
            codes += devices.USUAL_DISTANCE_FAULT_VALUES
        if device and (device.no_target or device.max_range_m):
            # A shorter model's code for "no target" is a real distance to a longer one.
            reach = (self.max_range_m or 0) / LENGTH.sizes[unit] - 1e-6
            codes = tuple(code for code in device.no_target if code + 2 >= reach)
        return Limits(above, up_to, codes if self.fault_values is None else tuple(self.fault_values))

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _ = self.sensor
        return self

    @property
    def expects_time(self) -> bool:
        """Whether readings come with their own time."""
        return False
