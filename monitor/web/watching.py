"""Has the daemon commit each second while a person watches a page, whatever `store.commit_every` says."""

import threading
from collections.abc import Callable
from contextlib import suppress

from monitor.base.errors import WeirmonError
from monitor.store.engine.locks import WATCHING, Locks

HOLD_S = 10.0


class Watching:
    """Holds the lock WATCHING until a while after the last call of `renew`.

    In the daemon's process, `locks` must give the daemon's own: it sees no other lock of its process, and closing a
    second lock file would free its stations. It gives None while there are none.
    """

    def __init__(self, locks: Callable[[], Locks | None]) -> None:
        self._locks = locks
        self._timer: threading.Timer | None = None
        self._mutex = threading.Lock()

    def renew(self) -> None:
        with self._mutex, suppress(WeirmonError):  # The page then shows the readings' true age.
            if locks := self._locks():
                locks.try_lead(WATCHING)
                self._cancel()
                self._timer = threading.Timer(HOLD_S, self.end)
                self._timer.daemon = True
                self._timer.start()

    def end(self) -> None:
        with self._mutex, suppress(WeirmonError, OSError):
            if self._cancel() and (locks := self._locks()):
                locks.release(WATCHING)

    def _cancel(self) -> bool:
        """Whether a timer was running."""
        timer = self._timer
        self._timer = None
        if timer:
            timer.cancel()
        return timer is not None
