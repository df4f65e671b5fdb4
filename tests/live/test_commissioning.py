"""probe and zero, run as a user runs them."""

import os
import time

import pytest

from monitor.adapters.wired.ports import console_advice
from monitor.commissioning.probe import stable_name
from tests.support.devices import repeating, scripted, streaming
from tests.support.harness import TIMED_MQTT, frame, station


def test_probe_recognises_a_streaming_and_a_triggered_sensor(site):
    sonar, board = site.terminal("sonar"), site.terminal("board")
    with streaming(sonar, b"R1234\r"), scripted(board, lambda request: frame(900) * (b"\x01" in request)):
        assert 'protocol = "maxbotix"' in site.run("probe", sonar.link, "--seconds", "0.5")
        assert 'protocol = "aj-sr04m"' in site.run("probe", board.link, "--seconds", "0.5")


def test_probe_names_the_causes_of_silence(site, tmp_path):
    terminal = site.terminal()

    def complaint(port=terminal.link):
        done = site.attempt("probe", port, "--seconds", "0.3", "--baud", "9600")
        assert done.returncode == 1
        return done.stderr

    assert "nothing came" in complaint() and "plugged in" in complaint(tmp_path / "absent")
    with streaming(terminal, b"\x80\x00\xf8x"):
        assert "baud rate may be another" in complaint()
    with streaming(terminal, b"Gap=1234mm\r\n"):
        assert "lines such as 'Gap=1234mm'" in complaint()
    site.configure(station(terminal.sensor()))
    site.start("is open")
    assert "another program has it open" in complaint()

    (tmp_path / "cmdline").write_text("console=tty1 console=ttyAMA0,115200 root=/dev/mmcblk0p2")
    assert "raspi-config" in console_advice("/dev/ttyAMA0", tmp_path / "cmdline")
    assert console_advice("/dev/ttyUSB0", tmp_path / "cmdline") is None
    assert stable_name(os.path.realpath(terminal.link), (str(tmp_path),)) == str(terminal.link)


def test_probe_shows_a_topics_paths_and_a_stations_readings_beside_the_daemons_session(site):
    broker = site.broker()
    site.configure(station(TIMED_MQTT))
    daemon = site.start("subscribed")
    with repeating(lambda: broker.publish([{"ts": time.time(), "head": 40, "a-b": {"c": 1}}]) or time.sleep(0.1)):
        shown = site.run("probe", "--topic", "#", "--seconds", "2")
        assert all(line in shown for line in ('time = "ts"', 'value = "head"', r'value = "\"a-b\".c"'))
        assert "2.57 ± 0.26 L/s" in site.run("probe", "s", "--seconds", "2")
    site.stop(daemon)
    assert site.log().count("subscribed") == 1


@pytest.mark.parametrize("daemon_runs", [False, True])
def test_zero_works_out_the_height_and_keeps_the_comments(site, daemon_runs):
    terminal = site.terminal()
    site.configure("# Depot, east\n" + station(terminal.sensor(keys='height = "200 mm"   # by eye')))
    site.config.write_bytes(site.config.read_bytes().replace(b"\n", b"\r\n"))
    before = site.config.read_bytes()
    if daemon_runs:
        site.start("is open", "recording")
    with streaming(terminal, *map(frame, [400, 400, 0, 400, 900, 400])):
        declined = site.attempt("zero", "s", "--level", "5 cm", "--seconds", "1", answer="n\n")
        assert "450.0 mm" in declined.stdout and site.config.read_bytes() == before
        assert site.attempt("zero", "s", "--at-crest", "--seconds", "1", answer="y\n").returncode == 0
    assert site.config.read_bytes() == before.replace(b'"200 mm"', b'"463.4 mm"')


def test_visit_probe_and_zero_work_beside_a_daemon_that_groups_its_commits(site):
    terminal = site.terminal()
    site.configure('[store]\ncommit_every = "1 h"\n' + station(terminal.sensor(keys='height = "450 mm"')))
    site.start("is open", "recording")
    with streaming(terminal, frame(400)):
        assert site.json("visit", "s", "--level", "52 mm", "--correct", "step")["error_m"] == -0.002
        assert "52.0 mm" in site.run("probe", "s", "--seconds", "2")
        assert "ends that from now on" in site.run("zero", "s", "--level", "50 mm", "--seconds", "0.5", "-y")


def test_zero_leaves_out_old_values_and_a_loop_out_of_range(site):
    broker = site.broker()
    site.configure(station(TIMED_MQTT.replace('"head"\nunit = "mm"', '"current"\nspan = "1.6 m"')))
    assert "cannot be negative" in site.attempt("zero", "s", "--level", "-52 mm").stderr

    def send():
        now = time.time()
        values = [(now - 86400, 9)] * 5 + [(now, 3.85), (now, 4.5), (now, 4.5), (now, 4.5)]
        broker.publish([{"ts": stamp, "head": milliamps} for stamp, milliamps in values])
        time.sleep(0.1)

    with repeating(send):
        done = site.attempt("zero", "s", "--level", "52 cm", "--seconds", "1", "-y")
    assert "520.0 mm is above the top of the pipe, at 153.4 mm" in done.stderr
    assert " 0 stray" in done.stdout and 'height = "470.0 mm"' in site.config.read_text()
