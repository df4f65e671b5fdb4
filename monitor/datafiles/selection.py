"""Pick one series out of a file that holds several: `--where COLUMN=VALUE`."""

from collections.abc import Generator

from monitor.base.errors import InputError
from monitor.datafiles.choosing import named_column
from monitor.datafiles.layout import Column, Table, cell_at, is_comment
from monitor.datafiles.source import Block, Row, WrappedSource, shown
from monitor.notation.numbers import plain

_MAX_LISTED = 20


class Selection(WrappedSource):
    """A table without its other series' rows. A row must match in each column named, by any value given for it."""

    def __init__(self, table: Table, conditions: tuple[str, ...]) -> None:
        super().__init__(table.source)
        self._first_line = table.first_line
        self._wanted: dict[Column, set[str]] = {}
        for condition in conditions:
            name, equals, value = condition.partition("=")
            if not equals or not name.strip():
                raise InputError(f"--where {shown(condition)}: write it as COLUMN=VALUE, such as --where site=A")
            self._wanted.setdefault(named_column(table, name, "--where"), set()).add(_key(value))
        self._conditions = " and ".join(map(shown, conditions))
        self._left_out = 0

    @property
    def indices(self) -> frozenset[int]:
        return frozenset(column.index for column in self._wanted)

    @property
    def account(self) -> str:
        return f"those with {self._conditions}; {self._left_out} others are left out"

    def blocks(self) -> Generator[Block, None, None]:
        self._left_out = 0
        has_matched = False
        others: dict[str, None] = {}
        for block in self.inner_blocks():
            kept = Block([], lines := [])
            for row, line in zip(*block, strict=True):
                if line >= self._first_line and not self._is_heading(row):
                    cells = [cell_at(row, column.index) for column in self._wanted]
                    if any(_key(cell) not in keys for cell, keys in zip(cells, self._wanted.values(), strict=True)):
                        self._left_out += 1
                        if len(others) < _MAX_LISTED:
                            others[" and ".join(map(shown, cells))] = None
                        continue
                    has_matched = True
                kept.rows.append(row)
                lines.append(line)
            yield kept
        if not has_matched:
            raise self.error(None, f"no row has {self._conditions}; give --where one of: {', '.join(others)}")

    def _is_heading(self, row: Row) -> bool:
        """Whether a row belongs to no one series. It is kept, as it may announce another unit or zone."""
        if len(row) < 2 or is_comment(row) or row[0].rstrip().endswith(":"):
            return True
        return any(column.name and cell_at(row, column.index).strip() == column.name for column in self._wanted)


def _key(cell: str) -> str:
    return (cell.strip() if cell.isascii() else plain(cell)).casefold()
