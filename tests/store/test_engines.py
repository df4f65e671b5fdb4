"""PostgreSQL gives what SQLite gives, to the last bit."""

import math
import subprocess
import sys

import pytest
from sqlalchemy import insert, select

from monitor.store import schema, stations
from monitor.store.engine import driver
from monitor.store.stations import Problem
from tests.support.bench import Bench
from tests.support.harness import station
from tests.support.web import client_of

COMMANDS = [
    *(("export", "s", "--format", "jsonl"), ("export", "T"), ("export", "s", "--every", "1 h", "--from", "2025-06-16")),
    *(("totals", "s", "--by", "year", "--json"), ("events", "s", "--json"), ("corrections", "s", "--json")),
    *(("status", "--json"), ("status",), ("alarms", "--json"), ("alarms", "--steps", "--json")),
    ("report", "s", "--kind", "edm", "--year", "2025", "--json"),
]
PAGES = [
    "alarms?state=cleared",
    *(f"stations/{name}/hydrograph?from=2025-06-16&to={end}" for name in "sT" for end in ("2025-06-18", "2035-01-01")),
]


def contents(store):
    with store.reading() as connection:
        return {
            table.name: sorted(repr(tuple(row)) for row in connection.execute(select(table)))
            for table in schema.metadata.sorted_tables
            if table is not schema.properties
        }


@pytest.mark.on_postgres
def test_the_same_history_gives_the_same_rows_and_the_same_output(bench, tmp_path, live_through):
    (tmp_path / "file").mkdir()
    with Bench(tmp_path / "file") as on_file:
        for each in (on_file, bench):
            live_through(each)
        assert contents(bench.store) == contents(on_file.store)
        for command in COMMANDS:
            assert bench.command(*command) == on_file.command(*command), command
        clients = client_of(bench), client_of(on_file)
        for path in PAGES:
            first, second = (client.get(f"/api/v1/{path}") for client in clients)
            assert (first.status_code, first.json) == (200, second.json), path


@pytest.mark.both_engines
def test_odd_values_are_kept_alike_by_every_way_of_writing(bench):
    given = [math.nan, None, -0.0, math.inf, -math.inf, 5e-324, 0.1 + 0.2, 1.7976931348623157e308, 3]
    kept = [None, None, 0.0, math.inf, -math.inf, 5e-324, 0.30000000000000004, 1.7976931348623157e308, 3.0]
    table, names = schema.event_parts, ("station_id", "block", "position", "kind", "start_us", "end_us", "peak_m3s")

    def rows(block):
        return [(1, block, n, "a\0é\ud800", 2**62, math.nan if n else 7.0, value) for n, value in enumerate(given)]

    with bench.open(station()).store.writing() as connection:
        enough_for_copy = [row for block in range(-9, 0) for row in rows(block)]
        driver.insert_rows(connection, table, names, rows(0) + enough_for_copy)
        driver.upsert_rows(connection, table, names, rows(1))
        for row in rows(2):
            driver.upsert_rows(connection, table, names, [row])
        connection.execute(insert(table), [dict(zip(names, row, strict=True)) | {"end_us": None} for row in rows(3)])
        for block in range(4):
            query = "SELECT peak_m3s, kind, start_us, end_us FROM event_parts WHERE block = ? ORDER BY position"
            peaks, kinds, starts, ends = zip(*driver.fetch(connection, query, block), strict=True)
            assert (repr(list(peaks)), set(kinds), set(starts)) == (repr(kept), {"a\ufffdé\ufffd"}, {2**62})
            assert repr(ends[:2]) == ("(7, None)" if block < 3 else "(None, None)")
        query = "SELECT sum(end_us), sum(position), max(position) % 5 FROM event_parts WHERE block BETWEEN ? AND ?"
        assert repr(driver.fetch(connection, query, 0, 2**62)) == "[(21, 144, 3)]"
        stations.count_problem(connection, 1, Problem("unreadable", 2**40, 0, "got \0"))
    assert bench.reader.status()["s"].problems == [("unreadable", 2**40, 0, "got \ufffd")]


@pytest.mark.both_engines
def test_an_upsert_replaces_whole_rows_of_many_stations_and_the_last_of_a_key_wins(bench):
    table, key = schema.event_parts, ("station_id", "block", "position", "kind")
    with bench.open(station() + station(name="t")).store.writing() as connection:
        driver.insert_rows(connection, table, (*key, "peak_m3s"), [(1, 0, 0, "old", 1.0), (2, 0, 0, "kept", 2.0)])
        driver.upsert_rows(connection, table, key, [(1, 0, 0, "first"), (2, 1, 0, "new"), (1, 0, 0, "last")])
    found = bench.query("SELECT kind, peak_m3s FROM event_parts ORDER BY station_id, block")
    assert found == [("last", None), ("kept", 2.0), ("new", None)]


def test_a_sqlite_daemon_loads_nothing_of_postgresql(bench):
    script = (
        "import sys, monitor.daemon, monitor.outputs.schedule.runner\nfrom monitor.cli.app import app\n"
        "app(['shelve', 's', '--for', '1 h', '-c', sys.argv[1]], standalone_mode=False)\n"
        "print([name for name in sys.modules if 'psycopg' in name or 'postgres' in name])"
    )
    command = [sys.executable, "-c", script, bench.open(station()).config]
    assert subprocess.check_output(command, text=True).splitlines()[-1] == "[]"
