"""weirmon beside what users would run instead, on one broker and the same messages. Run with `make compare`.

Each has a lasting session, in which the messages queue while it is stopped. Then each in turn drains its queue.
"""

import argparse
import contextlib
import itertools
import json
import math
import os
import signal
import socket
import sqlite3
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import configuration, contenders
from benchmarks.process import cpu_seconds, peak_memory_mb
from tests.support.harness import WEIRMON, Broker, Site, kill, wait_for
from tests.support.postgres import Cluster

ADVISED = Path(__file__).parent.parent / "deploy" / "mosquitto.conf"
# The slow ones would take many minutes to finish, so each runs once and is given its best stretch.
SLOW_STRETCHES, STRETCH_S = 8, 4


def messages(stations, count):
    """A reading every two minutes from each in turn, swinging through every regime, event and alarm."""
    start = int(time.time()) - 120 * (count // stations + 1)
    for number in range(count):
        turn, which = divmod(number, stations)
        head_mm = 35 + 40 * math.sin(turn / 100 + which)
        distance_mm = round(configuration.height_mm(which) - 63.4 - head_mm, 1)
        yield f"fleet/s{which}/up", json.dumps({"ts": start + 120 * turn + which % 120, "distance": distance_mm})


def publish(broker, pairs):
    """At QoS 1. The packets are made here, as paho would take longer than the benchmark."""
    pairs = list(pairs)
    with socket.create_connection(("127.0.0.1", broker.port)) as line, line.makefile("rb") as answers:
        line.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01p")
        answers.read(4)
        for first in range(0, len(pairs), 1000):
            some = enumerate(pairs[first : first + 1000], 1)
            bodies = [struct.pack(f"!H{len(t)}sH", len(t), t.encode(), n) + text.encode() for n, (t, text) in some]
            line.sendall(b"".join(bytes([0x32, len(body)]) + body for body in bodies))
            answers.read(4 * len(bodies))


class Contender:
    def __init__(self, name, folder, command, is_slow=False):
        self.name, self.folder, self._command, self.is_slow = name, folder, command, is_slow

    @contextlib.contextmanager
    def running(self):
        environment = os.environ | {"MQTTWARNINI": str(self.folder / "mqttwarn.ini")}
        with (self.folder / "daemon.log").open("ab") as log:
            process = subprocess.Popen(self._command, stderr=log, env=environment)
        try:
            yield process
        finally:
            kill(process)

    def subscribe(self):
        with self.running():
            time.sleep(4)

    def count(self, distinct=False):
        if (tally := self.folder / "tally").exists():
            return tally.stat().st_size * contenders.TELLS_EVERY
        with contextlib.closing(sqlite3.connect(self.folder / "readings.db", timeout=60)) as database:
            try:
                return (
                    database.execute(
                        f"SELECT {'count(DISTINCT payload)' if distinct else 'max(rowid)'} FROM readings"
                    ).fetchone()[0]
                    or 0
                )
            except sqlite3.OperationalError:
                return 0


class Weirmon(Contender):
    def __init__(self, name, site, broker, stations, all_differ=False):
        super().__init__(name, site.folder, [*WEIRMON, "run", "-c", site.config])
        self._site = site
        store = f'[store]\nurl = "{site.postgres.url}"\n' if site.postgres else ""
        configuration.write(
            site.folder, 1, stations, f'[mqtt]\nurl = "mqtt://127.0.0.1:{broker.port}"\n{store}', all_differ
        )
        self.starts_s = []

    def subscribe(self):
        """Twice: the first start also makes the store."""
        for _ in range(2):
            began_s = time.monotonic()
            daemon = self._site.start("subscribed", first_ever=True)
            self.starts_s.append(time.monotonic() - began_s)
            self._site.stop(daemon)

    def count(self, distinct=False):
        return int(self._site.count())


def line_up(stack, folder, broker, stations, options):
    def home(name):
        (folder / name).mkdir()
        return folder / name

    def ours(kind):
        return [sys.executable, "-m", contenders.__name__, kind, str(broker.port), home(kind)]

    found = [Contender("paho, doing nothing", folder / "ceiling", ours("ceiling"))]
    if stations == 1:
        found.append(Contender("a commit for each message", folder / "script", ours("script"), is_slow=True))
        settings = {"port": broker.port, "database": home("peer") / "readings.db", "topics": contenders.TOPICS}
        (folder / "peer" / "mqttwarn.ini").write_text(contenders.MQTTWARN.format(**settings))
        found += [Contender("mqttwarn", folder / "peer", [options.mqttwarn], is_slow=True)] * bool(options.mqttwarn)
    found.append(Weirmon("weirmon", stack.enter_context(Site(home("sqlite"))), broker, stations))
    if options.cluster:
        site = Site(home("postgres"), stack.enter_context(contextlib.closing(options.cluster.database())))
        found.append(Weirmon("weirmon on PostgreSQL", stack.enter_context(site), broker, stations))
    if stations == 1000:
        found.append(
            Weirmon("weirmon, no two weirs alike", stack.enter_context(Site(home("odd"))), broker, stations, True)
        )
    return found


def drain(contender, total):
    """Readings a second, µs of processor for each, and peak MB; from the first that is stored."""
    with contender.running() as process:

        def look():
            assert process.poll() is None, f"{contender.name} has ended"
            return contender.count(), time.monotonic(), cpu_seconds(process)

        wait_for(contender.count, 120)
        looks = [look()]
        while looks[-1][0] < total and not (contender.is_slow and len(looks) > SLOW_STRETCHES):
            time.sleep(STRETCH_S if contender.is_slow else 0.05)
            looks.append(look())
        stretches = itertools.pairwise(looks) if contender.is_slow else [(looks[0], looks[-1])]
        count, seconds, cpu_s = max([after - before for before, after in zip(*each, strict=True)] for each in stretches)
        return count / seconds, 1e6 * cpu_s / count, peak_memory_mb(process)


def lost_to_a_kill(contender, total):
    """Killed once it has stored some, then left to finish."""
    with contender.running():
        wait_for(lambda: contender.count() >= 100)
    with contender.running():
        before = -1
        while before < (before := contender.count()) < total:
            time.sleep(5)
    return total - contender.count(distinct=True)


@contextlib.contextmanager
def queued(options, stations, count, with_slow=True):
    with tempfile.TemporaryDirectory(dir=options.dir) as name, contextlib.ExitStack() as stack:
        folder = Path(name).resolve()
        inflight = "".join(line for line in ADVISED.read_text().splitlines() if line.startswith("max_inflight"))
        broker = Broker(folder, f"allow_anonymous true\n{inflight}", quiet=True)
        stack.callback(broker.stop, signal.SIGKILL)
        found = [each for each in line_up(stack, folder, broker, stations, options) if with_slow or not each.is_slow]
        for contender in found:
            contender.subscribe()
        publish(broker, messages(stations, count))
        yield found


def compare(options, stations):
    runs = {}
    for number in range(options.runs):
        with queued(options, stations, options.messages, with_slow=not number) as found:
            results = [drain(contender, options.messages) for contender in found]
        for contender, result in zip(found, results, strict=True):
            starts_s = getattr(contender, "starts_s", [math.nan] * 2)
            runs.setdefault(contender.name, []).append((*result, result[0] / results[0][0], *starts_s))
    print(f"\n{stations:,} station(s), {options.messages:,} messages; the median of {options.runs} run(s)")
    print(f"{'':30}{'a second':>10}{'of ceiling':>12}{'µs each':>9}{'MB':>6}  first start, restart")
    rates = {}
    for name, results in runs.items():
        rates[name], cost_us, memory_mb, ratio, first_s, again_s = map(statistics.median, zip(*results, strict=True))
        starts = f"  {first_s:.1f} s, {again_s:.1f} s" * (first_s == first_s)
        print(f"{name:30}{rates[name]:10,.0f}{ratio:12.2f}{cost_us:9.0f}{memory_mb:6.0f}{starts}", flush=True)
    for name in rates.keys() & {"a commit for each message", "mqttwarn"}:
        print(f"weirmon is {rates['weirmon'] / rates[name]:.1f} times as fast as {name}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, nargs="+", default=[1, 1000, 10_000])
    parser.add_argument("--messages", type=int, default=200_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--mqttwarn", help="its command; it needs an older paho, and so an environment of its own")
    parser.add_argument("--sqlite-only", action="store_true")
    parser.add_argument("--killed-among", type=int, default=5000, help="messages; 0 leaves the kill out")
    parser.add_argument("--dir", default=".", help="a folder on the disk to be measured; /tmp may be memory")
    options = parser.parse_args()
    with contextlib.ExitStack() as stack:
        options.cluster = (
            None if options.sqlite_only else stack.enter_context(contextlib.closing(Cluster(durable=True)))
        )
        for stations in options.stations:
            compare(options, stations)
        if total := options.killed_among:
            print(f"\nLost of {total:,} readings to one kill -9")
            with queued(options, 1, total) as found:
                for contender in found[1:]:
                    print(f"{contender.name:30}{lost_to_a_kill(contender, total):10,}", flush=True)


if __name__ == "__main__":
    main()
