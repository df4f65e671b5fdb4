"""The hub's end of the link. Batches wait here for the daemon's loop, which commits them between its own."""

import logging
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable

from monitor.base.retry import Throttle
from monitor.config.site import Config, HubSection
from monitor.forward import wire
from monitor.forward.hub.intake import Delivery, Intake
from monitor.forward.link import Link
from monitor.forward.messages import Answer
from monitor.store.database import Store
from monitor.store.engine.errors import StoreError, StoreLocked

log = logging.getLogger(__name__)

# A unit has one batch under way, and sends again whatever is dropped here.
MAX_OF_A_UNIT = 3
MAX_WAITING_BYTES = 64 * 2**20
TURN_READINGS = 10_000
TURN_UNITS = 1000
TURN_DECODING_S = 0.25


class Mailbox:
    """The batches that wait. Units take turns, so one that floods the hub delays only itself. Threads may share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._bytes = 0
        self._waiting: dict[str, deque[bytes]] = {}

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, unit: str, data: bytes) -> None:
        data = data[: wire.MAX_BYTES + 1]  # Enough to refuse it by.
        with self._lock:
            if self._bytes + len(data) <= MAX_WAITING_BYTES:
                own = self._waiting.setdefault(unit, deque())
                own.append(data)
                self._bytes += len(data)
                if len(own) > MAX_OF_A_UNIT:
                    self._bytes -= len(own.popleft())

    def take(self) -> tuple[str, bytes]:
        with self._lock:
            unit = next(iter(self._waiting))
            own = self._waiting.pop(unit)
            data = own.popleft()
            self._bytes -= len(data)
            if own:
                self._waiting[unit] = own
            return unit, data


class Hub:
    def __init__(
        self,
        config: Config,
        section: HubSection,
        tls: ssl.SSLContext | None,
        client_id: str,
        store: Store,
        wake: Callable[[], None],
    ) -> None:
        self._section = section
        self._wake = wake
        self._throttle = Throttle()
        self.intake = Intake(config, store)
        self._mailbox = Mailbox()
        self._units = {wire.up_topic(section.prefix, unit): unit for unit in self.intake.units}
        self._held: dict[str, Delivery] = {}
        self._must_call_units = False
        self._link = Link("hub", section, tls, client_id, list(self._units), self._on_message, self._on_state)
        self.health = self._link.health
        self._link.start()

    def close(self) -> None:
        self._link.close()

    def _on_message(self, topic: str, data: bytes) -> None:
        if unit := self._units.get(topic):
            self._mailbox.put(unit, data)
            self._wake()

    def _on_state(self, trouble: str | None) -> None:
        if trouble is None:
            log.info("hub: listening to %d unit(s) at the broker %s", len(self._units), self._section.broker)
            self._must_call_units = True
            self._wake()
        elif self._throttle.allows(trouble):
            log.warning("hub: %s (trying again)", trouble)

    def on_error(self, error: StoreError) -> None:
        """The store may come back from a backup, which the units must then find out."""
        if not isinstance(error, StoreLocked):
            self.intake.forget()
            self._must_call_units = True

    def work(self, tick: bool) -> None:
        """One short turn."""
        self._gather()
        # A batch that still waits may show that its station was not silent after all.
        is_due = tick and len(self._mailbox) < TURN_UNITS and self.intake.clock_is_due()
        if self._held or is_due:
            answers = self.intake.commit(list(self._held.values()), is_due)
            for unit, answer in zip(self._held, answers, strict=True):
                self._answer(unit, answer)
            self._held = {}
        if self._must_call_units:
            self._must_call_units = False
            for unit in self._units.values():
                self._answer(unit, Answer())
        if len(self._mailbox):
            self._wake()

    def _gather(self) -> None:
        if self._held:  # The last attempt failed.
            return
        size = 0
        until_s = time.monotonic() + TURN_DECODING_S
        for _ in range(min(len(self._mailbox), TURN_UNITS)):
            unit, data = self._mailbox.take()
            delivery = Delivery.of(unit, data)
            self._held[unit] = delivery
            size += sum(len(load.readings) + len(load.piece.removed) for load in delivery.loads) + len(data) // 100
            if size >= TURN_READINGS or time.monotonic() > until_s:
                return

    def _answer(self, unit: str, answer: Answer) -> None:
        text = answer.model_dump_json(exclude_defaults=True)
        self._link.publish(wire.down_topic(self._section.prefix, unit), text.encode())
