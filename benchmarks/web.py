"""The dashboard's speed and memory, through a real daemon over HTTP. Run with `make bench`."""

import argparse
import json
import statistics
import tempfile
import threading
import time
from contextlib import closing
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import requests

from benchmarks.history import SENSOR, measure, write_file
from benchmarks.process import cpu_seconds, peak_memory_mb
from monitor.clock.times import MINUTE_US, now_us
from monitor.config.load import load
from monitor.model.sample import Sample
from monitor.pipeline.recorder import Recorder
from monitor.store.database import Store
from tests.support.harness import FILE_SENSOR, LINEAR, SEPARATOR, TIMED_MQTT, Site, alarm, free_port, station, wait_for
from tests.support.recipients import webhook

RANGES_IN_DAYS = (1, 10, 30, 249, 365, 1826, 3652)


def session():
    made = requests.Session()
    made.trust_env = False
    return made


def timed(daemon, client, url, runs=5):
    """The last answer, and the median seconds by the clock and of the daemon's processor time."""
    seconds, before = [], cpu_seconds(daemon)
    for _ in range(runs):
        began = time.perf_counter()
        (answer := client.get(url)).raise_for_status()
        seconds.append(time.perf_counter() - began)
    spent = (cpu_seconds(daemon) - before) / runs
    time.sleep(2 * spent * runs)  # Or the next figure would be that of the dashboard's resting.
    return answer, f"{statistics.median(seconds):.3f} s ({spent:.3f} s of processor)"


def hydrographs(site, daemon, client, url, days):
    for length in (each for each in RANGES_IN_DAYS if each <= days):
        ends = [date(2015, 1, 1), date(2015, 1, 1) + timedelta(length)]
        answer, took = timed(daemon, client, f"{url}/api/v1/stations/s/hydrograph?from={ends[0]}&to={ends[1]}")
        drawn = answer.json()
        times_ms, flows = np.array(drawn["time_ms"]), np.array(drawn["value"], float)
        # Against the readings themselves: the peak of each hundredth of the range must be drawn near it.
        edges_ms = np.linspace(drawn["from_ms"], drawn["to_ms"], 101)
        kept, near_ms = 0, (edges_ms[1] - edges_ms[0]) / 5
        for start_ms, end_ms in pairwise(edges_ms):
            which = f"station_id = 1 AND time_us >= {start_ms * 1000:.0f} AND time_us < {end_ms * 1000:.0f}"
            ((peak,),) = site.query(f"SELECT max(flow_m3s) FROM readings WHERE {which}")
            near = flows[(times_ms > start_ms - near_ms) & (times_ms < end_ms + near_ms)]
            kept += peak is None or np.nanmax(near) >= peak * (1 - 1e-6)
        print(f"  hydrograph of {length} d: {took}, {len(flows)} points, {kept} of 100 peaks kept")
        print(f"    with the level and its marks: {timed(daemon, client, f'{answer.url}&include=level', 1)[1]}")


def notice_delays_ms(broker, posts, count=100):
    delays_ms = []
    with broker.publisher() as publisher:
        for _ in range(count):
            sent, number = time.time(), len(posts)
            publisher.publish("t", json.dumps({"ts": sent, "head": (30, 10)[number % 2]}), 1)
            wait_for(lambda before=number: len(posts) > before)
            delays_ms.append(1000 * (posts[number]["came"] - sent))
            time.sleep(0.1)
    return "median {:.0f} ms, longest {:.0f} ms".format(*np.percentile(delays_ms, [50, 100]))


def long_record(folder, years):
    days, port, hook = round(365.25 * years), free_port(), free_port()
    print(f"{years} year(s) of one-minute readings, and a live station with a recipient")
    with Site(folder) as site, webhook(hook) as posts, session() as client:
        broker, url = site.broker(quiet=True), f"http://127.0.0.1:{port}"
        rule = alarm("high", when="flow > 20 L/s", max_per_hour=100_000).replace(".s.", ".live.")
        services = f'[web]\nlisten = "127.0.0.1:{port}"\n[notify.ops]\nurl = "json://127.0.0.1:{hook}"\n'
        stations = station(SENSOR.format(400), extra=SEPARATOR) + station(TIMED_MQTT, LINEAR, rule, name="live")
        site.configure(services + stations, "Europe/Warsaw")
        if not site.database.exists():
            write_file(folder / "log.csv", days)
            measure(site, "import", "s", folder / "log.csv")
        daemon = site.start("subscribed")
        print(f"  reading to webhook, dashboard idle: {notice_delays_ms(broker, posts, 20)}")
        hydrographs(site, daemon, client, url, days)
        heavy = ["/", "/alarms", "/metrics", "/stations/s", "/static/uPlot.iife.js", "/periods/s"]
        heavy += [f"/api/v1/stations/s/{what}?limit=1000" for what in ("readings", "totals", "events")]
        heavy += ["/api/v1/stations/s/hydrograph?include=level", "/api/v1/stations/s/totals?by=year"]
        print(f"  volumes and events of it all: {timed(daemon, client, f'{url}/periods/s', 3)[1]}")
        for file in ("readings.csv", "totals.csv", "events.csv", "separator.html"):
            client.get(f"{url}/downloads/s/{file}?to=2015-02-01").raise_for_status()
        done = threading.Event()

        def pester(path):
            with session() as own:
                while not done.is_set():
                    own.get(url + path).raise_for_status()

        clients = [threading.Thread(target=pester, args=[path]) for path in heavy]
        for each in clients:
            each.start()
        print(f"  reading to webhook, {len(clients)} clients asking without pause: {notice_delays_ms(broker, posts)}")
        done.set()
        for each in clients:
            each.join()
        print(f"  peak resident memory after all of that: {peak_memory_mb(daemon):.0f} MB")
        site.stop(daemon)


def many_stations(folder, count):
    """Each has a day of readings, one each quarter of an hour."""
    port, names = free_port(), [f"s{number}" for number in range(count)]
    with Site(folder) as site, session() as client:
        each = (station(FILE_SENSOR, extra=SEPARATOR.replace(".s.", f".{name}."), name=name) for name in names)
        site.configure(f'[web]\nlisten = "127.0.0.1:{port}"\n' + "".join(each))
        config, end_us = load(site.config).config, now_us()
        with closing(Store(config.store.url)) as store:
            store.migrate()
            (recorder := Recorder(config, store)).register()
            day = [Sample(end_us - step * 15 * MINUTE_US, 30.0, arrival_us=end_us) for step in range(96, -1, -1)]
            for first in range(0, count, 500):
                recorder.commit(((name, sample) for name in names[first : first + 500] for sample in day), {})
        daemon = site.start()
        wait_for(lambda: "recording" in site.log(), 600)
        print(f"{count:,} stations")
        for path in ("/", "/?sort=level", "/?sort=spills", "/api/v1/status", "/metrics"):
            print(f"  {path}: {timed(daemon, client, f'http://127.0.0.1:{port}{path}', 3)[1]}")
        site.stop(daemon)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, nargs="*", default=[10])
    parser.add_argument("--stations", type=int, nargs="*", default=[1000, 10_000])
    parser.add_argument("--dir", default=".", help="a folder on the disk to be measured; /tmp may be memory")
    options = parser.parse_args()
    for run, sizes in ((long_record, options.years), (many_stations, options.stations)):
        for size in sizes:
            with tempfile.TemporaryDirectory(dir=options.dir) as folder:
                run(Path(folder).resolve(), size)


if __name__ == "__main__":
    main()
