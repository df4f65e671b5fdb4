"""The MQTT output. It has its own connection, so that it never holds up the one that takes readings."""

import json
import logging
import time

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from monitor.adapters.mqtt.connect import Dial, tls_context
from monitor.adapters.mqtt.subscriber import FIRST_RETRY_S, LONGEST_RETRY_S
from monitor.config.outputs import PublishSection
from monitor.config.site import Config
from monitor.outputs.publish import payloads
from monitor.outputs.publish.discovery import announcements
from monitor.outputs.publish.payloads import digest, station_topic, status_topic
from monitor.outputs.worker import POLL_S, Worker
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record

log = logging.getLogger(__name__)

_REST_PER_WORK = 4  # With very many stations it slows down, and leaves the processor to the recording.


class Publisher(Worker):
    def __init__(self, config: Config, section: PublishSection, store_id: str) -> None:
        super().__init__("publish", config)
        self._section, self._tls = section, tls_context(config.mqtt)
        # A steady id makes the broker end a dead connection, and send its will, before the new one says "online".
        own_id = config.mqtt.client_id
        self._client_id = f"{own_id}-out" if own_id else f"weirmonout{digest(store_id, section.prefix)}"
        self._status_topic = status_topic(section.prefix)
        self._retry_s = FIRST_RETRY_S
        self._refusal: str | None = None
        self._sent: dict[str, str] = {}
        self._announced: dict[str, int | None] = {}

    def work(self, reader: SiteReader) -> None:
        dial = Dial(self._config.mqtt, self._client_id, self._tls, lambda: None, persistent=False)
        client = dial.client
        client.will_set(self._status_topic, "offline", qos=1, retain=True)
        client.on_connect = self._on_connect
        self._refusal, self._sent, began_s = None, {}, time.monotonic()
        dial.run()
        try:
            while self._is_open(client) and not client.is_connected():
                client.loop(0.1)
            if client.is_connected():
                self._serve(client, reader)
        finally:
            self._hang_up(client)
        if self._stopping.is_set():
            return
        why = dial.failure or self._refusal or "it closed the connection"
        if self._throttle.allows(why):
            log.warning("cannot publish to the broker %s: %s (trying again)", self._config.mqtt.broker, why)
        was_steady = self._sent and time.monotonic() - began_s > LONGEST_RETRY_S
        self._retry_s = FIRST_RETRY_S if was_steady else min(2 * self._retry_s, LONGEST_RETRY_S)
        self._stopping.wait(self._retry_s)

    def _on_connect(self, _: Client, __: object, ___: object, reason: ReasonCode, ____: object) -> None:
        if reason.is_failure:
            self._refusal = f"it refused the connection ({reason}); check mqtt.username and mqtt.password"

    def _is_open(self, client: Client) -> bool:
        return client.socket() is not None and not self._stopping.is_set()

    def _serve(self, client: Client, reader: SiteReader) -> None:
        self._announced = {}
        # The states go first, so that those retained from an earlier run are never shown as current.
        self._update(client, reader, everything=True)
        client.publish(self._status_topic, "online", qos=1, retain=True)
        if self._throttle.allows("connected"):
            log.info("publishing to %s/ at the broker %s", self._section.prefix, self._config.mqtt.broker)
        poll_at_s, all_at_s = 0.0, time.monotonic() + self._section.interval_s
        while self._is_open(client):
            if (now_s := time.monotonic()) >= poll_at_s:
                if everything := now_s >= all_at_s:
                    all_at_s = now_s + self._section.interval_s
                used_s = time.thread_time()
                self._update(client, reader, everything)
                poll_at_s = time.monotonic() + max(POLL_S, _REST_PER_WORK * (time.thread_time() - used_s))
            client.loop(max(0.0, min(POLL_S, poll_at_s - time.monotonic())))

    def _update(self, client: Client, reader: SiteReader, everything: bool) -> None:
        for name, status in reader.status().items():
            if self._section.home_assistant:
                self._announce(client, name)
            if self._send(client, name, "alarms", payloads.alarms(self._config, name, status)) or everything:
                self._send(client, name, "reading", payloads.reading(self._config, name, status))
            if everything:
                self._send(client, name, "totals", payloads.totals(self._config, name, reader))

    def _announce(self, client: Client, name: str) -> None:
        """Once; but a forwarded station with each setup that its unit sends, and not before the first."""
        station = self._config.stations[name]
        if (setup_id := station.learnt_setup_id if station.is_forwarded else 0) != self._announced.get(name):
            self._announced[name] = setup_id
            for topic, settings in announcements(self._section.prefix, name, station):
                client.publish(topic, json.dumps(settings), qos=1, retain=True)

    def _send(self, client: Client, station: str, leaf: str, record: Record) -> bool:
        """Only if it has changed; returns whether it had."""
        topic, text = station_topic(self._section.prefix, station, leaf), json.dumps(record)
        if changed := self._sent.get(topic) != text:
            client.publish(topic, text, qos=1, retain=True)
            self._sent[topic] = text
        return changed

    def _hang_up(self, client: Client) -> None:
        if client.socket() and client.is_connected():
            farewell = client.publish(self._status_topic, "offline", qos=1, retain=True)
            deadline_s = time.monotonic() + 1
            while client.socket() and time.monotonic() < deadline_s:
                if farewell.is_published():
                    client.disconnect()
                client.loop(0.1)
        # Without a DISCONNECT, the broker sends the will instead.
        if connection := client.socket():
            connection.close()
