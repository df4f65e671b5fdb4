"""From publishing a reading to the webhook's call, through mosquitto and a synced commit. Run with `make bench`."""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.process import peak_memory_mb
from tests.support.harness import LINEAR, TIMED_MQTT, Site, alarm, free_port, station, wait_for
from tests.support.recipients import webhook


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--notices", type=int, default=500)
    parser.add_argument("--dir", default=".", help="a folder on the disk to be measured; /tmp may be memory")
    options, port, delays_ms = parser.parse_args(), free_port(), []
    with (
        tempfile.TemporaryDirectory(dir=options.dir) as folder,
        Site(Path(folder).resolve()) as site,
        webhook(port) as posts,
    ):
        broker, rule = site.broker(quiet=True), alarm("high", when="flow > 20 L/s", max_per_hour=100_000)
        site.configure(f'[notify.ops]\nurl = "json://127.0.0.1:{port}"\n' + station(TIMED_MQTT, LINEAR, rule))
        daemon = site.start("subscribed")
        with broker.publisher() as client:
            for number in range(options.notices):
                sent = time.time()
                client.publish("t", json.dumps({"ts": sent, "head": (30, 10)[number % 2]}), 1)
                wait_for(lambda count=number: len(posts) > count)
                delays_ms.append(1000 * (posts[number]["came"] - sent))
        print(
            "Reading to webhook, ms: median {:.0f}, 99th percentile {:.0f}".format(*np.percentile(delays_ms, [50, 99]))
        )
        print(f"Peak resident memory with a recipient, MB: {peak_memory_mb(daemon):.0f}")


if __name__ == "__main__":
    main()
