"""Decides when to commit what the sources have read, and acknowledges it afterwards."""

import time
from collections.abc import Callable
from functools import partial

from monitor.adapters.inbox import Inbox
from monitor.alerting.notifier import Notifier
from monitor.alerting.site_alarms import SiteAlarms
from monitor.clock.timekeeper import Timekeeper
from monitor.config.site import Config
from monitor.daemon.settings import Settings
from monitor.daemon.sources import Sources
from monitor.daemon.storage import Storage
from monitor.pipeline.recorder import Recorder
from monitor.store import forwarding, properties
from monitor.store.engine.errors import StoreError
from monitor.store.engine.locks import WATCHING
from monitor.store.stray_messages import NO_STATION

BATCH_SAMPLES = 5000
PROBLEMS_EVERY_S = 10.0  # A noisy line must not wear the disk with a write for each bad byte.
# Each trial goes through the whole of its group again, so both are limited.
LARGEST_GROUP = 2000
TRIAL_EVERY_S = 0.5


class Committer:
    """Takes samples from the inbox and the sources to the Recorder.

    With `store.commit_every`, samples in the inbox wait to be committed as a group, which spares an SD card. Meanwhile
    they get trials: commits that are rolled back unless they raise an alarm. They do not wait while a person watches.

    Any method may raise a StoreError, and can then be called again.
    """

    recorder: Recorder  # Made by `register`.

    def __init__(
        self, settings: Settings, storage: Storage, inbox: Inbox, sources: Sources, timekeeper: Timekeeper
    ) -> None:
        self._daemon_name = settings.daemon_name
        self._storage = storage
        self._inbox = inbox
        self._sources = sources
        self._timekeeper = timekeeper
        section = settings.config.store
        self.site_alarms = SiteAlarms(section.url, section.min_free_mb, storage.vacant_shares)
        self._commit_every_s = section.commit_every_s
        self._stations: set[str] = set()
        self._committed_s = 0.0
        self._group_began_s: float | None = None
        self._last_trial_s = 0.0
        self._last_trial_samples = 0

    def register(
        self, config: Config, address: Callable[[Notifier], None] | None = None, as_of_us: int | None = None
    ) -> None:
        """Add the stations and their setups to the store, and record those stations from now on.

        `address` prepares the notifier. For `as_of_us`, see `Recorder.register`.
        """
        storage = self._storage
        # Several daemons of a fleet may run on one computer.
        owner = f"{self._daemon_name} share {storage.share}" if storage.share else self._daemon_name
        recorder = Recorder(config.without_forwarded(), storage.store, self._timekeeper, owner, self.site_alarms)
        if address:
            address(recorder.notifier)
        with storage.locks.write_priority():
            recorder.register(as_of_us)
            with storage.store.writing() as connection:
                forwarding.enrol(connection, config.stations, config.sent_to_hub)
        self.recorder = recorder
        self.site_alarms.min_free_mb = config.store.min_free_mb
        self.site_alarms.broker.configure(config.stations.keys(), config.watched_brokers())
        self._commit_every_s = config.store.commit_every_s
        self._stations = set(config.stations)

    @property
    def is_behind(self) -> bool:
        """Whether the inbox has samples that should not wait for more to arrive."""
        return len(self._inbox) >= (LARGEST_GROUP if self._commit_every_s else 1)

    def commit_if_due(self, tick: bool) -> None:
        """`tick` is true once a second, when alarms that go by the clock are looked at."""
        now_s = time.monotonic()
        every_s = self._commit_every_s
        waiting = len(self._inbox)
        if waiting and self._group_began_s is None:
            self._group_began_s = now_s
        # Samples that are still queued may show that a station was not silent after all.
        timers_are_due = tick and waiting <= BATCH_SAMPLES and self.recorder.clock_is_due()
        group_is_due = self._group_began_s is not None and now_s - self._group_began_s >= every_s
        if every_s and waiting and tick and not group_is_due:
            group_is_due = bool(self._storage.locks.held([WATCHING]))
        problems_are_due = self._inbox.has_problems and now_s - self._committed_s > max(PROBLEMS_EVERY_S, every_s)
        trial_is_due = waiting > self._last_trial_samples and now_s - self._last_trial_s >= TRIAL_EVERY_S
        if self._sources.await_acknowledgement or self.is_behind or group_is_due or problems_are_due:
            self._commit(timers_are_due)
        elif timers_are_due or trial_is_due:
            self._commit(timers_are_due, commit_only_on_alarm=bool(every_s))

    def commit_after_error(self) -> None:
        """Commit something, to find out whether the store works. An empty commit succeeds even on a full disk."""
        if not (len(self._inbox) or self._sources.held()):
            with self._storage.writing() as connection:
                properties.put(connection, "last recovery", str(self._timekeeper.now_us()))
        self._commit()

    def commit_all(self) -> None:
        self._commit()
        while len(self._inbox):
            self._commit()

    def _commit(self, timers_are_due: bool = False, commit_only_on_alarm: bool = False) -> None:
        queued, problems = self._inbox.take(BATCH_SAMPLES)
        # After a lost share or a reload, the inbox may still hold something of stations that are gone.
        queued = [(name, sample) for name, sample in queued if name in self._stations]
        problems = {key: each for key, each in problems.items() if key[0] in self._stations or key[0] == NO_STATION}
        arrivals = queued + self._sources.held()
        try:
            with self._storage.locks.write_priority():
                committed = self.recorder.commit(arrivals, problems, timers_are_due, commit_only_on_alarm)
        except StoreError as error:
            # A reading that is written twice is stored once, but a problem would be counted twice.
            self._inbox.put_back(queued, {})
            error.on_rollback(partial(self._inbox.put_back, [], problems))
            raise
        if not committed:
            self._inbox.put_back(queued, problems)
            self._last_trial_s = time.monotonic()
            self._last_trial_samples = len(queued)
            return
        self._committed_s = time.monotonic()
        self._group_began_s = None
        self._last_trial_samples = 0
        self._storage.store.require_same_file()
        self._sources.acknowledge()
