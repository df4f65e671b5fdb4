"""What a station's page costs a phone on a slow link, through a real daemon and Chromium. Run with `make bench`."""

import argparse
import json
import logging
import math
import random
import socket
import statistics
import tempfile
import threading
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from benchmarks.process import peak_memory_mb
from tests.support.bench import T0, Bench
from tests.support.browser import chromium
from tests.support.harness import SEPARATOR, TIMED_MQTT, free_port, station

MOST_KB = 200
MOST_SECONDS = 3
MOST_MB = 140
PHONE = {"viewport": {"width": 390, "height": 664}, "device_scale_factor": 3, "is_mobile": True, "has_touch": True}
DESKTOP = {"viewport": {"width": 1280, "height": 900}}
SLOW_LINK = {"offline": False, "latency": 100, "downloadThroughput": 1e6 / 8, "uploadThroughput": 1e6 / 8}
STEPS_S = {"fast": 10, "slow": 900}
RECORD_S = 8 * 86400


class Meter:
    """Passes connections on to a local port, and counts the bytes that go either way."""

    def __init__(self, port):
        self.bytes = 0
        self._lock = threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, args=[port], daemon=True).start()

    def _accept(self, port):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server = socket.create_connection(("127.0.0.1", port))
                for ends in ((client, server), (server, client)):
                    threading.Thread(target=self._copy, args=ends, daemon=True).start()

    def _copy(self, source, target):
        target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError):
            while data := source.recv(65536):
                with self._lock:
                    self.bytes += len(data)
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def close(self):
        self._listener.close()


def head_mm(seconds):
    """A storm each day, with noise, since a steady line would compress too well."""
    return round(12 + 50 * math.exp(-(((seconds % 86400 - 40_000) / 5000) ** 2)) + random.gauss(0, 1), 1)


@contextmanager
def sending(broker):
    """Each station goes on reading at its own step."""
    done = threading.Event()

    def send(publisher):
        while not done.wait(1 - time.time() % 1):
            now_s = round(time.time())
            for name in (name for name, step_s in STEPS_S.items() if now_s % step_s == 0):
                publisher.publish(name, json.dumps({"ts": now_s, "head": head_mm(now_s)}), 1)

    with broker.publisher() as publisher:
        (thread := threading.Thread(target=send, args=[publisher])).start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def first_visit(browser, port, path, screen):
    """With an empty cache: the kB of it all, and the seconds until the chart is painted and until all is there."""
    with closing(Meter(port)) as meter, closing(browser.new_page(**screen)) as page:
        control = page.context.new_cdp_session(page)
        control.send("Network.enable")
        control.send("Network.emulateNetworkConditions", SLOW_LINK)
        control.send("Emulation.setCPUThrottlingRate", {"rate": 4})
        page.goto(meter.url + path, wait_until="commit")
        once_there = "(selector) => document.querySelector(selector) && performance.now() / 1000"
        drawn_s, whole_s = (
            page.wait_for_function(once_there, arg=selector).json_value()
            for selector in ("[data-span]", "#downloads p")
        )
        page.wait_for_load_state("networkidle")
        return meter.bytes / 1000, drawn_s, whole_s


def open_pages(browser, port, minutes):
    """The kB a minute of each station's page, left open."""
    meters = {name: Meter(port) for name in STEPS_S}
    pages = {name: browser.new_page(**PHONE) for name in STEPS_S}
    for name, page in pages.items():
        page.goto(f"{meters[name].url}/stations/{name}", wait_until="networkidle")
        meters[name].bytes = 0
    page.wait_for_timeout(minutes * 60_000)
    for each in (*pages.values(), *meters.values()):
        each.close()
    return {name: meter.bytes / 1000 / minutes for name, meter in meters.items()}


def measure(folder, runs, minutes):
    port = free_port()
    with Bench(folder) as site, chromium() as browser:
        broker = site.broker(quiet=True)
        text = f'[web]\nlisten = "127.0.0.1:{port}"\n'
        for name in STEPS_S:
            extra = SEPARATOR.replace(".s.", f".{name}.")
            text += station(TIMED_MQTT.replace('"t"', f'"{name}"'), extra=extra, name=name)
        site.configure(text)
        with Bench(folder) as filler:
            filler.open()
            now_s = int(time.time())
            for name, step_s in STEPS_S.items():
                times_s = range((now_s - RECORD_S) // step_s * step_s, now_s, step_s)
                filler.feed(*((each - T0, head_mm(each)) for each in times_s), name=name)
        daemon = site.start("subscribed")
        with sending(broker):
            print("A first visit to a station that reads every 10 s: 1 Mbit/s, 100 ms, processor slowed four times")
            for words, path, screen in (
                ("phone, 24 h", "/stations/fast", PHONE),
                ("phone, 7 days", "/stations/fast?last=7d", PHONE),
                ("desktop, 24 h", "/stations/fast", DESKTOP),
            ):
                visits = [first_visit(browser, port, path, screen) for _ in range(runs)]
                kb, drawn_s, whole_s = map(statistics.median, zip(*visits, strict=True))
                print(f"  {words}: {kb:.0f} kB (limit {MOST_KB}), drawn in {drawn_s:.2f} s", end="")
                print(f" (limit {MOST_SECONDS}), with volumes and events in {whole_s:.2f} s")
            for name, kb in open_pages(browser, port, minutes).items():
                print(f"An open page of a station that reads every {STEPS_S[name]} s: {kb:.1f} kB a minute")
        print(f"The daemon's peak resident memory: {peak_memory_mb(daemon):.0f} MB (limit {MOST_MB})")
        site.stop(daemon)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5, help="first visits, of which the median is given")
    parser.add_argument("--minutes", type=float, default=10, help="for how long pages are left open")
    options = parser.parse_args()
    random.seed(1)
    logging.disable(logging.WARNING)  # Filling the store raises the alarms of a week.
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), options.runs, options.minutes)


if __name__ == "__main__":
    main()
