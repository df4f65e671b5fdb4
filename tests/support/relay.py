"""A TCP relay in front of the tests' own PostgreSQL, which fails as a network does."""

import contextlib
import select
import socket
import threading


class Relay:
    """`at_commit` says how to fail at the next COMMIT that follows the bytes `after`.

    "lose the commit" and "lose the answer" cut both sides. "linger" cuts the client's only, so that the server goes
    on holding the transaction open. While `hung`, nothing passes, and what was sent is lost.
    """

    def __init__(self, port):
        self._target = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.at_commit, self.after, self.hung = None, b"", False
        self.forsaken = 0  # Connections that a client gave up while it hung.
        self._sockets = []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        self._sockets.append(client)
        with client, contextlib.suppress(OSError, ValueError):
            self._sockets.append(server := socket.create_connection(("127.0.0.1", self._target)))
            for each in (client, server):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if not self._pass_on(client, server):
                server.close()

    def _pass_on(self, client, server):
        """Returns whether the server is to be left unaware that the client has gone."""
        armed = False
        while True:
            for source in select.select([client, server], [], [])[0]:
                if not (data := source.recv(65536)):
                    hung = self.hung
                    self.forsaken += hung
                    return hung
                if source is client and self.at_commit:
                    armed |= self.after in data
                    if armed and b"COMMIT\0" in data:
                        fault, self.at_commit = self.at_commit, None
                        if fault == "lose the answer":
                            server.sendall(data)
                            server.recv(65536)
                        return fault == "linger"
                if not self.hung:
                    (server if source is client else client).sendall(data)

    def close(self):
        for each in [self._listener, *self._sockets]:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
