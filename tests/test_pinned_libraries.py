"""The undocumented members of libraries that weirmon relies on. pyproject.toml pins each library's minor version.

Before raising a pin, see that these pass.
"""

import inspect
import select
import socket
from contextlib import closing

import psycopg
import pytest
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.server import create_server

from monitor.store.engine.postgres.connection import TimedConnection, connect
from tests.support.harness import free_port


def test_psycopg_waits_for_every_answer_in_one_method_that_takes_a_timeout(postgres, monkeypatch):
    """For store/engine/postgres/connection.py."""
    assert list(inspect.signature(psycopg.Connection.wait).parameters) == ["self", "gen", "interval", "timeout"]

    def copy(connection):
        with connection.cursor().copy("COPY properties FROM STDIN") as rows:
            rows.write_row(("name", "value"))

    def fetch_page(connection):
        connection.cursor("pages").execute("SELECT 1")

    def intercept(*args):
        raise TimeoutError

    for exchange in (copy, fetch_page, TimedConnection.commit, lambda connection: connection.execute("SELECT 1")):
        with closing(connect(postgres.address)) as connection, monkeypatch.context() as patch:
            connection.execute("BEGIN")
            patch.setattr(TimedConnection, "wait", intercept)
            with pytest.raises(TimeoutError):
                exchange(connection)


def test_pymodbus_uses_the_socket_or_the_port_that_it_is_given(tmp_path):
    """For adapters/wired/modbus.py. Neither client could connect by itself."""
    for client in (ModbusTcpClient("127.0.0.1", port=free_port()), ModbusSerialClient(str(tmp_path / "none"))):
        assert client.socket is None
        ours, theirs = socket.socketpair()
        with ours, theirs:
            client.socket = ours
            assert client.connect() and client.socket is ours


def test_waitress_hands_requests_to_our_dispatcher_and_shows_its_connections():
    """For web/server.py."""

    class Dispatcher(list):
        add_task = list.append

    dispatcher = Dispatcher()
    sockets = {}
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.create_connection(listener.getsockname()) as client:
        server = create_server(lambda *_: [], sockets, sockets=[listener], _dispatcher=dispatcher)
        client.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        while not dispatcher:
            wasyncore.loop(timeout=1, use_poll=True, map=sockets, count=1)
        (channel,) = dispatcher
        assert list(server.active_channels.values()) == [channel] and channel.connected and channel.last_activity
        assert (channel.requests[0].path, channel.request, channel.total_outbufs_len) == ("/healthz", None, 0)
        assert (channel.requests[0].command, channel.requests[0].headers) == ("GET", {"HOST": "localhost"})
        assert callable(HTTPChannel.service) and server.channel_class is HTTPChannel
        assert type(channel.requests[0]) is HTTPChannel.parser_class and channel.requests[0].adj is server.adj
        server.pull_trigger()
        channel.handle_close()
        assert not server.active_channels
        wasyncore.dispatcher.close(server)
        server.trigger.close()
        assert not sockets


def test_paho_asks_for_the_rest_of_a_packet_at_once_and_hands_each_message_to_one_method():
    """For adapters/mqtt/receiver.py."""
    asked, packets = [], []

    class Spy(Client):
        def _sock_recv(self, bufsize):
            asked.append((bufsize, self._in_packet["command"], self._in_packet["to_process"]))
            return super()._sock_recv(bufsize)

        def _handle_publish(self):
            packets.append((self._protocol, bytes(self._in_packet["packet"])))
            return 0

    client = Spy(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        client.connect(*listener.getsockname())
        with listener.accept()[0] as server:
            server.sendall(b"\x30\x06\x00\x01t\x0040")
            select.select([client.socket()], [], [], 30)
            client.loop_read()
            client.disconnect()
    assert asked == [(1, 0, 0), (1, 0x30, 0), (6, 0x30, 6)] and packets == [(MQTTv5, b"\x00\x01t\x0040")]
