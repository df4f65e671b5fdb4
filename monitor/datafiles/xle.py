"""Solinst's XLE files: XML, turned into the rows that its CSV would have."""

import html
import re
from collections.abc import Generator
from xml.parsers import expat

from monitor.datafiles.delimited import DecodedSource
from monitor.datafiles.source import MAX_COLUMNS, MAX_LINE_CHARACTERS, Block, Row

_MAX_DEPTH = 20
_MAX_UNPARSED_CHARACTERS = 2**20


class XleSource(DecodedSource):
    kind = "Solinst XLE"

    def blocks(self) -> Generator[Block, None, None]:
        walk = _Walk(self)
        unparsed = 0
        started = False
        try:
            for text in self.texts():
                position = walk.parser.CurrentByteIndex
                # Solinst leaves an ampersand in a site's name bare. Escaping all of them also disarms any entity.
                walk.parser.Parse((text if started else text.lstrip()).replace("&", "&amp;"), False)
                started = True
                unparsed = unparsed + len(text) if walk.parser.CurrentByteIndex == position else 0
                if unparsed > _MAX_UNPARSED_CHARACTERS:
                    raise self.error(walk.parser.CurrentLineNumber, "an XML tag of over 1 MiB; is it the right file?")
                yield walk.take()
            walk.parser.Parse("", True)
        except expat.ExpatError as error:
            problem = f"damaged or cut-off XML ({expat.ErrorString(error.code)}); download it from the logger again"
            raise self.error(error.lineno, problem) from None
        yield walk.take()


class _Walk:
    """Collects rows from the XML parser's events."""

    def __init__(self, source: XleSource) -> None:
        self._source = source
        self._path: list[str] = []
        self._text = ""
        self._channels: dict[str, dict[str, str]] = {}
        self._log: dict[str, str] = {}
        self._log_line = 0
        self._fields: list[str] = []
        self._rows: list[Row] = []
        self._lines: list[int] = []
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._add_text

    def take(self) -> Block:
        block = Block(self._rows, self._lines)
        self._rows = []
        self._lines = []
        return block

    def _refuse(self, problem: str) -> None:
        raise self._source.error(self.parser.CurrentLineNumber, f"{problem}; export the readings as CSV")

    def _refuse_doctype(self, *_: object) -> None:
        self._refuse("a DOCTYPE, which can declare XML entities and which no XLE file has")

    def _start(self, name: str, _: object) -> None:
        self._path.append(name.lower())
        self._text = ""
        if self._path[0] != "body_xle":
            self._refuse("XML or HTML, but not Solinst's XLE")
        if len(self._path) > _MAX_DEPTH or max(len(self._log), len(self._channels)) > MAX_COLUMNS:
            self._refuse("XML nested too deeply or with too many fields")
        if self._path[-1] == "log":
            self._log = {}
            self._log_line = self.parser.CurrentLineNumber

    def _add_text(self, text: str) -> None:
        self._text += text
        if len(self._text) > MAX_LINE_CHARACTERS:
            self._refuse(f"a text longer than the limit of {MAX_LINE_CHARACTERS} characters")

    def _end(self, _: str) -> None:
        name = self._path.pop()
        text = self._text.strip().replace("\n", " ")
        parent = self._path[-1] if self._path else ""
        self._text = ""
        if parent == "log":
            self._log[name] = text
        elif name == "log":
            if not self._fields:
                self._add_header()
            self._add([self._log.get(field, "") for field in self._fields], self._log_line)
        elif name in ("identification", "unit") and re.fullmatch(r"ch\d+_data_header", parent):
            channel = parent.removesuffix("_data_header")
            self._channels.setdefault(channel, {})[name] = html.unescape(text)
        elif text and not self._fields:
            self._add([f"{name}: {text}"], 0)

    def _add_header(self) -> None:
        self._fields = ["date", "time", "ms", *self._channels]
        channels = self._channels.items()
        self._add(["Date", "Time", "ms", *(header.get("identification", key) for key, header in channels)], 0)
        self._add(["", "", "", *(header.get("unit", "") for _, header in channels)], 0)

    def _add(self, row: Row, line: int) -> None:
        self._rows.append(row)
        self._lines.append(line)
