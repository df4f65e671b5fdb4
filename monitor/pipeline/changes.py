"""The two kinds of change to the record, which go through the steps of `Transaction.process`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from monitor.base.arrays import Integers, Mask
from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.periods import Span
from monitor.model.batch import NO_READINGS, Batch
from monitor.model.setup import Setup
from monitor.model.summaries import Part
from monitor.pipeline.cache import StationCache


@dataclass(kw_only=True)
class Change:
    """Readings on their way to the store. Each step fills in more of them, in place."""

    stations: Sequence[StationCache]
    setups: Mapping[int, Setup]
    batch: Batch
    station_index: Integers
    arrivals_us: Integers | None = None  # When each reading arrived. Without it, none raises an alarm.
    refused: int = 0  # How many more came for a sealed period.

    # What the quality tests found, by station index.
    reflagged: dict[int, Batch] = field(default_factory=dict)  # Stored readings' times, new flags and new doubts.
    held_from_us: dict[int, int] = field(default_factory=dict)  # The next readings may yet leave these out.
    snapshots: list[tuple[int, int, str]] = field(default_factory=list)

    # By station index: the times of the stored readings whose spacing it alters.
    respaced_us: dict[int, Integers] = field(default_factory=dict)

    @property
    def invalid_periods(self) -> Sequence[Span]:
        """A station shares a change with others only for readings after all of its invalid periods."""
        return self.stations[0].timeline.invalid_periods if len(self.stations) == 1 else ()


@dataclass(kw_only=True)
class Append(Change):
    """New readings of any number of stations. Each station's are in order, and later than all that it has."""

    events: list[tuple[int, Part]] = field(default_factory=list)  # The parts that they made or added to.

    @property
    def added(self) -> Batch:
        return self.batch

    @property
    def passed_on_us(self) -> Integers:
        """The changes that matter to other stations. A left-out reading is one only where it ends a held value."""
        matters = (self.batch["flags"] & LEFT_OUT_OF_EVENTS == 0) | self.stations[0].timeline.holds
        reflagged_us = [rows["time_us"] for rows in self.reflagged.values()]
        return np.concatenate([self.batch["time_us"][matters], *reflagged_us, *self.respaced_us.values()])


@dataclass(kw_only=True)
class Revision(Change):
    """Any other change to one station: late or repeated readings, stored ones to rate again, or ones to remove.

    Once it is merged, the batch is in order and has one reading for each time.
    """

    removed_us: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    stored: Batch | None = None  # To rate again: the readings as they are stored, from the first to the last.
    is_continued: bool = False  # A job's next revision begins where this ends, and will see to what follows.
    rewrites_all: bool = False  # Even the stored readings that come out as they were.
    snapshot_span: Span | None = None  # The period whose snapshots are replaced.
    must_wait: bool = False  # Its readings came for an approved period, so none joins the record.
    kept_waiting: int = 0  # For how many times they brought something new.

    # What merging found.
    is_new: Mask = field(init=False)
    rivals: Batch = field(default_factory=lambda: NO_READINGS)
    covered: Batch = field(default_factory=lambda: NO_READINGS)  # Live readings for which an imported one stands.
    is_unbroken: bool = False  # The batch has all of the station's readings from its first to its last.
    conflicts: int = 0  # New values for a time that had another.
    completed: int = 0  # Repeats that brought another air pressure.

    @classmethod
    def of(cls, station: StationCache, batch: Batch = NO_READINGS) -> "Revision":
        index = np.zeros(len(batch), np.int64)
        return cls(stations=[station], setups=station.timeline.by_id, batch=batch, station_index=index)

    @property
    def station(self) -> StationCache:
        return self.stations[0]

    @property
    def added(self) -> Batch:
        return NO_READINGS if self.must_wait else self.batch[self.is_new]

    @property
    def is_changed(self) -> Mask:
        """Which readings of the batch are not in the store as they are now."""
        names = ("setup_id", "raw", "temperature_c", "barometer_pa", "tailwater_m", "level_m", "flags", "doubts")
        return self._differ_in(*names) | self.rewrites_all

    @property
    def changed_us(self) -> Integers:
        return self._times_us(self.is_changed)

    @property
    def passed_on_us(self) -> Integers:
        """The changes that matter to other stations. A tailwater is none, so two that need each other come to rest."""
        matters = self._differ_in("setup_id", "raw", "barometer_pa", "level_m")
        if self.stored is not None:
            matters |= (self.batch["flags"] ^ self.stored["flags"]) & LEFT_OUT_OF_EVENTS > 0
        return self._times_us(matters)

    def _differ_in(self, *names: str) -> Mask:
        if self.stored is None:
            return np.ones(len(self.batch), bool)
        differ = np.zeros(len(self.batch), bool)
        for name in names:
            both_missing = np.isnan(self.batch[name]) & np.isnan(self.stored[name])
            differ |= (self.batch[name] != self.stored[name]) & ~both_missing
        return differ

    def _times_us(self, chosen: Mask) -> Integers:
        reflagged_us = [rows["time_us"] for rows in self.reflagged.values()]
        return np.concatenate(
            [self.batch["time_us"][chosen], self.removed_us, *reflagged_us, *self.respaced_us.values()]
        )
