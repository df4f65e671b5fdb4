"""The connection of a unit or a hub to their broker.

It has a clean session and QoS 0, so the broker queues nothing for an end that is away. The hub's answer is the only
acknowledgement that counts.
"""

import ssl
import sys
import threading
import time
from collections.abc import Callable, Sequence

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from monitor.adapters.mqtt.connect import log_in
from monitor.config.site import HubSection

KEEPALIVE_S = 120
LONGEST_RETRY_S, LONGEST_FLAPPING_S = 30, 300
_STEADY_S = 15.0
_TOPICS_PER_REQUEST = 8
_STOP_S = 2.0


class Link:
    """The callbacks come on a thread of its own. `on_state` is given a trouble, or None once it is subscribed."""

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
        self._table, self._broker, self._topics = table, section.broker, topics
        self._take, self._on_state = on_message, on_state
        self._requests, self._retry_s, self._connected_s = 0, 1, time.monotonic()
        self._is_refused = self._is_closing = self.is_up = False
        self._client = client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=True)
        log_in(client, section.broker, tls)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_failure
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        client.on_disconnect = self._on_disconnect
        client.reconnect_delay_set(1, LONGEST_RETRY_S)
        client.connect_async(self._broker.host, self._broker.port, KEEPALIVE_S)

    def start(self) -> None:
        self._client.loop_start()

    def publish(self, topic: str, payload: bytes) -> None:
        self._client.publish(topic, payload)

    def close(self) -> None:
        self._is_closing = True
        self._client.disconnect()
        # A name look-up or a handshake must not hold up the daemon's stop.
        (stopper := threading.Thread(target=self._client.loop_stop, daemon=True)).start()
        stopper.join(_STOP_S)

    def _fail(self, why: str) -> None:
        self.is_up = False
        if not self._is_closing:
            self._on_state(f"the broker {self._broker} {why}")

    def _on_failure(self, *_: object) -> None:
        error, table = sys.exception(), self._table
        if isinstance(error, ssl.SSLCertVerificationError):
            self._fail(f"has a certificate that is not trusted ({error.verify_message}); check {table}.ca_file")
        else:
            self._fail(f"cannot be reached ({error}); check {table}.url and the network")

    def _on_connect(self, client: Client, _: object, __: object, reason: ReasonCode, ___: object) -> None:
        self._is_refused, self._requests, self._connected_s = reason.is_failure, 0, time.monotonic()
        if reason.is_failure:
            self._fail(f"refused the login ({reason}); check {self._table}.username and {self._table}.password")
            return
        for start in range(0, len(self._topics), _TOPICS_PER_REQUEST):
            client.subscribe([(topic, 0) for topic in self._topics[start : start + _TOPICS_PER_REQUEST]])
            self._requests += 1

    def _on_subscribe(self, _: Client, __: object, ___: int, reasons: list[ReasonCode], ____: object) -> None:
        self._requests -= 1
        if not self._requests:
            self.is_up = True
            self._on_state(None)
        if any(reason.is_failure for reason in reasons):
            self._on_state(f"the broker {self._broker} refused a topic; check this user's access rights there")

    def _on_disconnect(self, *_: object) -> None:
        # A broker that lets it in only to throw it out would otherwise cost a modem a handshake every second.
        was_steady = time.monotonic() - self._connected_s > _STEADY_S
        self._retry_s = 1 if was_steady else min(2 * self._retry_s, LONGEST_FLAPPING_S)
        self._client.reconnect_delay_set(self._retry_s, max(self._retry_s, LONGEST_RETRY_S))
        if not self._is_refused:
            self._fail("closed the connection; if that repeats, check the access rights, and that client_id is unique")

    def _on_message(self, _: Client, __: object, message: MQTTMessage) -> None:
        if not message.retain:
            self._take(message.topic, bytes(message.payload))
