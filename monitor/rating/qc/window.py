"""What a quality test is given, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.base.arrays import Integers, Mask
from monitor.base.quality import NO_MEASUREMENT, Flag
from monitor.model.batch import Batch, SetupColumns, run_starts
from monitor.model.setup import Setup

# The fields of a reading that tests can see.
FIELDS = ("time_us", "setup_id", "flags", "raw", "level_m", "head_m")
MEASUREMENT = np.dtype(
    [
        *((name, "i8") for name in ("time_us", "setup_id", "flags")),
        *((name, "f8") for name in ("raw", "level_m", "head_m")),
        ("step_us", "i8"),  # The time since the station's measurement before it.
        ("pending", "i8"),  # The flags of the tests that have yet to give their last word on it.
    ]
)

# The readings that have a level to compare. A fault is none.
Measurements = NDArray[np.void]


def is_measurement(batch: Batch) -> Mask:
    measured: Mask = batch["flags"] & NO_MEASUREMENT == 0
    return measured


def measurements_of(batch: Batch) -> Measurements:
    measured = is_measurement(batch)
    measurements = np.zeros(measured.sum(), MEASUREMENT)
    for name in FIELDS:
        measurements[name] = batch[name][measured]
    return measurements


class Window:
    """Measurements in order of time, of any number of stations, one station after another."""

    def __init__(self, setups: Mapping[int, Setup], rows: Measurements, station_index: Integers) -> None:
        self.rows = rows
        self.setups = SetupColumns(setups, rows)
        self.is_first = run_starts(station_index)
        self.is_last = np.roll(self.is_first, -1)
        # For each row, the row of its station's last measurement.
        self.last_row = self.is_last.nonzero()[0][self.is_first.cumsum() - 1]


class Verdict(NamedTuple):
    """A test's answer, with a row for each of the window's measurements.

    `needed` marks the measurements that the test must see again, to judge later and undecided ones. It is for a test
    with a long window, and the others may then be missing. Without it, the test's whole window is kept in memory.
    """

    fails: Mask
    undecided: Mask  # A later measurement may yet change the answer. Alarms wait for that.
    needed: Mask | None = None


@dataclass(frozen=True)
class QualityTest:
    """A test whose verdict on a measurement depends only on those from `before_us` before it to `after_us` after."""

    flag: Flag
    meaning: str  # For the operator, in a word or two.
    excludes: bool  # Whether a reading that fails is left out of totals, events and alarms.
    before_us: Callable[[Setup], float]
    after_us: Callable[[Setup], float]
    run: Callable[[Window], Verdict]
