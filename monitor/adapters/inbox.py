"""Where other threads leave samples and problems for the thread that owns the store."""

import contextlib
import logging
import socket
import threading
from collections import deque

from monitor.base.retry import Throttle
from monitor.clock.times import now_us
from monitor.model.sample import Sample
from monitor.store.stations import Problem

log = logging.getLogger(__name__)

CAPACITY = 100_000

Arrival = tuple[str, Sample]
Problems = dict[tuple[str, str], Problem]


class Inbox:
    """Bounded: past its capacity the oldest samples go, counted. It can be waited on with `select`."""

    def __init__(self, capacity: int = CAPACITY) -> None:
        self._capacity = capacity
        self._lock = threading.RLock()
        self._arrivals: deque[Arrival] = deque()
        self._problems: Problems = {}
        self._throttle = Throttle()
        self._bell, self._button = socket.socketpair()
        self._bell.setblocking(False)
        self._button.setblocking(False)

    def __len__(self) -> int:
        return len(self._arrivals)

    def fileno(self) -> int:
        return self._bell.fileno()

    def wake(self) -> None:
        with contextlib.suppress(OSError):
            self._button.send(b"!")

    def hush(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._bell.recv(4096)

    def close(self) -> None:
        self._bell.close()
        self._button.close()

    def put(self, station: str, samples: list[Sample]) -> None:
        if samples:
            with self._lock:
                self._arrivals.extend((station, sample) for sample in samples)
                self._trim()
            self.wake()

    def note(self, station: str, kind: str, reason: str) -> None:
        """Count input that made no reading, or a lesser one."""
        self._add_problem(station, Problem(kind, 1, now_us(), reason))
        if self._throttle.allows((station, kind)):
            log.warning("%s: %s: %s (said at most once a minute)", station, kind, reason)

    @property
    def has_problems(self) -> bool:
        return bool(self._problems)

    def take(self, most: int) -> tuple[list[Arrival], Problems]:
        with self._lock:
            problems, self._problems = self._problems, {}
            return [self._arrivals.popleft() for _ in range(min(most, len(self._arrivals)))], problems

    def put_back(self, arrivals: list[Arrival], problems: Problems) -> None:
        with self._lock:
            self._arrivals.extendleft(reversed(arrivals))
            for (station, _), problem in problems.items():
                self._add_problem(station, problem)
            self._trim()

    def _add_problem(self, station: str, problem: Problem) -> None:
        with self._lock:
            if other := self._problems.get((station, problem.kind)):
                latest = max(problem, other, key=lambda candidate: candidate.last_time_us)
                problem = latest._replace(occurrences=problem.occurrences + other.occurrences)
            self._problems[station, problem.kind] = problem

    def _trim(self) -> None:
        while len(self._arrivals) > self._capacity:
            station, _ = self._arrivals.popleft()
            self.note(station, "dropped", f"over {self._capacity} readings waited for the store, so the oldest went")
