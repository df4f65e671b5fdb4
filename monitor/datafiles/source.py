"""What every kind of table file comes down to: blocks of rows of text, each with its line number."""

import tempfile
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from typing import IO, NamedTuple

from monitor.base.errors import ChoiceError, InputError, WeirmonError
from monitor.base.memory import temporary_folder

MAX_FILE_BYTES = 4 * 2**30
MAX_LINE_CHARACTERS = 65_536
MAX_COLUMNS = 1000
SAMPLE_ROWS = 1500
BLOCK_CELLS = 50_000

Row = list[str]


class Block(NamedTuple):
    rows: list[Row]
    lines: Sequence[int]


GUESSED_CODE_PAGE = "Windows-1252 (assumed, as it is not UTF-8)"


class Source:
    """A file of rows. `blocks` starts from the top each time it is called."""

    kind = "table"
    encoding = ""
    separator = ""
    share_read = 0.0
    # A last line with no line end, which may have been cut short.
    unterminated_line: int | None = None
    # How many of a row's cells come from its own line, if the rest come from a heading.
    cells_from_line: int | None = None

    def __init__(self, path: Path) -> None:
        self.path = path

    def blocks(self) -> Generator[Block, None, None]:
        raise NotImplementedError

    def error(self, line: int | None, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}" if line else f"{self.path}: {problem}")

    def choice_error(
        self, problem: str, remedy: str, option: str, choices: Mapping[str, str], line: int | None = None
    ) -> ChoiceError:
        """`choices` are the values that the option may take, each with its label."""
        return ChoiceError(str(self.error(line, problem)), option.lstrip("-").replace("-", "_"), choices, remedy)

    def sample(self) -> Block:
        """The first rows, from which the layout is told."""
        rows: list[Row] = []
        lines: list[int] = []
        cells = 0
        for block in self.blocks():
            rows += block.rows
            lines += block.lines
            cells += sum(map(len, block.rows))
            if len(rows) >= SAMPLE_ROWS or cells > BLOCK_CELLS:
                break
        return Block([[cell.strip() for cell in row] for row in rows[:SAMPLE_ROWS]], lines[:SAMPLE_ROWS])


class WrappedSource(Source):
    """Another source's rows, rearranged."""

    def __init__(self, inner: Source) -> None:
        super().__init__(inner.path)
        self._inner = inner
        self.kind = inner.kind
        self.separator = inner.separator
        self.cells_from_line = inner.cells_from_line

    def inner_blocks(self) -> Generator[Block, None, None]:
        for block in self._inner.blocks():
            self.encoding = self._inner.encoding
            self.share_read = self._inner.share_read
            self.unterminated_line = self._inner.unterminated_line
            yield block


def temporary_file() -> IO[bytes]:
    try:
        return tempfile.TemporaryFile(dir=temporary_folder())
    except OSError as error:
        raise no_room(error) from None


def no_room(error: OSError) -> WeirmonError:
    return WeirmonError(f"cannot write a temporary file ({error.strerror}); set TMPDIR to a folder with free space")


def shown(cell: str) -> str:
    """Quote a file's text in a message: short, and with control characters escaped."""
    text = cell.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
