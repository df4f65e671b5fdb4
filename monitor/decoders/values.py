"""One field of a message to a number, by the spellings that files may use."""

import math
import re

from monitor.base.units import PRESSURE
from monitor.model.sample import DecodeError
from monitor.notation.numbers import MAX_CELL_CHARACTERS, is_missing, match_number, plain, possible_marks, value_of
from monitor.notation.units import read_unit

# What C libraries and Arduino's `print` make of a float that has no digits.
NOT_FINITE = r"[+-]?(?:nan(?:\(\w{0,12}\))?|inf(?:inity)?|ovf|1\.#(?:inf|ind|qnan)0*)"

_PLAIN = re.compile(
    rf"(?:(?P<digits>[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)|{NOT_FINITE}) ?(?P<unit>.*)", re.IGNORECASE | re.ASCII
)
_LARGEST = 1e300


def is_same_unit(text: str, unit: str) -> bool:
    """Whether a unit as a message spells it is the one with this symbol."""
    if text.lower() == unit.lower():
        return True
    found = read_unit(text)
    if found is None or found.factor != 1:
        return False
    is_as_large = found.dimension is PRESSURE and PRESSURE.sizes[found.symbol] == PRESSURE.sizes.get(unit)
    return found.symbol == unit or is_as_large


def number_of(value: object, unit: str, decimal: str | None = None, is_line: bool = False) -> float:
    """NaN stands for the sensor's word that it has no value.

    `is_line` says that the text is a whole line from a serial port, where a comma or a space may part two numbers,
    and a word may be a banner.
    """
    if isinstance(value, str):
        value = _number_in(value.strip(), unit, decimal, is_line)
    if isinstance(value, list):
        raise DecodeError("a list where a number was expected; if it holds several readings, set `each`")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise DecodeError("an object or true/false where a number was expected")
    return float(value) if abs(value) < _LARGEST else math.nan


def _number_in(text: str, unit: str, decimal: str | None, is_line: bool) -> float:
    usual = _PLAIN.fullmatch(text) if len(text) <= MAX_CELL_CHARACTERS else None
    if usual and usual["unit"].lower() in ("", unit.lower()) and not (decimal == "," and "." in text):
        return float(usual["digits"] or "nan")
    text = plain(text)
    if not is_line and text.isascii() and is_missing(text) and re.search("[a-zA-Z]", text):
        return math.nan
    number = match_number(text)
    marks = possible_marks(number) if number and number["digits"].isascii() else []
    if not (number and marks) or (is_line and " " in number["digits"]):
        raise DecodeError("text where a number was expected")
    if number["unit"] and not is_same_unit(number["unit"], unit):
        if read_unit(number["unit"]):
            raise DecodeError(f"a number with another unit than {unit}; check `unit`")
        raise DecodeError("text where a number was expected")
    if decimal and decimal not in marks:
        raise DecodeError(f"a number that does not have the decimal mark '{decimal}'; check `decimal`")
    if not decimal and "," in number["digits"]:
        if is_line:
            raise DecodeError('a comma that may part two numbers; if it is the decimal mark, set decimal = ","')
        if len(marks) > 1:
            raise DecodeError('a comma that may stand for decimals or thousands; set `decimal` to "," or "."')
    return value_of(number, decimal or marks[0])
