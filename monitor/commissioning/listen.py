"""Listen to a sensor or a topic for a while, storing nothing and leaving the daemon's session alone."""

import select
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing

from monitor.adapters.inbox import Arrival, Inbox
from monitor.adapters.mqtt.connect import tls_context
from monitor.adapters.mqtt.routes import Routes
from monitor.adapters.mqtt.subscriber import MqttAdapter, Router
from monitor.adapters.registry import by_port, port_thread
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.site import Config, MqttSection
from monitor.config.wired_sensors import PolledSection, SerialSensorSection
from monitor.model.sample import Sample

_POLL_EVERY_S = 1.0


class _Tap:
    def __init__(self, topic: str, show: Callable[[str, bytes, bool], None]) -> None:
        self.topics, self._show = [topic], show

    def decode(self, topic: str, payload: bytes, retained: bool, queued: bool) -> list[Arrival]:
        self._show(topic, payload, retained)
        return []


def visitor_id() -> str:
    """A client id that cannot be the daemon's."""
    return f"weirmonprobe{uuid.uuid4().hex[:11]}"


def _messages(section: MqttSection, router: Router, inbox: Inbox, seconds: float) -> Iterator[list[Arrival]]:
    client_id, deadline_s = visitor_id(), time.monotonic() + seconds
    with closing(MqttAdapter(section, client_id, tls_context(section), router, inbox, persistent=False)) as adapter:
        while time.monotonic() < deadline_s:
            select.select([adapter.socket or inbox], [], [], min(adapter.timeout_s, 0.2))
            inbox.hush()
            adapter.poll()
            yield adapter.held
            adapter.acknowledge()


def tap(section: MqttSection, topic: str, seconds: float, show: Callable[[str, bytes, bool], None]) -> None:
    with closing(Inbox()) as inbox:
        for _ in _messages(section, _Tap(topic, show), inbox, seconds):
            pass


def samples(config: Config, name: str, seconds: float) -> Iterator[list[Sample]]:
    """What has come, a few times a second: every frame of a streaming sensor, and a polled one each second."""
    station = config.section(name)
    sensor = station.sensor
    with ExitStack() as stack:
        inbox = stack.enter_context(closing(Inbox()))
        if isinstance(sensor, MqttSensorSection):
            routes = Routes({name: sensor}, config.zone, inbox, config.publish)
            for arrivals in _messages(config.mqtt, routes, inbox, seconds):
                yield [sample for _, sample in arrivals if not sample.retained]
            return
        if isinstance(sensor, SerialSensorSection | PolledSection):
            eager = {
                "interval_s": 0.0 if isinstance(sensor, SerialSensorSection) else min(_POLL_EVERY_S, sensor.interval_s)
            }
            station = station.model_copy(update={"sensor": sensor.model_copy(update=eager)})
        for stations in by_port({name: station}).values():
            thread = port_thread(stations, inbox)
            thread.start()
            stack.callback(thread.join, 2)
            stack.callback(thread.stop)
        deadline_s = time.monotonic() + seconds
        while time.monotonic() < deadline_s:
            time.sleep(0.2)
            yield [sample for _, sample in inbox.take(len(inbox))[0]]
