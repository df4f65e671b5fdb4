import math
import random
import shutil
import sqlite3
import struct
from contextlib import closing
from itertools import combinations

import pytest

from monitor.base.errors import InputError
from monitor.history.salvage import scratch
from monitor.store import damage, migrations, schema
from monitor.store.engine.errors import StoreCorrupt
from tests.support.bench import iso
from tests.support.harness import SEPARATOR, station

PAGE = 4096
RECORD = [(s, round(40 + 35 * math.sin(s / 900), 1)) for s in range(0, 30000, 10)]


def site_with(height="63.4 mm", store=""):
    sensor = f'source = "file"\nmeasures = "level"\nunit = "mm"\nheight = "{height}"'
    return f"[store]\n{store}\n" + station(sensor, extra=SEPARATOR)


def history(bench):
    bench.open()
    corrections = [(each["start"], each["end"], each["note"]) for each in bench.ask("corrections", "s")]
    alarms = [(a["name"], a["raised"]) for a in bench.ask("alarms") if a["station"]]
    return (
        bench.command("export", "s"),
        bench.ask("totals", "s", "--by", "day"),
        bench.ask("events", "s"),
        corrections,
        alarms,
    )


def spoil(bench, offset, data):
    bench.close()
    with bench.database.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def test_a_store_without_its_first_page_comes_back_whole_with_its_corrections(bench):
    bench.open(site_with()).feed(*RECORD, (50, 1))
    bench.open(site_with("65 mm")).command("rerate", "s", "--from", iso(9000), "--note", "knocked " * 100)
    bench.command("invalidate", "s", "--from", iso(100), "--to", iso(900))
    bench.command("accept", "s", "--from", iso(1000), "--to", iso(2000))
    before = history(bench)
    spoil(bench, 0, random.Random(1).randbytes(PAGE))
    spoilt = bench.database.read_bytes()
    ((outcome,),) = (each["stations"] for each in bench.ask("salvage"))
    assert (outcome["held"], outcome["saved"], outcome["garbled"]) == (3000, 3000, 0)
    (aside,) = damage.all_set_aside(bench.database)
    assert (history(bench), aside.read_bytes()) == (before, spoilt)
    assert "already" in bench.command("salvage")
    bench.command("salvage", aside)
    assert history(bench) == before


def test_only_the_readings_on_damaged_pages_are_lost_and_a_garbled_one_is_not_believed(bench):
    bench.open(site_with()).feed(*RECORD)
    before = {reading._replace(setup_id=0) for reading in bench.stored()}
    bench.close()
    data = bench.database.read_bytes()
    lost_at = data.index(struct.pack(">d", 74.9)) // PAGE * PAGE
    on_that_page = int.from_bytes(data[lost_at + 3 : lost_at + 5])
    spoil(bench, lost_at, bytes(PAGE))
    spoil(bench, data.index(struct.pack(">d", 5.1)), struct.pack(">d", 51.3))
    ((outcome,),) = (each["stations"] for each in bench.ask("salvage"))
    assert (outcome["held"], outcome["saved"], outcome["garbled"]) == (3000, 2999 - on_that_page, 1)
    assert {reading._replace(setup_id=0) for reading in bench.open().stored()} < before


def test_the_commits_in_the_log_are_saved_too(bench):
    bench.open(site_with()).feed(*RECORD)
    aside = damage.set_aside(bench.database)
    assert damage.log_of(aside).stat().st_size > aside.stat().st_size
    bench.open().feed((30000, 40))
    bench.command("salvage")
    assert [reading.raw for reading in bench.stored()] == [raw for _, raw in RECORD] + [40]


def test_a_sealed_period_comes_back_with_its_exact_totals(bench):
    bench.open(site_with(store='thin_after = "30 d"')).feed(*RECORD, *((day * 86400, 10) for day in range(1, 40)))
    assert bench.ask("thin")["removed"]["s"] > 2000
    before = history(bench)
    spoil(bench, 0, bytes(100))
    bench.command("salvage")
    assert history(bench) == before


def test_any_damage_is_survived_and_invents_no_reading(bench):
    bench.open(site_with()).feed(*RECORD[:300])
    truth = {(reading.time_us, reading.raw) for reading in bench.stored()}
    bench.close()
    sound, chance = bench.database.read_bytes(), random.Random(5)
    counts = []
    for _ in range(8):
        data = bytearray(sound[: chance.choice([len(sound), len(sound) - 3 * PAGE - 17])])
        for sector in chance.sample(range(len(data) // 512), 25):
            data[sector * 512 : sector * 512 + 512] = chance.choice([bytes(512), b"\xff" * 512, chance.randbytes(512)])
        (bench.open(site_with(), fresh=True).folder / "old.db").write_bytes(data)
        bench.command("salvage", bench.folder / "old.db")
        saved = {(reading.time_us, reading.raw) for reading in bench.stored()}
        assert saved and saved <= truth
        counts.append(len(saved))
    # Which pages the damage hits changes with the schema, so no single round is held to a count.
    assert sum(counts) > 8 * 100


def test_a_sound_store_is_left_alone(bench):
    bench.open(site_with()).feed((0, 40))
    with pytest.raises(InputError, match="nothing to salvage"):
        bench.command("salvage")
    assert (len(bench.stored()), damage.all_set_aside(bench.database)) == (1, [])


@pytest.mark.parametrize("garbage", [b"\xfe" * 8, bytes(8)])
@pytest.mark.parametrize("text", [b"CREATE TABLE rollups", b'"height_m"', b'"heard_us"'])
def test_garbage_in_a_text_counts_as_damage_though_its_page_is_in_order(bench, text, garbage):
    bench.open(site_with()).feed((0, 40))
    bench.close()
    bench.database.write_bytes(bench.database.read_bytes().replace(text, text[:2] + garbage + text[10:]))
    with pytest.raises(StoreCorrupt):
        bench.open().feed((10, 40))
    damage.set_aside(bench.database)
    bench.command("salvage")
    assert [reading.raw for reading in bench.open().stored()] == [40]


def test_a_backup_fills_the_holes_as_they_were_last_rated_and_doubles_no_record(bench):
    bench.open(site_with()).feed(*RECORD[:900])
    bench.command("invalidate", "s", "--from", iso(100), "--to", iso(900))
    bench.command("backup", backup := bench.folder / "backup.db")
    bench.open(site_with("65 mm")).command("rerate", "s", "--from", iso(1000), "--note", "knocked")
    before = history(bench)
    bench.close()
    spoil(bench, bench.database.read_bytes().index(struct.pack(">d", 5.1)) // PAGE * PAGE, bytes(PAGE))
    bench.command("salvage")
    assert len(bench.open().stored()) < 900
    bench.command("salvage", backup)
    assert history(bench) == before and before[3] and before[4]


def test_a_backup_fills_the_holes_in_sealed_totals(bench):
    bench.open(site_with(store='thin_after = "30 d"')).feed(*RECORD[:300], *((day * 86400, 10) for day in range(1, 40)))
    bench.command("thin")
    bench.command("backup", backup := bench.folder / "backup.db")
    before = history(bench)
    bench.query("DELETE FROM rollups WHERE start_us = (SELECT min(start_us) FROM rollups)")
    bench.command("salvage", backup)
    assert history(bench) == before


@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("corrections", "earlier_setups = '[[1, 2x'"),
        ("corrections", "created_us = 1e18"),
        ("alarms", "raised_us = -1e18"),
    ],
)
def test_a_garbled_record_is_left_behind_and_stops_nothing(bench, table, change):
    bench.open(site_with()).feed(*RECORD[:200])
    bench.command("invalidate", "s", "--from", iso(100), "--to", iso(900))
    bench.query(f"UPDATE {table} SET {change}")
    spoil(bench, 0, bytes(100))
    bench.command("salvage")
    *_, corrections, alarms = history(bench)
    assert (len(bench.stored()), bool(corrections), bool(alarms)) == (200, table == "alarms", table != "alarms")


ADD_COLUMNS = """
from alembic import op

revision = "9999"
down_revision = "{}"


def upgrade():
    for table in {}:
        op.execute(f"ALTER TABLE {{table}} ADD COLUMN origin INTEGER NOT NULL DEFAULT 7")
        op.execute(f"ALTER TABLE {{table}} ADD COLUMN remark TEXT")
"""


def test_rows_from_before_a_column_was_added_are_saved_with_its_default(bench, monkeypatch):
    bench.open(site_with()).feed(*RECORD[:200], (50, 1))
    bench.command("invalidate", "s", "--from", iso(100), "--to", iso(900))
    tables = ["stations", "setups", "corrections", "readings", "rival_readings", "event_parts", "rollups", "alarms"]
    future = shutil.copytree(migrations.FOLDER, bench.folder / "migrations")
    (future / "versions/v9999_add_columns.py").write_text(ADD_COLUMNS.format(schema.REVISION, tables))
    monkeypatch.setattr(migrations, "FOLDER", future)
    monkeypatch.setattr(schema, "REVISION", "9999")
    bench.open().feed(*RECORD[200:300])
    bench.query("UPDATE readings SET origin = 8, remark = 'new' WHERE time_us = (SELECT max(time_us) FROM readings)")
    rows = {table: bench.query(f"SELECT * FROM {table}") for table in tables}
    assert all(rows.values()) and {row[-2:] for row in rows["readings"]} == {(7, None), (8, "new")}
    before = history(bench)
    spoil(bench, 0, bytes(100))

    scratch.fill(bench.database, bench.folder / "scratch.db", lambda share: None)
    with closing(sqlite3.connect(bench.folder / "scratch.db")) as saved:
        assert {table: saved.execute(f"SELECT * FROM {table}").fetchall() for table in tables} == rows
    bench.command("salvage")
    assert history(bench) == before


def test_no_row_of_any_revision_could_belong_to_two_tables(tmp_path):
    """If a migration makes this fail, give its new columns another order or type."""
    for one, other in combinations(scratch.create(tmp_path / "scratch.db"), 2):
        widths = set(one.widths) & set(other.widths)
        if widths and one.has_rowid == other.has_rowid:
            pairs = list(zip(one.types, other.types, strict=False))[: min(widths)]
            is_ambiguous = all(ours & theirs for ours, theirs in pairs)
            assert not (is_ambiguous and {one.table, other.table} & set(scratch.SALVAGED)), (one.table, other.table)
