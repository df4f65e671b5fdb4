"""What makers and agencies put outside the header: the names and units of columns."""

import re
from datetime import UTC, tzinfo
from typing import NamedTuple

from monitor.datafiles.cells import Kind
from monitor.datafiles.layout import Column, Table
from monitor.datafiles.preamble_units import add_units_from_preamble, channel_name
from monitor.notation.units import read_unit, unit_in_name

# Tried in order on the rows above the data.
_SIGNS = {
    "Campbell TOA5": r"\ATOA5",
    "Campbell TOACI1": r"\ATOACI1",
    "Diver": r"^(created by|instrument type).*diver",
    "Solinst": r"levelogger|barologger|^instrument.type.*\bL[T\d]|^serial.number\W*\n(.*\n){1,2}project id",
    "HOBO": r"^plot title|LGR S/N",
    "In-Situ": r"^location properties|in-situ|\btroll\b",
    "ISCO Flowlink": r"^isco quantity",
    "NIVUS": r"\ANIVUS",
    "USGS RDB": r"\bagency_cd\b",
    "Bavarian GKD": r"gkd\.bayern",
    "weirmon export": r"^(?=.*\braw\b)(?=.*\bhead_m\b)",
}
_USGS_PARAMETERS = {
    "00065": "Gage height, feet",
    "00060": "Discharge, cubic feet per second",
    "00010": "Temperature, water, degrees Celsius",
}
_AGENCY_MEASURE = re.compile(r"-(level|flow|rainfall|gw)-[\w-]*?-(m|mm|mAOD|mASD|mBDAT|m3_?s)(?:-qualified)?$")


class Format(NamedTuple):
    name: str
    # The zone that the format keeps without saying so.
    usual_zone: tzinfo | None = None


def recognise(table: Table) -> Format:
    """Name the format, and fill in what the columns' own names leave out."""
    lines = [line for line in table.top_lines if line]
    _name_channels(table, lines)
    for column in table.columns:
        _describe_usgs(column, lines)
    add_units_from_preamble(table)
    if _describe_agency_measure(table):
        return Format("Environment Agency", UTC)
    text = "\n".join(line[:500] for line in [*lines, " ".join(table.header)])
    maker = next((name for name, sign in _SIGNS.items() if re.search(sign, text, re.IGNORECASE | re.MULTILINE)), None)
    kind = table.source.kind
    return Format(f"{maker}, {kind}" if maker and maker not in kind else kind)


def _name_channels(table: Table, lines: list[str]) -> None:
    """Name the columns of a LEV or MON file, which has no header but a section for each channel."""
    names = list(filter(None, map(channel_name, lines)))
    numeric = [column for column in table.columns if column.kind in (Kind.NUMBER, Kind.MISSING)]
    # The sections come twice: as the logger is set now, and as it was for these data.
    if not table.header and len(names) in (len(numeric), 2 * len(numeric)):
        for column, name in zip(numeric, names[-len(numeric) :], strict=False):
            column.name = name


def _describe_usgs(column: Column, lines: list[str]) -> None:
    if not re.fullmatch(r"\d+[_ ]\d{5}([_ ]\d{5})?", column.name):
        return
    codes = re.split("[_ ]", column.name)
    pattern = r"#\s*" + r"\s+".join(codes) + r"\s+(\D.*)"
    stated = next(filter(None, (re.match(pattern, line) for line in lines)), None)
    column.description = stated[1] if stated else _USGS_PARAMETERS.get(codes[1], "")
    column.notes.append(codes[1])
    column.unit = column.unit or unit_in_name(column.description)
    column.unit_origin = "the parameter's description"


def _describe_agency_measure(table: Table) -> bool:
    """Whether the file is from England's Environment Agency. If so, take the quantity and unit from its URL."""
    by_name = {column.name.lower(): column for column in table.columns}
    measure = by_name.get("measure")
    value = by_name.get("value")
    if not (measure and value and measure.sample and "environment.data.gov.uk" in measure.sample[0]):
        return False
    if found := _AGENCY_MEASURE.search(measure.sample[0][-200:]):
        value.description = "level" if found[1] == "gw" else found[1]
        value.unit = read_unit(found[2].replace("_", ""))
        value.unit_origin = "the measure's address"
    return True
