"""The register map of one station. PLCs are programmed against it, so nothing in it may move."""

import math
import struct
from collections.abc import Mapping
from enum import IntFlag
from typing import NamedTuple

from monitor.config.modbus_server import BLOCK_SIZE
from monitor.model.rules import DOUBTED, FLOOD, OVERDUE, SILENT, VISIT

WORD, FLOAT, INTEGER = "uint16", "float32", "int32"
UNKNOWN = -(2**31)  # An int32's NaN.
ROLLOVER = 10**9
TEST_VALUE = 1234.567  # Its four bytes differ, so it reads right in one order only.
BIT_REGISTERS = 4  # The first registers of a block are its discrete inputs too.
_MAX_FLOAT = 3.4e38

Values = Mapping[str, float | None]


class Register(NamedTuple):
    offset: int
    type: str


MAP = {
    "status": Register(0, WORD),
    "alarms": Register(1, WORD),
    "own_alarms_low": Register(2, WORD),
    "own_alarms_high": Register(3, WORD),
    "heartbeat": Register(4, WORD),
    "alarms_in_use": Register(5, WORD),
    "own_alarms_low_in_use": Register(6, WORD),
    "own_alarms_high_in_use": Register(7, WORD),
    "test_value": Register(8, FLOAT),
    "level_m": Register(10, FLOAT),
    "head_m": Register(12, FLOAT),
    "flow_ls": Register(14, FLOAT),
    "flow_uncertainty_ls": Register(16, FLOAT),
    "treated_ls": Register(18, FLOAT),
    "bypass_ls": Register(20, FLOAT),
    "age_s": Register(40, INTEGER),
    "today_l": Register(42, INTEGER),
    "today_uncertainty_l": Register(44, INTEGER),
    "today_treated_l": Register(46, INTEGER),
    "today_bypass_l": Register(48, INTEGER),
    "today_m3": Register(50, INTEGER),
    "today_unmeasured_s": Register(52, INTEGER),
    "total_l": Register(60, INTEGER),
    "total_treated_l": Register(62, INTEGER),
    "total_bypass_l": Register(64, INTEGER),
    "total_m3": Register(66, INTEGER),
    "total_unmeasured_s": Register(68, INTEGER),
    "edits": Register(70, INTEGER),
}
# The spare registers of each range read as values that are not known.
RANGES = {FLOAT: range(8, 40, 2), INTEGER: range(40, BLOCK_SIZE, 2)}


class Status(IntFlag):
    GOOD = 1 << 0  # So a register of zeros, as a client has before its first poll, is not good news.
    STALE = 1 << 1
    FAULT = 1 << 2
    ABOVE_RATING = 1 << 3
    FLOW_UNKNOWN = 1 << 4
    NOT_RECORDING = 1 << 5
    STORE_UNREADABLE = 1 << 6
    FLAGGED = 1 << 7
    TODAY_INCOMPLETE = 1 << 8
    TODAY_FLAGGED = 1 << 9
    TOTALS_UNKNOWN = 1 << 10
    EDITING = 1 << 11


# The bits of the register `alarms`.
ALARM_BITS = {"bypass": 0, "spill": 1, "surcharge": 2, SILENT: 3, FLOOD: 4, DOUBTED: 5, VISIT: 6, OVERDUE: 7}
SITE_ALARM_BIT = 13
ANY_ALARM_BIT = 14
ALARMS_UNKNOWN_BIT = 15


def encode(values: Values, word_order: str) -> list[int]:
    """A station's block of registers. A 32-bit value that is missing, or does not fit, is NaN or UNKNOWN."""
    block = [0] * BLOCK_SIZE
    for type_, offsets in RANGES.items():
        block[offsets.start : offsets.stop] = words_of(None, type_, word_order) * len(offsets)
    for name, value in values.items():
        offset, type_ = MAP[name]
        words = words_of(value, type_, word_order)
        block[offset : offset + len(words)] = words
    return block


def words_of(value: float | None, type_: str, word_order: str) -> list[int]:
    """The registers of one value.

    >>> [hex(word) for word in words_of(0x01020304, INTEGER, "cdab")]
    ['0x304', '0x102']
    """
    if type_ == WORD:
        return [int(value or 0) % 2**16]
    if value is None:
        value = math.nan
    if type_ == FLOAT:
        packed = struct.pack(">f", value if abs(value) < _MAX_FLOAT else math.nan)
    else:
        packed = struct.pack(">i", round(value) if abs(value) <= 2**31 - 1 else UNKNOWN)
    return list(struct.unpack(">HH", bytes(packed["abcd".index(letter)] for letter in word_order)))


def discrete_inputs(block: list[int]) -> list[bool]:
    """As many as the block has registers, so that a station's inputs start at the same address."""
    bits = [bool(word >> bit & 1) for word in block[:BIT_REGISTERS] for bit in range(16)]
    return bits + [False] * (BLOCK_SIZE - len(bits))
