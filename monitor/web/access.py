"""Who is let in: the Host and Origin checks, the password and the token, and signing in and out."""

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
from typing import NamedTuple

from flask import Blueprint, Flask, Request, Response, current_app, redirect, render_template, request, session
from flask.sessions import SecureCookieSessionInterface
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import Forbidden, TooManyRequests, Unauthorized

from monitor.config.web import WebSection
from monitor.web.context import this_site

log = logging.getLogger(__name__)
blueprint = Blueprint("access", __name__)

FREE_TRIES = 3
LONGEST_WAIT_S = 300.0
SESSION_S = 30 * 86400
_MAX_CLIENTS = 1000
_FORGOTTEN_S = 3600.0
_OPEN_ENDPOINTS = {"monitoring.health", "assets.file", "access.sign_in"}
# Never stored, so a restart signs everybody out, and a cookie is no help in guessing the password.
_PROCESS_KEY = secrets.token_bytes(32)


class _Failures(NamedTuple):
    tries: int
    last_s: float


class SignInThrottle:
    """After a few wrong secrets, each further try from that client must wait twice as long. No thread sleeps."""

    def __init__(self) -> None:
        self._failures: dict[str, _Failures] = {}
        self._lock = threading.Lock()

    def _key(self, client: str) -> str:
        try:
            address = ip_address(client)
            if isinstance(address, IPv6Address):  # One computer can take any address of its network.
                client = str(address.ipv4_mapped or ip_network((address, 64), strict=False))
        except ValueError:
            client = "unknown"
        return client if client in self._failures or len(self._failures) < _MAX_CLIENTS else "all others"

    def count(self, client: str, is_right: bool) -> None:
        """Count a try. While the client must wait, the try is refused, right or wrong."""
        with self._lock:
            now_s = time.monotonic()
            self._failures = {key: each for key, each in self._failures.items() if now_s - each.last_s < _FORGOTTEN_S}
            key = self._key(client)
            tries, last_s = self._failures.get(key, _Failures(0, now_s))
            wait_s = min(2.0 ** min(tries - FREE_TRIES + 1, 20), LONGEST_WAIT_S) if tries >= FREE_TRIES else 0.0
            left_s = math.ceil(last_s + wait_s - now_s)
            if left_s > 0:
                raise TooManyRequests(f"too many wrong tries; wait {left_s} s", retry_after=left_s)
            # A success resets nothing, or a scraper at the same address would let a guesser go on.
            if not is_right:
                self._failures[key] = _Failures(tries + 1, now_s)
                if tries + 1 == FREE_TRIES:
                    log.warning("the dashboard has had %d wrong passwords or tokens from %s", FREE_TRIES, key)


class _Sessions(SecureCookieSessionInterface):
    def get_cookie_secure(self, app: Flask) -> bool:
        return request.is_secure

    def get_cookie_name(self, app: Flask) -> str:
        # Browsers share cookies between the ports of a host.
        return f"weirmon{request.environ['SERVER_PORT']}"


class AccessControl:
    """Checks every request of an application before its view runs."""

    def __init__(self, app: Flask, section: WebSection) -> None:
        self._throttle = SignInThrottle()
        self._digests = [_digest(secret) for secret in section.secrets]
        self._names = {"localhost", *section.hosts}
        if not section.listen.is_loopback:
            name = socket.gethostname().lower()
            self._names |= {name, f"{name.partition('.')[0]}.local"}
        app.secret_key = hmac.digest(_PROCESS_KEY, b"".join(self._digests), "sha256")
        app.session_interface = _Sessions()
        app.config.update(SESSION_COOKIE_SAMESITE="Lax", PERMANENT_SESSION_LIFETIME=SESSION_S)
        app.extensions["access"] = self
        app.before_request(self._check)

    def _check(self) -> Response | None:
        host = request.headers.get("Host", "localhost")  # Only programs leave it out.
        if not self._is_own(host):  # A stranger gets no page, which would tell the site's name.
            complaint = f"Host: {host[:80]!r} is not a name of this dashboard; add it to `hosts` in [web]\n"
            return Response(complaint, 400, mimetype="text/plain")
        scheme, secret = _credentials(request)
        if request.method not in ("GET", "HEAD", "OPTIONS"):
            _check_origin(request, is_program=scheme == "bearer")
        if self._digests and request.endpoint not in _OPEN_ENDPOINTS and not session.get("signed_in"):
            if secret is None:
                raise Unauthorized("sign in, or send the token as `Authorization: Bearer TOKEN`")
            if not self.admits(secret):
                raise Unauthorized("that password or token is wrong")
        return None

    def admits(self, secret: str) -> bool:
        digest = _digest(secret)
        is_right = sum(hmac.compare_digest(digest, known) for known in self._digests) > 0
        self._throttle.count(request.remote_addr or "", is_right)
        return is_right

    def _is_own(self, header: str) -> bool:
        """Whether the Host header names this dashboard.

        Another site can point a name of its own at this computer, and would then count as the same origin.
        """
        match = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::[0-9]{1,5})?", header.lower(), re.ASCII)
        host = (match[1] or match[2]) if match else ""
        try:
            return ip_address(host).is_loopback or bool(self._digests)
        except ValueError:
            return host in self._names


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()


def _credentials(asked: Request) -> tuple[str, str | None]:
    """The scheme of the Authorization header, and its secret if the scheme is known."""
    scheme, _, rest = asked.headers.get("Authorization", "").partition(" ")
    scheme = scheme.lower()
    if scheme == "bearer":  # WSGI gives a header's bytes as Latin-1.
        return scheme, rest.encode("latin-1").strip().decode(errors="replace")
    if scheme == "basic":
        return scheme, (rest.isascii() and asked.authorization and asked.authorization.password) or ""
    return scheme, None


def _check_origin(asked: Request, is_program: bool) -> None:
    """Refuse a change from another site. Its pages cannot add a bearer token, so a program needs no Origin."""
    origin = asked.headers.get("Origin")
    if origin is None and is_program:
        return
    own = {f"{scheme}://{asked.headers.get('Host')}".lower() for scheme in (asked.scheme, "https")}
    if (origin or "").lower() not in own or asked.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        raise Forbidden("Origin: a change must come from the dashboard's own pages, or carry a bearer token")


def own_page(wanted: str | None, otherwise: str = "/") -> str:
    """`wanted` if it is a path on this dashboard, so that no link can send people on to another site."""
    return wanted if wanted and re.fullmatch(r"/(?![/\\])[^\x00-\x1f\x7f\\]{0,2000}", wanted) else otherwise


@blueprint.route("/sign-in", methods=["GET", "POST"])
def sign_in() -> ResponseReturnValue:
    if this_site().section.secrets:
        if request.method != "POST":
            return render_template("sign-in.html")
        try:
            if not current_app.extensions["access"].admits(request.form.get("password", "")):
                return render_template("sign-in.html", complaint="that password is wrong"), 401
        except TooManyRequests as error:
            page = render_template("sign-in.html", complaint=error.description)
            return page, 429, {"Retry-After": str(error.retry_after)}
        session["signed_in"] = True
        session.permanent = True
    return redirect(own_page(request.args.get("next")), 303)


@blueprint.post("/sign-out")
def sign_out() -> ResponseReturnValue:
    session.clear()
    return redirect("/sign-in", 303)
