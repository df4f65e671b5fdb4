"""Whether a level that a person has read from a rule can be right for the station."""

import math
from collections.abc import Iterator

from monitor.base.units import LENGTH, DisplayUnits
from monitor.model.analogue import ANALOGUE
from monitor.model.setup import Setup

_TIMES_THE_RATING = 2
_SLIP_IN_TOLERANCES = 3  # A smaller error is taken as the sensor's.
_UNIT_MATCHES = 0.1  # As a share of the sensor's level.
_LARGE_M = 0.03  # An error above this, and above so many tolerances, is more often a slip of the pen.
_LARGE_IN_TOLERANCES = 5
_CHECK = "check the number and its unit"


def against_the_structure(setup: Setup, level_m: float, units: DisplayUnits) -> Iterator[str]:
    structure = setup.structure
    level = units.length(level_m)
    head_m = level_m - structure.crest_height_m
    _, top_m = structure.head_range_m
    datum_m = structure.datum_m
    if structure.surcharge_head_m is not None and head_m > structure.surcharge_head_m:
        full = units.length(structure.crest_height_m + structure.surcharge_head_m)
        yield f"a level of {level} is above the top of the pipe, at {full}; {_CHECK}"
    elif datum_m < top_m < math.inf and head_m - datum_m > _TIMES_THE_RATING * (top_m - datum_m):
        top = units.length(structure.crest_height_m + top_m)
        yield f"a level of {level} is far above the top of the rating, at {top}; {_CHECK}"


def against_the_sensor(setup: Setup, level_m: float, units: DisplayUnits) -> Iterator[str]:
    """These rest on the sensor's height, so they do not apply while that is being found."""
    sensor = setup.sensor
    level = units.length(level_m)
    height = units.length(sensor.height_m)
    if sensor.measures == "distance" and level_m >= sensor.height_m:
        yield f"a level of {level} is above the sensor, at {height}; {_CHECK}"
    elif sensor.measures in ("pressure", *ANALOGUE) and not sensor.looks_down and level_m < sensor.height_m:
        yield f"at a level of {level} the probe, at {height}, is out of the water, so its error says nothing"


def against_the_reading(
    setup: Setup, level_m: float, sensor_m: float, tolerance_m: float, units: DisplayUnits
) -> Iterator[str]:
    """Names the slip, if the level is far from the sensor's and would agree with it when taken another way."""
    near_m = _SLIP_IN_TOLERANCES * tolerance_m
    if abs(level_m - sensor_m) <= near_m:
        return
    level = units.length(level_m)
    sensor = setup.sensor
    crest_m = setup.structure.crest_height_m
    if sensor.measures == "distance" and abs(sensor.height_m - level_m - sensor_m) <= near_m:
        yield f"{level} looks like the distance down from the sensor; give the depth of the water above the invert"
    elif crest_m and abs(level_m + crest_m - sensor_m) <= tolerance_m:
        yield f"{level} looks like the head over the crest; give the depth of the water above the invert"
    else:
        number = level_m / LENGTH.sizes[units.length_unit]
        for unit, size_m in LENGTH.sizes.items():
            if unit != units.length_unit and math.isclose(number * size_m, sensor_m, rel_tol=_UNIT_MATCHES):
                yield f"{level} is far from the sensor's level, but {number:g} {unit} would be near it; {_CHECK}"


def if_large(error_m: float | None, tolerance_m: float | None, units: DisplayUnits, aside: str = "") -> Iterator[str]:
    if error_m is not None and abs(error_m) > max(_LARGE_M, _LARGE_IN_TOLERANCES * (tolerance_m or 0)):
        size = units.length(abs(error_m))
        yield f"an error of {size}{aside} is very large; check the time, and the level, its unit and its datum"
