"""Signs that a record is from a sensor that reports only on change, and what holding its values would do."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import NO_MEASUREMENT
from monitor.model.batch import Batch, SetupColumns
from monitor.model.setup import Setup

_FEWEST_SILENCES = 5
_SILENCE_IN_STEPS = 4  # Times the median step.
_SILENT_SHARE = 0.3  # Of the time.
_ALIKE = 0.2  # Steps that differ by less than this share keep one pace.
_IRREGULAR_SHARE = 0.15  # Of the steps. A logger keeps its pace, or one of two, even if it has outages.
_MOST_REPEATS = 0.03
_LEAST_STAKE = 0.02  # Of the volume.
_FEWEST_CHANGES = 20
_SMALL_CHANGE_PERCENTILE = 10


class Volumes(NamedTuple):
    """Roughly, as no fault is bridged."""

    linear_m3: float
    held_m3: float


def if_on_change(setups: Mapping[int, Setup], batch: Batch, is_said: bool = False) -> Volumes | None:
    """The volumes either way, if readings that are joined by lines look as if they should be held, and it matters.

    With `is_said`, their file says that it has only the changes, so their looks are not asked.
    """
    if len(batch) < 2:
        return None
    columns = SetupColumns(setups, batch[1:])
    is_linear = ~columns.each(lambda setup: setup.sensor.holds)
    steps_us = np.diff(batch["time_us"]) * is_linear
    if not (is_said or _looks_on_change(steps_us[is_linear], np.diff(batch["raw"])[is_linear])):
        return None
    # The quality tests may have left out the very jumps that are in question, so those count.
    flows_m3s = np.where(batch["flags"] & NO_MEASUREMENT, np.nan, batch["flow_m3s"])
    joined_us = steps_us * (steps_us <= columns.each(lambda setup: setup.longest_step_us))
    held_us = np.minimum(steps_us, columns.each(lambda setup: setup.max_gap_us))
    linear_m3 = float(np.nansum(joined_us * (flows_m3s[:-1] + flows_m3s[1:]))) / 2e6
    held_m3 = float(np.nansum(held_us * flows_m3s[:-1])) / 1e6
    return Volumes(linear_m3, held_m3) if abs(linear_m3 - held_m3) > _LEAST_STAKE * linear_m3 else None


def _looks_on_change(steps_us: Integers, changes: Floats) -> bool:
    if len(steps_us) < _FEWEST_SILENCES:
        return False
    is_silence = steps_us > _SILENCE_IN_STEPS * np.median(steps_us)
    differs = np.abs(np.diff(steps_us)) > _ALIKE * np.maximum(steps_us[:-1], steps_us[1:])
    is_irregular = np.append(True, differs) & np.append(differs, True)
    # A device that repeats its value to show that it lives does so after a silence.
    return bool(
        (is_silence & is_irregular & (changes != 0)).sum() >= _FEWEST_SILENCES
        and steps_us[is_silence].sum() >= _SILENT_SHARE * steps_us.sum()
        and is_irregular.mean() >= _IRREGULAR_SHARE
        and (changes[~is_silence] == 0).mean() <= _MOST_REPEATS
    )


def deadband_m(setups: Mapping[int, Setup], batch: Batch) -> float | None:
    """The size of the smaller changes that a sensor which holds has reported; None if they are too few to tell."""
    batch = batch[np.isfinite(batch["level_m"])]
    if len(batch) <= _FEWEST_CHANGES:
        return None
    changes_m = np.abs(np.diff(batch["level_m"]))[SetupColumns(setups, batch[1:]).each(lambda each: each.sensor.holds)]
    changes_m = changes_m[changes_m > 0]
    return float(np.percentile(changes_m, _SMALL_CHANGE_PERCENTILE)) if len(changes_m) >= _FEWEST_CHANGES else None
