"""Makes a connection to the broker, off the main thread: a name look-up or a handshake can take seconds."""

import socket
import ssl
import threading
from collections.abc import Callable

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from monitor.adapters.mqtt.client import BatchingClient
from monitor.base.errors import ParameterError
from monitor.config.site import Broker, MqttSection

KEEPALIVE_S = 30


def tls_context(section: MqttSection, table: str = "mqtt") -> ssl.SSLContext | None:
    """Verifies the broker's certificate and name, against `ca_file` or else the system's authorities."""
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


def log_in(client: Client, broker: Broker, context: ssl.SSLContext | None) -> None:
    if broker.username:
        client.username_pw_set(broker.username, broker.password.get_secret_value() if broker.password else None)
    if context:
        client.tls_set_context(context)


class Dial(threading.Thread):
    """One attempt. Once `finished`, either `failure` says why not or `client` has sent its CONNECT."""

    def __init__(
        self,
        section: MqttSection,
        client_id: str,
        context: ssl.SSLContext | None,
        wake: Callable[[], None],
        persistent: bool,
    ) -> None:
        super().__init__(name="mqtt dial", daemon=True)
        self._broker, self._wake = section.broker, wake
        self.finished = False
        self.failure: str | None = None
        self.client = BatchingClient(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=not persistent,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        log_in(self.client, self._broker, context)

    def run(self) -> None:
        try:
            self.client.connect(self._broker.host, self._broker.port, KEEPALIVE_S)
            if isinstance(connection := self.client.socket(), socket.socket):
                # The broker waits for acknowledgements, so they must not wait to fill a packet.
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except ssl.SSLCertVerificationError as error:
            self.failure = f"its certificate is not trusted ({error.verify_message}); check mqtt.url and mqtt.ca_file"
        except (OSError, ValueError) as error:
            self.failure = f"{error}; check mqtt.url, and that the broker is running"
        self.finished = True
        self._wake()
