"""What only a server has: its address, many writers at once, and connections that fail."""

import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import pytest

from monitor.base.errors import InputError, WeirmonError
from monitor.config.load import load
from monitor.doctor.store import examine
from monitor.history.jobs import Job
from monitor.model.batch import batch_of_samples
from monitor.pipeline.incoming import Incoming
from monitor.pipeline.transaction import Pipeline
from monitor.store import stations
from monitor.store.database import Store, locks_on
from monitor.store.engine import driver
from monitor.store.engine.address import folder_of
from monitor.store.engine.errors import CommitInDoubt, LocksLost, StoreError, StoreLocked, StoreUnreachable
from tests.support.bench import T0, sample
from tests.support.harness import LINEAR, alarm, epoch, station, wait_for
from tests.support.relay import Relay

pytestmark = pytest.mark.on_postgres
HIGH = station(structure=LINEAR, extra=alarm("high", when="flow > 20 L/s"))


@pytest.fixture
def store_of(tmp_path):
    def read(keys):
        (tmp_path / "weirmon.toml").write_text(f"[store]\n{keys}\n{station()}")
        return load(tmp_path / "weirmon.toml").config.store

    return read


@pytest.mark.parametrize(
    ("keys", "settings"),
    [
        ('url = "postgresql://me:hunter%402@db:5433/w"', {"host": "db", "port": "5433"}),
        ('url = "Postgres://me:hunter@2@[::1]/w"', {"host": "::1"}),
        ('url = "postgresql://me:old@a,b:6/w"\npassword = "hunter@2"', {"host": "a,b", "port": ",6"}),
        (
            'url = "postgresql+psycopg:///w?user=me&password=hunter%402&host=/run/pg&sslrootcert=/ca.pem"',
            {"host": "/run/pg", "sslrootcert": "/ca.pem"},
        ),
    ],
)
def test_an_address_keeps_its_password_apart(store_of, keys, settings):
    store = store_of(keys)
    assert store.url.settings == {"user": "me", "dbname": "w"} | settings
    assert store.url.secrets == {"password": "hunter@2"} and "hunter" not in f"{store.url} {store!r}"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        *(
            (f'url = "postgresql://{rest}"', "must look like")
            for rest in ("me:hunter/2@db/w", "me:1/hunter@db/w", "me:1/a?hunter@db/w", "me:hunter/w", "me:hunter@db")
        ),
        ('url = "postgresql://me:hunter%00@db/w"', "must look like"),
        ('url = "postgresql://db:99999/w"', "must look like"),
        ('url = "postgresql://db/w?password=a&hunter"', "not one of"),
        ('url = "postgresql://db/w"\nmin_free_mb = 500', "watch the disk on the server"),
        ('password = "hunter"', "only for a PostgreSQL store"),
    ],
)
def test_a_bad_address_is_not_quoted(store_of, keys, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        store_of(keys)
    assert "hunter" not in str(refusal.value)


def test_the_sites_files_go_where_the_service_may_write(store_of, tmp_path, monkeypatch):
    address = store_of('url = "postgresql://db/w"').url
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    assert folder_of(address) == tmp_path
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/weirmon")
    assert folder_of(address) == Path("/var/lib/weirmon")


def test_without_psycopg_the_extra_is_named(postgres, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    for opening in (Store, locks_on):
        with pytest.raises(WeirmonError, match=r"needs psycopg.*\[postgres\]"):
            opening(postgres.address)


def test_a_refusal_is_no_outage_and_an_unfit_database_is_left_untouched(cluster):
    def refusal(address):
        with closing(Store(address)) as store, pytest.raises(WeirmonError) as caught:
            store.migrate()
        assert not isinstance(caught.value, StoreUnreachable) and "secret" not in str(caught.value)
        return str(caught.value)

    with closing(cluster.database(empty=True)) as database:
        address = database.address
        assert "check the user and the password" in refusal(replace(address, secrets={"password": "secret"}))
        assert "createdb" in refusal(replace(address, settings=address.settings | {"dbname": "none"}))
        assert "owner" in refusal(replace(address, settings=address.settings | {"dbname": "postgres"}))
        database.query("CREATE TABLE properties (n int)")
        assert "another program's" in refusal(address)
        database.query("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
        assert "newer weirmon" in refusal(address)
        assert database.query("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'") == [(2,)]
    with closing(cluster.database(empty=True, options="ENCODING LATIN1")) as database:
        assert "UTF8" in refusal(database.address)


def test_the_child_that_migrates_has_no_password_on_its_command_line(cluster, monkeypatch):
    run, calls = subprocess.run, []
    monkeypatch.setattr(subprocess, "run", lambda args, **options: calls.append(run(args, **options)))
    with closing(cluster.database(empty=True)) as database, closing(Store(database.address)) as store:
        store.migrate(in_own_process=True)
    assert calls[0].returncode == 0 and cluster.password not in str(calls[0].args)


def test_check_tells_what_is_amiss_with_the_server(bench):
    bench.configure(station())
    assert "fsync = off" in (said := bench.command("check")) and "`disk` alarm cannot" in said
    assert bench.postgres.cluster.password not in said


def test_doctor_examines_the_server(bench):
    findings = str(list(examine(load(bench.open(station()).config).config, thorough=False)))
    assert "reports no damage" in findings and "fsync" in findings and bench.postgres.cluster.password not in findings


def test_commits_are_synchronous_and_reads_are_one_snapshot_whatever_the_defaults(bench):
    bench.query(f"ALTER DATABASE {bench.postgres.name} SET synchronous_commit = off")
    with bench.open(station()).store.reading() as connection:
        assert driver.fetch(connection, "SHOW synchronous_commit") == [("on",)]
        assert stations.find(connection, "s").reading_count == 0
        bench.series([10])
        assert driver.fetch(connection, "SELECT * FROM readings") == []


def test_a_failed_statement_that_was_hushed_up_does_not_pass_for_a_commit(bench):
    store = bench.open(station()).store
    with pytest.raises(StoreError, match="cut short"), store.writing() as connection, suppress(Exception):
        driver.fetch(connection, "SELECT 1 / 0")


def test_a_writer_holds_up_its_own_station_only(bench):
    bench.open(station() + station(name="t")).feed((0, 1), name="t")
    with closing(Store(bench.store.address)) as other, other.writing() as connection:
        stations.find_or_add(connection, "s")
        bench.feed((10, 1), name="t")
        with pytest.raises(StoreLocked):
            bench.feed((0, 1))
    bench.feed((0, 1))
    assert bench.count() == 3


def test_writers_that_race_on_one_station_lose_nothing(bench):
    def write(first):
        with closing(Store(bench.store.address)) as store:
            pipeline = Pipeline(store)
            for step in range(first, 30, 3):
                batch = batch_of_samples([sample(600 * step, 10), sample(600 * step + 600, 10)])
                with pipeline.transaction() as transaction:
                    transaction.add([Incoming.of("s", batch)])

    bench.open(HIGH)
    with ThreadPoolExecutor() as pool:
        list(pool.map(write, range(3)))
    assert bench.count() == len(bench.stored()) == 31
    assert bench.ask("totals", "s")[0]["volume_m3"] == pytest.approx(0.010 * 600 * 30)


def test_a_command_that_loses_a_deadlock_tries_again(bench):
    both_hold_one, tries = threading.Barrier(2), []

    def write(names):
        def work(transaction):
            stations.advance(transaction.connection, names[0])
            tries.append(names)
            if tries.count(names) == 1:
                both_hold_one.wait(30)
            stations.advance(transaction.connection, names[1])

        with closing(Job(bench.store.address)) as writer:
            writer.turn(work)

    bench.open(station() + station(name="t"))
    with ThreadPoolExecutor() as pool:
        list(pool.map(write, ["st", "ts"]))
    assert len(tries) == 3 and bench.query("SELECT sequence FROM stations") == [(3,), (3,)]


@pytest.fixture
def relay(bench):
    with closing(Relay(bench.postgres.port)) as made:
        bench.postgres.port = made.port
        yield made


@pytest.mark.parametrize("fault", ["lose the commit", "lose the answer", "linger"])
def test_a_commit_in_doubt_doubles_nothing_when_it_is_tried_again(bench, relay, fault):
    bench.open('[notify.ops]\nurl = "json://127.0.0.1:1"\n' + HIGH).series([10])
    relay.at_commit, undone = fault, []
    with pytest.raises(CommitInDoubt) as doubt:
        bench.series([30, 30], start=10)
    doubt.value.on_rollback(lambda: undone.append(True))
    bench.series([30, 30, 30], start=10)
    assert (bench.count(), bench.alarms("high"), len(bench.query("SELECT * FROM outbox"))) == (4, [(10, None)], 1)
    assert undone == [True] * (fault != "lose the answer")


def test_an_outage_is_recorded_once_though_its_commit_was_in_doubt(bench, relay, clock):
    health = bench.open(HIGH).recorder.site_alarms
    for clock["s"] in (1, 100):
        health.store_failed("down")
    relay.at_commit = "lose the answer"
    with pytest.raises(CommitInDoubt):
        bench.recorder.commit([], {}, tick=True)
    bench.recorder.commit([], {}, tick=True)
    assert len(bench.alarms("store")) == 1


def test_a_hung_connection_is_given_up_and_its_locks_are_freed(bench, relay):
    bench.open(HIGH)
    address = replace(bench.store.address, timeout_s=2)
    with closing(Store(address, 0.05)) as store, closing(locks_on(address)) as locks:
        assert locks.acquire("station s")
        with pytest.raises(StoreUnreachable, match="no answer in"), store.writing() as connection:
            stations.find_or_add(connection, "s")
            relay.hung = True
            with pytest.raises(StoreUnreachable, match="no answer in"):
                locks.check_held()
            stations.find_or_add(connection, "s")
        wait_for(lambda: relay.forsaken == 2)
        relay.hung = False
        locks.reacquire()
        with store.writing() as connection:
            assert stations.find_or_add(connection, "s")


def test_nothing_is_committed_without_the_claims(bench):
    address = bench.open(HIGH).store.address
    with closing(locks_on(address)) as mine, closing(locks_on(address)) as theirs:
        assert mine.acquire("station s") and mine.try_lead("recipient ops") and not theirs.acquire("station s")
        bench.store.require_locks(mine)
        bench.query("SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'")
        wait_for(lambda: not theirs.acquire_all(["station s", "recipient ops"]))
        for cause in ("lapsed", "another weirmon took 'station s'"):
            with pytest.raises(LocksLost, match=cause):
                bench.series([30])
        assert bench.count() == 0
        theirs.release("station s")
        bench.series([30])
        assert bench.count() == 1 and not theirs.acquire("station s") and not mine.try_lead("recipient ops")


def test_a_disk_alarm_that_came_with_a_copy_is_cleared(bench):
    bench.open(HIGH).query("INSERT INTO alarms VALUES (9, NULL, 'disk', 'warning', 'full', 0, 0)")
    bench.recorder.commit([], {}, tick=True)
    assert bench.alarms("disk")[0][1] is not None


def test_the_manuals_way_to_partition_leaves_a_store_that_works(bench):
    statements = re.search(r"```sql\n(.*?)```", (Path(__file__).parents[2] / "docs/sizing.md").read_text(), re.DOTALL)[
        1
    ]
    new_years = [epoch(f"{year}-01-01T00:00Z") - T0 for year in (2030, 2031)]
    bench.open(HIGH).feed((new_years[0] - 600, 10))
    bench.query(statements)
    bench.store.migrate()
    bench.feed((new_years[0] + 600, 10), (new_years[1] - 600, 10), (new_years[1] + 600, 10))
    bench.open(HIGH.replace("coefficient = 1", "coefficient = 2")).command("rerate", "s")
    assert [total["volume_m3"] for total in bench.ask("totals", "s", "--by", "year")] == pytest.approx([12, 24, 12])
    tables = ("readings_early", "readings_2030", "readings_later", "view_readings")
    assert [bench.query(f"SELECT count(*) FROM {table}")[0][0] for table in tables] == [1, 2, 1, 4]
