"""Text from people: the files that they save, and the notes that they type."""

import codecs
import unicodedata
from pathlib import Path
from typing import NamedTuple

from monitor.base.errors import InputError

MAX_NOTE_CHARACTERS = 2000
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Text(NamedTuple):
    content: str
    guessed_code_page: bool  # The file was not UTF-8, and was read as Windows-1252.


def read_text(path: Path, max_bytes: int) -> Text:
    """Read a file in any usual encoding, with every line end as a newline."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 2**20} MiB; is it the right file?")
    encoding = detect_encoding(data)
    try:
        content = data.decode(encoding)
        guessed = False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path}: damaged {encoding.upper()} text; save it again as UTF-8") from None
        content = data.decode("cp1252", errors="replace")
        guessed = True
    content = content.replace("\r\n", "\n").replace("\r", "\n")
    # Old editors end a file with Ctrl-Z, and a second save can double the byte-order mark.
    return Text(content.lstrip("\ufeff").rstrip("\x1a\0"), guessed)


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be read ({error.strerror}); check the path and its permissions")


def detect_encoding(data: bytes) -> str:
    """Tell the encoding from a file's first bytes. A file that seems to be UTF-8 may yet prove to be in a code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    if start.count(0) > len(start) / 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def folded(text: str) -> str:
    """Lower case with no accents."""
    decomposed = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l"))
    return "".join(character for character in decomposed if not unicodedata.combining(character))


def checked_note(note: str) -> str:
    """A person's note as one line of printable text."""
    line = " ".join("".join(each if each.isprintable() else " " for each in note).split())
    if len(line) > MAX_NOTE_CHARACTERS:
        raise InputError(f"is over {MAX_NOTE_CHARACTERS} characters; shorten it")
    return line
