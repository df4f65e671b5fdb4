"""The loop: take what has arrived, commit it, and only then acknowledge."""

import logging
import signal
import time
from contextlib import ExitStack, closing, suppress

from monitor.adapters.inbox import Inbox
from monitor.alerting import messages
from monitor.base import memory
from monitor.base.errors import WeirmonError
from monitor.base.retry import Throttle
from monitor.clock.timekeeper import Timekeeper
from monitor.clock.times import now_us
from monitor.config.site import Config
from monitor.daemon.committer import RETRY_S, Committer
from monitor.daemon.plan import Plan
from monitor.daemon.services import Services
from monitor.daemon.sources import Sources
from monitor.daemon.systemd import Supervisor
from monitor.store.engine.errors import DiskError, LocksLost, StoreCorrupt, StoreError, StoreLocked, StoreUnreachable
from monitor.store.outbox import Notice

log = logging.getLogger(__name__)

TICK_S = 1.0
DRAIN_S = 10.0
STALLED_S = 30.0
# A dying card would otherwise fill up with damaged stores.
SET_ASIDE_EVERY_S = 600.0
# These pass by themselves, or when someone sees to the disk. At the start, any other is a mistake to be told at once.
_PASSING = (StoreLocked, StoreUnreachable, LocksLost, DiskError)


class Daemon:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._supervisor = plan, Supervisor()
        self._inbox, self._timekeeper = Inbox(), Timekeeper(plan.config.site.clock)
        self._sources = Sources(self._inbox, self._timekeeper)
        self._committer = Committer(plan, self._inbox, self._timekeeper)
        self._services = Services(self._committer, self._is_logging)
        self._own: Config | None = None  # With the stations that it records; None until it does.
        self._throttle = Throttle()
        self._stopping = self._reload_is_due = False
        self._tick_at_s = self._retry_at_s = self._set_aside_at_s = 0.0
        self._looped_s = time.monotonic()
        self._store_error: StoreError | None = None

    def run(self) -> None:
        """Return once SIGTERM or SIGINT has come and all that was read is on disk."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._take_signal)
        with ExitStack() as stack:
            stack.enter_context(closing(self._inbox))
            stack.callback(self._committer.let_go)
            stack.enter_context(closing(self._services))
            stack.callback(self._sources.close_mqtt)
            if not self._plan.config.fleet:
                with suppress(*_PASSING):  # The ports are read meanwhile.
                    self._committer.claim_stations(self._plan.config)
            self._sources.open_ports(self._plan.config)
            self._services.start_for_site(self._plan)
            self._supervisor.migrating()
            while not self._stopping:
                self._turn()
                # A refused write counts as progress too: a restart cannot mend a disk, and would lose what waits.
                self._looped_s = time.monotonic()
                self._supervisor.feed_watchdog()
            self._supervisor.stopping()
            self._drain()
            log.info("stopped; everything that was read is stored")

    def _take_signal(self, number: int, _: object) -> None:
        self._reload_is_due |= number == signal.SIGHUP
        self._stopping |= number != signal.SIGHUP
        self._inbox.wake()

    def _is_logging(self) -> bool:
        return self._store_error is None and time.monotonic() - self._looped_s < STALLED_S

    def _turn(self) -> None:
        busy = self._own is None or self._store_error or self._committer.is_behind
        self._sources.wait((self._retry_at_s if busy else self._tick_at_s) - time.monotonic())
        if (now_s := time.monotonic()) < self._retry_at_s:
            return
        if tick := now_s >= self._tick_at_s:
            self._tick_at_s = now_s + TICK_S
        try:
            if self._own is None:
                self._take_up_work()
            else:
                self._work(tick)
        except StoreError as error:
            self._on_error(error)
            return
        if self._store_error and self._throttle.allows("recovered"):
            log.info("the store is working again")
        self._store_error = None
        self._supervisor.status(f"recording {len(self._own.stations)} station(s)" if self._own else "standing by")
        if self._reload_is_due:
            self._reload()

    def _work(self, tick: bool) -> None:
        committer, notifier = self._committer, self._committer.recorder.notifier
        if tick:
            committer.recorder.clock_was_set(self._timekeeper.follow())
        if self._store_error:
            committer.commit_again(self._sources.mqtt)
        else:
            committer.commit_if_due(self._sources.mqtt, tick)
        if notifier.has_queued:
            notifier.has_queued = False
            self._services.wake_couriers()
        if hub := self._services.hub:
            with committer.locks.write_priority():
                hub.work(tick)
            if hub.intake.notifier.has_queued:
                hub.intake.notifier.has_queued = False
                self._services.wake_couriers()
        if tick:
            committer.thin_if_due()

    def _take_up_work(self) -> None:
        """One attempt to open the store and to become the owner of some stations."""
        self._retry_at_s = time.monotonic() + RETRY_S
        if self._plan.config.fleet:
            self._timekeeper.stand_by()
        if (own := self._committer.claim_share(self._plan.config)) is None:
            self._committer.health.store_worked(followed_clock=True)
            if self._throttle.allows("standby", every_s=3600):
                log.info("standing by, as every share of the stations has its daemon")
        else:
            self._committer.claim_stations(own)
            self._committer.open()
            self._record(self._plan, own)
            self._retry_at_s = 0.0
            log.info("recording %d station(s) to %s", len(own.stations), self._committer.store.address)
        self._supervisor.ready()

    def _record(self, plan: Plan, own: Config) -> None:
        """Whatever can be refused comes before the setups are stored."""
        client_id = self._committer.claim_session(own)
        self._services.stop_for_stations()
        self._services.start_for_stations(plan, own)
        self._committer.register(own)
        self._services.start_forwarding(plan, own, self._inbox.wake)
        self._plan, self._own = plan, own
        self._sources.open_ports(own)
        self._sources.open_mqtt(own, client_id, plan.tls)
        self._services.wake_couriers()
        memory.tune(len(own.stations))

    def _reload(self) -> None:
        self._reload_is_due, running = False, self._plan
        self._supervisor.reloading()
        try:
            plan = Plan(running.path)
            plan.require_reloadable(running)
            self._switch_to(plan)
        except _PASSING as error:
            log.warning("the reload waits for the store")
            self._reload_is_due = True
            self._on_error(error)
        except WeirmonError as error:
            log.error("the reload failed, so the configuration from before stays in use: %s", error)
        else:
            plan.log_warnings()
            log.info("reloaded %s", plan.path)
        self._supervisor.ready()

    def _switch_to(self, plan: Plan) -> None:
        own = self._own and self._committer.claim_share(plan.config)
        try:
            if own:
                self._committer.claim_stations(own)
                self._sources.close_ports(but_those_of=own)
                self._committer.commit_all(self._sources.mqtt)
            self._restart_site_services(plan)
            if own:
                self._record(plan, own)
            self._plan = plan
        except WeirmonError:
            self._restart_site_services(self._plan)
            if self._own:
                self._services.start_for_stations(self._plan, self._own)
                self._services.start_forwarding(self._plan, self._own, self._inbox.wake)
                self._sources.open_ports(self._own)
            raise
        finally:
            self._committer.release(but=self._own.stations if self._own else ())

    def _restart_site_services(self, plan: Plan) -> None:
        self._services.close()
        self._services.start_for_site(plan)

    def _on_error(self, error: StoreError) -> None:
        if isinstance(error, StoreCorrupt) and time.monotonic() >= self._set_aside_at_s:
            try:
                return self._replace_store(error)
            except DiskError as trouble:
                error = trouble
        if self._own is None and not isinstance(error, (*_PASSING, StoreCorrupt)):
            raise error
        if self._services.hub:
            self._services.hub.on_error(error)
            if isinstance(error, LocksLost):
                self._committer.recorder.forget()
        self._store_error, self._retry_at_s = error, time.monotonic() + RETRY_S
        if self._throttle.allows("outage"):
            log.error("%s. Readings are waiting, and nothing is acknowledged", error)
        self._supervisor.status(str(error))
        self._supervisor.ready()
        if self._committer.health.store_failed(str(error)):
            config = self._plan.config
            body = f"{messages.sentence(str(error))}\nRaised {messages.clock_time(now_us(), config.zone)}."
            title = messages.title("CRITICAL: store", config.site.name)
            self._services.send_unstored(Notice(title, body, "critical", now_us()))
        if self._plan.config.fleet and isinstance(error, LocksLost | StoreUnreachable):
            self._stand_down()
        return None

    def _stand_down(self) -> None:
        """Another daemon may have the share by now, and two would push each other off its MQTT session."""
        self._own = None
        self._sources.close_mqtt()
        self._services.stop_for_stations()
        self._committer.let_go()

    def _replace_store(self, error: StoreCorrupt) -> None:
        """What was not yet committed goes to the new one."""
        aside = self._committer.set_aside()
        log.error("%s. It is now %s, and logging goes on in a new one", error, aside)
        self._own, self._retry_at_s, self._set_aside_at_s = None, 0.0, time.monotonic() + SET_ASIDE_EVERY_S
        self._restart_site_services(self._plan)

    def _drain(self) -> None:
        self._sources.close_ports()
        deadline_s = time.monotonic() + DRAIN_S
        while len(self._inbox) or (self._own and (self._inbox.has_problems or self._holds_messages())):
            try:
                if self._own is None:
                    self._take_up_work()
                    self._sources.close_ports()
                self._committer.commit_all(self._sources.mqtt)
            except StoreError as error:
                if time.monotonic() > deadline_s:
                    raise WeirmonError(
                        f"{error}. Stopped with {len(self._inbox)} reading(s) from ports not stored; "
                        "the broker keeps what was not acknowledged"
                    ) from None
                self._on_error(error)
                time.sleep(RETRY_S)

    def _holds_messages(self) -> bool:
        return bool(self._sources.mqtt and self._sources.mqtt.held_messages)
