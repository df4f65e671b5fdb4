"""A number as text, and the words that stand for a missing one."""

import re
import unicodedata

# The last row has USGS's reasons for giving no value.
_MISSING = re.compile(
    r"""[-–—*?._/#x]+ | [+-]?(nan|inf|infinity|∞) | n[./]?[avd]\.? | null | none | nil | nat | missing | no\ ?data
    | x+,x+ | unavailable | unknown | ovf | timeout | offline
    | no\ (value|reading|echo) | err(or)? | invalid | fault | bad | gap | m | \\n | <na> | k\.a\. | l(ü|ue)cke | brak
    | \#-?\d+ | \#[a-z/0_]+[!?]? | err:\d+ | -?1\.\#(inf|ind|qnan)
    | eqp | ice | ssn | bkw | dis | rat | mnt | fld | dry | zfl | pr | tst""",
    re.VERBOSE | re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[+-])? ?(?P<digits>(?:\d{1,3}(?:[ ']\d{3})+(?!\d)|\d|[.,]\d)[\d.,]*)"
    r"(?P<exponent>[eE][+-]?\d+)?(?P<minus>-)? ?(?P<unit>(?:[^\W\d]|[\"'°])[\w/^°. ]{0,11})?(?(open)\))"
)
OTHER_MARK = {".": ",", ",": "."}
DOUBTFUL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WELL_FORMED = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),
}
MAX_CELL_CHARACTERS = 64


def plain(text: str) -> str:
    """Undo typography: full-width forms, no-break spaces, real minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").replace("’", "'")
    # A spreadsheet's day zero, which it puts before a bare time of day.
    return re.sub(r"(?<![\w-])1899-12-3[01][ T]", "", text.strip())


def is_missing(text: str) -> bool:
    return len(text) <= MAX_CELL_CHARACTERS and bool(_MISSING.fullmatch(text))


def match_number(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(text) if len(text) <= MAX_CELL_CHARACTERS else None


def digits_of(number: re.Match[str]) -> str:
    return number["digits"].replace(" ", "").replace("'", "")


def possible_marks(number: re.Match[str]) -> list[str]:
    """The decimal marks with which it is a number."""
    if sum(bool(number[part]) for part in ("open", "sign", "minus")) > 1:
        return []
    digits = digits_of(number)
    if number["exponent"] and DOUBTFUL.fullmatch(digits):
        return [digits[-4]]
    return [mark for mark, form in _WELL_FORMED.items() if form.fullmatch(digits)]


def value_of(number: re.Match[str], mark: str) -> float:
    """Its value with one of its possible marks."""
    value = float(digits_of(number).replace(OTHER_MARK[mark], "").replace(",", ".") + (number["exponent"] or ""))
    return -value if number["open"] or number["minus"] or number["sign"] == "-" else value
