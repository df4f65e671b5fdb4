"""A thread for each recipient, so that a dead or slow one holds up nothing else."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Sequence

from monitor.base.retry import Backoff
from monitor.clock.times import HOUR_US, now_us
from monitor.outputs.notify import bundles
from monitor.outputs.notify.bundles import Bundle, is_old, is_urgent, subject
from monitor.outputs.notify.mailbox import Mailbox
from monitor.outputs.notify.pacing import Pacing
from monitor.outputs.notify.page_links import PageLinks
from monitor.outputs.notify.sender import BUSY, REFUSED, UNREACHABLE, Sender
from monitor.store.database import Store
from monitor.store.outbox import Notice, Queued

log = logging.getLogger(__name__)

GIVE_UP_US = 7 * 24 * HOUR_US
FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 300.0
_IDLE_S = 5.0
# A backlog comes in many commits. Waiting for the queue to stop growing lets it go as one summary.
_SETTLE_S = 2.0
_MAX_SETTLE_WAITS = 15
# After so many failures in a row, the fault may lie with the notice and not with the recipient.
_DOUBT_REFUSAL_AFTER = 2
_DOUBT_ANY_AFTER = 4
_BLAME_NOTICE_AFTER = 6


class DeliveryThread(threading.Thread):
    """Sends one recipient's notices in order, except that one which the recipient refuses steps aside.

    An error seldom says whether the recipient is down or dislikes the notice. So a notice counts as refused when it
    fails just before and just after another gets through.
    """

    def __init__(
        self, mailbox: Mailbox, sender: Sender, store: Store, site: str, links: PageLinks | None = None
    ) -> None:
        super().__init__(name=mailbox.recipient, daemon=True)
        self._mailbox = mailbox
        self._sender = sender
        self._store = store
        self._site = site
        self._links = links or PageLinks(None, ())
        self._woken = threading.Event()
        self._stopping = threading.Event()
        self._pacing = Pacing()
        self._backoff = Backoff(FIRST_RETRY_S, _LONGEST_RETRY_S)
        self._failures = 0  # In a row.
        self._tries: Counter[Queued] = Counter()  # How often each row has failed out of its turn.
        self._suspects: Sequence[Queued] = ()  # They failed, and then another got through.
        self._refused: dict[Queued, tuple[float, Backoff]] = {}  # With the time of the next try.

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()

    def run(self) -> None:
        with self._mailbox.lock:
            while not self._stopping.is_set():
                self._woken.clear()
                wait_s = self._turn(self._settled_queue())
                if self._failures:  # A new notice ends the wait, but many of them must not hurry the retries.
                    self._stopping.wait(FIRST_RETRY_S)
                    wait_s -= FIRST_RETRY_S
                self._woken.wait(wait_s)

    def _settled_queue(self) -> list[Queued]:
        queue: list[Queued] = []
        for _ in range(_MAX_SETTLE_WAITS):
            length_before = len(queue)
            queue = self._mailbox.waiting(self._store)
            is_backlog = queue and is_old(queue[-1], now_us()) and queue[-1] not in self._refused
            if len(queue) == length_before or self._failures or not is_backlog:
                break
            if any(is_urgent(row) and not is_old(row, now_us()) for row in queue):
                break
            time.sleep(_SETTLE_S)
        return queue

    def _turn(self, queue: Sequence[Queued]) -> float:
        """Try to send one message, and return how long to wait."""
        self._refused = {row: self._refused[row] for row in queue if row in self._refused}
        self._tries = Counter({row: self._tries[row] for row in queue if row in self._tries})
        ready = self._pacing.ready([row for row in queue if row not in self._refused])
        if not ready:
            self._failures = 0
            self._backoff.reset()
            return self._retry_refused(queue)
        bundle = self._bundle(ready)
        suspects, self._suspects = self._suspects, ()
        failure = self._send(bundle, queue)
        if failure is None:
            return 0.0
        if bundle.rows[0] in suspects:
            self._set_aside(bundle, failure)
            return 0.0
        if not self._failures:
            log.warning("a notice for %s is waiting, and will be tried again: %s", self.name, failure)
        self._failures += 1
        if self._give_up(queue, failure):
            return 0.0
        if failure == BUSY or self._failures < (_DOUBT_REFUSAL_AFTER if failure == REFUSED else _DOUBT_ANY_AFTER):
            return self._backoff.next_s()
        is_up = failure == REFUSED or (failure != UNREACHABLE and self._failures >= _BLAME_NOTICE_AFTER)
        return self._try_another(bundle, ready, queue, is_up)

    def _bundle(self, queue: Sequence[Queued]) -> Bundle:
        return bundles.next_bundle(queue, self._site, now_us(), min(self._sender.longest_text, bundles.LONGEST_TEXT))

    def _try_another(self, failed: Bundle, ready: Sequence[Queued], queue: Sequence[Queued], is_up: bool) -> float:
        """Try the failed message in plain form, and then the most urgent other one that has been tried least."""
        if is_up and self._send_plain(failed, queue):
            return 0.0
        own = set(failed.rows)
        others = [row for row in ready if row not in own]
        if is_up:
            others += failed.rows[1:]
        else:  # It is most likely down, and each alarm's notices should stay in order for its return.
            subjects = set(map(subject, own))
            others = [row for row in others if subject(row) not in subjects]
        if not others:
            return self._backoff.next_s()
        first = min(others, key=lambda row: (self._tries[row], row in own, not is_urgent(row)))
        if first in own:
            other = bundles.single(first, now_us())
        else:
            other = self._bundle([row for row in others[others.index(first) :] if row not in own])
        if self._send(other, queue) is None:
            self._suspects = failed.rows
            return 0.0
        self._tries.update(other.rows)
        has_untried = is_up and any(is_urgent(row) and not self._tries[row] for row in others)
        return FIRST_RETRY_S if has_untried else self._backoff.next_s()

    def _set_aside(self, bundle: Bundle, failure: str) -> None:
        """From now on each of its rows is tried alone, when nothing else waits."""
        heading = bundle.notice.title
        log.warning("%s takes other notices, but not %r, which will be tried again: %s", self.name, heading, failure)
        self._refused |= {row: (0.0, Backoff(FIRST_RETRY_S, _LONGEST_RETRY_S)) for row in bundle.rows}

    def _retry_refused(self, queue: Sequence[Queued]) -> float:
        if not self._refused:
            return _IDLE_S
        row = min(self._refused, key=lambda each: (self._refused[each][0], not is_urgent(each)))
        due_s, backoff = self._refused[row]
        if time.monotonic() < due_s:
            return min(due_s - time.monotonic(), _IDLE_S)
        bundle = bundles.single(row, now_us())
        if (failure := self._send(bundle, queue)) and not self._send_plain(bundle, queue):
            self._refused[row] = time.monotonic() + backoff.next_s(), backoff
            self._give_up([row], failure)
        return 0.0

    def _linked(self, bundle: Bundle) -> Notice:
        return self._links.added(bundle.notice, [row.notice for row in bundle.rows], self._sender.longest_text)

    def _send_plain(self, bundle: Bundle, queue: Sequence[Queued]) -> bool:
        """With no link either, as some SMS gateways refuse one."""
        notice = bundles.plain(bundle.notice)
        return notice != self._linked(bundle) and self._send(bundle, queue, notice) is None

    def _send(self, bundle: Bundle, queue: Sequence[Queued], instead: Notice | None = None) -> str | None:
        """Returns why it failed, or None."""
        if failure := self._sender.send(instead or self._linked(bundle)):
            return failure
        log.info("sent to %s: %s", self.name, bundle.notice.title)
        self._failures = 0
        self._backoff.reset()
        self._pacing.sent(bundle.rows)
        self._mark_overtaken(bundle.rows, queue)
        self._mailbox.finish(self._store, bundle.rows, "sent", self.name)
        return None

    def _mark_overtaken(self, sent: Sequence[Queued], queue: Sequence[Queued]) -> None:
        """An old "Cleared" that came after a new alarm would be a false all-clear."""
        own = set(sent)
        passed = set()
        for row in reversed(queue):
            if row in own:
                passed.add(subject(row))
            elif subject(row) in passed and not row.notice.title.startswith(bundles.SUPERSEDED):
                reworded = bundles.superseded(row)
                self._mailbox.reword(reworded)
                self._refused[reworded] = self._refused.get(row, (0.0, Backoff(FIRST_RETRY_S, _LONGEST_RETRY_S)))

    def _give_up(self, rows: Sequence[Queued], failure: str) -> bool:
        if expired := [row for row in rows if now_us() - row.created_us > GIVE_UP_US]:
            log.error("gave up on %d notice(s) for %s after 7 days: %s", len(expired), self.name, failure)
            self._mailbox.finish(self._store, expired, "undelivered", f"{self.name}: {failure}")
        return bool(expired)
