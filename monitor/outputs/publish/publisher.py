"""The MQTT output. It has its own connection, so that it never holds up the one that takes readings."""

import json
import logging
import time

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from monitor.adapters.mqtt import connect
from monitor.config.outputs import PublishSection
from monitor.config.site import Config
from monitor.model.setup import Setup
from monitor.model.station import Station
from monitor.outputs.publish import payloads
from monitor.outputs.publish.claims import topics_of
from monitor.outputs.publish.discovery import announcements
from monitor.outputs.publish.hardware import hardware_id
from monitor.outputs.publish.payloads import digest, station_topic, status_topic
from monitor.outputs.publish.sweeper import Sweeper
from monitor.outputs.worker import POLL_S, REST_PER_WORK, FromMemory, Worker
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record

log = logging.getLogger(__name__)


class Publisher(Worker):
    def __init__(
        self,
        config: Config,
        section: PublishSection,
        session_id: str,
        daemon_name: str,
        from_memory: FromMemory = lambda *_: None,
    ) -> None:
        super().__init__("publish", config)
        self._section = section
        self._from_memory = from_memory
        self._broker = config.mqtt.broker
        self._tls = connect.tls_context(config.mqtt)
        # A steady id makes the broker end a dead connection, and send its will, before the new one says "online".
        own_id = config.mqtt.client_id
        self._client_id = f"{own_id}-out" if own_id else f"weirmonout{digest(session_id, section.prefix)}"
        self._status_topic = status_topic(section.prefix)
        self._backoff = connect.reconnect_backoff()
        self._refusal: connect.Failure | None = None
        self._sent: dict[str, str] = {}
        self._announced: dict[str, Setup] = {}
        self._claimed: dict[str, Station] = {}
        self._daemon_name = daemon_name
        sweeper_id = f"{own_id}-tidy" if own_id else f"weirmontidy{digest(session_id, section.prefix)}"
        self._sweeper = Sweeper(self._broker, self._tls, sweeper_id, section.prefix)

    def start(self) -> None:
        self._sweeper.start()
        super().start()

    def close(self) -> None:
        self._sweeper.close()
        super().close()

    def work(self, reader: SiteReader) -> None:
        """Connect, and publish until the connection ends."""
        self._refusal = None
        self._sent = {}
        self._announced = {}
        self._claimed = {}
        client = connect.new_client(self._broker, self._client_id, self._tls)
        client.will_set(self._status_topic, "offline", qos=1, retain=True)
        client.on_connect = self._on_connect
        began_s = time.monotonic()
        failure = connect.open_connection(client, self._broker)
        try:
            while self._is_open(client) and not client.is_connected():
                client.loop(0.1)
            if client.is_connected():
                self._serve(client, reader)
        finally:
            self._disconnect(client)
        if self._stopping.is_set():
            return
        failure = failure or self._refusal or connect.CLOSED
        if self._throttle.allows(failure):
            log.warning("cannot publish to the broker %s: it %s (trying again)", self._broker, failure)
        worked_s = time.monotonic() - began_s if self._sent else 0.0
        self._stopping.wait(self._backoff.next_s(worked_s))

    def _on_connect(self, _: Client, __: object, ___: object, reason: ReasonCode, ____: object) -> None:
        if reason.is_failure:
            self._refusal = connect.refused(reason)

    def _is_open(self, client: Client) -> bool:
        return client.socket() is not None and not self._stopping.is_set()

    def _serve(self, client: Client, reader: SiteReader) -> None:
        # The states go first, so that those retained from an earlier run are never shown as current.
        self._update(client, reader, everything=True)
        client.publish(self._status_topic, "online", qos=1, retain=True)
        if self._throttle.allows("connected"):
            log.info("publishing to %s/ at the broker %s", self._section.prefix, self._broker)
        update_at_s = 0.0
        everything_at_s = time.monotonic() + self._section.interval_s
        while self._is_open(client):
            now_s = time.monotonic()
            if now_s >= update_at_s:
                everything = now_s >= everything_at_s
                if everything:
                    everything_at_s = now_s + self._section.interval_s
                processor_s = time.thread_time()
                self._update(client, reader, everything)
                update_at_s = time.monotonic() + max(POLL_S, REST_PER_WORK * (time.thread_time() - processor_s))
            client.loop(max(0.0, min(POLL_S, update_at_s - time.monotonic())))

    def _update(self, client: Client, reader: SiteReader, everything: bool) -> None:
        """Publish each change of the alarms, with its reading. With `everything`, all readings and totals too."""
        zone = self._config.zone
        statuses = reader.status()
        stations = reader.stations()
        for name, station in stations.items():
            if self._section.home_assistant:
                self._announce(client, station)
            stored = payloads.alarms(station, statuses[name])
            judged = {alarm: active for alarm in stored if (active := self._from_memory(name, alarm)) is not None}
            alarms_changed = self._send_if_changed(client, name, "alarms", stored | judged)
            if alarms_changed or everything:
                self._send_if_changed(client, name, "reading", payloads.reading(station, statuses[name], zone))
            if everything:
                self._send_if_changed(client, name, "totals", payloads.totals(station, reader, zone))
        self._claim(reader, stations)

    def _claim(self, reader: SiteReader, stations: dict[str, Station]) -> None:
        """On each connect, as the broker may have lost the claim, and when a field unit has sent a new setup."""
        if stations == self._claimed or not (store_id := reader.store_id()):
            return
        self._claimed = stations
        # Another computer, or another folder on this one, is another site, even with a copy of the store.
        site_id = digest(store_id, self._daemon_name, hardware_id())
        self._sweeper.request(site_id, topics_of(stations.values(), self._section.home_assistant))

    def _announce(self, client: Client, station: Station) -> None:
        """Tell Home Assistant of a station, once for each setup. A forwarded one waits for its unit's first."""
        if station.awaits_setup or self._announced.get(station.name) == station.setup:
            return
        self._announced[station.name] = station.setup
        for topic, settings in announcements(self._section.prefix, station):
            client.publish(topic, json.dumps(settings), qos=1, retain=True)

    def _send_if_changed(self, client: Client, station: str, leaf: str, record: Record) -> bool:
        topic = station_topic(self._section.prefix, station, leaf)
        text = json.dumps(record)
        if self._sent.get(topic) == text:
            return False
        client.publish(topic, text, qos=1, retain=True)
        self._sent[topic] = text
        return True

    def _disconnect(self, client: Client) -> None:
        if client.socket() and client.is_connected():
            offline = client.publish(self._status_topic, "offline", qos=1, retain=True)
            deadline_s = time.monotonic() + 1
            while client.socket() and time.monotonic() < deadline_s:
                if offline.is_published():
                    client.disconnect()
                client.loop(0.1)
        # Without a DISCONNECT, the broker sends the will instead.
        if connection := client.socket():
            connection.close()
