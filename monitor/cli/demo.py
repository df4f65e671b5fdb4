"""weirmon demo"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import blame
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
    listen: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS:PORT", help="Such as 0.0.0.0:8080, for a phone. Default: this computer only."),
    ] = None,
) -> None:
    """Run the real daemon and its dashboard on a simulated storm."""
    from monitor.config.web import parse_address
    from monitor.simulator.demo import run

    with blame("--listen"):
        address = None if listen is None else parse_address(listen)
    if stay is None:
        stay = seconds is None and bool(sys.stdin and sys.stdin.isatty() and sys.stdout.isatty())
    run(
        folder,
        seconds or 40,
        stay,
        address,
        lambda path, station, start: events(station, start=start, config_file=path),
    )
