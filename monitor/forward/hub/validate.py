"""On a hub: a unit's setup is tried out before anything is rated under it."""

import json
import math
from dataclasses import replace

import numpy as np
from pydantic import TypeAdapter, ValidationError

from monitor.base.errors import InputError
from monitor.base.units import LENGTH, PRESSURE, DisplayUnits
from monitor.config.section import checked_name
from monitor.forward.messages import Refusal
from monitor.forward.wire import first_fault
from monitor.hydraulics import Separator
from monitor.model.setup import Sensor, Setup, dimension_of
from monitor.rating.rate import rate_heads

MAX_CHARACTERS = 2**20
_YEAR_S = 366 * 86_400
_SENSOR, _SEPARATOR = TypeAdapter(Sensor), TypeAdapter[Separator | None](Separator | None)


def vetted(document: str, unit: str) -> Setup:
    """The stations that it draws on are named as the unit's, so that it can never reach into another's."""
    try:
        with np.errstate(all="ignore"):
            return _vetted(document, unit)
    except ValidationError as error:
        raise Refusal(f"a setup is impossible ({first_fault(error)})") from None
    except InputError as error:
        raise Refusal(f"a setup is impossible ({str(error)[:200]!a})") from None
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:100]!a}"
        raise Refusal(f"a setup cannot be read ({cause}); if the unit is newer, upgrade the hub") from None


def _no_number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise InputError("it holds a number that is not finite")
    return value


def _vetted(document: str, unit: str) -> Setup:
    if len(document) > MAX_CHARACTERS:
        raise InputError(f"it is over the limit of {MAX_CHARACTERS:,} characters")
    data = json.loads(document, parse_constant=_no_number, parse_float=_no_number)
    _SENSOR.validate_json(json.dumps(data["sensor"]), strict=True)
    _SEPARATOR.validate_json(json.dumps(data["separator"]), strict=True)
    setup = Setup.from_json(document)
    sensor = setup.sensor
    in_unit = dimension_of(sensor.measures).sizes.keys()
    for key, is_possible in {
        "unit": sensor.unit in (in_unit if sensor.measures != "level" else {*LENGTH.sizes, *PRESSURE.sizes}),
        "span": bool(sensor.span_m) == (sensor.measures == "current") and len(set(sensor.span_m or (0, 1))) == 2,
        "height": abs(sensor.height_m) <= 1e5,
        "nominal_flow": not setup.separator or 1e-9 <= setup.separator.nominal_flow_m3s <= 1e6,
        "density": 500 <= (sensor.density_kg_m3 or 1000) <= 2000,
        "accuracy": all(
            0 <= each <= 1000 for each in (sensor.accuracy_m, sensor.accuracy_share, sensor.zero_accuracy_m)
        ),
        "fault_values": len(sensor.limits.fault_values) <= 1000,
        "spike": sensor.spike_m >= 0,
        "stuck": 0 <= sensor.stuck_s <= _YEAR_S,
        "max_gap": 0.1 <= setup.max_gap_s <= _YEAR_S,
        "settle": 0 <= setup.settle_s <= _YEAR_S,
        "hysteresis": 0 <= (setup.hysteresis_m or 0) <= 1000,
        "overflow": isinstance(setup.overflow, bool),
        "tailwater_offset": math.isfinite(setup.tailwater_offset_m),
    }.items():
        if not is_possible:
            raise InputError(f"its {key} is out of range")

    def of_the_unit(name: str | None) -> str | None:
        return None if name is None else f"{unit}/{checked_name(name)}"

    sensor = replace(sensor, barometer_station=of_the_unit(sensor.barometer_station))
    setup = replace(setup, sensor=sensor, tailwater_station=of_the_unit(setup.tailwater_station))
    rate_heads(setup, [-0.01, 0.0, 0.01, 0.1, 1.0])
    setup.describe_structure(DisplayUnits())
    hash((setup.pattern, *setup.thresholds))
    return setup
