"""What each reading, and each step between two, adds to the uncertainty of a volume. docs/uncertainty.md says why."""

import numpy as np

from monitor.base.arrays import Floats
from monitor.base.quality import Flag
from monitor.model.batch import Batch
from monitor.model.level_error import ErrorTerms
from monitor.rating.steps import Steps

# Of the flow through the orifice beside a bypass weir, for which no law is published. It is a judgement.
ORIFICE_UNCERTAINTY = 0.25
# Water falls more evenly than it rises, so a fall is joined with about half the error.
_FALL_WEIGHT = 0.25


def of_readings(batch: Batch, constants: Floats) -> dict[str, Floats]:
    """The lasting errors, by the name of the rollup's field that is their integral.

    `constants` has a row for each of a setup's `error_constants`, and a column for each reading.
    """
    datum_m, bypass_from_m3s, *terms = constants
    flow = batch["flow_m3s"]
    whole = batch["flow_uncertainty_m3s"]
    of_level = batch["level_effect_m3s"]
    measured_m = batch["level_m"] - datum_m
    air_m = ErrorTerms(*terms).air_m(measured_m, batch["flags"] & int(Flag.UNCOMPENSATED) > 0)
    sensitivity = of_level / np.maximum(np.hypot(ErrorTerms(*terms).sensor_m(measured_m), air_m), 1e-9)

    bypass, above, below = (np.maximum(flow + change - bypass_from_m3s, 0.0) for change in (0.0, whole, -whole))
    above -= bypass
    below = bypass - below
    treated = np.maximum(whole - above, np.minimum(whole, flow) - below) * np.isfinite(bypass_from_m3s)
    return {
        "rating_uncertainty_m3": np.sqrt(np.abs(whole**2 - of_level**2)),
        "level_uncertainty_m3": of_level,
        "air_uncertainty_m3": sensitivity * air_m,
        "level_sensitivity_m2": sensitivity,
        "level_excess_m3": np.maximum(of_level - flow, 0.0),
        "bypass_above_m3": above,
        "bypass_below_m3": below,
        "treated_uncertainty_m3": np.where(bypass_from_m3s, treated, ORIFICE_UNCERTAINTY * batch["treated_m3s"]),
    }


def of_steps(steps: Steps) -> dict[str, Floats]:
    """The variance of joining two readings by a straight line, for each second of the step.

    As much of a change as the step before does not foretell is taken to have come at once, at any moment of the step.
    The volume is then wrong by up to half of that change times the step, with a flat distribution.
    The change that ends a held value came at any moment since the sensor last looked.
    """
    seconds = steps.bridged_us / 1e6
    change = steps.ends["flow_m3s"] - steps.before["flow_m3s"]
    sudden = np.minimum(np.abs(change), np.abs(change - steps.earlier_slope_m3s2 * seconds))
    variance = np.where(change > 0, 1.0, _FALL_WEIGHT) * sudden**2 * seconds / 12
    if steps.is_held.any():
        of_held = (change * steps.unseen_us / 1e6) ** 2 / 12 / np.maximum(seconds, 1e-6)
        variance = np.where(steps.is_held, of_held, variance)
    bypass_change = steps.ends["bypass_m3s"] - steps.before["bypass_m3s"]
    bypassed_share = np.minimum(np.abs(bypass_change) / np.maximum(np.abs(change), 1e-300), 1.0)
    return {"sampling_variance_m6": variance, "bypass_variance_m6": variance * bypassed_share**2}
