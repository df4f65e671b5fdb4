"""Memory over a simulated year, the processor at rest, and what a day writes to the card. Run with `make bench`."""

import argparse
import json
import math
import os
import re
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from benchmarks.compare import publish
from benchmarks.hurried import FASTER
from benchmarks.process import cpu_seconds, peak_memory_mb
from tests.support.harness import SEPARATOR, TIMED_MQTT, Site, alarm, frame, free_port, station
from tests.support.recipients import webhook

MONTH = 43_800  # minutes
HIGH = alarm("high", when="flow > 5 L/s", clear="flow < 4 L/s")
PAGES = ("", "stations/s", "alarms", "metrics", "api/v1/stations/s/totals?by=day", "api/v1/stations/s/readings")


def resident_mb(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def year(folder, with_extras):
    """A reading a minute and a storm every other day. Returns the MB after each month, and the peak."""
    hook, web = free_port(), free_port()
    extras = f'[web]\nlisten = "127.0.0.1:{web}"\n[notify.ops]\nurl = "json://127.0.0.1:{hook}"\n' * with_extras
    with Site(folder) as site, webhook(hook):
        broker, start, sizes = site.broker(quiet=True), int(time.time()) - 12 * MONTH * 60, []
        site.configure(extras + station(TIMED_MQTT, extra=SEPARATOR + HIGH))
        daemon = site.start("subscribed")
        for first in range(0, 12 * MONTH, 60):  # An hour at a time, so that there are many commits.
            minutes = range(first, first + 60)
            heads = ({"ts": start + 60 * n, "head": round(35 + 40 * math.sin(n / 458), 1)} for n in minutes)
            publish(broker, (("t", json.dumps(head)) for head in heads))
            while first % 600 == 0 and site.count() < first:
                time.sleep(0.002)
            if (first + 60) % MONTH == 0:
                site.wait_for_count(first + 60)
                for page in PAGES * with_extras:
                    urllib.request.urlopen(f"http://127.0.0.1:{web}/{page}").read()
                sizes.append(resident_mb(daemon))
        return sizes, peak_memory_mb(daemon)


def at_rest(folder, frames_a_second, seconds=60):
    """The share of a core, with a reading every 10 s and grouped commits."""
    with Site(folder) as site:
        terminal = site.terminal()
        site.configure('[store]\ncommit_every = "5 min"\n' + station(terminal.sensor(interval="10 s"), extra=SEPARATOR))
        daemon = site.start("recording")
        before_s = cpu_seconds(daemon)
        for _ in range(seconds * frames_a_second):
            terminal.write(frame(360))
            time.sleep(1 / frames_a_second)
        return (cpu_seconds(daemon) - before_s) / seconds


def written_in_a_day(folder, commit_every):
    """MB that the kernel counts for the daemon, whose clocks are made to run faster. One storm bypasses."""
    with Site(folder) as site:
        terminal = site.terminal()
        sensor = terminal.sensor("line", keys='measures = "head"\nunit = "mm"')
        store = f'[store]\ncommit_every = "{commit_every}"\n'
        site.configure(store + station(sensor, extra=SEPARATOR + HIGH, keys='max_gap = "1 h"'))
        daemon = site.start("recording", "is open", program=[sys.executable, "-m", "benchmarks.hurried"])

        def written():
            return int(re.search(r"\nwrite_bytes: (\d+)", Path(f"/proc/{daemon.pid}/io").read_text())[1])

        before, began_s = written(), time.monotonic()
        for number in range(8640):
            time.sleep(max(began_s + number * 10 / FASTER - time.monotonic(), 0))
            terminal.write(b"%.1f\n" % (35 - 40 * math.cos(2 * math.pi * number / 8640)))
        time.sleep(2)
        assert site.count() > 8600, site.log()[-2000:]
        return (written() - before) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["memory", "rest", "wear"])
    parser.add_argument("--dir", default=".", help="a folder on a disk; in memory, nothing is counted as written")
    options = parser.parse_args()

    def in_new_folder(measure, *args):
        with tempfile.TemporaryDirectory(dir=options.dir) as folder:
            return measure(Path(folder).resolve(), *args)

    for label, with_extras in (("The core", False), ("With dashboard and notices", True)) * ("memory" in options.parts):
        sizes, peak_mb = in_new_folder(year, with_extras)
        print(f"{label}: peak {peak_mb:.1f} MB; by month {' '.join(f'{size:.1f}' for size in sizes)}", flush=True)
    for frames in (1, 10) * ("rest" in options.parts):
        print(f"At {frames} frame(s) a second: {in_new_folder(at_rest, frames):.2%} of a core", flush=True)
    for every in ("0 s", "2 min", "5 min") * ("wear" in options.parts):
        print(f"commit_every = {every}: {in_new_folder(written_in_a_day, every):.1f} MB a day", flush=True)


if __name__ == "__main__":
    main()
