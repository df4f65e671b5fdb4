"""A second connection to the broker, which hears new messages while the session's wait for the store."""

import secrets
from collections import Counter
from collections.abc import Iterable
from typing import Self

from monitor.adapters.inbox import Arrival, Inbox
from monitor.adapters.mqtt.subscriber import Subscriber, routes_of
from monitor.adapters.source import SourceContext, Stations

_MOST_AT_ONCE = 5000
_MAX_UNMATCHED = 20_000


class Listener(Subscriber):
    """It has no session and acknowledges nothing, so the broker neither waits for it nor keeps anything for it."""

    qos = 0

    @classmethod
    def create(cls, stations: Stations, context: SourceContext) -> Self:
        section = context.config.mqtt
        client_id = f"{section.client_id or 'weirwatch'}-{secrets.token_hex(4)}"
        # The session counts the problems with these messages, so here they go to an inbox that nobody reads.
        routes = routes_of(stations, context._replace(inbox=_Uncounted()))
        return cls(section, client_id, context.tls, routes, context.inbox, persistent=False)

    def take(self) -> list[Arrival]:
        """Read what has come."""
        arrivals: list[Arrival] = []
        while True:
            self.poll()
            arrivals += self.held
            has_more = self.held_messages and len(arrivals) < _MOST_AT_ONCE
            self.acknowledge()
            if not has_more:
                return arrivals

    def _on_answered(self) -> None:
        """The log tells only of the session's subscriptions."""


class _Uncounted(Inbox):
    def __init__(self) -> None:
        super().__init__()
        self.close()

    def note(self, station: str, kind: str, reason: str) -> None:
        pass


class Twins:
    """Lets a sample through once, though it may come by both the session and the listener."""

    def __init__(self) -> None:
        self._lead: Counter[object] = Counter()  # How many more of each the session has brought.

    def first_copies(self, arrivals: Iterable[Arrival], by_session: bool) -> list[Arrival]:
        step = 1 if by_session else -1
        new = []
        for name, sample in arrivals:
            device_us = sample.original_time_us or (None if sample.time_us == sample.arrival_us else sample.time_us)
            key = name, repr(sample.raw), device_us
            self._lead[key] += step
            if self._lead[key] * step > 0:
                new.append((name, sample))
            elif not self._lead[key]:
                del self._lead[key]
        if len(self._lead) > _MAX_UNMATCHED:  # One of the two has stopped bringing any.
            self._lead.clear()
        return new
