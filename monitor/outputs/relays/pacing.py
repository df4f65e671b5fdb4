"""Counts the water that passes, for a sampler.

Each reading is counted once, as it comes. The stored totals will not do: imports and corrections move them.
"""

from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.times import BACKLOG_AGE_US, SECOND_US
from monitor.model.reading import Reading


class Pacer:
    def __init__(self, every_m3: float, max_gap_us: int, start_us: int, holds: bool = False) -> None:
        self._holds = holds
        self._held_to_us = start_us  # A held flow is counted up to this time.
        self._every_m3 = every_m3
        self._max_gap_us = max_gap_us
        self._next_us = start_us
        self._previous: Reading | None = None
        self._counted_m3 = 0.0

    def wanted_from_us(self, now_us: int) -> int:
        """The time from which to add readings. Older ones are counted already, or their water is long gone."""
        if self._next_us > now_us + SECOND_US:  # The clock was set back.
            self._next_us = self._held_to_us = now_us
            self._previous = None
        return max(self._next_us, now_us - max(BACKLOG_AGE_US, self._max_gap_us))

    def add(self, reading: Reading) -> None:
        self._next_us = reading.time_us + 1
        if self._holds:
            self.hold_until(reading.time_us)
            self._previous = None if reading.flags & LEFT_OUT_OF_EVENTS else reading
            return
        if reading.flags & LEFT_OUT_OF_EVENTS:
            return
        before = self._previous
        self._previous = reading
        if before is None or before.flow_m3s is None or reading.flow_m3s is None:
            return
        step_us = reading.time_us - before.time_us
        if step_us <= self._max_gap_us:
            self._counted_m3 += (before.flow_m3s + reading.flow_m3s) / 2 * step_us / SECOND_US

    def hold_until(self, time_us: int) -> None:
        """Count a held flow as time passes, or a long one's samples would all be due at its end."""
        if not self._holds or time_us <= self._held_to_us:
            return
        if (held := self._previous) and held.flow_m3s:
            to_us = min(time_us, held.time_us + self._max_gap_us)
            self._counted_m3 += held.flow_m3s * max(to_us - self._held_to_us, 0) / SECOND_US
        self._held_to_us = time_us

    def take(self) -> int:
        """How many whole volumes have passed since they were last taken. The remainder is carried on."""
        whole, self._counted_m3 = divmod(self._counted_m3, self._every_m3)
        return int(whole)
