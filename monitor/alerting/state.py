"""What one station's alarms remember from one reading to the next."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic_core import to_json

from monitor.alerting.doubts import DoubtState
from monitor.alerting.standing import Standing
from monitor.alerting.verdicts import Verdicts
from monitor.clock.times import EARLIEST_US
from monitor.model.rules import Rule
from monitor.store.engine.driver import parsed


@dataclass
class AlarmState:
    """Stored as JSON under these field names. The timers are by the name of their rule."""

    heard_us: int  # When the last usable reading arrived.
    judged_us: int = EARLIEST_US  # A reading from before this time is late.
    previous_us: int = EARLIEST_US  # The last dated reading that the rules on the water were applied to.
    usable_us: int = EARLIEST_US  # The last usable reading, of any kind.
    left_out: int = 0  # How many readings have been left out since then.
    exceeding_since_us: dict[str, int] = field(default_factory=dict)
    below_since_us: dict[str, int] = field(default_factory=dict)
    over_since_us: dict[str, int] = field(default_factory=dict)
    levels: list[list[float]] = field(default_factory=list)  # The last few: [time in µs, level in m].
    held: list[dict[str, Any]] = field(default_factory=list)  # Readings on which a quality test is undecided.
    doubts: DoubtState | None = None
    standing: Standing | None = None

    @classmethod
    def from_json(cls, document: str) -> Self:
        stored = parsed(document)
        held = stored.pop("held", None) or []
        if stored.get("doubts"):
            stored["doubts"] = DoubtState(**stored["doubts"])
        if stored.get("standing"):
            stored["standing"] = Standing(**stored["standing"])
        return cls(**stored, held=[held] if isinstance(held, dict) else held)  # Older stores have one, or null.

    def to_json(self) -> str:
        return to_json(self).decode()

    def move_times(self, moved: Callable[[int], int]) -> None:
        self.heard_us = moved(self.heard_us)
        self.judged_us = moved(self.judged_us)
        self.previous_us = moved(self.previous_us)
        self.usable_us = moved(self.usable_us)
        for timers in (self.exceeding_since_us, self.below_since_us, self.over_since_us):
            timers.update({name: moved(time_us) for name, time_us in timers.items()})
        if self.doubts:
            self.doubts.move_times(moved)
        if self.standing:
            self.standing.move_times(moved)
        self.levels = [[moved(int(time_us)), level_m] for time_us, level_m in self.levels]
        for reading in self.held:
            reading.update({key: moved(reading[key]) for key in ("time_us", "stamp_us") if key in reading})

    def deadlines_us(self, rule: Rule, settle_s: float) -> list[int]:
        """When the rule's running timers end."""
        timers = (
            (self.exceeding_since_us, rule.delay_s),
            (self.below_since_us, settle_s),
            (self.over_since_us, rule.clear_delay_s),
        )
        return [since_us[rule.name] + math.ceil(wait_s * 1e6) for since_us, wait_s in timers if rule.name in since_us]

    def restart_timers(self, name: str) -> None:
        self.exceeding_since_us.pop(name, None)
        self._restart_clearing(name)

    def _restart_clearing(self, name: str) -> None:
        self.below_since_us.pop(name, None)
        self.over_since_us.pop(name, None)

    def onset_if_due(self, rule: Rule, exceeds: bool, time_us: int, earliest_us: int) -> int | None:
        """For an alarm that is not active: since when its condition has held, once that is for as long as `for`.

        `earliest_us` is the earliest time at which the reading can have been taken.
        """
        if not exceeds:
            self.exceeding_since_us.pop(rule.name, None)
            return None
        self._restart_clearing(rule.name)
        if time_us - self.exceeding_since_us.setdefault(rule.name, earliest_us) < rule.delay_s * 1e6:
            return None
        return self.exceeding_since_us.pop(rule.name)

    def is_over(self, rule: Rule, verdicts: Verdicts, index: int, time_us: int) -> bool:
        """For an active alarm: whether it ends at one of the readings."""
        name = rule.name
        releases = verdicts.releases[index]
        if verdicts.exceeds[index] or not verdicts.is_known[index]:
            self._restart_clearing(name)
            if verdicts.exceeds[index] or not releases:
                return False
        if not releases and time_us - self.below_since_us.setdefault(name, time_us) < verdicts.settle_us:
            self.over_since_us.pop(name, None)
            return False
        if time_us - self.over_since_us.setdefault(name, time_us) < rule.clear_delay_s * 1e6:
            return False
        self._restart_clearing(name)
        return True
