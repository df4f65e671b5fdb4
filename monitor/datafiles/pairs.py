"""Rating tables and gaugings: pairs of a level and a flow."""

import math
import re
from dataclasses import dataclass
from itertools import compress, pairwise
from pathlib import Path

from monitor.base.units import DURATION, FLOW, LENGTH, VOLUME, Dimension
from monitor.datafiles.cells import VALUE_KINDS, Kind, kind_of
from monitor.datafiles.choosing import choice_error, named_column
from monitor.datafiles.layout import Column, Table, cell_at, find_table, is_comment
from monitor.datafiles.numbers import MISSING_CODES, NumberReader, missing_reason
from monitor.datafiles.opening import open_source
from monitor.datafiles.source import Block, Row, shown
from monitor.notation.units import Unit, unit_in_name

MAX_PAIRS_FILE_BYTES = 16 * 2**20
MAX_PAIRS = 200_000
_EXPANDED_STEP = 0.0101
# The names that USGS's files of field measurements give.
_USGS_UNITS = {"gage_height_va": Unit(LENGTH, "ft"), "discharge_va": Unit(FLOW, "cfs")}


@dataclass(frozen=True)
class Pairs:
    """A file's levels and flows, in its own order and units. They are not checked to rise together."""

    levels: list[float]
    flows: list[float]
    lines: list[int]
    level_column: str
    flow_column: str
    level_unit: str | None
    flow_unit: str | None
    logarithmic: bool | None
    offsets: tuple[float, ...]
    breakpoints: tuple[float, ...]
    already_shifted: bool
    skipped_lines: list[int]


def read_pairs(
    path: Path,
    *,
    level_column: str | None = None,
    flow_column: str | None = None,
    option_names: tuple[str, str] = ("--level-column", "--flow-column"),
) -> Pairs:
    """Read a table of levels and flows. `option_names` are what messages call the two choices of column."""
    table = find_table(open_source(path, max_bytes=MAX_PAIRS_FILE_BYTES))
    names = [column.name.upper() for column in table.columns]
    is_usgs = "INDEP" in names and "DEP" in names
    _add_usgs_units(table, is_usgs)
    chosen = _choose_columns(table, level_column, flow_column, option_names)
    level, *flow = chosen
    block = _data_rows(table, chosen)
    levels, level_unit = _read_column(table, block, level, LENGTH)
    if len(flow) == 1:
        flows, flow_unit = _read_column(table, block, flow[0], FLOW)
    else:
        flows = _bucket_flows(table, block, *flow)
        flow_unit = "m3/s"
    whole = [not math.isnan(a + b) for a, b in zip(levels, flows, strict=True)]
    if not any(whole):
        raise table.source.error(None, f"no row has both a level in {level.label} and a flow in {flow[0].label}")
    top = "\n".join(table.top_lines) if is_usgs else ""
    expansion = re.search(r'RATING\s+EXPANSION\s*=\s*"*(log|lin)', top, re.IGNORECASE)
    offsets, breakpoints = _usgs_offsets(table, top, list(compress(levels, whole)))
    return Pairs(
        levels=list(compress(levels, whole)),
        flows=list(compress(flows, whole)),
        lines=list(compress(block.lines, whole)),
        level_column=level.name or level.label,
        flow_column=" / ".join(column.name or column.label for column in flow),
        level_unit=level_unit,
        flow_unit=flow_unit,
        logarithmic=expansion[1].lower() == "log" if expansion else None,
        offsets=offsets,
        breakpoints=breakpoints,
        already_shifted=is_usgs and "SHIFT" in names,
        skipped_lines=[line for line, kept in zip(block.lines, whole, strict=True) if not kept],
    )


def _add_usgs_units(table: Table, is_rating: bool) -> None:
    top = "\n".join(table.top_lines)
    for column in table.columns:
        name = column.name.upper()
        if is_rating and name in ("INDEP", "DEP"):
            stated = re.search(rf"RATING_{name}\b.*PARAMETER=(.*)", top)
            usual = Unit(LENGTH, "ft") if name == "INDEP" else Unit(FLOW, "cfs")
            column.unit = column.unit or (stated and unit_in_name(stated[1].replace('"', ""))) or usual
        column.unit = column.unit or _USGS_UNITS.get(column.name)


def _usgs_offsets(table: Table, top: str, levels: list[float]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    def numbered(key: str) -> tuple[float, ...]:
        lines = "\n".join(re.findall(r"//RATING .*", top))
        found = re.findall(rf'\b{key}(\d{{0,3}})\s*=\s*"*([^\s"]*)', lines)
        try:
            values = tuple(float(text.replace(",", ".")) for _, text in sorted(found, key=lambda f: int(f[0] or 0)))
        except ValueError:
            values = (math.nan,)
        if not all(map(math.isfinite, values)):
            raise table.source.error(None, f"a RATING {key} is not a number; fetch the rating again")
        return values

    offsets = numbered("OFFSET")
    breakpoints = numbered("BREAKPOINT")
    if not (offsets or breakpoints) or len(offsets) == len(breakpoints) + 1:
        return offsets, breakpoints
    # An expanded rating has a row for every hundredth of a foot, so its offset matters only below the first.
    is_expanded = len(levels) > 2 and all(abs(upper - lower) <= _EXPANDED_STEP for lower, upper in pairwise(levels))
    if is_expanded or len(set(offsets)) == 1:
        return offsets[:1], ()
    problem = f"{len(offsets)} offsets do not go with {len(breakpoints)} breakpoints"
    raise table.source.error(None, f"{problem}; fetch the expanded rating, which needs neither")


def _choose_columns(
    table: Table, level_name: str | None, flow_name: str | None, options: tuple[str, str]
) -> list[Column]:
    """The level and the flow, or the level, a volume and a duration."""
    level = named_column(table, level_name, options[0]) if level_name else None
    flow = named_column(table, flow_name, options[1]) if flow_name else None
    if level and level is flow:
        raise choice_error(table, f"{level.label} cannot be both the level and the flow", options[1], [])
    numeric = [c for c in table.columns if c.may_hold_numbers and c is not level and c is not flow]
    flows = [flow] if flow else _likeliest(numeric, "flow", FLOW)
    levels = [level] if level else _likeliest([c for c in numeric if c not in flows], "level", LENGTH)
    rest = [column for column in numeric if column not in flows and column not in levels]
    if not flows and len(levels) == 1:
        volumes = _likeliest(rest, "volume", VOLUME)
        durations = _likeliest(rest, "duration", DURATION)
        if len(volumes) == len(durations) == 1:
            return [*levels, *volumes, *durations]
    # With just two columns, what is not the one is the other, unless its name says otherwise.
    unfound = [levels, flows].count([])
    if len(rest) == unfound and not any(c.meanings - {"value"} for c in rest):
        levels = levels or [rest.pop(0)]
        flows = flows or [rest.pop(0)]
    for found, what, option in ((levels, "level", options[0]), (flows, "flow", options[1])):
        if len(found) != 1:
            raise choice_error(table, f"cannot tell which column holds the {what}", option, found or numeric)
    return [levels[0], flows[0]]


def _likeliest(columns: list[Column], meaning: str, dimension: Dimension) -> list[Column]:
    def merit(column: Column) -> int:
        if "aside" in column.meanings or (column.unit and column.unit.dimension is not dimension):
            return 0
        if column.name.upper() in ("INDEP", "DEP", "GAGE_HEIGHT_VA", "DISCHARGE_VA"):
            return 3 if meaning in column.meanings else 0
        return 2 if meaning in column.meanings else int(column.unit is not None)

    best = max(map(merit, columns), default=0)
    return [column for column in columns if best and merit(column) == best]


def _data_rows(table: Table, chosen: list[Column]) -> Block:
    """Leave out blank rows, comments, repeated headers and the footer."""
    rows: list[Row] = []
    lines: list[int] = []
    for block in table.blocks():
        for raw, line in zip(*block, strict=True):
            row = [cell.strip() for cell in raw]
            if any(row) and not is_comment(row) and not (row in table.top and _is_worded(row)):
                rows.append(row)
                lines.append(line)
        if len(rows) > MAX_PAIRS:
            raise table.source.error(None, f"more than the limit of {MAX_PAIRS} rows; is it the right file?")
    while rows and _is_footer(rows[-1], chosen):
        del rows[-1], lines[-1]
    for row, line in zip(rows, lines, strict=True):
        table.check_width(row, line, chosen[0].index)
    return Block(rows, lines)


def _is_worded(row: Row) -> bool:
    return any(kind_of(cell) is Kind.TEXT for cell in row)


def _is_footer(row: Row, chosen: list[Column]) -> bool:
    label = next(cell for cell in row if cell)
    if re.match(r"(?i)(grand )?(total|sum|summe|mean|average|min|max|count)[a-z]*\b\D*$", label):
        return True
    kinds = [kind_of(cell_at(row, column.index)) for column in chosen]
    if Kind.NUMBER in kinds:
        return label.endswith(":")
    return kind_of(label) not in VALUE_KINDS and _is_worded(row) and not label[0].isdecimal()


def _read_column(table: Table, block: Block, column: Column, dimension: Dimension) -> tuple[list[float], str | None]:
    cells = [cell_at(row, column.index) for row in block.rows]
    reader = NumberReader(table, column)
    values = reader.read(cells, block.lines).tolist()
    for value, cell, line in zip(values, cells, block.lines, strict=True):
        if math.isnan(value) and not missing_reason(cell):
            problem = f"{shown(cell)} in {column.label} is not a number; correct it, or leave the cell empty"
            raise table.source.error(line, problem)
    if mark := reader.mark_for_rereading():
        values = NumberReader(table, column, mark).read(cells, block.lines).tolist()
    unit = reader.unit
    if unit and unit.dimension is not dimension:
        problem = f"{column.label} is in {unit.symbol}, which is not a known unit of {dimension.name}"
        raise table.source.error(None, f"{problem}; use one of: {', '.join(dimension.sizes)}")
    factor = unit.factor if unit else 1.0
    return [math.nan if value in MISSING_CODES else value * factor for value in values], unit.symbol if unit else None


def _bucket_flows(table: Table, block: Block, volume: Column, duration: Column) -> list[float]:
    volumes, volume_unit = _read_column(table, block, volume, VOLUME)
    durations, duration_unit = _read_column(table, block, duration, DURATION)
    if not volume_unit or not duration_unit:
        raise table.source.error(
            None, "the volume and the duration need units; name them like 'volume (L)', 'time (s)'"
        )
    for taken, line in zip(durations, block.lines, strict=True):
        if taken <= 0:
            raise table.source.error(line, "the duration must be more than zero; correct it, or leave the cell empty")
    scale = VOLUME.sizes[volume_unit] / DURATION.sizes[duration_unit]
    return [scale * caught / taken for caught, taken in zip(volumes, durations, strict=True)]
