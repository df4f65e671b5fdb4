"""Slows the guessing of passwords and tokens."""

import logging
import math
import threading
import time
from ipaddress import IPv6Address, ip_address, ip_network
from typing import NamedTuple

from werkzeug.exceptions import TooManyRequests

log = logging.getLogger(__name__)

FREE_TRIES = 3
LONGEST_WAIT_S = 300.0
_MAX_CLIENTS = 1000
_FORGOTTEN_S = 3600.0


class _Failures(NamedTuple):
    tries: int
    last_s: float


class SignInThrottle:
    """After a few wrong secrets, each further try from that client must wait twice as long. No thread sleeps."""

    def __init__(self) -> None:
        self._failures: dict[str, _Failures] = {}
        self._lock = threading.RLock()

    def _key(self, client: str) -> str:
        try:
            address = ip_address(client)
            if isinstance(address, IPv6Address):  # One computer can take any address of its network.
                client = str(address.ipv4_mapped or ip_network((address, 64), strict=False))
        except ValueError:
            client = "unknown"
        return client if client in self._failures or len(self._failures) < _MAX_CLIENTS else "all others"

    def check(self, client: str) -> None:
        """Refuse a client that must still wait."""
        with self._lock:
            now_s = time.monotonic()
            self._failures = {key: each for key, each in self._failures.items() if now_s - each.last_s < _FORGOTTEN_S}
            tries, last_s = self._failures.get(self._key(client), _Failures(0, now_s))
            wait_s = min(2.0 ** min(tries - FREE_TRIES + 1, 20), LONGEST_WAIT_S) if tries >= FREE_TRIES else 0.0
            left_s = math.ceil(last_s + wait_s - now_s)
            if left_s > 0:
                raise TooManyRequests(f"too many wrong tries; wait {left_s} s", retry_after=left_s)

    def count(self, client: str, is_right: bool) -> None:
        """Count a try. While the client must wait, the try is refused, right or wrong."""
        with self._lock:
            self.check(client)
            # A success resets nothing, or a scraper at the same address would let a guesser go on.
            if not is_right:
                key = self._key(client)
                tries = self._failures[key].tries + 1 if key in self._failures else 1
                self._failures[key] = _Failures(tries, time.monotonic())
                if tries == FREE_TRIES:
                    log.warning("the dashboard has had %d wrong passwords or tokens from %s", FREE_TRIES, key)
