"""The last reading of a sensor that reports only on change. The alarms judge it again as time passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from monitor.clock.times import MINUTE_US, SECOND_US
from monitor.model.batch import Batch, batch_of
from monitor.model.reading import Reading
from monitor.model.rules import Rule

_LOOK_EVERY_US = MINUTE_US
_MOST_LOOKS_AT_ONCE = 1440
# Until a reading has been the newest for this long, it may be one of a backlog that is still coming in.
_CATCH_UP_US = 60 * SECOND_US


@dataclass
class Standing:
    """Stored as JSON under these field names."""

    reading: dict[str, Any]
    arrival_us: int
    judged_us: int  # The alarms have followed it up to this time.
    expires_us: int
    left_out_us: int | None = None  # If it is left out: when that run of readings began.

    def at(self, times_us: Sequence[int]) -> Batch:
        """The reading, as if it had been sent again at each of these times."""
        batch = batch_of([tuple(map(self.reading.get, Reading._fields))]).repeat(len(times_us))
        batch["time_us"] = times_us
        return batch

    def known_until_us(self, now_us: int, listening_since_us: int) -> int:
        """Up to when it has surely stood, since no newer reading has come."""
        waited_us = now_us - max(self.arrival_us, listening_since_us)
        time_us: int = self.reading["time_us"]
        return now_us if waited_us > _CATCH_UP_US else min(now_us, time_us + waited_us)

    def next_looks_us(self, deadlines_us: Sequence[int], rules: Sequence[Rule], until_us: int) -> list[int]:
        """The next times, up to `until_us`, at which a verdict may change. They end at the first deadline."""
        until_us = min(until_us, self.expires_us)
        found = sorted(time_us for time_us in deadlines_us if self.judged_us < time_us <= until_us)[:1]
        if any(map(_changes_by_itself, rules)):
            looks_us = range(self.judged_us + _LOOK_EVERY_US, found[0] if found else until_us + 1, _LOOK_EVERY_US)
            return [*looks_us[:_MOST_LOOKS_AT_ONCE], *found][:_MOST_LOOKS_AT_ONCE]
        return found

    def move_times(self, moved: Callable[[int], int]) -> None:
        step_us = moved(self.reading["time_us"]) - self.reading["time_us"]
        self.reading["time_us"] += step_us
        self.judged_us += step_us
        self.expires_us += step_us
        self.arrival_us = moved(self.arrival_us)
        self.left_out_us = self.left_out_us and moved(self.left_out_us)


def _changes_by_itself(rule: Rule) -> bool:
    """A volume, a rise and another station's value move on while this station's reading stands."""
    terms = (term for condition in (rule.when, rule.clear) if condition for term in condition.terms)
    return any(term.station or not (term.field or term.measure == "fault") for term in terms)
