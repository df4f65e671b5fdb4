"""Events and rollups from readings that follow on from where each station stood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor.base.arrays import Integers
from monitor.clock.times import EARLIEST_US
from monitor.model.batch import NO_READINGS, Batch
from monitor.model.setup import Setup
from monitor.model.summaries import Part, Rollup
from monitor.rating.events import OpenEvents, follow_events
from monitor.rating.rollups import roll_up
from monitor.rating.steps import steps_of


@dataclass(slots=True)
class SummaryState:
    """Where a station's events and rollups stand after its last usable reading."""

    last_reading: Batch = field(default_factory=lambda: NO_READINGS)
    events: OpenEvents = field(default_factory=OpenEvents)
    rollup: Rollup | None = None

    @property
    def last_us(self) -> int:
        return int(self.last_reading["time_us"].max(initial=EARLIEST_US))


class Summaries(NamedTuple):
    """What was made or added to, each with its station index."""

    parts: list[tuple[int, Part]]
    rollups: list[tuple[int, Rollup]]


def summarise(
    setups: Mapping[int, Setup], batch: Batch, station_index: Integers, states: Sequence[SummaryState]
) -> Summaries:
    """Add a batch to each station's events and rollups, and bring its state up to date."""
    steps = steps_of(setups, batch, station_index, [state.last_reading for state in states])
    if steps is None:
        return Summaries([], [])
    parts = follow_events(steps, [state.events for state in states])
    rollups = roll_up(steps, [state.rollup for state in states])
    for station, reading in steps.last_readings().items():
        states[station].last_reading = reading
    for station, rollup in rollups:
        states[station].rollup = rollup
    return Summaries(parts, rollups)
