"""The times of an uplink and of the readings in it. Only the message decides them, so a repeat gets the same."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

from monitor.base.quality import Flag
from monitor.clock.times import HOUR_US, SECOND_US, to_us
from monitor.decoders.stamps import CLOCK_TOLERANCE_US
from monitor.model.sample import NO_EXTRAS, Decoded, DecodeError, Extras, Payload, Undated

_GATEWAY_TOLERANCE_US = 30 * SECOND_US  # Well over the time that a gateway takes to reach its server.
# Neither server sent such messages before this.
_EARLIEST_UPLINK_US = to_us(datetime(2019, 1, 1, tzinfo=UTC))
_OLDEST_STORED_US = 366 * 24 * HOUR_US

_UNCERTAIN = int(Flag.TIME_UNCERTAIN)
_NO_TIME = int(Flag.TIME_UNCERTAIN | Flag.SPACING_UNKNOWN)
_LEFT_OUT = "they can raise an alarm, but are left out of totals"


class UplinkTime(NamedTuple):
    """When an uplink was received."""

    field: object  # As in the message. None leaves the uplink to be dated by its arrival.
    gateway_us: int | None = None  # The gateway's stamp, where it was not believed.


def uplink_time(stated: object, server_times: object) -> UplinkTime:
    """A message's `stated` time may be a gateway's. It stands unless it is impossible, or the server's differs."""
    stated_us = _as_us(stated)
    fields = server_times if isinstance(server_times, list) else []
    by_us = {time_us: each for each in fields if (time_us := _as_us(each) or 0) >= _EARLIEST_UPLINK_US}
    if by_us and (stated_us is None or abs(stated_us - min(by_us)) > _GATEWAY_TOLERANCE_US):
        return UplinkTime(by_us[min(by_us)], stated_us)
    if stated_us is not None and stated_us < _EARLIEST_UPLINK_US:
        return UplinkTime(None, stated_us)
    return UplinkTime(stated)


def without_times(values: Iterable[float], extras: Extras = NO_EXTRAS, flags: int = 0) -> Decoded:
    """Samples of one uplink that does not say when each was taken."""
    samples = [Payload(value, None, extras, flags | _NO_TIME) for value in values]
    reason = f"several samples without their times; {_LEFT_OUT}; set the sensor to send one at a time"
    return [*samples, Undated(reason)]


def dated(decoded: Decoded, uplink: UplinkTime) -> Decoded:
    """Give each reading its time. Those whose own is not known stand a microsecond apart, up to the uplink's."""
    problems = [each for each in decoded if isinstance(each, DecodeError)]
    readings = [each for each in decoded if isinstance(each, Payload)]
    uplink_us = _as_us(uplink.field)
    if (checked := _with_stored_times_checked(readings, uplink_us)) != readings:
        readings = checked
        problems.append(Undated(f"stored readings from a clock that is wrong or was never set; {_LEFT_OUT}"))
    stored = [each for each in readings if each.time_field is not None]
    present = [each for each in readings if each.time_field is None]
    if present and uplink.gateway_us is not None:
        present = [
            each._replace(flags=each.flags | _UNCERTAIN, original_us=each.original_us or uplink.gateway_us)
            for each in present
        ]
        used = "the server's time" if uplink.field else "its arrival"
        problems.append(Undated(f"an uplink from a gateway whose clock is wrong, so {used} is used; set that clock"))
    for index, each in enumerate(present):
        earlier_us = len(present) - 1 - index
        time_field = uplink_us - earlier_us if uplink_us and earlier_us else uplink.field
        stored.append(each._replace(time_field=time_field))
    return [*stored, *problems]


def _with_stored_times_checked(readings: list[Payload], uplink_us: int | None) -> list[Payload]:
    """Takes away the times that cannot be true. One stamp after the uplink shows that the clock of all is ahead."""
    stamps_us = [each.time_field * SECOND_US if isinstance(each.time_field, int) else None for each in readings]
    oldest_us = uplink_us - _OLDEST_STORED_US if uplink_us else _EARLIEST_UPLINK_US
    is_ahead = uplink_us and any(stamp_us and stamp_us > uplink_us + CLOCK_TOLERANCE_US for stamp_us in stamps_us)
    return [
        each._replace(time_field=None, flags=each.flags | _NO_TIME, original_us=stamp_us)
        if stamp_us is not None and (is_ahead or stamp_us < oldest_us)
        else each
        for each, stamp_us in zip(readings, stamps_us, strict=True)
    ]


def _as_us(field: object) -> int | None:
    """Both servers write RFC 3339, which has an offset."""
    try:
        time = datetime.fromisoformat(field) if isinstance(field, str) else None
        return to_us(time) if time and time.tzinfo else None
    except (ValueError, OverflowError):
        return None
