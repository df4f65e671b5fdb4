"""The quantities that a reading has. A row here gives one its columns, JSON field, gauge and alarm measure."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from monitor.base.units import FLOW, LENGTH, PRESSURE, Dimension


class Role(Enum):
    SENSED = auto()  # It comes from the sensor, beside the raw value.
    REFERENCE = auto()  # It comes from another station.
    RESULT = auto()  # It is worked out when the reading is rated.


class Gauge(NamedTuple):
    name: str  # In /metrics, after the prefix.
    description: str


@dataclass(frozen=True)
class Field:
    """One quantity, in SI. Its name is that of an attribute of `Reading`, and of a column that a migration adds."""

    name: str
    dimension: Dimension | None
    role: Role
    since_wire_version: int = 1  # The version that came with it. A result is not sent: the hub works it out.
    measure: str | None = None  # Its word in an alarm's condition.
    gauge: Gauge | None = None
    is_public: bool = True


def _flow(name: str, measure: str | None, gauge: str, description: str) -> Field:
    return Field(name, FLOW, Role.RESULT, measure=measure, gauge=Gauge(f"{gauge}_cubic_meters_per_second", description))


# Exports and the wire go by this order, so a new field goes last.
FIELDS = (
    Field(
        "level_m",
        LENGTH,
        Role.RESULT,
        measure="level",
        gauge=Gauge("level_meters", "The water's height above the invert."),
    ),
    Field(
        "head_m",
        LENGTH,
        Role.RESULT,
        measure="head",
        gauge=Gauge("head_meters", "The water's height above the crest."),
    ),
    _flow("flow_m3s", "flow", "flow", "The flow over the structure."),
    _flow("flow_uncertainty_m3s", None, "flow_uncertainty", "The flow's uncertainty, at about 95 %."),
    Field("level_effect_m3s", FLOW, Role.RESULT, is_public=False),
    _flow("treated_m3s", "treated", "treated", "The flow through the separator."),
    _flow("bypass_m3s", "bypass", "bypass", "The flow that bypasses the separator."),
    Field("temperature_c", None, Role.SENSED),
    Field("barometer_pa", PRESSURE, Role.SENSED),
    Field("tailwater_m", LENGTH, Role.REFERENCE),
    Field("battery_v", None, Role.SENSED, gauge=Gauge("battery_volts", "The sensor's battery.")),
    Field("battery_percent", None, Role.SENSED),
)
# The first release's fields have fixed places in tables, views and exports. These follow them.
LATER_FIELDS = tuple(field for field in FIELDS if field.since_wire_version > 1)


def names_with(*roles: Role) -> tuple[str, ...]:
    return tuple(field.name for field in FIELDS if field.role in roles)
