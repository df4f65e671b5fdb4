"""The hashes of an approved record: what they find, and what they must not take for a change."""

import hashlib
import io
import json
import re
import sqlite3
import struct
from contextlib import closing, redirect_stdout, suppress
from dataclasses import fields
from pathlib import Path

import pytest

from monitor.base.errors import InputError, WeirmonError
from monitor.hydraulics import Separator
from monitor.hydraulics.catalogue import STRUCTURES
from monitor.model.reading import Reading
from monitor.model.setup import Sensor, Setup
from monitor.model.shifts import Shift
from monitor.model.summaries import Rollup
from monitor.store import hashing
from tests.support.approving import approve, reopen, report
from tests.support.bench import T0, Bench, all_commands, iso
from tests.support.harness import LINEAR, station

HOUR, DAY = 3600, 86_400
OVERFLOW = station(structure=LINEAR, keys="overflow = true")
# Three days, with a spill at noon on the second, and one in the last hours that are approved.
SPILLS = (36 * HOUR, 67 * HOUR)
RECORD = [(s, 20 if s in SPILLS else -5 - s // HOUR % 3) for s in range(0, 3 * DAY, HOUR)]
END = 70 * HOUR
SECOND = f"time_us = {(T0 + 30 * HOUR) * 10**6}"


def verify(bench, *options):
    with redirect_stdout(io.StringIO()) as out, suppress(WeirmonError):
        all_commands().main(["verify", "s", *options, "--json", "-c", str(bench.config)], standalone_mode=False)
    return json.loads(out.getvalue())


def changed(bench, *options):
    return {each["day"]: each["changes"] for each in verify(bench, *options)["changed"]}


@pytest.fixture
def approved(bench):
    bench.open(OVERFLOW).feed(*RECORD)
    bench.command("invalidate", "s", "--from", iso(HOUR), "--to", iso(HOUR + 1), "--note", "jetting")
    bench.hash = approve(bench, END)["approval"]["hash"]
    return bench


def test_verify_names_the_day_of_each_change_by_another_program(approved):
    readings, figures = ["readings or their setup"], ["totals or events"]
    second_day = f"time_us >= {(T0 + DAY) * 10**6} AND time_us < {(T0 + 2 * DAY) * 10**6}"
    add = "INSERT INTO readings (station_id, sequence, time_us, unit, setup_id, regime, flags) "
    add += "VALUES (1, 1, {}, '', 1, 0, 0)"
    changes = {
        f"UPDATE readings SET raw = 1 WHERE {SECOND}": {"2025-06-17": readings},
        f"UPDATE readings SET flow_m3s = 'none' WHERE {SECOND}": {"2025-06-17": readings},
        f"DELETE FROM readings WHERE {second_day}": {"2025-06-17": ["all readings are gone"]},
        add.format((T0 + 1) * 10**6): {"2025-06-16": readings},
        add.format(0): {"before 2025-06-16": readings},
        "UPDATE setups SET document = replace(document, '\"overflow\": true', '\"overflow\": false')": {
            f"2025-06-{day}": readings for day in (16, 17, 18)
        },
        "UPDATE corrections SET note = ''": {"2025-06-16": ["corrections"]},
        f"UPDATE rollups SET volume_m3 = 0 WHERE start_us = {(T0 + 36 * HOUR) * 10**6}": {"2025-06-17": figures},
        f"DELETE FROM event_parts WHERE start_us = {(T0 + SPILLS[0]) * 10**6}": {"2025-06-17": figures},
        f"DELETE FROM event_parts WHERE start_us = {(T0 + SPILLS[1]) * 10**6}": {"2025-06-18": figures},
        f"UPDATE readings SET raw = 1 WHERE time_us >= {(T0 + END) * 10**6}": {},
    }
    with closing(sqlite3.connect(approved.database)) as store, closing(sqlite3.connect(":memory:")) as original:
        store.backup(original)
        for statement, days in changes.items():
            assert store.execute(statement).rowcount
            store.commit()
            assert changed(approved) == days, statement
            original.backup(store)
    approved.query(f"DELETE FROM readings WHERE {SECOND}")
    with pytest.raises(WeirmonError, match="does not agree") as caught:
        approved.command("verify", "s")
    assert caught.value.exit_code == 1
    approved.query(f"DELETE FROM event_parts WHERE start_us = {(T0 + SPILLS[0]) * 10**6}")
    assert report(approved, 2 * DAY)["approval"].items() >= {"approved": False, "changed_days": ["2025-06-17"]}.items()


def test_hashes_that_were_rebuilt_or_removed_fail_against_the_one_on_a_report(approved):
    approved.query("UPDATE approved_days SET readings = figures")
    assert "were altered" in verify(approved)["faults"][0]
    for table in ("approved_days", "approvals"):
        approved.query(f"DELETE FROM {table}")
    assert "is gone" in verify(approved)["faults"][0]
    approved.query(f"UPDATE readings SET raw = 1 WHERE {SECOND}")
    approve(approved, END)
    assert verify(approved)["intact"] and not verify(approved, "--hash", approved.hash)["intact"]
    with pytest.raises(InputError, match="no hash"):
        approved.command("verify", "s", "--hash", approved.hash[:8])


def test_an_old_hash_is_checked_after_reopening_and_approving_again(approved):
    reopen(approved)
    assert approve(approved, END)["approval"]["hash"] == approved.hash
    reopen(approved)
    approve(approved, DAY)
    approve(approved, 3 * DAY)
    assert verify(approved, "--hash", approved.hash[:16].upper())["intact"]
    reopen(approved)
    approved.command("accept", "s", "--from", iso(2 * DAY), "--to", iso(2 * DAY + HOUR))
    approve(approved, 3 * DAY)
    assert verify(approved)["intact"] and changed(approved, "--hash", approved.hash) == {"2025-06-18": ["corrections"]}


def test_thinning_and_another_zone_are_no_change_but_a_later_edit_is(bench):
    text = f'[store]\nthin_after = "30 d"\nthin_to = "6 h"\n{OVERFLOW}'
    bench.open(text).feed(*RECORD, *((day * DAY, -5) for day in range(4, 40, 3)))
    last_hash = approve(bench, END)["approval"]["hash"]
    bench.query(f"UPDATE readings SET raw = 1 WHERE {SECOND}")
    bench.feed((2 * DAY + 1, -5))  # It waits, and so thinning must stop before its day.
    assert bench.open(text, zone="Asia/Kolkata").ask("thin")["removed"]["s"]
    found = verify(bench, "--hash", last_hash)
    assert (found["thinned_days"], [each["day"] for each in found["changed"]]) == (1, ["2025-06-17"])
    bench.query(f"UPDATE readings SET raw = 1 WHERE time_us = {T0 * 10**6}")
    assert list(changed(bench)) == ["2025-06-16", "2025-06-17"]
    assert reopen(bench)["joined"] == 1 and bench.query(
        f"SELECT 1 FROM readings WHERE time_us = {(T0 + 2 * DAY + 1) * 10**6}"
    )


def test_the_hash_outlasts_a_new_name(approved):
    approved.configure(OVERFLOW.replace("stations.s", "stations.t"))
    approved.command("rename", "s", "t")
    assert approved.ask("verify", "t", "--hash", approved.hash)["intact"]


def test_the_hash_is_the_same_on_the_other_engine(approved, postgres, tmp_path):
    (tmp_path / "server").mkdir()
    with Bench(tmp_path / "server", postgres) as server:
        server.configure(OVERFLOW)
        approved.command("copy", "--to", server.config)
        assert verify(server, "--hash", approved.hash)["intact"]
        server.open().feed((5, 1))
        assert server.ask("status")["stations"]["s"]["late"]["readings"] == 1
        approved.feed((5, 1))
        assert reopen(server)["after"] == reopen(approved)["after"]
        assert approve(server, END)["approval"]["hash"] == approve(approved, END)["approval"]["hash"]


def test_salvage_brings_an_approval_back_with_what_waited_and_adds_nothing_to_one(bench):
    bench.open(OVERFLOW).feed(*RECORD[:40], *RECORD[41:48])
    last_hash = approve(bench, 2 * DAY)["approval"]["hash"]
    bench.feed(*RECORD)
    bench.command("backup", bench.folder / "old.db")
    bench.close()
    bench.database.unlink()
    bench.command("salvage", bench.folder / "old.db")
    assert (
        verify(bench, "--hash", last_hash)["intact"] and bench.ask("status")["stations"]["s"]["late"]["readings"] == 1
    )

    bench.command("backup", bench.folder / "approved.db")
    reopen(bench)
    bench.command("invalidate", "s", "--from", iso(0), "--to", iso(1))
    bench.open().feed((5, 1))
    bench.command("backup", bench.folder / "later.db")
    bench.close()
    (bench.folder / "approved.db").replace(bench.database)
    bench.command("salvage", bench.folder / "later.db")
    assert verify(bench)["intact"] and bench.ask("status")["stations"]["s"]["late"]["readings"] == 2


def encoded(value):
    if value is None:
        return b"N"
    if isinstance(value, str):
        return b"T" + len(value.encode()).to_bytes(4) + value.encode()
    if isinstance(value, list):
        return b"L" + len(value).to_bytes(4) + b"".join(map(encoded, value))
    return b"D" + struct.pack(">d", value)


def sha(value):
    return hashlib.sha256(encoded(value)).hexdigest()


def doubles(*values):
    return hashlib.sha256(struct.pack(f">{len(values)}d", *values)).hexdigest()


def test_the_hash_is_that_of_the_documented_method_whatever_is_added_to_the_store(bench):
    """Printed reports bear these hashes. If this fails, the code must go back; never change the test."""
    start, end, block, nan = T0 * 10**6, (T0 + DAY) * 10**6, T0 // (6 * HOUR), float("nan")
    bench.open(OVERFLOW).feed((0, 0))
    ((document,),) = bench.query("SELECT document FROM setups")
    for statement in (
        "DELETE FROM readings",
        "DELETE FROM rollups",
        "ALTER TABLE readings ADD COLUMN later REAL DEFAULT 7",
        "INSERT INTO readings (station_id, sequence, time_us, raw, unit, setup_id, level_m, regime, flags) "
        f"VALUES (1, 9, {start}, 20, 'mm', 1, 0.02, 4, {1 + (3 << 24)})",
        f"INSERT INTO rollups VALUES (1, {block}, {start}, {', '.join(map(str, range(1, 24)))})",
        f"INSERT INTO event_parts VALUES (1, {block}, 0, 'spill', {start}, {start + 5}, NULL, 0.5, 2.5, 0)",
        "INSERT INTO corrections (station_id, from_us, to_us, note, created_us, earlier_setups, accepts) "
        f"VALUES (1, {start + 1}, {end + 1}, 'rain é', 3, '[]', 1)",
    ):
        bench.query(statement)
    stored = json.loads(document)
    tables = {"": stored, "sensor.limits": stored["sensor"]["limits"], "separator": {}}
    setup = sha(
        [(stored | tables)[place].get(key) or None for place, keys in hashing.SETUP_KEYS.items() for key in keys]
    )
    before = [sha([doubles(), []]), sha([doubles(), [], None]), sha([])]
    day = [
        sha([doubles(start, 20, *[nan] * 6, 0.02, *[nan] * 6, 4, 1, 0), [[start, "mm", setup]]]),
        sha(
            [
                doubles(block, start, *range(1, 24)),
                [[block, 0, "spill", start, start + 5, None, 0.5, 2.5, 0]],
                [start, []],
            ]
        ),
        sha([[start + 1, end, sha([0, 1, "rain é", None, None])]]),
    ]
    expected = sha([1, sha([1, "", -(2**62), start, *before]), start, end, *day])
    assert approve(bench, DAY)["approval"]["hash"] == expected


def test_the_hashed_fields_are_those_that_the_manual_lists():
    manual = " ".join((Path(__file__).parents[2] / "docs/approval.md").read_text().split())
    tables = hashing.READING_COLUMNS, hashing.ROLLUP_COLUMNS, hashing.PART_COLUMNS, hashing.SHIFT_KEYS
    for names in (*tables, hashing.LATER_SENSOR_KEYS, *hashing.SETUP_KEYS.values()):
        assert re.search(f"[^,] {', '.join(f'`{name}`' for name in names)}[^,]", manual), names


def test_a_new_field_is_either_hashed_by_a_new_method_or_left_out_on_purpose():
    def names(*kinds):
        return {field.name for kind in kinds for field in fields(kind)}

    keys = hashing.SETUP_KEYS
    others = {"sensor", "structure", "separator", "tailwater_station", "offsets", "max_gap_grows"}
    assert names(Setup) - set(keys[""]) == others
    hashed = {*keys["sensor"], *hashing.LATER_SENSOR_KEYS}
    assert names(Sensor) - hashed == {"limits", "barometer_station", "thermometer_station", "model_air_c"}
    assert names(*STRUCTURES.values()) <= set(keys["structure"]) and names(Separator) == set(keys["separator"])
    assert set(Reading._fields) - set(hashing.READING_COLUMNS) == {"unit", "setup_id", "import_number"}
    assert (Rollup._fields, Shift._fields) == (hashing.ROLLUP_COLUMNS, hashing.SHIFT_KEYS)
