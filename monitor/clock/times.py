"""Instants are whole microseconds since 1970 in UTC. Zones exist only where people read or type."""

import time
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal

from monitor.base.errors import InputError
from monitor.clock.system import boot_time_us, uptime_us

SECOND_US = 1_000_000
MINUTE_US = 60 * SECOND_US
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US
EARLIEST_US = -(2**62)
LATEST_US = 2**62
BACKLOG_AGE_US = 15 * MINUTE_US  # A reading older than this on arrival is backlog, not live.

DateOrder = Literal["dmy", "mdy", "ymd"]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# The years 1900 to 2200, with a day to spare at each end.
_EARLIEST_TYPED_US = -2_209_075_200 * SECOND_US
_LATEST_TYPED_US = 7_258_204_800 * SECOND_US
_MICROSECOND = timedelta(microseconds=1)

# How far the daemon's clock is ahead of the system's, and the system's boot time for which that holds.
_lead_us = 0
_lead_holds_at_us = 0


def now_us() -> int:
    """The time by the clock that stamps the readings. That is the system's, unless `keep_time_by` says otherwise."""
    system_us = time.time_ns() // 1000
    if _lead_us and abs(boot_time_us() - _lead_holds_at_us) < SECOND_US:
        return system_us + _lead_us
    return system_us


def keep_time_by(offset_us: int, system_offset_us: int) -> None:
    """Make `now_us` follow the daemon's clock until the system's is next set. The offsets are their boot times."""
    global _lead_us, _lead_holds_at_us
    _lead_us = offset_us - system_offset_us
    _lead_holds_at_us = system_offset_us


def to_us(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def to_datetime(time_us: int, zone: tzinfo) -> datetime:
    return (_EPOCH + timedelta(microseconds=time_us)).astimezone(zone)


def to_iso(time_us: int, zone: tzinfo) -> str:
    return to_datetime(time_us, zone).isoformat()


def local_time(time_us: int, zone: tzinfo) -> str:
    return f"{to_datetime(time_us, zone):%Y-%m-%d %H:%M:%S}"


def local_minute(time_us: int, zone: tzinfo) -> str:
    return local_time(time_us, zone).rpartition(":")[0]


def local_instants(wall_time: datetime, zone: tzinfo) -> set[int]:
    """The instants that a time can mean: two if it names no zone and the clocks change at that hour."""
    if wall_time.tzinfo:
        return {to_us(wall_time)}
    return {to_us(wall_time.replace(tzinfo=zone, fold=fold)) for fold in (0, 1)}


def parse_typed_time(text: str, zone: tzinfo) -> int:
    """Read an ISO 8601 date or time that a person typed; without an offset it is local to `zone`."""
    try:
        instants = local_instants(datetime.fromisoformat(text.strip().upper()), zone)
    except (ValueError, OverflowError):
        raise InputError(
            f"{text!r} is not a date or time; write it year first, as 2025-03-01 or 2025-03-01T14:30"
        ) from None
    if not _EARLIEST_TYPED_US <= min(instants) < _LATEST_TYPED_US:
        raise InputError(f"{text!r} is not between the years 1900 and 2200; check the year")
    if len(instants) > 1:
        remedy = "add an offset such as +01:00, or choose a time outside that hour"
        raise InputError(f"{text!r} is ambiguous, as the clocks change in that hour; {remedy}")
    return instants.pop()


STEADY_OFFSET_US = boot_time_us()  # As the system's clock had it when this process began.


class ArrivalClock:
    """Stamps what arrives, never twice with the same time: two frames of one read are two readings.

    It runs on from the system's time at the start of the process, whatever is done to that clock later.
    """

    def __init__(self) -> None:
        self._last_us = EARLIEST_US

    def stamp(self) -> int:
        self._last_us = max(STEADY_OFFSET_US + uptime_us(), self._last_us + 1)
        return self._last_us
