"""The running daemon with real recipients."""

import signal
import socket
import subprocess
import sys
import time

from tests.support.harness import LINEAR, TIMED_MQTT, alarm, free_port, kill, station, wait_for
from tests.support.recipients import mail_server, webhook

HIGH = station(TIMED_MQTT, LINEAR, alarm("high", when="flow > 20 L/s"))


def hook(name, port):
    return f'[notify.{name}]\nurl = "json://me:s3cret@127.0.0.1:{port}/s3cret"\n'


def heads(broker, *values, age_s=0, step_s=0.01):
    broker.publish([{"ts": time.time() - age_s + step_s * index, "head": head} for index, head in enumerate(values)])


def test_notices_outlast_outages_and_a_kill_in_order_beside_a_recipient_that_hangs(site):
    broker, web, mail = site.broker(), free_port(), free_port()
    stuck = site.enter_context(socket.create_server(("127.0.0.1", 0)))
    people = hook("stuck", stuck.getsockname()[1]).replace('cret"', 'cret?rto=300"') + hook("web", web)
    people += f'[notify.mail]\nurl = "mailto://127.0.0.1:{mail}?from=pi@example.org&to=ops@example.org"\n'
    site.configure(f'name = "Süd <b>"\n[mqtt]\nurl = "mqtt://127.0.0.1:{broker.port}"\n{people}{HIGH}')
    daemon = site.start("subscribed")
    heads(broker, 30, 0)
    wait_for(lambda: site.query("SELECT count(*) FROM outbox") == [(6,)] and "for web is waiting" in site.log())
    kill(daemon)
    with webhook(web) as posts:
        daemon = site.start("for mail is waiting")
        with mail_server(mail) as letters:
            wait_for(lambda: site.query("SELECT DISTINCT recipient FROM outbox") == [("stuck",)])
        site.stop(daemon)
    titles = ["WARNING: high at s, Süd <b>", "Cleared: high at s, Süd <b>"]
    assert [post["title"] for post in posts] == [letter["Subject"] for letter in letters] == titles
    assert "30.00 L/s is above 20.00 L/s" in letters[0].get_body(("plain",)).get_content()
    assert "s3cret" not in site.log() and not any(b"s3cret" in path.read_bytes() for path in site.folder.glob("*.db*"))


def test_a_backlog_is_one_summary_and_a_locked_store_gets_out_and_stops_the_heartbeat(site):
    broker, web, dog = site.broker(), free_port(), free_port()
    schedule = f'[schedule]\nheartbeat = "http://127.0.0.1:{dog}/ping"\nheartbeat_every = "1 s"\n'
    site.configure(hook("web", web) + schedule + HIGH)
    with webhook(web) as posts, webhook(dog) as pings:
        daemon = site.start("subscribed")
        heads(broker, *[30, 0] * 8, age_s=86400, step_s=1800)
        wait_for(lambda: pings and posts and not site.query("SELECT * FROM outbox"))
        with site.store_locked():
            heads(broker, 0)
            wait_for(lambda: len(posts) == 2)
            assert time.time() - pings[-1]["came"] > 5
        wait_for(lambda: len(posts) == 3 and pings[-1]["came"] > posts[1]["came"])
        site.stop(daemon)
    assert [post["title"] for post in posts] == ["Summary: 8 past alarm(s)", "CRITICAL: store", "Cleared: store"]


def test_notify_test_tries_each_and_a_bad_url_fails_check_unquoted(site):
    good, refusing = free_port(), free_port()
    site.configure(hook("locked", refusing) + hook("good", good) + HIGH)
    with webhook(good) as posts, webhook(refusing, 401):
        done = site.attempt("notify", "test")
    assert done.returncode == 1 and done.stdout == "locked: FAILED, as it refused the credentials\ngood: sent\n"
    assert [post["title"] for post in posts] == ["Test of weirmon"]
    site.configure('[notify.ops]\nurl = "jsno://s3cret@127.0.0.1"\n' + HIGH)
    bad = site.attempt("check")
    assert bad.returncode == 2 and "notify.ops.url" in bad.stderr and "s3cret" not in bad.stderr + done.stderr


def test_a_daemon_with_no_recipients_never_loads_apprise(site):
    site.configure(station())
    with subprocess.Popen(
        [sys.executable, "-X", "importtime", "-m", "monitor", "run", "-c", site.config],
        stderr=subprocess.PIPE,
        text=True,
    ) as daemon:
        lines = [line for line in daemon.stderr if "recording" not in line or daemon.terminate()]
    assert any("sqlalchemy" in line for line in lines) and not any("apprise" in line for line in lines)


def test_two_daemons_of_a_store_tell_their_own_recipients_and_end_only_their_own_alarms(site):
    broker, ports = site.broker(), [free_port(), free_port()]
    posts = [site.enter_context(webhook(port)) for port in ports]
    mqtt = f'[mqtt]\nurl = "mqtt://127.0.0.1:{broker.port}"\nclient_id = "{{}}"\n'
    site.configure(mqtt.format("one") + hook("ops", ports[0]) + HIGH)
    first, first_file = site.start("subscribed"), site.config
    site.config = site.folder / "second.toml"
    site.configure(mqtt.format("two") + hook("ops", ports[1]) + HIGH.replace("stations.s", "stations.u"))
    site.start("subscribed")
    heads(broker, 30)
    wait_for(lambda: all(posts))
    first_file.write_text(first_file.read_text().replace("stations.s", "stations.renamed"))
    first.send_signal(signal.SIGHUP)
    wait_for(lambda: len(posts[0]) == 2)
    titles = [[post["title"] for post in own] for own in posts]
    assert titles == [["WARNING: high at s", "Cleared: high at s"], ["WARNING: high at u"]]
    assert posts[0][1]["message"].startswith("Its station was removed or renamed.")
    assert [each["station"] for each in site.json("alarms") if not each["cleared"]] == ["u"]


def test_a_broker_outage_is_one_notice_and_a_station_that_stays_silent_is_told_afterwards(site):
    broker, port = site.broker(), free_port()
    posts = site.enter_context(webhook(port))
    many = [station(TIMED_MQTT, LINEAR, keys='max_gap = "3 s"', name=f"n{number}") for number in range(20)]
    dead = station(TIMED_MQTT.replace('"t"', '"dead"'), LINEAR, keys='max_gap = "3 s"', name="dead")
    site.configure(hook("ops", port) + "".join(many) + dead)
    site.start("subscribed")
    broker.stop()
    wait_for(lambda: site.query("SELECT count(*) FROM alarms WHERE name = 'silent'") == [(21,)])
    broker.start()
    wait_for(lambda: heads(broker, 1) or time.sleep(0.2) or len(posts) == 3)
    assert [post["title"] for post in posts] == ["CRITICAL: broker", "Cleared: broker", "WARNING: silent at dead"]
