"""Workbooks (.xlsx, .xlsb, .xls, .ods), with each cell turned into the text that a CSV would hold."""

import io
import json
import subprocess
import sys
import weakref
import zipfile
from collections.abc import Generator
from pathlib import Path

from monitor.base.errors import InputError
from monitor.datafiles.cells import VALUE_KINDS, kind_of
from monitor.datafiles.content import ARCHIVE_ERRORS, MAX_PACKING_RATIO, ZIP_MARK, Content, is_bomb
from monitor.datafiles.source import MAX_COLUMNS, Block, Row, Source, shown, temporary_file

MAX_WORKBOOK_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 2**30
MAX_PARTS = 2000
MAX_MEMORY_BYTES = 2**31 - 1
# What reading may take, for any workbook and for each of its unpacked bytes. A Raspberry Pi needs far less.
_BASE_MEMORY_BYTES = 2**29
_MEMORY_PER_BYTE = 16
_BASE_TIME_S = 30
_TIME_PER_BYTE_S = 4e-6
_ROWS_TELLING_A_TABLE = 200


class WorkbookSource(Source):
    def __init__(self, content: Content, sheet: str | None, sheet_option: str | None) -> None:
        super().__init__(content.path)
        self._dump = temporary_file()
        weakref.finalize(self, self._dump.close)
        self._convert(self._read_whole(content), sheet)
        self._dump.seek(0)
        names: list[str] = json.loads(self._dump.readline())
        # Where in the dump each sheet's blocks start.
        self._places: dict[int, list[int]] = {}
        while line := self._dump.readline():
            number = int(line[1 : line.index(b",")])
            self._places.setdefault(number, []).append(self._dump.tell() - len(line))
        if sheet is None:
            self._sheet = self._choose(names, sheet_option)
        elif self._places:
            (self._sheet,) = self._places
        else:
            listed = ", ".join(map(shown, names))
            remedy = f"give {sheet_option} one of: {listed}"
            raise self.choice_error(f"no sheet {shown(sheet)}", remedy, "--sheet", {name: name for name in names})
        self.kind = f"workbook, sheet {shown(names[self._sheet])}"

    def blocks(self) -> Generator[Block, None, None]:
        for place in self._places[self._sheet]:
            self.share_read, first, rows = self._block_at(place)
            for line, row in enumerate(rows, first):
                if len(row) > MAX_COLUMNS:
                    raise self.error(line, f"more than the limit of {MAX_COLUMNS} columns; export fewer")
            yield Block(rows, range(first, first + len(rows)))

    def _block_at(self, place: int) -> tuple[float, int, list[Row]]:
        self._dump.seek(place)
        _, share, first, rows = json.loads(self._dump.readline())
        return share, first, rows

    def _choose(self, names: list[str], option: str | None) -> int:
        counts = {number: self._count_data_rows(number) for number in self._places}
        tables = [number for number, count in counts.items() if count and count >= min(3, max(counts.values()))]
        if not tables:
            raise self.error(None, "no sheet holds a table of numbers; is it the right file?")
        if len(tables) > 1:
            listed = ", ".join(shown(names[number]) for number in tables)
            remedy = f"choose one with {option}" if option else "save the right one as a file of its own"
            choices = {names[number]: names[number] for number in tables}
            raise self.choice_error(f"several sheets hold tables ({listed})", remedy, "--sheet", choices)
        return tables[0]

    def _count_data_rows(self, number: int) -> int:
        rows: list[Row] = []
        for place in self._places[number]:
            rows += self._block_at(place)[2]
            if len(rows) >= _ROWS_TELLING_A_TABLE:
                break
        return sum(sum(kind_of(cell) in VALUE_KINDS for cell in row) >= 2 for row in rows[:_ROWS_TELLING_A_TABLE])

    def _read_whole(self, content: Content) -> bytes:
        data = io.BytesIO()
        for piece in content.pieces():
            data.write(piece)
            if data.tell() > MAX_WORKBOOK_BYTES:
                raise self.error(
                    None, f"a workbook over the limit of {MAX_WORKBOOK_BYTES // 2**20} MiB; save it as CSV"
                )
        return data.getvalue()

    def _convert(self, data: bytes, sheet: str | None) -> None:
        size = self._checked_unpacked_size(data) if data.startswith(ZIP_MARK) else len(data)
        memory = min(_BASE_MEMORY_BYTES + _MEMORY_PER_BYTE * size, MAX_MEMORY_BYTES)
        # -P keeps this folder's numbers.py from hiding the standard one.
        command = [sys.executable, "-P", str(Path(__file__).with_name("sheet_dump.py")), str(memory)]
        try:
            done = subprocess.run(
                command if sheet is None else [*command, sheet],
                input=data,
                stdout=self._dump,
                stderr=subprocess.PIPE,
                timeout=_BASE_TIME_S + _TIME_PER_BYTE_S * size,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise self._unreadable("reading it did not end") from None
        if done.returncode:
            complaint = done.stderr.decode(errors="replace").strip()
            if "memory" in complaint.lower():
                raise self._unreadable(f"it needs over {memory / 2**20:.0f} MiB of memory")
            raise self._unreadable(complaint.rpartition("\n")[2].rpartition("Error: ")[2] or "its reader was stopped")

    def _checked_unpacked_size(self, data: bytes) -> int:
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                parts = archive.infolist()
                size = sum(part.file_size for part in parts)
                if len(parts) > MAX_PARTS or size > MAX_UNPACKED_BYTES:
                    raise self.error(None, "unpacks to over the limit of 1 GiB or 2000 parts; save the sheet as CSV")
                if is_bomb(size, len(data)):
                    raise self.error(None, f"packed over {MAX_PACKING_RATIO} to 1, as a zip bomb is; save it as CSV")
                if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
                    raise self._unreadable("packed by an unusual method")
                # calamine stops reading a part short of its checksum.
                if damaged := archive.testzip():
                    raise self._unreadable(f"{damaged} is damaged")
        except InputError:
            raise
        except ARCHIVE_ERRORS as error:
            raise self._unreadable(str(error)) from None
        return size

    def _unreadable(self, cause: str) -> InputError:
        remedy = "save it again as .xlsx or CSV, with no password"
        return self.error(None, f"not a readable workbook ({shown(cause)}); {remedy}")
