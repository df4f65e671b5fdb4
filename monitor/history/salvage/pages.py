"""Reads the records of a SQLite file page by page, by its documented format.

SQLite itself gives up at the first damaged page of a table, and reads nothing without the first page of the file.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from monitor.store.damage import log_of

_MAGIC = b"SQLite format 3\0"
_USUAL_PAGE = 4096
# The kinds of page that hold records. A table without rowid is stored as an index.
_INDEX_INTERIOR = 2
_INDEX_LEAF = 10
_TABLE_LEAF = 13
_LOG_HEADER = 32
_FRAME_HEADER = 24
_MAX_RECORD_BYTES = 64 * 2**20
# A value's serial type gives its format for `struct`. From 12 on, an even type is a blob and an odd one a text.
_CONSTANTS = {0: None, 8: 0, 9: 1}
_ODD_SIZED_INTEGERS = (3, 5)
_FORMATS = {0: "0s", 1: "b", 2: "h", 3: "3s", 4: "i", 5: "6s", 6: "q", 7: "d", 8: "0s", 9: "0s"}
_DAMAGE = (struct.error, ValueError, IndexError, KeyError)


class Record(NamedTuple):
    rowid: int | None  # None in a table without rowid, and in an index.
    values: list[Any]


class Pages(ExitStack):
    """The pages of a file and its write-ahead log, as the last commit left them. Nothing is written."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._file = self.enter_context(path.open("rb"))
        self._frames: dict[int, int] = {}  # Where in the log the latest version of a page is.
        header = self._file.read(100)
        size = int.from_bytes(header[16:18])
        self._size = size if header.startswith(_MAGIC) and size >= 512 and size.bit_count() == 1 else _USUAL_PAGE
        self._count = path.stat().st_size // self._size
        with suppress(FileNotFoundError):
            self._log = self.enter_context(log_of(path).open("rb"))
            self._read_log()
        self._free = self._free_pages()

    def _read_log(self) -> None:
        salts = self._log.read(_LOG_HEADER)[16:24]
        uncommitted = {}
        offset = _LOG_HEADER
        end = os.fstat(self._log.fileno()).st_size - self._size - _FRAME_HEADER
        while offset <= end:
            frame = os.pread(self._log.fileno(), _FRAME_HEADER, offset)
            number, pages_after_commit = struct.unpack(">II", frame[:8])
            if frame[8:16] == salts:  # Any other is left over from before the last checkpoint.
                uncommitted[number] = offset + _FRAME_HEADER
                if pages_after_commit:
                    self._frames |= uncommitted
                    uncommitted = {}
            offset += _FRAME_HEADER + self._size

    def _page(self, number: int) -> bytes:
        with suppress(OSError):  # A failing card refuses some sectors.
            if number in self._frames:
                return os.pread(self._log.fileno(), self._size, self._frames[number])
            return os.pread(self._file.fileno(), self._size, (number - 1) * self._size)
        return b""

    def _free_pages(self) -> set[int]:
        """The pages on the free list, which may still hold rows that were deleted."""
        free: set[int] = set()
        first = self._page(1)
        trunk = int.from_bytes(first[32:36]) if first.startswith(_MAGIC) else 0
        with suppress(*_DAMAGE):
            while trunk and trunk not in free:
                page = self._page(trunk)
                following, count = struct.unpack_from(">II", page)
                free |= {trunk, *struct.unpack_from(f">{count}I", page, 8)}
                trunk = following
        return free

    def numbers(self) -> list[int]:
        """The pages that are in use, but for the first, which holds the schema."""
        return sorted({*range(2, self._count + 1), *self._frames} - self._free - {0, 1})

    def records(self, number: int) -> Iterator[Record]:
        """Those records of a page that can be read."""
        page = self._page(number)
        if len(page) < self._size or page[0] not in (_INDEX_INTERIOR, _INDEX_LEAF, _TABLE_LEAF):
            return
        kind = page[0]
        header_size = 12 if kind == _INDEX_INTERIOR else 8
        count = min(int.from_bytes(page[3:5]), (self._size - header_size) // 2)
        for offset in struct.unpack_from(f">{count}H", page, header_size):
            try:
                record = self._cell(page, kind, offset)
            except _DAMAGE:
                continue
            yield record

    def _cell(self, page: bytes, kind: int, offset: int) -> Record:
        if kind == _INDEX_INTERIOR:
            offset += 4  # The number of its child page.
        length, offset = _varint(page, offset)
        rowid = None
        if kind == _TABLE_LEAF:
            rowid, offset = _varint(page, offset)
        end = offset + self._bytes_on_page(kind, length)
        payload = bytearray(page[offset:end])
        next_page = int.from_bytes(page[end : end + 4])
        while len(payload) < length <= _MAX_RECORD_BYTES and next_page:
            overflow = self._page(next_page)
            next_page = int.from_bytes(overflow[:4])
            payload += overflow[4:]
        return Record(rowid, _values(bytes(payload[:length])))

    def _bytes_on_page(self, kind: int, length: int) -> int:
        """How much of a record is in its cell. The rest is in a chain of overflow pages."""
        most = self._size - 35 if kind == _TABLE_LEAF else (self._size - 12) * 64 // 255 - 23
        if length <= most:
            return length
        least = (self._size - 12) * 32 // 255 - 23
        filling = least + (length - least) % (self._size - 4)
        return filling if filling <= most else least


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """A variable-length integer, and the offset after it."""
    value = 0
    for end in range(offset, offset + 8):
        value = value << 7 | data[end] & 127
        if data[end] < 128:
            return value, end + 1
    return value << 8 | data[offset + 8], offset + 9


@lru_cache(maxsize=4096)
def _layout(header: bytes) -> tuple[struct.Struct, list[int]]:
    """How to unpack the values of a record with this header, and the serial type of each."""
    serial_types = []
    offset = 0
    while offset < len(header):
        serial_type, offset = _varint(header, offset)
        serial_types.append(serial_type)
    formats = (f"{(each - 12) // 2}s" if each >= 12 else _FORMATS[each] for each in serial_types)
    return struct.Struct(">" + "".join(formats)), serial_types


def _values(payload: bytes) -> list[Any]:
    header_end, offset = _varint(payload, 0)
    layout, serial_types = _layout(payload[offset:header_end])
    values = list(layout.unpack(payload[header_end:]))
    for index, serial_type in enumerate(serial_types):
        if serial_type in _CONSTANTS:
            values[index] = _CONSTANTS[serial_type]
        elif serial_type in _ODD_SIZED_INTEGERS:
            values[index] = int.from_bytes(values[index], signed=True)
        elif serial_type >= 13 and serial_type % 2:
            values[index] = values[index].decode()
    return values
