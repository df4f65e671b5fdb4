"""The daemon on a server that fails in each way in turn."""

import time
from contextlib import closing

import pytest

from tests.support.harness import LINEAR, TIMED_MQTT, alarm, frame, station, wait_for
from tests.support.relay import Relay


@pytest.mark.on_postgres
def test_the_daemon_loses_and_doubles_nothing(site):
    cluster, broker, terminal = site.postgres.cluster, site.broker(), site.terminal()
    relay = site.enter_context(closing(Relay(cluster.port)))
    site.postgres.port = relay.port
    site.configure(
        '[store]\ntimeout = "2 s"\n'
        + station(TIMED_MQTT, LINEAR, alarm("high", when="flow > 20 L/s"))
        + station(terminal.sensor(), name="wired")
    )
    began, rounds = round(time.time()) - 600, 0

    def send():
        """Three readings that raise the alarm and clear it, one from the port, and a message that makes none."""
        nonlocal rounds
        heads = enumerate([10, 30, 10], began + 3 * rounds)
        broker.publish(["rubbish", *({"ts": seconds, "head": head} for seconds, head in heads)])
        terminal.write(frame(300))
        rounds += 1

    def stored():
        site.wait_for_count(1 + 4 * rounds)

    cluster.stop()
    daemon = site.start("is open", "cannot be used")
    terminal.write(frame(300))
    cluster.start()
    wait_for(lambda: "recording" in site.log() and "subscribed" in site.log())
    stored()

    cluster.stop(crash=True)
    send()
    cluster.start()
    stored()
    assert "already running station 's'" in site.attempt("run").stderr

    for fault in ("lose the answer", "lose the commit", "linger"):
        relay.after, relay.at_commit = b"UPDATE problems", fault
        send()
        wait_for(lambda: relay.at_commit is None)
        stored()

    relay.hung = True
    send()
    wait_for(lambda: relay.forsaken)
    relay.hung = False
    stored()
    site.stop(daemon)

    assert site.query("SELECT count(*) FROM readings") == [(site.count(),)] == [(1 + 4 * rounds,)]
    assert site.query("SELECT count(*), count(cleared_us) FROM alarms WHERE name = 'high'") == [(rounds, rounds)]
    assert site.query("SELECT sum(count) FROM problems") == [(rounds,)]
    assert broker.acknowledgements() == 4 * rounds
    assert cluster.password not in site.log()
