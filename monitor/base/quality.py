"""Regimes and flags. Their numbers are stored, so they never change."""

from enum import IntEnum, IntFlag
from functools import cache


class Regime(IntEnum):
    """How the water passes the structure."""

    UNKNOWN = 0
    DRY = 1
    CLINGING = 2
    TRANSITION = 3
    FREE = 4
    SUBMERGED = 5
    SURCHARGED = 6


class Flag(IntFlag):
    """Reasons to trust a reading less."""

    ESTIMATED = 1 << 0
    EXTRAPOLATED = 1 << 1
    SENSOR_FAULT = 1 << 2
    TIME_UNCERTAIN = 1 << 3
    SPACING_UNKNOWN = 1 << 4
    CONFLICT = 1 << 5
    UNCALIBRATED = 1 << 6
    NO_SOLUTION = 1 << 7
    NOT_BROAD_CRESTED = 1 << 8
    CUT_OFF = 1 << 9
    TAILWATER_UNKNOWN = 1 << 10
    NO_BAROMETER = 1 << 11
    INVALID = 1 << 12
    SPIKE = 1 << 13
    STUCK = 1 << 14
    RANGE = 1 << 15
    UNCOMPENSATED = 1 << 16
    LOWER_BOUND = 1 << 17  # Of events and totals, never of a stored reading.
    FALSE_ECHO = 1 << 18
    SUSPECT = 1 << 19
    READINGS_MISSING = 1 << 20  # Of events and totals too.


# Facts about a raw value, stored beside its flags but never shown as one.
TEMPERATURE_TAKEN = 1 << 23  # Its temperature is a thermometer station's, and did not come with it.
TEMPERATURE_HELD = 1 << 22  # That station had fallen silent, so its last value is only the best guess.
CLOCK_MARK_SHIFT = 24
CLOCK_MARK = 15 << CLOCK_MARK_SHIFT  # Stamped by a clock that may yet be set. See retime.py.
AIR_GIVEN = 1 << 28  # Its air pressure came with it, so no barometer station replaces that.
ABSOLUTE = 1 << 29  # It includes the atmosphere.
UNIT_STATED = 1 << 30  # Its file gave the unit, so a corrected configuration does not change that.
# Of a distance, which has no air pressure to need these two: the sensor said that it was not facing the water.
# A hub that does not know this finds the air pressure missing, and so leaves the reading out too.
TILTED = AIR_GIVEN | ABSOLUTE

# Plain integers, because arithmetic on a Flag is slow enough to show in loops over readings.
CONFLICT = int(Flag.CONFLICT)
SHOWN_FLAGS = int(~Flag(0))
_FACTS = TEMPERATURE_TAKEN | TEMPERATURE_HELD | CLOCK_MARK | AIR_GIVEN | ABSOLUTE | UNIT_STATED
INPUT_FLAGS = int(Flag.TIME_UNCERTAIN | Flag.SPACING_UNKNOWN) | _FACTS
LEFT_OUT_OF_ALARMS = int(Flag.SENSOR_FAULT | Flag.NO_BAROMETER | Flag.INVALID | Flag.SPIKE | Flag.FALSE_ECHO)
LEFT_OUT_OF_EVENTS = LEFT_OUT_OF_ALARMS | int(Flag.SPACING_UNKNOWN)
SCREENED_OUT = int(Flag.SPIKE | Flag.FALSE_ECHO)  # By the quality tests.
# The level of any other left-out reading may be true.
SURELY_FALSE = int(Flag.SENSOR_FAULT) | SCREENED_OUT
# The quality tests do not see these.
NO_MEASUREMENT = LEFT_OUT_OF_EVENTS & ~SCREENED_OUT


@cache
def regime_name(regime: int) -> str | None:
    return None if regime == Regime.UNKNOWN else Regime(regime).name.lower()


@cache
def flag_names(flags: int) -> tuple[str, ...]:
    """Spell out a set of flags.

    >>> flag_names(Flag.ESTIMATED | Flag.TIME_UNCERTAIN)
    ('estimated', 'time-uncertain')
    """
    return tuple(name.lower().replace("_", "-") for name, flag in Flag.__members__.items() if flags & flag.value)
