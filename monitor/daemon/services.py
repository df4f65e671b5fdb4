"""What runs beside the loop, each in threads of its own. Only what is configured is loaded."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING

from monitor.config.site import Config
from monitor.daemon.committer import Committer
from monitor.daemon.plan import Plan
from monitor.outputs.notify.delivery import Courier
from monitor.store.database import Store
from monitor.store.outbox import Notice

if TYPE_CHECKING:
    from monitor.forward.hub.receiver import Hub

_COURIERS_STOP_S = 3


class Services:
    def __init__(self, committer: Committer, is_logging: Callable[[], bool]) -> None:
        self._committer, self._is_logging = committer, is_logging
        self._site, self._stations = ExitStack(), ExitStack()
        self._couriers: list[Courier] = []
        self.hub: Hub | None = None
        # A courier may outlive a reload by as long as its recipient takes, and its successor must not repeat it.
        self._turns: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def start_for_site(self, plan: Plan) -> None:
        """Those that work without the store, and so can tell of one that does not open."""
        config = plan.config
        if config.web:
            from monitor.web.running import dashboard

            self._site.enter_context(dashboard(config, plan.path, self._is_logging))
        store = self._site.enter_context(closing(Store(config.store.url, lock_wait_s=2)))
        self._site.callback(self._stop_couriers)
        for name, sender in plan.senders.items():
            claim = partial(self._committer.serves, f"recipient {name}")
            self._couriers.append(courier := Courier(name, sender, store, config.site.name, claim, self._turns[name]))
            courier.start()

    def start_for_stations(self, plan: Plan, own: Config) -> None:
        """`own` has the stations that this daemon records."""
        if plan.config.schedule:
            from monitor.outputs.schedule import runner

            for thread in runner.threads(plan.config, plan.path, self._committer.locks, self._is_logging):
                thread.start()
                self._stations.callback(thread.stop)
        if own.publish or own.relays:
            from monitor.outputs.running import outputs

            self._stations.enter_context(outputs(own, self._committer.session_id, self._is_logging))

    def start_forwarding(self, plan: Plan, own: Config, wake: Callable[[], None]) -> None:
        """Once the stations are registered. The hub has no thread that writes: the loop calls it."""
        if own.forward:
            from monitor.forward.unit.forwarder import Forwarder

            (forwarder := Forwarder(own, own.forward, plan.forward_tls)).start()
            self._stations.callback(forwarder.close)
        if own.hub and own.field_units():
            from monitor.forward.hub.receiver import Hub

            client_id = self._committer.client_id(own.hub, "weirmonhub")
            self.hub = Hub(own, own.hub, plan.hub_tls, client_id, self._committer.store, wake)
            self._stations.callback(setattr, self, "hub", None)
            self._stations.callback(self.hub.close)

    def wake_couriers(self) -> None:
        for courier in self._couriers:
            courier.wake()

    def send_unstored(self, notice: Notice) -> None:
        for courier in self._couriers:
            courier.send_unstored(notice)

    def stop_for_stations(self) -> None:
        self._stations.close()

    def close(self) -> None:
        self._stations.close()
        self._site.close()

    def _stop_couriers(self) -> None:
        couriers, self._couriers = self._couriers, []
        deadline_s = time.monotonic() + _COURIERS_STOP_S
        for courier in couriers:
            courier.stop()
        for courier in couriers:
            courier.join(max(deadline_s - time.monotonic(), 0))
