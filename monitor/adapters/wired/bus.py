"""Takes turns among the stations on one bus, whose sensors speak only when asked."""

import logging
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Generic, TypeVar

from monitor.adapters.inbox import Inbox
from monitor.adapters.wired.ports import FIRST_RETRY_S, PortThread
from monitor.clock.times import ArrivalClock
from monitor.config.wired_sensors import PolledSection
from monitor.model.sample import DecodeError, Payload, Sample

_Section = TypeVar("_Section", bound=PolledSection)

LONGEST_REST_S = 30.0
_UNANSWERED_ROUNDS = 3


class Unanswered(Exception):
    """The sensor said nothing in time."""


class Bus(PortThread, Generic[_Section]):
    """One request is in flight at a time. A sensor that fails to answer is asked less often, so it starves no other."""

    def __init__(self, sections: Mapping[str, _Section], inbox: Inbox) -> None:
        self._first = next(iter(sections.values()))
        super().__init__(", ".join(sections), self._first.port, inbox)
        self._sections = sections
        self._due_s = dict.fromkeys(sections, 0.0)
        self._misses = dict.fromkeys(sections, 0)
        self._clock = ArrivalClock()

    @abstractmethod
    def _connect(self) -> AbstractContextManager[Callable[[_Section], Payload]]:
        """Open the bus. Gives a function that asks one sensor, and raises DecodeError or Unanswered if that fails."""

    def _session(self) -> None:
        with self._connect() as ask:
            self._report(logging.INFO, "open", "is open")
            unanswered = 0
            while unanswered < _UNANSWERED_ROUNDS * len(self._sections):
                station = min(self._due_s, key=self._due_s.__getitem__)
                if self._stopping.wait(max(self._due_s[station] - time.monotonic(), 0.0)):
                    return
                unanswered = 0 if self._take_turn(station, ask) else unanswered + 1
        self._report(logging.WARNING, "silent", "gave no answer for any station, and is reopened")

    def _take_turn(self, station: str, ask: Callable[[_Section], Payload]) -> bool:
        section, began_s = self._sections[station], time.monotonic()
        self._due_s[station] = max(self._due_s[station], began_s - section.interval_s / 2) + section.interval_s
        try:
            payload = ask(section)
        except Unanswered as silence:
            if not self._stopping.is_set():
                self._inbox.note(station, "unanswered", str(silence))
            self._misses[station] = min(self._misses[station] + 1, 10)
            rest_s = min((time.monotonic() - began_s) * 2 ** (self._misses[station] - 1), LONGEST_REST_S)
            self._due_s[station] = max(self._due_s[station], time.monotonic() + rest_s)
            return False
        except DecodeError as junk:
            self._inbox.note(station, "rejected", str(junk))
        else:
            time_us = self._clock.stamp()
            self._inbox.put(station, [Sample(time_us, payload.raw, time_us, extras=payload.extras)])
        self._misses[station], self._retry_s = 0, FIRST_RETRY_S
        return True
