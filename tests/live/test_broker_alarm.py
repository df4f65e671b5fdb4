"""The site's `broker` alarm, from the running daemon and a real mosquitto."""

import signal
import subprocess
import time

import pytest

from tests.support.forwarding import forwarded
from tests.support.harness import BARE_MQTT, Site, alarm, free_port, kill, station, wait_for
from tests.support.recipients import webhook


def quick(name="s", keys="", extra=""):
    """A station on the topic of its name, which is silent after two seconds."""
    return station(BARE_MQTT.replace('"t"', f'"{name}"'), keys=f'max_gap = "2 s"\n{keys}', extra=extra, name=name)


def active(site):
    which = "station_id IS NULL AND name = 'broker' AND cleared_us IS NULL"
    return [detail for (detail,) in site.query(f"SELECT detail FROM alarms WHERE {which}")]


def history(site):
    return [name for (name,) in site.query("SELECT name FROM alarms ORDER BY id")]


def test_a_broker_that_is_down_is_named_before_the_silence_and_outlasts_a_restart_of_the_daemon(site):
    broker, port = site.broker(), free_port()
    site.configure(f'[notify.ops]\nurl = "json://127.0.0.1:{port}"\n{quick()}')
    with webhook(port) as received:
        daemon = site.start("subscribed")
        broker.publish([b"1"], "s")
        site.wait_for_count(1)
        broker.stop()
        wait_for(lambda: any(f"127.0.0.1:{broker.port} cannot be reached" in each["message"] for each in received))
    wait_for(lambda: history(site) == ["broker", "silent"])
    site.stop(daemon)
    site.configure(station(BARE_MQTT))
    daemon = site.start("cannot be reached", "recording")
    time.sleep(1.5)
    assert len(active(site)) == 1
    broker.start()
    wait_for(lambda: not active(site))
    site.stop(daemon)
    assert history(site).count("broker") == 1


def test_a_short_restart_of_the_broker_is_no_alarm(site):
    broker = site.broker()
    site.configure(station(BARE_MQTT))
    daemon = site.start("subscribed")
    broker.stop()
    time.sleep(1.5)
    broker.start()
    wait_for(lambda: site.log().count("subscribed") == 2)
    site.stop(daemon)
    assert history(site) == []


def test_a_refused_login_is_named_without_its_password(site):
    subprocess.run(["mosquitto_passwd", "-b", "-c", site.folder / "passwords", "me", "right"], check=True)
    broker = site.broker(f"password_file {site.folder}/passwords")
    site.configure(f'[mqtt]\nurl = "mqtt://me:hunter2@127.0.0.1:{broker.port}"\n{quick()}')
    daemon = site.start()
    (detail,) = wait_for(lambda: active(site))
    assert "refused the login" in detail and "hunter2" not in detail
    site.config.write_text(site.config.read_text().replace("hunter2", "right").replace('"2 s"', '"1 h"'))
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: not active(site))


def test_a_topic_that_is_granted_and_then_withheld_is_an_alarm_until_a_message_comes(site):
    (rights := site.folder / "rights").write_text("topic write s\n")
    broker = site.broker(f"allow_anonymous true\nacl_file {rights}")
    site.configure(quick())
    daemon = site.start("subscribed")
    broker.publish([b"1"], "s")
    (detail,) = wait_for(lambda: active(site))
    assert "has delivered nothing" in detail and "delivers messages" not in site.log()
    site.stop(daemon)
    daemon = site.start("subscribed")
    time.sleep(1.2)
    assert active(site) == [detail]
    rights.write_text("topic readwrite s\n")
    broker.reload()
    wait_for(lambda: broker.publish([b"1"], "s") or time.sleep(0.2) or not active(site))
    site.stop(daemon)
    assert history(site) == ["broker", "silent"] and "delivers messages" in site.log()


def test_a_copy_of_the_site_with_the_same_stations_is_an_alarm_at_both(site):
    site.broker(quiet=True)
    site.configure(station(BARE_MQTT))
    site.start("subscribed")
    (folder := site.folder / "copy").mkdir()
    copy = site.enter_context(Site(folder))
    site.run("backup", copy.database)
    copy.config.write_text(site.config.read_text())
    copy.start("subscribed")
    for each in (site, copy):
        (detail,) = wait_for(lambda each=each: active(each))
        assert "another client" in detail and "mqtt.client_id" in detail


@pytest.mark.on_postgres
def test_the_daemons_of_a_fleet_raise_it_once_and_a_standby_clears_it(site):
    broker = site.broker(quiet=True)
    site.configure(f"[fleet]\nshares = 2\n{quick('a', 'share = 1')}{quick('b', 'share = 2')}")
    for name in "ab":
        broker.publish([b"1"], name, retain=True)  # So that each share has proof of its topic.
    first, _ = site.start("delivers"), site.start("delivers")
    site.start("standing by")
    for name in "ab":
        broker.publish([b"1"], name)
    site.wait_for_count(2)
    broker.stop()
    wait_for(lambda: active(site))
    kill(first)
    wait_for(lambda: site.log().count("recording 1") == 3)
    assert len(active(site)) == 1
    down = "SELECT 1 FROM alarms WHERE detail LIKE '%cannot be reached%'"
    broker.start()
    wait_for(lambda: not site.query(f"{down} AND cleared_us IS NULL"))
    # Nothing is published after the restart, so the first daemon that is back may add that as a second cause.
    assert len(site.query(f"{down} AND detail NOT LIKE '%delivered nothing%'")) == 1


def test_a_hub_watches_its_broker(site):
    broker = site.broker("allow_anonymous false")
    site.configure(f'[hub]\nurl = "mqtt://127.0.0.1:{broker.port}"\n{forwarded()}')
    site.start()
    (detail,) = wait_for(lambda: active(site))
    assert "check hub.username" in detail


def test_it_can_be_turned_off_and_an_alarm_of_the_users_own_keeps_the_name(site):
    broker = site.broker()
    own = quick(extra=alarm("broker", when="head > 10 mm"))
    site.configure(own)
    daemon = site.start("subscribed")
    broker.publish([b"20"] * 3, "s")
    wait_for(lambda: history(site) == ["broker"])
    broker.stop()
    wait_for(lambda: active(site))
    site.configure(f'[[site.alarms]]\nname = "broker"\nenabled = false\n{own}')
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: not active(site))
    assert "broker" in site.json("status")["stations"]["s"]["alarms"]
