"""Give the columns whose names state no unit the one that the preamble has for them."""

import re
from typing import NamedTuple

from monitor.base.units import LENGTH, PRESSURE
from monitor.datafiles.cells import Kind, kind_of
from monitor.datafiles.layout import Column, Table
from monitor.datafiles.preamble import (
    Statement,
    leading_unit,
    lone_unit,
    mentioned_units,
    unit_after_key,
    unit_statement,
)
from monitor.datafiles.vocabulary import MEASURED, meanings_of
from monitor.notation.units import Unit, read_unit

_HEIGHTS = frozenset({"level", "pressure", "distance"})
_NO_READINGS = frozenset({"aside", "position"})


class _Said(NamedTuple):
    """A unit that a line gives, or its text if it is not understood."""

    unit: Unit | str
    # The column that the line names, or whose section it stands in.
    owner: str | None
    about: frozenset[str]
    in_passing: bool


def add_units_from_preamble(table: Table) -> None:
    said = _units_said(table.top_lines, {column.name.casefold() for column in table.columns if column.name})
    for column in table.columns:
        if column.may_hold_numbers and not column.unit:
            _settle(column, _said_of(column, said))


def channel_name(line: str) -> str | None:
    found = re.match(r"Identification[\s=:]+(.*)", line, re.IGNORECASE)
    return found[1] if found else None


def _units_said(lines: list[str], names: set[str]) -> list[_Said]:
    said = []
    section = None
    for previous, line, following in zip(["", *lines], lines, [*lines[1:], ""], strict=False):
        title = (channel_name(line) or line).casefold()
        if title in names:
            section = title
            continue
        statement = unit_statement(line, following)
        meanings = statement.about if statement else meanings_of(line)
        about = meanings & (MEASURED | _NO_READINGS)
        key = re.split(r"[-:=(\[]", title.lstrip("#*% "), maxsplit=1)[0].strip()
        if unit := _stated_unit(line, statement, previous):
            said.append(_Said(unit, section, about, in_passing=False))
        elif section is None and not statement:
            is_of_values = key in names or about & _HEIGHTS or "value" in meanings
            units = mentioned_units(line) if is_of_values else filter(None, [unit_after_key(line)])
            said += [_Said(unit, key if key in names else None, about, in_passing=True) for unit in units]
    return said


def _stated_unit(line: str, statement: Statement | None, previous: str) -> Unit | str | None:
    if statement:
        is_serial_number = re.search(r"[A-Za-z]-?\d{3}", statement.value)
        could_be_unit = statement.is_labelled and kind_of(statement.value) is Kind.TEXT and not is_serial_number
        return leading_unit(statement.value) or (statement.value if could_be_unit else None)
    if reference := re.match(r"Reference(?: level)?\s*=[-\s\d.,]+(.+)", line, re.IGNORECASE):
        return read_unit(reference[1])
    return None if previous.endswith(":") else lone_unit(line)


def _said_of(column: Column, said: list[_Said]) -> list[Unit | str]:
    """The most particular of the statements that may apply to a column."""
    name = column.name.casefold()
    if own := [each.unit for each in said if each.owner == name]:
        # A file may have a channel's section twice; the last is the one for these data.
        return [next((unit for unit in reversed(own) if isinstance(unit, Unit)), own[0])]
    measured = column.meanings & MEASURED
    free = [each for each in said if each.owner is None]
    of_its_kind = [each.unit for each in free if measured and each.about == measured and not each.in_passing]
    if of_its_kind or column.meanings & {"temperature", "flow", "time", *_NO_READINGS}:
        return of_its_kind
    # A flow's unit may be that of a column called "Value", but not of one called "Level".
    general = [each for each in free if each.about <= _HEIGHTS or not (measured or each.about & _NO_READINGS)]
    stated = [each.unit for each in general if not each.in_passing]
    return stated or [each.unit for each in general if each.about <= _HEIGHTS]


def _settle(column: Column, said: list[Unit | str]) -> None:
    units = {unit for unit in said if isinstance(unit, Unit)}
    suited = {unit for unit in units if unit.dimension in (LENGTH, PRESSURE)} or units
    if len(suited) == 1:
        column.unit = suited.pop()
        column.unit_origin = "the preamble"
    elif said:
        doubts = sorted(unit.symbol for unit in suited) or [str(said[0])]
        column.unknown_unit = column.unknown_unit or " or ".join(doubts)
