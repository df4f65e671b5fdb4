"""[stations.NAME.sensor] with source = "mqtt"."""

import re
from collections.abc import Callable
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from monitor.base.errors import ParameterError
from monitor.config.json_sensor import JsonPath, JsonSensorSection
from monitor.config.section import one_of
from monitor.config.topics import checked_topic, has_wildcard, unshared
from monitor.decoders import presets
from monitor.decoders.devices import Device
from monitor.decoders.loggers import DRAGINO_VALUES
from monitor.decoders.lorawan.codec import CodecOutput
from monitor.decoders.lorawan.networks import NETWORKS, Network, Uplinks
from monitor.decoders.lorawan.nodes import NODES, node_of
from monitor.decoders.payload import LookUp, PayloadDecoder, by_name, compile_path
from monitor.decoders.presets import PRESETS, Decode, Preset
from monitor.decoders.tasmota import Tasmota
from monitor.model.level_error import USUAL_ASSUMED_AIR_C

# The start of a topic in the usual layout of The Things Stack or ChirpStack, up to its device.
_UP_TO_DEVICE = re.compile(r"(?:[^/]*/)+?devices?/[^/]+")
# Other wildcards only get a warning, as a site with a single device may have been running on one.
_EVERY_DEVICE = re.compile(r"[^/]*/[^/]*/devices?/[+#]")


class MqttSensorSection(JsonSensorSection):
    topic: Annotated[str, AfterValidator(checked_topic)]
    match: JsonPath | None = None
    preset: Annotated[str, one_of(*PRESETS)] | None = None
    model: Annotated[str, one_of(*NODES)] | None = None
    device_id: str | None = None

    @property
    def device(self) -> Device | None:
        return node_of(self.model, self.measures).device if self.model else None

    @property
    def is_lorawan(self) -> bool:
        return self.preset in NETWORKS

    @property
    def may_hear_others(self) -> bool:
        """Whether a wildcard may cover other devices, with no key to pick the station's own."""
        topic = unshared(self.topic)
        if self.is_lorawan and (start := _UP_TO_DEVICE.match(topic)):
            topic = start[0]
        return has_wildcard(topic) and not (self.device_id or self.match)

    @property
    def model_air_c(self) -> float | None:
        """Tasmota turns an SR04's echo into a distance by a fixed speed of sound."""
        is_sr04 = self.preset == "tasmota" and (self.value or "SR04").lstrip('"').upper().startswith("SR04")
        return USUAL_ASSUMED_AIR_C if is_sr04 else super().model_air_c

    @property
    def _preset(self) -> Preset:
        return PRESETS[self.preset] if self.preset else Preset()

    @property
    def gives_battery(self) -> bool:
        return bool(self.battery or self.model or self._preset.battery_percent or self._preset.battery_v)

    @property
    def expects_time(self) -> bool:
        return self.time is not None or self.preset in NETWORKS or self._preset.readings is not None

    @property
    def sends_batches(self) -> bool:
        return super().sends_batches or self._preset.readings is not None

    @property
    def _look_up(self) -> Callable[[str], LookUp]:
        return by_name if self._preset.readings else compile_path

    def _defaults(self) -> tuple[str | None, str | None]:
        if self.model or self.value:  # A preset's own defaults are those of its usual field.
            return super()._defaults()
        return self._preset.measures, "cm" if self.preset == "tasmota" else self._preset.unit

    def decoder(self) -> Decode:
        preset = self._preset
        fields = self._fields(
            self.value or preset.value, self.time or preset.time, preset.battery_percent, preset.battery_v
        )
        decode: Decode
        if self.preset in NETWORKS:
            decode = self._uplinks(NETWORKS[self.preset], fields)
        elif self.preset == "tasmota":
            decode = Tasmota(fields, self.value, zone_known=bool(self.timezone), unit_known=bool(self.unit)).decode
        else:
            decode = presets.plain(preset, fields)
        return presets.matching(self.match, fields, decode) if self.match else decode

    def _uplinks(self, network: Network, fields: PayloadDecoder) -> Uplinks:
        words = [*unshared(self.topic).split("/"), self.device_id, *(self.match or "").split("'")]
        naming = [word for word in words if word]
        if self.model:
            return Uplinks(network, node_of(self.model, self.measures), self.device_id, naming)
        codec = CodecOutput(fields, self.value or "", is_distance=self.sensor.measures == "distance")
        return Uplinks(network, codec, self.device_id, naming)

    def _check_batches(self) -> None:
        if self.each and (self.model or self.preset not in (None, *NETWORKS)):
            raise ParameterError(
                "each", f"does not go with {self.model or self.preset}, whose format is known; remove it"
            )
        if self._preset.readings and self.time:
            raise ParameterError("time", f"is found by the preset {self.preset}; remove it")
        if self._preset.readings and not self.value:
            raise ParameterError(
                "value", "is missing; give the measurement's name, which `weirmon probe --topic` shows"
            )
        if self.preset == "dragino-nb" and self.value not in DRAGINO_VALUES:
            raise ParameterError("value", f"must be one of: {', '.join(DRAGINO_VALUES)}")
        if self.preset == "dragino-nb" and not self.timezone:
            raise ParameterError(
                "timezone", 'is missing; the sensor\'s times may name no zone, so give that of its clock, such as "UTC"'
            )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        for key in ("model", "device_id"):
            if getattr(self, key) and self.preset not in NETWORKS:
                raise ParameterError("preset", f'must be "ttn" or "chirpstack" for `{key}` to apply')
        if self.preset in NETWORKS and bool(self.model) == bool(self.value):
            raise ParameterError("model", f"give either a model ({', '.join(NODES)}), or `value` in the codec's output")
        if self.is_lorawan and not self.device_id and _EVERY_DEVICE.match(self.topic):
            raise ParameterError("device_id", "is missing; this topic carries every device, so name the station's own")
        self._check_batches()
        json_keys = () if self.model else ("time", "match")
        self._require_json(bool(self.value or self._preset.value), *json_keys)
        self.decoder()
        return self
