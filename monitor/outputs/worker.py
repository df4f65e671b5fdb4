"""The thread of one output, which only reads the store. No failure in it reaches the daemon's loop."""

import logging
import threading
from collections.abc import Callable
from contextlib import closing

from monitor.base.retry import Throttle, loggable
from monitor.config.site import Config
from monitor.queries.reader import SiteReader

log = logging.getLogger(__name__)

POLL_S = 0.5
# After an update it rests this many times as long as it worked, which leaves the processor to the recording.
REST_PER_WORK = 4
_STOP_S = 3.0

# Whether a station's alarm is active, while that is judged from memory. Otherwise None.
FromMemory = Callable[[str, str], bool | None]


class Worker(threading.Thread):
    def __init__(self, name: str, config: Config) -> None:
        super().__init__(name=name, daemon=True)
        self._config = config
        self._stopping = threading.Event()
        self._throttle = Throttle()

    def work(self, reader: SiteReader) -> None:
        """Run until told to stop. If this returns or raises sooner, it is called again."""
        raise NotImplementedError

    def on_failure(self) -> None:
        """Called when `work` has raised an error."""

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                with closing(SiteReader(self._config)) as reader:
                    self.work(reader)
            except Exception as error:
                if self._throttle.allows("failure"):
                    log.error("%s: %s (trying again)", self.name, loggable(error))
                self.on_failure()
            self._stopping.wait(POLL_S)

    def close(self) -> None:
        self._stopping.set()
        self.join(_STOP_S)
