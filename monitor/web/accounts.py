"""Whose a password, a token or a session is, and what that person may do."""

import hmac
import json
import threading
from typing import NamedTuple

from werkzeug.datastructures import Authorization

from monitor.config import passwords
from monitor.config.web import WebSection, name_key
from monitor.model.actor import UNNAMED, Actor
from monitor.web.throttle import SignInThrottle


class Visitor(NamedTuple):
    """Who sent a request. Only a user has a name."""

    name: str | None
    may_acknowledge: bool
    may_operate: bool
    is_signed_in: bool = False  # By a cookie, and so able to sign out.

    @property
    def actor(self) -> Actor:
        return Actor(self.name or UNNAMED, "the dashboard")


NOBODY = Visitor(None, may_acknowledge=False, may_operate=False)
# Whoever has the shared password or token, or reaches a dashboard that has no secret.
ANYBODY = Visitor(None, may_acknowledge=True, may_operate=False)


class Credentials(NamedTuple):
    name: str | None  # None for a bearer token.
    secret: str


def credentials_in(header: str) -> Credentials | None:
    """What an Authorization header holds, if its scheme is known."""
    scheme, _, rest = header.partition(" ")
    if scheme.lower() == "bearer":  # WSGI gives a header's bytes as Latin-1.
        return Credentials(None, rest.encode("latin-1").strip().decode(errors="replace"))
    if scheme.lower() == "basic":
        basic = Authorization.from_header(header) if rest.isascii() else None
        return Credentials(basic.username or "", basic.password or "") if basic else Credentials("", "")
    return None


class Accounts:
    """The users and the shared secrets of [web]. `key` is the secret that signs the sessions."""

    def __init__(self, section: WebSection, key: bytes) -> None:
        self._key = key
        self._throttle = SignInThrottle()
        self._hashing = threading.Lock()  # One hash at a time, for its memory.
        self._shared = {self._digest("token", passwords.hash_token(secret)) for secret in section.shared_secrets}
        self._tokens: dict[str, Visitor] = {}
        self._passwords: dict[str, tuple[str, Visitor]] = {}
        self._verified: dict[str, Visitor] = {}  # Right passwords, so that a program's are hashed only once.
        self._stamps: dict[Visitor, str] = {}
        if section.shared_secrets:
            self._stamps[ANYBODY] = self._digest("shared session", *section.shared_secrets)
        for name, user in section.users.items():
            is_operator = user.role == "operator"
            visitor = Visitor(name, may_acknowledge=is_operator, may_operate=is_operator)
            if user.token:
                self._tokens[self._digest("token", passwords.token_hash_of(user.token.get_secret_value()))] = visitor
            if user.password:
                stored = user.password.get_secret_value()
                self._passwords[name_key(name)] = (stored, visitor)
                self._stamps[visitor] = self._digest("session", name_key(name), stored)
        self._holders = {stamp: visitor for visitor, stamp in self._stamps.items()}
        # One hash of each cost that is in use.
        self._decoys = {
            method: stored for stored, _ in self._passwords.values() if (method := passwords.method_of(stored))
        }

    def _digest(self, *parts: str) -> str:
        """Without the key, neither a digest nor the time that it takes to look one up tells anything of its parts."""
        return hmac.digest(self._key, json.dumps(parts).encode(), "sha256").hex()

    def stamp_of(self, visitor: Visitor) -> str:
        """What a session's cookie holds. It changes with that visitor's password, and not with their role."""
        return self._stamps[visitor]

    def holder_of(self, stamp: str | None) -> Visitor | None:
        return self._holders.get(stamp or "")

    def admit(self, credentials: Credentials, client: str) -> Visitor | None:
        """Whose these are, or None if they are wrong. Raises TooManyRequests while that client must wait."""
        self._throttle.check(client)
        visitor = self._known(credentials)
        if visitor is None and credentials.name is not None:
            with self._hashing:
                visitor = self._verify(name_key(credentials.name), credentials.secret)
        self._throttle.count(client, is_right=visitor is not None)
        return visitor

    def needs_hashing(self, header: str) -> bool:
        """Whether a request with this Authorization header may cost a slow hash."""
        credentials = credentials_in(header)
        return bool(self._decoys and credentials and credentials.name is not None and not self._known(credentials))

    def _known(self, credentials: Credentials) -> Visitor | None:
        """Whose these are, where that takes no slow hash to tell."""
        as_token = self._digest("token", passwords.hash_token(credentials.secret))
        shared = ANYBODY if as_token in self._shared else None
        if credentials.name is None:
            return self._tokens.get(as_token, shared)
        name = name_key(credentials.name)
        verified = self._verified.get(self._digest("password", name, credentials.secret))
        return verified if name in self._passwords else shared

    def _verify(self, name: str, secret: str) -> Visitor | None:
        """Hashes once at each cost in use, whatever the name, so that the time does not tell who is a user."""
        stored, visitor = self._passwords.get(name, ("", None))
        for method, decoy in self._decoys.items():
            if method != passwords.method_of(stored):
                passwords.is_password(decoy, secret)
        if not passwords.is_password(stored, secret):
            # The shared secrets go with any name, even a user's.
            visitor = self._known(Credentials("", secret))
        if visitor:
            self._verified[self._digest("password", name, secret)] = visitor
        return visitor
