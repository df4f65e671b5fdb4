"""The daemon's speed and memory, and the start-up of the command. Run with `make bench`.

A real daemon drains a queue of timestamped JSON messages from mosquitto at QoS 1. The level swings through
every regime, so rating, events and alarms are all at work, and each commit is synced to the disk.
"""

import argparse
import math
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.harness import SEPARATOR, TIMED_MQTT, WEIRMON, Site, alarm, station


def peak_memory_mb(process):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) * 1024 / 1e6


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def drain(folder, messages):
    """Readings a second, the peak resident MB since the store was created, and bytes a reading."""
    with Site(folder) as site:
        broker = site.broker(quiet=True)
        site.configure(station(TIMED_MQTT, extra=SEPARATOR + alarm("high", when="flow > 5 L/s", clear="flow < 4 L/s")))
        daemon = site.start("subscribed")
        first_run_mb = peak_memory_mb(daemon)
        site.stop(daemon)
        start = int(time.time()) - messages
        broker.publish({"ts": start + i, "head": round(35 + 40 * math.sin(i / 500), 1)} for i in range(messages))

        daemon = site.start()
        site.wait_for_count(1)
        first, began = site.count(), time.perf_counter()
        site.wait_for_count(messages)
        rate = (messages - first) / (time.perf_counter() - began)
        memory_mb = max(first_run_mb, peak_memory_mb(daemon))
        site.stop(daemon)
        return rate, memory_mb, site.database.stat().st_size / messages


def help_seconds():
    began = time.perf_counter()
    subprocess.run([*WEIRMON, "--help"], check=True, capture_output=True)
    return time.perf_counter() - began


def spread(values, layout):
    return f"{statistics.median(values):{layout}} ({min(values):{layout}} to {max(values):{layout}})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=100_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--dir", default=".", help="a folder on the disk to be measured; /tmp may be memory")
    options = parser.parse_args()

    def in_new_folder(measure, *args):
        with tempfile.TemporaryDirectory(dir=options.dir) as folder:
            return measure(Path(folder).resolve(), *args)

    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}; median (range)")
    rates, memories, sizes = zip(*(in_new_folder(drain, options.messages) for _ in range(options.runs)), strict=True)
    print(f"MQTT readings a second to disk:  {spread(rates, ',.0f')}")
    print(f"Peak resident memory, MB:        {spread(memories, '.1f')}")
    print(f"Bytes a reading in the store:    {spread(sizes, '.0f')}")
    print(f"weirmon --help, s:               {spread([help_seconds() for _ in range(5)], '.2f')}")
    traced = subprocess.run(
        [sys.executable, "-X", "importtime", *WEIRMON[1:], "--help"], capture_output=True, text=True
    )
    print(f"It loads numpy or SQLAlchemy:    {'yes' if re.search('numpy|sqlalchemy', traced.stderr) else 'no'}")


if __name__ == "__main__":
    main()
