"""The running daemon on a pseudo-terminal."""

import os
import select
import socket
import time

import pytest

from tests.support.harness import HEAD_IN_MM, SEPARATOR, alarm, frame, kill, station, wait_for


def test_a_noisy_storm_gives_readings_events_and_alarms_that_survive_a_kill(site):
    terminal = site.terminal()
    site.configure(station(terminal.sensor(), extra=SEPARATOR + alarm("high", when="flow > 4 L/s")))
    rising, falling = list(range(-5, 61)), list(range(60, -6, -1))

    daemon = site.start("is open", "recording")
    terminal.write(b"".join(b"\xff\x00" + frame(400 - head) for head in rising) + frame(0))
    site.wait_for_count(len(rising) + 1)
    wait_for(lambda: "alarm high raised" in site.log())
    kill(daemon)
    assert site.json("status")["stations"]["s"]["alarms"] == ["bypass", "high"]

    daemon = site.start("is open", "recording")
    terminal.write(b"".join(frame(400 - head) for head in falling))
    site.wait_for_count(2 * len(rising) + 1)
    site.stop(daemon)

    heads = [reading["head_m"] and round(reading["head_m"] * 1000) for reading in site.readings()]
    assert heads == [*rising, None, *falling]
    assert [(e["kind"], bool(e["end"])) for e in site.json("events", "s")] == [
        ("nappe-detached", True),
        ("bypass", True),
    ]
    assert [(a["name"], bool(a["cleared"])) for a in site.json("alarms")] == [("bypass", True), ("high", True)]
    assert site.log().count("alarm high raised") == 1
    assert site.log().count("form no frame") == 1


def test_stopping_stores_the_median_of_the_unfinished_interval(site):
    terminal = site.terminal()
    site.configure(station(terminal.sensor(interval="1 h")))
    daemon = site.start("is open", "recording")
    terminal.write(b"".join(map(frame, [360, 0, 0, 361, 500, 0, 0])) + b"junk")
    wait_for(lambda: "form no frame" in site.log())
    site.stop(daemon)
    assert [reading["raw"] for reading in site.readings()] == [361]


def test_a_chance_frame_in_noise_is_no_reading(site):
    terminal = site.terminal()
    site.configure(station(terminal.sensor(interval="1 h")))
    daemon = site.start("is open", "recording")
    terminal.write(b"x" * 200 + frame(300) + b"x" * 200)
    wait_for(lambda: "form no frame" in site.log())
    site.stop(daemon)
    assert [reading["flags"] for reading in site.readings()] == [["sensor-fault"]]


def test_each_protocol_is_read_and_a_missing_port_stops_no_other(site):
    ports = {name: site.terminal(name) for name in ("sonar", "plain", "json", "jsn", "aj", "absent")}
    ports["absent"].unplug()
    sensors = {
        "sonar": ports["sonar"].sensor("maxbotix"),
        "plain": ports["plain"].sensor("line", keys=HEAD_IN_MM),
        "json": ports["json"].sensor("line", keys=f'{HEAD_IN_MM}\nvalue = "water.mm"'),
        "jsn": ports["jsn"].sensor("jsn-sr04t"),
        "aj": ports["aj"].sensor("aj-sr04m"),
        "absent": ports["absent"].sensor(),
    }
    site.configure("".join(station(sensor, name=name) for name, sensor in sensors.items()))
    daemon = site.start("sonar is open", "plain is open", "json is open", "recording", "is it plugged in")
    time.sleep(1)  # A line that comes as the port opens is taken for the end of an earlier one.
    ports["sonar"].write(b"RoHS 1.8b090\rR0360\r")
    ports["plain"].write(b"hello\r\n40\r\n")
    ports["json"].write(b'{"water": {"mm": 40}}\n')
    for name, trigger in (("jsn", 0x55), ("aj", 0x01)):
        assert select.select([ports[name].line], [], [], 30)[0]
        assert set(os.read(ports[name].line, 1000)) == {trigger}
        ports[name].write(frame(360))
    site.wait_for_count(5)
    site.stop(daemon)
    statuses = site.json("status")["stations"]
    assert statuses.pop("absent")["last"] is None
    assert [status["last"]["flow_m3s"] for status in statuses.values()] == pytest.approx([2.573e-3] * 5, rel=1e-3)


@pytest.mark.parametrize("unplugged", [True, False], ids=["unplugged", "silent"])
def test_a_dead_port_raises_silent_and_is_reopened(site, unplugged):
    terminal = site.terminal()
    site.configure(station(terminal.sensor(), keys='max_gap = "2 s"'))
    daemon = site.start("is open", "recording")
    terminal.write(frame(360))
    site.wait_for_count(1)
    if unplugged:
        terminal.unplug()
    wait_for(lambda: "alarm silent raised" in site.log())
    terminal.plug_in()
    wait_for(lambda: terminal.write(frame(360)) or time.sleep(0.1) or site.count() > 1)
    site.stop(daemon)
    assert site.json("alarms")[0]["cleared"]
    assert [event["duration_s"] > 2 for event in site.json("events", "s") if event["kind"] == "gap"] == [True]


def test_a_serial_gateway_on_the_network(site):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        site.configure(
            station(f'source = "serial"\nport = "{url}"\nprotocol = "a02yyuw"\nheight = "1 m"\ninterval = "0 s"')
        )
        daemon = site.start("is open", "recording")
        with server.accept()[0] as gateway:
            gateway.sendall(frame(900) + frame(901))
            site.wait_for_count(2)
    site.stop(daemon)
    assert [reading["raw"] for reading in site.readings()] == [900, 901]


def test_frames_wait_for_a_locked_store_even_at_the_start(site):
    terminal = site.terminal()
    site.configure(station(terminal.sensor()))
    site.stop(site.start("recording"))
    with site.store_locked():
        daemon = site.start("is open", "database is locked")
        terminal.write(frame(360) * 50)
    site.wait_for_count(50)
    site.stop(daemon)
    assert site.count() == 50


def test_a_second_daemon_is_refused_unless_its_stations_differ(site):
    site.configure(station())
    first = site.start("recording")
    second = site.attempt("run")
    assert second.returncode == 1 and "already running station 's'" in second.stderr
    site.configure(station(name="other"))
    site.stop(site.start("recording"))
    site.stop(first)
