"""Whether a level that a person has read from a rule can be right for the station."""

import math
from collections.abc import Iterator

from monitor.base.units import DisplayUnits
from monitor.model.analogue import ANALOGUE
from monitor.model.setup import Setup

_TIMES_THE_RATING = 2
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
