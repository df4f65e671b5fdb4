"""Runs every quality test, on new measurements and the context that they follow."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Integers, Mask
from monitor.clock.times import LATEST_US
from monitor.model.batch import runs, station_index_of
from monitor.model.setup import Setup
from monitor.rating.qc.spike import SPIKE
from monitor.rating.qc.stuck import STUCK
from monitor.rating.qc.window import MEASUREMENT, Measurements, QualityTest, Window

TESTS = (SPIKE, STUCK)
EXCLUDING_FLAGS = sum(int(test.flag) for test in TESTS if test.excludes)

# The few of a station's earlier measurements that the tests need, to judge the next ones.
Context = Measurements
NO_CONTEXT: Context = np.zeros(0, MEASUREMENT)


class Checked(NamedTuple):
    """Each station's context, followed by its new measurements, with the flags that they should have."""

    rows: Measurements
    station_index: Integers
    is_new: Mask
    has_changed: Mask
    is_needed: Mask  # It belongs to the context of what comes next.

    def by_station(self, chosen: Mask) -> dict[int, Measurements]:
        """The chosen rows of each station that has any."""
        rows = chosen.nonzero()[0]
        stations = self.station_index[rows]
        return {int(stations[run.start]): self.rows.take(rows[run]) for run in runs(stations)}


def check(
    setups: Mapping[int, Setup], contexts: Sequence[Context], new: Measurements, station_index: Integers
) -> Checked:
    """Judge new measurements, and again those of each station's context that were undecided."""
    stations = np.concatenate([station_index_of([len(context) for context in contexts]), station_index])
    order = stations.argsort(kind="stable")
    rows = np.concatenate([*contexts, new], dtype=MEASUREMENT).take(order)
    is_new = order >= len(rows) - len(new)
    window = Window(setups, rows, stations[order])
    steps_us = np.where(window.is_first, LATEST_US, rows["time_us"] - np.roll(rows["time_us"], 1))
    rows["step_us"][is_new] = steps_us[is_new]

    flags_before = rows["flags"].copy()
    is_needed = window.is_last.copy()
    for test in TESTS:
        is_needed |= _apply(test, window, is_new)
    return Checked(rows, stations[order], is_new, rows["flags"] != flags_before, is_needed | (rows["pending"] > 0))


def _apply(test: QualityTest, window: Window, is_new: Mask) -> Mask:
    """Set one test's flag, and return which measurements it needs to see again."""
    rows = window.rows
    flag = int(test.flag)
    verdict = test.run(window)
    judged = is_new | (rows["pending"] & flag > 0)
    for field, is_set in (("flags", verdict.fails), ("pending", verdict.undecided)):
        rows[field][judged] &= ~flag
        rows[field][judged & is_set] |= flag
    if verdict.needed is not None:
        return verdict.needed
    age_us = rows["time_us"][window.last_row] - rows["time_us"]
    in_window: Mask = age_us <= max((_width_us(test, setup) for setup in window.setups.setups), default=0)
    return in_window


def context_of(setups: Mapping[int, Setup], stored: Measurements) -> Context:
    """The context at the end of one station's stored measurements. They keep the flags that they have."""
    checked = check(setups, [NO_CONTEXT], stored, station_index_of([len(stored)]))
    checked.rows["flags"] = stored["flags"]
    return checked.rows[checked.is_needed]


def _width_us(test: QualityTest, setup: Setup) -> float:
    return test.before_us(setup) + test.after_us(setup)


def widest_window_us(setups: Iterable[Setup]) -> float:
    return max((_width_us(test, setup) for setup in setups for test in TESTS), default=0)


def longest_wait_us(setup: Setup) -> float:
    """How long a measurement can stay undecided."""
    return max(test.after_us(setup) for test in TESTS)
