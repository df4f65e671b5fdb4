"""How a connection to an MQTT broker is doing. Its client writes this, and the site's `broker` alarm reads it."""

import math
import time
from typing import NamedTuple

DOWN = "down"
LOGIN = "login"
TOPIC = "topic"
DISPLACED = "displaced"

# How long a fault lasts before it is an alarm. The attempts to reconnect find a broker that is back within 15 s.
_GRACE_S = {DOWN: 20.0, LOGIN: 10.0, TOPIC: 10.0}
# Two clients with one id wait up to 10 s before they displace each other again.
STEADY_S = 15.0
_SHORT_CONNECTION_S = 60.0
_DISPLACEMENTS = 4


class BrokerFault(NamedTuple):
    """`text` continues a sentence that begins "the broker"."""

    kind: str
    text: str
    due_s: float


class BrokerHealth:
    """Times are on the monotonic clock. One thread may write while another reads."""

    def __init__(self, broker: str, client_id: str, table: str = "mqtt") -> None:
        self.broker = broker
        self.table = table
        self.logged_in_s = -math.inf
        self.delivered_s = -math.inf  # When the last message came.
        self._client_id = client_id
        self.failing_since_s = math.inf
        self._failure: BrokerFault | None = None
        self._lifetimes_s: tuple[float, ...] = ()  # Of the last short connections, with no failed attempt between.
        self._steady_at_s = math.inf
        self.failed(DOWN, f"does not answer; check {table}.url, the network, and that the broker is running")
        self.has_failed = False  # Until it has, the first attempt may still be under way.

    @property
    def fault(self) -> BrokerFault | None:
        if len(self._lifetimes_s) == _DISPLACEMENTS and time.monotonic() < self._steady_at_s:
            text = (
                "keeps closing the connection, as it does when another client, such as a copy of this site, has the "
                f"client id {self._client_id}; messages may be going there, so stop it or give it another "
                f"{self.table}.client_id"
            )
            return BrokerFault(DISPLACED, text, due_s=0.0)
        return self._failure

    @property
    def has_delivered(self) -> bool:
        """Whether a message has come since the last login. Nothing else shows that the topics may be read."""
        return self.delivered_s > self.logged_in_s

    def failed(self, kind: str, text: str) -> None:
        """An attempt to connect, to log in or to subscribe came to nothing."""
        if kind != TOPIC:
            self._lifetimes_s = ()
        self._fail(kind, text)

    def wait(self) -> None:
        """The client has no room for messages and does not try to connect, which is not the broker's fault."""
        if failure := self._failure:
            self.failing_since_s = math.inf
            self._fail(failure.kind, failure.text)

    def logged_in(self) -> None:
        self.logged_in_s = time.monotonic()
        self._steady_at_s = self.logged_in_s + max(STEADY_S, 2 * max(self._lifetimes_s, default=0.0))

    def subscribed(self) -> None:
        self.failing_since_s = math.inf
        self._failure = None

    def delivered(self) -> None:
        self.delivered_s = time.monotonic()

    def closed(self, text: str) -> None:
        """A connection that had logged in has ended."""
        now_s = time.monotonic()
        lifetime_s = now_s - self.logged_in_s
        was_over = len(self._lifetimes_s) == _DISPLACEMENTS and now_s >= self._steady_at_s
        if was_over or lifetime_s > _SHORT_CONNECTION_S:
            self._lifetimes_s = ()
        else:
            self._lifetimes_s = (*self._lifetimes_s, lifetime_s)[-_DISPLACEMENTS:]
        self._steady_at_s = math.inf
        self._fail(DOWN, text)

    def _fail(self, kind: str, text: str) -> None:
        if self._failure and self._failure.kind == TOPIC != kind:  # The connection worked until now.
            self.failing_since_s = math.inf
        self.has_failed = True
        self.failing_since_s = min(self.failing_since_s, time.monotonic())
        self._failure = BrokerFault(kind, text, self.failing_since_s + _GRACE_S[kind])
