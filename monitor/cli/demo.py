"""weirmon demo"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.status import events


def demo(
    folder: Annotated[
        Path, typer.Option("--dir", metavar="FOLDER", help="Where to leave the configuration and the store.")
    ] = Path("weirmon-demo"),
    seconds: Annotated[
        float | None, typer.Option("--seconds", min=1, max=86400, help="How long the storm lasts. Default: 40.")
    ] = None,
    stay: Annotated[
        bool | None,
        typer.Option(help="Go on, with more storms, until Ctrl-C. Default: in a terminal, unless --seconds is given."),
    ] = None,
) -> None:
    """Run the real daemon and its dashboard on a simulated storm."""
    from monitor.simulator.demo import run

    if stay is None:
        stay = seconds is None and bool(sys.stdin and sys.stdin.isatty() and sys.stdout.isatty())
    run(folder, seconds or 40, stay, lambda path, station, start: events(station, start=start, config_file=path))
