"""What a sensor reported, before any arithmetic."""

from collections.abc import Sequence
from typing import NamedTuple

# What came along with the raw value, by the name of its field in `fields.py`.
Extras = dict[str, float]
NO_EXTRAS: Extras = {}


class Ago(NamedTuple):
    """A time field that gives a reading's age when its message was sent."""

    seconds: float


class Payload(NamedTuple):
    """A raw value in the sensor's unit. NaN is the sensor saying that it has none."""

    raw: float
    time_field: object = None
    extras: Extras = NO_EXTRAS
    flags: int = 0  # What only its decoder can know of it.
    original_us: int | None = None  # A stamp that the decoder did not believe.


class Sample(NamedTuple):
    """A payload with its time settled."""

    time_us: int
    raw: float
    arrival_us: int
    flags: int = 0
    original_time_us: int | None = None  # The device's own stamp, where it had to be replaced.
    retained: bool = False
    extras: Extras = NO_EXTRAS
    queued: bool = False  # It may have waited at the broker.
    is_history: bool = False  # Its message held a newer reading, so its age says nothing of the device's clock.
    is_relative: bool = False  # It is dated back from its arrival.

    @property
    def is_by_our_clock(self) -> bool:
        return self.is_relative or self.time_us == self.arrival_us


class DecodeError(ValueError):
    """A message that holds no reading. The text gives the reason and never quotes the message's values."""

    kind = "rejected"  # What `status` counts it as.


class Caution(DecodeError):
    """A message that was read, though another like it will not be."""

    kind = "warned of"


class PassedOver(DecodeError):
    """Normal traffic that holds no measurement, such as a join or a status message."""

    kind = "passed over"


class NotOurs(PassedOver):
    """Another device's message. It is counted only if it was for no station on its topic."""


class Undated(DecodeError):
    """Goes with readings that are kept, though their own times are missing or wrong."""

    kind = "undated"


class Absent(DecodeError):
    """A sound message that lacks the value. On a shared topic it may be meant for another station."""


# What a message held: its readings, and a problem for each part that made none.
Decoded = Sequence[Payload | DecodeError]
