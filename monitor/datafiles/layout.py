"""Find the table in a file's first rows: where its data start, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from monitor.datafiles.cells import VALUE_KINDS, Kind, kind_of
from monitor.datafiles.preamble import as_lines, unit_statement
from monitor.datafiles.site_tables import rows_about_the_site
from monitor.datafiles.source import Block, Row, Source, shown
from monitor.datafiles.vocabulary import meanings_of
from monitor.notation.units import Unit, read_unit, unit_in_name

_MAX_HEADER_ROWS = 20
_RDB_WIDTH = re.compile(r"\d+[snd]", re.IGNORECASE)


@dataclass(eq=False)
class Column:
    index: int
    name: str
    kind: Kind
    sample: list[str]
    # What the other header rows say about it.
    notes: list[str] = field(default_factory=list)
    unit: Unit | None = None
    unit_origin: str = "the column's name"
    # What stands in the row of units, if it is no known unit.
    unknown_unit: str = ""
    description: str = ""

    @property
    def label(self) -> str:
        return shown(self.name) if self.name else f"column {self.index + 1}"

    @property
    def meanings(self) -> frozenset[str]:
        return meanings_of(self.description or self.name)

    @property
    def may_hold_numbers(self) -> bool:
        return self.kind is Kind.NUMBER or (self.kind in (Kind.EMPTY, Kind.MISSING) and bool(self.name))


@dataclass
class Table:
    source: Source
    columns: list[Column]
    # Every row above the data, the header among them.
    top: list[Row]
    header: Row
    first_line: int
    # Lines below the data that speak of them as a preamble would.
    footer: list[str] = field(default_factory=list)

    @cached_property
    def top_lines(self) -> list[str]:
        """The preamble and the footer as text."""
        rows = [row for row in self.top if row is not self.header]
        return as_lines([[" ".join(row)] for row in rows] if self.source.separator == " " else rows) + self.footer

    def blocks(self) -> Iterator[Block]:
        for block in self.source.blocks():
            if block.rows and block.lines[0] < self.first_line:
                above = sum(line < self.first_line for line in block.lines)
                block = Block(block.rows[above:], block.lines[above:])
            if block.rows:
                yield block

    def check_width(self, row: Row, line: int, value_index: int) -> None:
        """Refuse a row whose cells may have slipped out from under their names."""
        if self.source.separator == " " and len(row) != len(self.columns) and len(row) > 1:
            problem = f"{len(row)} fields among rows of {len(self.columns)}, so spaces do not tell which is which"
            raise self.source.error(line, f"{problem}; correct the line or remove it")
        if self.source.separator == "," and self.header and any(row[len(self.header) :]):
            neighbours = pairwise(row[: value_index + 3])
            split = any(left.strip().lstrip("-").isdigit() and right[:1].isdigit() for left, right in neighbours)
            if split and kind_of(row[len(self.header)]) is Kind.NUMBER:
                problem = "more fields than the header has names, as if commas also stood inside numbers"
                raise self.source.error(line, f"{problem}; name every column, or save it with semicolons")


def cell_at(row: Row, index: int) -> str:
    return row[index] if index < len(row) else ""


def cells_of(rows: list[Row], index: int) -> list[str]:
    try:
        return [row[index] for row in rows]
    except IndexError:
        return [cell_at(row, index) for row in rows]


def is_comment(row: Row) -> bool:
    first = cell_at(row, 0).strip()
    return first.startswith("#") and first != "#" and kind_of(first) is not Kind.MISSING


def find_table(source: Source) -> Table:
    rows, lines = source.sample()
    kinds = [[] if is_comment(row) or _is_width_row(row) else [kind_of(cell) for cell in row] for row in rows]
    for at in rows_about_the_site(rows, kinds):
        kinds[at] = []
    usual = _usual_kinds(kinds, spaced=source.separator == " ")
    start = _find_start(rows, kinds, usual)
    if start is None:
        raise source.error(None, "no rows of data found; a table needs two or more columns of times or numbers")
    above = _header_rows(rows[:start], usual)
    header = _choose_header(above, usual)
    body = [row for row, found in zip(rows[start:], kinds[start:], strict=True) if _count_values(found)]
    names = _align_spaced(header, usual, source) if source.separator == " " else header
    other_headers = [row for row in above if row is not header and not _is_key_and_value(row, above, header)]
    columns = []
    for index in range(max(len(names), len(usual))):
        name = cell_at(names, index).lstrip("#").strip() or cell_at(names, index)
        kind = usual[index] if index < len(usual) else Kind.EMPTY
        column = Column(index, name, kind, list(filter(None, cells_of(body, index))))
        if names is header:
            column.notes = list(filter(None, cells_of(other_headers, index)))
        column.unit = unit_in_name(name)
        columns.append(column)
    if header and names is header:
        header_at = next(at for at, row in enumerate(above) if row is header)
        labelled = [row for row in other_headers if _is_labelled_units(row, header)]
        _read_unit_rows([*above[header_at + 1 :], *labelled], columns)
    return Table(source, columns, rows[:start], header, lines[start])


def _is_key_and_value(row: Row, above: list[Row], header: Row) -> bool:
    """Whether a row over the header, such as "Datum, -1.250", speaks of the file and not of a column."""
    is_over = any(other is header for other in above[above.index(row) :])
    return is_over and sum(map(bool, row)) <= 2 < sum(map(bool, header))


def _is_labelled_units(row: Row, header: Row) -> bool:
    statement = unit_statement(row[0])
    return statement is not None and not statement.value and not statement.about and len(row) == len(header) > 2


def _is_width_row(row: Row) -> bool:
    """Whether this is the row of a USGS RDB file that gives each column's width and type."""
    cells = list(filter(None, row))
    return len(cells) > 1 and all(map(_RDB_WIDTH.fullmatch, cells))


def _count_values(kinds: list[Kind]) -> int:
    return sum(kind in VALUE_KINDS for kind in kinds)


def _data_like(kinds: list[list[Kind]]) -> list[list[Kind]]:
    """The rows that have their date in the usual place; in a table with no dates, those with two values."""
    rich = [
        row
        for row in kinds
        if _count_values(row) >= 2
        or (Kind.DATE in row and len(row) > 1 and (row[0] is Kind.DATE or Kind.MISSING in row))
    ]
    places = [row.index(Kind.DATE) if Kind.DATE in row else None for row in rich]
    # Of equally common places the last wins, as the others are the preamble's.
    for place, count in Counter(place for place in reversed(places) if place is not None).most_common(1):
        undated = places.count(None)
        undated_below = places[places.index(place) :].count(None)
        if count >= undated_below and (count > 2 or not undated or places[-1] == place == 0 or count > undated):
            return [row for row, found in zip(rich, places, strict=True) if found == place]
    dateless: list[list[Kind]] = [[Kind.TEXT if kind is Kind.DATE else kind for kind in row] for row in rich]
    return [row for row in dateless if _count_values(row) >= 2]


def _usual_kinds(kinds: list[list[Kind]], *, spaced: bool) -> list[Kind]:
    """What each column mostly holds."""
    data = _data_like(kinds)
    widths = Counter(len(row) for row in reversed(data))
    usual = []
    width = widths.most_common(1)[0][0] if spaced and data else max(widths, default=0)
    for index in range(width):
        counts = Counter(row[index] for row in data if index < len(row))
        filled = max((*VALUE_KINDS, Kind.TEXT), key=counts.__getitem__)
        unfilled = Kind.MISSING if counts[Kind.MISSING] else Kind.EMPTY
        usual.append(filled if counts[filled] else unfilled)
    return usual


def _find_start(rows: list[Row], kinds: list[list[Kind]], usual: list[Kind]) -> int | None:
    """The index of the first row of data."""
    date = usual.index(Kind.DATE) if Kind.DATE in usual else None
    valued = [index for index, kind in enumerate(usual) if kind in VALUE_KINDS]
    # Each row's kinds in the columns that should hold values.
    found = [{index: row[index] if index < len(row) else Kind.EMPTY for index in valued} for row in kinds]

    def is_sound(at: int) -> bool:
        here = list(found[at].values())
        if date is None:
            return _count_values(here) >= 2 and Kind.TEXT not in here
        return found[at][date] is Kind.DATE and len(kinds[at]) > 1 and _count_values(here) > here.count(Kind.TEXT)

    def is_flawed(at: int) -> bool:
        """Whether a row is faulty data, which must be refused or counted, and not pass for a header."""
        here = list(found[at].values())
        if len(kinds[at]) < 2:
            return False
        if date is not None:
            timeless = found[at][date] in (Kind.EMPTY, Kind.MISSING) or cell_at(rows[at], date)[:1].isdigit()
            under_header = at > 0 and "time" in meanings_of(cell_at(rows[at - 1], date)) and _is_header(rows[at - 1])
            return found[at][date] is Kind.DATE or ((timeless or under_header) and Kind.NUMBER in here)
        only_missing = Kind.MISSING in here and Kind.TEXT not in here and not any(map(read_unit, rows[at]))
        return Kind.NUMBER in here or only_missing

    sound = [at for at in range(len(rows)) if is_sound(at)]
    if not sound:
        return next((at for at in range(len(rows)) if date is not None and is_flawed(at)), None)
    start = sound[0]
    # A line or two of numbers may stand in the preamble, above the first thing that reads as a header.
    for early, later in pairwise(sound[:3]):
        if any(map(_is_header, rows[early + 1 : later])) and not any(map(_is_header, rows[:early])):
            start = later
    for at in range(start - 1, -1, -1):
        if is_flawed(at):
            start = at
        elif any(rows[at]):
            break
    return start


def _is_header(row: Row) -> bool:
    return _known_names(row) >= 2


def _known_names(row: Row) -> int:
    return len({cell for cell in row if len(cell) < 100 and meanings_of(cell) and kind_of(cell) not in VALUE_KINDS})


def _header_rows(top: list[Row], usual: list[Kind]) -> list[Row]:
    """The rows just above the data that are wide enough to speak of its columns."""
    valued = [index for index, kind in enumerate(usual) if kind in VALUE_KINDS]
    rows: list[Row] = []
    for row in reversed(top):
        if _is_width_row(row) or not any(row):
            if any(map(_is_header, rows)):
                break
            continue
        if is_comment(row) and (rows or len(row) < len(usual) or not _known_names(row)):
            continue
        reaches = len(row) > 1 and (sum(map(bool, row)) > 1 or any(cell_at(row, index) for index in valued if index))
        if reaches or (len(row) > 1 and read_unit(row[0])):
            rows.insert(0, row)
        elif rows or row[0].startswith("["):
            break
        if len(rows) == _MAX_HEADER_ROWS:
            break
    return rows


def _choose_header(rows: list[Row], usual: list[Kind]) -> Row:
    """The row that names the most columns in words that are known; of equals, the nearest to the data."""

    def merit(row: Row) -> tuple[bool, int, int]:
        pairs = list(zip(row, usual, strict=False))
        names_time = any(kind is Kind.DATE and "time" in meanings_of(cell) for cell, kind in pairs)
        names = {cell for cell, _ in pairs if kind_of(cell) in (Kind.TEXT, Kind.MISSING) and not read_unit(cell)}
        return names_time and len(names) > 1, _known_names(row[: len(usual)]), len(names)

    wide = [row for row in rows if 2 * len(row) >= sum(kind in VALUE_KINDS for kind in usual)]
    worded = [row for row in wide if not any(kind_of(cell) is Kind.DATE for cell in row) and not row[0].endswith(":")]
    return max(reversed(worded), key=merit, default=[])


def _align_spaced(header: Row, usual: list[Kind], source: Source) -> Row:
    """Match names to columns where spaces both separate them and may be inside them."""
    names: Row = []
    words = header[1:] if header[:1] == ["#"] else header
    for word in words:
        if names and len(header) > len(usual) and word not in ("h", "H") and read_unit(word):
            names[-1] += " " + word
        else:
            names.append(word)
    if len(names) == len(usual) - 1 and Kind.CLOCK in usual:
        names.insert(usual.index(Kind.CLOCK), "")
    if len(names) != len(usual):
        if _is_header(header):
            problem = f"the header {shown(' '.join(header))} does not match the {len(usual)} columns below it"
            raise source.error(None, f"{problem}; separate the columns with commas or tabs")
        return []
    return header if names == header else names


def _read_unit_rows(rows: list[Row], columns: list[Column]) -> None:
    for row in rows:
        cells = [cell_at(row, column.index) for column in columns]
        units = [read_unit(cell) or _bracketed_unit(cell) for cell in cells]
        # Campbell's row of processing has "Min", which is no minute.
        if {"smp", "avg", "max", "tot"} & {cell.lower() for cell in row}:
            continue
        for column, unit in zip(columns, units, strict=True):
            if unit and column.unit_origin != "the row of units":
                column.unit = unit
                column.unit_origin = "the row of units"
            elif not unit and (any(units) or row[0].lower() in ("ts", "unit", "units")):
                column.unknown_unit = column.unknown_unit or cell_at(row, column.index).strip("()[]")


def _bracketed_unit(cell: str) -> Unit | None:
    return unit_in_name(f"({cell.strip('()[]')})") if len(cell) <= 20 else None
