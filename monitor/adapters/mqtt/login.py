"""How a client that subscribes logs in: by MQTT 5, or by 3.1.1 where that is not accepted."""

import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from paho.mqtt.client import ConnectFlags, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from monitor.adapters.mqtt import connect
from monitor.adapters.mqtt.connect import Failure
from monitor.adapters.mqtt.receiver import Receiver
from monitor.config.site import Broker

# mosquitto 2.0.11 counts each message that it withholds as in flight until the connection ends, and stalls at its
# default of 20. So it is asked to withhold only the huge ones, and to keep many in flight.
MAX_PACKET_BYTES = 16 * 2**20
MAX_IN_FLIGHT = 50_000  # MQTT has 65,535 ids for them.
_MQTT_5_WAIT_S = 4.0  # Some older brokers misread its login, and wait for more.
_NEVER_EXPIRES = 2**32 - 1
_WRONG_LOGIN = ("Bad user name or password", "Not authorized")

_NO_BROKER = Failure(
    "does not answer as a broker", "check the port, mqtt:// against mqtts://, and any client certificate"
)


class Session(NamedTuple):
    """A client that has logged in, and has read nothing after the broker's answer."""

    client: Receiver
    was_resumed: bool


class Login(NamedTuple):
    """`table` is the one in the configuration that names the broker."""

    broker: Broker
    client_id: str
    tls: ssl.SSLContext | None
    persistent: bool = False
    table: str = "mqtt"
    keepalive_s: int | None = None
    timeout_s: float = 30.0

    def attempt(self, is_wanted: Callable[[], bool] = lambda: True) -> Session | Failure:
        """Wait for the outcome. An older broker may refuse MQTT 5, ignore it, hang up, or answer in its own version."""
        outcome, is_final = self._attempt_by(MQTTv5)
        return outcome if is_final or not is_wanted() else self._attempt_by(MQTTv311)[0]

    def _attempt_by(self, version: MQTTProtocolVersion) -> tuple[Session | Failure, bool]:
        """The outcome, and whether another version could not change it."""
        clean = None if version == MQTTv5 else not self.persistent
        client = Receiver(
            CallbackAPIVersion.VERSION2,
            self.client_id,
            clean_session=clean,
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        connect.set_credentials(client, self.broker, self.tls)
        answers: list[tuple[ConnectFlags, ReasonCode, Properties | None]] = []
        client.on_connect = lambda _, __, *answer: answers.append(answer)
        client.on_disconnect = client.note_ending
        options = {"clean_start": not self.persistent, "properties": self._properties()} if version == MQTTv5 else {}
        if failure := connect.open_connection(client, self.broker, self.table, self.keepalive_s, **options):
            return failure, True
        deadline_s = time.monotonic() + (min(self.timeout_s, _MQTT_5_WAIT_S) if version == MQTTv5 else self.timeout_s)
        with suppress(Exception):  # What is not a broker of this version may send anything.
            while not answers and client.socket() and time.monotonic() < deadline_s:
                client.loop_write()
                if client.is_readable(within_s=0.25):
                    client.loop_read()
        if not answers:
            client.disconnect()
            return _NO_BROKER, False
        flags, reason, properties = answers[0]
        if reason.is_failure:
            return connect.refused(reason, self.table), str(reason) in _WRONG_LOGIN
        if version == MQTTv5:
            client.numbers_subscriptions = bool(getattr(properties, "SubscriptionIdentifierAvailable", True))
        return Session(client, flags.session_present), True

    def _properties(self) -> Properties:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.MaximumPacketSize = MAX_PACKET_BYTES
        properties.ReceiveMaximum = MAX_IN_FLIGHT
        if self.persistent:
            properties.SessionExpiryInterval = _NEVER_EXPIRES
        return properties


class LoginAttempt(threading.Thread):
    """Logs in in the background, as a name look-up or a handshake can take seconds."""

    def __init__(self, login: Login, on_finish: Callable[[], None] = lambda: None) -> None:
        super().__init__(name="mqtt login", daemon=True)
        self.outcome: Session | Failure | None = None
        self._login = login
        self._on_finish = on_finish
        self._is_wanted = True

    def run(self) -> None:
        self.outcome = self._login.attempt(lambda: self._is_wanted)
        if not self._is_wanted:
            self.abandon()
        self._on_finish()

    def abandon(self) -> None:
        self._is_wanted = False
        if isinstance(self.outcome, Session):
            self.outcome.client.disconnect()
