"""The MQTT source. The thread that commits also drives it, and acknowledges only what is on disk."""

import logging
import socket
import ssl
import time
from typing import Protocol, Self

from monitor.adapters.inbox import Arrival, Inbox
from monitor.adapters.mqtt import connect
from monitor.adapters.mqtt.backlog import STALL_S, BacklogWatch
from monitor.adapters.mqtt.login import MAX_IN_FLIGHT, Login, LoginAttempt, Session
from monitor.adapters.mqtt.receiver import Message, Receiver
from monitor.adapters.mqtt.routes import Routes
from monitor.adapters.mqtt.subscriptions import Copies, Subscriptions
from monitor.adapters.source import Source, SourceContext, Stations
from monitor.base.retry import Throttle
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.site import MqttSection
from monitor.config.topics import unshared
from monitor.model.broker import BrokerHealth

log = logging.getLogger(__name__)

# Much of a commit's cost is for each station in it, so a fleet that is behind takes more messages at a time.
SMALLEST_BATCH = 500
BATCH_FOR_EACH_TOPIC = 10
MAX_HELD = 10_000  # While the store is down, reading stops here and the rest waits at the broker.
MAX_HELD_READINGS = 30_000  # The same, where a message holds many.
_PROBE_TOPIC = "weirmon/never-subscribed"


class Router(Protocol):
    @property
    def topics(self) -> list[str]: ...

    def decode(self, topic: str, payload: bytes, retained: bool, queued: bool) -> list[Arrival]: ...


class Subscriber(Source):
    """A session at the broker. If it is `persistent`, the broker queues messages while the subscriber is away."""

    has_session = True
    qos = 1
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
        self._login = Login(section.broker, client_id, tls, persistent)
        self._inbox = inbox
        self._set_router(router)
        self._throttle = Throttle()

        self._client: Receiver | None = None
        self._subscriptions: Subscriptions | None = None
        self._attempt: LoginAttempt | None = None
        self._backoff = connect.reconnect_backoff()
        self._retry_at_s = 0.0
        self._logged_grants = 0

        self._copies = Copies()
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
        return cls(context.config.mqtt, context.client_id, context.tls, routes_of(stations, context), context.inbox)

    def start(self) -> None:
        self._attempt = LoginAttempt(self._login, self._inbox.wake)
        self._attempt.start()

    def stop(self) -> None:
        if self._attempt:
            self._attempt.abandon()
            self._attempt = None
        if self._client:
            self._client.disconnect()

    def update(self, stations: Stations, context: SourceContext) -> None:
        """Change the subscriptions without leaving the session. Call it only while nothing is held."""
        self._login = self._login._replace(tls=context.tls)
        self._set_router(routes_of(stations, context))
        if self._subscriptions:
            self._logged_grants = len(self._subscriptions.granted.keys() & self._topics)
            self._subscriptions.set_topics(self._topics)

    @property
    def descriptor(self) -> int | None:
        connection = self._client.socket() if self._client and self._room else None
        return connection.fileno() if connection else None

    @property
    def poll_within_s(self) -> float:
        if self._client is None:
            return 0.25
        if self._room and self._client.has_decrypted_bytes:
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
        if self._subscriptions:
            self._subscriptions.retry_if_due()
        if client.want_write():
            client.loop_write()
        client.loop_misc()  # Sends the pings, and closes a connection that leaves one unanswered.
        if client.socket() is None:
            self._on_connection_lost(client.ending)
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
        if not self._login.persistent:  # As a member of a group, it would take some of the session's messages.
            self._topics = list(dict.fromkeys(map(unshared, self._topics)))
        self._batch = min(max(SMALLEST_BATCH, BATCH_FOR_EACH_TOPIC * len(self._topics)), MAX_IN_FLIGHT)

    @property
    def _room(self) -> int:
        """How many more messages may be held."""
        if len(self.held) >= MAX_HELD_READINGS:
            return 0
        return max(max(MAX_HELD, self._batch) - self.held_messages, 0)

    def _read(self, client: Receiver) -> None:
        now_s = time.monotonic()
        if now_s - self._last_read_s > STALL_S:
            self._backlog.suspect(now_s)
        self._last_read_s = now_s
        held_before = self.held_messages
        for _ in range(min(self._batch, self._room)):
            before = self.held_messages
            # It reads one packet at most, and returns an error's code.
            if client.loop_read() or (self.held_messages == before and not client.is_readable()):
                break
            if len(self.held) >= MAX_HELD_READINGS:
                break
        if self.held_messages > held_before:
            if not self.health.has_delivered and self._throttle.allows("delivery"):
                log.info("the broker %s delivers messages", self._broker)
            self.health.delivered()

    def _probe_backlog(self, client: Receiver) -> None:
        if not self._unacknowledged and client.is_connected() and self._backlog.start_probe(time.monotonic()):
            client.unsubscribe(_PROBE_TOPIC)

    def _reconnect(self) -> None:
        """Start an attempt if one is due, or take the result of the one that has finished."""
        if self._attempt is None:
            if not self._room:
                self.health.wait()
            elif time.monotonic() >= self._retry_at_s:
                self.start()
        elif outcome := self._attempt.outcome:
            self._attempt = None
            if isinstance(outcome, Session):
                self._begin(outcome)
            else:
                self.health.failed(outcome.kind, str(outcome))
                self._retry_later(outcome)

    def _begin(self, session: Session) -> None:
        self._client = client = session.client
        self.health.logged_in()
        self._last_read_s = time.monotonic()
        self._backlog = BacklogWatch()
        if session.was_resumed:
            self._backlog.suspect(self._last_read_s)
        client.deliver = self._on_message
        client.on_unsubscribe = lambda *_: self._backlog.probe_answered(time.monotonic())
        self._logged_grants = 0
        self._subscriptions = Subscriptions(client, qos=self.qos, on_answered=self._on_answered)
        self._subscriptions.set_topics(self._topics)

    def _on_connection_lost(self, failure: connect.Failure) -> None:
        self._client = None
        self._subscriptions = None
        # Message ids end with their connection. The samples stay held, in case the broker has lost them.
        self._unacknowledged = []
        self.health.closed(str(failure))
        self._retry_later(failure, worked_s=time.monotonic() - self.health.logged_in_s)

    def _retry_later(self, failure: connect.Failure, worked_s: float = 0.0) -> None:
        self._log(failure)
        self._retry_at_s = time.monotonic() + self._backoff.next_s(worked_s)

    def _log(self, failure: connect.Failure) -> None:
        if self._throttle.allows(failure):
            log.warning("the broker %s %s (trying again)", self._broker, failure)

    def _on_answered(self) -> None:
        assert self._subscriptions
        granted = self._subscriptions.granted
        if failure := self._subscriptions.failure:
            self.health.failed(failure.kind, str(failure))
            self._log(failure)
        else:
            self.health.subscribed()
        if len(granted) > self._logged_grants:
            self._logged_grants = len(granted)
            some = f" to {len(granted):,} of {len(self._topics):,} topics" if failure else ""
            log.info("subscribed at the broker %s%s; only a message will show that it delivers", self._broker, some)
        unqueued = next((topic for topic, qos in granted.items() if qos == 0), None)
        if unqueued and self._throttle.allows("qos 0"):
            log.warning("the broker grants only QoS 0 on %s, so it keeps nothing while weirmon is stopped", unqueued)

    def _on_message(self, message: Message) -> None:
        self._backlog.count_message()
        self.held_messages += 1
        if message.id:
            if not self._unacknowledged:
                self._held_since_s = time.monotonic()
            self._unacknowledged.append(message.id)
        if not self._copies.is_copy(message):
            self.held += self._router.decode(message.topic, message.payload, message.retained, self._backlog.suspected)


def routes_of(stations: Stations, context: SourceContext) -> Routes:
    sensors = {name: each.sensor for name, each in stations.items() if isinstance(each.sensor, MqttSensorSection)}
    config = context.config
    return Routes(sensors, config.zone, context.inbox, config.publish, context.timekeeper, context.latest_readings)
