"""The running daemon with Modbus and SDI-12 sensors."""

import itertools
import socketserver
import time

import pytest

from tests.support.devices import cable, modbus_server, repeating, scripted
from tests.support.harness import free_port, station, wait_for

NONE = 'type = "none"'
QDY30A = (0, [1, 3, 1, 1, 1234, 0, 3000])
KELLER = (0x100, [0x3D4C, 0xCCCD, 0x4120, 0])


def polled(name, source, port, keys):
    sensor = f'source = "{source}"\nport = "{port}"\ninterval = "0.1 s"\ntimeout = "0.5 s"\n{keys}'
    return station(sensor.replace("; ", "\n"), NONE, name=name)


def counts(site):
    return dict(site.query("SELECT name, reading_count FROM stations"))


def more_readings(site, *names):
    before = counts(site)
    wait_for(lambda: all(counts(site)[name] >= before[name] + 3 for name in names))


@pytest.mark.parametrize("echo", [False, True])
def test_rtu_slaves_share_a_bus_with_a_dead_one_and_outlast_an_unplugged_adapter(site, echo):
    near, far = site.terminal("near"), site.terminal("far")
    keys = {
        "qdy": 'model = "qdy30a"',
        "keller": 'model = "acculevel"; address = 2',
        "dead": 'model = "qdy30a"; address = 9',
    }
    keys["wrong"] = 'register = 500; measures = "level"; unit = "mm"'
    site.configure(
        "".join(polled(name, "modbus", near.link, f"{text}; echo = {str(echo).lower()}") for name, text in keys.items())
    )
    with modbus_server({1: QDY30A, 2: KELLER}, serial_port=far.link), cable(near, far, echo):
        daemon = site.start("recording")
        wait_for(lambda: counts(site)["qdy"] >= 25)
        near.unplug()
        wait_for(lambda: "cannot be read" in site.log())
        near.plug_in()
        more_readings(site, "qdy", "keller")
        site.stop(daemon)
    assert {reading["level_m"] for reading in site.readings("qdy")} == {1.234}
    assert {(round(r["level_m"], 3), r["temperature_c"]) for r in site.readings("keller")} == {(0.51, 10)}
    status = site.json("status")["stations"]
    assert status["dead"]["readings"] == status["wrong"]["readings"] == 0
    assert status["dead"]["problems"]["unanswered"]["count"] < status["qdy"]["readings"] / 2
    assert "exception 2" in status["wrong"]["problems"]["rejected"]["reason"]
    assert site.log().count("dead: unanswered") == 1


def test_tcp_before_during_and_after_an_outage(site):
    port = free_port()
    keys = 'register = 0; type = "float32"; word_order = "cdab"; function = "input"; measures = "current"; span = "4 m"'
    site.configure(polled("s", "modbus", f"tcp://127.0.0.1:{port}", keys))
    daemon = site.start("recording", "cannot be read")
    for words in ([0, 0x4140], [0, 0]):  # 12 mA, and then a cut loop.
        with modbus_server({1: (0, words)}, tcp_port=port):
            more_readings(site, "s")
    site.stop(daemon)
    assert {(r["level_m"], *r["flags"]) for r in site.readings()} == {(2,), (None, "sensor-fault")}


def test_a_triggered_probe_gets_the_documented_bytes_and_a_late_or_damaged_reply_is_no_reading(site):
    terminal, turns, late = site.terminal(), itertools.count(), []
    trigger, read = bytes.fromhex("0C 06 00 08 00 0C 09 10"), bytes.fromhex("0C 03 00 05 00 01 95 16")

    def answer(request):
        if request != read:
            return late.pop() if late else trigger * (request == trigger)
        if (turn := next(turns)) == 0:
            late.append(bytes.fromhex("0C 03 02 FF FF 94 35"))  # It comes after the next request.
            return b""
        return bytes.fromhex("0C 03 02 31 39 41 97" if turn == 2 else "0C 03 02 30 39 41 97")

    site.configure(polled("s", "modbus", terminal.link, 'model = "urm14"; height = "2 m"'))
    with scripted(terminal, answer):
        daemon = site.start("recording")
        site.wait_for_count(3)
        site.stop(daemon)
    assert {reading["raw"] for reading in site.readings()} == {1234.5}


def test_an_adapter_that_has_stalled_is_reopened(site):
    terminal = site.terminal()
    site.configure(polled("s", "modbus", terminal.link, 'model = "qdy30a"; scale = 1; unit = "mm"'))
    daemon = site.start("is open", "recording")
    terminal.plug_in()
    reply = {bytes.fromhex("01 03 00 04 00 01 C5 CB"): bytes.fromhex("01 03 02 00 7B F8 67")}
    with scripted(terminal, lambda request: reply.get(request, b"")):
        site.wait_for_count(1)
        site.stop(daemon)
    assert "is reopened" in site.log() and site.readings()[0]["raw"] == 123


def test_sdi12_with_echo_retries_a_bad_crc_a_dead_sensor_and_unplugging(site):
    terminal = site.terminal()
    measure = itertools.chain([b""], itertools.repeat(b"09992\r\n0\r\n"))
    data = itertools.cycle([b"0+9.512-1.5NbE\r\n", b"\x000+0.512-1.5NbE\r\n"])
    plain = {b"1M1!": b"10002\r\n", b"1D0!": b"1+7\r\n", b"1D1!": b"1-9999\r\n"}

    def answer(command):
        return command + (
            next(measure) if command == b"0MC!" else next(data) if command == b"0D0!" else plain.get(command, b"")
        )

    level = 'measures = "level"; unit = "m"; '
    keys = {
        "s": "temperature = 2",
        "plain": "address = 1; crc = false; measurement = 1; value = 2",
        "dead": 'address = "z"',
    }
    site.configure("".join(polled(name, "sdi12", terminal.link, level + text) for name, text in keys.items()))
    with scripted(terminal, answer):
        daemon = site.start("recording")
        more_readings(site, "s", "plain")
        terminal.unplug()
        wait_for(lambda: "cannot be read" in site.log())
        terminal.plug_in()
        more_readings(site, "s", "plain")
        site.stop(daemon)
    assert {(reading["level_m"], reading["temperature_c"]) for reading in site.readings()} == {(0.512, -1.5)}
    assert {(r["raw"], *r["flags"]) for r in site.readings("plain")} == {(-9999, "sensor-fault")}
    assert "dead: unanswered" in site.log()


def test_a_late_rtu_reply_does_not_pass_for_another_register_of_the_same_slave(site):
    terminal, turns = site.terminal(), itertools.count()
    first, second = bytes.fromhex("01 03 00 00 00 01 84 0A"), bytes.fromhex("01 03 00 01 00 01 D5 CA")
    replies = {first: bytes.fromhex("01 03 02 00 7B F8 67"), second: bytes.fromhex("01 03 02 00 01 79 84")}

    def answer(request):
        if request == first and next(turns) in (1, 4):
            time.sleep(0.7)
        return replies.get(request, b"")

    keys = 'measures = "level"; unit = "mm"; register = '
    site.configure(polled("a", "modbus", terminal.link, keys + "0") + polled("b", "modbus", terminal.link, keys + "1"))
    with scripted(terminal, answer):
        daemon = site.start("recording")
        wait_for(lambda: counts(site)["a"] >= 6)
        site.stop(daemon)
    assert [{reading["raw"] for reading in site.readings(name)} for name in "ab"] == [{123}, {1}]


def test_a_tcp_server_that_hangs_up_after_each_reply_costs_no_reading(site):
    class Once(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.sendall(self.request.recv(100)[:4] + bytes.fromhex("00 05 01 03 02 00 7B"))

    with socketserver.TCPServer(("127.0.0.1", 0), Once) as server, repeating(server.handle_request):
        server.timeout = 0.02
        port = f"tcp://127.0.0.1:{server.server_address[1]}"
        site.configure(polled("s", "modbus", port, 'measures = "level"; unit = "mm"; register = 0'))
        daemon = site.start("recording")
        site.wait_for_count(5)
        site.stop(daemon)
    assert "cannot be read" not in site.log() and {reading["raw"] for reading in site.readings()} == {123}


def test_the_answer_to_a_repeated_sdi12_command_does_not_pass_for_the_next_value(site):
    terminal, turns = site.terminal(), itertools.count()
    replies = {b"0M!": b"00002\r\n", b"0D0!": b"0+0.215\r\n", b"0D1!": b"0+0.700\r\n"}

    def answer(command):
        if command == b"0D0!":
            time.sleep(0.1 if next(turns) else 0.7)
        return replies.get(command, b"")

    site.configure(polled("s", "sdi12", terminal.link, 'measures = "level"; unit = "m"; crc = false; value = 2'))
    with scripted(terminal, answer):
        daemon = site.start("recording")
        site.wait_for_count(2)
        site.stop(daemon)
    assert {reading["raw"] for reading in site.readings()} == {0.7}
