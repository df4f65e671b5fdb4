"""Who is let in, and to do what: the checks of every request, and signing in and out."""

import re
import socket
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import Blueprint, Flask, Request, Response, current_app, g, redirect, render_template, request, session
from flask.sessions import SecureCookieSessionInterface
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import Forbidden, TooManyRequests, Unauthorized
from werkzeug.local import LocalProxy

from monitor.model.actor import Actor
from monitor.store.engine.address import folder_of
from monitor.web.accounts import ANYBODY, NOBODY, Accounts, Credentials, Visitor, credentials_in
from monitor.web.context import Site, this_site
from monitor.web.session_key import SessionKey

blueprint = Blueprint("access", __name__)

SESSION_S = 30 * 86400
_OPEN_ENDPOINTS = {"monitoring.health", "assets.file", "access.sign_in"}
# Any other request that is no GET needs an operator, even if its view forgets to ask.
_SIGNING_ENDPOINTS = {"access.sign_in", "access.sign_out"}
_ACKNOWLEDGING_ENDPOINTS = {"pages.acknowledge", "api.acknowledge"}


def this_visitor() -> Visitor:
    visitor: Visitor = g.get("visitor", NOBODY)
    return visitor


def require_operator() -> Actor:
    """The named operator who sent this request. Anybody else is refused."""
    visitor = this_visitor()
    if visitor.may_operate:
        return visitor.actor
    if visitor.name:
        raise Forbidden(
            f"only an operator may do that, and {visitor.name} is a viewer; "
            'whoever looks after weirmon can set role = "operator" for that user, and reload it'
        )
    raise Forbidden(
        "only an operator who is signed in by name may do that; "
        "whoever looks after weirmon can add one with `weirmon user add NAME --role operator`"
    )


def require_acknowledger() -> Actor:
    """Who sent this request, unless that is a viewer."""
    visitor = this_visitor()
    return visitor.actor if visitor.may_acknowledge else require_operator()


class _Sessions(SecureCookieSessionInterface):
    def get_cookie_secure(self, app: Flask) -> bool:
        return request.is_secure

    def get_cookie_name(self, app: Flask) -> str:
        # Browsers share cookies between the ports of a host.
        return f"weirmon{request.environ['SERVER_PORT']}"


class AccessControl:
    """Checks every request of an application before its view runs."""

    def __init__(self, app: Flask, site: Site) -> None:
        self._section = site.section
        self._names = {"localhost", *site.section.hosts}
        if not site.section.listen.is_loopback:
            name = socket.gethostname().lower()
            self._names |= {name, f"{name.partition('.')[0]}.local"}
        if site.section.url and site.section.needs_sign_in:
            self._names.add((urlsplit(site.section.url).hostname or "").rstrip("."))
        key = SessionKey(folder_of(site.config.store.url))
        if site.section.needs_sign_in:
            key.save(quietly=True)  # The store's folder may not be there yet. Each sign-in tries again.
        self._accounts = Accounts(site.section, key.value)
        app.secret_key = key.value
        app.extensions["session_key"] = key
        app.session_interface = _Sessions()
        app.config.update(SESSION_COOKIE_SAMESITE="Lax", PERMANENT_SESSION_LIFETIME=SESSION_S)
        app.extensions["accounts"] = self._accounts
        app.jinja_env.globals["visitor"] = LocalProxy(this_visitor)
        app.before_request(self._check)

    def _check(self) -> Response | None:
        host = request.headers.get("Host", "localhost")  # Only programs leave it out.
        if not self._is_own(host):  # A stranger gets no page, which would tell the site's name.
            complaint = f"Host: {host[:80]!r} is not a name of this dashboard; add it to `hosts` in [web]\n"
            return Response(complaint, 400, mimetype="text/plain")
        is_change = request.method not in ("GET", "HEAD", "OPTIONS")
        if is_change:
            _check_origin(request, is_program=request.headers.get("Authorization", "").lower().startswith("bearer "))
        if request.endpoint in _OPEN_ENDPOINTS:
            return None
        g.visitor = self._identify()
        if is_change and request.endpoint in _ACKNOWLEDGING_ENDPOINTS:
            require_acknowledger()
        elif is_change and request.endpoint and request.endpoint not in _SIGNING_ENDPOINTS:
            require_operator()
        return None

    def _identify(self) -> Visitor:
        if not self._section.needs_sign_in:
            return ANYBODY
        if visitor := self._accounts.holder_of(session.get("stamp")):
            return visitor._replace(is_signed_in=True)
        credentials = credentials_in(request.headers.get("Authorization", ""))
        if credentials is None:
            raise Unauthorized("sign in, or send the token as `Authorization: Bearer TOKEN`")
        if visitor := self._accounts.admit(credentials, request.remote_addr or ""):
            return visitor
        raise Unauthorized("that password or token is wrong")

    def _is_own(self, header: str) -> bool:
        """Whether the Host header names this dashboard.

        Another site can point a name of its own at this computer, and would then count as the same origin.
        """
        match = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::[0-9]{1,5})?", header.lower(), re.ASCII)
        host = (match[1] or match[2]) if match else ""
        try:
            return ip_address(host).is_loopback or self._section.needs_sign_in
        except ValueError:
            return host in self._names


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
    section = this_site().section
    if section.needs_sign_in:
        if request.method != "POST":
            return render_template("sign-in.html")
        accounts: Accounts = current_app.extensions["accounts"]
        credentials = Credentials(request.form.get("user", ""), request.form.get("password", ""))
        try:
            visitor = accounts.admit(credentials, request.remote_addr or "")
        except TooManyRequests as error:
            page = render_template("sign-in.html", complaint=error.description)
            return page, 429, {"Retry-After": str(error.retry_after)}
        if visitor is None:
            complaint = "that name or password is wrong" if section.users else "that password is wrong"
            return render_template("sign-in.html", complaint=complaint), 401
        current_app.extensions["session_key"].save()
        session.clear()
        session["stamp"] = accounts.stamp_of(visitor)
        session.permanent = True
    return redirect(own_page(request.args.get("next")), 303)


@blueprint.post("/sign-out")
def sign_out() -> ResponseReturnValue:
    session.clear()
    return redirect("/sign-in", 303)
