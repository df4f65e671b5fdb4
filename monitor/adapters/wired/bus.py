"""Polls the stations on one bus in turn. Their sensors speak only when asked."""

import logging
import time
from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Generic, TypeVar, cast

from monitor.adapters.inbox import Inbox
from monitor.adapters.source import Stations
from monitor.adapters.wired.ports import PortSource
from monitor.base.retry import Backoff
from monitor.clock.times import ArrivalClock
from monitor.config.wired_sensors import PolledSection
from monitor.model.sample import DecodeError, Payload, Sample

_Section = TypeVar("_Section", bound=PolledSection)

LONGEST_REST_S = 30.0
_UNANSWERED_ROUNDS = 3


class Unanswered(Exception):
    """The sensor said nothing in time."""


class Bus(PortSource, Generic[_Section]):
    """A port with one request in flight at a time. A silent sensor is asked less often, so it starves no other."""

    def __init__(self, stations: Stations, port: str, inbox: Inbox) -> None:
        super().__init__(stations, port, inbox)
        self._sections = {name: cast(_Section, station.sensor) for name, station in stations.items()}
        self._first = next(iter(self._sections.values()))  # All agree on the settings of the line.
        self._due_s = dict.fromkeys(stations, 0.0)
        self._silent: dict[str, Backoff] = {}
        self._clock = ArrivalClock()

    @abstractmethod
    def _connect(self) -> AbstractContextManager[Callable[[_Section], Payload]]:
        """Open the bus. Gives a function that asks one sensor, and raises DecodeError or Unanswered if that fails."""

    def _open_and_read(self) -> None:
        with self._connect() as ask:
            self._report(logging.INFO, "open", "is open")
            unanswered = 0
            while unanswered < _UNANSWERED_ROUNDS * len(self._sections):
                station = min(self._due_s, key=self._due_s.__getitem__)
                if self._stopping.wait(max(self._due_s[station] - time.monotonic(), 0.0)):
                    return
                unanswered = 0 if self._poll_station(station, ask) else unanswered + 1
        self._report(logging.WARNING, "silent", "gave no answer for any station, and is reopened")

    def _note(self, section: _Section, kind: str, reason: str) -> None:
        for station in (name for name, own in self._sections.items() if own is section):
            self._inbox.note(station, kind, reason)

    def _poll_station(self, station: str, ask: Callable[[_Section], Payload]) -> bool:
        """Returns whether the sensor answered."""
        section = self._sections[station]
        began_s = time.monotonic()
        self._due_s[station] = max(self._due_s[station], began_s - section.interval_s / 2) + section.interval_s
        try:
            payload = ask(section)
        except Unanswered as error:
            if not self._stopping.is_set():
                self._inbox.note(station, "unanswered", str(error))
            now_s = time.monotonic()
            # The first rest is as long as the sensor kept the bus waiting.
            backoff = self._silent.setdefault(station, Backoff(min(now_s - began_s, LONGEST_REST_S), LONGEST_REST_S))
            self._due_s[station] = max(self._due_s[station], now_s + backoff.next_s())
            return False
        except DecodeError as error:
            self._inbox.note(station, "rejected", str(error))
        else:
            time_us = self._clock.stamp()
            self._inbox.put(station, [Sample(time_us, payload.raw, time_us, extras=payload.extras)])
        self._silent.pop(station, None)
        self._backoff.reset()
        return True
