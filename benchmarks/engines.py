"""Import, re-rating and copying on SQLite and on PostgreSQL, side by side. Run with `make bench`.

Each figure is for the real command, start-up included. The server is on this machine, with its default settings.
"""

import argparse
import os
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.history import SENSOR, daily_totals_seconds, measure, write_file
from tests.support.harness import SEPARATOR, Site, station
from tests.support.postgres import Cluster


def processor_seconds(site):
    """Of the commands, and of the server's sessions, that have ended."""
    time.sleep(0.2)
    return sum(os.times()[2:4]), site.postgres.cluster.sessions_processor_s() if site.postgres else 0


def report(site, rows, label, *args):
    before = processor_seconds(site)
    seconds, memory_mb = measure(site, *args)
    own, server = ((now - then) / rows * 1e6 for now, then in zip(processor_seconds(site), before, strict=True))
    cost = f"{own:.0f} µs of processor a reading, and {server:.0f} in the server"
    print(f"  {label}: {rows / seconds:,.0f} readings a second, {memory_mb:.0f} MB; {cost}", flush=True)


def bytes_used(site):
    if site.postgres:
        return site.query("SELECT sum(pg_total_relation_size(relid))::int8 FROM pg_stat_user_tables")[0][0]
    return site.database.stat().st_size


def run(site, log, rows):
    for height_mm, args in ((400, ["import", "s", log]), (402, ["rerate", "s"])):
        site.configure(station(SENSOR.format(height_mm), extra=SEPARATOR), "Europe/Warsaw")
        report(site, rows, args[0], *args)
        print(f"    then {bytes_used(site) / rows:.0f} bytes a reading")
    print(f"  a year's daily totals: {statistics.median(daily_totals_seconds(site) for _ in range(5)):.3f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--dir", default=".", help="a folder on the disk to be measured; /tmp may be memory")
    options = parser.parse_args()
    rows = options.days * 1440
    with tempfile.TemporaryDirectory(dir=options.dir) as name, closing(Cluster(durable=True)) as cluster:
        folder = Path(name).resolve()
        write_file(log := folder / "log.csv", options.days)
        for label, database in (("SQLite", None), ("PostgreSQL", cluster.database())):
            print(f"{label}, {rows:,} readings")
            with Site(folder, database) as site:
                run(site, log, rows)
        with Site(folder, cluster.database()) as site:
            site.configure(station())
            report(site, rows, "copy from SQLite", "copy", "--from", site.database)
            report(site, rows, "copy to SQLite", "copy", "--to", folder / "back.db")


if __name__ == "__main__":
    main()
