"""The two alarms on what the quality tests doubt: a sensor that needs a visit, and a high level that stays left out."""

from collections.abc import Callable
from dataclasses import dataclass

from monitor.clock.times import EARLIEST_US, HOUR_US, MINUTE_US
from monitor.model.doubts import CAUSES, LEFT_OUT, Doubt

HIGH_ECHO = int(Doubt.FALSE_ECHO)
_HIGH_FOR_US = 5 * MINUTE_US
_HIGH_READINGS = 3
_HIGH_OVER_US = 30 * MINUTE_US

_MANY = 10  # Separate runs of left-out readings, with no quiet day between them.
_LASTING_US = HOUR_US
_QUIET_US = 24 * HOUR_US
_MENDS_ITSELF = int(Doubt.ICE)


@dataclass
class DoubtState:
    """Stored as JSON under these field names, and only while something is doubted."""

    last_us: int = EARLIEST_US  # The last doubted reading.
    since_us: int | None = None  # The first of an unbroken run of them, if one is going on.
    runs: int = 0
    high_since_us: int | None = None  # The same three for readings that are left out, but would raise an alarm.
    high_readings: int = 0
    high_last_us: int = EARLIEST_US

    def follow(self, time_us: int, doubts: int, would_alarm: bool) -> None:
        if not doubts & ~_MENDS_ITSELF:
            self.since_us = None
        else:
            self.last_us = time_us
            if self.since_us is None:
                self.since_us = time_us
                self.runs += bool(doubts & LEFT_OUT)
        if not would_alarm:
            self.high_since_us = None
            self.high_readings = 0
            return
        self.high_since_us = self.high_since_us or time_us
        self.high_readings += 1
        self.high_last_us = time_us

    def move_times(self, moved: Callable[[int], int]) -> None:
        self.last_us = moved(self.last_us)
        self.high_last_us = moved(self.high_last_us)
        self.since_us = self.since_us and moved(self.since_us)
        self.high_since_us = self.high_since_us and moved(self.high_since_us)

    def is_quiet(self, time_us: int) -> bool:
        return time_us - self.last_us >= _QUIET_US

    def reason_to_visit(self, time_us: int, doubts: int, delay_us: float) -> str | None:
        """What is wrong and what to look for, once it has lasted or has come back often."""
        if self.since_us is None:
            return None
        cause = CAUSES[next(iter(Doubt(doubts & LEFT_OUT or doubts & ~_MENDS_ITSELF)))]
        if self.runs >= _MANY and doubts & LEFT_OUT:
            return f"{self.runs} times lately there was {cause.meaning}; look for {cause.look_for}"
        if time_us - self.since_us >= _LASTING_US + delay_us:
            return f"the sensor shows {cause.meaning}; look for {cause.look_for}"
        return None

    def stays_high(self, time_us: int, delay_us: float) -> bool:
        is_long = self.high_since_us is not None and time_us - self.high_since_us >= _HIGH_FOR_US + delay_us
        return is_long and self.high_readings >= _HIGH_READINGS

    def high_is_over(self, time_us: int) -> bool:
        return time_us - self.high_last_us >= _HIGH_OVER_US
