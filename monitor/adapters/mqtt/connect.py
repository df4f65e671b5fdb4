"""What weirmon's MQTT clients share: credentials, connecting, retrying, and the words for each failure."""

import socket
import ssl
from typing import Any, NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from monitor.base.errors import ParameterError
from monitor.base.retry import Backoff
from monitor.config.site import Broker, MqttSection
from monitor.model.broker import DOWN, LOGIN, STEADY_S

KEEPALIVE_S = 30


class Failure(NamedTuple):
    """Why messages cannot come. `cause` continues a sentence that begins "the broker"."""

    cause: str
    remedy: str
    kind: str = DOWN
    was_reached: bool = True

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}"


CLOSED = Failure(
    "closed the connection",
    "if that repeats, check TLS, the access rights, and that no other client has this client_id",
)
STOPPED_ANSWERING = Failure("stopped answering", "check the network, and that the broker is running")


def unreachable(error: Exception, table: str = "mqtt") -> Failure:
    """`table` is the one in the configuration that names the broker."""
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = f"cannot be reached: its certificate is not trusted ({error.verify_message})"
        return Failure(cause, f"check {table}.url and {table}.ca_file")
    remedy = f"check {table}.url, the network, and that the broker is running"
    return Failure(f"cannot be reached: {error}", remedy, was_reached=False)


def refused(reason: ReasonCode, table: str = "mqtt") -> Failure:
    return Failure(f"refused the login ({reason})", f"check {table}.username and {table}.password", LOGIN)


def reconnect_backoff(first_s: float = 0.25, longest_s: float = 10.0) -> Backoff:
    return Backoff(first_s, longest_s, STEADY_S)


def tls_context(section: MqttSection, table: str = "mqtt") -> ssl.SSLContext | None:
    """A context that verifies the broker's certificate and name, against `ca_file` or else the system's authorities."""
    if not section.broker.tls:
        return None
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=section.ca_file)
        # Python 3.13 sets this, and then refuses an authority without optional extensions, as mosquitto's manual makes.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if section.cert_file:
            key = "cert_file"
            context.load_cert_chain(section.cert_file, section.key_file, password="")
    except OSError as error:
        raise ParameterError(
            f"{table}.{key}",
            f"cannot be loaded ({error.strerror}); name a readable PEM file, with no passphrase on a key",
        ) from None
    return context


def new_client(broker: Broker, client_id: str, tls: ssl.SSLContext | None) -> Client:
    """A client that only publishes, ready to log in. One that subscribes is made by `Login`."""
    client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
    set_credentials(client, broker, tls)
    return client


def set_credentials(client: Client, broker: Broker, tls: ssl.SSLContext | None) -> None:
    if broker.username:
        client.username_pw_set(broker.username, broker.password.get_secret_value() if broker.password else None)
    if tls:
        client.tls_set_context(tls)


def open_connection(
    client: Client, broker: Broker, table: str = "mqtt", keepalive_s: int | None = None, **options: Any
) -> Failure | None:
    """Connect and send the login. The broker's answer comes later, to `client.on_connect`."""
    try:
        client.connect(broker.host, broker.port, keepalive_s or KEEPALIVE_S, **options)
        set_tcp_option(client, socket.TCP_NODELAY, True)  # The broker waits for acknowledgements, however small.
    except (OSError, ValueError) as error:
        return unreachable(error, table)
    return None


def set_tcp_option(client: Client, option: int, value: bool) -> None:
    connection = client.socket()
    if isinstance(connection, socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, option, value)
