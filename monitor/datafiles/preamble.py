"""What the lines above a table say about its values: their unit, quantity, scale and missing-value code."""

import math
import re
from typing import NamedTuple

from monitor.base.units import LENGTH, PRESSURE
from monitor.datafiles.cells import VALUE_KINDS, Kind, kind_of
from monitor.datafiles.source import Row
from monitor.datafiles.vocabulary import MEASURED, QUANTITY_WORDS, SUBJECT_WORDS, UNIT_WORDS, meanings_of, words_of
from monitor.datafiles.zones import ZONE_KEY
from monitor.notation.numbers import plain
from monitor.notation.units import Unit, read_unit, unit_in_name
from monitor.notation.zones import fixed_zone, read_zone

MAX_LINE = 500
_MAX_WORDS_IN_KEY = 3
_MAX_WORDS_IN_UNIT = 6
_LETTER = r"[^\W\d_]"


def _key(words: str, endings: str) -> re.Pattern[str]:
    """A line such as `#ts_unitsymbol;cm`, in the groups before, ending and value."""
    key = rf"(?<!{_LETTER})(?:{words})(?P<ending>(?:[ _-]?(?:{endings}))*)(?!{_LETTER})"
    return re.compile(rf"(?P<before>.*?){key}[\s:=;,\"]*(?P<value>.*)", re.IGNORECASE)


_UNIT_KEY = _key(UNIT_WORDS, "name|symbol|code|of measure(?:ment)?|de mesure|de medida|di misura")
_QUANTITY_KEY = _key(QUANTITY_WORDS, "type|typ|name|naam|description|omschrijving|longname")
_SUBJECT_KEY = _key(SUBJECT_WORDS, "site|name|naam|number|nummer|no|nr|id|code")
_MISSING_WORDS = (
    r"missing|miss ?val|no[ _-]?data|invalid|(?:fill|null|error|dummy|void|bad|gap|na|nan)[ _-]?values?"
    r"|fehlwerte?|fehlend\w*|fehlkennung|ausfall\w*|l(?:ü|ue)cken?\w*|ung(?:ü|ue)ltig\w*|ontbreken\w*|hiaat\w*"
    r"|manquante?s?|lacunes?|faltantes?|ausentes?|sin datos?|mancant[ei]|brak danych|sakna[st]|mangler"
)
_MISSING_KEY = _key(_MISSING_WORDS, "data|value|code|flag|marker|indicator")
_SCALE_KEY = _key("scale|scaling|multiplier|divisor|fa[ck]tor|facteur|skalierung|multiplikator", "factor|sfaktor")
_LONE_NUMBER = re.compile(r"(?<![\w.:/+-])-?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?(?![\w:/%-]|[.,]\d| ?%)")
_CODE = re.compile(r"-.*[1-9].*|(\d)\1\1.*|32767|65535")
_ZERO_AS_CODE = re.compile(
    r"\b(as|by|with|to|als|durch|mit|par) (0|zero)\b(?![.,]\d)|(?<![\w.,])0 ?(=|indicates|means|denotes)", re.IGNORECASE
)
_COUNT_WORDS = {"count", "number", "no", "nr", "total", "percent", "anzahl", "aantal", "nombre", "rows", "records"}
_MENTIONED_UNIT = re.compile(
    r"[(\[](?P<bracketed>[^()\[\]]{1,30})[)\]]"
    r"|(?:\b(?:in|en|em|w|i) |, )(?P<spelt>[^\W\d]\w*)"
    r"|(?<![\d.,] )(?<![\w/.])(?P<symbol>mm|cm|m|ft|feet|inches|(?:centi|milli)?met(?:re|er)s)(?![\w/])"
)


class Statement(NamedTuple):
    """A key and its value. `about` is what the key's other words suggest, as in "Temperature unit"."""

    about: frozenset[str]
    value: str
    # Whether it stands as a key, and not as a word in a sentence.
    is_labelled: bool


def as_lines(rows: list[Row]) -> list[str]:
    """Rows as text, much the same whichever separator cut them up. A table about the site gives a line to each key."""
    rows = list(filter(any, rows))
    lines = []
    keys: Row = []
    for row, following in zip(rows, [*rows[1:], []], strict=False):
        if keys:
            lines += [f"{key}: {value}" for key, value in zip(keys, row, strict=False) if key and value]
            keys = []
        elif _is_row_of_keys(row) and sum(map(bool, following)) > 1 and not any(following[len(row) :]):
            keys = row
        else:
            lines.append(" ".join(filter(None, row)))
    return [plain(line[:MAX_LINE]) for line in lines]


def unit_statement(line: str, following: str = "") -> Statement | None:
    found = _UNIT_KEY.match(_spaced(line))
    if not found:
        return None
    before = words_of(found["before"])[-_MAX_WORDS_IN_KEY:]
    if before[-1:] in (["time"], ["index"], ["zeit"], ["interval"]):
        return None
    statement = _statement(found, following)
    # A logger is a "unit" too.
    names_logger = found["ending"].lower() == " name" or re.match(
        r"(?i)(id|no|nr|serial|type|model)\b", statement.value
    )
    return statement._replace(is_labelled=False) if names_logger else statement


def leading_unit(text: str) -> Unit | None:
    """The unit that a text starts with, or else has in brackets."""
    words = text.split()[:_MAX_WORDS_IN_UNIT]
    if words[:1] == ["in"] and len(words) > 1:
        return leading_unit(" ".join(words[1:]))
    starts = (" ".join(words[:count]).rstrip(",;") for count in range(len(words), 0, -1))
    return next(filter(None, map(read_unit, starts)), None) or unit_in_name(f"({text})")


def lone_unit(line: str) -> Unit | None:
    """The unit that is a line by itself. "C" or "Bar" is likelier to be a name."""
    text = line.strip("#* ")
    return None if text.istitle() or (len(text) == 1 and text != "m") else read_unit(text)


def unit_after_key(line: str) -> Unit | None:
    """The length in a line such as "Dimension: cm", whatever the key's language."""
    found = re.fullmatch(r"\D{2,40}?[\s:=]+(\w+)", line)
    unit = lone_unit(found[1]) if found and found[1] != "in" else None
    return unit if unit and unit.dimension is LENGTH else None


def mentioned_units(line: str) -> list[Unit]:
    """The lengths and pressures in a title such as "Water level in cm". A setting, as "Range (m): 5", has none."""
    units = []
    for found in _MENTIONED_UNIT.finditer(line):
        unit = unit_in_name(found[0]) if found["bracketed"] else read_unit(found["spelt"] or found["symbol"])
        is_setting = re.fullmatch(r"[\s:=,]*[-+]?[\d.,\s]*\d", line[found.end() :])
        if unit and unit.dimension in (LENGTH, PRESSURE) and not is_setting:
            units.append(unit)
    return units


def stated_quantities(lines: list[str]) -> list[str]:
    """The values of keys such as "Parameter name"."""
    statements = (_statement(found) for line in lines if (found := _QUANTITY_KEY.match(_spaced(line))))
    values = [each.value for each in statements if each.is_labelled and kind_of(each.value) is Kind.TEXT]
    keys_of_others = re.compile(r"(?i)(id|no|nr|code|number|interval|period|units?\w*|time|date|start|end|count)\b")
    return [value for value in values if not keys_of_others.match(value)]


def titles(lines: list[str]) -> list[str]:
    """The lines that speak of some quantity, other than a site's name."""
    return [line for line in lines if meanings_of(line) & MEASURED and not _SUBJECT_KEY.match(line)]


def missing_marks(lines: list[str]) -> tuple[str, ...]:
    """What stands for a missing value, by lines such as "NoData=-888" or "-888 indicates missing data"."""
    marks: list[str] = []
    for line in lines:
        found = _MISSING_KEY.match(_spaced(line))
        if not found or _COUNT_WORDS & set(words_of(found["before"])[-_MAX_WORDS_IN_KEY:]):
            continue
        numbers = [number.replace(",", ".") for number in _LONE_NUMBER.findall(line)]
        marks += filter(_CODE.fullmatch, numbers)
        marks += ["0"] if _ZERO_AS_CODE.search(line) else []
        # "Missing values: 3" and "Missing: 0" are counts; "Missing value: 0" is a code.
        key = line[: len(line) - len(found["value"])]
        is_code = re.search(r"(?i)(value|val|code|marker|indicator|wert|kennung|no_?data)\W*$", key)
        value = found["value"].strip("\"' ")
        if value and " " not in value and (is_code or kind_of(value) is Kind.TEXT):
            marks.append(value.replace(",", "."))
    return tuple(dict.fromkeys(marks))


def stated_scale(lines: list[str]) -> str | None:
    """The line that gives the values a power of ten. Other factors are a logger's calibration, already applied."""
    for line in lines:
        found = _SCALE_KEY.match(_spaced(line))
        if found and not _statement(found).about & {"other", "temperature", "flow", "time"}:
            number = re.fullmatch(r"(?:1/)?([0-9]{1,9}(?:[.,][0-9]{1,9})?(?:[eE][+-]?[0-9])?)", found["value"])
            factor = float(number[1].replace(",", ".")) if number else 0
            # "Full scale: 10" is a sensor's range.
            if factor not in (0, 1) and round(math.log10(factor), 9).is_integer() and "full" not in words_of(line):
                return line
    return None


def changes_series(line: str, above: list[str]) -> bool:
    """Whether a line among the readings names another unit, quantity, code or site than the preamble did."""
    statement = unit_statement(line)
    if (statement and statement.is_labelled) or lone_unit(line) or re.match(r"(?i)reference.*=", line):
        return True
    marks = set(missing_marks([line]))
    if stated_quantities([line]) or (marks and marks - set(missing_marks(above))):
        return True
    found = _SUBJECT_KEY.match(line)
    key = line[: found.start("value")] if found and not words_of(found["before"]) else ""
    return bool(key) and any(other.startswith(key) for other in above)


def _statement(found: re.Match[str], following: str = "") -> Statement:
    before = words_of(found["before"])
    # The key may go on in words that are not known: "Jednostka miary: cm".
    value = re.sub(r"^[^\W\d]+(?: [^\W\d]+)? ?: *(?=\S+$)", "", found["value"]) or following
    is_labelled = len(before) <= _MAX_WORDS_IN_KEY and len(value.split()) <= _MAX_WORDS_IN_UNIT
    about = meanings_of(" ".join(before[-_MAX_WORDS_IN_KEY:]))
    return Statement(about, value, is_labelled and not value.startswith("-"))


def _spaced(line: str) -> str:
    return re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z]{2})", " ", line[:MAX_LINE])


def _is_row_of_keys(row: Row) -> bool:
    """Whether a row heads a small table, as "Site, Unit, Time zone" does and "Site, Weir, Unit, cm" does not."""
    cells = [cell for cell in row if cell]
    if len(cells) < 2 or cells[0].startswith("#") or any(cell.endswith((":", "=")) for cell in cells):
        return False
    if any(kind_of(cell) in VALUE_KINDS or read_unit(cell) or read_zone(cell, fixed_zone(0)) for cell in cells):
        return False
    keys = (_UNIT_KEY, _QUANTITY_KEY, _MISSING_KEY, ZONE_KEY)
    return any((found := key.search(cell[:40])) and not found["value"] for cell in cells[1:] for key in keys)
