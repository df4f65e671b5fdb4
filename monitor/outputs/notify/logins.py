"""Passwords that Apprise, or a library under it, would cut short or could not send."""

import re
import smtplib
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

if TYPE_CHECKING:
    from apprise import NotifyBase

_MAIL = "mailtos?"
_BASIC_LOGIN = "(?:json|xml|form|ntfy)s?"


def with_whole_password(url: str) -> str:
    """Escape the : and @ in a password, at which Apprise would end it. Other services use those in their own ways."""
    login = rf"(?i)^((?:{_MAIL}|{_BASIC_LOGIN})://[^:/?#]*:)([^/?#]*)(?=@)"
    return re.sub(login, lambda match: match[1] + re.sub("[:@]", lambda mark: quote(mark[0]), match[2]), url)


def log_in_as_utf8(service: "NotifyBase", url: str) -> None:
    """smtplib can send only ASCII, and requests only Latin-1."""
    if f"{service.user}{service.password}".isascii():
        return
    if re.match(f"(?i){_MAIL}:", url):
        _let_smtplib_send_utf8()
    elif re.match(f"(?i){_BASIC_LOGIN}:", url):
        service.user = service.user and service.user.encode().decode("latin-1")
        service.password = service.password and service.password.encode().decode("latin-1")


class _Utf8(str):
    """Text that is encoded as UTF-8, whichever encoding is asked for."""

    def encode(self, encoding: str = "utf-8", errors: str = "strict") -> bytes:
        return super().encode("utf-8", errors)


@cache
def _let_smtplib_send_utf8() -> None:
    """Apprise makes its own connections, so the class itself is changed. An ASCII login is sent as it was."""
    auth = smtplib.SMTP.auth

    def auth_as_utf8(smtp: smtplib.SMTP, mechanism: str, answer: Callable[..., str | None], **options: Any) -> Any:
        def answer_as_utf8(*challenge: Any) -> Any:
            text = answer(*challenge)
            return None if text is None else _Utf8(text)

        smtp.password = _Utf8(smtp.password)  # CRAM-MD5 encodes the password itself.
        return auth(smtp, mechanism, answer_as_utf8, **options)

    smtplib.SMTP.auth = auth_as_utf8  # type: ignore[method-assign, assignment]
