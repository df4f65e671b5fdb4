"""weirmon web"""

import logging
import signal
import sys
import threading
from functools import cache
from typing import Annotated

import typer

from monitor.cli.options import ConfigFile, blame


def web(
    listen: Annotated[
        str | None, typer.Option(metavar="ADDRESS:PORT", help="Default: web.listen, else 127.0.0.1:8080.")
    ] = None,
    config_file: ConfigFile = None,
) -> None:
    """Serve the dashboard from the store, without recording, until stopped."""
    from monitor.config.load import load
    from monitor.config.web import WebSection, parse_address
    from monitor.queries.reader import SiteReader
    from monitor.store.database import locks_on
    from monitor.store.engine.locks import Locks
    from monitor.web.app import dashboard

    loaded = load(config_file, connects=False, serves=True)
    section = loaded.config.web or WebSection()
    if listen is not None:
        with blame("--listen"):
            section = section.listening_on(parse_address(listen))
    SiteReader(loaded.config).close()  # A store that can never be read is refused at once.
    logging.basicConfig(stream=sys.stderr, level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())

    @cache  # They are opened when a page first needs them, and last as long as the process.
    def locks() -> Locks:
        return locks_on(loaded.config.store.url)

    with dashboard(loaded.config.model_copy(update={"web": section}), loaded.path, None, locks) as url:
        print(f"The dashboard is at {url} (Ctrl-C stops it).", flush=True)
        stopping.wait()
