"""A raw value with all that was derived from it: one at a time, or many in a numpy array."""

from typing import NamedTuple


class Reading(NamedTuple):
    """None stands where there is no value: a fault is never a zero."""

    time_us: int
    setup_id: int
    flags: int
    unit: str
    raw: float | None
    original_time_us: int | None
    temperature_c: float | None
    barometer_pa: float | None
    battery_v: float | None
    battery_percent: float | None
    tailwater_m: float | None
    level_m: float | None
    head_m: float | None
    flow_m3s: float | None
    flow_uncertainty_m3s: float | None
    level_effect_m3s: float | None  # The part of the uncertainty that comes from the level.
    treated_m3s: float | None
    bypass_m3s: float | None
    regime: int


INPUTS = Reading._fields[: Reading._fields.index("level_m")]
NULLABLE = Reading._fields[Reading._fields.index("raw") : -1]
