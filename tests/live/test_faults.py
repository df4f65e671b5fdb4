"""The running daemon under what a year in a cabinet brings."""

import os
import re
import resource
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing

from monitor.store import damage
from tests.support import campaign
from tests.support.bench import T0, Bench
from tests.support.harness import LINEAR, TIMED_MQTT, WEIRMON, alarm, frame, free_port, kill, station, wait_for
from tests.support.recipients import webhook

UNLIMITED = (resource.RLIM_INFINITY, resource.RLIM_INFINITY)


def heads(first, count):
    return ({"ts": T0 + seconds, "head": 10} for seconds in range(first, first + count))


def test_a_brief_campaign_of_every_fault_loses_and_doubles_nothing(tmp_path):
    figures = campaign.run(tmp_path, kills=5, faults=1, seed=2)
    assert figures["kill -9"] >= 5 and all(figures[fault] == 1 for fault in campaign.FAULTS)


def test_the_log_is_synced_before_each_acknowledgement(site):
    broker, trace = site.broker(), site.folder / "trace"
    site.configure(station(TIMED_MQTT))
    calls = "trace=pwrite64,fdatasync,fsync,recvfrom,sendto"
    tracer = site.start(
        "subscribed",
        program=["strace", "--seccomp-bpf", "-f", "-qq", "-y", "-s", "9999", "-e", calls, "-o", trace, *WEIRMON],
        start_new_session=True,
    )
    try:
        for burst in range(10):
            broker.publish(heads(burst * 5, 5))
        wait_for(lambda: broker.acknowledgements() == 50)
    finally:
        os.killpg(tracer.pid, signal.SIGTERM)
        tracer.wait(30)
    received = written = synced = acknowledged = 0
    for line in trace.read_text().splitlines():
        if "recvfrom(" in line:
            received += line.count('{\\"ts')
        elif re.search(r"pwrite64\(\d+<.*\.db-wal>", line):
            written = received
        elif re.search(r"sync\(\d+<.*\.db-wal>", line):
            synced = written
        elif "sendto(" in line and '"@\\2' in line:  # PUBACKs, of four bytes each.
            acknowledged += int(line.rpartition("= ")[2]) // 4
            assert acknowledged <= synced
    assert received == acknowledged == 50


def test_a_full_disk_is_told_from_the_start_and_logging_resumes_unaided(site):
    terminal, port = site.terminal(), free_port()
    site.configure(f'[notify.web]\nurl = "json://127.0.0.1:{port}"\n' + station(terminal.sensor()))

    def no_writes():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))

    with webhook(port) as posts:
        daemon = site.start(first_ever=True, preexec_fn=no_writes)
        wait_for(lambda: posts)
        terminal.write(frame(400) + frame(401))
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, UNLIMITED)
        wait_for(lambda: len(posts) == 2 and site.count() == 2)
    assert [post["title"] for post in posts] == ["CRITICAL: store", "Cleared: store"]


def test_a_corrupt_store_is_set_aside_and_the_brokers_queue_goes_to_a_new_one(site):
    broker = site.broker()
    site.configure(station(TIMED_MQTT, LINEAR))
    daemon = site.start("subscribed")
    broker.publish(heads(0, 20))
    site.wait_for_count(20)
    site.stop(daemon)
    ((page,),) = site.query("SELECT rootpage FROM sqlite_master WHERE name = 'rollups'")
    with site.database.open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(bytes(4096))
    broker.publish(heads(20, 10))

    daemon = site.start("logging goes on in a new one", "alarm store-damaged raised")
    site.wait_for_count(10)
    (aside,) = damage.all_set_aside(site.database)
    kept = aside.read_bytes()
    with Bench(site.folder) as beside:
        assert re.search(r"s +20 +20 +0", beside.command("salvage"))
        broker.publish(heads(30, 1))
        site.wait_for_count(31)
        assert round(beside.ask("totals", "s", "--by", "day")[0]["volume_m3"], 9) == 0.3
    site.stop(daemon)
    assert aside.read_bytes() == kept


def test_a_stop_during_an_outage_says_what_is_lost(site):
    terminal = site.terminal()
    site.configure(station(terminal.sensor()))
    daemon = site.start("is open", "recording")
    with site.store_locked():
        terminal.write(frame(400))
        wait_for(lambda: "Readings are waiting" in site.log())
        daemon.terminate()
        assert daemon.wait(60) == 1
    assert "Stopped with 1 reading(s) from ports not stored" in site.log()


def test_grouped_readings_wait_but_an_alarm_and_a_stop_commit_them(site):
    terminal = site.terminal()
    sensor = terminal.sensor(keys='height = "463.4 mm"\nspike = "0 mm"')
    site.configure('[store]\ncommit_every = "1 h"\n' + station(sensor, extra=alarm("high", when="head > 50 mm")))
    daemon = site.start("is open", "recording")
    terminal.write(frame(400) * 3)
    time.sleep(1.5)
    assert site.count() == 0
    terminal.write(frame(340))
    wait_for(lambda: site.query("SELECT * FROM alarms"))
    terminal.write(frame(341))
    time.sleep(1)
    assert site.count() == 4
    site.stop(daemon)
    assert site.count() == 5


def test_the_log_stays_small_beside_an_export_that_nobody_reads(bench):
    bench.open(station(structure=LINEAR)).series([n % 50 for n in range(12_000)])
    command = [*WEIRMON, "export", "s", "-c", bench.config]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as export:
        export.stdout.readline()
        with closing(sqlite3.connect(bench.database, isolation_level=None)) as writer:
            for number in range(300):  # 30 MB in all.
                writer.execute("REPLACE INTO properties VALUES ('filler', ?)", [f"{number:4}" * 25_000])
        assert export.poll() is None and damage.log_bytes(bench.database) < 9e6
        kill(export)


def test_a_reader_that_never_lets_go_raises_an_alarm(bench, monkeypatch):
    monkeypatch.setattr("monitor.alerting.site_alarms.LONGEST_LOG_MB", 0.2)
    bench.open(station(structure=LINEAR)).series([n % 50 for n in range(5000)])
    bench.recorder.commit([], {}, tick=True)
    assert "store-reader" in bench.reader.site_troubles()[0]


class Systemd(threading.Thread):
    def __init__(self, site):
        super().__init__(daemon=True)
        self._socket = site.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self._socket.bind(address := f"\0weirmon-test-{free_port()}")
        self.environment, self.heard = os.environ | {"NOTIFY_SOCKET": f"@{address[1:]}", "WATCHDOG_USEC": "400000"}, []
        self.start()

    def run(self):
        while message := self._socket.recv(4096).decode():
            self.heard.append(message.partition("\n")[0])
            if message == "STOPPING=1":
                return

    def states(self):
        return [each for each in self.heard if each.endswith("=1") and each != "WATCHDOG=1"]


def test_a_reload_loses_nothing_and_a_wrong_file_changes_nothing(site):
    broker, terminal, systemd = site.broker(), site.terminal(), Systemd(site)

    def stations(height, more=""):
        return station(terminal.sensor(keys=f'height = "{height} mm"'), name="wired") + station(TIMED_MQTT) + more

    def reload(text, outcome):
        seen = site.log().count(outcome)
        site.configure(text)
        daemon.send_signal(signal.SIGHUP)
        while site.log().count(outcome) == seen:
            assert daemon.poll() is None
            terminal.write(frame(400))
            broker.publish(heads(len(sent), 1))
            sent.append(1)
            time.sleep(0.01)

    site.configure(stations(470))
    daemon, sent = site.start("subscribed", "is open", env=systemd.environment), []
    reload(stations(480).replace("height", "hieght", 1), "stays in use")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        reload(stations(480, f'[web]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"'), "stays in use")
    assert site.query("SELECT count(*) FROM setups") == [(2,)]
    reload(stations(490, station(TIMED_MQTT.replace('"t"', '"u"'), name="new")), "reloaded")
    wait_for(lambda: site.log().count("subscribed") == 2)
    terminal.write(frame(400))
    broker.publish(heads(0, 1), topic="u")
    site.wait_for_count(2 * len(sent) + 2)
    site.stop(daemon)
    levels = [reading["level_m"] for reading in site.readings("wired")]
    assert (len(levels), levels[0], levels[-1], set(levels)) == (len(sent) + 1, 0.07, 0.09, {0.07, 0.09})
    wait_for(lambda: not systemd.is_alive())
    assert systemd.states() == ["READY=1", *["RELOADING=1", "READY=1"] * 3, "STOPPING=1"]


def test_the_watchdog_goes_hungry_when_the_writer_hangs(site):
    terminal, systemd = site.terminal(), Systemd(site)
    site.configure(station(terminal.sensor()))
    daemon = site.start("is open", "recording", env=systemd.environment)
    wait_for(lambda: systemd.heard.count("WATCHDOG=1") >= 2)
    # A reload reads the file in the writer's own thread, and a pipe with no writer holds it there.
    site.config.unlink()
    os.mkfifo(site.config)
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: "RELOADING=1" in systemd.heard)
    terminal.write(frame(400))
    time.sleep(1.5)
    assert systemd.heard[-1] == "RELOADING=1"


def test_a_full_disk_is_told_though_no_reading_waits(site):
    terminal, port = site.terminal(), free_port()
    quiet = station(terminal.sensor(), keys='max_gap = "2 s"')
    site.configure(f'[notify.web]\nurl = "json://127.0.0.1:{port}"\n{quiet}')
    impatient = "import monitor.alerting.site_alarms as h, monitor.cli.app as a; h.STORE_TIMEOUT_S = 1; a.main()"
    with webhook(port) as posts:
        daemon = site.start("recording", program=[sys.executable, "-c", impatient])
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        wait_for(lambda: any(post["title"] == "CRITICAL: store" for post in posts), 20)


def test_a_reload_that_finds_the_store_locked_is_done_once_it_is_free(site):
    terminal = site.terminal()
    site.configure(station(terminal.sensor()))
    daemon = site.start("recording")
    site.configure(station(terminal.sensor()) + station(name="new"))
    time.sleep(0.3)  # Past its first look at the clock, so that the reload is the first to meet the lock.
    with site.store_locked():
        daemon.send_signal(signal.SIGHUP)
        wait_for(lambda: "is locked" in site.log())
    wait_for(lambda: site.query("SELECT * FROM stations WHERE name = 'new'"), 20)
    site.stop(daemon)
