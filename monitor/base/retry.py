"""Pacing what is tried or logged again and again."""

import time

LOG_EVERY_S = 60.0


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
