"""One recipient's waiting notices: those in the outbox, and those that were made while the store had failed."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from monitor.clock.times import now_us
from monitor.store import alarms, outbox
from monitor.store.database import Store
from monitor.store.engine.errors import StoreError
from monitor.store.outbox import Notice, Queued

_MAX_AT_ONCE = 5000
_MAX_UNSTORED = 50_000


class _Outcome(NamedTuple):
    row: Queued
    action: str
    note: str


class Mailbox:
    """It outlasts a reload. Any thread may call `add_unstored`; the rest is for the one that holds `lock`.

    `lead` gives this daemon's name in the store, if it is the one of its fleet that serves the recipient.
    `is_recording` says whether the store works, so that no notice waits for one that does not.
    """

    def __init__(self, recipient: str, lead: Callable[[], str | None], is_recording: Callable[[], bool]) -> None:
        self.recipient = recipient
        self.lock = threading.Lock()
        self._lead = lead
        self._is_recording = is_recording
        self._stored: list[Queued] = []  # As last read.
        self._arriving: deque[Queued] = deque(maxlen=_MAX_UNSTORED)
        self._unstored: list[Queued] = []
        self._ids = itertools.count(-1, -1)
        # These are kept until the store takes them, so that a failing store does not make a notice go twice.
        self._outcomes: dict[int, _Outcome] = {}
        self._reworded: dict[int, Queued] = {}

    def add_unstored(self, notice: Notice) -> None:
        self._arriving.append(Queued(next(self._ids), now_us(), notice._replace(alarm_id=None)))

    def waiting(self, store: Store) -> list[Queued]:
        """In the order in which they were made."""
        while self._arriving:
            self._unstored.append(self._arriving.popleft())
        del self._unstored[:-_MAX_UNSTORED]
        if self._is_recording() or not self._unstored:
            try:
                self._read(store)
            except StoreError:  # The daemon's loop reports it.
                self._stored = []
        stored = [self._reworded.get(row.id, row) for row in self._stored if row.id not in self._outcomes]
        if not self._unstored:
            return stored
        return sorted(stored + self._unstored, key=lambda row: row.created_us)

    def _read(self, store: Store) -> None:
        owner = self._lead()
        self._stored = []
        if self._is_recording():
            with suppress(StoreError):  # One that takes no writes may still be read.
                self._write(store, owner)
        if owner is not None:
            with store.reading() as connection:
                self._stored = outbox.waiting(connection, self.recipient, _MAX_AT_ONCE, owner)

    def finish(self, store: Store, rows: Sequence[Queued], action: str, note: str) -> None:
        """Take rows out of the queue, and note what became of each in its alarm's history."""
        ids = {row.id for row in rows}
        self._unstored = [row for row in self._unstored if row.id not in ids]
        self._outcomes |= {row.id: _Outcome(row, action, note) for row in rows if row.id > 0}
        if self._is_recording():
            with suppress(StoreError):
                self._write(store, None)

    def reword(self, row: Queued) -> None:
        if row.id > 0:
            self._reworded[row.id] = row
        self._unstored = [row if each.id == row.id else each for each in self._unstored]

    def forget_store(self) -> None:
        """The store was replaced, and the new one numbers its rows afresh."""
        self._outcomes, self._reworded, self._stored = {}, {}, []

    def _write(self, store: Store, owner: str | None) -> None:
        """Store the outcomes. With an owner, store the unstored notices too, so that they outlast a restart."""
        late = self._unstored if owner else []
        if not (self._outcomes or self._reworded or late):
            return
        with store.writing() as connection:
            for row in self._reworded.values():
                outbox.reword(connection, row)
            # An earlier try may have been committed without this process hearing of it.
            for row_id in sorted(outbox.remove(connection, self._outcomes)):
                row, action, note = self._outcomes[row_id]
                if row.notice.alarm_id is not None:
                    alarms.note_step(connection, alarms.get(connection, row.notice.alarm_id), now_us(), action, note)
            if late:
                outbox.add_in_order(connection, self.recipient, late, owner)
        self._stored = [self._reworded.get(row.id, row) for row in self._stored if row.id not in self._outcomes]
        self._outcomes, self._reworded = {}, {}
        if late:
            self._unstored = []
