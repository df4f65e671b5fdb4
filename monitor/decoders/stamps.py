"""Decide when a message was measured, and how sure that is."""

import re
from datetime import UTC, datetime, tzinfo

from monitor.base.quality import Flag
from monitor.clock.times import HOUR_US, MINUTE_US, local_instants, to_us
from monitor.decoders.repeated_hour import RepeatedHour
from monitor.model.sample import DecodeError, Payload, Sample

# A stamp further ahead than this means that one of the two clocks is wrong.
CLOCK_TOLERANCE_US = 5 * MINUTE_US
# Up to this far ahead the wrong clock may be ours, after a power cut. Further, it is the device's.
_CREDIBLE_LEAD_US = 30 * 24 * HOUR_US
# A clock that was never set counts from 1970 or from 2000.
_CLOCK_SET_FROM_US = to_us(datetime(2001, 1, 1, tzinfo=UTC))
_LATEST_US = to_us(datetime(2200, 1, 1, tzinfo=UTC))

_UNCERTAIN = int(Flag.TIME_UNCERTAIN)
_QUEUED = int(Flag.TIME_UNCERTAIN | Flag.SPACING_UNKNOWN)
_EPOCH_TEXT = re.compile(r"[0-9]{1,19}(\.[0-9]{1,9})?")
_DATE_AND_TIME = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}[T ][0-9]")


def stamp(
    payload: Payload,
    zone: tzinfo,
    arrival_us: int,
    *,
    expects_time: bool,
    retained: bool,
    queued: bool,
    lead_us: int | None = 0,
    order: RepeatedHour | None = None,
) -> Sample | None:
    """The sample for a message, or None if it is retained and so of unknown age.

    `queued` says that the message may have waited at the broker, so that its arrival dates nothing.
    `lead_us` is how far the time of day is ahead of `arrival_us`, or None if our clock is no judge of a device's.
    `order` has followed the station's earlier messages.
    """
    now_us = _LATEST_US if lead_us is None else arrival_us + lead_us
    if type(payload.time_field) is int:  # A short cut for the usual case: epoch seconds in the past.
        time_us = payload.time_field * 1_000_000
        if _CLOCK_SET_FROM_US <= time_us < min(now_us, _LATEST_US):
            return Sample(time_us, payload.raw, arrival_us, 0, None, retained, payload.extras)
    own_us = None
    if payload.time_field is not None:
        candidates = _instants(payload.time_field, zone)
        own_us = min(candidates)
        if len(candidates) > 1:
            own_us = (order or RepeatedHour()).choose(
                own_us, max(candidates), payload.raw, now_us, queued=queued, retained=retained
            )
        elif order and not retained and _CLOCK_SET_FROM_US <= own_us <= now_us + _CREDIBLE_LEAD_US:
            order.note(own_us, now_us)
        if _CLOCK_SET_FROM_US <= own_us <= now_us + _CREDIBLE_LEAD_US:
            doubtful = len(candidates) > 1 or own_us > now_us + CLOCK_TOLERANCE_US
            flags = _UNCERTAIN if doubtful else 0
            return Sample(own_us, payload.raw, arrival_us, flags, None, retained, payload.extras, queued)
    if retained:
        return None
    flags = _UNCERTAIN if expects_time else 0
    if queued:
        flags = _QUEUED
    return Sample(arrival_us, payload.raw, arrival_us, flags, own_us, False, payload.extras)


def _instants(field: object, zone: tzinfo) -> set[int]:
    instants: set[int] = set()
    if isinstance(field, str):
        text = field.strip().upper()
        if _EPOCH_TEXT.fullmatch(text):
            field = float(text) if "." in text else int(text)
        elif _DATE_AND_TIME.match(text):
            try:
                instants = local_instants(datetime.fromisoformat(re.sub(r" ?UTC$", "Z", text)), zone)
            except (ValueError, OverflowError):
                instants = set()
    if isinstance(field, int | float) and not isinstance(field, bool) and 0 <= field < 1e19:
        instants = {_epoch_us(field)}
    if not instants or max(instants) >= _LATEST_US:
        raise DecodeError("a time that is neither ISO 8601 nor an epoch in s, ms, µs or ns before the year 2200")
    return instants


def _epoch_us(epoch: float) -> int:
    # Any date from 2001 to 2200 falls in one band alone, so the size gives the unit.
    if epoch < 1e11:
        return round(epoch * 1_000_000)
    if epoch < 1e14:
        return round(epoch * 1000)
    return round(epoch) if epoch < 1e17 else int(epoch) // 1000
