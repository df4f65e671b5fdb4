"""Some keys of today's setup, to be laid over earlier ones. The keys are those of the configuration."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from operator import attrgetter
from typing import Any

from monitor.base.errors import InputError, suggest
from monitor.model.setup import Setup

# The fields that each key sets, as paths from the Setup.
_FIELDS = {
    "sensor": ["sensor"],
    "structure": ["structure", "tailwater_station", "tailwater_offset_m"],
    "separator": ["separator"],
    "overflow": ["overflow"],
    "intermittent": ["intermittent"],
    "max_gap": ["max_gap_s", "max_gap_grows"],
    "hysteresis": ["hysteresis_m"],
    "settle": ["settle_s"],
    "structure.tailwater_station": ["tailwater_station", "tailwater_offset_m", "structure.tailwater_m"],
    "structure.tailwater_offset": ["tailwater_offset_m"],
    "sensor.accuracy": ["sensor.accuracy_m", "sensor.accuracy_share"],
    "sensor.zero_accuracy": ["sensor.zero_accuracy_m"],
    **{f"sensor.{key}": ["sensor.between", "sensor.deadband_m"] for key in ("between", "deadband")},
    "sensor.level_range": ["sensor.level_range_m"],
    "sensor.spike": ["sensor.spike_m"],
    "sensor.stuck": ["sensor.stuck_s"],
    "sensor.tests_off": ["sensor.tests_off"],
}
# These keys decide these fields together.
_KEYS_OF_THE_AIR = ("assumed_air_temperature", "corrects_temperature", "thermometer", "empty_distance")
_OF_THE_AIR = [
    f"sensor.{name}"
    for name in ("assumed_air_c", "uncorrected_air_c", "model_air_c", "thermometer_station", "empty_distance_m")
]
# These mean nothing for another kind of sensor.
_OF_ONE_KIND = {
    "sensor.height": ["sensor.height_m"],
    "sensor.unit": ["sensor.unit", "sensor.limits"],
    "sensor.span": ["sensor.span_m"],
    "sensor.density": ["sensor.density_kg_m3"],
    **{f"sensor.{key}": _OF_THE_AIR for key in _KEYS_OF_THE_AIR},
    "sensor.air_temperature_range": ["sensor.air_range_c"],
    "sensor.absolute": ["sensor.absolute"],
    "sensor.barometer": ["sensor.barometer_station", "sensor.absolute"],
    "sensor.looks_down": ["sensor.looks_down"],
}
# And these nothing in another unit.
_OF_ONE_UNIT = {
    "sensor.signal": ["sensor.signal_v", "sensor.limits.above", "sensor.limits.up_to"],
    "sensor.blind_zone": ["sensor.limits.above"],
    "sensor.max_range": ["sensor.limits.up_to"],
    "sensor.fault_values": ["sensor.limits.fault_values"],
}
# These set the limits, which follow from a voltage's signal.
_OF_THE_LIMITS = ("sensor.unit", "sensor.blind_zone", "sensor.max_range")
_KEYS_OF_A_LAW = ("coefficient", "exponent", "offset")  # They are stored together.
_UNIT_SUFFIX = re.compile(r"_(m|m3s|deg)$")


@dataclass(frozen=True)
class Amendment:
    today: Setup
    keys: tuple[str, ...]

    @classmethod
    def of(cls, today: Setup, typed: Iterable[str]) -> "Amendment":
        """A key may be typed without its table, such as `height`, if no other table has it."""
        known = _fields_by_key(today)
        keys = []
        for text in typed:
            word = text.strip().lower().replace("-", "_")
            matches = [word] if word in known else [key for key in known if key.endswith(f".{word}")]
            if len(matches) > 1:
                raise InputError(f"{text!r} could be {' or '.join(matches)}; say which")
            if not matches:
                raise InputError(f"{text!r} is no key that can be applied alone; {suggest(word, known)}")
            keys += matches
        return cls(today, tuple(keys))

    def applied_to(self, earlier: Setup) -> Setup:
        known = _fields_by_key(self.today)
        for key in self.keys:
            self._require_alike(key, earlier)
        values = {path: attrgetter(path)(self.today) for key in self.keys for path in known[key]}
        if "sensor.air_temperature_range" in self.keys and earlier.sensor.fixed_air_c is None:
            # Alone it would do nothing. It says that the sensor does not correct, which changes no level.
            values.setdefault("sensor.uncorrected_air_c", self.today.sensor.fixed_air_c)
        setup: Setup = _with_values(replace(earlier, offsets=None), values)
        # Where the sensor's range ended at the pipe's floor, it moves with the height.
        ended_at_floor = earlier.floor_raw is not None and earlier.floor_raw == earlier.sensor.limits.up_to
        if ended_at_floor and not {"sensor", "sensor.max_range"} & set(self.keys):
            setup = _with_values(setup, {"sensor.limits.up_to": setup.floor_raw})
        return setup

    def _require_alike(self, key: str, earlier: Setup) -> None:
        today = self.today
        table, _, name = key.partition(".")
        unlike = None
        if key in _OF_ONE_KIND | _OF_ONE_UNIT and earlier.sensor.measures != today.sensor.measures:
            unlike = f"a sensor that measured {earlier.sensor.measures}"
        elif key in _OF_ONE_UNIT and earlier.sensor.unit != today.sensor.unit and "sensor.unit" not in self.keys:
            unlike = f"a sensor that gave {earlier.sensor.unit}"
        elif key in _OF_THE_LIMITS and earlier.sensor.signal_v != today.sensor.signal_v:
            if "sensor.signal" not in self.keys:
                unlike = f"a signal of {earlier.sensor.signal}"
        elif table == "structure" and key not in _FIELDS and type(earlier.structure) is not type(today.structure):
            unlike = f"a structure of the type {earlier.structure.type_name}"
        elif table == "separator" and name and earlier.separator is None:
            unlike = "no separator"
        if unlike:
            raise InputError(
                f"a part of that period had {unlike}, to which today's {key} does not apply; "
                f"shorten the period, or use --only {table}"
            )


def _fields_by_key(today: Setup) -> dict[str, list[str]]:
    known = _FIELDS | _OF_ONE_KIND | _OF_ONE_UNIT
    for table, part in (("structure", today.structure), ("separator", today.separator)):
        for field in fields(part) if part else ():
            known[f"{table}.{_UNIT_SUFFIX.sub('', field.name)}"] = [f"{table}.{field.name}"]
    if "structure.segments" in known:
        known |= {f"structure.{key}": ["structure.segments"] for key in _KEYS_OF_A_LAW}
    return known


def _with_values(whole: Any, values: dict[str, Any]) -> Any:
    """A copy of a dataclass with values at dotted paths. They are set at once, as each part checks itself."""
    changes = {path: value for path, value in values.items() if "." not in path}
    for name in {path.partition(".")[0] for path in values}.difference(changes):
        own = {path.partition(".")[2]: value for path, value in values.items() if path.startswith(f"{name}.")}
        changes[name] = _with_values(getattr(whole, name), own)
    return replace(whole, **changes)
