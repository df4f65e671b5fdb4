"""[stations.NAME.sensor] with source = "mqtt"."""

from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from monitor.base.errors import InputError, ParameterError
from monitor.config.section import Zone, one_of
from monitor.config.sensors import JsonPath, JsonSensorSection
from monitor.decoders import presets
from monitor.decoders.devices import Device
from monitor.decoders.lorawan.networks import NETWORKS, uplinks
from monitor.decoders.lorawan.nodes import NODES
from monitor.decoders.presets import PRESETS, Decode, Preset
from monitor.model.level_error import USUAL_ASSUMED_AIR_C


def checked_topic(topic: str) -> str:
    levels = topic.split("/")
    misplaced = "#" in levels[:-1] or any(len(level) > 1 and set(level) & {"+", "#"} for level in levels)
    if not topic or misplaced or not topic.isprintable() or len(topic) > 1000:
        raise InputError("is not a topic; write it like site/outfall/level, with + or # only as a whole level")
    return topic


class MqttSensorSection(JsonSensorSection):
    topic: Annotated[str, AfterValidator(checked_topic)]
    time: JsonPath | None = None
    timezone: Zone | None = None
    match: JsonPath | None = None
    preset: Annotated[str, one_of(*PRESETS)] | None = None
    model: Annotated[str, one_of(*NODES)] | None = None
    device_id: str | None = None

    @property
    def device(self) -> Device | None:
        return NODES[self.model].device if self.model else None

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
        return bool(self.battery or self.model or self._preset.battery_percent)

    @property
    def expects_time(self) -> bool:
        return self.time is not None or self.preset in NETWORKS

    def _defaults(self) -> tuple[str | None, str | None]:
        if self.model or self.value:  # A preset's own defaults are those of its usual field.
            return super()._defaults()
        return self._preset.measures, "cm" if self.preset == "tasmota" else self._preset.unit

    def decoder(self) -> Decode:
        preset = self._preset
        fields = self._fields(self.value or preset.value, self.time or preset.time, preset.battery_percent)
        if self.preset in NETWORKS:
            decode = uplinks(NETWORKS[self.preset], fields, NODES.get(self.model or ""), self.device_id)
        elif self.preset == "tasmota":
            decode = presets.tasmota(fields, self.value, zone_known=bool(self.timezone), unit_known=bool(self.unit))
        else:
            decode = presets.plain(fields)
        return presets.matching(self.match, fields, decode) if self.match else decode

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        for key in ("model", "device_id"):
            if getattr(self, key) and self.preset not in NETWORKS:
                raise ParameterError("preset", f'must be "ttn" or "chirpstack" for `{key}` to apply')
        if self.preset in NETWORKS and bool(self.model) == bool(self.value):
            raise ParameterError("model", f"give either a model ({', '.join(NODES)}), or `value` in the codec's output")
        if self.preset in NETWORKS and not self.device_id and {"+", "#"} & set(self.topic.split("/")[3:4]):
            raise ParameterError("device_id", "is missing; this topic carries every device, so name the station's own")
        json_keys = () if self.model else ("time", "match")
        self._require_json(bool(self.value or self._preset.value), *json_keys)
        self.decoder()
        return self
