import socket
import ssl
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import trustme

from monitor.adapters.inbox import Inbox
from monitor.adapters.mqtt import connect
from monitor.adapters.mqtt.connect import tls_context
from monitor.adapters.mqtt.subscriber import SMALLEST_BATCH, Subscriber
from monitor.adapters.source import SourceContext, poll_sources
from monitor.config.load import load
from tests.support.harness import BARE_MQTT, station, wait_for

# Packets of MQTT 5, from its sections 3.2 to 3.4.
CONNACK = b"\x20\x03\x00\x00\x00"


def publish(message_id):
    return b"\x32\x08\x00\x01t" + struct.pack("!H", message_id) + b"\x0040"


def puback(message_id):
    return b"\x40\x02" + struct.pack("!H", message_id)


def test_a_tls_record_longer_than_a_batch_is_read_to_its_end_and_acknowledged_in_order(site):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(site.folder / "ca.pem")
    server_tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(server_tls)
    server = site.enter_context(server_tls.wrap_socket(socket.create_server(("127.0.0.1", 0)), server_side=True))
    server.settimeout(30)
    site.configure(
        f'[mqtt]\nurl = "mqtts://127.0.0.1:{server.getsockname()[1]}"\nca_file = "ca.pem"\n{station(BARE_MQTT)}'
    )
    config = load(site.config).config
    inbox = site.enter_context(closing(Inbox()))
    subscriber = Subscriber.create(config.stations, SourceContext(config, inbox, None, "id", tls_context(config.mqtt)))
    ids = range(1, SMALLEST_BATCH + 100)

    def be_the_broker():
        connection, _ = server.accept()
        with connection:
            connection.settimeout(30)
            connection.sendall(CONNACK + b"".join(map(publish, ids)))
            return b"".join(iter(lambda: connection.recv(65536), b""))

    with ThreadPoolExecutor() as pool:
        received = pool.submit(be_the_broker)
        subscriber.start()
        wait_for(lambda: poll_sources([subscriber], inbox, 1) or subscriber.held)
        # The socket is empty by now, so waiting on it would strand the rest.
        assert len(subscriber.held) < len(ids) and subscriber.poll_within_s == 0
        subscriber.poll()
        assert len(subscriber.held) == len(ids)
        subscriber.acknowledge()
        subscriber.stop()
        assert b"".join(map(puback, ids)) in received.result()


def test_a_broker_that_hangs_is_not_said_to_have_closed_the_connection(site, monkeypatch):
    monkeypatch.setattr(connect, "KEEPALIVE_S", 1)
    broker = site.broker()
    site.configure(station(BARE_MQTT))
    config = load(site.config).config
    inbox = site.enter_context(closing(Inbox()))
    subscriber = Subscriber.create(config.stations, SourceContext(config, inbox, None, "id"))
    site.callback(subscriber.stop)
    wait_for(lambda: poll_sources([subscriber], inbox, 0.1) or not subscriber.health.fault)
    broker.freeze()
    fault = wait_for(lambda: poll_sources([subscriber], inbox, 0.1) or subscriber.health.fault)
    assert fault.text.startswith("stopped answering")


def test_reading_stops_while_many_readings_of_few_messages_are_held(site, monkeypatch):
    monkeypatch.setattr("monitor.adapters.mqtt.subscriber.MAX_HELD_READINGS", 5)
    broker = site.broker()
    site.configure(station(f'{BARE_MQTT}\neach = "@"\nvalue = "@"'))
    config = load(site.config).config
    inbox = site.enter_context(closing(Inbox()))
    subscriber = Subscriber.create(config.stations, SourceContext(config, inbox, None, "id"))
    site.callback(subscriber.stop)
    subscriber.start()
    wait_for(lambda: poll_sources([subscriber], inbox, 0.1) or subscriber._logged_grants)
    broker.publish([b"[1, 2, 3]"] * 4)
    for _ in range(2):
        wait_for(lambda: poll_sources([subscriber], inbox, 0.1) or len(subscriber.held) >= 5)
        subscriber.poll()
        assert (len(subscriber.held), subscriber.descriptor) == (6, None)
        subscriber.acknowledge()
