"""Excel workbooks, with each cell turned into the text that a CSV would hold."""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from monitor.base.errors import InputError
from monitor.datafiles.cells import VALUE_KINDS, kind_of
from monitor.datafiles.source import BLOCK_CELLS, MAX_COLUMNS, Block, Row, Source, shown

MAX_UNPACKED_BYTES = 2**30
# Everything but the sheets is held in memory, several times over.
MAX_SHARED_TEXT_BYTES = 24 * 2**20
MAX_OTHER_PART_BYTES = 4 * 2**20
MAX_PACKING_RATIO = 200
MAX_PARTS = 2000
_MAX_SHEET_ROWS = 2**20
_THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")


class WorkbookSource(Source):
    def __init__(self, path: Path, sheet: str | None, sheet_option: str | None) -> None:
        super().__init__(path)
        with self._opened() as book:
            self._sheet = self._choose(book, sheet, sheet_option)
        self.kind = f"Excel workbook, sheet {shown(self._sheet)}"

    def blocks(self) -> Generator[Block, None, None]:
        with self._opened() as book:
            sheet = book[self._sheet]
            expected = sheet.max_row or _MAX_SHEET_ROWS
            rows: list[Row] = []
            first = 1
            cells = 0
            for row in self._rows(sheet):
                rows.append(row)
                cells += len(row) + 10
                if cells >= BLOCK_CELLS:
                    self.share_read = min(first / expected, 1.0)
                    yield Block(rows, range(first, first + len(rows)))
                    first += len(rows)
                    rows = []
                    cells = 0
            yield Block(rows, range(first, first + len(rows)))

    def _rows(self, sheet: Any) -> Iterator[Row]:
        # Some programs state a sheet's size wrongly, and rows would be lost.
        sheet.reset_dimensions()
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            if line > _MAX_SHEET_ROWS or any(value is not None for value in values[MAX_COLUMNS:]):
                raise self.error(line, f"beyond the limit of {_MAX_SHEET_ROWS} rows and {MAX_COLUMNS} columns")
            yield [_text(value) for value in values[:MAX_COLUMNS]]

    def _choose(self, book: Any, wanted: str | None, option: str | None) -> str:
        names: list[str] = [sheet.title for sheet in book.worksheets]
        if wanted is not None:
            key = wanted.strip().casefold()
            for keys in ([name.strip().casefold() for name in names], [str(i + 1) for i in range(len(names))]):
                if key in keys:
                    return names[keys.index(key)]
            raise self.error(None, f"no sheet {shown(wanted)}; give {option} one of: {', '.join(map(shown, names))}")
        counts = {name: self._count_data_rows(book[name]) for name in names}
        tables = [name for name in names if counts[name] >= min(3, max(counts.values())) and counts[name]]
        if not tables:
            raise self.error(None, "no sheet holds a table of numbers; is it the right file?")
        if len(tables) > 1:
            remedy = f"choose one with {option}" if option else "save the right one as a file of its own"
            raise self.error(None, f"several sheets hold tables ({', '.join(map(shown, tables))}); {remedy}")
        return tables[0]

    def _count_data_rows(self, sheet: Any) -> int:
        rows = islice(self._rows(sheet), 200)
        return sum(sum(kind_of(cell) in VALUE_KINDS for cell in row) >= 2 for row in rows)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            self._refuse_bombs()
            import openpyxl

            # Opened by us, as openpyxl goes by a path's extension.
            with self.path.open("rb") as file, warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")
                with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
                    yield book
        except InputError:
            raise
        except Exception as error:  # openpyxl reports damage with every kind of exception.
            problem = f"not a readable Excel workbook ({shown(str(error))}); save it again as .xlsx or CSV"
            raise self.error(None, problem) from None

    def _refuse_bombs(self) -> None:
        with zipfile.ZipFile(self.path) as archive:
            parts = archive.infolist()
            if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
                raise self.error(None, "unpacks to over the limit of 1 GiB or 2000 parts; save the sheet as CSV")
            if "[Content_Types].xml" not in archive.namelist():
                raise self.error(None, "a zip archive, but no Excel workbook; unpack it, or save it as .xlsx or CSV")
            for part in parts:
                if part.file_size > max(2**20, MAX_PACKING_RATIO * part.compress_size):
                    raise self.error(None, f"packed over {MAX_PACKING_RATIO} to 1, as a zip bomb is; save it as CSV")
                if part.file_size > _size_limit(part.filename.lower()):
                    raise self.error(None, f"its part {shown(part.filename)} is too large; save the sheet as CSV")
                with archive.open(part) as file:
                    start = file.read(2**16).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
                # A DOCTYPE can only come before the first element, so that must be in sight.
                prolog = re.match(rb"(?:\s|<\?.*?\?>|<!--.*?-->)*+(<[A-Za-z])?", start, re.DOTALL)
                is_xml = part.filename.endswith((".xml", ".rels")) and part.file_size
                looks_like_xml = start.startswith(b"<") and "/media/" not in part.filename
                if (is_xml or looks_like_xml) and not (prolog and prolog[1]):
                    raise self.error(None, "may declare XML entities, which no workbook needs; save it as CSV")


def _size_limit(name: str) -> int:
    if "sharedstrings" in name:
        return MAX_SHARED_TEXT_BYTES
    held_whole = name.endswith(("styles.xml", "workbook.xml", ".rels", "[content_types].xml"))
    return MAX_OTHER_PART_BYTES if held_whole else MAX_UNPACKED_BYTES


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # A fourth decimal keeps a real number from looking like a thousand.
        text = repr(value)
        return text + "0" if _THREE_DECIMALS.fullmatch(text) else text
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return value.isoformat() if isinstance(value, time) else str(value).replace("\n", " ")
