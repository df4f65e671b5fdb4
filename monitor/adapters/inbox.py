"""Where other threads leave samples and problems for the thread that owns the store."""

import contextlib
import itertools
import logging
import socket
import threading
from collections import deque

from monitor.base.retry import Throttle
from monitor.clock.times import now_us
from monitor.model.sample import PassedOver, Sample
from monitor.store.stations import Problem

log = logging.getLogger(__name__)

CAPACITY = 100_000

Arrival = tuple[str, Sample]  # With its station's name.
Problems = dict[tuple[str, str], Problem]  # By station and kind.


class Inbox:
    """A queue that can be waited on with `select`. Past its capacity the oldest samples are dropped and counted."""

    def __init__(self, capacity: int = CAPACITY) -> None:
        self._capacity = capacity
        self._lock = threading.RLock()
        self._arrivals: deque[Arrival] = deque()
        self._count = 0  # Of all that were ever put.
        self._problems: Problems = {}
        self._throttle = Throttle()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_reader.setblocking(False)
        self._wake_writer.setblocking(False)

    def __len__(self) -> int:
        return len(self._arrivals)

    def fileno(self) -> int:
        return self._wake_reader.fileno()

    def wake(self) -> None:
        with contextlib.suppress(OSError):
            self._wake_writer.send(b"!")

    def clear_wakeups(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._wake_reader.recv(4096)

    def close(self) -> None:
        self._wake_reader.close()
        self._wake_writer.close()

    def put(self, station: str, samples: list[Sample]) -> None:
        if samples:
            with self._lock:
                self._arrivals.extend((station, sample) for sample in samples)
                self._count += len(samples)
                self._trim()
            self.wake()

    def note(self, station: str, kind: str, reason: str) -> None:
        """Count a problem with a station's input, and log it unless it is normal traffic."""
        self._add_problem(station, Problem(kind, 1, now_us(), reason))
        if kind != PassedOver.kind and self._throttle.allows((station, kind)):
            log.warning("%s: %s: %s (said at most once a minute)", station, kind, reason)

    @property
    def has_problems(self) -> bool:
        return bool(self._problems)

    def take(self, limit: int) -> tuple[list[Arrival], Problems]:
        """Remove and return the oldest samples, and all the problems."""
        with self._lock:
            arrivals = [self._arrivals.popleft() for _ in range(min(limit, len(self._arrivals)))]
            problems = self._problems
            self._problems = {}
        return arrivals, problems

    def peek(self, after: int) -> tuple[list[Arrival], int]:
        """The waiting samples that came after so many, and how many have come by now. They stay here."""
        with self._lock:
            return list(itertools.islice(reversed(self._arrivals), self._count - after))[::-1], self._count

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
