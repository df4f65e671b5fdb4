"""waitress, arranged so that no client can hold up logging, a health check or a stop.

waitress has no public way to do that. This uses `_dispatcher`, its parser and the attributes of its channels, so its
version is pinned closely, and tests/test_pinned_libraries.py fails if they move.
"""

import copy
import errno
import logging
import queue
import socket
import threading
import time
from typing import Any, NamedTuple

from flask import Flask
from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.server import create_server

from monitor.actions.uploads import MAX_PIECE_BYTES, Receiver
from monitor.base import memory
from monitor.base.errors import WeirmonError
from monitor.config.web import Address, WebSection
from monitor.web.accounts import Accounts

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 100
MAX_REQUEST_BYTES = 32_768
UPLOADS_PATH = "/api/v1/uploads"
IDLE_S = 30
_BUFFER_BYTES = 2**18
_STOP_S = 3.0
_LONG_PATHS = ("/api/v1/stations/", "/periods/", "/metrics", UPLOADS_PATH)
_REMEDIES = {
    errno.EADDRINUSE: "another program has that port; stop it, or set another port in web.listen",
    errno.EADDRNOTAVAIL: 'this computer has no such address; set web.listen to its own, or to "0.0.0.0:8080"',
    errno.EACCES: "a port below 1024 needs privileges; set web.listen to a higher one",
}


class CpuBudget:
    """A share of one processor, which may be saved up for a burst.

    Python runs one thread at a time, so a thread that never rested would keep the logging thread waiting.
    """

    def __init__(self, share: float, burst_s: float) -> None:
        self._share = share
        self._burst_s = burst_s
        self._left_s = burst_s
        self._at_s = time.monotonic()
        self._lock = threading.Lock()

    def spend(self, processor_s: float) -> float:
        """Return for how long to rest."""
        with self._lock:
            now_s = time.monotonic()
            self._left_s = min(self._left_s + (now_s - self._at_s) * self._share, self._burst_s) - processor_s
            self._at_s = now_s
            return max(-self._left_s / self._share, 0.0)


class _Worker(threading.Thread):
    """Answers one kind of request, one at a time. Requests that wait hold no thread."""

    def __init__(self, kind: str, budget: CpuBudget | None, stopping: threading.Event) -> None:
        super().__init__(name=f"web {kind}", daemon=True)
        self.waiting: queue.SimpleQueue[Any] = queue.SimpleQueue()  # Channels, then None to stop.
        self._budget = budget
        self._stopping = stopping

    def run(self) -> None:
        while True:
            channel = self.waiting.get()
            if channel is None or self._stopping.is_set():
                return
            began_s = time.thread_time()
            try:
                channel.service()
            except Exception:
                log.exception("the dashboard failed to answer a request")
            if self._budget:
                self._stopping.wait(self._budget.spend(time.thread_time() - began_s))


class _Dispatcher:
    """Takes the place of waitress's pool, in which a few slow requests would hold every thread."""

    def __init__(self, workers: dict[str, _Worker], accounts: Accounts) -> None:
        self._workers = workers
        self._accounts = accounts

    def add_task(self, channel: Any) -> None:
        request = channel.requests[0]
        kind = _kind_of(getattr(request, "path", ""))
        if kind not in ("health", "downloads", "reviews") and self._may_hash(request):  # They would keep the thread.
            kind = "passwords"
        self._workers[kind].waiting.put(channel)

    def _may_hash(self, request: Any) -> bool:
        is_sign_in = getattr(request, "path", "").endswith("/sign-in") and request.command == "POST"
        return is_sign_in or self._accounts.needs_hashing(request.headers.get("AUTHORIZATION", ""))


def _kind_of(path: str) -> str:
    if path == "/healthz":
        return "health"
    if path.startswith("/downloads/"):
        return "downloads"
    if path.startswith(_LONG_PATHS) and path.endswith("/review"):  # It waits for a process, and no chart may wait too.
        return "reviews"
    return "history" if path.startswith(_LONG_PATHS) or path.endswith(("/acknowledge", "/history")) else "pages"


def _channel_class(uploads: Receiver) -> type[HTTPChannel]:
    """waitress takes in a whole body before anybody is checked.

    So only a request that names an upload, whose id an operator alone has been given, may have a large one.
    """

    class Parser(HTTPRequestParser):
        def parse_header(self, header_plus: bytes) -> None:
            super().parse_header(header_plus)
            folder, _, upload_id = getattr(self, "path", "").rpartition("/")
            if str(self.command) == "PATCH" and folder == UPLOADS_PATH and uploads.expects(upload_id):
                self.adj = copy.copy(self.adj)
                self.adj.max_request_body_size = MAX_PIECE_BYTES + 1  # The least that it refuses.

    class Channel(HTTPChannel):
        parser_class = Parser

    return Channel


class _Activity(NamedTuple):
    """The state of a connection, and since when it has been in it."""

    state: tuple[int, float]
    since_s: float


def _listen(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family, dualstack_ipv6=address.host == "::")
    except (OSError, ValueError) as error:
        remedy = _REMEDIES.get(getattr(error, "errno", 0), f"{error}; check web.listen")
        raise WeirmonError(f"the dashboard cannot listen on {address}: {remedy}") from None


class Server:
    def __init__(self, app: Flask, section: WebSection, shares_process: bool) -> None:
        listener = _listen(section.listen)
        memory.share_one_heap()
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(section.listen.host, section.listen.host)
        self.url = f"http://{Address(host, listener.getsockname()[1])}/"
        self._stopping = threading.Event()
        shared = CpuBudget(0.5, 5.0) if shares_process else None
        of_health = CpuBudget(0.1, 1.0) if shares_process else None
        budgets = {"health": of_health, "pages": shared, "history": shared, "downloads": shared, "reviews": shared}
        budgets["passwords"] = CpuBudget(0.2, 2.0) if shares_process else None
        self._workers = {kind: _Worker(kind, budget, self._stopping) for kind, budget in budgets.items()}
        self._budget = CpuBudget(0.2, 2.0) if shares_process else None
        self._activity: dict[Any, _Activity] = {}
        self._sockets: dict[int, Any] = {}
        # waitress warns of each connection over the limit, which would let a client fill the log.
        logging.getLogger("waitress").setLevel(logging.ERROR)
        options: dict[str, Any] = {"_dispatcher": _Dispatcher(self._workers, app.extensions["accounts"])}
        if section.proxy:
            options |= {"trusted_proxy": section.proxy, "trusted_proxy_headers": "x-forwarded-for x-forwarded-proto"}
        server: Any = create_server(
            app,
            self._sockets,
            sockets=[listener],
            ident="weirmon",
            connection_limit=MAX_CONNECTIONS,
            max_request_header_size=MAX_REQUEST_BYTES,
            max_request_body_size=MAX_REQUEST_BYTES,
            outbuf_high_watermark=_BUFFER_BYTES,
            log_socket_errors=False,
            **options,
        )
        server.channel_class = _channel_class(app.extensions["site"].uploads)
        self._server = server
        self._loop = threading.Thread(target=self._run, name="web sockets", daemon=True)
        self._waking = threading.Lock()
        for thread in (*self._workers.values(), self._loop):
            thread.start()

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                began_s = time.thread_time()
                wasyncore.loop(timeout=1, use_poll=True, map=self._sockets, count=1)
                self._drop_stalled()
                if self._budget:
                    self._stopping.wait(self._budget.spend(time.thread_time() - began_s))
        finally:
            wasyncore.dispatcher.close(self._server)
            for channel in list(self._server.active_channels.values()):
                channel.handle_close()
            for worker in self._workers.values():
                worker.waiting.put(None)
            for worker in self._workers.values():
                worker.join()
            # Last of all: a worker writes to this pipe by number, which could by then be another file's.
            with self._waking:
                self._server.trigger.close()

    def _drop_stalled(self) -> None:
        """Close stalled connections. waitress waits for ever on a client that stops reading, or that sends slowly."""
        now_s = time.monotonic()
        activity = {}
        for channel in list(self._server.active_channels.values()):
            # The bytes of a request that is still incomplete are no progress.
            state = (channel.total_outbufs_len, channel.last_activity if channel.request is None else 0)
            is_being_answered = channel.requests and not channel.total_outbufs_len
            before = self._activity.get(channel)
            if before and before.state == state and not is_being_answered:
                activity[channel] = before
            else:
                activity[channel] = _Activity(state, now_s)
        self._activity = activity
        idle = [channel for channel in activity if not channel.requests and not channel.total_outbufs_len]
        if idle and len(self._sockets) >= MAX_CONNECTIONS:  # Make room for a newcomer.
            min(idle, key=lambda channel: activity[channel].since_s).handle_close()
        for channel in activity:
            if channel.connected and now_s - activity[channel].since_s > IDLE_S:
                channel.handle_close()

    def close(self) -> None:
        with self._waking:
            self._stopping.set()
            if self._loop.is_alive():
                self._server.pull_trigger()
        self._loop.join(_STOP_S)
