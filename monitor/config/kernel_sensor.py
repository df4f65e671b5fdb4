"""[stations.NAME.sensor] with source = "kernel": a 1-Wire or IIO device that Linux has a driver for."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from monitor.base.errors import InputError, ParameterError
from monitor.base.units import DURATION, RESISTANCE
from monitor.config.section import Number, quantity
from monitor.config.wired_sensors import PolledSection
from monitor.decoders.devices import Device
from monitor.model.analogue import ANALOGUE

# By what a station measures: the kinds of IIO channel that can give it, and the unit of its raw values.
_CHANNELS = {
    "temperature": (("temp",), "°C"),
    "current": (("voltage", "current"), "mA"),
    "voltage": (("voltage",), "V"),
    "barometer": (("pressure",), "kPa"),
}
_THERMOMETER_INTERVAL_S = 60.0
_MAX_DIVIDER = 100


def _channel(value: object) -> str:
    """As in the name of its file, which may be given whole. A bare number is an ADC's input."""
    text = re.sub(r"^in_|_(raw|input)$", "", str(value).strip().lower())
    if not re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,40}", text):
        raise InputError('is not a channel; write it like "voltage0", as `weirmon probe` lists it')
    return f"voltage{text}" if text.isdecimal() else text


class KernelSection(PolledSection):
    port: str = Field(alias="device")
    channel: Annotated[str, PlainValidator(_channel)] | None = None
    shunt: Annotated[float, quantity(RESISTANCE, "1 ohm", "1000 ohm")] | None = None
    divider: Number | None = None  # The probe's volts for each volt at the ADC.
    interval_s: Annotated[float, quantity(DURATION, "0.1 s", "1 d")] = 10.0

    @field_validator("port")
    @classmethod
    def _locate(cls, port: str, info: ValidationInfo) -> str:
        if not port or not port.isprintable() or len(port) > 1000:
            raise InputError('is not a device; give its name from `weirmon probe`, such as "ads1115"')
        return str(info.context["folder"].absolute() / port) if "/" in port and info.context else port

    @model_validator(mode="before")
    @classmethod
    def _slow_for_a_thermometer(cls, data: object) -> object:
        if isinstance(data, dict) and str(data.get("measures")).strip().lower() == "temperature":
            return {"interval": f"{_THERMOMETER_INTERVAL_S:g} s"} | data
        return data

    @property
    def device(self) -> Device | None:
        if self.measures not in _CHANNELS:
            raise ParameterError("measures", f'must be one of these with source = "kernel": {", ".join(_CHANNELS)}')
        accuracy_m = 0.01 if self.measures in ANALOGUE else 0.0
        return Device(measures=self.measures, unit=_CHANNELS[self.measures][1], accuracy_m=accuracy_m)

    @property
    def gives_temperature(self) -> bool:
        return False

    @property
    def bus_settings(self) -> dict[str, Any]:
        return {"source": self.source}

    @property
    def channel_name(self) -> str:
        return self.channel or _CHANNELS[self.sensor.measures][0][0]

    def in_own_unit(self, value: float) -> float:
        """A value of the channel, from the kernel's unit into the station's."""
        if self.measures == "temperature":
            return value / 1000
        if self.measures == "voltage":
            return value / 1000 * (self.divider or 1)
        return value / self.shunt if self.shunt else value  # Millivolts over ohms are milliamps.

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        kinds, _ = _CHANNELS[self.sensor.measures]
        if "timeout_s" in self.model_fields_set:
            raise ParameterError("timeout", "is the driver's own; remove it")
        if self.measures in ANALOGUE and not self.channel:
            raise ParameterError("channel", 'is missing; give the ADC\'s input, such as "voltage0"')
        if not self.channel_name.startswith(kinds):
            raise ParameterError("channel", f"must begin with {' or '.join(kinds)} for this `measures`")
        needs_shunt = self.measures == "current" and self.channel_name.startswith("voltage")
        if needs_shunt and not self.shunt:
            raise ParameterError("shunt", 'is missing; give the resistor that the loop runs through, as "100 ohm"')
        if self.shunt and not needs_shunt:
            raise ParameterError("shunt", "is only for a current that is read as a voltage; remove it")
        if self.divider is not None and self.measures != "voltage":
            raise ParameterError("divider", 'is only for measures = "voltage"; remove it')
        if self.divider is not None and not 1 <= self.divider <= _MAX_DIVIDER:
            raise ParameterError(
                "divider", f"must be from 1 to {_MAX_DIVIDER}: the probe's volts for each volt at the ADC, such as 4"
            )
        return self
