"""The views say what the commands say."""

import json
import re
from datetime import datetime
from pathlib import Path

import psycopg
import pytest

from monitor.store import views
from tests.support.bench import iso
from tests.support.harness import LINEAR, station

pytestmark = pytest.mark.both_engines
MANUAL = (Path(__file__).parents[2] / "docs" / "sql-views.md").read_text()


def rows_of(bench, query):
    with bench.store.reading() as connection:
        return [dict(row) for row in connection.exec_driver_sql(query).mappings()]


def assert_same(rows, records):
    """In every field that both have. Returns those."""
    assert len(rows) == len(records) > 0
    for row, record in zip(rows, records, strict=True):
        row = {key.removesuffix("_time"): value for key, value in row.items()}
        for key in (shared := row.keys() & record.keys()):
            found, expected = row[key], record[key]
            if key in ("time", "start", "end", "raised", "cleared", "acknowledged") and expected:
                found, expected = datetime.fromisoformat(str(found)), datetime.fromisoformat(expected)
            elif key == "flags":
                expected = " ".join(expected)
            assert found == (pytest.approx(expected, rel=1e-12) if isinstance(expected, float) else expected), key
    return shared


def example(title):
    return re.search(rf"```sql\n-- {title}\n(.*?)```", MANUAL, re.DOTALL)[1]


def test_each_view_agrees_with_its_command(bench, live_through):
    live_through(bench)
    for name in ("s", "T"):
        records = [json.loads(line) for line in bench.command("export", name, "--format", "jsonl").splitlines()]
        rows = rows_of(bench, f"SELECT * FROM view_readings WHERE station = '{name}' ORDER BY time")
        assert records[0].keys() - assert_same(rows, records) == {"other_raw"}
        left_out = {"sensor-fault", "spike", "invalid"}
        assert [bool(row["counted"]) for row in rows] == [not left_out & set(each["flags"]) for each in records]

        rows = rows_of(bench, f"SELECT * FROM view_events WHERE station = '{name}' ORDER BY start_time, kind")
        assert assert_same(rows, events := bench.ask("events", name)) == events[0].keys()

        rows = rows_of(bench, f"SELECT * FROM view_totals WHERE station = '{name}' AND start_us > 0 ORDER BY start_us")
        steps = bench.command("export", name, "--every", "15 min", "--from", iso(0), "--format", "jsonl")
        by_start = {datetime.fromisoformat(step["time"]): step for step in map(json.loads, steps.splitlines())}
        records = [by_start.pop(datetime.fromisoformat(str(row["start_time"]))) for row in rows]
        assert not any(step["coverage"] for step in by_start.values())
        for record in records:
            covered_s = 900 * record["coverage"]
            volumes = {
                "volume": "flow",
                "volume_uncertainty": "flow_uncertainty",
                "bypass": "bypass",
                "treated": "treated",
            }
            record |= {f"{v}_m3": record[f"{q}_m3s"] and record[f"{q}_m3s"] * covered_s for v, q in volumes.items()}
            record["mean_m3s"] = record["flow_m3s"]
        assert len(assert_same(rows, records)) == 10
    alarms = sorted(bench.ask("alarms"), key=lambda alarm: (alarm["raised"], alarm["name"], alarm["station"].lower()))
    rows = rows_of(bench, "SELECT * FROM view_alarms ORDER BY raised, name, lower(station)")
    assert assert_same(rows, alarms) == alarms[0].keys()


def test_the_manuals_daily_totals_are_those_of_the_command(bench):
    zone = "Europe/London" if bench.postgres else "UTC"
    bench.open(station(structure=LINEAR, name="outfall"), zone=zone)
    bench.feed(*((1700 * step, 20 + step % 7) for step in range(120)), name="outfall")
    rows = rows_of(bench, example(f"Daily totals on {'PostgreSQL' if bench.postgres else 'SQLite'}"))
    assert assert_same(rows, bench.ask("totals", "outfall")) == {"volume_m3", "volume_uncertainty_m3", "coverage"}


def test_a_store_without_todays_views_gets_them_at_its_next_write(bench):
    bench.open(station()).series([10])
    for statement in ("DROP VIEW view_events", "DELETE FROM properties WHERE name = 'views'"):
        bench.query(statement)
    bench.command("ack")
    assert bench.query("SELECT count(*) FROM view_events") == [(0,)]


@pytest.mark.on_postgres
def test_the_manuals_role_reads_the_views_and_nothing_else_even_after_an_upgrade(bench):
    bench.open(station(name="outfall")).feed((0, 10), name="outfall")
    cluster, database = bench.postgres.cluster, bench.postgres.name
    cluster.administer(example("A role that only reads").replace("change-me", cluster.password), database)
    with bench.store.writing() as connection:
        views.create(connection)
    with cluster.connect(database, "grafana") as grafana:
        panel = example("A Grafana panel").replace("${__from}", "1750000000000").replace("${__to}", "1760000000000")
        assert len(grafana.execute(panel).fetchall()) == 1
        assert re.search("Index Cond.*time_us", str(grafana.execute(f"EXPLAIN {panel}").fetchall()))
        for view in re.findall(r"^### `(\w+)`", MANUAL, re.MULTILINE):
            columns = [column.name for column in grafana.execute(f"SELECT * FROM {view}").description]
            section = MANUAL.partition(f"### `{view}`")[2].partition("\n##")[0]
            assert [name for name in columns if f"`{name}`" not in section] == []
        for forbidden in ("SELECT * FROM outbox", "DELETE FROM readings"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                grafana.execute(forbidden)
