"""Listen to a sensor or a topic for a while, storing nothing and leaving the daemon's session alone."""

import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing

from monitor.adapters.inbox import Arrival, Inbox
from monitor.adapters.mqtt.connect import tls_context
from monitor.adapters.mqtt.routes import Routes
from monitor.adapters.mqtt.subscriber import Router, Subscriber
from monitor.adapters.registry import adapter_for
from monitor.adapters.source import SourceContext, poll_sources
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.site import Config, MqttSection
from monitor.config.station import StationSection
from monitor.config.wired_sensors import PolledSection, SerialSensorSection
from monitor.model.sample import Sample

_POLL_EVERY_S = 1.0
_BATCH_S = 0.2


class _RawRouter:
    """Passes each message of a topic to a function, and makes no samples."""

    def __init__(self, topic: str, show: Callable[[str, bytes, bool], None]) -> None:
        self.topics = [topic]
        self._show = show

    def decode(self, topic: str, payload: bytes, retained: bool, queued: bool) -> list[Arrival]:
        self._show(topic, payload, retained)
        return []


def temporary_client_id() -> str:
    """A client id that cannot be the daemon's."""
    return f"weirmonprobe{uuid.uuid4().hex[:11]}"


def tap(section: MqttSection, topic: str, seconds: float, show: Callable[[str, bytes, bool], None]) -> None:
    """Call `show` for each message, with its topic, its payload and whether it was retained."""
    with closing(Inbox()) as inbox:
        for _ in _from_broker(section, _RawRouter(topic, show), inbox, seconds):
            pass


def samples(config: Config, name: str, seconds: float) -> Iterator[list[Sample]]:
    """A station's samples, a few times a second: every frame of a streaming sensor, and a polled one each second."""
    station = config.section(name)
    with closing(Inbox()) as inbox:
        if isinstance(station.sensor, MqttSensorSection):
            routes = Routes({name: station.sensor}, config.zone, inbox, config.publish)
            yield from _from_broker(config.mqtt, routes, inbox, seconds)
        else:
            yield from _from_port(name, _with_short_interval(station), SourceContext(config, inbox), seconds)


def _from_broker(section: MqttSection, router: Router, inbox: Inbox, seconds: float) -> Iterator[list[Sample]]:
    deadline_s = time.monotonic() + seconds
    subscriber = Subscriber(section, temporary_client_id(), tls_context(section), router, inbox, persistent=False)
    subscriber.start()
    try:
        while time.monotonic() < deadline_s:
            poll_sources([subscriber], inbox, _BATCH_S)
            yield [sample for _, sample in subscriber.held if not sample.retained]
            subscriber.acknowledge()
    finally:
        subscriber.stop()


def _from_port(name: str, station: StationSection, context: SourceContext, seconds: float) -> Iterator[list[Sample]]:
    adapter = adapter_for(station.sensor.source)
    if adapter is None:
        return
    deadline_s = time.monotonic() + seconds
    source = adapter.create({name: station}, context)
    source.start()
    try:
        while time.monotonic() < deadline_s:
            time.sleep(_BATCH_S)
            arrivals, _ = context.inbox.take(len(context.inbox))
            yield [sample for _, sample in arrivals]
    finally:
        source.stop()
        source.join()


def _with_short_interval(station: StationSection) -> StationSection:
    sensor = station.sensor
    if isinstance(sensor, SerialSensorSection):
        sensor = sensor.model_copy(update={"interval_s": 0.0})
    elif isinstance(sensor, PolledSection):
        sensor = sensor.model_copy(update={"interval_s": min(_POLL_EVERY_S, sensor.interval_s)})
    return station.model_copy(update={"sensor": sensor})
