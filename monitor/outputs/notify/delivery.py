"""A thread for each recipient, so that a dead or slow one holds up nothing else."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

from monitor.alerting.messages import title
from monitor.base.retry import Backoff
from monitor.base.units import format_duration
from monitor.clock.times import BACKLOG_AGE_US, HOUR_US, now_us
from monitor.outputs.notify.sender import Sender
from monitor.store import alarms, outbox
from monitor.store.database import Store
from monitor.store.engine.errors import StoreError
from monitor.store.outbox import Notice, Queued

log = logging.getLogger(__name__)

GIVE_UP_US = 7 * 24 * HOUR_US
_IDLE_S = 5.0
_MAX_AT_ONCE = 5000
# A backlog comes in many commits. Waiting for the queue to stop growing lets it go as one summary.
_SETTLE_S = 2.0
_MAX_SETTLE_WAITS = 15
_MANY_INCIDENTS = 5
_MAX_LINES = 15


class _Outcome(NamedTuple):
    row: Queued
    action: str
    note: str


class DeliveryThread(threading.Thread):
    """Sends one recipient's notices from the outbox, in order.

    `try_lead` says whether this process is the one that serves the recipient. `lock` is held while the thread runs.
    """

    def __init__(
        self,
        name: str,
        sender: Sender,
        store: Store,
        site: str,
        try_lead: Callable[[], bool],
        lock: AbstractContextManager[object],
    ) -> None:
        super().__init__(name=name, daemon=True)
        self._sender = sender
        self._store = store
        self._site = site
        self._try_lead = try_lead
        self._lock = lock
        self._woken = threading.Event()
        self._stopping = threading.Event()
        self._unstored: deque[Notice] = deque(maxlen=10)
        # These are kept until the store takes them, so that a failing store does not make a notice go twice.
        self._outcomes: list[_Outcome] = []
        self._is_failing = False
        self._backoff = Backoff(first_s=1.0, longest_s=300.0)

    def wake(self) -> None:
        self._woken.set()

    def send_unstored(self, notice: Notice) -> None:
        """Send a notice that is not in the outbox, because the store itself has failed."""
        self._unstored.append(notice)
        self.wake()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()

    def run(self) -> None:
        with self._lock:
            while not self._stopping.is_set():
                self._woken.clear()
                try:
                    had_work = self._send_unstored() or (self._try_lead() and self._send_stored())
                except StoreError:  # The daemon's loop reports it.
                    had_work = False
                if self._is_failing:
                    self._stopping.wait(self._backoff.next_s())
                else:
                    self._backoff.reset()
                    if not had_work:
                        self._woken.wait(_IDLE_S)

    def _send_unstored(self) -> bool:
        if not self._unstored:
            return False
        if self._send(self._unstored[0]) is None:
            self._unstored.popleft()
        return True

    def _send_stored(self) -> bool:
        self._store_outcomes()
        queue = self._settled_queue()
        if not queue:
            self._is_failing = False
            return False
        notice, rows = next_bundle(queue, self._site, now_us())
        failure = self._send(notice)
        if failure is None:
            self._outcomes = [_Outcome(row, "sent", self.name) for row in rows]
        elif expired := [row for row in queue if now_us() - row.created_us > GIVE_UP_US]:
            log.error("gave up on %d notice(s) for %s after 7 days: %s", len(expired), self.name, failure)
            self._outcomes = [_Outcome(row, "undelivered", f"{self.name}: {failure}") for row in expired]
        self._store_outcomes()
        return True

    def _settled_queue(self) -> Sequence[Queued]:
        queue: Sequence[Queued] = ()
        for _ in range(_MAX_SETTLE_WAITS):
            length_before = len(queue)
            with self._store.reading() as connection:
                queue = outbox.waiting(connection, self.name, _MAX_AT_ONCE)
            if len(queue) == length_before or self._is_failing or not _is_old(queue[-1], now_us()):
                break
            time.sleep(_SETTLE_S)
        return queue

    def _store_outcomes(self) -> None:
        """Take the finished notices out of the outbox, and note each in its alarm's history."""
        if not self._outcomes:
            return
        with self._store.writing() as connection:
            # An earlier try may have been committed without this process hearing of it.
            removed = outbox.remove(connection, (outcome.row.id for outcome in self._outcomes))
            for row, action, note in self._outcomes:
                if row.id in removed and row.notice.alarm_id is not None:
                    alarms.note_step(connection, alarms.get(connection, row.notice.alarm_id), now_us(), action, note)
        self._outcomes = []

    def _send(self, notice: Notice) -> str | None:
        failure = self._sender.send(notice)
        if failure is None:
            log.info("sent to %s: %s", self.name, notice.title)
        elif not self._is_failing:
            log.warning("a notice for %s is waiting, and will be tried again: %s", self.name, failure)
        self._is_failing = failure is not None
        return failure


def _is_old(queued: Queued, now_us: int) -> bool:
    return now_us - queued.notice.event_us > BACKLOG_AGE_US


def next_bundle(queue: Sequence[Queued], site: str, now_us: int) -> tuple[Notice, Sequence[Queued]]:
    """The notice to send next, and the rows that it stands for. Old or many finished alarms go as one summary."""
    first = queue[0]
    recaps = {row.notice.alarm_id: row.notice.recap for row in queue if row.notice.recap}
    finished = [row for row in queue if row.notice.alarm_id in recaps]
    if len(finished) > 1 and finished[0] is first and (_is_old(first, now_us) or len(recaps) >= _MANY_INCIDENTS):
        lines = ["These are over. Their notices were delayed.", *list(recaps.values())[-_MAX_LINES:]]
        if len(recaps) > _MAX_LINES:
            lines.append(f"And {len(recaps) - _MAX_LINES} earlier: see `weirmon alarms`.")
        heading = title(f"Summary: {len(recaps)} past alarm(s)", site)
        return Notice(heading, "\n".join(lines), "info", now_us), finished
    notice = first.notice
    if _is_old(first, now_us):
        age = format_duration((now_us - notice.event_us) / 1e6)
        notice = notice._replace(title=f"Delayed, {notice.title}", body=f"{notice.body}\nThis is {age} old.")
    return notice, [first]
