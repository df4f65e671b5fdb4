"""The connection of a unit or a hub to their broker.

It has a clean session and QoS 0, so the broker queues nothing for an end that is away. The hub's answer is the only
acknowledgement that counts.
"""

import ssl
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from paho.mqtt import MQTTException

from monitor.adapters.mqtt import connect
from monitor.adapters.mqtt.login import Login, Session
from monitor.adapters.mqtt.receiver import Message, Receiver
from monitor.adapters.mqtt.subscriptions import Subscriptions
from monitor.config.site import HubSection
from monitor.model.broker import BrokerHealth

KEEPALIVE_S = 120
FIRST_RETRY_S = 1
LONGEST_RETRY_S = 30
# A broker that accepts a connection only to close it would otherwise cost a modem a handshake every second.
LONGEST_RETRY_AFTER_CLOSE_S = 300
_STOP_S = 2.0


class Link:
    """A client that a thread of its own keeps connected. The callbacks come on that thread.

    `on_state` is given the text of each failure, and None once the link is subscribed. `table` is the one in the
    configuration that `section` came from.
    """

    def __init__(
        self,
        table: str,
        section: HubSection,
        tls: ssl.SSLContext | None,
        client_id: str,
        topics: Sequence[str],
        on_message: Callable[[str, bytes], None],
        on_state: Callable[[str | None], None],
    ) -> None:
        self.is_up = False
        self.health = BrokerHealth(str(section.broker), client_id, table)
        self._login = Login(section.broker, client_id, tls, table=table, keepalive_s=KEEPALIVE_S, timeout_s=KEEPALIVE_S)
        self._topics = topics
        self._deliver = on_message
        self._on_state = on_state
        self._client: Receiver | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._stay_connected, name=f"{table} link", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def publish(self, topic: str, payload: bytes) -> None:
        if client := self._client:
            client.publish(topic, payload)

    def close(self) -> None:
        self._closing.set()
        if client := self._client:
            client.disconnect()
            self._thread.join(_STOP_S)

    def _stay_connected(self) -> None:
        backoff = connect.reconnect_backoff(FIRST_RETRY_S, LONGEST_RETRY_AFTER_CLOSE_S)
        unreached = connect.reconnect_backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        while not self._closing.is_set():
            outcome = self._login.attempt(lambda: not self._closing.is_set())
            if isinstance(outcome, Session):
                unreached.reset()
                self._serve(outcome.client)
                self.health.closed(str(outcome.client.ending))
                self._report(outcome.client.ending)
                wait_s = backoff.next_s(worked_s=time.monotonic() - self.health.logged_in_s)
            else:
                self.health.failed(outcome.kind, str(outcome))
                self._report(outcome)
                wait_s = (backoff if outcome.was_reached else unreached).next_s()
            self._closing.wait(wait_s)

    def _serve(self, client: Receiver) -> None:
        """Return when the connection has ended."""
        self.health.logged_in()
        client.deliver = self._on_message
        # With this set, `publish` on another thread leaves the writing to `loop`.
        client.on_socket_register_write = lambda *_: None
        subscriptions = Subscriptions(client, 0, lambda: self._on_answered(subscriptions), LONGEST_RETRY_S)
        subscriptions.set_topics(self._topics)
        self._client = client
        with suppress(MQTTException, ValueError, LookupError):  # paho raises these on a packet that it cannot read.
            while not (self._closing.is_set() or client.loop()):
                subscriptions.retry_if_due()
        self.is_up = False
        self._client = None
        client.disconnect()
        client.loop_write()

    def _on_answered(self, subscriptions: Subscriptions) -> None:
        if failure := subscriptions.failure:
            self.health.failed(failure.kind, str(failure))
        else:
            self.health.subscribed()
        if subscriptions.granted and not (failure and self.is_up):
            self.is_up = True
            self._on_state(None)
        if failure:
            self._report(failure)

    def _report(self, failure: connect.Failure) -> None:
        if not self._closing.is_set():
            self._on_state(f"the broker {self._login.broker} {failure}")

    def _on_message(self, message: Message) -> None:
        self.health.delivered()
        if not message.retained:
            self._deliver(message.topic, message.payload)
