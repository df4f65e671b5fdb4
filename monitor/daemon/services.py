"""Starts and stops what runs beside the daemon's loop. Only what is configured is imported."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING

from monitor.clock.timekeeper import Timekeeper
from monitor.config.site import Config
from monitor.daemon.retention import ROUND_EVERY_S, Retention
from monitor.daemon.settings import Settings
from monitor.daemon.storage import Storage
from monitor.outputs.notify.delivery import DeliveryThread
from monitor.outputs.notify.mailbox import Mailbox
from monitor.outputs.notify.page_links import PageLinks
from monitor.store.database import Store
from monitor.store.outbox import Notice

if TYPE_CHECKING:
    from monitor.forward.hub.receiver import Hub
    from monitor.outputs.modbus.server import ModbusServer
    from monitor.outputs.relays.bank import Relays
    from monitor.outputs.worker import FromMemory

_DELIVERY_STOP_S = 3


class Services:
    """Site services run all the time. Station services run only while the daemon owns stations.

    Where a method takes `own`, that is the configuration with only this daemon's stations.
    """

    def __init__(self, storage: Storage, timekeeper: Timekeeper, is_recording: Callable[[], bool]) -> None:
        self.owner: str | None = None  # This daemon's name in the store, once it has one.
        self.from_memory: FromMemory = lambda *_: None
        self.hub: Hub | None = None
        self.retention: Retention | None = None
        self._storage = storage
        self._timekeeper = timekeeper
        self._is_recording = is_recording
        self._site = ExitStack()
        self._stations = ExitStack()
        self._deliveries: list[DeliveryThread] = []
        self._relays: Relays | None = None
        self._modbus: ModbusServer | None = None
        self._mailboxes: dict[str, Mailbox] = {}

    def start_for_site(self, settings: Settings) -> None:
        """The dashboard and the delivery of notices. They start without the store, and so can report its failure."""
        config = settings.config
        if config.web:
            from monitor.web.app import dashboard

            self._site.enter_context(dashboard(config, settings.path, self._is_recording, self._storage.open_locks))
        store = self._site.enter_context(closing(Store(config.store.url, lock_wait_s=2)))
        self._site.callback(self._stop_deliveries)
        links = PageLinks(config.web, config.stations)
        for name, sender in settings.senders.items():
            if name not in self._mailboxes:
                self._mailboxes[name] = Mailbox(name, partial(self._lead, f"recipient {name}"), self._is_recording)
            thread = DeliveryThread(self._mailboxes[name], sender, store, config.site.name, links)
            self._deliveries.append(thread)
            thread.start()

    def _lead(self, duty: str) -> str | None:
        """This daemon's name in the store, if it is the one of its fleet that does a duty."""
        return self.owner if self.owner and self._storage.try_lead(f"{duty} of {self.owner}") else None

    def start_for_stations(self, settings: Settings, own: Config) -> None:
        """The periodic jobs, the MQTT output, the relays and the Modbus server."""
        if jobs := list(self._periodic_jobs(settings, own)):
            from monitor.daemon import scheduler

            self._stations.enter_context(scheduler.running(jobs))
        self.start_for_plant(own)
        if own.publish:
            from monitor.outputs.publish.publisher import Publisher

            publisher = Publisher(own, own.publish, self._storage.session_id, settings.daemon_name, self.from_memory)
            publisher.start()
            self._stations.callback(publisher.close)

    def start_for_plant(self, config: Config) -> None:
        """The relays and the Modbus server. They run until `close`, whatever else is started again."""
        if config.relays and not self._relays:
            from monitor.outputs.relays.bank import Relays

            self._relays = Relays(self._is_recording, self.from_memory)
        if self._relays:
            self._relays.start(config)
        if config.modbus_server and not self._modbus:
            from monitor.outputs.modbus.server import ModbusServer

            self._modbus = ModbusServer(self._is_recording, self.from_memory)
        if self._modbus:
            self._modbus.start(config)

    def modbus_fault(self) -> str | None:
        return self._modbus.fault if self._modbus else ""

    def _periodic_jobs(self, settings: Settings, own: Config) -> Iterator[tuple[Callable[[], None], float]]:
        if section := own.schedule:
            from monitor.outputs.schedule.heartbeat import Heartbeat
            from monitor.outputs.schedule.runner import CHECK_EVERY_S, Schedule

            schedule = Schedule(settings.config, section, settings.path, partial(self._lead, "schedule"))
            self._stations.callback(schedule.close)
            yield schedule.check, CHECK_EVERY_S
            if section.heartbeat:
                yield Heartbeat(section.heartbeat, self._is_recording).send, section.heartbeat_every_s
        if own.store.thin_after_s:
            self.retention = Retention(own, self._storage, self._timekeeper)
            yield self.retention.request_round, ROUND_EVERY_S

    def start_forwarding(self, settings: Settings, own: Config, wake: Callable[[], None]) -> None:
        """Call it once the stations are registered. The hub has no thread that writes: it calls `wake` for the loop."""
        if own.forward:
            from monitor.forward.unit.forwarder import Forwarder

            forwarder = Forwarder(own, own.forward, settings.forward_tls)
            forwarder.start()
            self._stations.callback(forwarder.close)
        if own.hub and own.field_units():
            from monitor.forward.hub.receiver import Hub

            client_id = self._storage.client_id(own.hub, "weirmonhub")
            self.hub = Hub(own, own.hub, settings.hub_tls, client_id, self._storage.store, wake)
            self._stations.callback(self.hub.close)

    def wake_deliveries(self) -> None:
        for thread in self._deliveries:
            thread.wake()

    def send_unstored(self, notice: Notice, recipients: Iterable[str]) -> None:
        """Send a notice that is not in the outbox, because the store has failed."""
        for name in recipients:
            self._mailboxes[name].add_unstored(notice)
        self.wake_deliveries()

    def forget_store(self) -> None:
        for mailbox in self._mailboxes.values():
            mailbox.forget_store()

    def stop_for_stations(self) -> None:
        self.hub = None
        self.retention = None
        self._stations.close()

    def stop_for_site(self) -> None:
        self.stop_for_stations()
        self._site.close()

    def close(self) -> None:
        if self._relays:
            self._relays.close()
        if self._modbus:
            self._modbus.close()
        self.stop_for_site()

    def _stop_deliveries(self) -> None:
        deadline_s = time.monotonic() + _DELIVERY_STOP_S
        for thread in self._deliveries:
            thread.stop()
        for thread in self._deliveries:
            thread.join(max(deadline_s - time.monotonic(), 0))
        self._deliveries = []
