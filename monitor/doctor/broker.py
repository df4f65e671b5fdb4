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

from monitor.adapters.mqtt.connect import Dial, tls_context
from monitor.base.errors import InputError
from monitor.commissioning.listen import visitor_id
from monitor.config.mqtt_sensor import MqttSensorSection
from monitor.config.site import Config, MqttSection
from monitor.doctor.finding import Finding, fault, ok, warning

TIMEOUT_S = 10.0
MOSQUITTO = Path("/etc/mosquitto")
_MAX_TOPICS = 8


def examine(config: Config) -> Iterator[Finding]:
    sensors = (station.sensor for station in config.stations.values())
    topics = list(dict.fromkeys(sensor.topic for sensor in sensors if isinstance(sensor, MqttSensorSection)))
    if not (topics or config.publish or config.mqtt.model_fields_set):
        return
    # A member of a shared subscription would be dealt some of the daemon's messages.
    yield _visit(config.mqtt, [re.sub(r"^\$(share/[^/]+|queue)/", "", topic) for topic in topics[:_MAX_TOPICS]])
    broker = config.mqtt.broker
    if topics and broker.host in ("localhost", "127.0.0.1", "::1") and broker.port in (1883, 8883):
        yield from local_queue()


def _visit(section: MqttSection, topics: list[str]) -> Finding:
    broker, dialled = section.broker, threading.Event()
    try:
        dial = Dial(section, visitor_id(), tls_context(section), dialled.set, persistent=False)
    except InputError as error:
        return fault("broker", "its certificates cannot be used", str(error))
    dial.start()
    if not dialled.wait(TIMEOUT_S):
        return fault("broker", f"{broker} does not answer", "check mqtt.url, the network and any firewall")
    if dial.failure:
        cause, _, remedy = dial.failure.rpartition("; ")
        return fault("broker", f"{broker} cannot be reached: {cause}", remedy)
    try:
        return _converse(dial.client, str(broker), topics)
    finally:
        dial.client.disconnect()


def _converse(client: Client, broker: str, topics: list[str]) -> Finding:
    answers: list[Any] = []
    client.on_connect = lambda _, __, ___, reason, ____: answers.append(reason)
    client.on_subscribe = lambda _, __, ___, reasons, ____: answers.append(reasons)

    def answer() -> Any:
        deadline_s = time.monotonic() + TIMEOUT_S
        with suppress(OSError, ValueError, LookupError):  # What is no broker may send anything.
            while not answers and time.monotonic() < deadline_s and not client.loop(0.1):
                pass
        return answers.pop() if answers else None

    if (welcome := answer()) is None:
        return fault("broker", f"{broker} does not answer as a broker", "check the port, and mqtt:// against mqtts://")
    if welcome.is_failure:
        return fault("broker", f"{broker} refused the login ({welcome})", "check mqtt.username and mqtt.password")
    if not topics:
        return ok("broker", f"{broker} accepts the login")
    client.subscribe([(topic, 1) for topic in topics])
    grants: list[ReasonCode] = answer() or []
    if len(grants) < len(topics) or any(grant.is_failure for grant in grants):
        refused = [topic for topic, grant in zip(topics, grants, strict=False) if grant.is_failure] or topics
        return fault("broker", f"{broker} refused {', '.join(refused)}", "check this user's access rights there")
    if any(grant.value == 0 for grant in grants):
        detail = f"{broker} grants only QoS 0, so it keeps nothing while weirmon is stopped"
        return warning("broker", detail, "allow QoS 1 there, or bridge it to a mosquitto of your own")
    return ok("broker", f"{broker} accepts the login, and the {len(topics)} topic(s) that were tried")


def local_queue() -> Iterator[Finding]:
    try:
        files = [MOSQUITTO / "mosquitto.conf", *sorted(MOSQUITTO.glob("conf.d/*.conf"))]
        text = "\n".join(path.read_text(errors="replace") for path in files)
    except OSError:
        return
    settings, remedy = dict(re.findall(r"(?m)^[ \t]*(\w+)[ \t]+(\S+)", text)), "sudo deploy/install.sh --mosquitto"
    if (most := settings.get("max_queued_messages", "1000")).isdecimal() and 0 < int(most) <= 1000:
        yield warning("broker", f"mosquitto keeps only {most} messages while weirmon is stopped", remedy)
    if settings.get("persistence") != "true":
        yield warning("broker", "mosquitto forgets its queue when it restarts", remedy)
