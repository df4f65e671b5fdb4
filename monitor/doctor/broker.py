"""The broker, through a session of the doctor's own that ends with the check."""

import re
import shlex
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from paho.mqtt.client import topic_matches_sub

from monitor.adapters.mqtt import connect
from monitor.adapters.mqtt.login import Login, LoginAttempt, Session
from monitor.adapters.mqtt.receiver import Receiver
from monitor.adapters.mqtt.subscriptions import TOPICS_PER_REQUEST, Subscriptions
from monitor.base.errors import InputError, WeirmonError
from monitor.clock.times import now_us
from monitor.commissioning.listen import temporary_client_id
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.site import Config, MqttSection
from monitor.config.topics import unshared
from monitor.doctor.finding import Finding, fault, ok, warning
from monitor.store import readings, schema, stations
from monitor.store.database import Store

TIMEOUT_S = 5.0
LISTEN_S = 2.0
MOSQUITTO = Path("/etc/mosquitto")


def examine(config: Config) -> Iterator[Finding]:
    sensors = {name: station.sensor for name, station in config.stations.items()}
    topics = {name: sensor.topic for name, sensor in sensors.items() if isinstance(sensor, MqttSensorSection)}
    if not (topics or config.publish or config.mqtt.model_fields_set):
        return
    proven = {topics[name] for name in _with_current_readings(config, list(topics))}
    # A member of a shared subscription would be sent some of the daemon's messages.
    is_proven = {unshared(topic): topic in proven for topic in topics.values()}
    tried = sorted(is_proven, key=is_proven.__getitem__)[:TOPICS_PER_REQUEST]
    yield _check_broker(config.mqtt, tried, {topic for topic in tried if not is_proven[topic]})
    broker = config.mqtt.broker
    if topics and broker.host in ("localhost", "127.0.0.1", "::1") and broker.port in (1883, 8883):
        yield from local_queue()


def _with_current_readings(config: Config, names: list[str]) -> list[str]:
    """The store's own check says why, if it cannot be read."""
    address = config.store.url
    if not names:
        return []
    current = []
    with suppress(WeirmonError, OSError), closing(Store(address)) as store:
        if (isinstance(address, Path) and not address.exists()) or store.revision() != schema.REVISION:
            return []
        with store.reading() as connection:
            rows = stations.by_name(connection)
            for name in names:
                last = readings.latest(connection, rows[name].id, now_us()) if name in rows else None
                if last and now_us() - last.time_us <= config.stations[name].setup.max_gap_us:
                    current.append(name)
    return current


def _check_broker(section: MqttSection, topics: list[str], unproven: set[str]) -> Finding:
    broker = str(section.broker)
    try:
        login = Login(section.broker, temporary_client_id(), connect.tls_context(section), timeout_s=TIMEOUT_S)
    except InputError as error:
        return fault("broker", "its certificates cannot be used", str(error))
    attempt = LoginAttempt(login)
    attempt.start()
    attempt.join(3 * TIMEOUT_S)
    outcome = attempt.outcome
    try:
        if outcome is None:
            return fault("broker", f"{broker} does not answer", "check mqtt.url, the network and any firewall")
        if not isinstance(outcome, Session):
            return _fault(broker, outcome)
        if not topics:
            return ok("broker", f"{broker} accepts the login")
        return _check_topics(outcome.client, broker, topics, unproven)
    finally:
        attempt.abandon()


def _check_topics(client: Receiver, broker: str, topics: list[str], unproven: set[str]) -> Finding:
    """Only a message shows that a topic may be read: one that comes now, or a current reading in the store."""
    client.deliver = lambda message: unproven.difference_update(
        topic for topic in topics if topic_matches_sub(topic, message.topic)
    )
    subscriptions = Subscriptions(client, qos=1)
    subscriptions.set_topics(topics)
    _read_until(client, lambda: subscriptions.is_answered, 2 * TIMEOUT_S)
    if refused := [topic for topic in topics if topic not in subscriptions.granted]:
        return fault("broker", f"{broker} refused {', '.join(refused)}", "check this user's access rights there")
    if 0 in subscriptions.granted.values():
        detail = f"{broker} grants only QoS 0, so it keeps nothing while weirmon is stopped"
        return warning("broker", detail, "allow QoS 1 there, or bridge it to a mosquitto of your own")
    _read_until(client, lambda: not unproven, LISTEN_S)
    if unproven:
        first = min(unproven)
        detail = (
            f"{broker} accepts the login, but has delivered nothing on {', '.join(sorted(unproven))}; "
            "a broker may grant a topic that it forbids"
        )
        remedy = f"if `weirmon probe --topic {shlex.quote(first)}` shows no message, check this user's access rights"
        return warning("broker", detail, remedy)
    return ok("broker", f"{broker} accepts the login, and has delivered on the {len(topics)} topic(s) that were tried")


def _read_until(client: Receiver, is_done: Callable[[], bool], seconds: float) -> None:
    deadline_s = time.monotonic() + seconds
    with suppress(OSError, ValueError, LookupError):  # A faulty broker may send anything.
        while not is_done() and time.monotonic() < deadline_s and not client.loop(0.1):
            pass


def _fault(broker: str, failure: connect.Failure) -> Finding:
    return fault("broker", f"{broker} {failure.cause}", failure.remedy)


def local_queue() -> Iterator[Finding]:
    """Warn if this computer's mosquitto would lose messages while weirmon is stopped."""
    try:
        files = [MOSQUITTO / "mosquitto.conf", *sorted(MOSQUITTO.glob("conf.d/*.conf"))]
        text = "\n".join(path.read_text(errors="replace") for path in files)
    except OSError:
        return
    settings = dict(re.findall(r"(?m)^[ \t]*(\w+)[ \t]+(\S+)", text))
    remedy = "sudo deploy/install.sh --mosquitto"
    limit = settings.get("max_queued_messages", "1000")
    if limit.isdecimal() and 0 < int(limit) <= 1000:
        yield warning("broker", f"mosquitto keeps only {limit} messages while weirmon is stopped", remedy)
    if settings.get("persistence") != "true":
        yield warning("broker", "mosquitto forgets its queue when it restarts", remedy)
