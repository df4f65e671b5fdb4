"""`weirmon rename`. A record that was renamed is compared with one whose name never changed."""

from contextlib import suppress

import pytest

from monitor.base.errors import InputError, WeirmonError
from monitor.history import rename
from monitor.store import joining, journal, schema, stations
from monitor.store.database import locks_on
from tests.support.bench import Bench, iso
from tests.support.forwarding import Hub, Unit, assert_close, assert_equal, exchange, forwarded, readings_in, record
from tests.support.harness import CHANNEL_WEIR, LINEAR, TIMED_MQTT, station

FIRST = [(600 * step, 10 * step) for step in range(10)]  # A spill begins, and goes on under the new name.
SECOND = [(6000 + 600 * step, 90 - 10 * step) for step in range(10)]
THIRD = [(12_000 + 600 * step, 5 * step) for step in range(3)]


def site_with(name, structure=LINEAR):
    upstream = station(TIMED_MQTT.replace('"t"', '"u"'), f'{CHANNEL_WEIR}\ntailwater_station = "{name}"', name="up")
    return station(TIMED_MQTT, structure, keys="overflow = true", name=name) + upstream


def feed(site, name, points, clock):
    clock["s"] = points[-1][0]
    site.feed(*points, name=name)
    site.feed(*((seconds + 1, 300) for seconds, _ in points), name="up")


def stored_names(site):
    with site.store.reading() as connection:
        return set(stations.by_name(connection))


@pytest.fixture
def other(tmp_path):
    (tmp_path / "other").mkdir()
    with Bench(tmp_path / "other") as made:
        yield made


def test_every_table_that_refers_to_a_station_is_provided_for():
    tables = schema.metadata.sorted_tables
    by_id = [table.name for table in tables if any(key.column.table is schema.stations for key in table.foreign_keys)]
    assert sorted(by_id) == sorted(table.name for table in (*joining.MOVED, *joining.MERGED, *joining.DROPPED))
    # `store/names.py` changes the names. A new column that holds one needs a line there.
    columns = {(table.name, column.name) for table in tables for column in table.c}
    suspects = {each for each in columns if "station" in each[1] or "companion" in each[1]}
    assert suspects - {(name, "station_id") for name in by_id} == {("outbox", "station"), ("companions", "companion")}


@pytest.mark.parametrize(
    ("engine", "structure"), [("sqlite", LINEAR), ("postgresql", LINEAR.replace("coefficient = 1", "coefficient = 2"))]
)
def test_a_record_is_joined_beside_the_daemon_as_if_its_name_had_never_changed(bench, other, clock, structure):
    for site, old in ((other, "new"), (bench, "old")):
        clock["s"] = 0
        feed(site.open(site_with(old)), old, FIRST, clock)
        site.load([(-3600, 7), (-3000, 8)], name=old)
        site.command("invalidate", old, "--from", iso(1200), "--to", iso(1300))
        site.command("shelve", old, "silent", "--for", "2 d")
        clock["s"] = 6000
        feed(site.open(site_with("new", structure)), "new", SECOND, clock)
        site.load([(6300, 85)], name="new")
        site.command("invalidate", "new", "--from", iso(7200), "--to", iso(7300))
        if old == "old":
            assert "`weirmon rename old new`" in site.command("check")
            assert site.ask("rename", "old", "new")["joined"] == 11
        feed(site, "new", THIRD, clock)

    def answers(site):
        setups = [(each.since_us, each.setup) for each in site.reader.timeline("new").setups]
        return record(site, "new"), record(site, "up"), setups, [each["rows"] for each in site.ask("imports", "new")]

    assert_close(answers(bench), answers(other))
    assert len(bench.ask("corrections", "new")) == 2 and stored_names(bench) == {"new", "up"}
    status = bench.ask("status")["stations"]["new"]
    assert (status["readings"], list(status["shelved"]), status["alarms"]) == (26, ["silent"], ["spill"])
    assert {alarm["station"] for alarm in bench.ask("alarms")} == {"new"}
    assert "rename" not in bench.command("check")
    for site in bench, other:
        site.command("undo", "new", "--import", 2)
        site.command("undo", "new")
    assert_close(record(bench, "new"), record(other, "new"))


def test_a_rename_before_the_daemon_starts_keeps_its_alarm_and_is_taken_back_by_another(bench, clock):
    feed(bench.open(site_with("old")), "old", FIRST, clock)
    before = record(bench, "old"), record(bench, "up"), bench.ask("alarms")
    for old, new in (("old", "new"), ("new", "old")):
        bench.configure(site_with(new))
        assert bench.ask("rename", old, new)["dependents"] == ["up"]
        assert len(bench.open().reader.timeline("up").setups) == 1
    assert (record(bench, "old"), record(bench, "up"), bench.ask("alarms")) == before
    with bench.store.reading() as connection:
        lines = journal.of_station(connection, stations.find(connection, "old").id)
    assert [line.text for line in lines] == ["from 'old' to 'new'", "from 'new' to 'old'"]


def test_a_name_that_was_used_for_a_while_is_joined_to_the_first_and_a_stopped_rename_goes_on(
    bench, other, clock, monkeypatch
):
    for name, points in (("a", FIRST), ("b", SECOND), ("a", THIRD)):
        feed(bench.open(site_with(name)), name, points, clock)
        feed(other.open(site_with("a")), "a", points, clock)
    with monkeypatch.context() as patch, suppress(ZeroDivisionError):
        patch.setattr(rename, "_renumber", lambda *_: 1 / 0)
        bench.command("rename", "b", "a")
    assert "until its rename is finished: `weirmon rename b a`" in bench.command("check")
    bench.command("rename", "b", "a")
    assert_close(record(bench, "a"), record(other, "a"))
    with pytest.raises(InputError, match="renamed already"):
        bench.command("rename", "b", "a")


def test_an_approval_outlasts_a_rename_but_a_newer_one_must_be_reopened(bench, clock):
    feed(bench.open(site_with("old")), "old", FIRST, clock)
    clock["s"] = 90_000
    for name in "old", "up":
        bench.command("approve", name, "--to", iso(86_400), "--by", "compliance")
    feed(bench.open(site_with("new")), "new", [(90_000, 5), (90_600, 6)], clock)
    clock["s"] = 180_000
    bench.command("approve", "new", "--to", iso(2 * 86_400), "--by", "compliance")
    with pytest.raises(InputError, match="reopen it"):
        bench.command("rename", "old", "new")
    bench.command("reopen", "new", "--by", "compliance", "--reason", "to rename it")
    bench.command("rename", "old", "new")
    for name in "new", "up":
        assert bench.ask("verify", name)["changed"] == []
    with pytest.raises(InputError, match="approved"):
        bench.command("invalidate", "new", "--from", iso(0), "--to", iso(60))


def test_mistakes_are_refused(bench):
    bench.open(station(name="a") + station(name="b"))
    bench.feed(*FIRST, name="a")
    bench.feed(*((seconds, 70) for seconds, _ in FIRST), name="b")
    bench.configure(station(name="b"))
    for old, new, cause in [
        ("b", "a", "'b' is in the configuration"),
        ("aa", "b", "did you mean 'a'"),
        ("a", "c", "no station 'c'"),
        ("a", "b", "with other levels"),
    ]:
        with pytest.raises(InputError, match=cause):
            bench.command("rename", old, new)
    assert stored_names(bench) == {"a", "b"}


def test_a_daemon_that_still_has_the_old_name_is_not_renamed_under(bench, monkeypatch):
    bench.open(station(name="a")).configure(station(name="b"))
    monkeypatch.setattr(type(locks_on(bench.store.address)), "_take", lambda _, name: name != "station a")
    with pytest.raises(WeirmonError, match="reload or restart"):
        bench.command("rename", "a", "b")


@pytest.mark.parametrize("where", ["unit", "hub"])
def test_a_unit_and_its_hub_agree_after_a_rename_at_either_end(tmp_path, clock, where):
    for name in "unit", "hub":
        (tmp_path / name).mkdir()
    at_unit = "old" if where == "hub" else "new"
    at_hub = "old" if where == "unit" else "new"
    with Unit(tmp_path / "unit") as unit, Hub(tmp_path / "hub") as hub:
        feed(unit.open(site_with("old")), "old", FIRST, clock)
        unit.command("invalidate", "old", "--from", iso(1200), "--to", iso(1300))
        exchange(unit, hub.open(forwarded("old") + forwarded("up")), clock)
        feed(unit.open(site_with(at_unit)), at_unit, SECOND, clock)
        exchange(unit, hub.open(forwarded(at_hub, station=at_unit) + forwarded("up")), clock)
        for site, name in ((unit, at_unit), (hub, at_hub)):
            if name == "new":
                site.command("rename", "old", "new")
        feed(unit, at_unit, THIRD, clock)
        for _ in range(2):
            exchange(unit, hub, clock)
        assert len(record(hub, at_hub)[0]) == 23 and not readings_in(exchange(unit, hub, clock))
        assert_equal(unit, hub, at_unit, at_hub)
        assert_equal(unit, hub, "up")
        assert len(hub.ask("corrections", at_hub)) == 1
