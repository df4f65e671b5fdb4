"""weirmon doctor, against real ports, brokers, stores and recipients."""

import io
import json
import os
import re
import socket
import sqlite3
import subprocess
import threading
from contextlib import closing, redirect_stdout
from pathlib import Path

import pytest

from monitor.base.errors import WeirmonError
from monitor.cli.app import app
from monitor.clock import system
from monitor.clock.times import now_us
from monitor.doctor import broker, machine
from monitor.doctor.finding import user_name
from monitor.store import outbox
from tests.support.bench import T0
from tests.support.harness import BARE_MQTT, WEIRMON, free_port, station
from tests.support.recipients import webhook


def examine(site, *options):
    """Each check's findings as lines of text. The command must fail exactly when there is a fault."""
    failed = False
    with redirect_stdout(io.StringIO()) as out:
        try:
            app(["doctor", "--json", *options, "-c", str(site.config)], standalone_mode=False)
        except WeirmonError as error:
            failed = error.exit_code == 1
    report, by_check = json.loads(out.getvalue()), {}
    assert failed == bool(report["faults"]) == any(each["verdict"] == "fault" for each in report["findings"])
    for each in report["findings"]:
        assert (each["verdict"] == "ok") == (each["remedy"] is None)
        by_check[each["check"]] = by_check.get(each["check"], "") + "{verdict}: {detail}; {remedy}\n".format(**each)
    return by_check


def serial(port):
    return station(f'source = "serial"\nport = "{port}"\nprotocol = "a02yyuw"\nheight = "400 mm"')


def test_beside_the_daemon_it_disturbs_nothing(site):
    mosquitto, terminal, port = site.broker(), site.terminal(), free_port()
    notify = f'[notify.ops]\nurl = "json://127.0.0.1:{port}/hunter2"\n'
    site.configure(notify + station(BARE_MQTT) + station(terminal.sensor(), name="wired"))
    with webhook(port) as received:
        daemon = site.start("subscribed", program=WEIRMON)
        mosquitto.publish(["20"])
        site.wait_for_count(1)
        found = examine(site)
        assert not received
        assert "ok: ops accepted" in examine(site, "--send")["recipients"]
        assert [each["title"] for each in received] == ["Test of weirmon"]
    assert "is in use by weirmon" in found["port"] and "ok: " in found["broker"] and "is sound" in found["store"]
    assert "none yet from station wired" in found["readings"] and "current at 1 of 2" in found["readings"]
    assert "fault: no notice reached ops" in (after := examine(site, "--send"))["recipients"]
    assert "hunter2" not in str(after)
    site.stop(daemon)
    assert site.log().count("subscribed") == 1 and "retried" not in site.log()


def test_before_the_first_run_it_makes_no_file(bench):
    bench.configure(station())
    text = bench.command("doctor")
    assert "nothing has been recorded yet" in text and "Remedy: add a [notify.NAME]" in text and "No fault" in text
    assert list(bench.folder.iterdir()) == [bench.config]


def test_a_port_that_is_missing_taken_or_forbidden(site, monkeypatch):
    site.configure(serial(site.folder / "port"))
    assert "fault: " in (text := examine(site)["port"]) and "plug it in" in text
    terminal = site.terminal()
    assert examine(site)["port"].startswith("ok: ")
    with os.fdopen(os.open(terminal.link, os.O_RDONLY | os.O_NOCTTY)) as port:
        other = subprocess.Popen(["sleep", "100"], stdin=port)
    site.callback(other.wait)
    site.callback(other.kill)
    assert f"in use by sleep (process {other.pid})" in examine(site)["port"]
    monkeypatch.setattr(os, "access", lambda path, mode: path != terminal.link)  # Root may open anything.
    assert f"fault: {user_name()} may not use" in examine(site)["port"]
    site.configure(serial(site.config))
    assert "is not a serial port" in examine(site)["port"]


def test_a_gateway_is_not_called(site):
    with socket.create_server(("127.0.0.1", 0)) as gateway:
        site.configure(serial(f"socket://127.0.0.1:{gateway.getsockname()[1]}"))
        assert examine(site)["port"].startswith("ok: ")
        gateway.setblocking(False)
        with pytest.raises(BlockingIOError):
            gateway.accept()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("allow_anonymous false", "fault: .* refused the login .*mqtt.username"),
        ("allow_anonymous true\nmax_qos 0", "warning: .* only QoS 0"),
    ],
)
def test_a_broker_that_will_not_do(site, settings, expected):
    mosquitto = site.broker(settings)
    site.configure(station(BARE_MQTT))
    assert re.match(expected, examine(site)["broker"])
    mosquitto.stop()
    assert re.match("fault: .* cannot be reached.*that the broker is running", examine(site)["broker"])


def test_a_granted_topic_is_not_taken_for_one_that_delivers(site, monkeypatch):
    monkeypatch.setattr(broker, "LISTEN_S", 0.5)
    (rights := site.folder / "rights").write_text("topic write t\n")
    mosquitto = site.broker(f"allow_anonymous true\nacl_file {rights}")
    mosquitto.publish([b"1"], retain=True)
    site.configure(station(BARE_MQTT))
    assert re.match("warning: .*delivered nothing on t;.*access rights", examine(site)["broker"])
    rights.write_text("topic readwrite t\n")
    mosquitto.reload()
    assert re.match("ok: .*has delivered", examine(site)["broker"])


def test_what_is_no_broker(site):
    def answer():
        for _version in range(2):
            with server.accept()[0] as caller:
                caller.recv(1000)
                caller.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 5)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, daemon=True).start()
        site.configure(f'[mqtt]\nurl = "mqtt://127.0.0.1:{server.getsockname()[1]}"\n' + station(BARE_MQTT))
        assert "does not answer as a broker" in examine(site)["broker"]


def test_mosquittos_own_short_queue_is_warned_of_and_ours_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(broker, "MOSQUITTO", tmp_path)
    (tmp_path / "mosquitto.conf").write_text("# max_queued_messages 0\n")
    short, forgetful = broker.local_queue()
    assert "only 1000 messages" in short.detail and "forgets" in forgetful.detail
    (tmp_path / "conf.d").mkdir()
    (tmp_path / "conf.d/weirmon.conf").symlink_to(Path(__file__).parents[2] / "deploy/mosquitto.conf")
    assert not list(broker.local_queue())


@pytest.mark.parametrize(
    ("synchronised", "battery", "expected"),
    [(True, False, "ok: "), (False, True, "warning: .*drift"), (False, False, "warning: .*uncertain.*set-ntp")],
)
def test_the_clock(site, monkeypatch, synchronised, battery, expected):
    monkeypatch.setattr(system, "is_synchronised", lambda: synchronised)
    monkeypatch.setattr(system, "keeps_time_unpowered", lambda: battery)
    site.configure(station())
    assert re.match(expected, examine(site)["clock"])


def test_a_disk_that_is_small_or_in_memory(site, monkeypatch):
    site.configure('[store]\nmin_free_mb = 1_000_000_000\n[schedule]\nbackup = "daily"\nfolder = "weirmon.toml/b"\n')
    site.config.write_text(site.config.read_text() + station())
    assert re.match("warning: .*below store.min_free_mb.*\nfault: .*backups.*is a file", examine(site)["disk"])
    (mounts := site.folder / "mounts").write_text(f"/dev/a / ext4 rw 0 0\nnone {site.folder}/ram tmpfs rw 0 0\n")
    monkeypatch.setattr(machine, "MOUNTS", mounts)
    (site.folder / "ram").mkdir()
    assert [machine.examine_folder(site.folder / name, "x", 0).verdict for name in ("ram", "rams")] == ["warning", "ok"]


def test_a_damaged_store_is_found_and_left_as_it_is(bench):
    bench.open(station()).series(range(2000))
    bench.close()
    assert examine(bench)["store"].startswith("ok: ")
    with closing(sqlite3.connect(bench.database)) as connection:
        (page,) = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = 'readings'").fetchone()
    with bench.database.open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    damaged = bench.database.read_bytes()
    for ending in ("", "-wal"):
        (bench.folder / f"weirmon.db.corrupt-20250101-000000{ending}").touch()
    aside, own = examine(bench)["store"].splitlines()
    assert re.match("warning: .*weirmon salvage .*corrupt-20250101-000000`", aside)
    assert re.match("fault: .*is damaged.*weirmon salvage", own) and bench.database.read_bytes() == damaged


def test_a_store_that_was_set_aside_is_mentioned_until_it_is_salvaged(bench):
    bench.open(station()).series([10, 20])
    bench.close()
    bench.database.rename(f"{bench.database}.corrupt-20250101-000000")
    bench.open()
    assert "set aside" in examine(bench)["store"]
    bench.command("salvage")
    assert "set aside" not in examine(bench)["store"]


def test_readings_may_be_as_old_as_their_grouped_commit(bench):
    bench.open('[store]\ncommit_every = "10 min"\n' + serial(bench.terminal().link))
    bench.feed((now_us() / 1e6 - T0 - 300, 300))
    assert examine(bench)["readings"].startswith("ok: ")


def test_a_store_from_a_newer_version(bench):
    bench.open(station()).close()
    with closing(sqlite3.connect(bench.database, isolation_level=None)) as connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    assert re.search("fault: .*newer weirmon.*; upgrade weirmon\n", examine(bench)["store"])


def test_readings_that_stopped_and_notices_that_wait(bench):
    terminal = bench.terminal()
    recipients = '[notify.ops]\nurl = "json://127.0.0.1:9"\n[notify.odd]\nurl = "nonsense"\n'
    bench.open(recipients + serial(terminal.link) + station(terminal.sensor().replace('port"', 'x"'), name="t"))
    bench.feed((now_us() / 1e6 - T0 - 7200, 300))
    bench.feed((now_us() / 1e6 - T0, 0), name="t")
    with bench.store.writing() as connection:
        outbox.add(connection, ["ops"], outbox.Notice("a", "b", "info", 0), now_us() - 3600 * 10**6)
    found = examine(bench)
    assert re.match("fault: have stopped at station s; .* 2 h.*\nwarning: .*fault at station t", found["readings"])
    assert re.search(r"fault: \d notice\(s\) for ops have waited for up to 1 h", found["recipients"])
    assert "fault: notify.odd.url" in found["recipients"]


def test_the_service_and_its_sandbox():
    def judged(folder="/var/lib/weirmon/scheduled", **changes):
        unit = {"ActiveState": "active", "SubState": "dead", "UnitFileState": "enabled", "User": user_name()}
        unit |= {"ProtectSystem": "strict", "StateDirectory": "weirmon"} | changes
        return [finding.verdict for finding in machine.judge_service(unit, [Path(folder)])]

    assert judged() == judged("/media/usb/b", ReadWritePaths="-/media/usb") == ["ok"]
    assert judged("/media/usb/b") == judged("/var/lib/weirmon2") == ["ok", "fault"]
    assert judged(ActiveState="failed") == ["fault"]
    assert judged(UnitFileState="disabled") == judged(NRestarts="3") == ["warning"]
    assert judged(User="another") == ["ok", "warning"]


@pytest.mark.on_postgres
def test_a_postgresql_store(bench):
    bench.open(station()).series([10, 20])
    found = examine(bench)
    assert re.match("ok: postgresql://.* reports no damage", found["store"]) and "disk" not in found
    with bench.store.reading() as connection:
        is_safe = connection.exec_driver_sql("SHOW fsync").scalar() == "on"
    assert ("has fsync" not in found["store"]) == is_safe
    bench.config.write_text(f'[store]\nurl = "postgresql://me:hunter2@127.0.0.1:{free_port()}/a"\n' + station())
    assert re.fullmatch("fault: .*\n", failure := examine(bench)["store"]) and "hunter2" not in failure
