"""What weirmon's MQTT clients share: logging in, connecting, subscribing, retrying, and the words for each failure."""

import socket
import ssl
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from monitor.base.errors import ParameterError
from monitor.base.retry import Backoff
from monitor.config.site import Broker, MqttSection

KEEPALIVE_S = 30
TOPICS_PER_REQUEST = 8  # The least that a common broker allows.
_STEADY_S = 15.0  # Two clients with one id disconnect each other sooner than this, and must slow down.


class Failure(NamedTuple):
    """Why there is no connection. `cause` continues a sentence that begins "the broker"."""

    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}"


CLOSED = Failure(
    "closed the connection",
    "if that repeats, check TLS, the access rights, and that no other client has this client_id",
)


def unreachable(error: BaseException | None, table: str = "mqtt") -> Failure:
    """`table` is the one in the configuration that names the broker."""
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = f"cannot be reached: its certificate is not trusted ({error.verify_message})"
        return Failure(cause, f"check {table}.url and {table}.ca_file")
    return Failure(f"cannot be reached: {error}", f"check {table}.url, the network, and that the broker is running")


def refused(reason: ReasonCode, table: str = "mqtt") -> Failure:
    return Failure(f"refused the login ({reason})", f"check {table}.username and {table}.password")


def reconnect_backoff(first_s: float = 0.25, longest_s: float = 10.0) -> Backoff:
    return Backoff(first_s, longest_s, _STEADY_S)


def tls_context(section: MqttSection, table: str = "mqtt") -> ssl.SSLContext | None:
    """A context that verifies the broker's certificate and name, against `ca_file` or else the system's authorities."""
    if not section.broker.tls:
        return None
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=section.ca_file)
        if section.cert_file:
            key = "cert_file"
            context.load_cert_chain(section.cert_file, section.key_file, password="")
    except OSError as error:
        raise ParameterError(
            f"{table}.{key}",
            f"cannot be loaded ({error.strerror}); name a readable PEM file, with no passphrase on a key",
        ) from None
    return context


def new_client(
    broker: Broker, client_id: str, tls: ssl.SSLContext | None, *, persistent: bool = False, reconnects: bool = False
) -> Client:
    """A client that is ready to log in. It acknowledges no message by itself."""
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=not persistent,
        reconnect_on_failure=reconnects,
        manual_ack=True,
    )
    if broker.username:
        client.username_pw_set(broker.username, broker.password.get_secret_value() if broker.password else None)
    if tls:
        client.tls_set_context(tls)
    return client


def open_connection(client: Client, broker: Broker) -> Failure | None:
    """Connect and send the login. The broker's answer comes later, to `client.on_connect`."""
    try:
        client.connect(broker.host, broker.port, KEEPALIVE_S)
        set_tcp_option(client, socket.TCP_NODELAY, True)  # The broker waits for acknowledgements, however small.
    except (OSError, ValueError) as error:
        return unreachable(error)
    return None


def set_tcp_option(client: Client, option: int, value: bool) -> None:
    connection = client.socket()
    if isinstance(connection, socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, option, value)


def subscribe(client: Client, topics: Sequence[str], qos: int) -> dict[int | None, Sequence[str]]:
    """Subscribe to a few topics at a time. Returns the topics of each request, by the id that its answer will bear."""
    requests = {}
    for start in range(0, len(topics), TOPICS_PER_REQUEST):
        some = topics[start : start + TOPICS_PER_REQUEST]
        _, request_id = client.subscribe([(topic, qos) for topic in some])
        requests[request_id] = some
    return requests


class ConnectAttempt(threading.Thread):
    """Runs `open_connection` in the background, as a name look-up or a handshake can take seconds."""

    def __init__(self, client: Client, broker: Broker, on_finish: Callable[[], None]) -> None:
        super().__init__(name="mqtt connect", daemon=True)
        self.client = client
        self.finished = False
        self.failure: Failure | None = None
        self._broker = broker
        self._on_finish = on_finish

    def run(self) -> None:
        self.failure = open_connection(self.client, self._broker)
        self.finished = True
        self._on_finish()
