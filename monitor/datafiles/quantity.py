"""Refuse a file which says that its values are something other than what the station measures."""

from monitor.base.units import VOLTAGE
from monitor.datafiles.layout import Column, Table
from monitor.datafiles.preamble import stated_quantities, titles
from monitor.datafiles.request import Request
from monitor.datafiles.source import shown
from monitor.datafiles.value_columns import ValueColumns, names_quantity
from monitor.datafiles.vocabulary import MEASURED, meanings_of
from monitor.notation.units import Unit, unit_in_name

_SUITED = {
    "distance": {"distance", "level"},
    "temperature": {"temperature"},
    "barometer": {"barometer", "pressure", "level"},
}
# Rain and evaporation come in these too.
_UNTELLING_UNITS = ("mm", "in")


def check_quantity(table: Table, request: Request, values: ValueColumns, unit: Unit | None) -> None:
    """Judge a column with a name such as "Value" by the preamble and the columns beside it. `--column` overrules."""
    suited = _SUITED.get(request.measures, {"level", "pressure"})
    if request.column or values.value.meanings & suited:
        return
    if request.dimension is VOLTAGE and values.value.unit and unit_in_name(values.value.name):
        return  # Its own name says that it holds volts.
    lines = table.top_lines
    stated = stated_quantities(lines) + _first_cells([c for c in values.series if names_quantity(c)])
    # A sensor's name or a title need not say what is measured, but may.
    hints = _first_cells([column for column in values.series if not column.meanings & {"place"}])
    unnamed = [column for column in table.columns if not column.name and len(set(column.sample)) == 1]
    hints += [cell for cell in _first_cells(unnamed) if len(cell) > 2 and cell.isalpha()]
    is_untelling = not unit or unit.symbol in _UNTELLING_UNITS
    hints += titles(lines) if is_untelling else []
    for texts in (stated, hints):
        if any(_is_suited(text, suited) for text in texts):
            return
        if other := next((text for text in texts if meanings_of(text) & MEASURED), None):
            problem = f"it says that it holds {shown(other)}, but the station measures a {request.measures}"
            raise table.source.error(None, f"{problem}; if it is the right file, {_insisting(values.value)}")
    if stated and is_untelling and not request.where:
        problem = f"it says that it holds {shown(stated[0])}, which is not known to be a {request.measures}"
        raise table.source.error(None, f"{problem}; if it is one, {_insisting(values.value)}")


def _first_cells(columns: list[Column]) -> list[str]:
    return [column.sample[0][-100:] for column in columns if column.sample]


def _is_suited(text: str, suited: set[str]) -> bool:
    meanings = meanings_of(text)
    return bool(meanings & suited) and not meanings & ({"other", "distance", "barometer"} - suited)


def _insisting(column: Column) -> str:
    return f"insist with --column {column.index + 1}"
