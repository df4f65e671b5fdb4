"""Find the column that a person named, or say which there are to choose from."""

import re
from collections.abc import Sequence

from monitor.base.errors import InputError
from monitor.base.text import folded
from monitor.datafiles.layout import Column, Table
from monitor.datafiles.source import shown
from monitor.notation.units import read_unit, without_brackets

_MAX_LISTED = 30


def named_column(table: Table, wanted: str, option: str) -> Column:
    """The column that `wanted` names, matched ever more loosely, or that it numbers from 1."""
    key = _key(wanted)
    columns = table.columns
    by_number = [column for column in columns if wanted.strip() == str(column.index + 1)]
    attempts = (
        [column for column in columns if column.name == wanted.strip()],
        by_number,
        [column for column in columns if _key(column.name) == key],
        [column for column in columns if key in _short_keys(column.name)],
        [
            column
            for column in columns
            if _key(column.name) in _short_keys(wanted) and column.unit_origin != "the column's name"
        ],
        [column for column in columns if any(key in _short_keys(text) for text in (column.description, *column.notes))],
        # A letter outside ASCII may have been saved in another code page, or lost.
        [column for column in columns if _ascii_key(wanted) and _ascii_key(column.name) == _ascii_key(wanted)],
    )
    matches = next(filter(None, attempts), []) if key or by_number else []
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise choice_error(table, f"several columns are called {shown(wanted)}", option, matches)
    raise choice_error(table, f"no column is called {shown(wanted)}", option, columns)


def choice_error(table: Table, problem: str, option: str, candidates: list[Column]) -> InputError:
    choices = column_choices(candidates or table.columns)
    remedy = f"give {option} the name or number of one of: {', '.join(choices.values())}"
    return table.source.choice_error(problem, remedy, option, choices)


def column_choices(columns: Sequence[Column]) -> dict[str, str]:
    """Each column's label, by its number."""
    return {str(column.index + 1): _as_choice(column) for column in columns[:_MAX_LISTED]}


def _as_choice(column: Column) -> str:
    choice = f"{column.index + 1} {column.label if column.name else '(no name)'}"
    unquoted = shown(column.description)[1:-1]
    return f"{choice} ({unquoted})" if column.description else choice


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", folded(name))


def _ascii_key(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "", name.lower())


def _short_keys(name: str) -> set[str]:
    """A name with less and less of what follows it: serial number, unit."""
    bare = without_brackets(name).strip()
    forms = {name, name.rpartition("(")[0], bare, bare.partition(",")[0]}
    forms |= {bare[: gap.start()] for gap in re.finditer(r"[\s_/]", bare[:100]) if read_unit(bare[gap.end() :])}
    return {_key(form) for form in forms} - {""}
