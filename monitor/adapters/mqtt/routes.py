"""From a message to a sample for each station that listens to its topic."""

import logging
from collections.abc import Mapping
from datetime import tzinfo
from functools import lru_cache

from paho.mqtt.client import topic_matches_sub

from monitor.adapters.inbox import Arrival, Inbox
from monitor.base.retry import Throttle
from monitor.clock.timekeeper import Timekeeper
from monitor.clock.times import ArrivalClock
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.outputs import PublishSection
from monitor.decoders.stamps import stamp
from monitor.model.sample import Absent, DecodeError, Payload, Sample

log = logging.getLogger(__name__)


class Routes:
    def __init__(
        self,
        sensors: Mapping[str, MqttSensorSection],
        zone: tzinfo,
        inbox: Inbox,
        output: PublishSection | None = None,
        timekeeper: Timekeeper | None = None,
    ) -> None:
        self._output, self._timekeeper = output, timekeeper
        self._sensors, self._zone, self._inbox = sensors, zone, inbox
        self._decoders = {station: sensor.decoder() for station, sensor in sensors.items()}
        self._by_topic: dict[str, list[str]] = {}
        for station, sensor in sensors.items():
            self._by_topic.setdefault(sensor.topic, []).append(station)
        self._wildcards = [topic for topic in self._by_topic if "+" in topic or "#" in topic]
        self._listeners = lru_cache(maxsize=len(sensors) + 100)(self._find_listeners)
        self._clock = ArrivalClock()
        self._throttle = Throttle()

    @property
    def topics(self) -> list[str]:
        return list(self._by_topic)

    def _find_listeners(self, topic: str) -> list[str]:
        filters = [topic, *(wildcard for wildcard in self._wildcards if topic_matches_sub(wildcard, topic))]
        return [station for matched in filters for station in self._by_topic.get(matched, ())]

    def decode(self, topic: str, payload: bytes, retained: bool, queued: bool) -> list[Arrival]:
        if self._output and self._output.owns(topic):
            return []
        stations = self._listeners(topic)
        if not stations and self._throttle.allows("unknown topic"):
            log.info("ignoring messages on %a: the broker's session has it, but no station does", topic[:200])
        arrivals: list[Arrival] = []
        failures: dict[str, Exception] = {}
        arrival_us = self._clock.stamp()
        for station in stations:
            try:
                for decoded in self._decoders[station](payload):
                    if sample := self._stamp(station, decoded, arrival_us, retained, queued):
                        arrivals.append((station, sample))
            except Exception as error:  # Whatever it is, the broker would deliver it again after a crash.
                failures[station] = error
        for station, failure in failures.items():
            if not (isinstance(failure, Absent) and len(failures) < len(stations)):
                unexpected = f"an unreadable payload ({type(failure).__name__})"
                self._inbox.note(station, "rejected", str(failure) if isinstance(failure, DecodeError) else unexpected)
        return arrivals

    def _stamp(self, station: str, decoded: Payload, arrival_us: int, retained: bool, queued: bool) -> Sample | None:
        sensor = self._sensors[station]
        zone, expects_time = sensor.timezone or self._zone, sensor.expects_time
        lead_us = 0 if not (keeper := self._timekeeper) else None if keeper.in_doubt else keeper.lead_us
        sample = stamp(
            decoded, zone, arrival_us, expects_time=expects_time, retained=retained, queued=queued, lead_us=lead_us
        )
        if sample and expects_time and decoded.time_field is None:
            self._inbox.note(station, "undated", "a payload without its time, so its arrival is used; check `time`")
        return sample
