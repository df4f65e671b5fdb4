"""A thread for each recipient, so that a dead or slow one holds up nothing else."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from monitor.alerting.messages import title
from monitor.base.units import format_duration
from monitor.clock.times import BACKLOG_AGE_US, HOUR_US, now_us
from monitor.outputs.notify.sender import Sender
from monitor.store import alarms, outbox
from monitor.store.database import Store
from monitor.store.engine.errors import StoreError
from monitor.store.outbox import Notice, Queued

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 300.0
GIVE_UP_US = 7 * 24 * HOUR_US
_IDLE_S = 5.0
_MAX_AT_ONCE = 5000
# A backlog comes in many commits. Waiting for a lull lets it go as one summary.
_LULL_S, _MAX_LULLS = 2.0, 15


class Courier(threading.Thread):
    """`claim` says whether this process is the one that serves the recipient, and `turn` is held while it runs."""

    def __init__(
        self,
        name: str,
        sender: Sender,
        store: Store,
        site: str,
        claim: Callable[[], bool],
        turn: AbstractContextManager[object],
    ) -> None:
        super().__init__(name=name, daemon=True)
        self._sender, self._store, self._site, self._claim = sender, store, site, claim
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._unstored: deque[Notice] = deque(maxlen=10)
        self._done: list[tuple[Queued, str, str]] = []
        self._failures, self._turn = 0, turn

    def wake(self) -> None:
        self._woken.set()

    def send_unstored(self, notice: Notice) -> None:
        """For when the store itself is the trouble."""
        self._unstored.append(notice)
        self.wake()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()

    def run(self) -> None:
        with self._turn:
            self._serve()

    def _serve(self) -> None:
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                busy = self._send_unstored() or (self._claim() and self._send_stored(self._store))
            except StoreError:  # The daemon reports it.
                busy = False
            if self._failures:
                self._stopping.wait(min(FIRST_RETRY_S * 2 ** min(self._failures - 1, 20), LONGEST_RETRY_S))
            elif not busy:
                self._woken.wait(_IDLE_S)

    def _send_unstored(self) -> bool:
        if not self._unstored:
            return False
        if self._send(self._unstored[0]) is None:
            self._unstored.popleft()
        return True

    def _send_stored(self, store: Store) -> bool:
        self._strike_off(store)
        if not (queue := self._settled_queue(store)):
            self._failures = 0
            return False
        notice, rows = next_bundle(queue, self._site, now_us())
        if (failure := self._send(notice)) is None:
            self._done = [(row, "sent", self.name) for row in rows]
        elif expired := [row for row in queue if now_us() - row.created_us > GIVE_UP_US]:
            log.error("gave up on %d notice(s) for %s after 7 days: %s", len(expired), self.name, failure)
            self._done = [(row, "undelivered", f"{self.name}: {failure}") for row in expired]
        self._strike_off(store)
        return True

    def _settled_queue(self, store: Store) -> Sequence[Queued]:
        queue: Sequence[Queued] = ()
        for _ in range(_MAX_LULLS):
            with store.reading() as connection:
                before, queue = queue, outbox.waiting(connection, self.name, _MAX_AT_ONCE)
            if len(queue) == len(before) or self._failures or not is_old(queue[-1], now_us()):
                break
            time.sleep(_LULL_S)
        return queue

    def _strike_off(self, store: Store) -> None:
        """What was sent is remembered until this works, so that a store in trouble does not repeat it."""
        if self._done:
            with store.writing() as connection:
                # An earlier try may have been committed without this process hearing of it.
                removed = outbox.remove(connection, (row.id for row, _, _ in self._done))
                for row, action, note in self._done:
                    if row.id in removed and row.notice.alarm_id is not None:
                        alarms.note_step(
                            connection, alarms.get(connection, row.notice.alarm_id), now_us(), action, note
                        )
            self._done = []

    def _send(self, notice: Notice) -> str | None:
        failure = self._sender.send(notice)
        if failure is None:
            log.info("sent to %s: %s", self.name, notice.title)
        elif not self._failures:
            log.warning("a notice for %s is waiting, and will be tried again: %s", self.name, failure)
        self._failures = self._failures + 1 if failure else 0
        return failure


_MANY_INCIDENTS = 5
_MAX_LINES = 15


def is_old(queued: Queued, now_us: int) -> bool:
    return now_us - queued.notice.event_us > BACKLOG_AGE_US


def next_bundle(queue: Sequence[Queued], site: str, now_us: int) -> tuple[Notice, Sequence[Queued]]:
    """A notice, and the rows that it stands for."""
    first, recaps = queue[0], {each.notice.alarm_id: each.notice.recap for each in queue if each.notice.recap}
    over = [each for each in queue if each.notice.alarm_id in recaps]
    if len(over) > 1 and over[0] is first and (is_old(first, now_us) or len(recaps) >= _MANY_INCIDENTS):
        lines = ["These are over. Their notices were delayed.", *list(recaps.values())[-_MAX_LINES:]]
        if len(recaps) > _MAX_LINES:
            lines.append(f"And {len(recaps) - _MAX_LINES} earlier: see `weirmon alarms`.")
        return Notice(title(f"Summary: {len(recaps)} past alarm(s)", site), "\n".join(lines), "info", now_us), over
    notice = first.notice
    if is_old(first, now_us):
        age = format_duration((now_us - notice.event_us) / 1e6)
        notice = notice._replace(title=f"Delayed, {notice.title}", body=f"{notice.body}\nThis is {age} old.")
    return notice, [first]
