"""The MQTT session. It is driven by the thread that commits, which acknowledges only what is on disk."""

import logging
import ssl
import time
from typing import TYPE_CHECKING, Protocol

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from monitor.adapters.inbox import Arrival, Inbox
from monitor.adapters.mqtt.backlog import STALL_S, BacklogWatch
from monitor.adapters.mqtt.client import BatchingClient
from monitor.adapters.mqtt.connect import Dial
from monitor.base.retry import Throttle
from monitor.config.site import MqttSection

if TYPE_CHECKING:
    from paho.mqtt.client import SocketLike

log = logging.getLogger(__name__)

# Much of a commit's cost is for each station in it, so a fleet that is behind takes more at a time.
BATCH_MESSAGES, BATCH_FOR_EACH_TOPIC = 500, 10
# While the store is down, reading stops here and the rest waits at the broker.
HELD_MESSAGES = 10_000
# MQTT has 65,535 ids for messages in flight.
LARGEST_BATCH = 50_000
FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 10.0
_STEADY_S = 15.0  # Two clients with one id push each other off sooner than this, and must slow down.
_TOPICS_PER_REQUEST = 8  # The least that a common broker allows.
_PROBE_TOPIC = "weirmon/never-subscribed"


class Router(Protocol):
    @property
    def topics(self) -> list[str]: ...

    def decode(self, topic: str, payload: bytes, retained: bool, queued: bool) -> list[Arrival]: ...


class MqttAdapter:
    def __init__(
        self,
        section: MqttSection,
        client_id: str,
        context: ssl.SSLContext | None,
        routes: Router,
        inbox: Inbox,
        persistent: bool = True,
    ) -> None:
        self._section, self._client_id, self._context = section, client_id, context
        self._routes, self._inbox, self._persistent = routes, inbox, persistent
        self._take_topics(routes.topics)
        self._client: BatchingClient | None = None
        self._dial: Dial | None = None
        self._retry_s, self._retry_at_s = FIRST_RETRY_S, 0.0
        self._refusal: str | None = None
        self._requested: dict[int | None, list[str]] = {}
        self._throttle = Throttle()
        self._backlog = BacklogWatch()
        self._connected_s = self._read_s = self._held_since_s = time.monotonic()
        self._unacknowledged: list[int] = []
        self.held_messages = 0
        self.held: list[Arrival] = []

    @property
    def socket(self) -> "SocketLike | None":
        """What to wait on for messages; None while none can be taken."""
        return self._client.socket() if self._client and self.held_messages < self._most_held else None

    @property
    def timeout_s(self) -> float:
        """How long it may be left alone if its socket stays quiet."""
        if self._client and self.socket and self._client.has_unread:
            return 0.0
        busy = self._client and (self._backlog.suspected or self._client.want_write())
        return 0.05 if busy else 1.0 if self._client else FIRST_RETRY_S

    def poll(self) -> None:
        """Keep the connection up, and add what has arrived to `held`."""
        if self._client is None:
            self._connect()
        if (client := self._client) is None:
            return
        if self.held_messages < self._most_held:
            now_s = time.monotonic()
            if now_s - self._read_s > STALL_S:
                self._backlog.suspect(now_s)
            self._read_s = now_s
            full_at = min(self.held_messages + self._batch, self._most_held)
            while self.held_messages < full_at:
                before = self.held_messages
                if client.take_messages(self._take, full_at - before):
                    continue
                if client.loop_read() or (self.held_messages == before and not client.has_unread):
                    break
        if client.want_write():
            client.loop_write()
        client.loop_misc()
        if client.socket() is None:
            self._lost()
        else:
            self._probe(client)

    def acknowledge(self) -> None:
        """Everything in `held` has been committed."""
        now_s = time.monotonic()
        if self._unacknowledged and now_s - self._held_since_s > STALL_S:
            self._backlog.suspect(now_s)
        message_ids, self._unacknowledged = self._unacknowledged, []
        self.held, self.held_messages = [], 0
        if self._client:
            self._client.acknowledge(message_ids)
            self._probe(self._client)

    def reroute(self, routes: Router, context: ssl.SSLContext | None) -> None:
        """Take up other stations without leaving the session. Nothing may be held."""
        before, self._routes, self._context = set(self._topics), routes, context
        self._take_topics(routes.topics)
        if self._client and self._client.is_connected():
            self._subscribe(self._client, [topic for topic in self._topics if topic not in before])
            for topic in before.difference(self._topics):
                self._client.unsubscribe(topic)

    def close(self) -> None:
        if self._client:
            self._client.disconnect()

    def _take_topics(self, topics: list[str]) -> None:
        self._topics = topics
        self._batch = min(max(BATCH_MESSAGES, BATCH_FOR_EACH_TOPIC * len(topics)), LARGEST_BATCH)
        self._most_held = max(HELD_MESSAGES, self._batch)

    def _probe(self, client: Client) -> None:
        if not self._unacknowledged and client.is_connected() and self._backlog.start_probe(time.monotonic()):
            client.unsubscribe(_PROBE_TOPIC)

    def _connect(self) -> None:
        if self._dial is None:
            if time.monotonic() >= self._retry_at_s and self.held_messages < self._most_held:
                self._dial = Dial(self._section, self._client_id, self._context, self._inbox.wake, self._persistent)
                self._dial.start()
        elif self._dial.finished:
            dial, self._dial = self._dial, None
            if dial.failure:
                self._retry_later(f"cannot be reached: {dial.failure}")
                return
            self._client, self._refusal = dial.client, None
            self._connected_s = self._read_s = time.monotonic()
            self._backlog = BacklogWatch()
            self._client.on_connect = self._on_connect
            self._client.on_subscribe = self._on_subscribe
            self._client.on_unsubscribe = lambda *_: self._backlog.probe_answered(time.monotonic())
            self._client.on_message = self._on_message

    def _lost(self) -> None:
        # Message ids end with their connection. The samples stay held, in case the broker has lost them.
        self._client, self._unacknowledged = None, []
        if time.monotonic() - self._connected_s > _STEADY_S:
            self._retry_s = FIRST_RETRY_S
        self._retry_later(
            self._refusal
            or "closed the connection; if that repeats, check TLS and that no other client has this client_id"
        )

    def _retry_later(self, why: str) -> None:
        if self._throttle.allows(why):
            log.warning("the broker %s %s (trying again)", self._section.broker, why)
        self._retry_at_s = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _on_connect(self, client: Client, _: object, flags: ConnectFlags, reason: ReasonCode, __: object) -> None:
        if reason.is_failure:
            self._refusal = f"refused the connection ({reason}); check mqtt.username and mqtt.password"
            return
        if flags.session_present:
            self._backlog.suspect(time.monotonic())
        self._requested = {}
        self._subscribe(client, self._topics)

    def _subscribe(self, client: Client, topics: list[str]) -> None:
        for start in range(0, len(topics), _TOPICS_PER_REQUEST):
            some = topics[start : start + _TOPICS_PER_REQUEST]
            self._requested[client.subscribe([(topic, 1) for topic in some])[1]] = some

    def _on_subscribe(self, _: Client, __: object, request: int, reasons: list[ReasonCode], ___: object) -> None:
        for topic, reason in zip(self._requested.pop(request, []), reasons, strict=False):
            if reason.is_failure:
                log.error("the broker refused the topic %s; check this user's access rights there", topic)
            elif reason.value == 0 and self._throttle.allows("qos 0"):
                log.warning("the broker grants only QoS 0 on %s, so it keeps nothing while weirmon is stopped", topic)
        if not self._requested:
            log.info("subscribed at the broker %s", self._section.broker)

    def _on_message(self, _: Client, __: object, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        self._take(topic, bytes(message.payload), bool(message.retain), message.mid if message.qos else None)

    def _take(self, topic: str, payload: bytes, retained: bool, message_id: int | None) -> None:
        self._backlog.count_message()
        self.held_messages += 1
        if message_id is not None:
            if not self._unacknowledged:
                self._held_since_s = time.monotonic()
            self._unacknowledged.append(message_id)
        self.held += self._routes.decode(topic, payload, retained, self._backlog.suspected)
