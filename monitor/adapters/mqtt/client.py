"""paho's client, made cheaper for a flood. Left to itself it takes four system calls and a dozen objects a message."""

import ssl
import struct
from collections.abc import Callable, Sequence

from paho.mqtt.client import PUBACK, PUBLISH, Client

_READ_BYTES = 65536
_PUBACK = struct.Struct("!BBH")

# A topic, a payload, whether it is retained, and its id if it must be acknowledged.
Take = Callable[[str, bytes, bool, int | None], None]


class BatchingClient(Client):
    """For one connection, driven by one thread."""

    _received, _position = b"", 0

    @property
    def has_unread(self) -> bool:
        """Whether data waits that `select` on the socket would not show."""
        if self._position < len(self._received):
            return True
        return isinstance(connection := self.socket(), ssl.SSLSocket) and connection.pending() > 0

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._position == len(self._received):
            self._received, self._position = super()._sock_recv(_READ_BYTES), 0
        data = self._received[self._position : self._position + bufsize]
        self._position += len(data)
        return data

    def take_messages(self, take: Take, most: int) -> int:
        """Hand over the whole MQTT 3.1.1 messages that come next in what was read. All else is left for `loop_read`."""
        data, start, count = self._received, self._position, 0
        while count < most and start + 5 <= len(data) and not self._in_packet["command"]:
            header, length, body = data[start], data[start + 1], start + 2
            if length > 127:
                length, body = length - 128 + 128 * data[body], body + 1
            qos, topic_end = header >> 1 & 3, body + 2 + 256 * data[body] + data[body + 1]
            payload, end = topic_end + 2 * qos, body + length
            if (
                header & 0xF0 != PUBLISH
                or qos > 1
                or data[body - 1] > 127
                or not body + 2 < topic_end <= payload <= end
            ):
                break
            if end > len(data):
                break
            message_id = 256 * data[topic_end] + data[topic_end + 1] if qos else None
            take(data[body + 2 : topic_end].decode(errors="replace"), data[payload:end], bool(header & 1), message_id)
            self._position = start = end
            count += 1
        return count

    def acknowledge(self, message_ids: Sequence[int]) -> None:
        """Messages at QoS 1, in the order in which they came."""
        if message_ids:
            packets = b"".join([_PUBACK.pack(PUBACK, 2, message_id) for message_id in message_ids])
            self._packet_queue(PUBACK, packets, message_ids[-1], 1)
