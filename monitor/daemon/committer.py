"""The daemon's hold on the store: its locks, and the commit that comes before every acknowledgement."""

import logging
import time
from collections.abc import Iterable
from functools import cached_property, partial
from pathlib import Path

from monitor.adapters.inbox import Inbox
from monitor.adapters.mqtt.subscriber import MqttAdapter
from monitor.alerting.site_alarms import SiteAlarms
from monitor.base.errors import WeirmonError
from monitor.clock.timekeeper import Timekeeper
from monitor.config.site import Config, MqttSection
from monitor.daemon.plan import Plan
from monitor.history import retention
from monitor.pipeline.recorder import Recorder
from monitor.store import damage, forwarding, properties
from monitor.store.database import Store, locks_on
from monitor.store.engine.errors import StoreError
from monitor.store.engine.locks import Locks

log = logging.getLogger(__name__)

RETRY_S = 0.5
BATCH_SAMPLES = 5000
# A noisy line alone does not get to wear the disk with a write for each bad byte.
PROBLEMS_EVERY_S = 10.0
# Each trial goes through the whole of its group again.
LARGEST_GROUP, TRIAL_EVERY_S = 2000, 0.5
THIN_EVERY_S, THIN_FOR_S = 3600.0, 0.1


class Committer:
    """Any method may raise a StoreError, and can then be called again."""

    recorder: Recorder

    def __init__(self, plan: Plan, inbox: Inbox, timekeeper: Timekeeper) -> None:
        self._inbox, self._timekeeper, self._owner = inbox, timekeeper, plan.owner
        self._section = plan.config.store
        self.store = Store(self._section.url, lock_wait_s=RETRY_S)
        self.health = SiteAlarms(self._section.url, self._section.min_free_mb, self._vacant_shares)
        self._shares = range(1, plan.config.fleet.shares + 1 if plan.config.fleet else 1)
        self._identity, self._share, self._held = "", 0, set[str]()
        self._committed_s = self._tried_s = self._thin_at_s = 0.0
        self._group_began_s: float | None = None
        self._tried = 0
        self._names: set[str] = set()
        self._to_thin: list[str] = []

    @cached_property
    def locks(self) -> Locks:
        locks = locks_on(self._section.url)
        self.store.require_locks(locks)
        return locks

    @property
    def session_id(self) -> str:
        """Names this daemon at the broker. A standby that takes over a share takes over its session."""
        return f"s{self._share}x{self._identity}" if self._share else self._identity

    def serves(self, duty: str) -> bool:
        return bool(self._identity) and self.locks.try_lead(duty)

    def claim_share(self, config: Config) -> Config | None:
        """The configuration with only the stations that are this daemon's; None while every share has its owner."""
        if not config.fleet:
            return config
        for share in sorted(self._shares, key=lambda each: each != self._share):
            if self.locks.acquire(f"share {share}"):
                self._share = share
                return config.of_share(share)
        return None

    def _vacant_shares(self) -> list[int]:
        taken = self.locks.held(f"share {share}" for share in self._shares) if self._shares else ()
        return [share for share in self._shares if f"share {share}" not in taken]

    def claim_stations(self, own: Config) -> None:
        wanted = {f"station {name}" for name in own.stations}
        self._held |= wanted
        if refused := self.locks.acquire_all(sorted(wanted)):
            self._held -= set(refused)
            name = refused[0].removeprefix("station ")
            raise WeirmonError(
                f"another weirmon is already running station {name!r} on {self.store.address}; stop it first"
            )

    def client_id(self, section: MqttSection, stem: str) -> str:
        if section.client_id:
            return section.client_id + f"-{self._share}" * bool(self._share)
        # 23 letters and digits is the longest id that every broker must accept.
        return f"{stem}{self.session_id}"[:23]

    def claim_session(self, own: Config) -> str:
        """Returns the MQTT client's id."""
        section, client_id = own.mqtt, self.client_id(own.mqtt, "weirmon")
        if own.uses_mqtt and not self.locks.acquire(f"client {section.broker} {client_id}"):
            raise WeirmonError(
                "another weirmon on this store has the same MQTT session; give each its own mqtt.client_id"
            )
        return client_id

    def release(self, but: Iterable[str]) -> None:
        """Give up the stations that are no longer this daemon's."""
        for name in self._held - {f"station {name}" for name in but}:
            self._held.remove(name)
            self.locks.release(name)

    def let_go(self) -> None:
        """Give up every claim, and every connection to the store."""
        self._identity, self._held = "", set()
        if locks := vars(self).pop("locks", None):
            locks.close()
        self.store.close()
        self.store = Store(self._section.url, lock_wait_s=RETRY_S)

    def open(self) -> None:
        self.store.migrate(in_own_process=True)
        self.store.require_same_file()
        self._identity = damage.inherit_identity(self.store, self.locks)

    def register(self, own: Config) -> None:
        owner = self._owner + f" share {self._share}" * bool(self._share)  # Several may run on one computer.
        recorder = Recorder(own.without_forwarded(), self.store, self._timekeeper, owner, self.health)
        with self.locks.write_priority():
            recorder.register()
            with self.store.writing() as connection:
                forwarding.enrol(connection, own.stations, own.sent_to_hub)
        self.recorder, self._section, self.health.min_free_mb = recorder, own.store, own.store.min_free_mb
        self._names, self._to_thin, self._thin_at_s = set(own.stations), [], 0.0

    def set_aside(self) -> Path:
        assert isinstance(self._section.url, Path)
        aside = damage.set_aside(self._section.url)
        self.store.close()
        self.store = Store(self._section.url, lock_wait_s=RETRY_S)
        self.store.require_locks(self.locks)
        self.health.look_again()
        return aside

    @property
    def is_behind(self) -> bool:
        """Whether there is work that should not wait for more to arrive."""
        return len(self._inbox) >= (LARGEST_GROUP if self._section.commit_every_s else 1)

    def commit_if_due(self, mqtt: MqttAdapter | None, tick: bool) -> None:
        now_s, waiting, every_s = time.monotonic(), len(self._inbox), self._section.commit_every_s
        # Readings that are still queued may show that a station was not silent after all.
        follow_clock = tick and waiting <= BATCH_SAMPLES and self.recorder.clock_is_due()
        if waiting and self._group_began_s is None:
            self._group_began_s = now_s
        group_is_due = self._group_began_s is not None and now_s - self._group_began_s >= every_s
        problems_due = self._inbox.has_problems and now_s - self._committed_s > max(PROBLEMS_EVERY_S, every_s)
        if (mqtt and mqtt.held_messages) or group_is_due or self.is_behind or problems_due:
            self.commit(mqtt, follow_clock)
        elif follow_clock or (waiting > self._tried and now_s - self._tried_s >= TRIAL_EVERY_S):
            self.commit(mqtt, follow_clock, commit_only_on_alarm=bool(every_s))

    def commit(self, mqtt: MqttAdapter | None, follow_clock: bool = False, commit_only_on_alarm: bool = False) -> None:
        queued, problems = self._inbox.take(BATCH_SAMPLES)
        # A share that was lost, or a port that was slow to close at a reload, may have left word of other stations.
        queued = [arrival for arrival in queued if arrival[0] in self._names]
        problems = {key: problem for key, problem in problems.items() if key[0] in self._names}
        try:
            with self.locks.write_priority():
                done = self.recorder.commit(
                    queued + (mqtt.held if mqtt else []), problems, follow_clock, commit_only_on_alarm
                )
        except StoreError as error:
            # A reading that is written twice is stored once, but a problem would be counted twice.
            self._inbox.put_back(queued, {})
            error.on_rollback(partial(self._inbox.put_back, [], problems))
            raise
        if not done:
            self._inbox.put_back(queued, problems)
            self._tried, self._tried_s = len(queued), time.monotonic()
            return
        self._committed_s, self._group_began_s, self._tried = time.monotonic(), None, 0
        self.store.require_same_file()
        if mqtt:
            mqtt.acknowledge()

    def commit_again(self, mqtt: MqttAdapter | None) -> None:
        """After a failure. A commit of nothing works even on a full disk, so it would prove nothing."""
        if not (len(self._inbox) or (mqtt and mqtt.held)):
            with self.locks.write_priority(), self.store.writing() as connection:
                properties.put(connection, "last recovery", str(self._timekeeper.now_us()))
        self.commit(mqtt)

    def commit_all(self, mqtt: MqttAdapter | None) -> None:
        self.commit(mqtt)
        while len(self._inbox):
            self.commit(mqtt)

    def thin_if_due(self) -> None:
        """A short turn of retention. It waits for a clock that has settled, as what it does cannot be undone."""
        now_s, section = time.monotonic(), self._section
        if not section.thin_after_s or self._timekeeper.state.is_open or self.recorder.has_work():
            return
        if not self._to_thin and now_s >= self._thin_at_s:
            self._to_thin, self._thin_at_s = sorted(self._names), now_s + THIN_EVERY_S
        while self._to_thin and time.monotonic() - now_s < THIN_FOR_S:
            with self.locks.write_priority(), self.store.writing() as connection:
                _, more = retention.thin_some(
                    self._to_thin[-1], self._timekeeper.now_us(), *section.thinning_us, connection
                )
            if not more:
                self._to_thin.pop()
