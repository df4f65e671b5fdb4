"""The two alarms on what the quality tests doubt: a sensor that needs a visit, and a high level that stays left out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from monitor.alerting.active import ActiveAlarms
from monitor.clock.times import EARLIEST_US, HOUR_US, MINUTE_US
from monitor.model.doubts import CAUSES, LEFT_OUT, Doubt
from monitor.model.rules import DOUBTED, VISIT, AlarmChange, Rule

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

    def follow_sensor(self, active: ActiveAlarms, time_us: int, doubts: int) -> Iterator[AlarmChange]:
        """`check-sensor` says what to look for, once a doubt has lasted or has come back often."""
        doubts &= ~_MENDS_ITSELF
        if not doubts:
            self.since_us = None
            if VISIT in active and _built_in(active, VISIT) and self.is_quiet(time_us):
                yield active.clear(VISIT, time_us, "no reading has been doubted for a day")
            return
        self.last_us = time_us
        if self.since_us is None:
            self.since_us = time_us
            self.runs += bool(doubts & LEFT_OUT)
        if VISIT in active or not (rule := _built_in(active, VISIT)):
            return
        cause = CAUSES[next(iter(Doubt(doubts & LEFT_OUT or doubts)))]
        if cause.is_left_out and self.runs >= _MANY:
            yield active.raise_(VISIT, time_us, f"{self.runs} times lately, {cause.meaning}; look for {cause.look_for}")
        elif time_us - self.since_us >= _LASTING_US + rule.delay_s * 1e6:
            yield active.raise_(VISIT, time_us, f"the sensor shows {cause.meaning}; look for {cause.look_for}")

    def follow_high_level(
        self, active: ActiveAlarms, time_us: int, level_m: float, muted: Sequence[str]
    ) -> Iterator[AlarmChange]:
        """`muted` are the alarms that the reading would raise, if it were not left out."""
        if not muted:
            self.high_since_us = None
            self.high_readings = 0
            # While a visit is due anyway, the next echo is no news.
            is_over = time_us - self.high_last_us >= (_QUIET_US if VISIT in active else _HIGH_OVER_US)
            if is_over and DOUBTED in active and _built_in(active, DOUBTED):
                yield active.clear(DOUBTED, time_us, "no high level has been left out lately")
            return
        self.high_since_us = self.high_since_us or time_us
        self.high_readings += 1
        self.high_last_us = time_us
        if DOUBTED in active or not (rule := _built_in(active, DOUBTED)):
            return
        if self.high_readings >= _HIGH_READINGS and time_us - self.high_since_us >= _HIGH_FOR_US + rule.delay_s * 1e6:
            level = active.station.units.length(level_m)
            detail = f"a level of {level} would raise {', '.join(muted)}, but is left out as a false echo"
            yield active.raise_(DOUBTED, time_us, f"{detail}; go and see whether it is water")

    def move_times(self, moved: Callable[[int], int]) -> None:
        self.last_us = moved(self.last_us)
        self.high_last_us = moved(self.high_last_us)
        self.since_us = self.since_us and moved(self.since_us)
        self.high_since_us = self.high_since_us and moved(self.high_since_us)

    def is_quiet(self, time_us: int) -> bool:
        return time_us - self.last_us >= _QUIET_US


def _built_in(active: ActiveAlarms, name: str) -> Rule | None:
    """None if the alarm is off, or if the station has a rule of its own under that name."""
    rule = active.station.rule(name)
    return rule if rule and rule.is_of_the_sensor else None
