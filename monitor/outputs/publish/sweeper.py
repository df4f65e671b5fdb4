"""Clears the retained topics that this site once published and no longer does, unless another site claims them."""

import logging
import ssl
import threading
import time
from collections.abc import Callable, Iterable

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub

from monitor.adapters.mqtt import connect
from monitor.base.errors import WeirmonError
from monitor.base.retry import Backoff, Throttle, loggable
from monitor.config.site import Broker
from monitor.outputs.publish.claims import Claim, Topic, claim_topic

log = logging.getLogger(__name__)

TIMEOUT_S = 15.0
MAX_PREFIX_LEVELS = 8  # A former prefix with more is not found.
_ANY_PREFIXES = ["/".join(["+"] * levels) for levels in range(1, MAX_PREFIX_LEVELS + 1)]  # "+", "+/+" and so on.
_CLEARED_AT_ONCE = 100
_LOG_EVERY_S = 3600.0
_STOP_S = 1.0


class Sweeper(threading.Thread):
    """It connects for itself, so a broker that denies it a topic and hangs up does not stop the publishing."""

    def __init__(self, broker: Broker, tls: ssl.SSLContext | None, client_id: str, prefix: str) -> None:
        super().__init__(name="publish sweeper", daemon=True)
        self._broker = broker
        self._tls = tls
        self._client_id = client_id
        self._prefix = prefix
        self._wanted: tuple[str, frozenset[Topic]] | None = None
        self._due = threading.Event()
        self._stopping = threading.Event()

    def request(self, site_id: str, topics: frozenset[Topic]) -> None:
        """Claim these topics, and clear the site's others."""
        self._wanted = site_id, topics
        self._due.set()

    def run(self) -> None:
        backoff = Backoff(1, 600)
        throttle = Throttle()
        wait_s = None
        while True:
            self._due.wait(wait_s)
            self._due.clear()
            if self._stopping.is_set() or not self._wanted:
                return
            try:
                self._sweep(*self._wanted)
                backoff.reset()
                wait_s = None
            except Exception as error:
                wait_s = backoff.next_s()
                if not self._stopping.is_set() and throttle.allows("failure", _LOG_EVERY_S):
                    log.warning("retained topics cannot be kept tidy: %s (trying again)", loggable(error))

    def close(self) -> None:
        self._stopping.set()
        self._due.set()
        if self.is_alive():
            self.join(_STOP_S)

    def _sweep(self, site_id: str, topics: frozenset[Topic]) -> None:
        own_topic = claim_topic(self._prefix, site_id)
        client = connect.new_client(self._broker, self._client_id, self._tls)
        session = _Session(client, own_topic, self._stopping)
        try:
            session.open(self._broker)
            # The present prefix goes first, as the broker may allow no other.
            self._sweep_prefix(session, self._prefix, site_id, topics)
            any_prefix = [claim_topic(wildcards, site_id) for wildcards in _ANY_PREFIXES]
            for found in session.retained(any_prefix).keys() - {own_topic}:
                self._sweep_prefix(session, found.removesuffix(claim_topic("", site_id)), site_id, frozenset())
            client.disconnect()
        finally:
            if connection := client.socket():
                connection.close()

    def _sweep_prefix(self, session: "_Session", prefix: str, site_id: str, topics: frozenset[Topic]) -> None:
        own_topic = claim_topic(prefix, site_id)
        claims = {topic: _parsed(payload) for topic, payload in session.retained([claim_topic(prefix, "+")]).items()}
        before = claims.pop(own_topic, None) or Claim()
        unwanted = (before.current | before.former) - topics
        spared: set[Topic] = set()
        for other_topic, other in claims.items():
            # One that cannot be read, as from a later version, may claim anything.
            if shared := unwanted if other is None else unwanted & other.current:
                spared |= shared
                log.info("%d old retained topic(s) stay, as another site claims them in %s", len(shared), other_topic)
        cleared = sorted(unwanted - spared)
        for start in range(0, len(cleared), _CLEARED_AT_ONCE):
            session.retain((topic.under(prefix), "") for topic in cleared[start : start + _CLEARED_AT_ONCE])
        # Only now, so that a sweep that is cut short is done again.
        if (claim := Claim(topics, frozenset(spared))) != before:
            session.retain([(own_topic, claim.to_json())])
        if cleared:
            log.info("cleared %d retained topic(s) of %s/ that are no longer published", len(cleared), prefix)


def _parsed(payload: bytes) -> Claim | None:
    try:
        return Claim.from_json(payload)
    except ValueError:
        return None


class _Session:
    """A connection on which each call waits for the broker's answer."""

    def __init__(self, client: Client, own_topic: str, stopping: threading.Event) -> None:
        self._client = client
        self._echo_topic = f"{own_topic}/echo"
        self._stopping = stopping
        self._retained: dict[str, bytes] = {}
        self._has_echo = False
        client.on_message = self._on_message

    def open(self, broker: Broker) -> None:
        if failure := connect.open_connection(self._client, broker):
            raise WeirmonError(f"the broker {failure}")
        self._wait(self._client.is_connected, "did not accept a further connection; check its access rights")
        self._client.subscribe(self._echo_topic)

    def retained(self, filters: list[str]) -> dict[str, bytes]:
        """MQTT does not mark the last retained message, so a message to itself does. That proves its rights too."""
        self._retained = {}
        self._has_echo = False
        self._client.subscribe([(each, 0) for each in filters])
        self._client.publish(self._echo_topic, b"{}")
        folder = self._echo_topic.rsplit("/", 2)[0]
        self._wait(lambda: self._has_echo, f"did not pass on a message; let weirmon read and write {folder}/#")
        self._client.unsubscribe(filters)
        # One for an earlier call's filters may have been under way.
        wanted = [topic for topic in self._retained if any(topic_matches_sub(each, topic) for each in filters)]
        return {topic: self._retained[topic] for topic in wanted}

    def retain(self, messages: Iterable[tuple[str, str]]) -> None:
        sent = [self._client.publish(topic, payload, qos=1, retain=True) for topic, payload in messages]
        self._wait(lambda: all(each.is_published() for each in sent), "did not take a message; check its limits")

    def _on_message(self, _: Client, __: object, message: MQTTMessage) -> None:
        if message.topic == self._echo_topic:
            self._has_echo = True
        elif message.payload:
            self._retained[message.topic] = bytes(message.payload)

    def _wait(self, is_done: Callable[[], bool], otherwise: str) -> None:
        deadline_s = time.monotonic() + TIMEOUT_S
        while not is_done():
            if self._stopping.is_set() or not self._client.socket() or time.monotonic() > deadline_s:
                raise WeirmonError(f"the broker {otherwise}")
            self._client.loop(0.1)
