"""What a writer remembers of each station, so that a reading in order needs no look-up."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US
from monitor.model.setup import Setup
from monitor.model.summaries import LeftOut, Part, Rollup
from monitor.model.timeline import Timeline
from monitor.rating.qc.suite import Screen
from monitor.rating.summaries import SummaryState
from monitor.store import stations
from monitor.store.stations import StationRow


class Checkpoint(NamedTuple):
    """A block's summaries as they stood after the readings up to `time_us`."""

    time_us: int
    parts: list[Part]
    rollup: Rollup  # The last.


@dataclass(slots=True)
class StationCache:
    """One station's row, its setups, and where its record ends. What is None is read from the store when needed."""

    row: StationRow
    timeline: Timeline
    is_linked: bool  # It draws on another station, or another draws on it.
    screen: Screen | None = None  # Its quality tests, after the last readings that were written.
    screen_is_at_end: bool = False
    summary_state: SummaryState | None = None
    checkpoint: Checkpoint | None = None  # After its last change to the past, from which the next can go on.
    left_out_parts: dict[Span, LeftOut | None] = field(default_factory=dict)  # See long_runs.py.

    @property
    def last_us(self) -> int:
        return EARLIEST_US if self.row.last_time_us is None else self.row.last_time_us


class Cache:
    """The stations that this process has written to. One is read afresh once another process has written to it."""

    def __init__(self, configured: Iterable[Setup] = ()) -> None:
        self.known_setups = stations.known_setups(configured)
        self.setups: dict[int, Setup] = {}  # Of all the stations, by id.
        self._stations: dict[str, StationCache] = {}

    def clear(self) -> dict[str, StationCache]:
        """Returns the stations that it held."""
        held, self._stations = self._stations, {}
        self.setups.clear()
        return held

    def lock(self, connection: Connection, names: Sequence[str]) -> list[StationCache]:
        """The named stations, which no other process can write to until this transaction ends."""
        rows = stations.lock(connection, names).values()
        stale = [row for row in rows if row.name not in self._stations or self._stations[row.name].row != row]
        if stale:
            timelines = stations.timelines(connection, [row.id for row in stale], self.known_setups)
            drawn_on = stations.all_companions(connection)
            for row in stale:
                timeline = timelines[row.id]
                is_linked = row.name in drawn_on or any(setup.companions for setup in timeline.by_id.values())
                self._stations[row.name] = StationCache(row, timeline, is_linked)
                self.setups |= timeline.by_id
        return [self._stations[name] for name in names]
