"""The daemon's loop: take what has arrived, commit it, and only then acknowledge."""

import logging
import signal
import time
from contextlib import ExitStack, suppress
from functools import partial

from monitor.adapters.inbox import Inbox
from monitor.alerting import messages
from monitor.alerting.broker_alarm import BrokerAlarm
from monitor.alerting.links import Links
from monitor.alerting.notifier import Notifier
from monitor.base import memory
from monitor.base.errors import WeirmonError
from monitor.base.retry import Throttle
from monitor.clock.timekeeper import Timekeeper
from monitor.clock.times import EARLIEST_US, now_us
from monitor.config.site import Config
from monitor.daemon.committer import Committer
from monitor.daemon.outage import Outage
from monitor.daemon.ownership import Ownership
from monitor.daemon.services import Services
from monitor.daemon.settings import Settings
from monitor.daemon.sources import Sources
from monitor.daemon.storage import Storage
from monitor.daemon.systemd import Systemd
from monitor.model.broker import BrokerHealth
from monitor.model.rules import MODBUS
from monitor.pipeline.recorder import Recorder
from monitor.store.engine.errors import DiskError, LocksLost, StoreCorrupt, StoreError, StoreLocked, StoreUnreachable
from monitor.store.outbox import Notice

log = logging.getLogger(__name__)

TICK_S = 1.0
RETRY_S = 0.5
DRAIN_S = 10.0
STALLED_S = 30.0
STANDBY_YIELDS_S = 1.5
SET_ASIDE_EVERY_S = 600.0  # A dying card would otherwise fill up with damaged stores.
# These errors end by themselves, or when someone sees to the disk. At the start, any other stops the daemon.
_TRANSIENT = (StoreLocked, StoreUnreachable, LocksLost, DiskError)


class Daemon:
    """One thread, which does all the writing of readings.

    It waits until it has the store and the locks on its stations, and records from then on. In a fleet, it waits as
    a standby while other daemons have every share, and becomes one again if it loses the store.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._systemd = Systemd()
        self._inbox = Inbox()
        self._timekeeper = Timekeeper(settings.config.site.clock)
        self._storage = Storage(settings.config)
        self._sources = Sources(self._inbox, self._timekeeper, self._storage)
        self._committer = Committer(settings, self._storage, self._inbox, self._sources, self._timekeeper)
        self._ownership = Ownership(settings.daemon_name, self._storage)
        self._services = Services(self._storage, self._timekeeper, self._is_recording)
        self._committer.site_alarms.broker = BrokerAlarm(self._broker_connections, self._storage.running_stations)
        self._committer.site_alarms.modbus_fault = self._modbus_fault
        self._outage = Outage(self._storage, self._inbox, self._sources, self._timekeeper, self._services.send_unstored)
        self._services.from_memory = self._outage.is_active
        self._throttle = Throttle()

        self._own: Config | None = None  # The configuration with only the stations that it records, once it does.
        self._watched: Config | None = settings.config  # The stations to judge if the store fails. A standby has none.
        self._registered: tuple[Settings, int] | None = None  # The settings and the share that it last recorded.
        self._store_error: StoreError | None = None
        self._stopping = False
        self._reload_is_due = False
        self._tick_at_s = 0.0
        self._retry_at_s = 0.0
        self._set_aside_at_s = 0.0
        self._last_turn_s = time.monotonic()

    def run(self) -> None:
        """Return once SIGTERM or SIGINT has come and all that was read is on disk."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        config = self._settings.config
        with ExitStack() as stack:
            stack.callback(self._inbox.close)
            stack.callback(self._storage.close)
            stack.callback(self._services.close)
            stack.callback(self._sources.close_sessions)
            stack.callback(self._outage.close)
            if not config.fleet:
                # A second daemon stops here, before it touches a port. A store in trouble does not keep them shut.
                with suppress(*_TRANSIENT):
                    self._storage.lock_stations(config.stations)
            self._sources.open_ports(config)
            self._services.start_for_site(self._settings)
            self._systemd.allow_time_to_migrate()
            while not self._stopping:
                self._turn()
                # A refused write counts as progress too: a restart cannot mend a disk, and would lose what waits.
                self._last_turn_s = time.monotonic()
                self._systemd.feed_watchdog()
            self._systemd.stopping()
            self._drain()
            with suppress(StoreError):
                self._outage.settle(self._recorder)
            log.info("stopped; everything that was read is stored")

    def _on_signal(self, number: int, _: object) -> None:
        if number == signal.SIGHUP:
            self._reload_is_due = True
        else:
            self._stopping = True
        self._inbox.wake()

    def _is_recording(self) -> bool:
        return self._store_error is None and time.monotonic() - self._last_turn_s < STALLED_S

    @property
    def _recorder(self) -> Recorder | None:
        return self._committer.recorder if self._registered and self._watched else None

    def _broker_connections(self) -> list[BrokerHealth]:
        hub = self._services.hub
        return self._sources.broker_connections() + ([hub.health] if hub else [])

    def _modbus_fault(self) -> str | None:
        return self._services.modbus_fault() if self._settings.config.site.has_alarm(MODBUS) else ""

    def _turn(self) -> None:
        has_work = self._own is None or self._store_error or self._committer.is_behind
        wake_at_s = self._retry_at_s if has_work else self._tick_at_s
        self._sources.wait(wake_at_s - time.monotonic())
        self._outage.judge()
        now_s = time.monotonic()
        if now_s < self._retry_at_s:
            return
        tick = now_s >= self._tick_at_s
        if tick:
            self._tick_at_s = now_s + TICK_S
        try:
            if self._own is None:
                self._try_to_start()
            else:
                self._record(tick)
            self._outage.store_worked(self._recorder)
        except StoreError as error:
            self._on_store_error(error)
            return
        if self._store_error:
            self._store_error = None
            self._services.wake_deliveries()
            if self._throttle.allows("recovered"):
                log.info("the store is working again")
        self._systemd.status(f"recording {len(self._own.stations)} station(s)" if self._own else "standing by")
        if self._reload_is_due:
            self._reload()

    def _record(self, tick: bool) -> None:
        """Commit what the sources have read, then what field units have sent, then thin old readings a little."""
        recorder = self._committer.recorder
        if tick:
            recorder.clock_was_set(self._timekeeper.follow())
        if self._store_error:
            self._committer.commit_after_error()
        else:
            self._committer.commit_if_due(tick)
        if tick:
            self._ownership.look_if_due(self._settings.config, recorder)
        self._deliver_notices(recorder.notifier)
        if hub := self._services.hub:
            with self._storage.locks.write_priority():
                hub.work(tick)
            self._deliver_notices(hub.intake.notifier)
        if tick and self._services.retention and not recorder.has_work():
            self._services.retention.take_turn()

    def _deliver_notices(self, notifier: Notifier) -> None:
        if notifier.has_queued:
            notifier.has_queued = False
            self._services.wake_deliveries()

    def _try_to_start(self) -> None:
        """One attempt to lock some stations, open the store and begin recording."""
        self._retry_at_s = time.monotonic() + RETRY_S
        if self._settings.config.fleet:
            self._timekeeper.stand_by()
        if self._store_error and self._watched is None:
            # A share's own daemon knows what it has told from memory, so it gets the first chance to take it back.
            self._storage.vacant_shares()
            self._retry_at_s += STANDBY_YIELDS_S
            return
        own = self._storage.lock_share(self._settings.config)
        if own is None:
            self._watched = None
            self._committer.site_alarms.store_worked(ticked=True)
            if self._throttle.allows("standby", every_s=3600):
                log.info("standing by, as every share of the stations has its daemon")
        else:
            self._storage.lock_stations(own.stations)
            self._storage.open()
            self._start_stations(self._settings, own)
            self._retry_at_s = 0.0
            log.info("recording %d station(s) to %s", len(own.stations), self._storage.store.address)
        self._systemd.ready()

    def _start_stations(self, settings: Settings, own: Config) -> None:
        # Whatever can be refused comes before `register`, which stores the setups.
        client_id = self._storage.lock_session(own)
        self._services.stop_for_stations()
        self._services.start_for_stations(settings, own)
        self._services.owner = self._ownership.claim(settings.config, own)
        self._committer.register(own, partial(self._address, settings), self._setups_as_of_us(settings))
        self._registered = settings, self._storage.share
        self._start_forwarding(settings, own)
        self._settings = settings
        self._own = self._watched = own
        self._sources.open_ports(own)
        self._sources.open_sessions(own, client_id, settings.mqtt_tls)
        self._services.wake_deliveries()
        memory.tune(len(own.stations))

    def _setups_as_of_us(self, settings: Settings) -> int | None:
        """A daemon of a fleet may take its share long after it read the file, and after a `rerate` with a newer one."""
        if self._own or not settings.config.fleet:
            return None
        return EARLIEST_US if self._registered == (settings, self._storage.share) else settings.loaded_us

    def _start_forwarding(self, settings: Settings, own: Config) -> None:
        self._services.start_forwarding(settings, own, self._inbox.wake)
        if hub := self._services.hub:
            self._address(settings, hub.intake.notifier)

    def _address(self, settings: Settings, notifier: Notifier) -> None:
        notifier.owner = self._ownership.owner
        notifier.already_told = self._outage.already_told
        notifier.links = Links(settings.describe_link, self._broker_connections)

    def _reload(self) -> None:
        self._reload_is_due = False
        self._systemd.reloading()
        try:
            settings = Settings(self._settings.path)
            settings.require_reloadable(self._settings)
            self._switch_to(settings)
            if self._own:
                with suppress(StoreError):  # The next turn meets it too.
                    self._ownership.look_if_due(settings.config, self._committer.recorder)
        except _TRANSIENT as error:
            log.warning("the reload waits for the store")
            self._reload_is_due = True
            self._on_store_error(error)
        except WeirmonError as error:
            log.error("the reload failed, so the configuration from before stays in use: %s", error)
        else:
            settings.log_warnings()
            log.info("reloaded %s", settings.path)
        self._systemd.ready()

    def _switch_to(self, settings: Settings) -> None:
        """Go over to new settings. If that fails, start again what the old ones need."""
        own = self._storage.lock_share(settings.config) if self._own else None
        try:
            if own:
                self._storage.lock_stations(own.stations)
                self._sources.close_ports(keep=own)
                self._committer.commit_all()
            self._restart_site_services(settings)
            if own:
                self._start_stations(settings, own)
            self._settings = settings
        except WeirmonError:
            self._restart_site_services(self._settings)
            if self._own:
                self._services.start_for_stations(self._settings, self._own)
                self._start_forwarding(self._settings, self._own)
                self._sources.open_ports(self._own)
            raise
        finally:
            self._storage.unlock_stations(keep=self._own.stations if self._own else ())

    def _restart_site_services(self, settings: Settings) -> None:
        self._services.stop_for_site()
        self._services.start_for_site(settings)

    def _on_store_error(self, error: StoreError) -> None:
        if isinstance(error, StoreCorrupt) and time.monotonic() >= self._set_aside_at_s:
            try:
                self._replace_store(error)
                return
            except DiskError as disk_error:
                error = disk_error
        if self._own is None and not isinstance(error, (*_TRANSIENT, StoreCorrupt)):
            raise error
        if self._services.hub:
            self._services.hub.on_error(error)
            if isinstance(error, LocksLost):
                self._committer.recorder.forget()
        self._store_error = error
        self._retry_at_s = time.monotonic() + RETRY_S
        self._report_outage(error)
        self._judge_from_memory(error)
        if self._settings.config.fleet and isinstance(error, LocksLost | StoreUnreachable):
            self._become_standby()

    def _judge_from_memory(self, error: StoreError) -> None:
        if self._watched is None:
            return
        was_on = self._outage.is_on
        self._outage.store_failed(error, self._settings, self._watched, self._recorder)
        if self._outage.is_on and not (was_on or self._registered):  # The store has never worked since the start.
            self._services.start_for_plant(self._watched)

    def _report_outage(self, error: StoreError) -> None:
        if self._throttle.allows("outage"):
            log.error("%s. Readings are waiting, and nothing is acknowledged", error)
        self._systemd.status(str(error))
        self._systemd.ready()
        if self._committer.site_alarms.store_failed(str(error)):
            config = self._settings.config
            title = messages.title("CRITICAL: store", config.site.name)
            body = f"{messages.sentence(str(error))}\nRaised {messages.clock_time(now_us(), config.zone)}."
            self._services.send_unstored(Notice(title, body, "critical", now_us()), config.notify)

    def _become_standby(self) -> None:
        """Give up the share. Another daemon may have it by now, and two cannot use one session at the broker."""
        self._own = None
        self._outage.judge()
        self._sources.close_sessions()
        self._services.stop_for_stations()
        self._storage.close()

    def _replace_store(self, error: StoreCorrupt) -> None:
        """Set the damaged store aside. The next turn makes a new one, which gets what was not yet committed."""
        new_path = self._storage.set_aside()
        self._committer.site_alarms.look_again()
        log.error("%s. It is now %s, and logging goes on in a new one", error, new_path)
        self._own = None
        self._retry_at_s = 0.0
        self._set_aside_at_s = time.monotonic() + SET_ASIDE_EVERY_S
        self._services.stop_for_site()
        self._services.forget_store()
        self._services.start_for_site(self._settings)

    def _drain(self) -> None:
        """Commit everything that was read, or raise if the store does not take it in time."""
        self._sources.close_ports()
        deadline_s = time.monotonic() + DRAIN_S
        while len(self._inbox) or (self._own and (self._inbox.has_problems or self._sources.await_acknowledgement)):
            try:
                if self._own is None:
                    self._try_to_start()
                    self._sources.close_ports()
                self._committer.commit_all()
            except StoreError as error:
                if time.monotonic() > deadline_s:
                    raise WeirmonError(
                        f"{error}. Stopped with {len(self._inbox)} reading(s) from ports not stored; "
                        "the broker keeps what was not acknowledged"
                    ) from None
                self._on_store_error(error)
                time.sleep(RETRY_S)
