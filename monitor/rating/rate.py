"""Raw values to level, head, flow, regime, flags and uncertainty, a batch at a time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from monitor.base.arrays import Floats, Mask
from monitor.base.quality import ABSOLUTE, INPUT_FLAGS, TEMPERATURE_HELD, TEMPERATURE_TAKEN, TILTED, UNIT_STATED, Flag
from monitor.base.units import GRAVITY, LENGTH, PRESSURE, TEMPERATURE, convert, to_celsius
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US
from monitor.hydraulics.structure import MAX_HEAD_M, Structure
from monitor.hydraulics.water import density_kg_m3
from monitor.model.batch import Batch, SetupColumns, new_batch, rows_of, runs
from monitor.model.fields import Role, names_with
from monitor.model.level_error import is_air_temperature, sound_speed_ratio
from monitor.model.reading import Reading
from monitor.model.setup import WATER_DENSITY, Sensor, Setup

# From 5,500 m of altitude to the highest ever measured.
AIR_PRESSURES_PA = (50_000.0, 110_000.0)
DEEPEST_M = 30.0
_MOST_BOUNCES = 4
_UNLIKELY_K = 5


def rate(setups: Mapping[int, Setup], batch: Batch, invalid_periods: Sequence[Span] = ()) -> None:
    """Fill in all that is derived, from each reading's inputs and under the setup that it names."""
    if not len(batch):
        return
    batch["flags"] &= INPUT_FLAGS
    batch["doubts"] = 0
    _rate_by_pattern(SetupColumns(setups, batch), batch)
    for from_us, to_us in invalid_periods:
        batch["flags"][(batch["time_us"] >= from_us) & (batch["time_us"] < to_us)] |= int(Flag.INVALID)


def _rate_by_pattern(setups: SetupColumns, batch: Batch) -> None:
    """Readings whose setups share a pattern are rated together, so that a fleet costs few calls to numpy."""
    # By identity, as comparing setups would take longer than rating their readings.
    patterns = {id(setup.pattern): setup.pattern for setup in setups.setups}
    pattern_ids = setups.each(lambda setup: id(setup.pattern))
    heights_m = setups.each(lambda setup: setup.sensor.height_m)
    highest_raw = setups.each(lambda setup: setup.sensor.limits.highest)
    offsets_m = _offsets_m(setups, batch)
    order = pattern_ids.argsort(kind="stable")
    ordered = batch.take(order)
    for run in runs(pattern_ids[order], ordered["unit"], ordered["flags"] & UNIT_STATED):
        rows = order[run]
        pattern = patterns[int(pattern_ids[rows[0]])]
        if pattern.sensor.measures == "temperature":
            _rate_thermometer(pattern.sensor, ordered[run])
        else:
            _rate_run(pattern, ordered[run], heights_m[rows], offsets_m[rows], highest_raw[rows])
    batch.put(order, ordered)


def _offsets_m(setups: SetupColumns, batch: Batch) -> Floats:
    """What visits add to each level. A new reading's is a constant, so that a fleet needs no call for each station."""
    if not any(setup.offsets for setup in setups.setups):
        return np.zeros(len(batch))
    offsets_m = setups.each(lambda setup: setup.offsets.held_m if setup.offsets else 0.0)
    held_from_us = setups.each(lambda setup: setup.offsets.held_from_us if setup.offsets else EARLIEST_US)
    if (batch["time_us"] < held_from_us).any():
        for run, setup in zip(runs(batch["setup_id"]), setups.setups, strict=True):
            if setup.offsets:
                offsets_m[run] = setup.offsets.at_each(batch["time_us"][run])
    return offsets_m


def rate_heads(setup: Setup, heads_m: Sequence[float], knows_air: bool = True) -> list[Reading]:
    """What the station would record at these heads, whether or not its sensor can see them."""
    level = np.array(heads_m, dtype=np.float64) + setup.structure.crest_height_m
    height_m = np.array([setup.sensor.height_m])
    raw = np.round((level - _datum_m(setup, height_m)) / _metres_per_unit(setup.sensor), 9) + 0.0
    batch = new_batch(len(level), raw=raw, unit=setup.sensor.unit)
    if setup.sensor.assumed_air_c is not None and not knows_air:
        batch["flags"] = int(Flag.UNCOMPENSATED)
    _derive(setup, batch, raw, level, height_m, None)
    return rows_of(batch)


def visible_heads_m(setup: Setup) -> tuple[float, float]:
    """From the end of a distance sensor's range up to its blind zone. Other sensors have no such limits."""
    if setup.sensor.measures != "distance":
        return -math.inf, math.inf
    limits = setup.sensor.limits
    raw = np.array([limits.up_to or math.inf, limits.above or 0.0])
    levels = setup.sensor.height_m + raw * _metres_per_unit(setup.sensor)
    lowest_m, highest_m = (levels - setup.structure.crest_height_m).round(9).tolist()
    return lowest_m, highest_m


def level_at_zero_m(setup: Setup) -> float:
    """The level that a raw value of zero stands for."""
    return float(_datum_m(setup, np.asarray(setup.sensor.height_m)))


def highest_head_m(setup: Setup) -> float:
    """The head above which a sensor of any kind gives faults."""
    sensor = setup.sensor
    raw = (sensor.limits.above or 0.0) if sensor.measures == "distance" else sensor.limits.highest
    level_m = level_at_zero_m(setup) + raw * _metres_per_unit(sensor)
    return min(level_m, sensor.level_range_m[1] if sensor.level_range_m else math.inf) - setup.structure.crest_height_m


def _datum_m(setup: Setup, height_m: Floats) -> Floats | float:
    """The level at a raw value of zero."""
    sensor = setup.sensor
    if sensor.span_m:
        return height_m + _span_datum_m(sensor)
    return setup.structure.crest_height_m if sensor.measures == "head" else height_m


def _span_datum_m(sensor: Sensor) -> float:
    """What a signal of zero would stand for. For a sensor with no span it is zero."""
    if not sensor.span_m:
        return 0.0
    return sensor.span_m[0] - (sensor.span_m[1] - sensor.span_m[0]) * sensor.signal.low / sensor.signal.width


def _metres_per_unit(sensor: Sensor) -> float:
    if sensor.span_m:
        return (sensor.span_m[1] - sensor.span_m[0]) / sensor.signal.width * convert(sensor.unit, sensor.signal.unit)
    if sensor.unit in TEMPERATURE.sizes:  # It has no level, so any scale will do.
        return 1.0
    if sensor.unit in PRESSURE.sizes:
        return PRESSURE.sizes[sensor.unit] / ((sensor.density_kg_m3 or WATER_DENSITY) * GRAVITY)
    return LENGTH.sizes[sensor.unit] * (-1 if sensor.measures == "distance" else 1)


def _rate_run(setup: Setup, batch: Batch, height_m: Floats, offset_m: Floats, highest_raw: Floats) -> None:
    """Rate readings that share a pattern and a unit."""
    sensor = setup.sensor
    raw = batch["raw"].copy()
    flags = batch["flags"]
    if flags[0] & UNIT_STATED:
        raw *= convert(batch["unit"][0], sensor.unit)
    else:
        batch["unit"] = sensor.unit
    faulty = ~sensor.limits.valid(raw) | (raw > highest_raw)
    if sensor.measures == "barometer":
        faulty |= ~is_air_pressure(raw * convert(sensor.unit, "Pa"))
        raw *= np.nan
    elif sensor.span_m:
        values = (raw * convert(sensor.unit, sensor.signal.unit)).round(9)
        is_out = sensor.signal.is_out_of_range(values, falls_as_water_rises=sensor.span_m[1] < sensor.span_m[0])
        flags[~faulty & is_out] |= int(Flag.RANGE)
    _correct(sensor, batch, raw)
    if sensor.measures == "distance":
        is_tilted = flags & TILTED == TILTED
        flags[is_tilted] &= ~int(Flag.NO_BAROMETER)
        faulty |= is_tilted
    if not setup.tailwater_station:
        batch["tailwater_m"] = np.nan

    height_m = height_m + offset_m
    level = _datum_m(setup, height_m) + raw * _metres_per_unit(sensor)
    if sensor.measures == "head":  # It has no height.
        level += offset_m
    impossible = np.abs(level - _usual_level_m(setup)) > MAX_HEAD_M
    if sensor.level_range_m:
        impossible |= (level.round(9) < sensor.level_range_m[0]) | (level.round(9) > sensor.level_range_m[1])
        flags[impossible & ~faulty] |= int(Flag.RANGE)
    elif "range" not in sensor.tests_off:
        absurd = level - setup.structure.crest_height_m > _absurd_head_m(setup.structure)
        if sensor.measures == "distance":  # As with centimetres read for millimetres. No echo bounces so often.
            absurd |= np.isinf(highest_raw) & (level < -np.maximum(_MOST_BOUNCES * height_m, 1.0))
        flags[absurd & ~faulty & ~impossible] |= int(Flag.RANGE)
        impossible |= absurd
    faulty |= impossible
    flags[faulty] |= int(Flag.SENSOR_FAULT)
    level[faulty] = np.nan
    _derive(setup, batch, raw, level, height_m, batch["tailwater_m"] if setup.tailwater_station else None)


def _rate_thermometer(sensor: Sensor, batch: Batch) -> None:
    """Its only result is its temperature in °C."""
    if not batch["flags"][0] & UNIT_STATED:
        batch["unit"] = sensor.unit
    unit = batch["unit"][0]
    celsius = to_celsius(batch["raw"], unit) if unit in TEMPERATURE.sizes else batch["raw"] * np.nan
    is_sound = sensor.limits.valid(batch["raw"]) & is_air_temperature(celsius)
    batch["flags"][~is_sound] |= int(Flag.SENSOR_FAULT)
    batch["temperature_c"] = np.where(is_sound, celsius.round(6), np.nan)
    batch[list(names_with(Role.RESULT))] = np.nan
    batch["regime"] = 0


def _usual_level_m(setup: Setup) -> float:
    """No true level is far from this. Where there is no rating to say that levels are stages, `level_range` may."""
    if setup.sensor.level_range_m and setup.structure.type_name == "none":
        lowest_m, highest_m = setup.sensor.level_range_m
        if highest_m > MAX_HEAD_M and highest_m - lowest_m <= 2 * MAX_HEAD_M:
            return (lowest_m + highest_m) / 2
    return setup.structure.crest_height_m + setup.structure.datum_m


def _absurd_head_m(structure: Structure) -> float:
    """No sewer is this deep. A register of −4 mm that is read as unsigned gives 65 m."""
    if not math.isfinite(structure.dry_head_m) and not structure.head_range_m[1]:  # A level alone may be a well's.
        return math.inf
    lowest_m, highest_m = structure.head_range_m
    return max(lowest_m, highest_m if math.isfinite(highest_m) else -math.inf, structure.datum_m) + DEEPEST_M


def is_air_pressure(pascals: Floats) -> Mask:
    return (pascals >= AIR_PRESSURES_PA[0]) & (pascals <= AIR_PRESSURES_PA[1])


def _correct(sensor: Sensor, batch: Batch, raw: Floats) -> None:
    """Bring raw values, in place, to what the sensor would say with no air above it and at the assumed temperatures."""
    flags = batch["flags"]
    degrees_c = batch["temperature_c"]
    absolute = flags & ABSOLUTE > 0 if sensor.absolute is None else np.full(len(raw), sensor.absolute)
    if sensor.measures != "barometer" and absolute.any():
        air_pa = np.where(is_air_pressure(batch["barometer_pa"]), batch["barometer_pa"], np.nan)
        per_pascal = (
            1 / (WATER_DENSITY * GRAVITY * _metres_per_unit(sensor)) if sensor.span_m else convert("Pa", sensor.unit)
        )
        raw -= np.where(absolute, air_pa * per_pascal, 0.0)
        flags[absolute & np.isnan(air_pa)] |= int(Flag.NO_BAROMETER)
    if sensor.measures == "pressure" and sensor.density_kg_m3 is None:
        known = (degrees_c >= -2) & (degrees_c <= 45)
        raw[known] *= WATER_DENSITY / density_kg_m3(degrees_c[known])
    if sensor.assumed_air_c is not None:
        _correct_for_the_air(sensor, sensor.assumed_air_c, batch, raw)


def _correct_for_the_air(sensor: Sensor, assumed_c: float, batch: Batch, raw: Floats) -> None:
    if not sensor.thermometer_station:  # What an earlier setup took from one is no longer the reading's.
        batch["temperature_c"][batch["flags"] & TEMPERATURE_TAKEN > 0] = np.nan
        batch["flags"] &= ~(TEMPERATURE_TAKEN | TEMPERATURE_HELD)
    known = is_air_temperature(batch["temperature_c"])
    batch["flags"][~known | (batch["flags"] & TEMPERATURE_HELD > 0)] |= int(Flag.UNCOMPENSATED)
    if sensor.air_range_c:  # Far outside what the owner has said of the air, the thermometer may be wrong.
        low_c, high_c = sensor.air_range_c
        is_unlikely = (batch["temperature_c"] < low_c - _UNLIKELY_K) | (batch["temperature_c"] > high_c + _UNLIKELY_K)
        batch["flags"][is_unlikely] |= int(Flag.UNCOMPENSATED)
    ratio = sound_speed_ratio(batch["temperature_c"][known], assumed_c)
    if sensor.measures == "distance":
        raw[known] *= ratio
        return
    # It is the distance that scales, so the value scales about what the sensor would report at its own face.
    at_face = (sensor.empty_distance_m - _span_datum_m(sensor)) / _metres_per_unit(sensor)
    raw[known] = at_face + (raw[known] - at_face) * ratio


def _derive(
    setup: Setup, batch: Batch, raw: Floats, level: Floats, height_m: Floats, tailwater_m: Floats | None
) -> None:
    sensor = setup.sensor
    structure = setup.structure
    separator = setup.separator
    # Rounded to a nanometre, or water exactly at the crest could stand 1e-17 m above it and spill.
    level = level.round(9) + 0.0
    head = (level - structure.crest_height_m).round(9) + 0.0
    measured_m = level - height_m if sensor.span_m else raw * _metres_per_unit(sensor)
    terms = sensor.error_terms
    error_m = terms.sensor_m(measured_m)
    if sensor.fixed_air_c is not None:
        error_m = np.hypot(error_m, terms.air_m(measured_m, batch["flags"] & int(Flag.UNCOMPENSATED) > 0))
    rating = structure.rate(head, error_m, tailwater_m)
    batch["level_m"] = level
    batch["head_m"] = head
    batch["flow_m3s"] = rating.flow_m3s
    batch["flow_uncertainty_m3s"] = rating.uncertainty_m3s
    batch["level_effect_m3s"] = rating.head_effect_m3s
    batch["regime"] = rating.regime
    batch["flags"] |= rating.flags
    split = separator.split(rating.flow_m3s, level, structure.crest_height_m) if separator else (np.nan, np.nan)
    batch["treated_m3s"], batch["bypass_m3s"] = split
    if separator and separator.weir == "bypass":
        batch["flags"][(level > 0) & (head < 0)] |= int(Flag.ESTIMATED)
