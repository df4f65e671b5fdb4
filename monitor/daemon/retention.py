"""Thins old readings while the daemon runs."""

import threading
import time

from monitor.clock.timekeeper import Timekeeper
from monitor.config.site import Config
from monitor.daemon.storage import Storage
from monitor.history.retention import thin_some
from monitor.pipeline.transaction import Pipeline

ROUND_EVERY_S = 3600.0
TURN_S = 0.1


class Retention:
    """Goes through the stations in rounds, each of which a scheduled job requests.

    The daemon's loop does the work, in short turns between its commits. A thread of its own would compete with those
    commits for the store.
    """

    def __init__(self, config: Config, storage: Storage, timekeeper: Timekeeper) -> None:
        self._config = config
        self._storage = storage
        self._timekeeper = timekeeper
        self._requested = threading.Event()
        self._stations_left: list[str] = []

    def request_round(self) -> None:
        self._requested.set()

    def take_turn(self) -> None:
        if self._timekeeper.state.is_open:
            return  # Thinning cannot be undone, so it waits for a clock that has settled.
        if not self._stations_left and self._requested.is_set():
            self._requested.clear()
            self._stations_left = sorted(self._config.stations)
        after_us, slot_us = self._config.store.thinning_us
        deadline_s = time.monotonic() + TURN_S
        while self._stations_left and time.monotonic() < deadline_s:
            with self._storage.locks.write_priority(), Pipeline(self._storage.store).transaction() as transaction:
                _, more = thin_some(self._stations_left[-1], self._timekeeper.now_us(), after_us, slot_us, transaction)
            if not more:
                self._stations_left.pop()
