"""The thread of a field unit that sends. No failure in it reaches the daemon's loop."""

import hashlib
import logging
import queue
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

from monitor.base.retry import Backoff, Throttle, loggable
from monitor.config.site import Config, ForwardSection
from monitor.forward import wire
from monitor.forward.link import Link
from monitor.forward.unit.sender import Sender
from monitor.store.database import Store

log = logging.getLogger(__name__)

_STOP_S = 5.0
_MAX_EVENTS = 100

_Event = Callable[[Sender], None]


class Forwarder(threading.Thread):
    """Runs a Sender. The link's callbacks come on another thread, so they queue their work for this one."""

    def __init__(self, config: Config, section: ForwardSection, tls: ssl.SSLContext | None) -> None:
        super().__init__(name="forward", daemon=True)
        self._config = config
        self._section = section
        self._throttle = Throttle()
        self._stopping = threading.Event()
        self._events = queue.Queue[_Event](_MAX_EVENTS)
        self._topic = wire.up_topic(section.prefix, section.unit)
        answer_topic = wire.down_topic(section.prefix, section.unit)
        client_id = section.client_id or f"weirmonfw{hashlib.blake2s(self._topic.encode(), digest_size=7).hexdigest()}"
        self._link = Link("forward", section, tls, client_id, [answer_topic], self._on_message, self._on_state)

    def run(self) -> None:
        self._link.start()
        backoff = Backoff(first_s=2.0, longest_s=300.0, steady_s=300.0)
        while not self._stopping.is_set():
            began_s = time.monotonic()
            try:
                with closing(Store(self._config.store.url, lock_wait_s=1)) as store:
                    self._send(Sender(self._config, self._section, store))
            except Exception as error:
                if self._throttle.allows("failure"):
                    log.error("forward: %s (trying again)", loggable(error))
                self._stopping.wait(backoff.next_s(worked_s=time.monotonic() - began_s))

    def close(self) -> None:
        self._stopping.set()
        self._queue(lambda _: None)  # Ends the wait for an event.
        self.join(_STOP_S)
        self._link.close()

    def _send(self, sender: Sender) -> None:
        while not self._stopping.is_set():
            if not self._link.is_up:
                sender.save()
            elif data := sender.next_batch():
                self._link.publish(self._topic, data)
            with suppress(queue.Empty):
                event = self._events.get(timeout=sender.wait_s if self._link.is_up else 1.0)
                event(sender)
        sender.save(now=True)

    def _queue(self, event: _Event) -> None:
        with suppress(queue.Full):
            self._events.put_nowait(event)

    def _on_message(self, _: str, answer: bytes) -> None:
        if 0 < len(answer) <= wire.MAX_BYTES:
            self._queue(lambda sender: sender.take(answer))

    def _on_state(self, failure: str | None) -> None:
        if failure is None:
            self._queue(self._resume)
        else:
            self._queue(lambda sender: sender.on_error(failure))

    def _resume(self, sender: Sender) -> None:
        sender.start_afresh()
        if self._throttle.allows("up"):
            log.info("forward: sending to %s at the broker %s", self._topic, self._section.broker)
