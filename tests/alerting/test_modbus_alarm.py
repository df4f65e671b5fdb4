"""The site's alarm for a Modbus port that cannot be opened."""

import socket
import threading
from contextlib import closing

from monitor.config.load import load
from monitor.config.modbus_server import ModbusServerSection
from monitor.outputs.modbus import listener
from tests.support.harness import BARE_MQTT, station, wait_for

NAME = "modbus-server"


def test_a_port_that_is_taken_is_a_fault_until_it_is_free(monkeypatch):
    monkeypatch.setattr(listener, "RETRY_S", 0.01)
    monkeypatch.setattr(listener, "ALARM_AFTER_S", 0.02)
    ready = threading.Event()
    ready.set()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        section = ModbusServerSection(listen=taken.getsockname()[1])
        with closing(listener.Listener(section, lambda frame: frame, ready)) as made:
            made.start()
            wait_for(lambda: "another program has that port" in (made.fault or ""))
            taken.close()
            wait_for(lambda: made.fault == "")


def test_the_alarm_follows_the_fault_and_outlasts_a_restart(bench, clock):
    def tick(seconds, fault):
        clock["s"] = seconds
        bench.recorder.site_alarms.modbus_fault = lambda: fault
        if bench.recorder.clock_is_due():
            bench.recorder.commit([], {}, tick=True)

    bench.open(station())
    tick(0, None)
    tick(15, "it is taken")
    bench.open()
    tick(20, None)
    tick(35, "it is taken")
    assert bench.alarms(NAME) == [(15, None)]
    tick(40, "")
    tick(41, "")
    assert bench.alarms(NAME) == [(15, 40)] and not bench.recorder.site_alarms.is_due()


def test_turning_it_off_leaves_the_broker_alarm_on(site):
    site.configure(f'[[site.alarms]]\nname = "{NAME}"\nenabled = false\n{station(BARE_MQTT)}')
    config = load(site.config).config
    assert not config.site.has_alarm(NAME) and config.watched_brokers()["mqtt"] == ["s"]
