"""The server's connections, on one thread.

pymodbus's own server limits neither connections nor requests, and cannot refuse a client by its address.
"""

import asyncio
import logging
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address

from monitor.base.retry import Throttle, loggable
from monitor.config.modbus_server import ModbusServerSection
from monitor.outputs.modbus import sockets
from monitor.outputs.modbus.protocol import HEADER_BYTES, NotModbus, body_length

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 16
MAX_REQUESTS_A_SECOND = 200  # Of all clients together.
MAX_ACCEPTS_A_SECOND = 50
TIMEOUT_S = 5.0  # For the rest of a request to come, and for a reply to be taken.
RETRY_S = 5.0
ALARM_AFTER_S = 15.0  # At a boot, the network may get its address a little later.
_FIRST_READ_S = 3.0
_REST_PER_WORK = 10  # A long read takes more than one turn's worth of the processor.
_BUFFER_BYTES = 8192
_LOG_EVERY_S = 3600.0
_STOP_S = 3.0


@dataclass(eq=False)
class _Client:
    connection: socket.socket
    host: IPv4Address | IPv6Address
    heard_s: float
    has_asked: bool = False


class Listener(threading.Thread):
    """`section` may be replaced by one with the same `listen`. The port is opened once `ready` is set, or in 3 s."""

    def __init__(
        self, section: ModbusServerSection, reply_to: Callable[[bytes], bytes], ready: threading.Event
    ) -> None:
        super().__init__(name="modbus clients", daemon=True)
        self.section = section
        self.fault: str | None = None  # Why the port stays shut; "" while it is open, and None until that is known.
        self._reply_to = reply_to
        self._ready = ready
        self._loop = asyncio.new_event_loop()
        self._main = self._loop.create_task(self._keep_listening())
        self._clients: dict[_Client, asyncio.Task[None]] = {}
        self._turn = asyncio.Lock()  # It is fair, so a client that floods gets no more turns than any other.
        self._next_turn_s = 0.0
        self._throttle = Throttle()

    def run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner, suppress(asyncio.CancelledError):
            runner.get_loop().run_until_complete(self._main)

    def close(self) -> None:
        with suppress(RuntimeError):  # The loop has ended already.
            self._loop.call_soon_threadsafe(self._main.cancel)
        self.join(_STOP_S)

    async def _keep_listening(self) -> None:
        # The first reply after a restart should not be "unknown" merely for coming too soon.
        deadline_s = time.monotonic() + _FIRST_READ_S
        while not self._ready.is_set() and time.monotonic() < deadline_s:
            await asyncio.sleep(0.02)
        address = self.section.listen
        alarm_at_s = time.monotonic() + ALARM_AFTER_S
        while True:
            try:
                with sockets.listen(address) as port:
                    log.info("serving Modbus TCP on %s", address)
                    self.fault = ""
                    port.setblocking(False)
                    await self._accept_from(port)
            except OSError as error:
                fault = f"the Modbus server cannot listen on {address}: {sockets.remedy(error)}"
                if time.monotonic() >= alarm_at_s:
                    self.fault = fault
                if self._throttle.allows(error.errno, _LOG_EVERY_S):
                    log.error("%s (trying again)", fault)
            await asyncio.sleep(RETRY_S)

    async def _accept_from(self, port: socket.socket) -> None:
        while True:
            with suppress(OSError):  # The client has gone already, or the process has no file to spare just now.
                connection, (host, *_) = await self._loop.sock_accept(port)
                self._admit(_Client(connection, _plain_address(host), time.monotonic()))
            await asyncio.sleep(1 / MAX_ACCEPTS_A_SECOND)

    def _admit(self, client: _Client) -> None:
        if not self._is_allowed(client):
            client.connection.close()
            return
        if len(self._clients) >= MAX_CONNECTIONS:
            self._drop_one()
        task = self._loop.create_task(self._serve(client))
        task.add_done_callback(lambda _: client.connection.close())
        self._clients[client] = task

    def _is_allowed(self, client: _Client) -> bool:
        allowed = self.section.allow
        if allowed is None or any(client.host in network for network in allowed):
            return True
        if client.host == _plain_address(client.connection.getsockname()[0]):  # This computer, as for `doctor`.
            return True
        self._warn("refused", f"refused {client.host}, which is not in modbus_server.allow")
        return False

    def _drop_one(self) -> None:
        """The newcomer is never the one refused: a PLC that restarts leaves its old connections open."""
        held = Counter(client.host for client in self._clients)
        idlest = min(self._clients, key=lambda client: (-held[client.host], client.has_asked, client.heard_s))
        self._clients.pop(idlest).cancel()
        self._warn("full", f"has {MAX_CONNECTIONS} connections, so it closed the idlest, from {idlest.host}")

    async def _serve(self, client: _Client) -> None:
        connection = client.connection
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
            while True:
                request = await self._receive(connection, 1)
                if not self._is_allowed(client):  # A reload may have changed that.
                    return
                async with asyncio.timeout(TIMEOUT_S):
                    request += await self._receive(connection, HEADER_BYTES - 1)
                    request += await self._receive(connection, body_length(request))
                client.heard_s = time.monotonic()
                client.has_asked = True
                reply = await self._reply_in_turn(request)
                async with asyncio.timeout(TIMEOUT_S):
                    await self._loop.sock_sendall(connection, reply)
        except NotModbus:
            self._warn("garbage", f"dropped {client.host}, which sent what is not Modbus TCP, such as RTU over TCP")
        except TimeoutError:
            self._warn("slow", f"dropped {client.host}, which did not finish a request or take its reply")
        except (OSError, EOFError):
            pass
        except Exception as error:
            self._warn("failure", f"could not answer {client.host}: {loggable(error)}")
        finally:
            self._clients.pop(client, None)

    async def _receive(self, connection: socket.socket, count: int) -> bytes:
        received = b""
        while len(received) < count:
            if not (more := await self._loop.sock_recv(connection, count - len(received))):
                raise EOFError
            received += more
        return received

    async def _reply_in_turn(self, request: bytes) -> bytes:
        async with self._turn:
            await asyncio.sleep(self._next_turn_s - time.monotonic())
            began_s = time.thread_time()
            reply = self._reply_to(request)
            rest_s = max(1 / MAX_REQUESTS_A_SECOND, _REST_PER_WORK * (time.thread_time() - began_s))
            self._next_turn_s = time.monotonic() + rest_s
        return reply

    def _warn(self, kind: str, text: str) -> None:
        if self._throttle.allows(kind, _LOG_EVERY_S):
            log.warning("the Modbus server %s (said once an hour at most)", text)


def _plain_address(host: str) -> IPv4Address | IPv6Address:
    """An IPv4 client of an IPv6 port has its own address inside a longer one."""
    address = ip_address(host.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address
