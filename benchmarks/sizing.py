"""What a fleet at two minutes costs on PostgreSQL, for docs/sizing.md. Run with `make bench`."""

import argparse
import contextlib
import itertools
import os
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

from benchmarks.compare import Weirmon, messages, publish
from benchmarks.process import cpu_seconds, peak_memory_mb
from tests.support.harness import Site
from tests.support.postgres import Cluster

INTERVAL_S = 120


@contextlib.contextmanager
def fleet(options, cluster, stations):
    with (
        tempfile.TemporaryDirectory(dir=options.dir) as folder,
        contextlib.closing(cluster.database()) as database,
        Site(Path(folder).resolve(), database) as site,
    ):
        broker = site.broker(quiet=True)
        Weirmon("weirmon", site, broker, stations)
        yield site, broker, site.start("subscribed")


def space(options, cluster, stations=300, days=2):
    """The readings come in turn, as they do live, so the indexes fill as they would."""
    count = stations * days * 86400 // INTERVAL_S
    with fleet(options, cluster, stations) as (site, broker, _):
        pairs = messages(stations, count)
        for sent in range(stations, count + 1, stations):
            publish(broker, itertools.islice(pairs, stations))
            site.wait_for_count(sent)
        sizes = dict(site.query("SELECT relname, pg_total_relation_size(relid) FROM pg_stat_user_tables"))
    growing = {name: sizes[name] / count for name in ("readings", "rollups", "event_parts")}
    print(
        f"Bytes a reading: {sum(growing.values()):.0f}; " + ", ".join(f"{n} {size:.0f}" for n, size in growing.items())
    )


def live(options, cluster, stations=15_000):
    """One whole round, evenly spread, after two that fill the daemon's memory."""
    with fleet(options, cluster, stations) as (site, broker, daemon):
        pairs = messages(stations, 3 * stations)
        publish(broker, itertools.islice(pairs, 2 * stations))
        site.wait_for_count(2 * stations)
        sessions = [SimpleNamespace(pid=pid) for (pid,) in site.query("SELECT pid FROM pg_stat_activity")]

        def costs():
            alive = [each for each in sessions if Path(f"/proc/{each.pid}").exists()]
            log_bytes = int(cluster.administer("SELECT pg_current_wal_lsn() - '0/0'")[0][0])
            return time.monotonic(), cpu_seconds(daemon), sum(map(cpu_seconds, alive)), log_bytes

        time.sleep(0.5)
        before = costs()
        for number, pair in enumerate(pairs):
            time.sleep(max(before[0] + number * INTERVAL_S / stations - time.monotonic(), 0))
            publish(broker, [pair])
        site.wait_for_count(3 * stations)
        seconds, own_s, server_s, log_bytes = (now - then for now, then in zip(costs(), before, strict=True))
        print(f"{stations:,} stations, {stations / seconds:.0f} readings a second, on {os.cpu_count()} cores:")
        print(f"  the daemon takes {own_s / seconds:.0%} of a core and {peak_memory_mb(daemon):.0f} MB")
        print(f"  the server takes {server_s / seconds:.0%} of a core, and logs {log_bytes / stations:.0f} B a reading")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dir", default=".")
    options = parser.parse_args()
    with contextlib.closing(Cluster(durable=True)) as cluster:
        space(options, cluster)
        live(options, cluster)


if __name__ == "__main__":
    main()
