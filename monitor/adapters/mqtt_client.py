"""paho's client, with fewer system calls. Left to itself it makes three to read a message and one to acknowledge it."""

import io
import ssl
import struct
from collections.abc import Sequence

from paho.mqtt.client import PUBACK, Client

_READ_BYTES = 65536
_PUBACK = struct.Struct("!BBH")


class BatchingClient(Client):
    """For one connection, driven by one thread."""

    _unread, _unread_bytes = io.BytesIO(), 0

    @property
    def has_unread(self) -> bool:
        """Whether data waits that `select` on the socket would not show."""
        connection = self.socket()
        return self._unread_bytes > 0 or (isinstance(connection, ssl.SSLSocket) and connection.pending() > 0)

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._unread_bytes:
            received = super()._sock_recv(_READ_BYTES)
            self._unread, self._unread_bytes = io.BytesIO(received), len(received)
        data = self._unread.read(bufsize)
        self._unread_bytes -= len(data)
        return data

    def acknowledge(self, message_ids: Sequence[int]) -> None:
        """Messages at QoS 1, in the order in which they came."""
        if message_ids:
            packets = b"".join([_PUBACK.pack(PUBACK, 2, message_id) for message_id in message_ids])
            self._packet_queue(PUBACK, packets, message_ids[-1], 1)
