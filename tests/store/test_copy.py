"""Copying a store between the engines, and backing up a server's."""

import sqlite3
from contextlib import closing

import pytest

from monitor.base.errors import InputError, WeirmonError
from monitor.history.copy import copy_store
from monitor.store import schema, stations, transfer
from monitor.store.database import Store, locks_on
from monitor.store.engine import driver
from tests.store.conftest import site_with
from tests.store.test_engines import contents
from tests.support.bench import Bench
from tests.support.harness import station


@pytest.fixture
def server(tmp_path, postgres):
    (tmp_path / "server").mkdir()
    with Bench(tmp_path / "server", postgres) as made:
        yield made


def test_there_and_back_nothing_changes_and_the_copy_goes_on_recording(bench, server, live_through, monkeypatch):
    monkeypatch.setattr(transfer, "PAGE_ROWS", 50)
    original = contents(live_through(bench).store)
    server.configure(site_with(3))
    done = bench.ask("copy", "--to", server.config)
    assert done["rows"].items() >= {name: len(rows) for name, rows in original.items()}.items()
    assert server.postgres.cluster.password not in str(done) and not done["daemon_running"]

    assert f"{bench.count()} readings" in server.command("backup", bench.folder / "back.db")
    assert sorted(path.name for path in bench.folder.glob("*back*")) == ["back.db"]
    with closing(Store(bench.folder / "back.db")) as back:
        assert contents(back) == original and back.identity() == bench.store.identity()

    for each in (bench, server):  # New setups, alarms, notices and rivals take the next numbers.
        each.open(site_with(3)).feed((1e6, 0), (1e6 + 600, 90), (1e6 + 600, 91))
        each.command("invalidate", "s", "--from", "2025-06-17", "--to", "2025-06-18")
    assert contents(server.store) == contents(bench.store) != original


@pytest.mark.on_postgres
def test_it_is_one_snapshot_and_says_that_a_daemon_is_running(bench):
    bench.open(station()).series([10, 20])
    original, target, times = contents(bench.store), bench.folder / "copy.db", iter(range(100, 200))
    copy_store(bench.store.address, target, lambda share: bench.feed((next(times), 50)))
    with closing(Store(target)) as copy:
        assert contents(copy) == original != contents(bench.store)
    with closing(locks_on(bench.store.address)) as locks:
        locks.acquire("station s")
        assert "a daemon is running" in bench.command("copy", "--to", bench.folder / "second.db")


def test_a_target_with_data_is_refused_untouched(bench, server):
    bench.open(station()).series([10])
    before = contents(server.open(station(name="other")).store), contents(bench.store)
    for option in ("--to", "--from"):
        with pytest.raises(InputError, match="holds data already"):
            bench.command("copy", option, server.config)
    assert (contents(server.store), contents(bench.store)) == before


@pytest.mark.parametrize("fault", ["a row lost", "one bit changed"])
def test_a_copy_that_differs_is_not_kept(bench, server, monkeypatch, fault):
    bench.open(station()).series([10, 20])
    insert_rows = driver.insert_rows

    def faulty(connection, table, names, rows):
        if table is schema.readings:
            altered = tuple(10.000000000000002 if name == "raw" else v for name, v in zip(names, rows[0], strict=True))
            rows = [altered] * (fault != "a row lost") + rows[1:]
        insert_rows(connection, table, names, rows)

    with monkeypatch.context() as patch, pytest.raises(WeirmonError, match="readings differs"):
        patch.setattr(driver, "insert_rows", faulty)
        copy_store(bench.database, server.postgres.address)
    assert server.query("SELECT * FROM stations") == []
    assert copy_store(bench.database, server.postgres.address)["readings"] == 2


def test_a_nul_in_an_older_store_is_replaced(bench, cluster, monkeypatch):
    with bench.open(station()).store.writing() as connection:
        stations.count_problem(connection, 1, stations.Problem("unreadable", 1, 0, ""))
    with closing(sqlite3.connect(bench.database)) as file, file:
        file.execute("UPDATE problems SET last_reason = ?", ["a\0b"])
    monkeypatch.setenv("PGPASSWORD", cluster.password)
    with closing(cluster.database(empty=True)) as database:
        bench.command("copy", "--to", database.address)
        assert database.query("SELECT last_reason FROM problems") == [("a\ufffdb",)]


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ((), "give --to"),
        (("--to", "postgresql://me:hunter2@127.0.0.1/db"), "--to: holds a password"),
        (("--from", "postgresql://127.0.0.1/db?password=hunter2"), "--from: holds a password"),
        (("--to", "me:hunter2@127.0.0.1/db"), "must name a SQLite file or"),
        (("--from", "missing.db"), "no store at missing.db"),
    ],
)
def test_bad_usage(bench, args, cause):
    bench.configure(station())
    with pytest.raises(InputError, match=cause) as refusal:
        bench.command("copy", *args)
    assert "hunter2" not in str(refusal.value) and not bench.database.exists()
