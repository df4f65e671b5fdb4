"""Serves the dashboard from threads of this process, and frees its port afterwards."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from monitor.config.site import Config
from monitor.config.web import WebSection
from monitor.web.app import create_app
from monitor.web.context import Site
from monitor.web.server import Server

log = logging.getLogger(__name__)


@contextmanager
def dashboard(config: Config, config_path: Path, is_logging: Callable[[], bool] | None) -> Iterator[str]:
    """Yields its address. `is_logging` is None where no daemon shares the process."""
    site = Site(config, config_path, config.web or WebSection(), is_logging)
    with closing(site), closing(Server(create_app(site), site.section, shares_process=bool(is_logging))) as server:
        log.info("the dashboard is at %s", server.url)
        try:
            yield server.url
        finally:
            site.end_commands()
