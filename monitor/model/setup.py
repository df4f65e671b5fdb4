"""Every input that affects a station's results."""

import json
import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, Self

import numpy as np

from monitor.base.units import CURRENT, LENGTH, PRESSURE, TEMPERATURE, VOLTAGE, Dimension, DisplayUnits
from monitor.hydraulics import Separator, Structure, catalogue
from monitor.model.analogue import LOOP, Signal
from monitor.model.level_error import ErrorTerms, air_shares
from monitor.model.limits import Limits
from monitor.model.shifts import Offsets
from monitor.model.spacing import LONGEST_GAP_US
from monitor.model.thresholds import Threshold, thresholds_for

Measures = Literal["distance", "level", "head", "pressure", "current", "voltage", "barometer", "temperature"]
Between = Literal["linear", "hold"]

# Fresh water at 10 °C, which is within 0.2 % from 0 to 22 °C.
WATER_DENSITY = 999.7
_BELOW_INVERT_M = 0.1
_LATER_SENSOR_FIELDS = (
    "looks_down",
    "tests_off",
    "air_range_c",
    "model_air_c",
    "uncorrected_air_c",
    "thermometer_station",
    "empty_distance_m",
    "signal_v",
    "between",
    "deadband_m",
)


def dimension_of(measures: Measures) -> Dimension:
    others = {"pressure": PRESSURE, "barometer": PRESSURE, "temperature": TEMPERATURE}
    others |= {"current": CURRENT, "voltage": VOLTAGE}
    return others.get(measures, LENGTH)


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """How a raw value becomes a level. The accuracies are flat bounds."""

    # As `uncorrected_air_c`, but by its model and not by a key. It is first, where an upgrade writes it.
    model_air_c: float | None = None
    measures: Measures
    unit: str
    height_m: float = 0.0
    accuracy_m: float = 0.002
    accuracy_share: float = 0.0
    zero_accuracy_m: float = 0.001
    density_kg_m3: float | None = None  # None: by the water's temperature, where a reading has it.
    span_m: tuple[float, float] | None = None  # The water that the two ends of the signal stand for.
    # The temperature for which it turns an echo's time into a distance. A reading's own temperature corrects that.
    assumed_air_c: float | None = None
    level_range_m: tuple[float, float] | None = None
    spike_m: float = 0.05
    stuck_s: float = 12 * 3600.0
    limits: Limits = field(default_factory=Limits)
    absolute: bool | None = None  # None leaves it to what each reading's file said.
    barometer_station: str | None = None
    looks_down: bool = False  # It measures a distance, but reports something else.
    tests_off: tuple[str, ...] = ()
    air_range_c: tuple[float, float] | None = None  # What the air may be, where no temperature comes with a reading.
    uncorrected_air_c: float | None = None  # As `assumed_air_c` where nothing measures the air: it changes no level.
    thermometer_station: str | None = None
    empty_distance_m: float = 0.0  # For one that `looks_down`: from its face to where it reports zero.
    signal_v: tuple[float, float] | None = None

    @property
    def signal(self) -> Signal:
        """For a sensor with a span."""
        return Signal(*self.signal_v, "V") if self.signal_v else LOOP

    between: Between = "linear"
    deadband_m: float = 0.0  # With "hold": how far the level may move unreported.

    @property
    def holds(self) -> bool:
        """Whether it reports only on change, so that a value stands until the next."""
        return self.between == "hold"

    @property
    def fixed_air_c(self) -> float | None:
        """The temperature that it reckons with, whatever the air's. None if it is not known to have one."""
        if self.assumed_air_c is not None:
            return self.assumed_air_c
        return self.model_air_c if self.uncorrected_air_c is None else self.uncorrected_air_c

    @property
    def gives_level(self) -> bool:
        return self.measures not in ("barometer", "temperature")

    @property
    def error_terms(self) -> ErrorTerms:
        measured, unknown = air_shares(self.fixed_air_c, self.air_range_c)
        of_air = unknown if self.assumed_air_c is None else measured, unknown, self.empty_distance_m
        # An unreported change lasts as an error of the zero does: all through a recession the held level is too high.
        lasting_m = math.hypot(self.zero_accuracy_m, self.deadband_m)
        return ErrorTerms(self.accuracy_m, self.accuracy_share, lasting_m, *of_air)

    @property
    def is_above_water(self) -> bool:
        return self.looks_down or self.measures == "distance"

    @property
    def zero(self) -> tuple[object, ...]:
        """All that makes a raw value a level. An error that a visit found is of one zero, and of no other."""
        scale = self.unit, self.span_m, self.signal_v, self.density_kg_m3, self.assumed_air_c
        corrected_from_m = None if self.assumed_air_c is None else self.empty_distance_m
        return self.measures, self.height_m, self.absolute, *scale, corrected_from_m


@dataclass(frozen=True, kw_only=True)
class Setup:
    """Everything that affects a station's results.

    It is stored as JSON under these field names, so a field may be added, with a default, but never renamed.
    """

    sensor: Sensor
    structure: Structure
    separator: Separator | None = None
    overflow: bool = False
    intermittent: bool = False  # Nothing flows between storms.
    max_gap_s: float = 7200.0
    max_gap_grows: bool = False  # It is only the sensor's default, so the readings' spacing may lengthen it.
    hysteresis_m: float | None = None
    settle_s: float = 1800.0
    tailwater_station: str | None = None
    tailwater_offset_m: float = 0.0
    # What visits add to the levels. It is not stored with the setup: a timeline's `by_id` fills it in.
    offsets: Offsets | None = field(default=None, compare=False, repr=False)

    def offset_m(self, time_us: int) -> float:
        return self.offsets.at(time_us) if self.offsets else 0.0

    @cached_property
    def max_gap_us(self) -> int:
        """A step up to this long is never a gap. It is also how long a live reading stays fresh."""
        return round(self.max_gap_s * 1e6)

    @cached_property
    def longest_step_us(self) -> int:
        """A longer step is always a gap, whatever the spacing."""
        return max(self.max_gap_us, LONGEST_GAP_US) if self.max_gap_grows else self.max_gap_us

    def gives_volume(self, spacing_s: float) -> bool:
        """Whether a record with this steady spacing is more than a row of gaps."""
        return round(spacing_s * 1e6) <= self.longest_step_us

    def without_amendments(self) -> Self:
        """The setup without what an upgrade or a rename alters in the store: later defaults, and names."""
        sensor = replace(
            self.sensor,
            barometer_station=self.sensor.barometer_station and "?",
            thermometer_station=self.sensor.thermometer_station and "?",
            model_air_c=None,
        )
        return replace(self, sensor=sensor, tailwater_station=self.tailwater_station and "?", max_gap_grows=False)

    def rates_as(self, other: "Setup") -> bool:
        return self.without_amendments() == other.without_amendments()

    @cached_property
    def thresholds(self) -> dict[str, Threshold]:
        return thresholds_for(self.structure, self.separator, self.overflow, self.hysteresis_m, self.settle_s)

    @cached_property
    def pattern(self) -> "Setup":
        """What this setup shares with all that rate alike but for the sensor's height and range, as one object."""
        sensor = replace(self.sensor, height_m=0.0, limits=replace(self.sensor.limits, up_to=None))
        return _pattern(
            sensor=sensor, structure=self.structure, separator=self.separator, tailwater_station=self.tailwater_station
        )

    @property
    def sensors_datum_m(self) -> float:
        """The level from which the sensor measures."""
        return self.structure.crest_height_m if self.sensor.measures == "head" else self.sensor.height_m

    @cached_property
    def error_constants(self) -> bytes:
        """The level from which the sensor measures, the flow above which water is bypassed, and the ErrorTerms.

        They are packed as doubles, which a fleet's thousands keep in less memory and join more quickly than tuples.
        """
        bypass_from_m3s = math.inf
        if self.separator:
            bypass_from_m3s = self.separator.nominal_flow_m3s if self.separator.weir == "inflow" else 0.0
        return np.array([self.sensors_datum_m, bypass_from_m3s, *self.sensor.error_terms], np.float64).tobytes()

    @property
    def floor_raw(self) -> float | None:
        """For a distance sensor over a pipe: a value beyond which an echo has bounced twice, and means no dry pipe."""
        if self.structure.surcharge_head_m is None or self.sensor.measures != "distance":
            return None
        return round((self.sensor.height_m + _BELOW_INVERT_M) / LENGTH.sizes[self.sensor.unit], 9)

    @cached_property
    def still_head_m(self) -> float:
        """Up to this head the water may rightly stand still."""
        return max(self.structure.dry_head_m, 0.0)

    @property
    def can_rest(self) -> bool:
        """Whether still water by the crest can mean no flow. Beside a bypass weir, the orifice then passes Qn."""
        return math.isfinite(self.structure.dry_head_m) and not (self.separator and self.separator.weir == "bypass")

    @property
    def finds_rest(self) -> bool:
        """Whether water at rest is looked for. A sensor that holds sends too few readings to tell it from a spill."""
        return self.intermittent and self.can_rest and not self.sensor.holds

    @cached_property
    def companions(self) -> set[str]:
        """The other stations whose readings this one's results depend on.

        A hub names a field unit's as UNIT/STATION, and does not look them up: their values come with each reading.
        """
        names = self.tailwater_station, self.sensor.barometer_station, self.sensor.thermometer_station
        return {name for name in names if name and "/" not in name}

    def describe_structure(self, units: DisplayUnits) -> str:
        structure = self.structure
        method = getattr(structure, "rating_name", None) or getattr(structure, "formula", None)
        crest = f", crest at {units.length(structure.crest_height_m)}" if structure.crest_height_m else ""
        return f"{structure.type_name} ({method}){crest}" if method else structure.type_name + crest

    def to_json(self) -> str:
        data = {item.name: getattr(self, item.name) for item in fields(self) if item.compare}
        # A hub that does not know a field refuses it, so the later ones are written only where they are set.
        for name in ("intermittent", "max_gap_grows"):
            if not data[name]:
                del data[name]
        unset = [name for name in _LATER_SENSOR_FIELDS if getattr(self.sensor, name) == getattr(Sensor, name)]
        sensor = {name: value for name, value in vars(self.sensor).items() if name not in unset}
        return json.dumps(data | {"sensor": sensor, "structure": catalogue.to_data(self.structure)}, default=vars)

    @classmethod
    def from_json(cls, text: str) -> Self:
        data = json.loads(text)
        limits = data["sensor"]["limits"]
        data["sensor"]["limits"] = Limits(**limits | {"fault_values": tuple(limits["fault_values"])})
        pairs = {name: tuple(value) for name, value in data["sensor"].items() if isinstance(value, list)}
        data["sensor"] = Sensor(**data["sensor"] | pairs)
        data["structure"] = catalogue.from_data(data["structure"])
        data["separator"] = Separator(**data["separator"]) if data["separator"] else None
        return cls(**data)

    def settings(self) -> dict[str, Any]:
        """Every value under a dotted name, such as `sensor.height_m`."""

        def flatten(data: dict[str, Any], prefix: str) -> dict[str, Any]:
            flat: dict[str, Any] = {}
            for name, value in data.items():
                flat |= flatten(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
            return flat

        return flatten(json.loads(self.to_json()), "")


_pattern = lru_cache(maxsize=4096)(Setup)
