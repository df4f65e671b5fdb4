"""What a sensor reported, before any arithmetic."""

import math
from typing import NamedTuple


class Extras(NamedTuple):
    """What came along with the value. NaN stands for what did not."""

    temperature_c: float = math.nan
    barometer_pa: float = math.nan
    battery_v: float = math.nan
    battery_percent: float = math.nan


NO_EXTRAS = Extras()


class Payload(NamedTuple):
    """A raw value in the sensor's unit. NaN is the sensor saying that it has none."""

    raw: float
    time_field: object = None
    extras: Extras = NO_EXTRAS


class Sample(NamedTuple):
    """A payload with its time settled."""

    time_us: int
    raw: float
    arrival_us: int
    flags: int = 0
    original_time_us: int | None = None  # The device's own stamp, where it had to be replaced.
    retained: bool = False
    extras: Extras = NO_EXTRAS


class DecodeError(ValueError):
    """A message that holds no reading. The text gives the reason and never quotes the message's values."""


class Absent(DecodeError):
    """A sound message that lacks the value. On a shared topic it may be meant for another station."""
