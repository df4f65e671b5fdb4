"""Who is let in: the Host and Origin checks, the password and the token."""

import hashlib
import hmac
import logging
import math
import re
import secrets
import socket
import threading
import time
from ipaddress import IPv6Address, ip_address, ip_network

from flask import Flask, Request, Response, request, session
from flask.sessions import SecureCookieSessionInterface
from werkzeug.exceptions import Forbidden, TooManyRequests, Unauthorized

from monitor.config.web import WebSection

log = logging.getLogger(__name__)

FREE_TRIES = 3
LONGEST_WAIT_S = 300.0
SESSION_S = 30 * 86400
_MAX_CLIENTS = 1000
_FORGOTTEN_S = 3600.0
_OPEN_ENDPOINTS = {"monitoring.health", "assets.file", "signing.sign_in"}
# Never stored, so a restart signs everybody out, and a cookie is no help in guessing the password.
_PROCESS_KEY = secrets.token_bytes(32)


class Brake:
    """After a few wrong secrets, each further try from that client must wait twice as long. No thread sleeps."""

    def __init__(self) -> None:
        self._failures: dict[str, tuple[int, float]] = {}
        self._lock = threading.Lock()

    def _key(self, client: str) -> str:
        try:
            address = ip_address(client)
            if isinstance(address, IPv6Address):  # One computer can take any address of its network.
                client = str(address.ipv4_mapped or ip_network((address, 64), strict=False))
        except ValueError:
            client = "unknown"
        return client if client in self._failures or len(self._failures) < _MAX_CLIENTS else "all others"

    def judge(self, client: str, is_right: bool) -> None:
        """Refuses, right or wrong, while the client must wait."""
        with self._lock:
            now_s = time.monotonic()
            self._failures = {key: kept for key, kept in self._failures.items() if now_s - kept[1] < _FORGOTTEN_S}
            count, last_s = self._failures.get(key := self._key(client), (0, now_s))
            wait_s = min(2.0 ** min(count - FREE_TRIES + 1, 20), LONGEST_WAIT_S) if count >= FREE_TRIES else 0.0
            if (left_s := math.ceil(last_s + wait_s - now_s)) > 0:
                raise TooManyRequests(f"too many wrong tries; wait {left_s} s", retry_after=left_s)
            # A success forgives nothing, or a scraper at the same address would let a guesser go on.
            if not is_right:
                self._failures[key] = count + 1, now_s
                if count + 1 == FREE_TRIES:
                    log.warning("the dashboard has had %d wrong passwords or tokens from %s", FREE_TRIES, key)


class _Sessions(SecureCookieSessionInterface):
    def get_cookie_secure(self, app: Flask) -> bool:
        return request.is_secure

    def get_cookie_name(self, app: Flask) -> str:
        # Browsers share cookies between the ports of a host.
        return f"weirmon{request.environ['SERVER_PORT']}"


class Gate:
    def __init__(self, app: Flask, section: WebSection) -> None:
        self._section, self._brake = section, Brake()
        self._digests = [_digest(secret) for secret in section.secrets]
        self._names = {"localhost", *section.hosts}
        if not section.listen.is_loopback:
            name = socket.gethostname().lower()
            self._names |= {name, f"{name.partition('.')[0]}.local"}
        app.secret_key = hmac.digest(_PROCESS_KEY, b"".join(self._digests), "sha256")
        app.session_interface = _Sessions()
        app.config.update(SESSION_COOKIE_SAMESITE="Lax", PERMANENT_SESSION_LIFETIME=SESSION_S)
        app.extensions["gate"] = self
        app.before_request(self._check)

    def _check(self) -> Response | None:
        # Only programs leave it out. A stranger gets no page, which would tell the site's name.
        if not self._is_own(host := request.headers.get("Host", "localhost")):
            complaint = f"Host: {host[:80]!r} is not a name of this dashboard; add it to `hosts` in [web]\n"
            return Response(complaint, 400, mimetype="text/plain")
        presented = _presented(request)
        if request.method not in ("GET", "HEAD", "OPTIONS"):
            _check_origin(request, is_program=presented is not None and presented[0] == "bearer")
        if self._digests and request.endpoint not in _OPEN_ENDPOINTS and not session.get("signed_in"):
            if presented is None:
                raise Unauthorized("sign in, or send the token as `Authorization: Bearer TOKEN`")
            if not self.admits(presented[1]):
                raise Unauthorized("that password or token is wrong")
        return None

    def admits(self, secret: str) -> bool:
        digest = _digest(secret)
        is_right = sum(hmac.compare_digest(digest, known) for known in self._digests) > 0
        self._brake.judge(request.remote_addr or "", is_right)
        return is_right

    def _is_own(self, header: str) -> bool:
        """Another site can point a name of its own at this computer, and would then count as the same origin."""
        match = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::[0-9]{1,5})?", header.lower(), re.ASCII)
        host = (match[1] or match[2]) if match else ""
        try:
            return ip_address(host).is_loopback or bool(self._digests)
        except ValueError:
            return host in self._names


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()


def _presented(asked: Request) -> tuple[str, str] | None:
    scheme, _, rest = asked.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":  # WSGI gives a header's bytes as Latin-1.
        return "bearer", rest.encode("latin-1").strip().decode(errors="replace")
    if scheme.lower() == "basic":
        return "basic", (rest.isascii() and asked.authorization and asked.authorization.password) or ""
    return None


def _check_origin(asked: Request, is_program: bool) -> None:
    """No page of another site can add a bearer token to a request, so one that has it needs no Origin."""
    origin = asked.headers.get("Origin")
    if origin is None and is_program:
        return
    own = {f"{scheme}://{asked.headers.get('Host')}".lower() for scheme in (asked.scheme, "https")}
    if (origin or "").lower() not in own or asked.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        raise Forbidden("Origin: a change must come from the dashboard's own pages, or carry a bearer token")
