"""Which pass a local time belongs to, in the hour that the clocks repeat.

As in a logger's file, the order decides: the second pass begins where the times step back.
"""

from collections.abc import Callable, Iterable

from monitor.clock.times import MINUTE_US

# How closely a live message's time agrees with its arrival.
_LIVE_WITHIN_US = 5 * MINUTE_US

# A station's latest stored readings in a period, oldest first: each one's time and raw value.
Recall = Callable[[int, int], Iterable[tuple[int, float]]]


class RepeatedHour:
    """Follows one station's own times, in the order in which they arrive. `recall` stands in after a restart."""

    __slots__ = ("_arrival_us", "_first_pass", "_last_us", "_lead_us", "_recall", "_step_us")

    def __init__(self, recall: Recall | None = None) -> None:
        self._recall = recall
        self._last_us: int | None = None
        self._step_us = 0
        self._arrival_us = 0
        self._lead_us = 0  # How far the sensor's clock is ahead of ours.
        self._first_pass: dict[int, float] | None = None  # The raw values, by time.

    def note(self, time_us: int, now_us: int) -> None:
        """Take note of a time that has one meaning."""
        self._first_pass = None
        self._lead_us = max(time_us - now_us, 0)
        self._follow(time_us, now_us)

    def choose(self, first_us: int, second_us: int, raw: float, now_us: int, *, queued: bool, retained: bool) -> int:
        """Settle a time that has two. `queued` says that the message may have waited at the broker."""
        if self._first_pass is None:
            self._first_pass = self._recall_first_pass(first_us, second_us)
        if retained:  # The sensor's latest message, which is out of turn and may be stored already.
            is_first = first_us == self._last_us or second_us > now_us + _LIVE_WITHIN_US
            return first_us if is_first else second_us
        time_us = second_us if self._is_second(first_us, second_us, raw, now_us, queued) else first_us
        if time_us == first_us:
            self._first_pass[time_us] = raw
        self._follow(time_us, now_us)
        return time_us

    def _is_second(self, first_us: int, second_us: int, raw: float, now_us: int, queued: bool) -> bool:
        if second_us > now_us + self._lead_us + _LIVE_WITHIN_US:
            return False
        may_be_live = not queued and second_us >= now_us - _LIVE_WITHIN_US
        if self._last_us is None:
            return may_be_live
        if self._last_us < first_us:
            # A backlog from the device itself comes faster than it was measured.
            return may_be_live and now_us - self._arrival_us >= (first_us - self._last_us) / 2
        values = self._first_pass or {}
        if first_us in values:
            if abs(values[first_us] - raw) > 0:  # A NaN tells nothing.
                return True
            if len(set(values.values())) > 2:  # The level moves, so the same value out of turn is the same message.
                return 0 < second_us - self._last_us <= 2 * self._step_us
        # A short step back is a message that came twice, or out of turn.
        return self._last_us - first_us + self._step_us > (second_us - first_us) / 2

    def _follow(self, time_us: int, now_us: int) -> None:
        if self._last_us is not None and time_us > self._last_us:
            self._step_us = time_us - self._last_us
        self._last_us = time_us
        self._arrival_us = now_us

    def _recall_first_pass(self, first_us: int, second_us: int) -> dict[int, float]:
        if self._last_us is not None or self._recall is None:
            return {}
        shift_us = second_us - first_us
        stored = dict(self._recall(first_us - 2 * shift_us, second_us + shift_us))
        for time_us in stored:
            self._follow(time_us, time_us)
        return stored
