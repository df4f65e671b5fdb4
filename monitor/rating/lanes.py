"""A batch may hold many stations' readings, one station after another. Each station's stretch is a lane.

numpy costs more for a call than for a reading, so a thousand stations are worked through in the calls of one.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.hydraulics.arrays import Integers, Mask
from monitor.rating import thresholds
from monitor.rating.reading import Batch
from monitor.rating.setup import Setup


def one_lane(size: int) -> Integers:
    return np.zeros(size, dtype=np.int64)


def lanes_of(sizes: Sequence[int]) -> Integers:
    """The lane of each reading."""
    return np.arange(len(sizes)).repeat(sizes)


def changes(*columns: NDArray[Any]) -> Mask:
    """True for the first row, and wherever a column differs from the row before."""
    found = np.ones(len(columns[0]), dtype=bool)
    found[1:] = columns[0][1:] != columns[0][:-1]
    for column in columns[1:]:
        found[1:] |= column[1:] != column[:-1]
    return found


def latest(marks: Mask) -> Integers:
    """For each row, the index of the last marked one up to it; else 0."""
    return np.maximum.accumulate(np.arange(len(marks)) * marks)


class Settings:
    """What each reading's own setup says, as arrays."""

    def __init__(self, by_id: Mapping[int, Setup], batch: Batch) -> None:
        self._batch, begins = batch, changes(batch["setup_id"])
        self._setups = [by_id[setup_id] for setup_id in batch["setup_id"][begins].tolist()]
        self._which = begins.cumsum() - 1

    def each(self, setting: Callable[[Setup], object]) -> NDArray[Any]:
        values: NDArray[Any] = np.array(list(map(setting, self._setups))).take(self._which, axis=0)
        return values

    @property
    def kinds(self) -> set[str]:
        """The kinds of event that any of them can have."""
        return {kind for setup in self._setups for kind in setup.thresholds}

    def verdicts(self, kind: str) -> thresholds.Verdicts:
        limits = self.each(lambda setup: setup.thresholds.get(kind, thresholds.NEVER))
        return thresholds.verdicts(kind, self._batch, limits)
