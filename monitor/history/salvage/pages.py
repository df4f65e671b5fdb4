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
_INDEX_INTERIOR, _INDEX_LEAF, _TABLE_LEAF = 2, 10, 13
_LOG_HEADER, _FRAME_HEADER = 32, 24
_LARGEST_RECORD = 64 * 2**20
_CODES = {0: "0s", 1: "b", 2: "h", 3: "3s", 4: "i", 5: "6s", 6: "q", 7: "d", 8: "0s", 9: "0s"}
_DAMAGE = (struct.error, ValueError, IndexError, KeyError)


class Record(NamedTuple):
    rowid: int | None  # None in a table without rowid, and in an index.
    values: list[Any]


class Pages(ExitStack):
    """The file as its last commit left it. Nothing is written."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._file = self.enter_context(path.open("rb"))
        header, self._frames = self._file.read(100), dict[int, int]()
        size = int.from_bytes(header[16:18])
        self._size = size if header.startswith(_MAGIC) and size >= 512 and size.bit_count() == 1 else _USUAL_PAGE
        self.count = path.stat().st_size // self._size
        with suppress(FileNotFoundError):
            self._log = self.enter_context(log_of(path).open("rb"))
            self._read_log()
        self._free = self._free_pages()

    def _read_log(self) -> None:
        salts, pending, offset = self._log.read(_LOG_HEADER)[16:24], {}, _LOG_HEADER
        end = os.fstat(self._log.fileno()).st_size - self._size - _FRAME_HEADER
        while offset <= end:
            frame = os.pread(self._log.fileno(), _FRAME_HEADER, offset)
            number, pages_after_commit = struct.unpack(">II", frame[:8])
            if frame[8:16] == salts:  # Any other is left over from before the last checkpoint.
                pending[number] = offset + _FRAME_HEADER
                if pages_after_commit:
                    self._frames, pending = self._frames | pending, {}
            offset += _FRAME_HEADER + self._size

    def _page(self, number: int) -> bytes:
        with suppress(OSError):  # A failing card refuses some sectors.
            if number in self._frames:
                return os.pread(self._log.fileno(), self._size, self._frames[number])
            return os.pread(self._file.fileno(), self._size, (number - 1) * self._size)
        return b""

    def _free_pages(self) -> set[int]:
        """They may still hold rows that were deleted."""
        first, free = self._page(1), set[int]()
        trunk = int.from_bytes(first[32:36]) if first.startswith(_MAGIC) else 0
        with suppress(*_DAMAGE):
            while trunk and trunk not in free:
                following, count = struct.unpack_from(">II", page := self._page(trunk))
                free |= {trunk, *struct.unpack_from(f">{count}I", page, 8)}
                trunk = following
        return free

    def numbers(self) -> list[int]:
        return sorted({*range(2, self.count + 1), *self._frames} - self._free - {0, 1})

    def records(self, number: int) -> Iterator[Record]:
        page = self._page(number)
        if len(page) < self._size or (kind := page[0]) not in (_INDEX_INTERIOR, _INDEX_LEAF, _TABLE_LEAF):
            return
        pointers = 12 if kind == _INDEX_INTERIOR else 8
        count = min(int.from_bytes(page[3:5]), (self._size - pointers) // 2)
        for offset in struct.unpack_from(f">{count}H", page, pointers):
            try:
                record = self._cell(page, kind, offset)
            except _DAMAGE:
                continue
            yield record

    def _cell(self, page: bytes, kind: int, offset: int) -> Record:
        length, offset = _varint(page, offset + 4 * (kind == _INDEX_INTERIOR))
        rowid, offset = _varint(page, offset) if kind == _TABLE_LEAF else (None, offset)
        most = self._size - 35 if kind == _TABLE_LEAF else (self._size - 12) * 64 // 255 - 23
        if length <= most:
            return Record(rowid, _values(page[offset : offset + length]))
        least = (self._size - 12) * 32 // 255 - 23
        local = least + (length - least) % (self._size - 4)
        local = local if local <= most else least
        payload, following = bytearray(page[offset : offset + local]), page[offset + local : offset + local + 4]
        while len(payload) < length <= _LARGEST_RECORD and (number := int.from_bytes(following)):
            following, payload = (overflow := self._page(number))[:4], payload + overflow[4:]
        return Record(rowid, _values(bytes(payload[:length])))


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for end in range(offset, offset + 8):
        value = value << 7 | data[end] & 127
        if data[end] < 128:
            return value, end + 1
    return value << 8 | data[offset + 8], offset + 9


@lru_cache(maxsize=4096)
def _layout(header: bytes) -> tuple[struct.Struct, list[int]]:
    kinds, offset = [], 0
    while offset < len(header):
        kind, offset = _varint(header, offset)
        kinds.append(kind)
    return struct.Struct(">" + "".join(f"{(kind - 12) // 2}s" if kind >= 12 else _CODES[kind] for kind in kinds)), kinds


def _values(payload: bytes) -> list[Any]:
    header_end, offset = _varint(payload, 0)
    layout, kinds = _layout(payload[offset:header_end])
    values = list(layout.unpack(payload[header_end:]))
    for place, kind in enumerate(kinds):
        if kind in (0, 8, 9):
            values[place] = kind - 8 if kind else None
        elif kind in (3, 5):
            values[place] = int.from_bytes(values[place], signed=True)
        elif kind >= 13 and kind % 2:
            values[place] = values[place].decode()
    return values
