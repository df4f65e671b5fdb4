"""A batch as bytes. Nothing in one is trusted, and it is refused before it can take much memory."""

import struct
import zlib
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from monitor.base.arrays import Integers
from monitor.base.quality import CLOCK_MARK, INPUT_FLAGS, Flag
from monitor.base.units import CURRENT, LENGTH, PRESSURE, TEMPERATURE, VOLTAGE
from monitor.clock.times import HOUR_US
from monitor.forward import columns
from monitor.forward.messages import (
    ACCEPTS_VERSION,
    APPROVAL_VERSION,
    ERROR_PARTS_VERSION,
    FIRST_US,
    IMPORTS_VERSION,
    LAST_US,
    MAX_IMPORTS,
    MAX_READINGS,
    MAX_SEALED_BLOCKS,
    MAX_SETUPS,
    PART_FLAGS_VERSION,
    REPLACEMENTS_VERSION,
    SHIFTS_VERSION,
    VERSION,
    VISITS_VERSION,
    Header,
    Piece,
    Refusal,
)
from monitor.model.batch import NO_READINGS, Batch, joined, run_starts
from monitor.model.summaries import BLOCK_US, FIRST_INTEGRALS

MAX_BYTES = 2**20
MAX_UNPACKED_BYTES = 4 * 2**20
BLOCK_REACH_US = 24 * HOUR_US
# The hub works out the others for itself.
SENT_FLAGS = INPUT_FLAGS & ~CLOCK_MARK | int(Flag.INVALID)

_MARK = b"WM"
_HEAD = struct.Struct("!2sBI")  # The same in every version, so that any batch can be refused by its number.
_LENGTH = struct.Struct("!I")


class Load(NamedTuple):
    """One station's piece of a batch, with its readings."""

    piece: Piece
    readings: Batch = NO_READINGS  # In order of time, with setups named by their place in the unit's list.


def reaches_us(times_us: Integers, max_gap_us: int) -> Integers:
    """A running measure of the work that readings at these times ask of a hub, which MAX_REACH_US bounds.

    Each can make a rollup for every quarter hour of its max_gap, and each block may have to be worked out again.
    """
    reaches: Integers = (run_starts(times_us) * max_gap_us + run_starts(times_us // BLOCK_US) * BLOCK_REACH_US).cumsum()
    return reaches


def up_topic(prefix: str, unit: str) -> str:
    return f"{prefix}/{unit}/up"


def down_topic(prefix: str, unit: str) -> str:
    return f"{prefix}/{unit}/down"


def encode(number: int, lag_s: int, loads: Sequence[Load]) -> bytes:
    batch = joined([load.readings for load in loads])
    batch["flags"] &= SENT_FLAGS
    units = sorted(set(batch["unit"].tolist()))
    pieces = [load.piece for load in loads]
    header = Header.model_construct(lag_s=lag_s, units=units, pieces=pieces).model_dump_json(exclude_defaults=True)
    version = _least_version(pieces, batch)
    return frame(number, header.encode(), columns.pack(batch, units, version), version)


def _least_version(pieces: Sequence[Piece], batch: Batch) -> int:
    """A batch goes in the earliest version that can hold it, so that a hub that is not yet upgraded can take it."""
    rollups = (each for piece in pieces if piece.sealed for block in piece.sealed.blocks for each in block.rollups)
    needs = [
        (ERROR_PARTS_VERSION, any(len(each.sums) > len(FIRST_INTEGRALS) for each in rollups)),
        (PART_FLAGS_VERSION, any(block.parts for piece in pieces if piece.sealed for block in piece.sealed.blocks)),
        (ACCEPTS_VERSION, any(piece.records.accepts for piece in pieces if piece.records)),
        (SHIFTS_VERSION, any(piece.records.shifts for piece in pieces if piece.records)),
        (VISITS_VERSION, any(piece.records.visits for piece in pieces if piece.records)),
        (REPLACEMENTS_VERSION, any(piece.records.replacements for piece in pieces if piece.records)),
        (APPROVAL_VERSION, any(piece.records.approval for piece in pieces if piece.records)),
        (IMPORTS_VERSION, any(piece.imports for piece in pieces) or np.isfinite(batch["import_number"]).any()),
    ]
    versions = range(max((version for version, is_needed in needs if is_needed), default=1), VERSION + 1)
    return next(version for version in versions if columns.quantities(version) == columns.quantities(VERSION))


def frame(number: int, header: bytes, packed: bytes, version: int = 1) -> bytes:
    return _HEAD.pack(_MARK, version, number) + zlib.compress(_LENGTH.pack(len(header)) + header + packed)


def number_of(data: bytes) -> int:
    """A batch's number; 0 for what is no batch at all."""
    return int(_HEAD.unpack_from(data)[2]) if len(data) >= _HEAD.size and data.startswith(_MARK) else 0


def decode(data: bytes) -> tuple[int, list[Load]]:
    """The unit's lag and its stations' loads, from a batch of this version or of any earlier one."""
    version, body = _unpacked(data)
    try:
        end = _LENGTH.size + _LENGTH.unpack_from(body)[0]
        header = Header.model_validate_json(body[_LENGTH.size : end])
        _check_sizes(header.pieces)
        sizes = [piece.readings for piece in header.pieces]
        batch = columns.unpack(memoryview(body)[end:], sum(sizes), header.units, version)
    except ValidationError as error:
        raise Refusal(f"the batch is malformed ({first_fault(error)})") from None
    except (ValueError, struct.error) as error:
        raise Refusal(f"the batch is malformed ({error})") from None
    for unit in header.units:
        if not any(unit in dimension.sizes for dimension in (LENGTH, PRESSURE, CURRENT, VOLTAGE, TEMPERATURE)):
            raise Refusal(f"the batch has readings in {unit!a}, a unit that this hub does not know; upgrade the hub")
    for name in (
        "raw",
        *columns.quantities(version),
    ):  # JSON has no infinity, and a refusal would hold the station up for ever.
        batch[name][np.isinf(batch[name])] = np.nan
    ends = accumulate(sizes)
    return header.lag_s, [Load(p, batch[end - p.readings : end]) for p, end in zip(header.pieces, ends, strict=True)]


def first_fault(error: ValidationError) -> str:
    fault = error.errors(include_input=False, include_url=False)[0]
    return f"{'.'.join(map(str, fault['loc']))[:80]!a}: {fault['msg'][:120]}"


def _unpacked(data: bytes) -> tuple[int, bytes]:
    if len(data) < _HEAD.size or not data.startswith(_MARK):
        raise Refusal("the message is not a batch; check that nothing else publishes on the unit's topic")
    _, version, _ = _HEAD.unpack_from(data)
    if not 1 <= version <= VERSION:
        remedy = "upgrade the hub" if version > VERSION else "upgrade the unit"
        raise Refusal(f"the batch has format version {version}, and this hub reads {VERSION}; {remedy}")
    if len(data) > MAX_BYTES:
        raise Refusal(f"the batch is over the limit of {MAX_BYTES:,} bytes")
    inflater = zlib.decompressobj()
    try:
        body = inflater.decompress(data[_HEAD.size :], MAX_UNPACKED_BYTES + 1)
    except zlib.error:
        raise Refusal("the batch is malformed (its compressed data is damaged)") from None
    if len(body) > MAX_UNPACKED_BYTES:
        raise Refusal(f"the batch unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes")
    if not inflater.eof or inflater.unused_data:
        raise Refusal("the batch is malformed (it is cut short, or has bytes after its end)")
    return version, body


def _check_sizes(pieces: Sequence[Piece]) -> None:
    if len({piece.station for piece in pieces}) < len(pieces):
        raise ValueError("it names a station twice")
    for what, most, count in (
        ("readings", MAX_READINGS, sum(piece.readings + len(piece.removed) for piece in pieces)),
        ("setups", MAX_SETUPS, sum(len(piece.records.setups) for piece in pieces if piece.records)),
        ("imports", MAX_IMPORTS, sum(len(piece.imports) for piece in pieces)),
        ("sealed blocks", MAX_SEALED_BLOCKS, sum(len(piece.sealed.blocks) for piece in pieces if piece.sealed)),
    ):
        if count > most:
            raise Refusal(f"the batch has {count:,} {what}, over the limit of {most:,}")


def check_readings(load: Load, setup_count: int) -> None:
    """Refuse impossible readings. Such a fault is one station's, and does not hold up the unit's others."""
    batch = load.readings
    times_us = batch["time_us"]
    edges_us = list(accumulate(load.piece.removed))
    if len(batch):
        edges_us += [int(times_us.min()), int(times_us.max())]
    if edges_us and not FIRST_US <= min(edges_us) <= max(edges_us) <= LAST_US:
        raise Refusal("a reading's time is not between the years 1900 and 2200")
    if (times_us[1:] < times_us[:-1]).any():
        raise Refusal("the readings are not in order of time")
    if (np.abs(batch["original_time_us"]) >= 2.0**63).any():
        raise Refusal("a reading's original time is impossible")
    numbers = batch["import_number"][~np.isnan(batch["import_number"])]
    if ((numbers < 1) | (numbers >= 2**31) | (numbers != numbers.round())).any():
        raise Refusal("a reading's import has an impossible number")
    if (batch["flags"] & ~SENT_FLAGS).any():
        raise Refusal("a reading has a flag that this hub does not know; upgrade the hub")
    if ((batch["setup_id"] < 0) | (batch["setup_id"] >= setup_count)).any():
        raise Refusal("a reading names a setup that was not sent")
