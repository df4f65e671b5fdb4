import math
import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from monitor.base.errors import WeirmonError
from monitor.base.quality import flag_names
from monitor.model.batch import batch_of_samples
from monitor.pipeline.incoming import Incoming
from monitor.pipeline.transaction import Pipeline
from monitor.store import migrations, schema
from monitor.store.database import Store
from tests.support.bench import sample
from tests.support.harness import station

pytestmark = pytest.mark.both_engines


def level_station(height, since=""):
    return station(f'source = "file"\nmeasures = "level"\nunit = "mm"\nheight = "{height}"', keys=since)


def test_the_migrations_build_the_schema_that_the_code_uses(bench):
    with bench.open(station()).store.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
        if not bench.postgres:
            assert connection.scalar(text("PRAGMA journal_mode")) == "wal"
            assert connection.scalar(text("PRAGMA synchronous")) == 2  # FULL
    assert bench.store.revision() == schema.REVISION == max(migrations.known_revisions())


def test_a_migration_that_fails_leaves_nothing_behind(tmp_path, monkeypatch, engine, request):
    address = request.getfixturevalue("cluster").database(empty=True).address if engine == "postgresql" else None
    monkeypatch.setattr("alembic.op.create_index", lambda *_: 1 / 0)
    with closing(Store(address or tmp_path / "new.db")) as store:
        with pytest.raises(ZeroDivisionError):
            store.migrate()
        assert store.revision() is None


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("CREATE TABLE invoices (n)", "another program's database"),
        ("CREATE TABLE properties (n); CREATE TABLE alembic_version AS SELECT '9999' AS version_num", "newer weirmon"),
        (None, "not a database"),
    ],
)
def test_a_newer_or_foreign_store_is_refused_untouched(tmp_path, script, cause):
    path = tmp_path / "other.db"
    if script:
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(script)
    else:
        path.write_text("time,level\n" * 100)
    before = path.read_bytes()
    with closing(Store(path)) as store, pytest.raises(WeirmonError, match=cause):
        store.migrate()
    assert path.read_bytes() == before


@pytest.mark.parametrize("order", [(50, 40, -9999, math.nan, 40), (math.nan, -9999, 40, 50, math.nan)])
def test_values_for_one_time_are_all_kept_and_the_lowest_usable_one_counts(bench, order):
    bench.open(station())
    for raw in order:
        bench.feed((0, raw))
    ((reading, others),) = bench.reader.readings("s")
    assert (reading.raw, flag_names(reading.flags), others) == (40, ("conflict",), [-9999, 50, None])


def test_a_changed_setup_holds_from_now_and_leaves_the_past_alone(bench):
    bench.open(level_station("0 mm")).feed((0, 100))
    bench.open(level_station("0 cm"))
    assert len(bench.query("SELECT * FROM setups")) == 1
    bench.open(level_station("5 mm")).feed((-10, 100), (2e9, 100))
    assert [reading.level_m for reading in bench.stored()] == [0.1, 0.1, 0.105]


def test_since_dates_one_change_and_not_the_next(bench):
    since = "since = 2025-06-16T00:01:00"
    bench.open(level_station("0 mm")).feed((90, 100))
    bench.open(level_station("5 mm", since)).feed((59, 100), (60, 100))
    bench.open(level_station("7 mm", since)).feed((120, 100), (2e9, 100))
    assert [reading.level_m for reading in bench.stored()] == [0.1, 0.105, 0.1, 0.105, 0.107]


def test_another_writers_readings_are_noticed(bench):
    bench.open(station()).feed((0, 40))
    with Pipeline(bench.store).transaction() as transaction:
        transaction.add([Incoming.of("s", batch_of_samples([sample(10, -5)]))])
    bench.feed((20, 40))
    assert bench.spans("nappe-detached") == [(0, 10), (20, None)]
