"""Retained topics that are no longer published are cleared at mosquitto, and never those of another site."""

import json
import logging
import re
import shutil
import signal
from contextlib import closing, contextmanager

import pytest

from monitor.config.load import load
from monitor.outputs.publish import hardware, sweeper
from monitor.outputs.publish.claims import STATUS, Claim, Topic, topics_of
from monitor.outputs.publish.publisher import Publisher
from tests.support.harness import LINEAR, TIMED_MQTT, Site, alarm, station, wait_for

HIGH = alarm("high", when="flow > 150 L/s")


def site_with(*names, prefix="weirmon", extra="", home_assistant=True):
    stations = "".join(station(TIMED_MQTT, LINEAR, name=f'"{name}"') for name in names)
    return f'[publish]\nprefix = "{prefix}"\nhome_assistant = {json.dumps(home_assistant)}\n{stations}{extra}'


def retained(broker):
    """All that a new subscriber gets."""
    seen = {}

    def prepare(client):
        client.on_connect = lambda *_: (client.subscribe("#"), client.publish("end", "end"))
        client.on_message = lambda _, __, message: seen.update({message.topic: message})

    with broker.publisher(prepare) as client:
        wait_for(lambda: "end" in seen)
        client.disconnect()
    return {topic: message.payload.decode() for topic, message in seen.items() if message.retain}


def shown(broker):
    """The start of each station's topics, the devices in Home Assistant, and the topics of availability."""
    found = retained(broker)
    states = {topic.rpartition("/")[0] for topic in found if "/stations/" in topic}
    devices = {json.loads(text)["device"]["name"] for topic, text in found.items() if topic.endswith("/config")}
    return states, devices, {topic for topic in found if topic.endswith("/status")}


@pytest.fixture
def broker(site):
    return site.broker()


@pytest.fixture
def running(broker):
    """Publishes a site's configuration, and waits until its sweep has ended."""

    def sweeps():
        return len(re.findall(r"Received DISCONNECT from weirmontidy", broker.log()))

    @contextmanager
    def run(site, text):
        site.configure(f'[mqtt]\nurl = "mqtt://127.0.0.1:{broker.port}"\n{text}')
        site.make_store()
        config = load(site.config).config
        before = sweeps()
        with closing(Publisher(config, config.publish, str(site.folder), str(site.config))) as publisher:
            publisher.start()
            wait_for(lambda: sweeps() > before)
            yield

    return run


@pytest.fixture
def run_once(running):
    def run(site, text):
        with running(site, text):
            pass

    return run


def copy_of(site):
    folder = site.folder / "copy"
    folder.mkdir()
    shutil.copy(site.database, folder)
    return Site(folder)


def test_the_daemon_clears_on_a_reload_and_when_the_broker_is_back(site):
    broker = site.broker(f"allow_anonymous true\npersistence true\npersistence_location {site.folder}/")
    site.configure(site_with("s", "b", "c"))
    daemon = site.start("publishing")
    wait_for(lambda: any("/publishers/" in topic for topic in retained(broker)))
    site.configure(site_with("s", "b"))
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: "cleared 10 retained" in site.log())  # Three states, five sensors and two alarms.
    assert shown(broker) == ({"weirmon/stations/s", "weirmon/stations/b"}, {"s", "b"}, {"weirmon/status"})

    broker.stop(signal.SIGTERM)
    site.configure(site_with("s", prefix="plant/flow"))
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: site.log().count("reloaded") == 2)
    broker.start()
    wait_for(lambda: "cleared 21 retained" in site.log())
    assert shown(broker) == ({"plant/flow/stations/s"}, {"s"}, {"plant/flow/status"})
    assert not any(topic.startswith("weirmon/") for topic in retained(broker))
    site.stop(daemon)


def test_what_changed_while_it_was_stopped_is_cleared(site, broker, run_once):
    run_once(site, site_with("s", "Süd 1", extra=HIGH))
    assert shown(broker)[1] == {"s", "Süd 1"}
    run_once(site, site_with("s", "south", extra=HIGH.replace("high", "higher")))
    assert shown(broker)[:2] == ({"weirmon/stations/s", "weirmon/stations/south"}, {"s", "south"})
    assert [topic.split("/")[3] for topic in retained(broker) if "alarm_high" in topic] == ["alarm_higher"]
    run_once(site, site_with("s", home_assistant=False))
    assert shown(broker) == ({"weirmon/stations/s"}, set(), {"weirmon/status"})


@pytest.mark.parametrize("changed", [site_with("b"), site_with("s", prefix="other"), site_with("b", prefix="other")])
def test_a_copy_of_a_site_leaves_the_topics_of_the_first_alone(site, broker, run_once, changed):
    run_once(site, site_with("s"))
    first = retained(broker).keys()
    copy = copy_of(site)
    run_once(copy, site_with("s"))  # It is started once as it was copied, so it has published them too.
    run_once(copy, changed)
    assert first < retained(broker).keys()


def test_a_cloned_card_is_told_by_its_hardware(site, broker, run_once, monkeypatch):
    monkeypatch.setattr(hardware, "SYS", site.folder)
    serial = site.folder / "firmware/devicetree/base/serial-number"
    serial.parent.mkdir(parents=True)
    for number, name in ((b"10000000a\0", "s"), (b"10000000b\0", "b")):
        serial.write_bytes(number)
        run_once(site, site_with(name))
    assert shown(broker)[1] == {"s", "b"}


def test_without_a_serial_number_only_real_network_cards_count(tmp_path, monkeypatch):
    monkeypatch.setattr(hardware, "SYS", tmp_path)
    for name, is_real, assigned in (("eth0", True, 0), ("docker0", False, 0), ("wlan0", True, 1)):
        card = tmp_path / "class/net" / name
        (card / "device" if is_real else card).mkdir(parents=True)
        (card / "addr_assign_type").write_text(f"{assigned}\n")
        (card / "address").write_text(f"of {name}\n")
    assert hardware.hardware_id() == "of eth0"


def test_a_station_that_moved_to_another_site_stays_until_that_one_drops_it(site, broker, run_once):
    run_once(site, site_with("s", "moved"))
    other = copy_of(site)
    run_once(other, site_with("b", "moved"))
    run_once(site, site_with("s"))
    assert shown(broker)[1] == {"s", "b", "moved"}
    run_once(other, site_with("b"))
    assert shown(broker)[1] == {"s", "b"}


def test_a_claim_that_cannot_be_read_spares_everything_until_it_is_gone(site, broker, run_once):
    run_once(site, site_with("s", "b"))
    broker.publish(["[1"], "weirmon/publishers/0123456789ab", retain=True)
    run_once(site, site_with("s"))
    assert shown(broker)[1] == {"s", "b"}
    broker.publish([""], "weirmon/publishers/0123456789ab", retain=True)
    run_once(site, site_with("s"))
    assert shown(broker)[1] == {"s"}


def test_a_broker_that_lets_it_only_write_is_reported_and_still_published_to(site, caplog, monkeypatch):
    monkeypatch.setattr(sweeper, "TIMEOUT_S", 0.3)
    (site.folder / "acl").write_text("topic write weirmon/#\ntopic read weirmon/status\ntopic end\n")
    broker = site.broker(f"allow_anonymous true\nacl_file {site.folder / 'acl'}")
    site.configure(site_with("s", home_assistant=False))
    site.make_store()
    config = load(site.config).config
    with caplog.at_level(logging.WARNING), closing(Publisher(config, config.publish, "id", "here")) as publisher:
        publisher.start()
        wait_for(lambda: "let weirmon read and write weirmon/publishers/#" in caplog.text)
        assert retained(broker) == {"weirmon/status": "online"}


def test_a_claim_names_just_what_is_published(site, broker, run_once):
    run_once(site, site_with("s", "堰 1", extra=alarm("zu hoch", when="flow > 1 L/s")))
    config = load(site.config).config
    found = retained(broker)
    (own,) = [topic for topic in found if "/publishers/" in topic]
    claim = Claim.from_json(found.pop(own).encode())
    assert claim == Claim(topics_of(map(config.station, config.stations), True))
    assert {topic.under("weirmon") for topic in claim.current} == set(found)
    assert config.publish.owns(own) and config.publish.owns(f"{own}/echo")


@pytest.mark.parametrize("current", [[], {"sensor/#": ["s"]}, {"a/b/c": ["s"]}, {"status": ["s"]}, {"reading": [1]}])
def test_a_claim_can_name_no_other_topic(current):
    with pytest.raises(ValueError):
        Claim.from_json(json.dumps({"current": current, "former": {}}).encode())


def test_the_stored_form_of_a_claim_stays_readable():
    text = b'{"current": {"status": [""], "reading sensor/flow": ["a"]}, "former": {"totals": ["b"]}, "later": 1}'
    assert Claim.from_json(text) == ({STATUS, Topic("a", "reading"), Topic("a", "sensor/flow")}, {Topic("b", "totals")})
