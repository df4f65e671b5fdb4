"""Whose session a daemon takes at a real mosquitto, and by which version of MQTT."""

import re
import shutil
import signal
import socket
import threading
from contextlib import closing, suppress

import pytest
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from benchmarks.process import peak_memory_mb
from monitor.config.load import load
from monitor.daemon.storage import Storage
from tests.support.bench import T0
from tests.support.forwarding import forwarded
from tests.support.harness import BARE_MQTT, TIMED_MQTT, WEIRMON, Site, station, wait_for


def on(topic, name="s", sensor=TIMED_MQTT):
    return station(sensor.replace('"t"', f'"{topic}"'), name=name)


def client_id(site, text):
    """The id with which a daemon of this configuration would log in."""
    site.configure(text)
    config = load(site.config).config
    with closing(Storage(config)) as storage:
        site.make_store()
        storage.open()
        return storage.lock_session(storage.lock_share(config))


def copy_of(site):
    (folder := site.folder / "copy").mkdir()
    copy = site.enter_context(Site(folder))
    shutil.copy(site.database, copy.database)
    return copy


def test_a_copy_with_other_stations_leaves_the_first_site_its_messages(site):
    broker = site.broker()
    site.configure(on("t"))
    site.stop(site.start("subscribed"))
    broker.publish({"ts": T0 + n, "head": 1} for n in range(5))
    copy = copy_of(site)
    copy.config.write_text(site.config.read_text().replace("stations.s", "stations.b").replace('"t"', '"u"'))
    copy.start("subscribed", "new MQTT session")
    site.start("subscribed")
    site.wait_for_count(5)
    first, second, again = re.findall(r"connected from \S+ as (weirmon\w+)", broker.log())
    assert first == again != second and first in copy.log()


def test_the_only_station_is_renamed_and_gets_what_waited(site):
    broker = site.broker()
    site.configure(on("t"))
    site.stop(site.start("subscribed"))
    broker.publish({"ts": T0 + n, "head": 1} for n in range(5))
    site.configure(on("t", "renamed"))
    site.start("subscribed")
    site.wait_for_count(5)


@pytest.mark.parametrize(
    ("text", "keeps"),
    [(on("t"), True), (on("u") + on("v", "b"), True), (on("u", "b"), False), (on("t", "b"), False)],
    ids=["moved", "one in common", "others", "the same sensor elsewhere"],
)
def test_a_store_in_another_place_goes_by_the_names_of_its_stations(site, text, keeps):
    first = client_id(site, on("t"))
    copy = copy_of(site)
    second = client_id(copy, text)
    assert (second == first) == keeps and client_id(copy, text) == second


@pytest.mark.both_engines
@pytest.mark.parametrize("fleet", ["", "[fleet]\n"])
def test_each_configuration_of_a_store_comes_back_to_its_own_session(site, fleet):
    ids = [client_id(site, fleet + text) for text in (on("t"), on("u", "b"), on("t"), on("u", "b"))]
    assert ids[:2] == ids[2:] and ids[0] != ids[1]


def test_an_upgraded_store_keeps_its_session_whichever_of_its_daemons_starts_first(bench):
    bench.open(on("t") + on("u", "b"))
    released = f"weirmon{bench.store.identity()}"[:23]
    assert client_id(bench, f'[mqtt]\nclient_id = "own"\n{on("u", "b")}') == "own"
    assert client_id(bench, on("v", "new")) != released
    assert client_id(bench, on("t")) == released


def test_a_client_id_of_the_users_own_is_kept_with_a_warning(site, caplog):
    own = '[mqtt]\nclient_id = "own"\n'
    assert client_id(site, own + on("t")) == "own" and not caplog.text
    assert client_id(site, own + on("u", "b")) == "own" and "give each site its own mqtt.client_id" in caplog.text


def test_a_copy_keeps_its_new_session_through_damage(site):
    client_id(site, on("t"))
    own = client_id(site, on("u", "b"))
    site.database.rename(f"{site.database}.corrupt-1")
    assert client_id(site, on("u", "b")) == own


def test_a_session_of_mqtt_3_resumes_and_overlapping_topics_bring_no_copies(site):
    broker = site.broker(f"allow_anonymous true\npersistence true\npersistence_location {site.folder}/")
    earlier = Client(CallbackAPIVersion.VERSION2, "own", clean_session=False)
    earlier.connect("127.0.0.1", broker.port)
    earlier.subscribe([("a/b", 1), ("#", 1)])  # The second is left over from a configuration before.
    wait_for(lambda: earlier.loop(0.05) or "Sending SUBACK" in broker.log())
    earlier.disconnect()
    broker.publish([b"40"] * 3, "a/b")
    head = f'[mqtt]\nurl = "mqtt://127.0.0.1:{broker.port}"\nclient_id = "own"\n'
    site.configure(head + on("a/b", "s", BARE_MQTT) + on("a/+", "w", BARE_MQTT) + on("+/b", "x", BARE_MQTT))
    daemon = site.start("subscribed")
    broker.publish([b"40"] * 3, "a/b")
    site.wait_for_count(18)
    site.stop(daemon)
    broker.publish([b"40", b"40", b"41"], "a/b")
    broker.stop(signal.SIGTERM)
    broker.start()
    daemon = site.start("subscribed")
    wait_for(lambda: 41 in [reading["raw"] for reading in site.readings("x")])
    site.stop(daemon)
    assert "as own (p5, c0" in broker.log()
    assert [len(site.readings(name)) for name in "swx"] == [9, 9, 9]


def test_the_properties_of_a_publisher_change_nothing(site):
    broker = site.broker()
    site.configure(station(BARE_MQTT))
    site.start("subscribed")
    publisher = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
    publisher.connect("127.0.0.1", broker.port)
    for note in ("one", "x" * 300, "\ufeff"):  # paho refuses to read the last.
        properties = Properties(PacketTypes.PUBLISH)
        properties.UserProperty = ("note", note)
        publisher.publish("t", b"40", properties=properties)
    site.wait_for_count(3)
    publisher.disconnect()


class OldBroker:
    """In front of mosquitto, a broker that has only MQTT 3.1.1. It gives `answer` to any other version."""

    def __init__(self, site, port, answer, refusals=0):
        self._target, self._answer, self.refusals = port, answer, refusals
        self._listener = site.enter_context(socket.create_server(("127.0.0.1", 0)))
        site.callback(self._listener.shutdown, socket.SHUT_RDWR)
        self.url = f'url = "mqtt://127.0.0.1:{self._listener.getsockname()[1]}"\n'
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError):
            data = client.recv(65536)
            if b"MQTT\x04" not in data:
                client.sendall(self._answer)
                return
            with socket.create_connection(("127.0.0.1", self._target)) as server:
                threading.Thread(target=self._pass_back, args=[server, client], daemon=True).start()
                while data:
                    if data[0] == 0x82 and self.refusals:  # Sections 3.8 and 3.9: a subscription, and its refusal.
                        self.refusals -= 1
                        client.sendall(b"\x90\x03" + data[2:4] + b"\x80")
                    else:
                        server.sendall(data)
                    data = client.recv(65536)

    def _pass_back(self, server, client):
        with suppress(OSError):
            while data := server.recv(65536):
                client.sendall(data)


REFUSAL = b"\x20\x02\x00\x01"


@pytest.mark.parametrize("answer", [REFUSAL, b"", b"\x20\x02\x00\x02"], ids=["refuses", "hangs up", "is confused"])
def test_every_client_falls_back_to_mqtt_3(site, answer):
    broker = site.broker()
    old = OldBroker(site, broker.port, answer)
    site.configure(f"[mqtt]\n{old.url}[hub]\n{old.url}{on('t')}{forwarded('far')}")
    site.start("subscribed", "hub: listening")
    broker.publish([{"ts": T0, "head": 40}], retain=True)
    site.wait_for_count(1)
    assert "has delivered on the 1 topic" in site.attempt("doctor", "--json").stdout
    assert "trying again" not in site.log() and "(p2, c0" in broker.log()


def test_a_refused_subscription_is_asked_for_again(site):
    broker = site.broker()
    mqtt, hub = (OldBroker(site, broker.port, REFUSAL, refusals=1) for _ in range(2))
    site.configure(f"[mqtt]\n{mqtt.url}[hub]\n{hub.url}{on('t')}{forwarded('far')}")
    site.start("subscribed", "refused the topic weirmon/units/north")
    assert site.log().index("refused the topic t;") < site.log().index("subscribed")
    wait_for(lambda: "weirmon/units/north" in broker.log())
    broker.publish([{"ts": T0, "head": 40}])
    site.wait_for_count(1)


@pytest.mark.parametrize("version", [5, 3])
def test_a_huge_message_is_never_held_in_memory(site, version):
    broker = site.broker(quiet=True)
    url = OldBroker(site, broker.port, REFUSAL).url if version == 3 else f'url = "mqtt://127.0.0.1:{broker.port}"\n'
    site.configure(f"[mqtt]\n{url}{on('t')}")
    daemon = site.start("subscribed", program=WEIRMON)
    before_mb = peak_memory_mb(daemon)
    broker.publish([b"x" * 100_000_000, {"ts": T0, "head": 40}])
    site.wait_for_count(1)
    assert peak_memory_mb(daemon) < before_mb + 30
    site.stop(daemon)
    assert site.log().count("subscribed") == 1 and ("over the limit" in site.log()) == (version == 3)
