"""A flood while the store is locked, full or down. One millimetre of head is one litre a second."""

import resource
import signal
import sys
import time

import pytest

from tests.support.harness import BARE_MQTT, LINEAR, TIMED_MQTT, alarm, frame, free_port, station, wait_for
from tests.support.recipients import webhook

HIGH = alarm("high", when="flow > 20 L/s", severity="critical")
NO_SPIKES = '\nspike = "0 mm"'
RELAY = '[relays.siren]\npin = 17\nstation = "s"\nalarm = "high"\nfail_safe = false\n'
# The real daemon, which holds fewer messages and waits less for them to be stored.
HURRIED = [
    sys.executable,
    "-c",
    "from monitor.daemon import outage; outage.CATCH_UP_S = 2\n"
    "from monitor.adapters.mqtt import subscriber; subscriber.MAX_HELD = subscriber.SMALLEST_BATCH = 10\n"
    "from monitor.cli.app import main; main()",
]


@pytest.fixture
def people(site, monkeypatch):
    """The table of a recipient, and a function that lists what it has heard of `high`."""
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "mock")
    posts = site.enter_context(webhook(port := free_port()))
    table = f'[notify.ops]\nurl = "json://127.0.0.1:{port}"\n'
    return table, lambda: [post["title"].split(":")[0] for post in posts if "high" in post["title"]]


def send(broker, *heads):
    broker.publish([{"ts": time.time() + index / 10_000, "head": head} for index, head in enumerate(heads)])


def recorded(site):
    """For each `high` alarm, whether it is over."""
    rows = site.query("SELECT cleared_us FROM alarms WHERE name = 'high' ORDER BY id")
    return [cleared_us is not None for (cleared_us,) in rows]


def switched(site):
    return [line.split("siren: ")[1].split(",")[0] for line in site.log().splitlines() if "siren: " in line]


def test_a_flood_behind_more_messages_than_are_held_is_told_once_and_moves_the_relay(site, people):
    table, heard = people
    broker = site.broker()
    site.configure(table + RELAY + station(TIMED_MQTT + NO_SPIKES, LINEAR, HIGH))
    daemon = site.start("subscribed", program=HURRIED)
    with site.store_locked():
        send(broker, *[5] * 30)
        wait_for(lambda: "Sending SUBACK to weirwatch" in broker.log())
        send(broker, 50)
        wait_for(lambda: heard() == ["CRITICAL"] and switched(site) == ["energised"])
        send(broker, 5)
        wait_for(lambda: len(heard()) == 2 and len(switched(site)) == 2)
        send(broker, 60)
        wait_for(lambda: len(heard()) == 3 and len(switched(site)) == 3)
        assert broker.acknowledgements() == 0
    site.wait_for_count(33)
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: "reloaded" in site.log())
    assert recorded(site) == [True, False]
    send(broker, 5)
    wait_for(lambda: len(heard()) == 4 and len(switched(site)) == 4)
    site.stop(daemon)
    assert heard() == ["CRITICAL", "Cleared"] * 2 and switched(site) == ["energised", "released"] * 2
    assert recorded(site) == [True, True] and site.count() == 34
    assert [step["action"] for step in site.json("alarms", "--steps")] == ["from memory", "from memory", "sent"]


def test_a_flood_on_a_port_is_told_while_the_disk_is_full_from_the_start(site, people):
    table, heard = people
    terminal = site.terminal()
    site.configure(table + RELAY + station(terminal.sensor(keys='height = "1 m"' + NO_SPIKES), LINEAR, HIGH))

    def no_writes():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))

    daemon = site.start(first_ever=True, preexec_fn=no_writes)
    wait_for(lambda: terminal.write(frame(900)) or time.sleep(0.1) or heard())
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wait_for(lambda: "recording 1" in site.log() and recorded(site))
    terminal.write(frame(1000))
    wait_for(lambda: len(heard()) == 2)
    site.stop(daemon)
    assert heard() == ["CRITICAL", "Cleared"] and recorded(site) == [True]


@pytest.mark.on_postgres
@pytest.mark.parametrize("fleet", ["", "[fleet]\n"])
def test_untimed_floods_are_told_once_while_the_server_is_down(site, people, cluster, fleet):
    table, heard = people
    broker = site.broker()
    site.configure(table + fleet + station(BARE_MQTT + NO_SPIKES, LINEAR, HIGH))
    daemon = site.start("subscribed", program=HURRIED)
    broker.publish(["50"])
    wait_for(lambda: heard() and not site.query("SELECT * FROM outbox"))
    cluster.stop()
    try:
        broker.publish(["51"])
        wait_for(lambda: "Sending SUBACK to weirwatch" in broker.log())
        broker.publish(["5"])
        wait_for(lambda: len(heard()) == 2)
        broker.publish(["60"])
        wait_for(lambda: len(heard()) == 3)
    finally:
        cluster.start()
    wait_for(lambda: "working again" in site.log() and recorded(site) == [True, False])
    broker.publish(["5"])
    wait_for(lambda: len(heard()) == 4)
    site.stop(daemon)
    assert heard() == ["CRITICAL", "Cleared"] * 2 and recorded(site) == [True, True]


@pytest.mark.on_postgres
def test_a_flood_that_no_session_kept_is_told_and_recorded_by_a_daemon_that_began_in_the_outage(site, people, cluster):
    table, heard = people
    broker = site.broker()
    site.configure(table + RELAY + station(TIMED_MQTT + NO_SPIKES, LINEAR, HIGH))
    cluster.stop()
    try:
        daemon = site.start("from memory", program=HURRIED)
        wait_for(lambda: "Sending SUBACK to weirwatch" in broker.log())
        send(broker, 50)
        wait_for(lambda: heard() and switched(site))
    finally:
        cluster.start()
    wait_for(lambda: "subscribed" in site.log() and recorded(site))
    send(broker, 5)
    wait_for(lambda: len(heard()) == 2 and len(switched(site)) == 2)
    site.stop(daemon)
    assert heard() == ["CRITICAL", "Cleared"] and switched(site) == ["energised", "released"]
    assert recorded(site) == [True]


def test_a_notice_from_memory_that_could_not_be_sent_outlasts_a_restart(site):
    broker, port = site.broker(), free_port()
    site.configure(f'[notify.ops]\nurl = "json://127.0.0.1:{port}"\n' + station(TIMED_MQTT + NO_SPIKES, LINEAR, HIGH))
    daemon = site.start("subscribed")
    with site.store_locked():
        send(broker, 50)
        wait_for(lambda: "for ops is waiting" in site.log())
    send(broker, 5)
    wait_for(lambda: len(site.query("SELECT * FROM outbox")) == 2)
    site.stop(daemon)
    with webhook(port) as posts:
        site.start()
        wait_for(lambda: len(posts) == 2)
    assert [post["title"] for post in posts] == ["CRITICAL: high at s", "Cleared: high at s"]
