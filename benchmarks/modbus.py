"""What the Modbus server costs the daemon: its memory, and its rate of recording while clients flood it."""

import multiprocessing
import statistics
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from benchmarks.process import cpu_seconds, peak_memory_mb, spread
from tests.support.harness import TIMED_MQTT, Site, free_port, station
from tests.support.plc import ask, connect, request, server_table

MESSAGES = 40_000
ROUNDS = 3
FLOODERS = 12


def flood(port):
    """Most clients send requests as fast as they are taken. One more connects again and again, and sends garbage."""

    def send_requests():
        with suppress(OSError), connect(port) as client:
            while True:
                client.sendall(request() * 100)
                for _ in range(100):
                    client.recv(209)

    for _ in range(FLOODERS):
        threading.Thread(target=send_requests, daemon=True).start()
    while True:
        with suppress(OSError), connect(port) as client:
            client.sendall(b"GET / HTTP/1.1\r\n\r\n")
            client.recv(1)


def measure(serves, floods):
    """Readings a second from a backlog at the broker, processor time for each, peak memory, and a PLC's wait."""
    with tempfile.TemporaryDirectory() as folder, Site(Path(folder)) as site:
        broker = site.broker("allow_anonymous true\nmax_inflight_messages 10000", quiet=True)
        port = free_port()
        site.configure((server_table(port) if serves else "") + station(TIMED_MQTT))
        site.stop(site.start("subscribed"))
        start_s = int(time.time()) - MESSAGES
        broker.publish({"head": 30 + number % 7, "ts": start_s + number} for number in range(MESSAGES))
        daemon = site.start("serving" if serves else "recording")
        if floods:
            flooder = multiprocessing.Process(target=flood, args=[port])
            flooder.start()
            site.callback(flooder.kill)
        site.wait_for_count(1)
        began_s, began_cpu_s, before = time.perf_counter(), cpu_seconds(daemon), site.count()
        site.wait_for_count(MESSAGES)
        rate = (MESSAGES - before) / (time.perf_counter() - began_s)
        cost_us = 1e6 * (cpu_seconds(daemon) - began_cpu_s) / (MESSAGES - before)
        waits_s = [0.0]
        if serves:
            with connect(port) as plc:
                waits_s = [time_of(lambda: ask(plc)) for _ in range(15)]
        return rate, cost_us, peak_memory_mb(daemon), 1000 * statistics.median(waits_s)


def time_of(call):
    began_s = time.perf_counter()
    assert call()
    return time.perf_counter() - began_s


def main():
    cases = {"no server": (False, False), "server": (True, False), "server, flooded": (True, True)}
    rounds = [[measure(*case) for case in cases.values()] for _ in range(ROUNDS)]
    for name, results in zip(cases, zip(*rounds, strict=True), strict=True):
        rates, costs_us, memories_mb, waits_ms = zip(*results, strict=True)
        print(f"{name}: {spread(rates, ',.0f')} readings a second, {spread(costs_us, '.0f')} µs each, ", end="")
        print(f"{spread(memories_mb, '.1f')} MB; a reply in {spread(waits_ms, '.0f')} ms")


if __name__ == "__main__":
    main()
