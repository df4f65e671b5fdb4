"""Tables for people and JSON for programs."""

import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager


def print_now(line: str) -> None:
    print(line, flush=True)


def show_warnings() -> None:
    """Print logged warnings as plain lines. The adapters' say why no reading comes."""
    logging.basicConfig(stream=sys.stderr, level=logging.WARNING, format="%(message)s")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_json_list(values: Iterable[object]) -> None:
    """Print a list with an item on each line, as the items come."""
    print("[", end="")
    for index, value in enumerate(values):
        print((",\n  " if index else "\n  ") + json.dumps(value, allow_nan=False), end="")
    print("\n]")


def print_table(headings: Sequence[str] | None, rows: Iterable[Sequence[str]], numeric: Sequence[str] = ()) -> None:
    """Print cells as plain text, never cut short. The columns named in `numeric` are set to the right."""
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
