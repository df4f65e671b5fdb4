"""What a volume's uncertainty is made of, which error is the largest, and what would halve it."""

import math
from typing import NamedTuple

from monitor.base.units import LENGTH, DisplayUnits, format_duration, significant
from monitor.model.setup import Setup
from monitor.model.summaries import Total
from monitor.queries.describe import Listing
from monitor.queries.records import Record

_NAMES = {
    "rating": "the rating",
    "sensor": "the sensor and its zero",
    "air": "the air's temperature",
    "sampling": "the time between readings",
}
_ROOM_FOR_FLOODS_M = 0.1


class Circumstances(NamedTuple):
    """What a remedy depends on, beside the total."""

    setup: Setup
    flow_m3s: float  # At which much of the volume passes.
    level_m: float  # The highest.
    knows_air: bool
    spacing_s: float | None = None
    may_rest: bool = True  # Water may have stood by the crest, and added only uncertainty.


def budget_record(total: Total, of: Circumstances, units: DisplayUnits) -> Record | None:
    """None if the total has no uncertainty."""
    if not total.uncertainty_m3:
        return None
    parts = total.error_parts._asdict()
    largest = max(parts, key=parts.__getitem__)
    remedy = {"rating": _for_rating, "sensor": _for_sensor, "air": _for_air, "sampling": _for_sampling}[largest]
    return {
        **{f"{name}_m3": m3 for name, m3 in parts.items()},
        "largest": largest,
        "remedy": remedy(total, of, units),
        "visits": total.evidence.visits if total.evidence else 0,
        "lasting_error_m": total.evidence.lasting_m if total.evidence else None,
    }


def basis(budget: Record, units: DisplayUnits) -> str:
    """On what the sensor's part rests."""
    if not budget["visits"]:
        return "The sensor's part rests on its stated accuracy."
    shown = f"a lasting error of up to {units.length(budget['lasting_error_m'])}"
    return f"Where they apply, the sensor's part rests on {budget['visits']} visit(s), which show {shown}."


def largest_error(budget: Record, volume_m3: float, units: DisplayUnits) -> str:
    size = _size(budget[f"{budget['largest']}_m3"], volume_m3, units)
    return f"{_NAMES[budget['largest']]}, {size}. To halve it, {budget['remedy']}"


def listing(budget: Record, volume_m3: float, units: DisplayUnits) -> Listing:
    """The parts, the largest first."""
    parts = sorted(((budget[f"{name}_m3"], label) for name, label in _NAMES.items()), reverse=True)
    rows = [(label.capitalize(), units.volume(m3, digits=2), share(m3, volume_m3)) for m3, label in parts if m3]
    return Listing(("Error of", "Volume (95 %)", "Share"), rows, ("Volume (95 %)", "Share"))


def share(error_m3: float, volume_m3: float) -> str:
    """
    >>> share(0.1234, 1), share(0.01234, 1), share(19, 10), share(1, 0)
    ('12 %', '1.2 %', '190 %', '-')
    """
    if not volume_m3:
        return "-"
    percent = 100 * error_m3 / volume_m3
    return f"{significant(percent, 2)} %" if percent >= 0.1 else "< 0.1 %"


def _size(error_m3: float, volume_m3: float, units: DisplayUnits) -> str:
    return share(error_m3, volume_m3) if error_m3 < 10 * volume_m3 else units.volume(error_m3, digits=2)


def _for_rating(total: Total, of: Circumstances, units: DisplayUnits) -> str:
    structure = of.setup.structure
    separator = of.setup.separator
    if 2 * total.sums.surcharged_s * (total.peak_m3s or 0) > total.sums.volume_m3:
        return "measure in a larger pipe: this one runs full, and the level then does not tell the flow"
    if structure.nappe and of.flow_m3s < structure.discharge(structure.nappe.free_from_m):
        return "fit a narrower weir, such as a V-notch: at such low flows the nappe clings to this one"
    near = units.flow(of.flow_m3s, digits=2)
    if separator and separator.weir == "inflow" and of.flow_m3s >= separator.nominal_flow_m3s / 2:
        near = f"Qn ({units.flow(separator.nominal_flow_m3s, digits=3)})"
        if (
            structure.head(0.9 * separator.nominal_flow_m3s) <= structure.head_range_m[1]
            and "uncalibrated" not in total.flags
        ):
            near = units.flow(total.peak_m3s if "extrapolated" in total.flags else of.flow_m3s, digits=2)
    return f"gauge two flows near {near}, and four in all; log them with `weirmon visit --flow`, and run `weirmon fit`"


def _for_sensor(total: Total, of: Circumstances, units: DisplayUnits) -> str:
    sensor = of.setup.sensor
    may_rest = of.may_rest and of.setup.can_rest and not (of.setup.intermittent or of.setup.sensor.holds)
    if may_rest and 2 * total.errors.level_excess_m3 > total.errors.level_uncertainty_m3:
        return "set `intermittent = true` if nothing flows between storms: most of it is water at rest by the crest"
    if total.evidence and total.evidence.is_worse:
        return "correct the errors that visits found, with `weirmon visit --correct`, and find why the zero moves"
    if total.evidence and total.evidence.share > 0.5:
        return "correct any error that visits found, visit twice as often, or fit a narrower weir for a higher head"
    grows_m = sensor.accuracy_share * abs(sensor.height_m - of.level_m)
    if sensor.deadband_m > max(sensor.accuracy_m + grows_m, sensor.zero_accuracy_m):
        return f"have the device report a change of {units.length(sensor.deadband_m / 2)}, and set `deadband` to that"
    if grows_m > max(sensor.accuracy_m, sensor.zero_accuracy_m) and (lower := _lower_the_sensor(of, units)):
        return lower
    check = "check the level with a rule each month, and log it with `weirmon visit`"
    if sensor.zero_accuracy_m > sensor.accuracy_m + grows_m:
        return f"set the zero to within {units.length(sensor.zero_accuracy_m / 2)}, or {check}"
    return f"{check}, or use a sensor that is good to {units.length((sensor.accuracy_m + grows_m) / 2)}"


def _for_air(total: Total, of: Circumstances, units: DisplayUnits) -> str:
    lower = _lower_the_sensor(of, units)
    if of.knows_air:
        return lower or "use a radar or a pressure probe"
    remedy = "add a thermometer"
    if thermometer := of.setup.sensor.thermometer_station:
        remedy = f"see why the thermometer {thermometer} had no reading"
    return f"{remedy}, or {lower}" if lower else remedy


def _lower_the_sensor(of: Circumstances, units: DisplayUnits) -> str | None:
    """Halving the distance, if that leaves the blind zone above a full pipe, the rating and the highest water."""
    sensor = of.setup.sensor
    structure = of.setup.structure
    if sensor.measures != "distance":
        return None
    height_m = math.floor((sensor.height_m + of.level_m) / 2 * 20) / 20
    blind_m = (sensor.limits.above or 0.0) * LENGTH.sizes[sensor.unit]
    rated_m = structure.head_range_m[1]
    full_m = structure.crest_height_m + (structure.surcharge_head_m or (rated_m if math.isfinite(rated_m) else 0.0))
    if height_m - blind_m < max(full_m, of.level_m + _ROOM_FOR_FLOODS_M):
        return None
    height = f"{height_m:g} m" if units.length_unit in ("mm", "cm", "m") else units.length(height_m)
    return f"lower the sensor to {height} above the invert"


def _for_sampling(total: Total, of: Circumstances, units: DisplayUnits) -> str:
    return f"read every {format_duration(of.spacing_s / 2)}" if of.spacing_s else "read twice as often"
