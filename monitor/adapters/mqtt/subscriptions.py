"""A client's subscriptions: the requests, their retries, and the copies that overlapping ones bring."""

import math
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from monitor.adapters.mqtt.connect import Failure
from monitor.adapters.mqtt.receiver import Message, Receiver
from monitor.base.retry import Backoff
from monitor.config.topics import has_wildcard, is_shared
from monitor.model.broker import TOPIC

TOPICS_PER_REQUEST = 8  # The least that a common broker allows.
_TOPICS_NAMED = 3
_EXACT_TOPICS_ID = 1
_LARGEST_ID = 2**28 - 1


class Subscriptions:
    """Those of one connection. `on_answered` is called whenever no request is left open.

    A grant is no proof that messages will come: mosquitto grants a forbidden topic, and withholds its messages.
    """

    def __init__(
        self, client: Receiver, qos: int, on_answered: Callable[[], None] = lambda: None, longest_wait_s: float = 30.0
    ) -> None:
        self.granted: dict[str, int] = {}  # The QoS of each topic.
        self.refused: set[str] = set()
        self._client = client
        self._qos = qos
        self._on_answered = on_answered
        self._requests: dict[int | None, Sequence[str]] = {}
        self._wanted: list[str] = []
        self._backoff = Backoff(1.0, longest_wait_s)
        self._retry_at_s = math.inf
        client.on_subscribe = self._on_subscribe

    @property
    def is_answered(self) -> bool:
        return not self._requests

    @property
    def failure(self) -> Failure | None:
        if not self.refused:
            return None
        named = sorted(self.refused)[:_TOPICS_NAMED]
        more = f" and {len(self.refused) - len(named):,} more" if len(self.refused) > len(named) else ""
        return Failure(f"refused the topic {', '.join(named)}{more}", "check this user's access rights there", TOPIC)

    def set_topics(self, topics: Iterable[str]) -> None:
        """Ask for those that are not yet granted, and give up all others."""
        before = set(self._wanted)
        had_refusals = bool(self.refused)
        self._wanted = list(topics)
        for topic in before.difference(self._wanted):
            self._client.unsubscribe(topic)
            self.granted.pop(topic, None)
            self.refused.discard(topic)
        self._request([topic for topic in self._wanted if topic not in self.granted])
        if had_refusals and self.is_answered:
            self._on_answered()

    def retry_if_due(self) -> None:
        if time.monotonic() >= self._retry_at_s:
            self._request(sorted(self.refused))

    def _request(self, topics: Sequence[str]) -> None:
        self._retry_at_s = math.inf
        by_id: dict[int, list[str]] = {}
        for topic in topics:
            by_id.setdefault(_id_of(topic) if self._client.numbers_subscriptions else 0, []).append(topic)
        for subscription_id, alike in by_id.items():
            properties = None
            if subscription_id:
                properties = Properties(PacketTypes.SUBSCRIBE)  # type: ignore[no-untyped-call]
                properties.SubscriptionIdentifier = subscription_id
            for start in range(0, len(alike), TOPICS_PER_REQUEST):
                some = alike[start : start + TOPICS_PER_REQUEST]
                _, request_id = self._client.subscribe([(topic, self._qos) for topic in some], properties=properties)
                self._requests[request_id] = some

    def _on_subscribe(self, _: object, __: object, request_id: int, reasons: list[ReasonCode], ___: object) -> None:
        for topic, reason in zip(self._requests.pop(request_id, []), reasons, strict=False):
            if reason.is_failure:
                self.refused.add(topic)
            else:
                self.refused.discard(topic)
                self.granted[topic] = reason.value
        if self.is_answered:
            self.refused.intersection_update(self._wanted)  # A topic may have been given up meanwhile.
            self.granted = {topic: self.granted[topic] for topic in self._wanted if topic in self.granted}
            if self.refused:
                self._retry_at_s = time.monotonic() + self._backoff.next_s()
            self._on_answered()


def _id_of(topic: str) -> int:
    """Topics that can overlap get different ids, which stay the same from run to run."""
    if has_wildcard(topic) or is_shared(topic):
        return _LARGEST_ID - zlib.crc32(topic.encode()) % (_LARGEST_ID - _EXACT_TOPICS_ID)
    return _EXACT_TOPICS_ID


class Copies:
    """Under MQTT 5, mosquitto sends a message once for each subscription that matches it, one copy after another.

    A sensor may well repeat itself. Its next message comes by the same subscription as the last, and a copy does not.
    """

    def __init__(self) -> None:
        self._last = Message("", b"", 0, False, b"")
        self._seen: list[bytes] = []  # The properties of the last message and of its copies.
        self._has_had_ids = False
        # One from the time of MQTT 3.1.1 has no id. Nor have the messages queued then, but those come first.
        self._has_unnumbered_subscription = False

    def is_copy(self, message: Message) -> bool:
        last = self._last
        self._last = message
        if message.properties:
            self._has_had_ids = True
        elif self._has_had_ids:
            self._has_unnumbered_subscription = True
        if message.payload == last.payload and message.topic == last.topic and self._is_by_another(message.properties):
            self._seen.append(message.properties)
            return True
        self._seen = [message.properties]
        return False

    def _is_by_another(self, properties: bytes) -> bool:
        if properties in self._seen:
            return False
        seen = {_ids_in(each) for each in self._seen}
        return _ids_in(properties) not in seen and (self._has_unnumbered_subscription or () not in seen)


def _ids_in(packed: bytes) -> tuple[int, ...]:
    properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
    with suppress(Exception):  # A publisher's own properties may be anything.
        properties.unpack(packed)  # type: ignore[no-untyped-call]
    return tuple(sorted(getattr(properties, "SubscriptionIdentifier", ())))
