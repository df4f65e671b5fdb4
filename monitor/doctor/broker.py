"""The broker, through a session of the doctor's own that ends with the check."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from monitor.adapters.mqtt import connect
from monitor.base.errors import InputError
from monitor.commissioning.listen import temporary_client_id
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.site import Config, MqttSection
from monitor.doctor.finding import Finding, fault, ok, warning

TIMEOUT_S = 10.0
MOSQUITTO = Path("/etc/mosquitto")


def examine(config: Config) -> Iterator[Finding]:
    sensors = (station.sensor for station in config.stations.values())
    topics = list(dict.fromkeys(sensor.topic for sensor in sensors if isinstance(sensor, MqttSensorSection)))
    if not (topics or config.publish or config.mqtt.model_fields_set):
        return
    # A member of a shared subscription would be sent some of the daemon's messages.
    unshared = [re.sub(r"^\$(share/[^/]+|queue)/", "", topic) for topic in topics[: connect.TOPICS_PER_REQUEST]]
    yield _check_broker(config.mqtt, unshared)
    broker = config.mqtt.broker
    if topics and broker.host in ("localhost", "127.0.0.1", "::1") and broker.port in (1883, 8883):
        yield from local_queue()


def _check_broker(section: MqttSection, topics: list[str]) -> Finding:
    broker = section.broker
    try:
        client = connect.new_client(broker, temporary_client_id(), connect.tls_context(section))
    except InputError as error:
        return fault("broker", "its certificates cannot be used", str(error))
    finished = threading.Event()
    attempt = connect.ConnectAttempt(client, broker, finished.set)
    attempt.start()
    if not finished.wait(TIMEOUT_S):
        return fault("broker", f"{broker} does not answer", "check mqtt.url, the network and any firewall")
    if attempt.failure:
        return _fault(str(broker), attempt.failure)
    try:
        return _check_login_and_topics(client, str(broker), topics)
    finally:
        client.disconnect()


def _check_login_and_topics(client: Client, broker: str, topics: list[str]) -> Finding:
    answers: list[Any] = []
    client.on_connect = lambda _, __, ___, reason, ____: answers.append(reason)
    client.on_subscribe = lambda _, __, ___, reasons, ____: answers.append(reasons)

    def next_answer() -> Any:
        deadline_s = time.monotonic() + TIMEOUT_S
        with suppress(OSError, ValueError, LookupError):  # A server that is not a broker may send anything.
            while not answers and time.monotonic() < deadline_s and not client.loop(0.1):
                pass
        return answers.pop() if answers else None

    login = next_answer()
    if login is None:
        return fault("broker", f"{broker} does not answer as a broker", "check the port, and mqtt:// against mqtts://")
    if login.is_failure:
        return _fault(broker, connect.refused(login))
    if not topics:
        return ok("broker", f"{broker} accepts the login")
    connect.subscribe(client, topics, qos=1)
    grants: list[ReasonCode] = next_answer() or []
    if len(grants) < len(topics) or any(grant.is_failure for grant in grants):
        refused = [topic for topic, grant in zip(topics, grants, strict=False) if grant.is_failure] or topics
        return fault("broker", f"{broker} refused {', '.join(refused)}", "check this user's access rights there")
    if any(grant.value == 0 for grant in grants):
        detail = f"{broker} grants only QoS 0, so it keeps nothing while weirmon is stopped"
        return warning("broker", detail, "allow QoS 1 there, or bridge it to a mosquitto of your own")
    return ok("broker", f"{broker} accepts the login, and the {len(topics)} topic(s) that were tried")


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
