"""Sends a notice through Apprise, which is loaded only when there is a recipient. No URL reaches the log."""

import logging
import re
import sys
import threading
from collections.abc import Mapping

from pydantic import SecretStr

from monitor.base.errors import InputError
from monitor.store.outbox import Notice

_TYPES = {"info": "info", "warning": "warning", "critical": "failure", "cleared": "success"}
BUSY = "it asks for fewer messages"
UNREACHABLE = "it could not be reached"
REFUSED = "it did not accept the notice"
_WRONG_LOGIN = "it refused the credentials"
# Apprise calls each of these a connection error. They go by name, so that smtplib is loaded only for e-mail.
_MAIL_CAUSES = {
    "SMTPAuthenticationError": _WRONG_LOGIN,
    "SMTPNotSupportedError": "its server does not offer that encryption, or takes no login with it",
    "SMTPSenderRefused": "its server refused the sender's address, or wants a login",
}
_CAUSES = {
    r"\b40[137]\b|\b535\b|[Aa]uthenticat": _WRONG_LOGIN,
    r"\b404\b": "it knows no such address",
    r"\b429\b": BUSY,
    r"error=5\d\d\b": "its server has a fault",
    r"(?i)connection|socket|timed? ?out": UNREACHABLE,
}


class _CauseRecorder(logging.Handler):
    """Keeps the cause of each thread's last warning from Apprise. The warning itself may quote a URL."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.by_thread: dict[int | None, str] = {}

    def emit(self, record: logging.LogRecord) -> None:
        # Apprise logs while it handles the error.
        if mail_cause := _MAIL_CAUSES.get(type(sys.exception()).__name__):
            self.by_thread[record.thread] = mail_cause
            return
        for pattern, cause in _CAUSES.items():
            if re.search(pattern, record.getMessage()):
                self.by_thread[record.thread] = cause
                return


_causes = _CauseRecorder()
for _name in ("apprise", "urllib3", "requests"):
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(_causes)


class Sender:
    def __init__(self, name: str, url: SecretStr) -> None:
        from apprise import Apprise, AppriseAsset

        from monitor.outputs.notify import logins

        # With a deadline Apprise would use one pool of threads for all recipients. Its sockets time out by themselves.
        asset = AppriseAsset(async_mode=False, service_timeout=0, app_id="weirmon", app_desc="weirmon")
        self._apprise = Apprise(asset=asset)
        text = logins.with_whole_password(url.get_secret_value().strip())
        try:
            understood = bool(self._apprise.add(text)) and len(self._apprise) == 1
        except Exception:  # Some of Apprise's parsers raise on a bad URL.
            understood = False
        if not understood:
            problem = "is not one URL that Apprise knows, or lacks a part"
            if text.startswith("http"):
                problem += "; for a webhook, write json:// for http://, or jsons:// for https://"
            raise InputError(f"notify.{name}.url: {problem}")
        service = self._apprise[0]
        # Apprise reports only that some target failed, so each retry would reach all the others again.
        if len(service) > service.retry + 1:  # Its length counts each attempt at each target.
            raise InputError(f"notify.{name}.url: names several addresses; give each its own [notify.NAME] table")
        logins.log_in_as_utf8(service, text)
        self.longest_text: int = service.body_maxlen  # What its service takes, such as 160 for an SMS.

    def send(self, notice: Notice) -> str | None:
        """Returns why it failed, or None."""
        from apprise import NotifyFormat, NotifyType

        thread = threading.get_ident()
        _causes.by_thread.pop(thread, None)
        try:
            kind = NotifyType(_TYPES[notice.tone])
            # Apprise escapes plain text for the services that take HTML or Markdown.
            if self._apprise.notify(notice.body, notice.title, kind, body_format=NotifyFormat.TEXT):
                return None
        except Exception as error:
            return f"sending failed with {type(error).__name__}"
        return _causes.by_thread.pop(thread, REFUSED)


def senders(urls: Mapping[str, SecretStr]) -> dict[str, Sender]:
    return {name: Sender(name, url) for name, url in urls.items()}
