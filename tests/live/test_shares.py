"""Several daemons on one PostgreSQL."""

import json
import math
import threading
import time

import pytest

from monitor.alerting.site_alarms import SiteAlarms
from monitor.base.errors import InputError
from monitor.config.load import load
from monitor.store import alarms
from tests.support.bench import T0
from tests.support.harness import LINEAR, TIMED_MQTT, alarm, kill, station, wait_for

NAMES = "abcd"


def fleet(shares=2):
    text = f"[fleet]\nshares = {shares}\n"
    for number, name in enumerate(NAMES):
        high = alarm("high", when="flow > 40 L/s", clear="flow < 30 L/s").replace("stations.s.", f"stations.{name}.")
        text += station(TIMED_MQTT.replace('"t"', f'"{name}"'), LINEAR, high, f"share = {number % 2 + 1}", name)
    return text


@pytest.mark.on_postgres
def test_a_standby_takes_over_with_no_lost_reading_and_no_second_alarm(site, cluster):
    broker = site.broker(quiet=True)
    site.configure(fleet())
    first, second = site.start("recording 2", "subscribed"), site.start("recording 2", "subscribed")
    standby = site.start("standing by")
    heads, done = [], threading.Event()

    def publish():
        with broker.publisher() as client:
            while not done.wait(0.02):
                heads.append(round(35 + 30 * math.sin(len(heads) / 8), 1))
                for name in NAMES:
                    last = client.publish(name, json.dumps({"ts": T0 + len(heads), "head": heads[-1]}), 1)
            last.wait_for_publish(30)

    def all_go_on():
        sent = len(heads)
        wait_for(lambda: site.query("SELECT min(reading_count) FROM stations")[0][0] > sent)

    (publisher := threading.Thread(target=publish)).start()
    try:
        wait_for(lambda: len(site.query("SELECT * FROM alarms WHERE cleared_us IS NULL")) == 4)
        kill(first)
        all_go_on()
        third = site.start("standing by")
        cluster.stop(crash=True)
        cluster.start()
        all_go_on()
    finally:
        done.set()
        publisher.join()
    site.wait_for_count(4 * len(heads))
    for daemon in (second, standby, third):
        site.stop(daemon)

    raised, active = [], False
    for seconds, head in enumerate(heads, 1):
        raised += [(T0 + seconds) * 10**6] * (head > 40 and not active)
        active = head > 40 or (active and head >= 30)
    for name in NAMES:
        of_station = f"JOIN stations ON stations.id = station_id WHERE stations.name = '{name}'"
        assert [raw for (raw,) in site.query(f"SELECT raw FROM readings {of_station} ORDER BY time_us")] == heads
        assert [us for (us,) in site.query(f"SELECT raised_us FROM alarms {of_station} ORDER BY 1")] == raised


@pytest.mark.on_postgres
def test_a_rerate_outlasts_a_restart_of_the_server_and_a_takeover_by_an_older_standby(site, cluster):
    def configure(height_mm):
        sensor = TIMED_MQTT.replace('measures = "head"', 'measures = "level"') + f'\nheight = "{height_mm} mm"'
        site.configure("[fleet]\n" + station(sensor, LINEAR))

    def send(number):
        broker.publish([{"ts": time.time(), "head": 10}])
        site.wait_for_count(number)

    broker = site.broker()
    configure(0)
    first, _ = site.start("subscribed"), site.start("standing by")
    send(1)
    configure(5)
    site.run("rerate", "s", "--from", "2025-01-01")
    cluster.stop()
    cluster.start()
    send(2)
    kill(first)
    send(3)
    assert [row["flow_m3s"] for row in site.readings()] == pytest.approx([0.015] * 3)


def test_a_share_that_stays_without_a_daemon_is_an_alarm(bench):
    bench.open(station())
    vacant, raised = [2], []
    health = SiteAlarms(bench.database, 0, vacant.copy)
    for look in range(4):
        if look == 3:
            vacant.clear()
        health.look_again()
        with bench.store.writing() as connection:
            changes = list(health.tick(connection))
            for change in changes:
                alarms.record(connection, change)
        raised.append([(change.name, change.raised) for change in changes])
    assert raised == [[], [("share-vacant", True)], [], [("share-vacant", False)]]


def test_every_station_is_in_one_share_and_a_topic_is_never_split(site):
    topics = {f"n{number}": f"t{number // 2}" for number in range(60)}
    site.configure(
        "[fleet]\nshares = 3\n"
        + "".join(station(TIMED_MQTT.replace('"t"', f'"{topic}"'), name=name) for name, topic in topics.items())
    )
    config = load(site.config).config
    shares = [list(config.of_share(share).stations) for share in (1, 2, 3)]
    assert sorted(name for share in shares for name in share) == sorted(topics) and min(map(len, shares)) >= 10
    assert sum(len({topics[name] for name in share}) for share in shares) == 30


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (fleet(shares=1), "stations.b.share: needs .fleet. with shares = 2"),
        (fleet() + "[publish]", "fleet: cannot have"),
        (
            fleet() + station('source = "serial"\nport = "x"\nprotocol = "a02yyuw"\nheight = "1 m"'),
            "wired to one computer",
        ),
    ],
)
def test_what_cannot_be_shared_is_refused(site, text, cause):
    site.configure(text)
    with pytest.raises(InputError, match=cause):
        load(site.config)
