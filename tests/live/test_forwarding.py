"""Field units, a broker with the example's access rights, a hub and PostgreSQL, as real processes."""

import json
import math
import subprocess
import threading
import time
import urllib.request

import pytest
import trustme

from monitor.adapters.mqtt.connect import tls_context
from monitor.config.load import load
from monitor.forward import wire
from monitor.forward.unit.forwarder import Forwarder
from monitor.store.forwarding import Cursor
from tests.config.test_config import ROOT
from tests.forward.test_hub import batch
from tests.support.bench import T0, Bench, iso
from tests.support.forwarding import Unit, assert_equal, forwarded
from tests.support.harness import LINEAR, SEPARATOR, TIMED_MQTT, free_port, kill, station, wait_for

UNITS = ("north", "south", "west")
PREFIX = "weirmon/units"


def login(port, name):
    return f'url = "mqtt://127.0.0.1:{port}"\nusername = "{name}"\npassword = "secret-of-{name}"\n'


def guarded_broker(site):
    (passwords := site.folder / "passwords").write_text(
        "".join(f"{name}:secret-of-{name}\n" for name in (*UNITS, "weirmon-hub"))
    )
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
    return site.broker(f"password_file {passwords}\nacl_file {ROOT / 'deploy/mosquitto-hub.acl'}\n")


def try_to_write_for_others(broker, hub):
    """The unit `north` sends under the topic of `south`, and then names that one's station in a batch of its own."""
    heard = []

    def as_north(client):
        client.username_pw_set("north", "secret-of-north")
        client.on_message = lambda _, __, message: heard.append((message.topic, message.payload))

    def denials():
        return (hub.folder / "mosquitto.log").read_text().count("Denied PUBLISH")

    for number, topic in enumerate((wire.up_topic(PREFIX, "south"), wire.down_topic(PREFIX, "south")), 1):
        with broker.publisher(as_north) as client:  # The broker may hang up on each.
            client.publish(topic, b"junk")
            wait_for(lambda number=number: denials() == number)
    with broker.publisher(as_north) as client:
        client.subscribe(f"{PREFIX}/+/down")
        client.publish(wire.up_topic(PREFIX, "north"), batch(piece={"station": "south"}))
        wait_for(lambda: any(b"no station 'south' for this unit" in payload for _, payload in heard))
    assert {topic for topic, _ in heard} == {wire.down_topic(PREFIX, "north")}
    assert hub.query("SELECT name, kind, count FROM problems JOIN stations ON id = station_id") == [
        ("north", "refused", 1)
    ]


@pytest.mark.on_postgres
def test_three_units_a_broker_a_hub_and_postgresql_are_each_killed_and_the_hub_ends_equal(site, cluster):
    hub, broker, web_port = site, guarded_broker(site), free_port()
    text = f'[hub]\n{login(broker.port, "weirmon-hub")}[web]\nlisten = "127.0.0.1:{web_port}"\n'
    hub.configure(text + "".join(forwarded(name, name, "s") for name in UNITS))
    units, lines, began = {}, [], int(time.time()) - T0 - 3600
    for name in UNITS:
        (folder := site.folder / name).mkdir()
        units[name] = unit = site.enter_context(Bench(folder))
        unit.make_store()
        lines.append(line := unit.terminal())
        sensor = line.sensor("line", keys='measures = "head"\nunit = "mm"')
        forward = f'[forward]\n{login(broker.port, name)}unit = "{name}"\nevery = "0.5 s"\n'
        unit.configure(forward + station(sensor, LINEAR, SEPARATOR.replace("3", "30"), 'max_gap = "2 s"'))
        # History from before there was a hub.
        unit.load((seconds, round(25 + 20 * math.sin(seconds / 3))) for seconds in range(began, began + 30))
    daemons = {name: unit.start() for name, unit in units.items()} | {"hub": hub.start("hub: listening")}
    done = threading.Event()

    def sense():
        while not done.wait(0.25):
            for number, line in enumerate(lines):
                line.write(b"%.1f\r\n" % (25 + 20 * math.sin(2 * time.monotonic() + number)))

    def at_hub():
        return dict(hub.query("SELECT name, reading_count FROM stations"))

    def all_go_on():
        stored = {name: unit.count() for name, unit in units.items()}
        wait_for(lambda: all(at_hub().get(name, 0) > count for name, count in stored.items()), 90)

    def is_silent(name):
        which = f"alarms.name = 'silent' AND cleared_us IS NULL AND stations.name = '{name}'"
        return hub.query(f"SELECT 1 FROM alarms JOIN stations ON stations.id = station_id WHERE {which}")

    (sensors := threading.Thread(target=sense)).start()
    try:
        all_go_on()
        try_to_write_for_others(broker, hub)
        for name, unit in units.items():
            kill(daemons[name])
            if name == "north":
                wait_for(lambda: is_silent("north"))
                unit.config.write_text(unit.config.read_text().replace("coefficient = 1", "coefficient = 1.1"))
                unit.ask("rerate", "s", "--from", iso(began + 10))
            daemons[name] = unit.start()
            all_go_on()
        wait_for(lambda: not is_silent("north"))
        broker.stop()  # It keeps nothing on disk.
        broker.start()
        all_go_on()
        kill(daemons["hub"])
        daemons["hub"] = hub.start()
        all_go_on()
        cluster.stop(crash=True)
        units["west"].ask("invalidate", "s", "--from", iso(began + 5), "--to", iso(began + 8))
        cluster.start()
        all_go_on()
        with urllib.request.urlopen(f"http://127.0.0.1:{web_port}/metrics") as page:
            assert b'weirmon_forward_waiting_readings{station="west",unit="west"}' in page.read()
        with urllib.request.urlopen(f"http://127.0.0.1:{web_port}/stations/west") as page:
            assert b"power-law" in page.read()
    finally:
        done.set()
        sensors.join()

    def is_confirmed(name):
        ((document,),) = hub.query(
            f"SELECT document FROM mirrors JOIN stations ON id = station_id WHERE name = '{name}'"
        )
        return [(Cursor(*json.loads(document)["cursor"]).sequence,)] == units[name].query(
            "SELECT sequence FROM stations"
        )

    wait_for(lambda: all(is_silent(name) and is_confirmed(name) for name in UNITS))
    for name, unit in units.items():
        unit.stop(daemons[name])
        assert_equal(unit, hub, at_hub=name)
        assert any(event["kind"] == "bypass" for event in unit.ask("events", "s"))
        assert unit.ask("status")["stations"]["s"]["forwarding"]["waiting"] == 0
        assert "secret-of" not in unit.log()
    hub.stop(daemons["hub"])
    assert "secret-of" not in hub.log()
    assert hub.query("SELECT 1 FROM alarms GROUP BY station_id, name, raised_us HAVING count(*) > 1") == []


@pytest.mark.on_postgres
def test_a_hub_in_shares_behind_tls_hands_its_units_to_a_standby(site):
    authority, (ca, own) = trustme.CA(), (site.folder / name for name in ("ca.pem", "broker.pem"))
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own)
    broker = site.broker(f"allow_anonymous true\ncertfile {own}\nkeyfile {own}", quiet=True)
    url, trust = f'url = "mqtts://127.0.0.1:{broker.port}"\n', f'ca_file = "{ca}"\n'
    shares = (f"[stations.{name}]\nshare = {n % 2 + 1}\n{forwarded(name, name, 's')}" for n, name in enumerate(UNITS))
    site.configure(f"[fleet]\nshares = 2\n[hub]\n{url}{trust}{''.join(shares)}")
    first, second = site.start("listening to 2 unit"), site.start("listening to 1 unit")
    standby, units = site.start("standing by"), {}
    for name in UNITS:
        (folder := site.folder / name).mkdir()
        units[name] = unit = site.enter_context(Unit(folder))
        unit.name = name
        unit.open(station(TIMED_MQTT), f'{url}{trust * (name != "west")}every = "0.2 s"').series([10, 20])
        config = load(unit.config).config
        (forwarder := Forwarder(config, config.forward, tls_context(config.forward))).start()
        site.callback(forwarder.close)
    site.wait_for_count(4)
    kill(first)
    for unit in units.values():
        unit.series([30, 40], start=20)
    site.wait_for_count(8)
    for daemon in (second, standby):
        site.stop(daemon)
    for name in ("north", "south"):
        assert_equal(units[name], site, at_hub=name)
    shown = wait_for(lambda: units["west"].ask("status")["stations"]["s"]["forwarding"]["trouble"])
    assert "certificate is not trusted" in shown and "forward.ca_file" in shown
