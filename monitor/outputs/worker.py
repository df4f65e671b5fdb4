"""The thread of one output. No failure in it reaches the daemon's loop."""

import logging
import threading
from contextlib import closing

from monitor.base.errors import WeirmonError
from monitor.base.retry import Throttle
from monitor.config.site import Config
from monitor.queries.reader import SiteReader

log = logging.getLogger(__name__)

POLL_S = 0.5
_STOP_S = 3.0


class Worker(threading.Thread):
    def __init__(self, name: str, config: Config) -> None:
        super().__init__(name=name, daemon=True)
        self._config = config
        self._stopping = threading.Event()
        self._throttle = Throttle()

    def work(self, reader: SiteReader) -> None:
        """Runs until told to stop, and is called again if it ends sooner."""
        raise NotImplementedError

    def failed(self) -> None:
        """`work` has raised an error."""

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                with closing(SiteReader(self._config)) as reader:
                    self.work(reader)
            except Exception as error:
                if self._throttle.allows("failure"):
                    # Only our own messages are known to hold no secret.
                    cause = error if isinstance(error, WeirmonError) else type(error).__name__
                    log.error("%s: %s (trying again)", self.name, cause)
                self.failed()
            self._stopping.wait(POLL_S)

    def close(self) -> None:
        self._stopping.set()
        self.join(_STOP_S)
