"""A real webhook and a real mail server, on loopback."""

import base64
import contextlib
import email
import email.policy
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult


@contextlib.contextmanager
def webhook(port, status=200):
    """Gives the list of what it is sent. Each is a dict, with the time it came under "came".

    `status` may be a function of what is sent. What that refuses is left out of the list.
    """
    received = []

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            post = json.loads(body or "{}") | {"came": time.time(), "path": self.path}
            if login := self.headers.get("Authorization"):
                post["login"] = base64.b64decode(login.split()[1]).decode()
            code = status(post) if callable(status) else status
            if code == 200 or not callable(status):
                received.append(post)
            self.send_response(code)
            self.end_headers()

        do_GET = do_POST = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield received
        finally:
            server.shutdown()


@contextlib.contextmanager
def mail_server(port, login=None):
    """With `login`, a user and a password, it takes mail from nobody else."""
    received = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            received.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    def authenticate(server, session, envelope, mechanism, given):
        return AuthResult(success=(given.login.decode(), given.password.decode()) == login, handled=False)

    options = {"authenticator": authenticate, "auth_required": True, "auth_require_tls": False} if login else {}
    controller = Controller(Handler(), hostname="127.0.0.1", port=port, ready_timeout=30, **options)
    controller.start()
    try:
        yield received
    finally:
        controller.stop()
