"""Decide when each reading of a message was measured, and how sure that is."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import groupby, pairwise
from typing import NamedTuple

from monitor.base.quality import Flag
from monitor.clock.times import HOUR_US, MINUTE_US, SECOND_US, to_us
from monitor.decoders.repeated_hour import RepeatedHour
from monitor.decoders.time_fields import YEAR_2200_US, TimeReader, usual_instant
from monitor.model.sample import Ago, Caution, Decoded, DecodeError, PassedOver, Payload, Sample, Undated

# A stamp further ahead than this means that one of the two clocks is wrong.
CLOCK_TOLERANCE_US = 5 * MINUTE_US
# Up to this far ahead the wrong clock may be ours, after a power cut. Further, it is the device's.
_CREDIBLE_LEAD_US = 30 * 24 * HOUR_US
# A clock that was never set counts from 1970 or from 2000.
_CLOCK_SET_FROM_US = to_us(datetime(2001, 1, 1, tzinfo=UTC))

_UNCERTAIN = int(Flag.TIME_UNCERTAIN)
_UNSPACED = int(Flag.TIME_UNCERTAIN | Flag.SPACING_UNKNOWN)

Stamped = list[Sample | DecodeError]


class Delivery(NamedTuple):
    """How a message came."""

    arrival_us: int
    # How far the time of day is ahead of `arrival_us`, or None if our clock is no judge of a device's.
    lead_us: int | None = 0
    retained: bool = False
    queued: bool = False  # It may have waited at the broker, so its arrival dates nothing.

    @property
    def now_us(self) -> int:
        return YEAR_2200_US if self.lead_us is None else self.arrival_us + self.lead_us


class _Dated(NamedTuple):
    """A reading whose own time can be believed. The two instants differ in the hour that the clocks repeat."""

    payload: Payload
    first_us: int
    second_us: int

    @property
    def is_repeated(self) -> bool:
        return self.first_us != self.second_us


class Stamper:
    """Dates one station's readings. `repeated_hour` follows its messages."""

    __slots__ = ("_expects_time", "_repeated_hour", "_sends_newest_first", "_times")

    def __init__(self, times: TimeReader, expects_time: bool, repeated_hour: RepeatedHour | None = None) -> None:
        self._times = times
        self._expects_time = expects_time
        self._repeated_hour = repeated_hour or RepeatedHour()
        self._sends_newest_first: bool | None = None

    def stamp(self, decoded: Decoded, delivery: Delivery) -> Stamped:
        """The problems of a message, and its samples, oldest first."""
        if len(decoded) == 1 and (sample := self._usual(decoded[0], delivery)):
            return [sample]
        results: Stamped = [each for each in decoded if isinstance(each, DecodeError)]
        payloads = [each for each in decoded if isinstance(each, Payload)]
        dated: list[_Dated] = []
        relative: list[Sample] = []
        undated: list[tuple[Payload, int | None]] = []
        for payload in payloads:
            field = payload.time_field
            if isinstance(field, Ago) and not delivery.retained:
                relative.append(_before_arrival(payload, field, delivery))
            elif field is None or isinstance(field, Ago):
                undated.append((payload, None))
            else:
                try:
                    instants = self._times.instants(field)
                except DecodeError as error:
                    results.append(error)
                    continue
                if _CLOCK_SET_FROM_US <= min(instants) <= delivery.now_us + _CREDIBLE_LEAD_US:
                    dated.append(_Dated(payload, min(instants), max(instants)))
                else:
                    undated.append((payload, min(instants)))
        if self._times.order_was_inferred:
            self._times.order_was_inferred = False
            results.append(Caution("a date whose day and month cannot be told apart on other days; set `date_order`"))
        if dated:
            results += _as_batch(self._by_own_times(dated, delivery))
        if relative:
            results += _as_batch(relative)
        if undated:
            results += self._by_arrival(undated, delivery, is_alone=len(payloads) == 1)
        return results

    def _usual(self, payload: Payload | DecodeError, delivery: Delivery) -> Sample | None:
        """A short cut for a message's one reading, with a usual time in the past or with no time at all."""
        if isinstance(payload, DecodeError) or payload.flags:
            return None
        field = payload.time_field
        arrival_us, _, retained, queued = delivery
        time_us = usual_instant(field)
        if time_us and _CLOCK_SET_FROM_US <= time_us < min(delivery.now_us, YEAR_2200_US):
            return Sample(time_us, payload.raw, arrival_us, 0, None, retained, payload.extras, queued)
        if field is None and not (self._expects_time or retained or queued):
            return Sample(arrival_us, payload.raw, arrival_us, 0, None, False, payload.extras)
        return None

    def _by_own_times(self, dated: list[_Dated], delivery: Delivery) -> list[Sample]:
        if self._is_newest_first(dated):
            dated = dated[::-1]
        ahead_us = delivery.now_us + CLOCK_TOLERANCE_US
        samples = []
        for (payload, first_us, second_us), time_us in zip(dated, self._settled(dated, delivery), strict=True):
            flags = _UNCERTAIN if first_us != second_us or time_us > ahead_us else 0
            samples.append(_sample(payload, time_us, flags, delivery))
        return samples

    def _is_newest_first(self, dated: Sequence[_Dated]) -> bool:
        """Times within the repeated hour may step back in either order, so there the sensor's habit decides."""
        if self._sends_newest_first is None or not all(each.is_repeated for each in dated):
            steps_us = [later.first_us - earlier.first_us for earlier, later in pairwise(dated)]
            if votes := sum(step_us < 0 for step_us in steps_us) - sum(step_us > 0 for step_us in steps_us):
                self._sends_newest_first = votes > 0
        return bool(self._sends_newest_first)

    def _settled(self, dated: Sequence[_Dated], delivery: Delivery) -> list[int]:
        """One instant for each reading. The second pass of a repeated hour begins where the times step back."""
        times_us = [dated[0].first_us]
        has_stepped_back = False
        for before, each in pairwise(dated):
            has_stepped_back |= before.is_repeated and each.first_us <= before.first_us and each != before
            times_us.append(each.second_us if has_stepped_back else each.first_us)
        oldest, newest = dated[0], dated[-1]
        is_settled = has_stepped_back or not oldest.is_repeated
        if is_settled or not newest.is_repeated:
            if not delivery.retained:
                self._repeated_hour.note(times_us[-1], delivery.now_us)
            return times_us if is_settled else [each.second_us for each in dated]
        # All lie in one pass of that hour, and only earlier messages can tell which.
        chosen_us = self._repeated_hour.choose(
            newest.first_us,
            newest.second_us,
            newest.payload.raw,
            delivery.now_us,
            queued=delivery.queued,
            retained=delivery.retained,
        )
        return times_us if chosen_us == newest.first_us else [each.second_us for each in dated]

    def _by_arrival(self, undated: Sequence[tuple[Payload, int | None]], delivery: Delivery, is_alone: bool) -> Stamped:
        """Each reading comes with the time that it claimed, if any. Several are kept a microsecond apart."""
        if delivery.retained:
            return [PassedOver("a retained reading with no time of its own, so its age is not known")] * len(undated)
        flags = _UNCERTAIN if self._expects_time else 0
        if delivery.queued or not is_alone:
            flags = _UNSPACED
        results: Stamped = []
        for time_us, (payload, own_us) in enumerate(undated, delivery.arrival_us):
            results.append(_sample(payload, time_us, flags, Delivery(time_us), own_us))
            if payload.flags & _UNCERTAIN:  # Its decoder has given the reason.
                continue
            if not is_alone:
                reason = "one of several readings has no usable time, so it is in no total; check `time` and the clock"
                results.append(Undated(reason))
            elif self._expects_time and own_us is None:
                results.append(Undated("a payload without its time, so its arrival is used; check `time`"))
        return results


def _sample(payload: Payload, time_us: int, flags: int, delivery: Delivery, original_us: int | None = None) -> Sample:
    arrival_us, _, retained, queued = delivery
    if payload.original_us is not None:
        original_us = payload.original_us
    flags |= payload.flags
    return Sample(time_us, payload.raw, arrival_us, flags, original_us, retained, payload.extras, queued)


def _before_arrival(payload: Payload, ago: Ago, delivery: Delivery) -> Sample:
    time_us = delivery.arrival_us - round(ago.seconds * SECOND_US)
    flags = _UNSPACED if delivery.queued else 0
    return _sample(payload, time_us, flags, delivery)._replace(is_relative=True)


def _as_batch(samples: list[Sample]) -> Stamped:
    """In order of time, with all but the newest marked as history.

    Different values under one time were not measured at once. As rivals only the lowest would count, so they are
    kept a microsecond apart, with their spacing unknown.
    """
    if len(samples) == 1:
        return [*samples]
    kept: list[Sample] = []
    problems: Stamped = []
    for time_us, group in groupby(sorted(samples, key=lambda each: each.time_us), lambda each: each.time_us):
        same = list(group)
        if len({repr(each.raw) for each in same}) == 1:
            kept.append(same[0])
            continue
        for apart_us, each in enumerate(same):
            kept.append(each._replace(time_us=time_us + apart_us, flags=each.flags | _UNSPACED))
            problems.append(
                Undated("several readings of a message have one time, so they are in no total; check `time`")
            )
    return [*problems, *(each._replace(is_history=True) for each in kept[:-1]), kept[-1]]
