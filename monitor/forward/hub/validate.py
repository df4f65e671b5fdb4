"""On a hub: what a unit sends is checked before any of it is stored, and a setup is tried out before it rates."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from pydantic import TypeAdapter, ValidationError
from sqlalchemy import Connection

from monitor.base.errors import InputError
from monitor.base.units import LENGTH, PRESSURE, DisplayUnits
from monitor.clock.times import now_us
from monitor.config.section import checked_name
from monitor.forward import wire
from monitor.forward.messages import FIRST_US, Piece, Refusal, Sealed
from monitor.forward.wire import Load, first_fault
from monitor.hydraulics import Separator
from monitor.model.analogue import ANALOGUE, is_possible_signal
from monitor.model.level_error import is_air_temperature
from monitor.model.setup import Sensor, Setup, dimension_of
from monitor.model.summaries import BLOCK_US
from monitor.rating.rate import rate_heads
from monitor.store import late, stations, summaries
from monitor.store.replicas import ReplicaState
from monitor.store.stations import StationRow

MAX_RECORDS_KEPT = 20_000
MAX_CHARACTERS = 2**20
_YEAR_S = 366 * 86_400
_SENSOR = TypeAdapter(Sensor)
_SEPARATOR = TypeAdapter[Separator | None](Separator | None)


def setups_of(connection: Connection, station: StationRow, unit: str, piece: Piece) -> list[Setup]:
    """Check a piece's seal and records, and return its setups, if it has them."""
    if piece.sealed and piece.sealed.before * BLOCK_US > now_us():
        raise Refusal("a sealed period reaches past the hub's clock; check the date at both ends")
    if piece.sealed and any(each.block >= piece.sealed.before for each in piece.sealed.blocks):
        raise Refusal("a sealed block lies after the seal")
    if piece.sealed and _adds_to_approved(connection, station.id, piece.sealed):
        raise Refusal("the unit has thinned a period that is approved at the hub, and differs there; reopen it")
    if not piece.records:
        return []
    setups = [valid_setup(sent.document, unit) for sent in piece.records.setups]
    if all(sent.withdrawn for sent in piece.records.setups):
        raise Refusal("every setup is withdrawn")
    if any((each.setup_id or 0) >= len(setups) for each in piece.records.corrections):
        raise Refusal("a correction names a setup that was not sent")
    without_setup = {place for place, each in enumerate(piece.records.corrections) if each.setup_id is None}
    if not without_setup.issuperset(piece.records.accepts):
        raise Refusal("an accepted period names a re-rating, or a correction that was not sent")
    for sent in piece.records.shifts:
        if sent.correction >= len(piece.records.corrections) or sent.correction in without_setup:
            raise Refusal("a correction of the level was not sent, or names no setup")
        last_us = sent.checked_us if sent.after_us is None else sent.after_us
        if not FIRST_US <= piece.records.corrections[sent.correction].from_us <= sent.checked_us <= last_us:
            raise Refusal("the times of a correction of the level are out of order")
    for what, count in stations.count_records(connection, station.id).items():
        if count > MAX_RECORDS_KEPT:
            raise Refusal(f"the hub keeps up to {MAX_RECORDS_KEPT:,} {what} of a station")
    return setups


def reach_of(load: Load, setups: Sequence[Setup], replica: ReplicaState) -> int:
    """Check a piece's readings, and return how much work they ask for, as `wire.reaches_us` measures it."""
    wire.check_readings(load, len(setups or replica.setup_ids))
    if not (setups or replica.setup_ids):
        raise Refusal("the station's setups were not sent")
    max_gap_us = max((setup.max_gap_us for setup in setups), default=replica.max_gap_us)
    removed_us = np.array(load.piece.removed, np.int64).cumsum()
    return sum(int(wire.reaches_us(each, max_gap_us).max(initial=0)) for each in (removed_us, load.readings["time_us"]))


@lru_cache(maxsize=8)
def valid_setup(document: str, unit: str) -> Setup:
    """A unit's setup. The stations that it draws on are named as the unit's, so it cannot reach another's."""
    try:
        with np.errstate(all="ignore"):
            return _tried_out(document, unit)
    except ValidationError as error:
        raise Refusal(f"a setup is impossible ({first_fault(error)})") from None
    except InputError as error:
        raise Refusal(f"a setup is impossible ({str(error)[:200]!a})") from None
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:100]!a}"
        raise Refusal(f"a setup cannot be read ({cause}); if the unit is newer, upgrade the hub") from None


def _finite_number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise InputError("it holds a number that is not finite")
    return value


def _tried_out(document: str, unit: str) -> Setup:
    if len(document) > MAX_CHARACTERS:
        raise InputError(f"it is over the limit of {MAX_CHARACTERS:,} characters")
    data = json.loads(document, parse_constant=_finite_number, parse_float=_finite_number)
    _SENSOR.validate_json(json.dumps(data["sensor"]), strict=True)
    _SEPARATOR.validate_json(json.dumps(data["separator"]), strict=True)
    setup = Setup.from_json(document)
    sensor = setup.sensor
    is_voltage = sensor.measures == "voltage"
    in_unit = dimension_of(sensor.measures).sizes.keys()
    for key, is_possible in {
        "unit": sensor.unit in (in_unit if sensor.measures != "level" else {*LENGTH.sizes, *PRESSURE.sizes}),
        "span": bool(sensor.span_m) == (sensor.measures in ANALOGUE) and len(set(sensor.span_m or (0, 1))) == 2,
        "signal": is_possible_signal(*sensor.signal_v) and is_voltage if sensor.signal_v else not is_voltage,
        "height": abs(sensor.height_m) <= 1e5,
        "nominal_flow": not setup.separator or 1e-9 <= setup.separator.nominal_flow_m3s <= 1e6,
        "density": 500 <= (sensor.density_kg_m3 or 1000) <= 2000,
        "accuracy": all(
            0 <= each <= 1000 for each in (sensor.accuracy_m, sensor.accuracy_share, sensor.zero_accuracy_m)
        ),
        "air temperature": is_air_temperature(np.array([sensor.fixed_air_c or 0, *(sensor.air_range_c or ())])).all(),
        "empty_distance": 0 <= sensor.empty_distance_m <= 1000,
        "fault_values": len(sensor.limits.fault_values) <= 1000,
        "deadband": 0 <= sensor.deadband_m <= 1,
        "spike": sensor.spike_m >= 0,
        "stuck": 0 <= sensor.stuck_s <= _YEAR_S,
        "max_gap": 0.1 <= setup.max_gap_s <= _YEAR_S and isinstance(setup.max_gap_grows, bool),
        "settle": 0 <= setup.settle_s <= _YEAR_S,
        "hysteresis": 0 <= (setup.hysteresis_m or 0) <= 1000,
        "overflow": isinstance(setup.overflow, bool),
        "intermittent": isinstance(setup.intermittent, bool),
        "tailwater_offset": math.isfinite(setup.tailwater_offset_m),
    }.items():
        if not is_possible:
            raise InputError(f"its {key} is out of range")

    def of_the_unit(name: str | None) -> str | None:
        return None if name is None else f"{unit}/{checked_name(name)}"

    sensor = replace(
        sensor,
        barometer_station=of_the_unit(sensor.barometer_station),
        thermometer_station=of_the_unit(sensor.thermometer_station),
    )
    setup = replace(setup, sensor=sensor, tailwater_station=of_the_unit(setup.tailwater_station))
    rate_heads(setup, [-0.01, 0.0, 0.01, 0.1, 1.0])
    setup.describe_structure(DisplayUnits())
    hash((setup.pattern, *setup.thresholds))
    return setup


def _adds_to_approved(connection: Connection, station_id: int, sealed: Sealed) -> bool:
    """Once a period is sealed, nothing can join it. Its totals are sent only this once, so they cannot wait."""
    approved_us = stations.timeline(connection, station_id).approved_us
    for sent in sealed.blocks:
        if sent.block * BLOCK_US < approved_us:
            ours = summaries.rollups(connection, station_id, sent.block, sent.block)
            theirs_us, ours_us = (sum(r.covered_us for r in each) for each in (sent.rollups, ours))
            if theirs_us > ours_us:
                return True
    return late.first_us(connection, station_id) < sealed.before * BLOCK_US
