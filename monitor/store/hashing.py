"""The hashes of an approved period's days, and their chain. docs/approval.md gives the method.

Printed reports bear these hashes, so nothing here may change, and it takes no list of fields from elsewhere.
To hash more, add a method with the next number, and keep this one for the approvals that name it.
"""

import hashlib
import json
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Integers
from monitor.clock.periods import Span
from monitor.model.batch import run_starts
from monitor.store import approvals
from monitor.store.approvals import Approval, Day
from monitor.store.engine.driver import fetch

METHOD = 1
READING_COLUMNS = (
    *("time_us", "raw", "original_time_us", "temperature_c", "barometer_pa", "tailwater_m", "battery_v"),
    *("battery_percent", "level_m", "head_m", "flow_m3s", "flow_uncertainty_m3s", "level_effect_m3s", "treated_m3s"),
    *("bypass_m3s", "regime", "flags", "doubts"),
)
ROLLUP_COLUMNS = (
    *("block", "start_us", "covered_us", "volume_m3", "rating_uncertainty_m3", "level_uncertainty_m3", "treated_m3"),
    *("bypass_m3", "separator_s", "flagged_s", "flagged_m3", "surcharged_s", "level_s", "level_m_s", "min_m3s"),
    *("peak_m3s", "flags", "air_uncertainty_m3", "level_sensitivity_m2", "level_excess_m3", "sampling_variance_m6"),
    *("bypass_above_m3", "bypass_below_m3", "bypass_variance_m6", "treated_uncertainty_m3"),
)
PART_COLUMNS = ("block", "position", "kind", "start_us", "end_us", "below_since_us", "peak_m3s", "volume_m3", "flags")
# By their place in the setup's JSON. The names of other stations are left out, as a station may be renamed.
SETUP_KEYS = {
    "": ("overflow", "intermittent", "max_gap_s", "hysteresis_m", "settle_s", "tailwater_offset_m"),
    "sensor": (
        *("measures", "unit", "height_m", "accuracy_m", "accuracy_share", "zero_accuracy_m", "density_kg_m3"),
        *("span_m", "assumed_air_c", "level_range_m", "spike_m", "stuck_s", "absolute", "looks_down", "tests_off"),
        *("air_range_c", "uncorrected_air_c", "empty_distance_m"),
    ),
    "sensor.limits": ("above", "up_to", "fault_values"),
    "structure": (
        *("type", "crest_height_m", "uncertainty", "shift_m", "low_flow_cutoff_m3s", "tailwater_m", "formula"),
        *("detachment_head_m", "width_m", "length_m", "height_m", "diameter_m", "channel_width_m", "throat_m"),
        *("angle_deg", "notch_depth_m", "roughness", "slope", "side_slope", "discharge_coefficient", "coefficients"),
        *("calibrated_heads_m", "segments", "points", "interpolation", "offsets_m", "breakpoints_m", "extrapolate"),
        *("extrapolated_uncertainty", "dry_below_m", "full_head_m"),
    ),
    "separator": ("nominal_flow_m3s", "weir", "orifice_drop_m"),
}
# Keys that no setup had when the method was made. Each is hashed only where it is set, so no earlier hash changes.
LATER_SENSOR_KEYS = ("signal_v", "between", "deadband_m")
SHIFT_KEYS = ("checked_us", "offset_m", "is_drift", "after_us", "offset_after_m")
# In place of the hash of what another program has left malformed.
UNREADABLE = "unreadable"

_BLOCK_US = 6 * 3600 * 10**6
_CLOCK_MARK = 15 << 24  # It says nothing about the reading, and `salvage` takes it off.
_PAGE_ROWS = 5000
_STRETCH_FIELDS = 13
_VISIT_FIELDS = 5
_parsed_edge = lru_cache(maxsize=1)(json.loads)
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)
_ROW = np.dtype([("unit", "O"), ("setup_id", "i8"), *((name, "f8") for name in READING_COLUMNS)])
_READINGS = (
    f"SELECT unit, setup_id, {', '.join(READING_COLUMNS).replace('flags', f'flags & {~_CLOCK_MARK}')} FROM readings "
    f"WHERE station_id = ? AND time_us >= ? AND time_us < ? ORDER BY time_us LIMIT {_PAGE_ROWS}"
)
_ROLLUPS = (
    f"SELECT {', '.join(ROLLUP_COLUMNS)} FROM rollups "
    "WHERE station_id = ? AND block BETWEEN ? AND ? AND start_us >= ? AND start_us < ? ORDER BY block, start_us"
)
_PARTS = (
    f"SELECT {', '.join(PART_COLUMNS)} FROM event_parts "
    "WHERE station_id = ? AND block BETWEEN ? AND ? ORDER BY block, position"
)
_CORRECTIONS = "SELECT from_us, to_us, undone_us, accepts, note, setup_id, shift FROM corrections WHERE station_id = ?"


def _encoded(value: Any) -> bytes:
    if value is None:
        return b"N"
    if isinstance(value, str):
        text = value.encode()
        return b"T" + struct.pack(">I", len(text)) + text
    if isinstance(value, list | tuple):
        return b"L" + struct.pack(">I", len(value)) + b"".join(map(_encoded, value))
    return b"D" + struct.pack(">d", value + 0.0)


def _hash(value: Any) -> str:
    try:
        return hashlib.sha256(_encoded(value)).hexdigest()
    except _MALFORMED:
        return UNREADABLE


def _as_doubles(values: Any) -> bytes:
    """Engines differ in the sign of a zero."""
    return bytes((np.asarray(values, np.float64) + 0.0).astype(">f8").tobytes())


def chained(previous_hash: str, days: Iterable[Day]) -> str:
    for day in days:
        previous_hash = _hash(
            [METHOD, previous_hash, day.start_us, day.end_us, day.readings, day.figures, day.corrections]
        )
    return previous_hash


def _setup_hash(document: str) -> str:
    """A key that is missing, null, false, zero or empty counts as null."""
    values = []
    try:
        for place, keys in SETUP_KEYS.items():
            table = json.loads(document)
            for name in filter(None, place.split(".")):
                table = table.get(name) or {}
            values += [table.get(key) or None for key in keys]
        sensor = json.loads(document).get("sensor") or {}
        values += [[key, sensor[key]] for key in LATER_SENSOR_KEYS if sensor.get(key)]
    except _MALFORMED:
        return UNREADABLE
    return _hash(values)


def _setup_hashes(connection: Connection, station_id: int) -> dict[int, str]:
    rows = fetch(connection, "SELECT id, document FROM setups WHERE station_id = ?", station_id)
    return {setup_id: _setup_hash(document) for setup_id, document in rows}


class HashedCorrection(NamedTuple):
    from_us: int
    to_us: int
    hash: str  # Of all but its period.


def _corrections(connection: Connection, station_id: int, setups: dict[int, str]) -> list[HashedCorrection]:
    found = []
    for from_us, to_us, undone_us, accepts, note, setup_id, document in fetch(connection, _CORRECTIONS, station_id):
        shift: object = UNREADABLE
        with suppress(*_MALFORMED):
            shift = document and [json.loads(document).get(key) for key in SHIFT_KEYS]
        fields = [undone_us is not None, accepts, note, setups.get(setup_id), shift]
        found.append(HashedCorrection(from_us, to_us, _hash(fields)))
    return found


def _within(made: Iterable[HashedCorrection], span: Span) -> list[HashedCorrection]:
    """Each correction's part of a period."""
    parts = (HashedCorrection(max(each.from_us, span[0]), min(each.to_us, span[1]), each.hash) for each in made)
    return sorted(part for part in parts if part.from_us < part.to_us)


def readings_hash(connection: Connection, station_id: int, span: Span, setups: dict[int, str]) -> str:
    from_us, to_us = span
    numbers = hashlib.sha256()
    changes: list[list[Any]] = []  # The first reading's time, unit and setup, and the same wherever those change.
    while rows := fetch(connection, _READINGS, station_id, from_us, to_us):
        try:
            page = np.array(rows, _ROW)
        except _MALFORMED:
            return UNREADABLE
        numbers.update(_as_doubles(np.column_stack([page[name] for name in READING_COLUMNS])))
        for row in run_starts(page["unit"], page["setup_id"]).nonzero()[0].tolist():
            unit, setup_id, time_us, *_ = rows[row]
            if not changes or changes[-1][1:] != [unit, setups.get(setup_id)]:
                changes.append([time_us, unit, setups.get(setup_id)])
        from_us = to_us if len(rows) < _PAGE_ROWS else int(rows[-1][2]) + 1
    return _hash([numbers.hexdigest(), changes])


class Hasher:
    """Hashes a station's days as they are stored now. Each day may be read in a transaction of its own."""

    def __init__(self, connection: Connection, station_id: int) -> None:
        self._station_id = station_id
        self._setups = _setup_hashes(connection, station_id)
        self._corrections = _corrections(connection, station_id, self._setups)
        # How many blocks a rollup lies from that of its start. Another program may have put one anywhere.
        apart = f"block - start_us / {_BLOCK_US}"
        query = f"SELECT min({apart}), max({apart}) FROM rollups WHERE station_id = ?"
        ((least, most),) = fetch(connection, query, station_id)
        self._blocks_apart = int(least or 0) - 1, int(most or 0) + 1

    def day(self, connection: Connection, approval: Approval, span: Span) -> Day:
        readings = readings_hash(connection, self._station_id, span, self._setups)
        corrections = UNREADABLE
        with suppress(*_MALFORMED):
            corrections = _hash(_within(self._corrections_of(approval), span))
        return Day(*span, readings, self.figures(connection, approval, span), corrections)

    def figures(self, connection: Connection, approval: Approval, span: Span) -> str:
        """Of a day's totals and events. It costs little beside that of its readings."""
        try:
            return self._figures_hash(connection, approval, span)
        except _MALFORMED:
            return UNREADABLE

    def _corrections_of(self, approval: Approval) -> Sequence[HashedCorrection]:
        if approval.hashed_corrections is None or approval.reopened_us is not None:
            return self._corrections
        return list(map(HashedCorrection._make, json.loads(approval.hashed_corrections)))

    def _figures_hash(self, connection: Connection, approval: Approval, span: Span) -> str:
        from_us, to_us = span
        first, last = from_us // _BLOCK_US, (to_us - 1) // _BLOCK_US
        least, most = self._blocks_apart
        rollups = fetch(connection, _ROLLUPS, self._station_id, first + least, last + most, from_us, to_us)
        # The parts of a block that the approval's end cuts belong to the next approval. Until then the edge has them.
        parts = fetch(connection, _PARTS, self._station_id, first, min(last, approval.to_us // _BLOCK_US - 1))
        parts_from_us = first * _BLOCK_US if from_us == approval.from_us else from_us
        parts = [part for part in parts if parts_from_us <= _time_of_part(part[0], part[3]) < to_us]
        stored = _parsed_edge(approval.edge)
        edge = None
        if to_us == approval.to_us:
            edge = [stored["usable_us"], [event[:6] for event in stored["events"]]]
        checked = [
            each[:_STRETCH_FIELDS] for each in stored.get("stretches", ()) if each[0] < to_us and from_us < each[1]
        ]
        found = [each[:_VISIT_FIELDS] for each in stored.get("visits", ())] if edge else []
        of_visits = [checked, found] if checked or found else []
        return _hash([hashlib.sha256(_as_doubles(rollups)).hexdigest(), parts, edge, *of_visits])


def _time_of_part(block: int, start_us: int | None) -> int:
    """Its start, if that is in its block; else the block's."""
    return start_us if start_us is not None and start_us // _BLOCK_US == block else block * _BLOCK_US


@contextmanager
def following_thinning(connection: Connection, station_id: int, removed_us: Integers) -> Iterator[None]:
    """Around a removal by thinning: hash what is kept of each approved day. One that had changed stays changed."""
    made = approvals.of_station(connection, station_id) if len(removed_us) else []
    setups = _setup_hashes(connection, station_id) if made else {}
    intact = [
        (approval, day)
        for approval in made
        for day in approvals.days_holding(connection, station_id, approval, removed_us)
        if readings_hash(connection, station_id, day.span, setups) == (day.thinned or day.readings)
    ]
    yield
    for approval, day in intact:
        thinned = readings_hash(connection, station_id, day.span, setups)
        approvals.note_thinned(connection, station_id, approval, day, thinned)


@contextmanager
def following_corrections(connection: Connection, station_id: int) -> Iterator[None]:
    """Around taking over another store's corrections: an approval keeps those that it was made with."""
    standing = approvals.standing(connection, station_id)
    if not standing:
        yield
        return
    before = _corrections(connection, station_id, _setup_hashes(connection, station_id))
    yield
    after = _corrections(connection, station_id, _setup_hashes(connection, station_id))
    for approval in standing:
        then, now = _within(before, approval.span), _within(after, approval.span)
        if then != now and approval.hashed_corrections is None:
            approvals.change(connection, station_id, approval, hashed_corrections=json.dumps(then))
        for each in set(then) ^ set(now):
            approvals.note_outdated(connection, station_id, (each.from_us, each.to_us))
