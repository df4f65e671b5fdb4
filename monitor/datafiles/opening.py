"""Tell a file's kind from its first bytes, whatever its name."""

import re
from pathlib import Path

from monitor.base.errors import InputError
from monitor.base.text import detect_encoding, unreadable
from monitor.datafiles.delimited import TextSource
from monitor.datafiles.source import MAX_FILE_BYTES, Source
from monitor.datafiles.workbook import WorkbookSource
from monitor.datafiles.xle import XleSource

_UNREAD_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"%PDF": "a PDF; export the table as CSV",
}


def open_source(
    path: Path, *, sheet: str | None = None, sheet_option: str | None = None, max_bytes: int = MAX_FILE_BYTES
) -> Source:
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path}: not an ordinary file; save the table to a file and name that")
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise unreadable(path, error) from None
    if size > max_bytes:
        raise InputError(
            f"{path}: larger than the limit of {max_bytes // 2**20} MiB; split it, if it is the right file"
        )
    if start.startswith(b"PK\x03\x04"):
        return WorkbookSource(path, sheet, sheet_option)
    for mark, problem in _UNREAD_KINDS.items():
        if start.startswith(mark):
            raise InputError(f"{path}: {problem}")
    if sheet is not None:
        raise InputError(f"{path}: not a workbook, so it has no sheets; leave out {sheet_option}")
    text = start.decode(detect_encoding(start), errors="replace").lstrip("\ufeff \t\r\n")
    if not text and size <= len(start):
        raise InputError(f"{path}: the file is empty; export it again")
    if sum("\0" < character < "\t" or "\r" < character < "\x1a" for character in text) > len(text) / 50:
        raise InputError(f"{path}: binary data, not a table; export it as CSV with the logger's software")
    return XleSource(path) if re.match(r"<(\?xml|!|body_xle|html)", text, re.IGNORECASE) else TextSource(path)
