"""paho's client, with a bound on the memory that one message takes.

It overrides two private methods; see tests/test_pinned_libraries.py.
"""

import select
import ssl
from collections.abc import Callable
from typing import NamedTuple

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.properties import VariableByteIntegers
from paho.mqtt.reasoncodes import ReasonCode

from monitor.adapters.mqtt import connect

# The rest of a longer packet is thrown away. This is more than a decoder or a hub accepts, so they refuse it.
KEPT_BYTES = 2 * 2**20
_CHUNK_BYTES = 2**16


class Message(NamedTuple):
    topic: str
    payload: bytes
    id: int  # 0 at QoS 0, which needs no acknowledgement.
    retained: bool
    properties: bytes  # Those of MQTT 5, unparsed and with their length in front. Empty if there are none.


class Receiver(Client):
    """Hands each message to `deliver`, in place of `on_message`."""

    deliver: Callable[[Message], object] | None = None
    numbers_subscriptions = False  # Whether the broker takes subscription identifiers.
    ending = connect.CLOSED  # Why the connection ended, once it has.
    _excess_bytes = 0

    @property
    def has_decrypted_bytes(self) -> bool:
        """Whether TLS holds bytes that it has already taken from the socket, where `select` does not see them."""
        connection = self.socket()
        return isinstance(connection, ssl.SSLSocket) and connection.pending() > 0

    def is_readable(self, within_s: float = 0.0) -> bool:
        connection = self.socket()
        if connection is None:
            return False
        poller = select.poll()
        poller.register(connection, select.POLLIN)
        return self.has_decrypted_bytes or bool(poller.poll(within_s * 1000))

    def note_ending(self, _: object, __: object, ___: object, reason: ReasonCode, ____: object) -> None:
        """For `on_disconnect`."""
        if reason == "Keep alive timeout":
            self.ending = connect.STOPPED_ANSWERING

    def _sock_recv(self, bufsize: int) -> bytes:
        """paho asks for all that is left of a packet, and MQTT 3.1.1 cannot ask a broker to withhold a huge one."""
        if bufsize > KEPT_BYTES:
            self._excess_bytes = bufsize - KEPT_BYTES
            self._in_packet["to_process"] = bufsize = KEPT_BYTES
        elif self._excess_bytes and not self._in_packet["command"]:
            if not (skipped := len(super()._sock_recv(min(self._excess_bytes, _CHUNK_BYTES)))):
                return b""
            self._excess_bytes -= skipped
            raise BlockingIOError
        return super()._sock_recv(bufsize)

    def _handle_publish(self) -> MQTTErrorCode:
        """paho's own parses the publisher's properties. That is slow, and one that it dislikes ends the connection."""
        header = self._in_packet["command"]
        packet = bytes(self._in_packet["packet"])
        topic_end = 2 + int.from_bytes(packet[:2])
        start = id_end = topic_end + (2 if header & 0b0110 else 0)
        properties = b""
        try:
            if self._protocol == MQTTv5 and packet[start] == 0:
                start += 1
            elif self._protocol == MQTTv5:
                start += sum(VariableByteIntegers.decode(packet[start : start + 4]))  # type: ignore[no-untyped-call]
                properties = packet[id_end:start]
        except IndexError:
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        if self.deliver:
            topic = packet[2:topic_end].decode(errors="replace")
            message_id = int.from_bytes(packet[topic_end:id_end])
            self.deliver(Message(topic, packet[start:], message_id, bool(header & 1), properties))
        return MQTTErrorCode.MQTT_ERR_SUCCESS
