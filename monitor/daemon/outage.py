"""Keeps the stations' alarms working while the store is locked, full or down."""

import logging
import math
import time
from collections.abc import Callable, Iterable

from monitor.adapters.inbox import Arrival, Inbox
from monitor.adapters.mqtt.listener import Listener, Twins
from monitor.adapters.source import SourceContext
from monitor.alerting.already_told import AlreadyTold
from monitor.alerting.links import Links
from monitor.base.retry import loggable
from monitor.clock.timekeeper import Timekeeper
from monitor.clock.times import SECOND_US
from monitor.config.site import Config
from monitor.daemon.settings import Settings
from monitor.daemon.sources import Sources
from monitor.daemon.storage import Storage
from monitor.pipeline.fallback import Fallback
from monitor.pipeline.recorder import Recorder
from monitor.store.alarms import Alarm, Subject
from monitor.store.engine.errors import StoreError, StoreLocked, StoreUnreachable
from monitor.store.outbox import Notice

log = logging.getLogger(__name__)

_LOCKED_S = 1.5  # A command may hold the store for a moment.
_TRY_AGAIN_S = 60.0
# Afterwards, the readings that waited have this long to reach the store, and a little more for each of them.
CATCH_UP_S = 30.0
_CATCH_UP_S_A_SAMPLE = 0.002


class Outage:
    """It only looks at the samples that wait, which are stored afterwards. Until a failure it does nothing."""

    def __init__(
        self,
        storage: Storage,
        inbox: Inbox,
        sources: Sources,
        timekeeper: Timekeeper,
        send: Callable[[Notice, Iterable[str]], None],
    ) -> None:
        self.already_told = AlreadyTold()
        self._storage = storage
        self._inbox = inbox
        self._sources = sources
        self._timekeeper = timekeeper
        self._send = send

        self._real: Recorder | None = None
        self._fallback: Fallback | None = None
        self._listener: Listener | None = None
        self._twins = Twins()
        self._begin_at_s: float | None = None
        self._seen_of_inbox = 0
        self._seen_of_session = 0
        self._judged = 0
        self._settle_at_s = math.inf
        self._alarms: dict[Subject, Alarm] = {}  # The latest of each, as judged from memory.

    @property
    def is_on(self) -> bool:
        return self._fallback is not None

    def is_active(self, station: str, name: str) -> bool | None:
        """For any thread: the state of an alarm, or None where the store is the one to ask."""
        judged = self._alarms.get((station, name))
        if not self.is_on:
            stored = self._real.pipeline.last_known.alarms.get((station, name)) if self._real else None
            if judged is None or (stored and _changed_us(stored) >= _changed_us(judged) - SECOND_US):
                return None
        return judged is not None and judged.cleared_us is None

    def store_failed(self, error: StoreError, settings: Settings, watched: Config, real: Recorder | None) -> None:
        """Begin to judge from memory, unless the failure may yet be a short one."""
        now_s = time.monotonic()
        if self._begin_at_s is None:
            self._begin_at_s = now_s + (_LOCKED_S if isinstance(error, StoreLocked) else 0.0)
        if self.is_on or now_s < self._begin_at_s:
            return
        watched = watched.without_forwarded()
        readable = None if isinstance(error, StoreUnreachable) else self._storage.store
        self._real = real
        self._seen_of_inbox = self._seen_of_session = 0
        self._twins = Twins()
        if by_mqtt := {name: each for name, each in watched.stations.items() if each.sensor.source == "mqtt"}:
            context = SourceContext(watched, self._inbox, self._timekeeper, tls=settings.mqtt_tls)
            self._listener = Listener.create(by_mqtt, context)
            self._listener.start()
        try:
            fallback = Fallback(watched, real, readable, self._timekeeper, Links(settings.describe_link))
        except Exception as failure:
            self._give_up(failure)
            return
        self._alarms = fallback.recorder.pipeline.last_known.alarms
        self._fallback = fallback
        log.warning("alarms are judged from memory until the store works again")
        self.judge()

    def judge(self) -> None:
        """Judge what has arrived since the last call, and send what is due."""
        if self._fallback is None:
            return
        try:
            arrivals = self._new_arrivals()
            self._judged += len(arrivals)
            notices = self._fallback.judge(arrivals)
            self._alarms = self._fallback.recorder.pipeline.last_known.alarms
            if notices:
                self.already_told.note(self._fallback.alarms())
        except Exception as failure:
            self._give_up(failure)
            return
        for recipient, notice in notices:
            self._send(notice, [recipient])

    def _new_arrivals(self) -> list[Arrival]:
        from_ports, self._seen_of_inbox = self._inbox.peek(after=self._seen_of_inbox)
        held = self._sources.held()
        by_session = held[self._seen_of_session if self._seen_of_session <= len(held) else 0 :]
        self._seen_of_session = len(held)
        by_listener = self._listener.take() if self._listener else []
        return from_ports + self._twins.first_copies(by_session, True) + self._twins.first_copies(by_listener, False)

    def _give_up(self, failure: Exception) -> None:
        """Whatever went wrong here must not cost the readings that wait."""
        log.error("alarms cannot be judged from memory (trying again): %s", loggable(failure))
        log.debug("the cause", exc_info=failure)
        self.close()
        self._begin_at_s = time.monotonic() + _TRY_AGAIN_S

    def store_worked(self, real: Recorder | None) -> None:
        """`real` is None for a standby. Call it after each good turn; it may raise a StoreError."""
        if self._begin_at_s is not None:
            self._settle_at_s = time.monotonic() + CATCH_UP_S + _CATCH_UP_S_A_SAMPLE * self._judged
            self._judged = 0
            self._begin_at_s = None
            self._real = real
            self.close()
        if time.monotonic() >= self._settle_at_s:
            self.settle(real)

    def settle(self, real: Recorder | None) -> None:
        """Record what was told from memory and has not come out of the stored readings."""
        if real and self.already_told:
            with self._storage.writing() as connection:
                has_changed = self.already_told.settle(connection)
            if has_changed:
                real.forget()
        self.already_told.forget()
        self._alarms = {}
        self._real = None
        self._settle_at_s = math.inf

    def close(self) -> None:
        if self._listener:
            self._listener.stop()
        if self._fallback:
            self._fallback.close()
        self._listener = self._fallback = None


def _changed_us(alarm: Alarm) -> int:
    return alarm.cleared_us or alarm.raised_us
