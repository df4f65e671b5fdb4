"""What the views share: the configuration, the store, and the commands that make downloads."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import cast

from flask import current_app
from werkzeug.exceptions import NotFound, ServiceUnavailable

from monitor.actions import quick
from monitor.actions.runner import NICENESS, runner_for
from monitor.actions.uploads import folder_for, receiver_for
from monitor.alerting.actions import acknowledge
from monitor.base.errors import WeirmonError
from monitor.config.site import Config
from monitor.config.web import WebSection
from monitor.model.actor import Actor
from monitor.model.station import Station
from monitor.queries.forwarding import ConfiguredStations
from monitor.queries.reader import SiteReader
from monitor.store.alarms import Alarm
from monitor.store.engine.errors import StoreError
from monitor.web.watching import Watching
from monitor.web.year_so_far import Years

_REOPEN_S = 60.0


class Site:
    """The site that an application serves. `is_logging` is None where no daemon shares the process."""

    def __init__(
        self, config: Config, config_path: Path, section: WebSection, is_logging: Callable[[], bool] | None
    ) -> None:
        self.config = config
        self.section = section
        self.is_logging = is_logging
        self.watching = Watching(lambda: None)  # `dashboard` gives it locks.
        self._config_path = config_path.absolute()
        self.runner = runner_for(self._config_path)
        self.uploads = receiver_for(folder_for(config))
        self._stations = ConfiguredStations(config)  # It outlasts each reader.
        self.years = Years()
        self._reader: SiteReader | None = None
        self._opened_s = 0.0
        self._lock = threading.Lock()
        self._commands: set[subprocess.Popen[bytes]] = set()
        self.is_ending = False

    @property
    def reader(self) -> SiteReader:
        """The store's reader. It is opened anew now and then, since the store may have been made or replaced."""
        with self._lock:
            if self._reader and self._reader.exists and time.monotonic() - self._opened_s < _REOPEN_S:
                return self._reader
        try:
            reader = SiteReader(self.config, self._stations)
        except StoreError:
            raise
        except WeirmonError as error:  # Such as a newer release's store. Its text gives the address too.
            raise StoreError(str(error)) from None
        with self._lock:
            earlier = self._reader
            self._reader = reader
            self._opened_s = time.monotonic()
        if earlier:
            earlier.close()
        return reader

    def close(self) -> None:
        with self._lock:
            reader = self._reader
            self._reader = None
        if reader:
            reader.close()

    def require_station(self, name: str) -> None:
        if name not in self.config.stations:
            raise NotFound(f"there is no station {name[:70]!r}")

    def station(self, name: str) -> Station:
        self.require_station(name)
        if self.config.stations[name].is_forwarded:  # Its unit may just have sent a setup.
            return self.reader.station(name)
        return self._stations.get([name], None)[name]

    def title_of(self, name: str) -> str:
        """Also of a station that has left the configuration."""
        section = self.config.stations.get(name)
        return (section and section.title) or name

    def only_station(self) -> str | None:
        """The site's one station, apart from any barometer or thermometer."""
        sections = self.config.stations
        if len(sections) == 1:
            return next(iter(sections))
        of_water = list(islice((name for name in sections if self.station(name).setup.sensor.gives_level), 2))
        return of_water[0] if len(of_water) == 1 else None

    def acknowledge(self, actor: Actor, alarm_ids: Collection[int], note: str) -> list[Alarm]:
        with quick.transaction(self.config) as connection:
            return acknowledge(connection, actor, lambda alarm: alarm.id in alarm_ids, note)

    @contextmanager
    def command(self, *args: str) -> Iterator[subprocess.Popen[bytes]]:
        """Run a weirmon command in a process of its own, which yields to the daemon and gives its memory back."""
        line = [sys.executable, "-P", "-m", "monitor", *args, "-c", str(self._config_path)]
        with self._lock:
            if self.is_ending:
                raise ServiceUnavailable("weirmon is stopping; try again shortly")
            process = subprocess.Popen(line, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
            self._commands.add(process)
        with process:
            try:
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, process.pid, NICENESS)
                yield process
            finally:
                process.kill()
                with self._lock:
                    self._commands.discard(process)

    def end_commands(self) -> None:
        with self._lock:
            self.is_ending = True
            for process in self._commands:
                process.kill()


def this_site() -> Site:
    return cast(Site, current_app.extensions["site"])
