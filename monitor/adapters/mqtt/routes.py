"""From a message to a sample for each station that listens to its topic."""

import logging
from collections.abc import Mapping
from datetime import tzinfo
from functools import lru_cache, partial

from paho.mqtt.client import topic_matches_sub

from monitor.adapters.inbox import Arrival, Inbox
from monitor.adapters.source import LatestReadings
from monitor.base.retry import Throttle
from monitor.clock.timekeeper import Timekeeper, trusted_lead_us
from monitor.clock.times import ArrivalClock
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.outputs import PublishSection
from monitor.config.topics import has_wildcard, unshared
from monitor.decoders.stamps import Delivery, Stamped
from monitor.model.sample import Absent, DecodeError, NotOurs, PassedOver
from monitor.store.stray_messages import NO_STATION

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
        self._inbox = inbox
        self._output = output
        self._timekeeper = timekeeper
        self._stampers = {
            station: sensor.stamper(zone, latest_readings and partial(latest_readings, station))
            for station, sensor in sensors.items()
        }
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
        if not stations:
            reason = f"a message on {topic[:200]!a}, which the broker's session has but no station does"
            self._inbox.note(NO_STATION, PassedOver.kind, reason)
            if self._throttle.allows("unknown topic"):
                log.info("ignoring messages on %a: the broker's session has it, but no station does", topic[:200])
        arrivals: list[Arrival] = []
        unclaimed: list[tuple[str, DecodeError]] = []
        is_claimed = False
        delivery = Delivery(self._clock.stamp(), trusted_lead_us(self._timekeeper), retained, queued)
        for station in stations:
            for result in self._results(station, payload, delivery):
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

    def _results(self, station: str, payload: bytes, delivery: Delivery) -> Stamped:
        try:
            return self._stampers[station].stamp(self._decoders[station](payload), delivery)
        except DecodeError as error:
            return [error]
        except Exception as error:  # Whatever it is, the broker would deliver it again after a crash.
            return [DecodeError(f"an unreadable payload ({type(error).__name__})")]
