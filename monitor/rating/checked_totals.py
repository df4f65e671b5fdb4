"""Adds rollups to a total, with what the errors that visits have shown do to each."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from operator import attrgetter

import numpy as np

from monitor.hydraulics.structure import MAX_HEAD_M, Structure
from monitor.model.evidence import Checked, Effects, Stretch
from monitor.model.setup import Setup
from monitor.model.summaries import Rollup, Total
from monitor.model.timeline import Timeline

_NONE = Effects()


class Checks:
    """A station's stretches, in order. Without any, a total keeps the stated accuracies."""

    def __init__(self, stretches: Sequence[Stretch], timeline: Timeline) -> None:
        self.stretches = stretches
        self._timeline = timeline
        self._starts_us = [each.from_us for each in stretches]

    def at(self, time_us: int) -> Stretch | None:
        index = bisect_right(self._starts_us, time_us) - 1
        return self.stretches[index] if index >= 0 and time_us < self.stretches[index].to_us else None

    def add(self, total: Total, rollups: Sequence[Rollup]) -> Total:
        parts = []
        measured = filter(attrgetter("covered_us"), rollups if self.stretches else ())
        for stretch, own in groupby(measured, lambda rollup: self.at(rollup.start_us)):
            if stretch:
                effects = [_effects(stretch, self._timeline.at(each.start_us).setup, each) for each in own]
                volume, bypass = (_sum(each) for each in zip(*effects, strict=True))
                parts.append(Checked(stretch, volume, bypass))
        return total.plus(rollups, parts)


def _sum(effects: Sequence[Effects]) -> Effects:
    some = [each for each in effects if each is not _NONE]
    return Effects._make(map(sum, zip(_NONE, *some, strict=True)))


def _effects(stretch: Stretch, setup: Setup, rollup: Rollup) -> tuple[Effects, Effects]:
    """On the volume, and on the bypassed volume."""
    sensitivity_m2, stated_m3 = rollup.level_sensitivity_m2, rollup.level_uncertainty_m3
    if not rollup.level_s or (stated_m3 and not sensitivity_m2):  # An earlier version stored it.
        return _NONE, _NONE
    seconds = rollup.covered_us / 1e6
    level_m = rollup.level_m_s / rollup.level_s
    head_m = level_m - setup.structure.crest_height_m
    air_m3 = min(rollup.air_uncertainty_m3, stated_m3)
    stated_m = math.sqrt(stated_m3**2 - air_m3**2) / sensitivity_m2 if sensitivity_m2 else 0.0
    error_m = stretch.error_m(rollup.start_us)
    if stretch.narrows:
        common_m = _common_m(stretch, setup, level_m - error_m, max(stated_m, abs(error_m)))
    else:
        common_m = max(stated_m, stretch.common_m)

    # The sensitivity holds up to the stated error. Above that the rating itself tells how much more could have flowed.
    unseen_m3 = 0.0
    rise_m = math.hypot(common_m, stretch.scatter_m) - error_m
    if setup.finds_rest and not rollup.volume_m3:  # Water at rest is no flow, unless the sensor surely reads low.
        rise_m = -error_m - setup.sensor.accuracy_m - setup.sensor.zero_accuracy_m
    if rise_m > stated_m:
        curve = _curve(setup.structure)
        more_m3 = (curve.flow_m3s(head_m + rise_m) - curve.flow_m3s(head_m)) * seconds
        unseen_m3 = max(more_m3 - sensitivity_m2 * rise_m, 0.0)
    if not (sensitivity_m2 or unseen_m3):
        return _NONE, _NONE

    readings = seconds / stretch.spacing_s if stretch.spacing_s else 1.0
    volume = Effects(
        sensitivity_m2,
        stated_m3,
        stated_m3 - rollup.level_excess_m3,
        rollup.rating_uncertainty_m3,
        air_m3,
        sensitivity_m2 * error_m,
        sensitivity_m2 * common_m,
        sensitivity_m2 * stretch.scatter_m,
        (sensitivity_m2 * stretch.noise_m) ** 2 / readings,
        unseen_m3,
    )
    return volume, _of_bypass(volume, setup, rollup, rise_m if rise_m > stated_m else 0.0)


def _common_m(stretch: Stretch, setup: Setup, level_m: float, whole_m: float) -> float:
    """The common error at a level that may not have been checked.

    `whole_m` may all be an error of scale, which shows only as the measured distance or depth changes.
    """
    checked_m = min(max(level_m, stretch.lowest_m), stretch.highest_m)
    beyond_m = abs(level_m - checked_m)
    if beyond_m:
        # A stage above a survey's datum is no depth.
        datum_m = setup.sensors_datum_m or setup.structure.datum_m
        share = beyond_m / max(abs(level_m - datum_m), abs(checked_m - datum_m), beyond_m)
        beyond_m = max(whole_m * share, stretch.growth * beyond_m)
    # Near the crest, noise makes more flow than it takes away, and that does not average out.
    head_m = abs(level_m - setup.structure.crest_height_m - setup.still_head_m)
    of_noise_m = stretch.noise_m**2 / max(head_m, stretch.noise_m) if stretch.noise_m else 0.0
    return math.hypot(stretch.common_m, beyond_m) + of_noise_m


def _of_bypass(volume: Effects, setup: Setup, rollup: Rollup, rise_m: float) -> Effects:
    """The share of the flow's error that is bypassed. `rise_m` is 0 unless it is more than the stated error."""
    if not setup.separator or not (rollup.bypass_above_m3 or rise_m):
        return _NONE
    whole_m3 = math.hypot(volume.rating, volume.stated)
    share = rollup.bypass_above_m3 / whole_m3 if whole_m3 else 0.0
    unseen_m3 = share * volume.unseen
    if rise_m:  # A flow that the stated error keeps under Qn may now be over it.
        more_m3 = math.hypot(volume.rating, volume.sensitivity_m2 * rise_m)
        passes_m3s = setup.separator.nominal_flow_m3s if setup.separator.weir == "inflow" else 0.0
        over_m3 = rollup.volume_m3 + more_m3 + volume.unseen - passes_m3s * rollup.covered_us / 1e6 - rollup.bypass_m3
        unseen_m3 = max(over_m3 - share * more_m3, unseen_m3)
    if not (share or unseen_m3):
        return _NONE
    return Effects(
        share * volume.sensitivity_m2,
        rollup.bypass_above_m3,
        rollup.bypass_below_m3,
        share * volume.rating,
        share * volume.air,
        share * volume.known,
        share * volume.common,
        share * volume.scatter,
        share**2 * volume.noise_variance_m6,
        unseen_m3,
    )


class _Curve:
    """A rating as a table, which is quicker to ask for one head."""

    def __init__(self, structure: Structure) -> None:
        start_m = structure.dry_head_m if math.isfinite(structure.dry_head_m) else structure.head_range_m[0]
        heads_m = start_m + np.append(0.0, np.geomspace(1e-4, MAX_HEAD_M, 1000))
        self._heads_m: list[float] = heads_m.tolist()
        self._flows_m3s: list[float] = np.nan_to_num(np.fmax.accumulate(structure.discharge(heads_m))).tolist()

    def flow_m3s(self, head_m: float) -> float:
        heads_m, flows_m3s = self._heads_m, self._flows_m3s
        index = min(max(bisect_right(heads_m, head_m), 1), len(heads_m) - 1)
        share = min(max((head_m - heads_m[index - 1]) / (heads_m[index] - heads_m[index - 1]), 0.0), 1.0)
        return flows_m3s[index - 1] + share * (flows_m3s[index] - flows_m3s[index - 1])


_curve = lru_cache(maxsize=64)(_Curve)
