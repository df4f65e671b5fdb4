"""Calls an outside watchdog for as long as readings can be stored."""

import logging
import threading
from collections.abc import Callable

from pydantic import SecretStr

log = logging.getLogger(__name__)

_TIMEOUT_S = 10


class Heartbeat(threading.Thread):
    def __init__(self, url: SecretStr, every_s: float, is_logging: Callable[[], bool]) -> None:
        super().__init__(daemon=True)
        self._url, self._every_s, self._is_logging = url, every_s, is_logging
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        last_failure = None
        while not self._stopping.is_set():
            if self._is_logging():
                if (failure := self._call()) and failure != last_failure:
                    log.warning("the heartbeat failed (%s); check schedule.heartbeat and the network", failure)
                last_failure = failure
            self._stopping.wait(self._every_s)

    def _call(self) -> str | None:
        import requests

        try:
            with requests.get(self._url.get_secret_value(), timeout=_TIMEOUT_S, stream=True) as reply:
                return None if reply.ok else f"HTTP {reply.status_code}"
        except (OSError, ValueError) as error:
            return type(error).__name__  # Its text would give the URL away.
