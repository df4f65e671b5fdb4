"""The MQTT source. The thread that commits also drives it, and acknowledges only what is on disk."""

import logging
import select
import socket
import ssl
import time
from collections.abc import Sequence
from typing import Protocol, Self

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from monitor.adapters.inbox import Arrival, Inbox
from monitor.adapters.mqtt import connect
from monitor.adapters.mqtt.backlog import STALL_S, BacklogWatch
from monitor.adapters.mqtt.routes import Routes
from monitor.adapters.source import Source, SourceContext, Stations
from monitor.base.retry import Throttle
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.site import MqttSection
from monitor.model.broker import DOWN, BrokerHealth

log = logging.getLogger(__name__)

# Much of a commit's cost is for each station in it, so a fleet that is behind takes more messages at a time.
SMALLEST_BATCH = 500
BATCH_FOR_EACH_TOPIC = 10
LARGEST_BATCH = 50_000  # MQTT has 65,535 ids for messages in flight.
MAX_HELD = 10_000  # While the store is down, reading stops here and the rest waits at the broker.
_PROBE_TOPIC = "weirmon/never-subscribed"


class Router(Protocol):
    @property
    def topics(self) -> list[str]: ...

    def decode(self, topic: str, payload: bytes, retained: bool, queued: bool) -> list[Arrival]: ...


class Subscriber(Source):
    """A session at the broker. If it is `persistent`, the broker queues messages while the subscriber is away."""

    has_session = True
    health: BrokerHealth

    def __init__(
        self,
        section: MqttSection,
        client_id: str,
        tls: ssl.SSLContext | None,
        router: Router,
        inbox: Inbox,
        persistent: bool = True,
    ) -> None:
        self._broker = section.broker
        self.health = BrokerHealth(str(section.broker), client_id)
        self._client_id = client_id
        self._tls = tls
        self._inbox = inbox
        self._persistent = persistent
        self._set_router(router)
        self._throttle = Throttle()

        self._client: Client | None = None
        self._attempt: connect.ConnectAttempt | None = None
        self._backoff = connect.reconnect_backoff()
        self._retry_at_s = 0.0
        self._connected_s = 0.0
        self._refusal: connect.Failure | None = None
        self._requests: dict[int | None, Sequence[str]] = {}

        self._backlog = BacklogWatch()
        self._last_read_s = 0.0
        self._held_since_s = 0.0
        self._unacknowledged: list[int] = []
        self.held: list[Arrival] = []

    @staticmethod
    def settings(stations: Stations, context: SourceContext) -> object:
        return context.config.mqtt, context.client_id

    @classmethod
    def create(cls, stations: Stations, context: SourceContext) -> Self:
        return cls(context.config.mqtt, context.client_id, context.tls, _routes(stations, context), context.inbox)

    def start(self) -> None:
        client = connect.new_client(self._broker, self._client_id, self._tls, persistent=self._persistent)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = lambda *_: self._backlog.probe_answered(time.monotonic())
        client.on_message = self._on_message
        self._attempt = connect.ConnectAttempt(client, self._broker, self._inbox.wake)
        self._attempt.start()

    def stop(self) -> None:
        self._attempt = None
        if self._client:
            self._client.disconnect()

    def update(self, stations: Stations, context: SourceContext) -> None:
        """Change the subscriptions without leaving the session. Call it only while nothing is held."""
        before = set(self._topics)
        self._tls = context.tls
        self._set_router(_routes(stations, context))
        if self._client and self._client.is_connected():
            added = [topic for topic in self._topics if topic not in before]
            self._requests |= connect.subscribe(self._client, added, qos=1)
            for topic in before.difference(self._topics):
                self._client.unsubscribe(topic)

    @property
    def descriptor(self) -> int | None:
        connection = self._client.socket() if self._client and self._room else None
        return connection.fileno() if connection else None

    @property
    def poll_within_s(self) -> float:
        if self._client is None:
            return 0.25
        if self._room and _has_decrypted_bytes(self._client):
            return 0.0
        if self._backlog.suspected or self._client.want_write():
            return 0.05
        return 1.0

    def poll(self) -> None:
        if self._client is None:
            self._reconnect()
        client = self._client
        if client is None:
            return
        if self._room:
            self._read(client)
        if client.want_write():
            client.loop_write()
        client.loop_misc()  # Sends the pings, and closes a connection that leaves one unanswered.
        if client.socket() is None:
            self._on_connection_lost()
        else:
            self._probe_backlog(client)

    def acknowledge(self) -> None:
        now_s = time.monotonic()
        if self._unacknowledged and now_s - self._held_since_s > STALL_S:
            self._backlog.suspect(now_s)
        if self._client and self._unacknowledged:
            # paho writes each acknowledgement by itself. The cork sends them in a few TCP packets.
            connect.set_tcp_option(self._client, socket.TCP_CORK, True)
            for message_id in self._unacknowledged:
                self._client.ack(message_id, qos=1)
            connect.set_tcp_option(self._client, socket.TCP_CORK, False)
        self._unacknowledged = []
        self.held = []
        self.held_messages = 0
        if self._client:
            self._probe_backlog(self._client)

    def _set_router(self, router: Router) -> None:
        self._router = router
        self._topics = router.topics
        self._batch = min(max(SMALLEST_BATCH, BATCH_FOR_EACH_TOPIC * len(self._topics)), LARGEST_BATCH)

    @property
    def _room(self) -> int:
        """How many more messages may be held."""
        return max(max(MAX_HELD, self._batch) - self.held_messages, 0)

    def _read(self, client: Client) -> None:
        now_s = time.monotonic()
        if now_s - self._last_read_s > STALL_S:
            self._backlog.suspect(now_s)
        self._last_read_s = now_s
        for _ in range(min(self._batch, self._room)):
            before = self.held_messages
            if client.loop_read():  # It reads one packet at most, and returns an error's code.
                return
            if self.held_messages == before and not _is_readable(client):
                return

    def _probe_backlog(self, client: Client) -> None:
        if not self._unacknowledged and client.is_connected() and self._backlog.start_probe(time.monotonic()):
            client.unsubscribe(_PROBE_TOPIC)

    def _reconnect(self) -> None:
        """Start an attempt if one is due, or take the result of the one that has finished."""
        attempt = self._attempt
        if attempt is None:
            if self._room and time.monotonic() >= self._retry_at_s:
                self.start()
        elif attempt.finished:
            self._attempt = None
            if attempt.failure:
                self._retry_later(attempt.failure)
                return
            self._client = attempt.client
            self._refusal = None
            self._connected_s = time.monotonic()
            self._last_read_s = self._connected_s
            self._backlog = BacklogWatch()

    def _on_connection_lost(self) -> None:
        self._client = None
        # Message ids end with their connection. The samples stay held, in case the broker has lost them.
        self._unacknowledged = []
        self._retry_later(self._refusal or connect.CLOSED, worked_s=time.monotonic() - self._connected_s)

    def _retry_later(self, failure: connect.Failure, worked_s: float = 0.0) -> None:
        self.health.failed(DOWN, str(failure))
        if self._throttle.allows(failure):
            log.warning("the broker %s %s (trying again)", self._broker, failure)
        self._retry_at_s = time.monotonic() + self._backoff.next_s(worked_s)

    def _on_connect(self, client: Client, _: object, flags: ConnectFlags, reason: ReasonCode, __: object) -> None:
        if reason.is_failure:
            self._refusal = connect.refused(reason)
            return
        self.health.logged_in()
        if flags.session_present:
            self._backlog.suspect(time.monotonic())
        self._requests = connect.subscribe(client, self._topics, qos=1)

    def _on_subscribe(self, _: Client, __: object, request_id: int, reasons: list[ReasonCode], ___: object) -> None:
        for topic, reason in zip(self._requests.pop(request_id, []), reasons, strict=False):
            if reason.is_failure:
                log.error("the broker refused the topic %s; check this user's access rights there", topic)
            elif reason.value == 0 and self._throttle.allows("qos 0"):
                log.warning("the broker grants only QoS 0 on %s, so it keeps nothing while weirmon is stopped", topic)
        if not self._requests:
            self.health.subscribed()
            log.info("subscribed at the broker %s", self._broker)

    def _on_message(self, _: Client, __: object, message: MQTTMessage) -> None:
        self._backlog.count_message()
        self.health.delivered_s = self._last_read_s
        self.held_messages += 1
        if message.qos:
            if not self._unacknowledged:
                self._held_since_s = time.monotonic()
            self._unacknowledged.append(message.mid)
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        self.held += self._router.decode(topic, bytes(message.payload), bool(message.retain), self._backlog.suspected)


def _routes(stations: Stations, context: SourceContext) -> Routes:
    sensors = {name: each.sensor for name, each in stations.items() if isinstance(each.sensor, MqttSensorSection)}
    return Routes(sensors, context.config.zone, context.inbox, context.config.publish, context.timekeeper)


def _has_decrypted_bytes(client: Client) -> bool:
    """Whether TLS holds bytes that it has already taken from the socket, where `select` does not see them."""
    connection = client.socket()
    return isinstance(connection, ssl.SSLSocket) and connection.pending() > 0


def _is_readable(client: Client) -> bool:
    connection = client.socket()
    if connection is None:
        return False
    poller = select.poll()
    poller.register(connection, select.POLLIN)
    return _has_decrypted_bytes(client) or bool(poller.poll(0))
