"""From a message to a sample for each station that listens to its topic."""

import logging
from collections.abc import Mapping
from datetime import tzinfo
from functools import lru_cache, partial

from paho.mqtt.client import topic_matches_sub

from monitor.adapters.inbox import Arrival, Inbox
from monitor.adapters.source import LatestReadings
from monitor.base.retry import Throttle
from monitor.clock.timekeeper import Timekeeper
from monitor.clock.times import ArrivalClock
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.outputs import PublishSection
from monitor.config.topics import has_wildcard, unshared
from monitor.decoders.repeated_hour import RepeatedHour
from monitor.decoders.stamps import stamp
from monitor.model.sample import Absent, DecodeError, NotOurs, PassedOver, Payload, Sample

log = logging.getLogger(__name__)


class Routes:
    """Decodes messages for a set of stations. Topics that `output` publishes are ignored."""

    def __init__(
        self,
        sensors: Mapping[str, MqttSensorSection],
        zone: tzinfo,
        inbox: Inbox,
        output: PublishSection | None = None,
        timekeeper: Timekeeper | None = None,
        latest_readings: LatestReadings | None = None,
    ) -> None:
        self._sensors = sensors
        self._zone = zone
        self._inbox = inbox
        self._output = output
        self._timekeeper = timekeeper
        self._latest_readings = latest_readings
        self._orders: dict[str, RepeatedHour] = {}
        self._decoders = {station: sensor.decoder() for station, sensor in sensors.items()}
        self._by_topic: dict[str, list[str]] = {}
        for station, sensor in sensors.items():
            self._by_topic.setdefault(unshared(sensor.topic), []).append(station)
        self._wildcards = [topic for topic in self._by_topic if has_wildcard(topic)]
        # The topic of the first reading, for each station that may hear other devices. LoRaWAN's decoder knows its own.
        self._first_topics: dict[str, str | None] = {
            station: None for station, sensor in sensors.items() if sensor.may_hear_others and not sensor.is_lorawan
        }
        self._listeners = lru_cache(maxsize=len(sensors) + 100)(self._find_listeners)
        self._clock = ArrivalClock()
        self._throttle = Throttle()

    @property
    def topics(self) -> list[str]:
        return list(dict.fromkeys(sensor.topic for sensor in self._sensors.values()))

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
        unclaimed: list[tuple[str, DecodeError]] = []
        is_claimed = False
        arrival_us = self._clock.stamp()
        for station in stations:
            for result in self._results(station, payload, arrival_us, retained, queued):
                if isinstance(result, Absent | NotOurs):
                    unclaimed.append((station, result))
                    continue
                is_claimed = True
                if isinstance(result, DecodeError):
                    self._inbox.note(station, result.kind, str(result))
                else:
                    arrivals.append((station, result))
                    if station in self._first_topics:
                        self._note_topic(station, topic)
        if not is_claimed:  # Otherwise the message was for another station on this topic.
            for station, problem in unclaimed:
                self._inbox.note(station, problem.kind, str(problem))
        return arrivals

    def _note_topic(self, station: str, topic: str) -> None:
        self._first_topics[station] = first = self._first_topics[station] or topic
        if topic != first:
            reason = "readings on several topics, perhaps from several devices; name one in `topic`, or set `match`"
            self._inbox.note(station, "mixed", reason)

    def _results(
        self, station: str, payload: bytes, arrival_us: int, retained: bool, queued: bool
    ) -> list[Sample | DecodeError]:
        results: list[Sample | DecodeError] = []
        try:
            for decoded in self._decoders[station](payload):
                if isinstance(decoded, DecodeError):
                    results.append(decoded)
                else:
                    results.append(self._stamp(station, decoded, arrival_us, retained, queued))
                    if decoded.flags and decoded.time_field is None:  # The next sample must not take its place.
                        arrival_us = self._clock.stamp()
        except DecodeError as error:
            results.append(error)
        except Exception as error:  # Whatever it is, the broker would deliver it again after a crash.
            results.append(DecodeError(f"an unreadable payload ({type(error).__name__})"))
        return results

    def _order_of(self, station: str) -> RepeatedHour:
        if station not in self._orders:
            self._orders[station] = RepeatedHour(self._latest_readings and partial(self._latest_readings, station))
        return self._orders[station]

    def _stamp(
        self, station: str, decoded: Payload, arrival_us: int, retained: bool, queued: bool
    ) -> Sample | DecodeError:
        sensor = self._sensors[station]
        zone = sensor.timezone or self._zone
        expects_time = sensor.expects_time
        lead_us: int | None = 0
        if self._timekeeper:
            lead_us = None if self._timekeeper.in_doubt else self._timekeeper.lead_us
        order = self._order_of(station) if type(decoded.time_field) is str else None
        try:
            sample = stamp(
                decoded,
                zone,
                arrival_us,
                expects_time=expects_time,
                retained=retained,
                queued=queued,
                lead_us=lead_us,
                order=order,
            )
        except DecodeError as error:
            return error
        if sample is None:
            return PassedOver("a retained message with no time of its own, so its age is not known")
        if decoded.flags:
            original_us = sample.original_time_us if decoded.original_us is None else decoded.original_us
            sample = sample._replace(flags=sample.flags | decoded.flags, original_time_us=original_us)
        if expects_time and decoded.time_field is None and decoded.original_us is None:
            self._inbox.note(station, "undated", "a payload without its time, so its arrival is used; check `time`")
        return sample
