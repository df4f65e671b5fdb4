"""The running daemon on a real mosquitto."""

import contextlib
import random
import signal
import ssl
import subprocess
import time

import pytest
import trustme

from monitor.adapters.inbox import Inbox
from monitor.adapters.mqtt.listener import Listener
from monitor.adapters.source import SourceContext
from monitor.config.load import load
from tests.support.bench import T0
from tests.support.harness import BARE_MQTT, SEPARATOR, TIMED_MQTT, alarm, epoch, kill, station, wait_for

HIGH = alarm("high", when="flow > 4 L/s", clear="flow < 3.5 L/s")


def test_nothing_is_acknowledged_while_the_store_is_locked(site):
    broker = site.broker()
    site.configure(station(TIMED_MQTT))
    daemon = site.start("subscribed")
    with site.store_locked():
        broker.publish([b"junk", *({"ts": T0 + n, "head": 40} for n in range(500))])
        wait_for(lambda: "database is locked" in site.log())
        time.sleep(1)
        assert broker.acknowledgements() == 0
        kill(daemon)
        daemon = site.start("database is locked")
    wait_for(lambda: broker.acknowledgements() == 501)
    site.stop(daemon)
    assert site.count() == 500


def test_nothing_is_acknowledged_into_a_store_that_was_deleted(site):
    broker = site.broker()
    site.configure(station(TIMED_MQTT))
    daemon = site.start("subscribed")
    for file in site.folder.glob("weirmon.db*"):
        file.unlink()
    broker.publish([{"ts": T0, "head": 40}])
    assert daemon.wait(30) == 1 and "moved or deleted" in site.log()
    assert broker.acknowledgements() == 0


def test_a_flood_during_an_outage_waits_at_the_broker(site):
    broker = site.broker("allow_anonymous true\nmax_inflight_messages 0", quiet=True)
    site.configure(station(BARE_MQTT))
    daemon = site.start("subscribed")
    with site.store_locked():
        broker.publish([b"40"] * 14_000)
        time.sleep(4)
        unlocked = time.time()
    site.wait_for_count(14_000)
    site.stop(daemon)
    readings = site.readings()
    left_waiting = [reading for reading in readings if epoch(reading["time"]) > unlocked]
    assert len(readings) == 14_000 and len(left_waiting) >= 4000
    assert all("time-uncertain" in reading["flags"] for reading in left_waiting)


@pytest.mark.parametrize("absence", ["stopped", "frozen"])
def test_an_untimed_backlog_is_kept_and_flagged_but_is_no_flow(site, absence):
    broker = site.broker()
    site.configure(station(BARE_MQTT, extra=SEPARATOR))
    daemon = site.start("subscribed")
    broker.publish([b"-5"])
    site.wait_for_count(1)
    wait_for(broker.acknowledgements)
    if absence == "stopped":
        site.stop(daemon)
        broker.publish([b"60"] * 300)
        daemon = site.start("subscribed")
    else:
        daemon.send_signal(signal.SIGSTOP)
        broker.publish([b"60"] * 300)
        time.sleep(2.5)
        daemon.send_signal(signal.SIGCONT)
    site.wait_for_count(301)
    wait_for(
        lambda: (
            broker.publish([b"-5"]) or time.sleep(0.3) or site.json("status")["stations"]["s"]["last"]["flags"] == []
        )
    )
    site.stop(daemon)
    backlog = [reading for reading in site.readings() if reading["raw"] == 60]
    assert len(backlog) == 300 and all("time-uncertain" in reading["flags"] for reading in backlog)
    assert [event["kind"] for event in site.json("events", "s")] == ["gap"]


def test_a_retained_message_is_stored_once_with_its_own_time_and_else_ignored(site):
    broker = site.broker()
    site.configure(station(TIMED_MQTT, extra=HIGH) + station(BARE_MQTT.replace('"t"', '"bare"'), name="bare"))
    broker.publish([{"ts": int(time.time()), "head": 60}], retain=True)
    broker.publish([b"60"], "bare", retain=True)
    for run in (1, 2):
        daemon = site.start("subscribed")
        wait_for(lambda run=run: broker.acknowledgements() == 2 * run)
        site.stop(daemon)
    assert [status["readings"] for status in site.json("status")["stations"].values()] == [1, 0]
    assert site.json("alarms") == []


def test_junk_is_counted_logged_once_and_acknowledged(site):
    broker = site.broker()
    site.configure(station(TIMED_MQTT.replace('"t"', '"site/+"')))
    daemon = site.start("subscribed")
    junk = [b"", b"\xff\xfe", b"[" * 50_000, b" " * 3_000_000, {"ts": "soon", "head": 1}, {"ts": T0, "head": "up"}]
    broker.publish([*junk, *[b"junk"] * 200, {"ts": T0, "head": 40}], "site/a")
    wait_for(lambda: broker.acknowledgements() == 207)
    site.stop(daemon)
    status = site.json("status")["stations"]["s"]
    assert (status["readings"], status["problems"]["rejected"]["count"]) == (1, 206)
    assert site.log().count("rejected") == 1


def test_a_broker_that_starts_late_or_forgets_the_session_is_subscribed_to(site):
    broker = site.broker()
    site.configure(station(TIMED_MQTT))
    broker.stop()
    daemon = site.start("cannot be reached")
    for count in (1, 2):
        broker.start()
        wait_for(lambda count=count: site.log().count("subscribed") == count)
        broker.publish([{"ts": T0 + count, "head": 40}], qos=count - 1)
        site.wait_for_count(count)
        broker.stop()
    site.stop(daemon)


def test_lorawan_uplinks_for_two_stations_on_one_topic(site):
    broker = site.broker()
    sensor = (
        'source = "mqtt"\ntopic = "v3/a/devices/+/up"\npreset = "ttn"\nmodel = "ldds75"\nheight = "1.3 m"\ndevice_id = '
    )
    flat = alarm("flat", when="battery < 3.4 V")
    site.configure(station(sensor + '"one"', extra=flat) + station(sensor + '"two"', name="two"))
    daemon = site.start("subscribed")
    for name in ("one", "one", "two", "three"):
        uplink = {"f_port": 2, "frm_payload": "DQUE0gAA1wE="}
        message = {
            "end_device_ids": {"device_id": name},
            "received_at": "2025-03-01T12:00:00Z",
            "uplink_message": uplink,
        }
        broker.publish([message], f"v3/a/devices/{name}/up")
    wait_for(lambda: broker.acknowledgements() == 4)
    site.stop(daemon)
    statuses = site.json("status")["stations"].values()
    assert [(s["readings"], s["last"]["level_m"], s["alarms"]) for s in statuses] == [
        (1, 0.066, ["flat"]),
        (1, 0.066, []),
    ]


def test_tls_and_passwords(site):
    authority, folder = trustme.CA(), site.folder
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "broker.pem")
    subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "passwords", "me", "s3cr/et"], check=True)
    broker = site.broker(f"certfile {folder}/broker.pem\nkeyfile {folder}/broker.pem\npassword_file {folder}/passwords")

    def start(expected, host="127.0.0.1", password="s3cr%2Fet", trust='ca_file = "ca.pem"'):
        site.configure(f'[mqtt]\nurl = "mqtts://me:{password}@{host}:{broker.port}"\n{trust}\n{station(TIMED_MQTT)}')
        return site.start(expected)

    def log_in(client):
        client.tls_set_context(ssl.create_default_context(cafile=folder / "ca.pem"))
        client.username_pw_set("me", "s3cr/et")

    site.stop(start("certificate is not trusted", trust=""))
    site.stop(start("Hostname mismatch", host="localhost"))
    site.stop(start("check mqtt.username and mqtt.password", password="s3cr-wrong"))
    daemon = start("subscribed")
    broker.publish(({"ts": T0 + n, "head": 40} for n in range(300)), prepare=log_in)
    site.wait_for_count(300)
    site.stop(daemon)
    assert "s3cr" not in site.log() + site.run("check") and b"s3cr" not in site.database.read_bytes()


def test_messages_of_any_size_and_kind_are_read_whole_however_the_stream_is_cut(site):
    broker, chance = site.broker(quiet=True), random.Random(4)
    site.configure(station(TIMED_MQTT.replace('"t"', '"młyn/+"')))
    daemon = site.start("subscribed")
    daemon.send_signal(signal.SIGSTOP)  # So that they are read in blocks that end anywhere.
    sizes = [
        chance.choice([0, 70, chance.randrange(60, 110), 3000, chance.randrange(16_300, 16_400)]) for _ in range(300)
    ]
    for first in range(0, 300, 50):
        payloads = ({"ts": T0 + n, "head": n % 50, "pad": "x" * sizes[n]} for n in range(first, first + 50))
        broker.publish(payloads, topic=f"młyn/{first}", qos=first // 50 % 3)
    daemon.send_signal(signal.SIGCONT)
    site.wait_for_count(300)
    site.stop(daemon)
    assert [(epoch(r["time"]) - T0, r["raw"]) for r in site.readings()] == [(n, n % 50) for n in range(300)]


def test_a_shared_subscription_gets_each_message_once_and_a_second_connection_takes_none(site):
    broker = site.broker()
    site.configure(station(BARE_MQTT.replace('"t"', '"$share/g/t"')) + station(BARE_MQTT, name="plain"))
    daemon = site.start("subscribed")
    heard = []
    with contextlib.closing(Inbox()) as inbox:
        config = load(site.config).config
        listener = Listener.create({"s": config.stations["s"]}, SourceContext(config, inbox))
        listener.start()
        wait_for(lambda: listener.take() or broker.log().count("Sending SUBACK to weirwatch"))
        broker.publish([b"40", b"40", b"41", b"42"])
        wait_for(lambda: heard.extend(listener.take()) or len(heard) == 4)
        listener.stop()
    site.wait_for_count(8)
    site.stop(daemon)
    assert [[each["raw"] for each in site.readings(name)] for name in ("s", "plain")] == [[40, 40, 41, 42]] * 2
    assert broker.log().count("$share/g/t (QoS") == 1
