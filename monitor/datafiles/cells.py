"""Tell what a single cell holds."""

import re
from enum import Enum, auto

from monitor.notation.numbers import MAX_CELL_CHARACTERS, is_missing, match_number, plain
from monitor.notation.units import read_unit


class Kind(Enum):
    EMPTY = auto()
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()  # with or without a time of day
    CLOCK = auto()
    TEXT = auto()


VALUE_KINDS = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)

_DATE = re.compile(
    r"""(?:[^\W\d]{2,10}\.?,?\ )?
    (?: \d{1,4}([-/.])\ ?\d{1,2}\1\ ?\d{1,4}(?![\d.,]\d) | \d{4}年\d
      | (?:19|20)\d\d[-/:][0-3]\d\d(?:$|[T\ _:]\d) | \d{8}[T\ _]\d\d:?\d\d
      | \d{1,4}(?:st|nd|rd|th)?[-/.\ ]{0,2}[^\W\d]{3,10}[-/.,\ ]{1,2}\d{2,4} | \d\d[^\W\d]{3}\d{2,4}
      | [^\W\d]{3,10}[-/.\ ]{1,2}\d{1,2}(?:st|nd|rd|th)?[-/,\ ]{1,2}\d{2,4}
      | [^\W\d]{3}\ {1,2}\d\d?\ \d\d:\d\d:\d\d\ \d{4}
      | \d\d?:\d\d(?::\d\d)?(?:\ ?[AP]M)?,?\ \d{1,4}[-/.]\d\d?[-/.]\d{1,4} )""",
    re.VERBOSE | re.IGNORECASE,
)
_CLOCK = re.compile(
    r"\d\d?(:\d\d?:\d|:\d:\d\d|:\d\d(:\d\d([.,]\d+)?)?|(?= ?[ap]m)) ?([ap]\.? ?m\.?)? ?([A-Z]{0,5}|[+-][\d:]{2,5})",
    re.IGNORECASE,
)
_GROUPED_WHOLE = re.compile(r"\d{1,3}(\.\d{3}){2,}(,\d+)?")


def kind_of(cell: str) -> Kind:
    """Classify a cell by its looks alone.

    >>> [kind_of(cell).name for cell in ("1,5", "3 mm", "31.01.24", "7:05 PM", "#-1", "100 ms")]
    ['NUMBER', 'NUMBER', 'DATE', 'CLOCK', 'MISSING', 'TEXT']
    """
    text = plain(cell)
    if not text:
        return Kind.EMPTY
    if len(text) > MAX_CELL_CHARACTERS:
        return Kind.TEXT
    if _DATE.match(text) and not _GROUPED_WHOLE.fullmatch(text):
        return Kind.DATE
    number = match_number(text)
    if number and (not number["unit"] or _is_typed_unit(number["unit"])):
        return Kind.NUMBER
    if _CLOCK.fullmatch(text):
        return Kind.CLOCK
    return Kind.MISSING if is_missing(text) else Kind.TEXT


def _is_typed_unit(text: str) -> bool:
    unit = read_unit(text)
    # Solinst names a column "100 ms".
    return unit is not None and unit.symbol != "ms"
