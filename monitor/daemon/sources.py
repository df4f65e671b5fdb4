"""The ports and the MQTT session. A reload leaves alone each one whose link is unchanged, so it misses nothing."""

import selectors
import ssl
from collections.abc import Iterable

from monitor.adapters.inbox import Inbox
from monitor.adapters.mqtt.routes import Routes
from monitor.adapters.mqtt.subscriber import MqttAdapter
from monitor.adapters.registry import by_port, link_of, port_thread
from monitor.adapters.wired.ports import PortThread
from monitor.clock.timekeeper import Timekeeper
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.site import Config

_PORT_STOP_S = 2


class Sources:
    def __init__(self, inbox: Inbox, timekeeper: Timekeeper) -> None:
        self._inbox, self._timekeeper = inbox, timekeeper
        self._ports: dict[str, tuple[object, PortThread]] = {}
        self._session: object = None
        self.mqtt: MqttAdapter | None = None

    def open_ports(self, config: Config) -> None:
        for port, stations in by_port(config.stations).items():
            if port in self._ports:
                self._ports[port][1].adopt(stations)
            else:
                self._ports[port] = link_of(stations), port_thread(stations, self._inbox)
                self._ports[port][1].start()

    def close_ports(self, but_those_of: Config | None = None) -> None:
        """What they had gathered is in the inbox when this returns."""
        kept = by_port(but_those_of.stations) if but_those_of else {}
        going = [port for port, (link, _) in self._ports.items() if port not in kept or link_of(kept[port]) != link]
        _stop(self._ports.pop(port)[1] for port in going)

    def open_mqtt(self, config: Config, client_id: str, tls: ssl.SSLContext | None) -> None:
        stations = config.stations.items()
        sensors = {name: each.sensor for name, each in stations if isinstance(each.sensor, MqttSensorSection)}
        if not sensors or self._session != (config.mqtt, client_id):
            self.close_mqtt()
        if sensors:
            routes = Routes(sensors, config.zone, self._inbox, config.publish, self._timekeeper)
            if self.mqtt:
                self.mqtt.reroute(routes, tls)
            else:
                self.mqtt = MqttAdapter(config.mqtt, client_id, tls, routes, self._inbox)
                self._session = config.mqtt, client_id

    def close_mqtt(self) -> None:
        """The broker keeps what was not acknowledged."""
        if self.mqtt:
            self.mqtt.close()
        self.mqtt = self._session = None

    def wait(self, timeout_s: float) -> None:
        """Until something arrives, and then take it."""
        with selectors.PollSelector() as selector:
            selector.register(self._inbox, selectors.EVENT_READ)
            if self.mqtt:
                timeout_s = min(timeout_s, self.mqtt.timeout_s)
                if connection := self.mqtt.socket:
                    selector.register(connection, selectors.EVENT_READ)
            if any(key.fileobj is self._inbox for key, _ in selector.select(max(timeout_s, 0.0))):
                self._inbox.hush()
        if self.mqtt:
            self.mqtt.poll()


def _stop(threads: Iterable[PortThread]) -> None:
    stopping = list(threads)
    for thread in stopping:
        thread.stop()
    for thread in stopping:
        thread.join(_PORT_STOP_S)
