"""[stations.NAME.sensor] for the sources on a port: serial, Modbus and SDI-12."""

import math
import re
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from monitor.base.errors import InputError, ParameterError
from monitor.base.units import DURATION, LENGTH
from monitor.config.json_sensor import FIELD_KEYS, JsonSensorSection
from monitor.config.section import Number, one_of, quantity
from monitor.config.sensors import USUAL_MAX_GAP_S, SensorSection
from monitor.decoders import devices
from monitor.decoders.devices import Device
from monitor.decoders.modbus import EXTREME_WORDS, JUST_BELOW_ZERO, PROBES, TYPES, WORD_ORDERS, Probe, Register
from monitor.decoders.streams import FourByteDecoder, MaxBotixDecoder, MessageDecoder, StreamDecoder, TextDecoder
from monitor.model.limits import Limits
from monitor.model.setup import Measures
from monitor.rating.rate import DEEPEST_M

_LINE_ENDS = {"none": b"", "cr": b"\r", "lf": b"\n", "crlf": b"\r\n"}


def _trigger(value: object) -> bool | int:
    if isinstance(value, str) and re.fullmatch(r"0[xX][0-9a-fA-F]{1,2}", value):
        return int(value, 16)
    if isinstance(value, int) and 0 <= value <= 255:
        return value
    raise InputError("must be true, false or one byte, such as 0x55")


def _sdi12_address(value: object) -> str:
    if not re.fullmatch(r"[0-9a-zA-Z]", str(value)):
        raise InputError("must be one digit or letter; most sensors come set to 0")
    return str(value)


Baud = Annotated[int, Field(ge=50, le=4_000_000)]
Address = Annotated[int, Field(ge=0, le=65532)]
RegisterType = Annotated[str, one_of(*TYPES)]


class WiredSection(SensorSection):
    url_schemes: ClassVar[tuple[str, ...]] = ("socket", "rfc2217")

    port: str
    interval_s: Annotated[float, quantity(DURATION, "0 s", "1 d")] = 10.0

    @field_validator("port")
    @classmethod
    def _locate(cls, port: str, info: ValidationInfo) -> str:
        if not port or not port.isprintable():
            raise InputError("is not a port; write it like /dev/ttyUSB0")
        if "://" not in port:
            return str(info.context["folder"] / port) if info.context else port
        match = re.fullmatch(r"(\w+)://[^@/?]+?(?::([0-9]{1,5}))?(/?|\?.*)", port)
        scheme, number = match.group(1, 2) if match else (None, None)
        has_port = 0 < int(number) < 65536 if number else scheme == "tcp"  # Modbus TCP has a usual port.
        if scheme not in cls.url_schemes or not has_port:
            raise InputError(
                f"is not a gateway's address; write it like {' or '.join(f'{s}://host:port' for s in cls.url_schemes)}"
            )
        return port

    @property
    def default_max_gap_s(self) -> float:
        return max(5 * self.interval_s, 60.0)

    @property
    def bus_settings(self) -> dict[str, Any] | None:
        """What all the stations on one port must agree on; None if the port cannot be shared."""
        return None


class SerialSensorSection(WiredSection, JsonSensorSection):
    protocol: Annotated[str, one_of(*devices.DEVICES, "line")]
    baud: Baud = 9600
    trigger: Annotated[bool | int, PlainValidator(_trigger)] | None = None
    checksum: Annotated[str, one_of("full", "no-header")] = "full"

    @property
    def device(self) -> Device | None:
        if self.protocol == "maxbotix" and LENGTH.find(self.unit or "") == "cm":
            return devices.MAXBOTIX_IN_CM
        return devices.DEVICES.get(self.protocol)

    @property
    def trigger_byte(self) -> bytes:
        if self.trigger is False:
            return b""
        if self.trigger is not None and self.trigger is not True:
            return bytes([self.trigger])
        usual = self.device.trigger if self.device else None
        if self.trigger and usual is None:
            raise ParameterError("trigger", f"{self.protocol} has no trigger of its own; give the byte, such as 0x55")
        return b"" if usual is None else bytes([usual])

    @property
    def default_max_gap_s(self) -> float:
        return USUAL_MAX_GAP_S if self.each or self.time else super().default_max_gap_s

    def decoder(self) -> StreamDecoder:
        if self.each or self.time:
            return MessageDecoder(self._fields(self.value, self.time))
        if self.device is None:
            return TextDecoder(self._fields(self.value))
        if self.device.digits:
            return MaxBotixDecoder(self.device.digits)
        return FourByteDecoder(header_in_sum=self.checksum == "full")

    @model_validator(mode="after")
    def _keys_fit_protocol(self) -> Self:
        for key in (*FIELD_KEYS, "each", "time", "timezone", "date_order", "decimal"):
            if getattr(self, key) and self.device:
                raise ParameterError(key, 'applies only to protocol = "line"; remove it')
        self._require_json(bool(self.value), "time")
        _ = self.trigger_byte, self.decoder()
        return self


class PolledSection(WiredSection):
    """A sensor that speaks only when asked, and may share its port with others."""

    interval_s: Annotated[float, quantity(DURATION, "0.05 s", "1 d")] = 10.0
    timeout_s: Annotated[float, quantity(DURATION, "0.05 s", "30 s")] = 1.0


class ModbusSection(PolledSection):
    url_schemes = ("tcp", "socket", "rfc2217")

    model: Annotated[str, one_of(*PROBES)] | None = None
    address: Annotated[int, Field(ge=0, le=255)] | None = None
    baud: Baud | None = None
    parity: Annotated[str, one_of("none", "even", "odd")] = "none"
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1
    echo: bool = False
    function: Annotated[str, one_of("holding", "input")] | None = None
    first_register: Address | None = Field(None, alias="register")
    type: RegisterType | None = None
    word_order: Annotated[str, one_of(*WORD_ORDERS)] | None = None
    scale: Number | None = None
    temperature_register: Address | None = None
    temperature_type: RegisterType = "int16"
    temperature_scale: Number = 1.0

    @property
    def is_tcp(self) -> bool:
        return self.port.startswith("tcp://")

    @property
    def device(self) -> Device | None:
        device = PROBES[self.model].device if self.model else None
        # With a scale of the user's own, the unit is theirs too.
        return replace(device, any_unit=True, unit=None) if device and self.scale is not None else device

    @property
    def gives_temperature(self) -> bool:
        return self.probe.temperature is not None

    @property
    def line_baud(self) -> int:
        return self.probe.baud

    @cached_property
    def probe(self) -> Probe:
        """The model's profile, with whatever the keys change in it."""
        if self.model is None and self.first_register is None:
            raise ParameterError("register", f"is missing; give the value's register, or a model: {', '.join(PROBES)}")
        probe = PROBES[self.model] if self.model else Probe(value=Register(0))

        def given(**values: Any) -> dict[str, Any]:
            return {name: value for name, value in values.items() if value is not None}

        value = probe.value._replace(
            **given(address=self.first_register, type=self.type, scale=self.scale, order=self.word_order)
        )
        if self.type is None and self.model is None and self.measures in ("level", "head"):
            count_m = value.scale * LENGTH.sizes.get(LENGTH.find(self.unit or "") or "", 0.0)
            value = value._replace(may_be_negative=JUST_BELOW_ZERO * count_m > DEEPEST_M)
        probe = replace(probe, value=value, **given(address=self.address, baud=self.baud, function=self.function))
        if self.scale is not None:
            probe = replace(probe, decimals=None, unit_code=None)
        if self.temperature_register is not None:
            temperature = Register(
                self.temperature_register, self.temperature_type, self.temperature_scale, value.order
            )
            probe = replace(probe, temperature=temperature)
        return probe

    def _limits(self, measures: Measures, unit: str) -> Limits:
        limits = super()._limits(measures, unit)
        value = self.probe.value
        if self.probe.decimals or self.fault_values is not None:
            return limits
        words = list(EXTREME_WORDS.get(value.type, ()))
        if measures == "distance" and not self.model and math.isclose(value.scale * LENGTH.sizes[unit], 0.001):
            words += map(int, devices.USUAL_DISTANCE_FAULT_VALUES)
        codes = (float(f"{word * value.scale:.12g}") for word in words)
        return replace(limits, fault_values=(*limits.fault_values, *codes))

    @property
    def bus_settings(self) -> dict[str, Any]:
        line = {"baud": self.line_baud, "parity": self.parity, "stop_bits": self.stop_bits, "echo": self.echo}
        return {"source": self.source} | ({} if self.is_tcp else line)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if not self.probe.value.scale:
            raise ParameterError("scale", "must not be zero; it is what one count stands for, in `unit`")
        if not self.probe.address and not self.is_tcp:
            raise ParameterError("address", "0 is for broadcasts, which get no reply; give the probe's own, from 1")
        return self


class Sdi12Section(PolledSection):
    address: Annotated[str, PlainValidator(_sdi12_address)] = "0"
    baud: Baud = 9600
    measurement: Annotated[int, Field(ge=0, le=9)] = 0
    value: Annotated[int, Field(ge=1, le=9)] = 1
    temperature: Annotated[int, Field(ge=1, le=9)] | None = None
    crc: bool = True
    line_end: Annotated[str, one_of(*_LINE_ENDS)] = "none"

    @property
    def gives_temperature(self) -> bool:
        return self.temperature is not None

    @property
    def line_end_bytes(self) -> bytes:
        return _LINE_ENDS[self.line_end]

    @property
    def bus_settings(self) -> dict[str, Any]:
        return {"source": self.source, "baud": self.baud}
