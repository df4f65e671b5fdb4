"""The Modbus server on a real port: read by mbpoll, and beside clients that misbehave."""

import logging
import math
import signal
import socket
import threading
import time
from contextlib import closing

import pytest

from monitor.config.load import load
from monitor.config.modbus_server import ModbusServerSection
from monitor.doctor import modbus_server as doctor
from monitor.outputs.modbus import listener
from tests.support.harness import LINEAR, TIMED_MQTT, alarm, free_port, listening, station, wait_for
from tests.support.plc import Block, ask, connect, mbpoll, reply, request, server_table

STATION = station(TIMED_MQTT, LINEAR, alarm("high", when="flow > 110 L/s", modbus_bit=2), "modbus_unit = 1")


def examined(site):
    (finding,) = doctor.examine(load(site.config).config)
    return finding.verdict, f"{finding.detail}; {finding.remedy}"


def test_mbpoll_reads_the_daemon_through_a_reload_and_an_outage(site):
    broker = site.broker()
    port = free_port()
    site.configure(server_table(port) + STATION)
    assert examined(site)[0] == "ok"
    daemon = site.start("subscribed", "serving Modbus")
    assert examined(site) == ("ok", f"answers on 127.0.0.1:{port}; None")
    plc = site.enter_context(connect(port))
    assert math.isnan(mbpoll(port, "-B", "-t", "3:float", "-r", 14)[14])

    now_s = int(time.time())
    broker.publish([{"head": 100, "ts": now_s - 30}, {"head": 120, "ts": now_s - 20}])
    wait_for(lambda: Block(ask(plc)).integers(60) == [1100])  # 110 L/s for 10 s.
    for table in "34":
        assert mbpoll(port, "-B", "-t", f"{table}:float", "-r", 10, "-c", 3) == {10: 0.12, 12: 0.12, 14: 120}
    assert mbpoll(port, "-B", "-t", "3:int", "-r", 60) == {60: 1100}
    assert mbpoll(port, "-t", 1, "-r", 33, "-c", 3) == {33: 0, 34: 1, 35: 0}
    assert "Illegal function" in mbpoll(port, "-t", 4, "-r", 60, write=[0])
    assert "Illegal data address" in mbpoll(port, "-t", 3, "-r", 100)
    assert "Target device failed to respond" in mbpoll(port, "-t", 3, "-a", 2)

    with site.store_locked():
        broker.publish([{"head": 120, "ts": now_s - 10}])
        wait_for(lambda: 5 in Block(ask(plc)).bits(0))
        assert Block(ask(plc)).floats(14) == [None]
    wait_for(lambda: Block(ask(plc)).integers(60) == [2300])

    added = station(structure=LINEAR, keys="modbus_unit = 2", name="a")
    site.configure(server_table(port, 'word_order = "cdab"') + added + STATION)
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: len(ask(plc, unit=2)) > 9)  # On the connection from before.
    assert mbpoll(port, "-t", "3:int", "-r", 60) == {60: 2300}

    # The new port is taken, and later free.
    with socket.create_server(("127.0.0.1", 0)) as taken:
        other_port = taken.getsockname()[1]
        site.configure(server_table(other_port) + STATION)
        daemon.send_signal(signal.SIGHUP)
        wait_for(lambda: "another program has that port" in site.log())
        assert not reply(plc) and not listening(port)
        broker.publish([{"head": 120, "ts": now_s}])
        site.wait_for_count(4)
        verdict, said = examined(site)
        assert verdict == "fault" and "another program has that port" in said
    wait_for(lambda: f"serving Modbus TCP on 127.0.0.1:{other_port}" in site.log())

    site.configure(STATION)
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: not listening(other_port))
    site.stop(daemon)


@pytest.fixture
def echo(site, caplog):
    """A listener that sends each request back, and its port."""
    caplog.set_level(logging.INFO)
    port = free_port()
    ready = threading.Event()
    ready.set()
    made = site.enter_context(closing(listener.Listener(ModbusServerSection(listen=port), lambda frame: frame, ready)))
    made.start()
    wait_for(lambda: "serving" in caplog.text)
    caplog.clear()
    return made, port


def test_requests_may_come_in_pieces_or_together(echo):
    with connect(echo[1]) as client:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        for piece in (request()[:3], request()[3:8], request()[8:] + request(3)):
            client.sendall(piece)
            time.sleep(0.01)
        assert [reply(client), reply(client)] == [request(), request(3)]


def test_garbage_and_unfinished_requests_are_dropped_and_logged_once(echo, caplog, monkeypatch):
    monkeypatch.setattr(listener, "TIMEOUT_S", 0.05)
    rtu = bytes.fromhex("010300000001840a")
    for sent in (b"GET / HTTP/1.1\r\n\r\n", rtu, bytes(12), b"\0\0\0\0\xff\xff", request()[:1], request()[:9]):
        with connect(echo[1]) as client:
            client.sendall(sent)
            assert not reply(client)
    assert len(caplog.records) == 2 and "not Modbus TCP" in caplog.text and "did not finish" in caplog.text


def test_idle_connections_make_room_and_the_plc_keeps_its_own(echo, site, caplog):
    plc = site.enter_context(connect(echo[1]))
    assert ask(plc)
    idle = [site.enter_context(connect(echo[1])) for _ in range(20)]
    assert [reply(each) for each in idle[:5]] == [b""] * 5
    assert ask(plc) and ask(idle[5]) and len(caplog.records) == 1


def test_a_client_that_floods_gets_no_more_turns_than_another(echo, site):
    flooder, plc = (site.enter_context(connect(echo[1])) for _ in range(2))
    flooder.sendall(request() * 5000)
    assert all(ask(plc) for _ in range(10))
    assert len(flooder.recv(60_000)) < 30_000


def test_only_allowed_clients_are_answered(echo, site, caplog):
    made, port = echo
    earlier = site.enter_context(connect(port, "127.0.0.3"))
    assert ask(earlier)
    made.section = ModbusServerSection(listen=port, allow="127.0.0.4/31")
    for source, is_answered in (("127.0.0.3", False), ("127.0.0.5", True), ("127.0.0.1", True)):
        with connect(port, source) as client:
            assert bool(ask(client)) == is_answered
    assert not ask(earlier)
    assert "refused 127.0.0.3" in caplog.text
