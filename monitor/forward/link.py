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
from paho.mqtt.reasoncodes import ReasonCode

from monitor.adapters.mqtt import connect
from monitor.config.site import HubSection
from monitor.model.broker import DOWN, BrokerHealth

KEEPALIVE_S = 120
FIRST_RETRY_S = 1
LONGEST_RETRY_S = 30
# A broker that accepts a connection only to close it would otherwise cost a modem a handshake every second.
LONGEST_RETRY_AFTER_CLOSE_S = 300
_STOP_S = 2.0


class Link:
    """A client that paho's own thread keeps connected. The callbacks come on that thread.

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
        self._table = table
        self._broker = section.broker
        self._topics = topics
        self._deliver = on_message
        self._on_state = on_state
        self._backoff = connect.reconnect_backoff(FIRST_RETRY_S, LONGEST_RETRY_AFTER_CLOSE_S)
        self._connected_s = time.monotonic()
        self._open_requests = 0
        self._is_refused = False
        self._is_closing = False

        self._client = connect.new_client(self._broker, client_id, tls, reconnects=True)
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = self._on_connect_fail
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message
        self._client.on_disconnect = self._on_disconnect
        self._client.reconnect_delay_set(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._client.connect_async(self._broker.host, self._broker.port, KEEPALIVE_S)

    def start(self) -> None:
        self._client.loop_start()

    def publish(self, topic: str, payload: bytes) -> None:
        self._client.publish(topic, payload)

    def close(self) -> None:
        self._is_closing = True
        self._client.disconnect()
        # A name look-up or a handshake must not hold up the daemon's stop.
        stopper = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopper.start()
        stopper.join(_STOP_S)

    def _fail(self, failure: connect.Failure) -> None:
        self.is_up = False
        self.health.failed(DOWN, str(failure))
        if not self._is_closing:
            self._on_state(f"the broker {self._broker} {failure}")

    def _on_connect_fail(self, *_: object) -> None:
        # paho does not pass the error, but calls this while it handles it.
        self._fail(connect.unreachable(sys.exception(), self._table))

    def _on_connect(self, client: Client, _: object, __: object, reason: ReasonCode, ___: object) -> None:
        self._connected_s = time.monotonic()
        self._is_refused = reason.is_failure
        if reason.is_failure:
            self._fail(connect.refused(reason, self._table))
        else:
            self._open_requests = len(connect.subscribe(client, self._topics, qos=0))

    def _on_subscribe(self, _: Client, __: object, ___: int, reasons: list[ReasonCode], ____: object) -> None:
        self._open_requests -= 1
        if not self._open_requests:
            self.is_up = True
            self.health.subscribed()
            self._on_state(None)
        if any(reason.is_failure for reason in reasons):
            self._on_state(f"the broker {self._broker} refused a topic; check this user's access rights there")

    def _on_disconnect(self, *_: object) -> None:
        wait_s = round(self._backoff.next_s(worked_s=time.monotonic() - self._connected_s))
        self._client.reconnect_delay_set(wait_s, max(wait_s, LONGEST_RETRY_S))
        if not self._is_refused:
            self._fail(connect.CLOSED)

    def _on_message(self, _: Client, __: object, message: MQTTMessage) -> None:
        if not message.retain:
            self._deliver(message.topic, bytes(message.payload))
