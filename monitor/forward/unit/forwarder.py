"""The thread of a field unit that sends. No failure in it reaches the daemon's loop."""

import hashlib
import logging
import queue
import ssl
import threading
import time
from contextlib import closing, suppress

from monitor.base.errors import WeirmonError
from monitor.base.retry import Throttle
from monitor.config.site import Config, ForwardSection
from monitor.forward import wire
from monitor.forward.link import Link
from monitor.forward.unit.sender import Sender
from monitor.store.database import Store

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S, _STOP_S = 2.0, 300.0, 5.0
_MAX_NEWS = 100


class Forwarder(threading.Thread):
    def __init__(self, config: Config, section: ForwardSection, tls: ssl.SSLContext | None) -> None:
        super().__init__(name="forward", daemon=True)
        self._config, self._section, self._throttle = config, section, Throttle()
        self._stopping = threading.Event()
        self._news = queue.Queue[bytes | str | None](_MAX_NEWS)  # An answer, a trouble, or a link that is up.
        self._topic, answers = (
            wire.up_topic(section.prefix, section.unit),
            wire.down_topic(section.prefix, section.unit),
        )
        client_id = section.client_id or f"weirmonfw{hashlib.blake2s(self._topic.encode(), digest_size=7).hexdigest()}"
        self._link = Link("forward", section, tls, client_id, [answers], lambda _, data: self._put(data), self._put)

    def _put(self, news: bytes | str | None) -> None:
        with suppress(queue.Full):
            if news is None or len(news) <= wire.MAX_BYTES:
                self._news.put_nowait(news)

    def run(self) -> None:
        self._link.start()
        retry_s = _FIRST_RETRY_S
        while not self._stopping.is_set():
            began_s = time.monotonic()
            try:
                with closing(Store(self._config.store.url, lock_wait_s=1)) as store:
                    self._send(Sender(self._config, self._section, store))
            except Exception as error:
                if self._throttle.allows("failure"):
                    # Only our own messages are known to hold no secret.
                    cause = error if isinstance(error, WeirmonError) else type(error).__name__
                    log.error("forward: %s (trying again)", cause)
                was_steady = time.monotonic() - began_s > _LONGEST_RETRY_S
                retry_s = _FIRST_RETRY_S if was_steady else min(2 * retry_s, _LONGEST_RETRY_S)
                self._stopping.wait(retry_s)

    def _send(self, sender: Sender) -> None:
        while not self._stopping.is_set():
            if not self._link.is_up:
                sender.note()
            elif data := sender.next_batch():
                self._link.publish(self._topic, data)
            with suppress(queue.Empty):
                news = self._news.get(timeout=sender.wait_s if self._link.is_up else 1.0)
                if news is None:
                    sender.start_afresh()
                    if self._throttle.allows("up"):
                        log.info("forward: sending to %s at the broker %s", self._topic, self._section.broker)
                elif news and isinstance(news, str):
                    sender.on_error(news)
                elif news and isinstance(news, bytes):
                    sender.take(news)
        sender.note(now=True)

    def close(self) -> None:
        self._stopping.set()
        self._put(b"")
        self.join(_STOP_S)
        self._link.close()
