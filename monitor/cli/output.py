"""Tables for people and JSON for programs."""

import io
import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest

# rich takes half a millisecond and 5 kB to lay out a row.
_LONG_TABLE_ROWS = 200


def print_now(line: str) -> None:
    print(line, flush=True)


def show_warnings() -> None:
    """Print logged warnings as plain lines. The adapters' say why no reading comes."""
    logging.basicConfig(stream=sys.stderr, level=logging.WARNING, format="%(message)s")


def print_json(value: object) -> None:
    text = io.StringIO()  # `dumps` would hold each word as an object of its own, at ten times the size.
    json.dump(value, text, indent=2, allow_nan=False)
    print(text.getvalue())


def print_json_list(values: Iterable[object]) -> None:
    """Print a list with an item on each line, as the items come."""
    print("[", end="")
    for index, value in enumerate(values):
        print((",\n  " if index else "\n  ") + json.dumps(value, allow_nan=False), end="")
    print("\n]")


def print_table(headings: Sequence[str] | None, rows: Iterable[Sequence[str]], numeric: Sequence[str] = ()) -> None:
    """Print cells as plain text, never cut short. The columns named in `numeric` are set to the right."""
    rows = list(rows)
    if headings and len(rows) > _LONG_TABLE_ROWS:
        _print_long_table(headings, rows, numeric)
    else:
        _print_folded_table(headings, rows, numeric)


def _print_long_table(headings: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[str]) -> None:
    """A line for each row, however narrow the terminal."""
    from rich.cells import cell_len

    lines = [[cell if cell.isprintable() else _on_one_line(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip_longest(*lines, fillvalue="")]
    for index, cells in enumerate(lines):
        padded = (
            (cell.rjust if heading in numeric else cell.ljust)(width + len(cell) - cell_len(cell))
            for cell, heading, width in zip(cells, headings, widths, strict=False)
        )
        print("  ".join(padded).rstrip())
        if index == 0:
            dash = "─" if sys.stdout.encoding.lower().startswith("utf") else "-"
            print(dash * (sum(widths) + 2 * (len(widths) - 1)))


def _on_one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _print_folded_table(headings: Sequence[str] | None, rows: Sequence[Sequence[str]], numeric: Sequence[str]) -> None:
    """A cell goes on over several lines where the terminal is too narrow."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD if headings else None, show_header=bool(headings), show_edge=False)
    table.pad_edge = not headings
    table.collapse_padding = bool(headings)
    for heading in headings or ():
        table.add_column(Text(heading), justify="right" if heading in numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 1000, highlight=False)
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. The bar is drawn only on a terminal, and then removed."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as progress:
        task = progress.add_task(label, total=1.0)
        yield lambda share: progress.update(task, completed=share)
