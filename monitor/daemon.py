"""The loop: take what has arrived, commit it, and only then acknowledge."""

import logging
import selectors
import signal
import time
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

from monitor.adapters.inbox import Inbox, Throttle
from monitor.adapters.mqtt import MqttAdapter
from monitor.adapters.mqtt_dial import tls_context
from monitor.adapters.mqtt_routes import Routes
from monitor.adapters.wired import port_threads
from monitor.alerting import wording
from monitor.alerting.schedule import Schedule
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.site import Config
from monitor.errors import WeirmonError
from monitor.notices.courier import Courier
from monitor.notices.sender import senders
from monitor.recorder import Recorder
from monitor.store.database import Store, StoreError, StoreLocked, StoreUnreachable
from monitor.store.locks import Claims, ClaimsLost, claims_on
from monitor.store.outbox import Notice
from monitor.times import now_us

log = logging.getLogger(__name__)

BATCH_SAMPLES = 5000
STORE_RETRY_S = 0.5
DRAIN_S = 10.0
# A noisy line alone does not get to wear the disk with a write for each bad byte.
PROBLEMS_EVERY_S = 10.0
STALLED_S = 30.0


class Daemon:
    _claims: Claims

    def __init__(self, config: Config, config_path: Path) -> None:
        self._config, self._config_path = config, config_path
        self._senders = senders(config.recipient_urls)
        self._couriers: list[Courier] = []
        self._mqtt_sensors = {
            name: station.sensor
            for name, station in config.stations.items()
            if isinstance(station.sensor, MqttSensorSection)
        }
        self._tls = tls_context(config.mqtt) if self._mqtt_sensors else None
        self._store = Store(config.store.url, lock_wait_s=STORE_RETRY_S)
        self._recorder = Recorder(config, self._store)
        self._inbox = Inbox()
        self._mqtt: MqttAdapter | None = None
        self._ports = port_threads(config.stations, self._inbox)
        self._throttle = Throttle()
        self._stopping = self._tick_is_due = False
        self._committed_s = self._retry_at_s = 0.0
        self._looped_s = time.monotonic()
        self._store_error: StoreError | None = None
        self._identity = ""  # The store's, once it is open.

    def run(self) -> None:
        """Return once SIGTERM or SIGINT has come and all that was read is on disk."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._request_stop)
        with ExitStack() as stack:
            stack.callback(self._inbox.close)
            self._claims = stack.enter_context(closing(claims_on(self._store.address)))
            stack.callback(self._store.close)
            self._store.fence(self._claims)
            with suppress(StoreUnreachable):  # The ports are read meanwhile.
                self._claim_stations()
            for thread in self._ports:
                thread.start()
            if self._config.web:
                from monitor.web.running import dashboard

                stack.enter_context(dashboard(self._config, self._config_path, self._is_logging))
            self._start_couriers(stack)
            self._open_store()
            self._start_chores(stack)
            if self._mqtt_sensors:
                self._mqtt = stack.enter_context(closing(self._mqtt_adapter()))
            if self._config.publish or self._config.relays:
                from monitor.outputs.running import outputs

                stack.enter_context(outputs(self._config, self._identity, self._is_logging))
            schedule = Schedule(self._config.zone, self._tick)
            schedule.start()
            stack.callback(schedule.stop)
            log.info("recording %d station(s) to %s", len(self._config.stations), self._store.address)
            while not self._stopping:
                self._wait()
                self._looped_s = time.monotonic()
                self._recorder.clock_was_set(schedule.follow_clock())
                if self._mqtt:
                    self._mqtt.poll()
                self._commit_if_due()
            self._drain()
            log.info("stopped; everything that was read is stored")

    def _claim_stations(self) -> None:
        if refused := self._claims.claim_all(f"station {name}" for name in self._config.stations):
            name = refused[0].removeprefix("station ")
            raise WeirmonError(
                f"another weirmon is already running station {name!r} on {self._store.address}; stop it first"
            )

    def _start_couriers(self, stack: ExitStack) -> None:
        """Before the store is open, so that they can tell of one that does not open."""
        store = stack.enter_context(closing(Store(self._store.address, lock_wait_s=2)))
        for name, sender in self._senders.items():
            claim = partial(self._serves, name)
            self._couriers.append(courier := Courier(name, sender, store, self._config.site.name, claim))
            courier.start()
        stack.callback(self._stop_couriers)

    def _serves(self, recipient: str) -> bool:
        return bool(self._identity) and self._claims.volunteer(f"recipient {recipient}")

    def _start_chores(self, stack: ExitStack) -> None:
        if (config := self._config).schedule:
            from monitor.chores import runner

            for thread in runner.threads(config, self._config_path, self._claims, self._is_logging):
                thread.start()
                stack.callback(thread.stop)

    def _stop_couriers(self) -> None:
        deadline_s = time.monotonic() + 3
        for courier in self._couriers:
            courier.stop()
        for courier in self._couriers:
            courier.join(max(deadline_s - time.monotonic(), 0))

    def _is_logging(self) -> bool:
        return self._store_error is None and time.monotonic() - self._looped_s < STALLED_S

    def _request_stop(self, *_: object) -> None:
        self._stopping = True
        self._inbox.wake()

    def _tick(self) -> None:
        self._tick_is_due = True
        self._inbox.wake()

    def _open_store(self) -> None:
        while True:
            try:
                self._claim_stations()
                self._store.migrate(in_own_process=True)
                with self._claims.right_of_way():
                    self._recorder.register()
                self._store.require_same_file()
                self._identity = self._store.identity()
                for courier in self._couriers:
                    courier.wake()
                return
            except (StoreLocked, StoreUnreachable, ClaimsLost) as error:
                if self._stopping:
                    raise
                self._report_outage(error)
                time.sleep(STORE_RETRY_S)

    def _mqtt_adapter(self) -> MqttAdapter:
        section = self._config.mqtt
        # 23 letters and digits is the longest id that every broker must accept.
        client_id = section.client_id or f"weirmon{self._identity[:16]}"
        if not self._claims.claim(f"client {section.broker} {client_id}"):
            raise WeirmonError(
                "another weirmon on this store has the same MQTT session; give each its own mqtt.client_id"
            )
        routes = Routes(self._mqtt_sensors, self._config.zone, self._inbox, self._config.publish)
        return MqttAdapter(section, client_id, self._tls, routes, self._inbox)

    def _wait(self) -> None:
        timeout_s = self._mqtt.patience_s if self._mqtt else 1.0
        if self._store_error or len(self._inbox):
            timeout_s = min(timeout_s, max(self._retry_at_s - time.monotonic(), 0.0))
        with selectors.PollSelector() as selector:
            selector.register(self._inbox, selectors.EVENT_READ)
            if self._mqtt and (connection := self._mqtt.socket):
                selector.register(connection, selectors.EVENT_READ)
            if any(key.fileobj is self._inbox for key, _ in selector.select(timeout_s)):
                self._inbox.hush()

    def _has_readings(self) -> bool:
        return bool(len(self._inbox) or (self._mqtt and self._mqtt.held_messages))

    def _commit_if_due(self) -> None:
        now_s = time.monotonic()
        if now_s < self._retry_at_s:
            return
        tick, self._tick_is_due = self._tick_is_due, False
        # Readings that are still queued may show that a station was not silent after all.
        follow_clock = tick and len(self._inbox) <= BATCH_SAMPLES and self._recorder.clock_is_due()
        problems_due = self._inbox.has_problems and now_s - self._committed_s > PROBLEMS_EVERY_S
        if self._has_readings() or follow_clock or problems_due or self._store_error:
            self._commit(follow_clock and not self._store_error)

    def _commit(self, follow_clock: bool = False) -> None:
        queued, problems = self._inbox.take(BATCH_SAMPLES)
        try:
            with self._claims.right_of_way():
                self._recorder.commit(queued + (self._mqtt.held if self._mqtt else []), problems, follow_clock)
        except StoreError as error:
            # A reading that is written twice is stored once, but a problem would be counted twice.
            self._inbox.put_back(queued, {})
            error.on_rollback(partial(self._inbox.put_back, [], problems))
            self._report_outage(error)
            return
        self._committed_s = time.monotonic()
        self._store.require_same_file()
        if self._recorder.herald.has_queued:
            self._recorder.herald.has_queued = False
            for courier in self._couriers:
                courier.wake()
        if self._mqtt:
            self._mqtt.acknowledge()
        if self._store_error and self._throttle.allows("recovered"):
            log.info("the store is working again")
        self._store_error = None

    def _report_outage(self, error: StoreError) -> None:
        self._store_error, self._retry_at_s = error, time.monotonic() + STORE_RETRY_S
        if self._throttle.allows("outage"):
            log.error("%s. Readings are waiting, and nothing is acknowledged", error)
        if self._recorder.health.store_failed(str(error)):
            body = f"{wording.sentence(str(error))}\nRaised {wording.clock_time(now_us(), self._config.zone)}."
            notice = Notice(wording.title("CRITICAL: store", self._config.site.name), body, "critical", now_us())
            for courier in self._couriers:
                courier.send_unstored(notice)

    def _drain(self) -> None:
        for adapter in self._ports:
            adapter.stop()
        for adapter in self._ports:
            adapter.join(2)
        deadline_s = time.monotonic() + DRAIN_S
        while self._has_readings() or self._inbox.has_problems:
            self._commit()
            if self._store_error:
                if time.monotonic() > deadline_s:
                    raise WeirmonError(
                        f"{self._store_error}. Stopped with {len(self._inbox)} reading(s) from ports not stored; "
                        "the broker keeps what was not acknowledged"
                    )
                time.sleep(STORE_RETRY_S)
