"""Calls an outside watchdog for as long as readings can be stored."""

import logging
from collections.abc import Callable
from urllib.parse import unquote, urlsplit

from pydantic import SecretStr

log = logging.getLogger(__name__)

_TIMEOUT_S = 10


class Heartbeat:
    def __init__(self, url: SecretStr, is_recording: Callable[[], bool]) -> None:
        self._url = url
        self._is_recording = is_recording
        self._last_failure: str | None = None

    def send(self) -> None:
        if not self._is_recording():
            return
        failure = self._call()
        if failure and failure != self._last_failure:
            log.warning("the heartbeat failed (%s); check schedule.heartbeat and the network", failure)
        self._last_failure = failure

    def _call(self) -> str | None:
        """Returns why the call failed, or None."""
        import requests

        url = self._url.get_secret_value()
        parts = urlsplit(url)
        login = None
        if parts.password:  # requests encodes it as Latin-1, which then gives back the URL's own bytes.
            login = unquote(parts.username or "", "latin-1"), unquote(parts.password, "latin-1")
        try:
            with requests.get(url, auth=login, timeout=_TIMEOUT_S, stream=True) as reply:
                return None if reply.ok else f"HTTP {reply.status_code}"
        except (OSError, ValueError) as error:
            return type(error).__name__  # Its text would give the URL away.
