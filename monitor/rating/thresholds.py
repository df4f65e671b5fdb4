"""The states that events and alarms follow, and their hysteresis."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.hydraulics import Separator, Structure
from monitor.hydraulics.arrays import Mask
from monitor.quality import Regime
from monitor.rating.reading import Batch

MIN_HYSTERESIS_M = 0.003
HYSTERESIS_SHARE = 0.03
_FREE, _SURCHARGED = int(Regime.FREE), int(Regime.SURCHARGED)

Test = Callable[[Batch], Mask]


@dataclass(frozen=True)
class Threshold:
    """A state that starts with a reading that `exceeds`.

    It is over at a reading that `releases`, or once none has exceeded for `settle_us`; without that,
    water resting just under the threshold would keep it open for ever.
    """

    exceeds: Test
    releases: Test
    settle_us: float = math.inf


# For a state that an earlier setup had and this one has not.
NEVER = Threshold(lambda batch: np.zeros(len(batch), dtype=bool), lambda batch: np.ones(len(batch), dtype=bool))


@lru_cache(maxsize=1024)
def thresholds_for(
    structure: Structure, separator: Separator | None, overflow: bool, hysteresis_m: float | None, settle_s: float
) -> dict[str, Threshold]:
    """The thresholds that a station has, by the kind of event. Stations that are alike share them."""

    def around(head_m: float, exceeds: Test, least_band_m: float = 0.0) -> Threshold:
        band_m = max(MIN_HYSTERESIS_M, HYSTERESIS_SHARE * head_m) if hysteresis_m is None else hysteresis_m
        release_m = round(head_m - max(band_m, least_band_m), 9)
        return Threshold(exceeds, lambda batch: batch["head_m"] < release_m, settle_s * 1e6)

    thresholds = {}
    crest_m = structure.dry_head_m if math.isfinite(structure.dry_head_m) else 0.0
    if nappe := structure.nappe:
        transition_m = nappe.free_from_m - nappe.clings_below_m
        thresholds["nappe-detached"] = around(nappe.free_from_m, lambda batch: batch["regime"] >= _FREE, transition_m)
    if separator:
        head_m = structure.head(separator.nominal_flow_m3s) if separator.weir == "inflow" else crest_m

        def bypassing(batch: Batch) -> Mask:
            # Past the top of a rating there is no flow value, but the level still shows a bypass.
            return np.where(np.isnan(batch["bypass_m3s"]), batch["head_m"] > head_m, batch["bypass_m3s"] > 0)

        if math.isfinite(head_m):
            thresholds["bypass"] = around(head_m, bypassing)
    if overflow:
        thresholds["spill"] = around(crest_m, lambda batch: batch["head_m"] > crest_m)
    if structure.surcharge_head_m is not None:
        thresholds["surcharge"] = around(structure.surcharge_head_m, lambda batch: batch["regime"] == _SURCHARGED)
    return thresholds
