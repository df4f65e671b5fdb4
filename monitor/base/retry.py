"""Pacing for what is tried or logged again and again."""

import math
import time

from monitor.base.errors import WeirmonError

LOG_EVERY_S = 60.0


class Backoff:
    """The waits between attempts, which double from `first_s` up to `longest_s`.

    They start again from `first_s` after an attempt that worked for longer than `steady_s` before it failed.

    >>> backoff = Backoff(1, 5, steady_s=60)
    >>> [backoff.next_s() for _ in range(5)]
    [1, 2, 4, 5, 5]
    >>> backoff.next_s(worked_s=30), backoff.next_s(worked_s=90), backoff.next_s()
    (5, 1, 2)
    """

    def __init__(self, first_s: float, longest_s: float, steady_s: float = math.inf) -> None:
        self._first_s = first_s
        self._longest_s = longest_s
        self._steady_s = steady_s
        self.wait_s = first_s  # The wait that comes next.

    def next_s(self, worked_s: float = 0.0) -> float:
        """Count a failure, and return how long to wait."""
        if worked_s > self._steady_s:
            self.reset()
        wait_s = self.wait_s
        self.wait_s = min(2 * wait_s, self._longest_s)
        return wait_s

    def reset(self) -> None:
        self.wait_s = self._first_s


class Throttle:
    """Lets one log line a minute through for each key."""

    def __init__(self) -> None:
        self._next_s: dict[object, float] = {}

    def allows(self, key: object, every_s: float = LOG_EVERY_S) -> bool:
        now_s = time.monotonic()
        if now_s < self._next_s.get(key, 0.0):
            return False
        self._next_s[key] = now_s + every_s
        return True


def loggable(error: Exception) -> str:
    """An error's text if it is weirmon's own, and else only its type: a library's text may hold a password."""
    return str(error) if isinstance(error, WeirmonError) else type(error).__name__
