"""Find the columns of the value and what goes with it, and settle its unit."""

import re
from typing import NamedTuple

from monitor.base.units import CURRENT, LENGTH, PRESSURE, TEMPERATURE, VOLTAGE
from monitor.datafiles.cells import Kind, kind_of
from monitor.datafiles.choosing import choice_error, named_column
from monitor.datafiles.layout import Column, Table
from monitor.datafiles.preamble import stated_scale
from monitor.datafiles.request import Request
from monitor.datafiles.source import GUESSED_CODE_PAGE, shown
from monitor.datafiles.vocabulary import MEASURED, QUANTITY_WORDS, SUBJECT_WORDS, UNIT_WORDS, words_of
from monitor.notation.units import Unit, read_unit, unit_in_name, without_brackets

_PREFERRED = {
    "distance": ("distance",),
    "pressure": ("pressure", "level"),
    "barometer": ("barometer", "pressure", "level"),
}
_UNIT_NAME = re.compile(
    rf"(\w+ ){{0,2}}({UNIT_WORDS}|unit(name|symbol))( (name|symbol|code|cd|omschrijving|(of|de|di) \w+))?"
)
_NAME_ENDINGS = "( ?(id|no|nr|name|naam|code|cd|number|nummer|type|identifier|identificatie|omschrijving))*"
_QUANTITY_NAME = re.compile(f"({QUANTITY_WORDS}){_NAME_ENDINGS}")
_SERIES_NAME = re.compile(
    f"({QUANTITY_WORDS}|{SUBJECT_WORDS}|measure|measurement|field|metric|topic|tag ?name){_NAME_ENDINGS}"
)
# No word in a Latin script has so many accents in a row. A ruled line repeats one character.
_OTHER_SCRIPT = re.compile(r"([^\x00-\x7f])(?!\1)[^\x00-\x7f]{2}")
_COUNTER_NAME = re.compile(r"#|rec(ord)?|index|row|seq|nr\.?", re.IGNORECASE)
_STATUS_WORDS = {"quality", "qual", "status", "flag", "validity", "qualitat", "kwaliteit", "qualite"}
_MISSING_CODE_NAME = re.compile(r"(missing|no ?data|fill|invalid|null) (value|code)( code)?|miss val|nodata|fehlwert")
# Said of the ground or the instrument as often as of the water.
_HEIGHT_WORDS = {"elevation", "elev", "height", "hohe", "altura", "wysokosc"}
_WATER_WORDS = {"water", "gage", "gauge", "surface", "stage", "level", "wasser", "agua", "wody"}
_OF_WATER = {"water", "wtr", "wasser", "wassertemperatur", "wtemp", "watertemp", "watertemperatuur", "tw", "eau"}
_OF_WATER |= {"agua", "acqua", "wody", "liquid", "sewage", "wastewater", "effluent", "abwasser", "abwassertemperatur"}
_OF_AIR = {"air", "luft", "airtemp", "lufttemperatur", "luchttemperatuur", "aire", "aria", "powietrza"}
_OF_SUPPLY = re.compile(r"bat|akku|supply|power|solar|panel|charg|excit|ref|v_?(cc|dd|in|bus|sys)", re.IGNORECASE)
# In brackets: one word, or several of which one is a length.
_UNIT_LIKE = re.compile(
    r"[(\[]\s*([^\W\d]{2,14}|[^()\[\]]{0,40}\b(?:[cm]m|ft|foot|feet|inch(?:es)?|(?:centi|milli)?met(?:re|er)s)\b[^()\[\]]*)\s*[)\]]"
)
_NO_UNITS = {"avg", "mean", "min", "max", "raw", "abs", "corr", "calc", "smp", "median", "final", "local", "water"}
_NO_UNITS |= {"unit", "units", "unitless", "arb"}


class ValueColumns(NamedTuple):
    value: Column
    temperature: Column | None
    unit: Column | None
    # Columns that say which series a row belongs to.
    series: list[Column]
    # The column that may mark a value as missing, and the codes that a column declares for that.
    status: Column | None
    missing: tuple[str, ...]
    # The columns by which the user has chosen the rows.
    selected: frozenset[int] = frozenset()


def find_value_columns(table: Table, request: Request, taken: list[Column]) -> ValueColumns:
    codes = [column for column in table.columns if _MISSING_CODE_NAME.fullmatch(_worded(column))]
    numeric = [column for column in table.columns if column.may_hold_numbers and column not in taken + codes]
    value = named_column(table, request.column, "--column") if request.column else _choose(table, request, numeric)
    if value in taken or value.kind in (Kind.DATE, Kind.CLOCK):
        raise choice_error(table, f"{value.label} holds the time", "--column", numeric)
    others = [column for column in table.columns if column is not value and column not in taken]
    series = [column for column in others if _SERIES_NAME.fullmatch(_worded(column))]
    return ValueColumns(
        value,
        _choose_temperature([column for column in numeric if column is not value], request),
        _choose_unit_column(value, others) if not value.unit or value.unit_origin == "the preamble" else None,
        [column for column in series if all(re.search(r"^[^.,]*$|[^\d.,-]", cell) for cell in column.sample)],
        _choose_status(value, others),
        tuple(column.sample[0] for column in codes if len(set(column.sample)) == 1),
    )


def names_quantity(column: Column) -> bool:
    """Whether a column's cells say what each row's value is."""
    return column.kind is not Kind.NUMBER and bool(_QUANTITY_NAME.fullmatch(_worded(column)))


def _worded(column: Column) -> str:
    return " ".join(words_of(column.name))


def _choose_unit_column(value: Column, others: list[Column]) -> Column | None:
    of_something_else = (MEASURED | {"time", "position"}) - value.meanings - {"level"}
    named = [c for c in others if _UNIT_NAME.fullmatch(_worded(c)) and not c.meanings & of_something_else]
    if len(named) == 1:
        return named[0]
    for column in others:
        if column.index == value.index + 1 and (column in named or _holds_units(column, len(value.sample))):
            return column
    return next((column for column in named if column.sample and read_unit(column.sample[0])), None)


def _holds_units(column: Column, rows: int) -> bool:
    """Whether most rows have a unit here, whatever the column's name. A lone letter is likelier to be a flag."""
    is_full = 2 * len(column.sample) > rows
    return is_full and all(read_unit(cell) and (len(cell) > 1 or cell == "m") for cell in column.sample)


def _choose_status(value: Column, others: list[Column]) -> Column | None:
    """The column of quality that follows the value, before any other column of numbers."""
    for column in others:
        if column.index > value.index:
            if column.kind is Kind.NUMBER:
                break
            if _STATUS_WORDS & set(words_of(column.name)) and not (column.meanings & MEASURED) - value.meanings:
                return column
    return None


def _is_height_of_site(column: Column, numeric: list[Column]) -> bool:
    """Whether an "elevation" or a "height" stands beside coordinates, and does not say that it is the water's."""
    words = set(words_of(column.name))
    is_vague = bool(words & _HEIGHT_WORDS) and not words & _WATER_WORDS
    return is_vague and any("position" in other.meanings for other in numeric)


def _rivals_of_constant(column: Column, possible: list[Column]) -> list[Column]:
    """A "level" that never changes may be a grade of the data, and an "elevation" the ground's."""
    if len(set(column.sample)) != 1:
        return []
    changing = [other for other in possible if len(set(other.sample)) > 1]
    if words_of(without_brackets(column.name)) in (["elevation"], ["elev"]):
        return changing
    return [] if unit_in_name(column.name) else [other for other in changing if other.meanings == {"value"}]


def _choose(table: Table, request: Request, numeric: list[Column]) -> Column:
    names = {column.name.lower(): column for column in numeric}
    if "raw" in names and "head_m" in names:
        return names["raw"]
    if request.dimension is TEMPERATURE:
        return _choose_thermometer(table, request, numeric)
    if request.dimension is VOLTAGE:
        return _choose_voltage(table, numeric)
    possible = [column for column in numeric if _could_be_value(column, request.measures)]
    possible = [column for column in possible if not _is_height_of_site(column, numeric)]
    possible = [c for c in possible if not c.unit or (c.unit.dimension is CURRENT) == (request.dimension is CURRENT)]
    tiers = [[c for c in possible if meaning in c.meanings] for meaning in _PREFERRED.get(request.measures, ("level",))]
    if request.measures == "head":
        tiers.insert(0, [column for column in tiers[0] if "head" in words_of(column.name)])
    tiers.append([column for column in possible if column.meanings == {"value"}])
    if found := next(filter(None, tiers), None):
        found += _rivals_of_constant(found[0], possible) if len(found) == 1 else []
        possible = [column for column in found if column.kind is Kind.NUMBER] or found
    else:
        possible = [column for column in possible if column.unit] or possible
    # A level read as a distance, or the reverse, would turn the record upside down.
    opposite = "level" if request.measures == "distance" else "distance"
    if len(possible) == 1 and opposite in possible[0].meanings and not found:
        # People call any such column "level", so at a distance station that is only warned of.
        if opposite == "distance":
            problem = (
                f"{possible[0].label} is a distance down to the water, but the station measures a {request.measures}"
            )
            raise table.source.error(None, f'{problem}; set measures = "distance", or insist with --column')
        if len(numeric) == 1:
            return possible[0]
    elif len(possible) == 1 and (found or len(numeric) == 1 or possible[0].unit):
        return possible[0]
    # A flow, say, is better refused by its unit than with a list of columns.
    likeliest = [column for column in numeric if column.meanings == {"value"} or len(numeric) == 1]
    unit = likeliest[0].unit if len(likeliest) == 1 and not found else None
    if unit and unit.dimension not in (LENGTH, PRESSURE, CURRENT):
        return likeliest[0]
    problem = f"cannot tell which column holds the {request.measures}"
    raise choice_error(table, problem, "--column", possible if found else numeric)


def _choose_thermometer(table: Table, request: Request, numeric: list[Column]) -> Column:
    if column := _choose_temperature(numeric, request):
        return column
    possible = [c for c in numeric if not c.unit and not _OF_WATER.intersection(words_of(c.description or c.name))]
    possible = [c for c in possible if "temperature" in c.meanings or (len(numeric) == 1 and c.meanings <= {"value"})]
    if len(possible) != 1:
        raise choice_error(table, "cannot tell which column holds the air's temperature", "--column", numeric)
    return possible[0]


def _choose_voltage(table: Table, numeric: list[Column]) -> Column:
    """Most loggers also record their own supply in volts, which would pass for a steady level."""
    others = [column for column in numeric if not _OF_SUPPLY.search(f"{column.name} {column.description or ''}")]
    in_volts = [column for column in others if column.unit and column.unit.dimension is VOLTAGE]
    # Beside a level in another unit, a column called "Voltage" may well be the supply's.
    named = [c for c in others if c.meanings & {"level", "distance", "pressure"} or _is_unitless_voltage(c)]
    possible = [column for column in in_volts if column in named] or in_volts + named
    if not possible and len(numeric) == 1:
        possible = [column for column in others if not column.meanings]
    if len(possible) != 1:
        raise choice_error(table, "cannot tell which column holds the probe's voltage", "--column", numeric)
    return possible[0]


def _is_unitless_voltage(column: Column) -> bool:
    return not column.unit and (column.meanings == {"value"} or _worded(column) in ("voltage", "spannung", "tension"))


def _could_be_value(column: Column, measures: str) -> bool:
    excluded = {"aside", "temperature", "position"} | (set() if measures == "barometer" else {"barometer"})
    if _COUNTER_NAME.fullmatch(column.name):
        return False
    if column.unit:
        return column.unit.dimension in (LENGTH, PRESSURE, CURRENT) and not column.meanings & excluded
    return not column.meanings & (excluded | {"time"}) and ("flow" not in column.meanings or "level" in column.meanings)


def _choose_temperature(columns: list[Column], request: Request) -> Column | None:
    """The column of the air's temperature for a sensor in the air, and else of the water's. None if in doubt."""
    wants_air = request.looks_down or request.measures in ("distance", "barometer", "temperature")
    right = _OF_AIR if wants_air else _OF_WATER
    wrong = _OF_WATER if wants_air else _OF_AIR
    wrong = wrong | {"ptemp", "panel", "rtc", "internal", "board", "ob", "cpu", "battery", "soil"}
    named = [(column, set(words_of(column.description or column.name))) for column in columns]
    possible = [(c, words) for c, words in named if c.unit and c.unit.dimension is TEMPERATURE and not words & wrong]
    found = [column for column, words in possible if words & right] or [column for column, _ in possible]
    return found[0] if len(found) == 1 else None


def settle_unit(table: Table, request: Request, column: Column, stated: Unit | None) -> tuple[Unit, str]:
    """The unit in the station's dimension, and where it came from."""
    flagged = None
    if request.unit is not None:
        spelt = read_unit(request.unit)
        flagged = (spelt and _convert(spelt, request)) or Unit(request.dimension, request.dimension.unit(request.unit))
    if scale := stated_scale(table.top_lines):
        if not flagged:
            problem = f"its preamble gives a factor ({shown(scale)}), which may or may not have been applied"
            raise table.source.error(None, f"{problem}; give --unit with the unit of the numbers as they stand")
        stated = None
    if stated is None:
        if flagged:
            return flagged, f"{flagged.symbol}, from --unit"
        for word in (column.unknown_unit, *_UNIT_LIKE.findall(column.name)):
            if kind_of(word) is Kind.TEXT and word.lower() not in _NO_UNITS:
                raise table.source.error(None, f"{shown(word)} for {column.label} is no known unit; give --unit")
        for words in re.findall(r"(?i)\b(?:in|en|units?\s*[:=])\s*(\w+)", "\n".join(table.top_lines)):
            spelt = read_unit(words)
            named = spelt and _convert(spelt, request)
            if named and named.symbol != request.default_unit:
                problem = f"its preamble speaks of {named.symbol}, but not of a column"
                raise table.source.error(None, f"{problem}; give --unit")
        is_guessed = table.source.encoding == GUESSED_CODE_PAGE
        if is_guessed and any(map(_OTHER_SCRIPT.search, [column.name, *table.top_lines])):
            problem = "its heading is in a code page that cannot be told, and may name a unit"
            raise table.source.error(None, f"{problem}; save it as UTF-8, or give --unit")
        return Unit(request.dimension, request.default_unit), f"{request.default_unit}, the station's"
    unit = _convert(stated, request)
    if unit is None:
        problem = f"{column.label} is in {stated.symbol}, but the station measures a {request.dimension.name}"
        remedy = 'set measures = "pressure" for the station, or ' if stated.dimension is PRESSURE else ""
        raise table.source.error(None, f"{problem}; {remedy}choose another column with --column")
    if flagged and flagged != unit:
        problem = f"the file gives {column.label} in {stated.symbol}, which --unit {request.unit} contradicts"
        raise table.source.error(None, f"{problem}; leave the flag out")
    account = f"{unit.symbol}, from {column.unit_origin}"
    if unit.dimension is not stated.dimension:
        account += f" ({stated.symbol} there, taken as the same height of water)"
    if unit.factor != 1:
        account += f" (the file's values times {unit.factor:.10g})"
    return unit, account


def _convert(unit: Unit, request: Request) -> Unit | None:
    """The unit in the station's dimension, or None. Only a height of water is both a length and a pressure."""
    if unit.dimension not in (LENGTH, PRESSURE, CURRENT, VOLTAGE, TEMPERATURE):
        return None
    for symbol in (unit.symbol, unit.symbol + "H2O", unit.symbol.removesuffix("H2O")):
        if symbol in request.dimension.sizes:
            return Unit(request.dimension, symbol, unit.factor)
    return None


def includes_atmosphere(table: Table, format_name: str, column: Column, unit: Unit, lowest: float) -> str | None:
    """Why the values are taken to be absolute pressures, if they are."""
    words = set(words_of(" ".join([column.name, *column.notes])))
    is_pressure = "pressure" in column.meanings or (column.unit is not None and column.unit.dimension is PRESSURE)
    called_absolute = is_pressure and words & {"abs", "absolute", "absolut"}
    if called_absolute or words & {"psia", "bara", "mbara", "kpaa", "uncompensated"}:
        return "the column's name says so"
    if not format_name.startswith(("Diver", "Solinst")):
        return None
    if re.search(r"(?i)\bcompensated|\bvent", "\n".join([column.name, *table.top_lines])):
        return None
    if format_name.startswith("Diver") and "pressure" in column.meanings:
        return "a Diver's pressure is uncompensated"
    # Their headers stay the same after compensation. But the air alone weighs 6 to 11 m, and no weir is so deep.
    metres = lowest * unit.dimension.sizes[unit.symbol] / (PRESSURE.sizes["mH2O"] if unit.dimension is PRESSURE else 1)
    return "an unvented logger that never reads under 6 m of water" if 6 <= metres <= 30 else None
