"""A hub's stations and alarms, and what it refuses."""

import json
import math
import random
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.base.errors import InputError
from monitor.config.load import load
from monitor.doctor import store as doctor
from monitor.forward import columns, wire
from monitor.forward.hub import receiver as hub_end
from monitor.forward.hub import replicate
from monitor.forward.hub.intake import Delivery
from monitor.forward.hub.validate import valid_setup
from monitor.model.batch import new_batch
from monitor.model.reading import INPUTS
from monitor.model.setup import Setup
from tests.config.test_config import ROOT
from tests.support.bench import T0, Bench, iso
from tests.support.forwarding import assert_equal, forwarded
from tests.support.harness import LINEAR, SEPARATOR, TIMED_MQTT, alarm, station
from tests.support.web import client_of

WEIR = station(TIMED_MQTT, LINEAR, SEPARATOR, 'max_gap = "5 min"')
SETUP = load(ROOT / "config/separator.toml").config.stations["separator"].setup.to_json()


def batch(size=2, setup=SETUP, piece=(), header=(), **values):
    """A unit's first batch, written out here by the documented format."""
    records = {"setups": [[-(2**62), 2**62, False, T0 * 10**6, setup]]}
    pieces = [{"station": "s", "cursor": [1, 1], "readings": size, "records": records} | dict(piece)]
    readings = new_batch(size, **{"time_us": (T0 + np.arange(size)) * 10**6, "raw": 300.0, "unit": "mm"} | values)
    text = json.dumps({"units": ["mm"], "pieces": pieces} | dict(header)).encode()
    return b"WM\x01\0\0\0\x07" + zlib.compress(struct.pack("!I", len(text)) + text + columns.pack(readings, ["mm"], 1))


def changed(**settings):
    data = json.loads(SETUP)
    for name, value in settings.items():
        *tables, key = name.split("__")
        (data[tables[0]] if tables else data)[key] = value
    return json.dumps(data)


BAD = {
    "not a batch": b'{"level": 3}',
    "format version 4, and this hub reads 3; upgrade the hub": b"WM\x04\0\0\0\x07 anything",
    "over the limit of 1,048,576 bytes": batch() + bytes(2**20),
    "unpacks to more than": b"WM\x01\0\0\0\x07" + zlib.compress(bytes(30 * 2**20), 1),
    "cut short": batch()[:-9],
    "compressed data is damaged": batch()[:7] + bytes(40),
    "pieces.0.readings": batch(piece={"readings": 10**12}),
    "fewer readings than it says": batch(piece={"readings": 20_000}),
    "more readings than it says": batch(piece={"readings": 0}),
    "40,000 readings": batch(header={"pieces": [{"station": name, "readings": 20_000} for name in "ab"]}),
    "names a station twice": batch(0, header={"pieces": [{"station": "s"}] * 2}),
    "pieces.0.surprise": batch(piece={"surprise": 1}),
    "'cubit', a unit": batch(header={"units": ["cubit"]}),
    "no station 'theirs' for this unit": batch(piece={"station": "theirs"}),
    "years 1900 and 2200": batch(time_us=[0, 2**62]),
    "1900 and 2200": batch(piece={"removed": [2**62, 2**62, 2**62]}),
    "not in order": batch(time_us=[5, 4]),
    "flag that this hub does not know": batch(flags=1 << 40),
    "original time": batch(original_time_us=math.inf),
    "names a setup that was not sent": batch(setup_id=3),
    "setups were not sent": batch(0, piece={"records": None}),
    "cannot be read (JSONDecodeError": batch(setup="{"),
    "cannot be read (RecursionError": batch(setup="[" * 50_000),
    "if the unit is newer, upgrade the hub": batch(setup=changed(structure__type="vortex")),
    "not finite": batch(setup=changed(sensor__height_m=math.nan)),
    "'height_m': Input should be a valid number": batch(setup=changed(sensor__height_m="tall")),
    "diameter_m": batch(setup=changed(structure__diameter_m=-1)),
    "max_gap is out of range": batch(setup=changed(max_gap_s=1e15)),
    "too many readings for so long a max_gap": batch(5, setup=changed(max_gap_s=3e7)),
    "for so long a period": batch(500, time_us=np.arange(500) * 86_400 * 10**6),
    "cannot be a name": batch(setup=changed(tailwater_station="../theirs")),
    "its nominal_flow is out of range": batch(setup=changed(separator__nominal_flow_m3s=1e-320)),
    "its height is out of range": batch(setup=changed(sensor__height_m=1e300)),
    "neither an open end nor": batch(piece={"records": {"setups": [[2**61, 2**62, False, 0, SETUP]]}}),
    "past the hub's clock": batch(piece={"sealed": {"before": 300_000}}),
}


@pytest.mark.both_engines
def test_a_bad_batch_is_refused_with_its_reason_and_the_unit_beside_it_is_stored(hub):
    hub.open(forwarded() + forwarded("theirs", "south", "s"))
    for number, (reason, data) in enumerate(BAD.items()):
        good = batch(
            1, time_us=(T0 + number) * 10**6, piece={"after": [1, number][: 2 * number], "cursor": [1, number + 1]}
        )
        ours, theirs = hub.intake.commit([Delivery.of("north", data), Delivery.of("south", good)])
        assert reason in (ours.error or next(iter(ours.refused.values()))), reason
        assert ours.batch == 7 * data.startswith(b"WM") and theirs.model_dump(exclude_defaults=True) == {"batch": 7}
    shown = hub.ask("status")["stations"]
    assert (shown["s"]["readings"], shown["s"]["problems"]["refused"]["count"]) == (0, len(BAD))
    assert (shown["theirs"]["readings"], shown["theirs"]["problems"]) == (len(BAD), {})
    assert hub.query("SELECT count(*) FROM setups") == [(1,)]
    assert not hub.take(batch()).refused and hub.stored()[0].level_m == pytest.approx(0.1)


def test_an_infinite_value_is_a_missing_one_and_spoils_no_status(hub):
    measured = ("raw", "temperature_c", "barometer_pa", "battery_v", "battery_percent")
    assert not hub.take(batch(**dict.fromkeys(measured, math.inf))).refused
    last = hub.ask("status")["stations"]["s"]["last"]
    assert [last[name] for name in measured] == [None] * 5 and last["flags"] == ["sensor-fault"]


def test_a_bomb_is_refused_within_its_limit_of_memory():
    tracemalloc.start()
    try:
        assert Delivery.of("north", BAD["unpacks to more than"]).error
        assert tracemalloc.get_traced_memory()[1] < 3 * wire.MAX_UNPACKED_BYTES
    finally:
        tracemalloc.stop()


def test_a_batch_with_any_byte_changed_is_stored_or_refused(hub):
    rng, body = random.Random(1), zlib.decompress(batch(3)[7:])
    answers = []
    for _ in range(150):
        damaged = bytearray(body)
        damaged[rng.randrange(len(body))] = rng.choice(b'019-.e"[{\xff\x80\x00')
        answers.append(hub.take(batch()[:7] + zlib.compress(damaged)))
        hub.query("UPDATE mirrors SET document = json_set(document, '$.cursor', json('[]'))")
    assert 50 < sum(bool(each.error or each.refused) for each in answers) < 150
    assert hub.ask("status")["stations"]["s"]["readings"] >= 3


def test_a_batch_that_fails_unforeseen_takes_no_other_with_it(hub, monkeypatch):
    hub.open(forwarded() + forwarded("b", "south", "s") + forwarded("c", "west", "s"))
    follow = replicate.follow_records
    monkeypatch.setattr(
        replicate, "follow_records", lambda c, row, *rest: (follow(c, row, *rest), 1 / (row.name != "b"))
    )
    answers = hub.intake.commit([Delivery.of(unit, batch()) for unit in ("north", "south", "west")])
    assert [each.error for each in answers] == [None, "the hub could not store the batch (ZeroDivisionError)", None]
    assert hub.query("SELECT name, reading_count FROM stations ORDER BY 1") == [("b", 0), ("c", 2), ("s", 2)]


def test_a_unit_logs_a_refusal_and_goes_on_with_its_other_stations(unit, hub, sync, caplog):
    unit.open(WEIR + station(name="new")).feed((0, 1))
    unit.feed((0, 1), name="new")
    sync()
    assert hub.count() == 1 and "new: the hub refused it: the hub has no station 'new'" in caplog.text
    shown = unit.ask("status")["stations"]["new"]["forwarding"]
    assert shown["waiting"] == 1 and "add it to the hub's file" in shown["trouble"]
    findings = doctor.examine(load(unit.config).config, thorough=False)
    assert "no station 'new'" in str([finding for finding in findings if "1 reading(s) wait" in str(finding)])
    hub.open(forwarded() + forwarded("north-new", station="new"))
    unit.sender.take(b"{}")
    sync()
    assert_equal(unit, hub, "new", "north-new")
    assert unit.ask("status")["stations"]["new"]["forwarding"]["trouble"] is None


def test_a_unit_that_floods_the_hub_keeps_three_batches_waiting_and_takes_turns():
    mailbox = hub_end.Mailbox()
    for number in range(100):
        mailbox.put("loud", bytes([number]))
    mailbox.put("quiet", b"q")
    assert [mailbox.take()[1] for _ in range(4)] == [bytes([97]), b"q", bytes([98]), bytes([99])] and not len(mailbox)


@given(st.lists(st.floats() | st.decimals(-999, 999, places=2).map(float) | st.just(math.nan), min_size=1, max_size=9))
def test_every_value_arrives_exactly(values):
    sent = new_batch(len(values), raw=values, time_us=np.arange(len(values)) * -(7**17), unit="kPa", flags=8)
    got = columns.unpack(memoryview(columns.pack(sent, ["mm", "kPa"], 1)), len(values), ["mm", "kPa"], 1)
    assert all(np.array_equal(got[name], sent[name], equal_nan=name != "unit") for name in INPUTS)


def test_a_hub_accepts_every_example_setup_as_it_is():
    for path in ROOT.glob("config/*.toml"):
        for section in load(path, connects=False).config.stations.values():
            setup = section.setup
            assert setup.companions or valid_setup(setup.to_json(), "north") == Setup.from_json(setup.to_json())


def test_silent_allows_for_the_units_pace_is_raised_once_and_is_cleared(unit, hub, sync, clock):
    hub.open(forwarded() + '[notify.ops]\nurl = "json://127.0.0.1:1/"\n' + alarm("high", when="flow > 8 L/s"))
    unit.open(WEIR + '[store]\ncommit_every = "20 min"', 'every = "10 min"').feed((0, 1), (30, 9), (60, 9))
    sync()
    clock["s"] = 61 + 300 + 2 * 600 + 1200 - 5
    hub.tick()
    assert hub.alarms("silent") == [] and "stale" not in hub.command("status")
    for restarts in (False, True):
        clock["s"] += 100
        (hub.open() if restarts else hub).tick()
    assert len(hub.alarms("silent")) == 1 and "(stale)" in hub.command("status")
    unit.feed((clock["s"] - 1500, 9))  # It waited for its group's commit, and then for its batch.
    sync()
    assert hub.alarms("silent")[0][1] is not None
    hub.query("UPDATE mirrors SET document = json_set(document, '$.cursor', json('[]'))")
    unit.sender.start_afresh()
    sync()
    assert hub.alarms("bypass") == hub.alarms("high") == [(30, None)]
    # The unit has told its own recipients of the bypass.
    titles = [title for (title,) in hub.query("SELECT title FROM outbox ORDER BY id")]
    assert [("high" in title, "silent" in title) for title in titles] == [(True, False), (False, True), (False, True)]


def test_the_hydrograph_follows_the_units_setup_and_draws_no_gap_while_a_batch_is_due(unit, hub, sync, clock):
    client, url = client_of(hub), f"/api/v1/stations/s/hydrograph?to={iso(7200)}"
    assert client.get(url).json["value"] == []
    unit.open(WEIR, 'every = "10 min"').feed((0, 1), (30, 2))
    sync()
    clock["s"] = 50
    assert client.get(url).json["value"] == [0.001, 0.002]
    for clock["s"], gaps in ((30 + 300 + 1200 - 5, 0), (30 + 300 + 1200 + 5, 1)):
        assert len(client.get(url).json["stretches"]["gap"]) == gaps


def test_a_station_that_was_the_hubs_own_for_a_while_follows_its_unit_again(unit, hub, sync, clock):
    unit.open(WEIR).feed((0, 1))
    sync()
    Bench.open(hub, WEIR.replace("coefficient = 1", "coefficient = 2"))
    hub.open(forwarded())
    unit.feed((120, 1))
    sync()
    assert_equal(unit, hub)


def test_a_reader_follows_a_units_setup_and_leaves_the_configuration_alone(unit, hub, sync):
    assert hub.reader.station("s").awaits_setup
    for minutes in (5, 9):
        unit.open(WEIR.replace("5 min", f"{minutes} min")).feed((minutes, 1))
        sync()
        followed = hub.reader.station("s")
        assert followed.setup.max_gap_s == 60 * minutes and not followed.awaits_setup
        assert hub.reader.stations()["s"] is followed, "it is built only when the setup changes"
    assert hub.reader.config.station("s") == load(hub.config).config.station("s")


def test_commands_show_a_forwarded_station_and_refuse_to_change_it(unit, hub, sync):
    assert hub.ask("status")["stations"]["s"]["forwarding"]["as_of"] is None
    assert "forwarded by north" in hub.command("check")
    assert "`weirmon doctor` at the unit 'north'" in str(list(doctor.examine(load(hub.config).config, thorough=False)))
    unit.open(WEIR).series([1, 5, 9, 5, -1], 60)
    sync()
    for command in (
        ("totals", "s", "--by", "hour"),
        ("events", "s"),
        ("report", "s", "--kind", "separator", "--year", 2025),
    ):
        assert hub.ask(*command) == unit.ask(*command)
    assert hub.command("export", "s") == unit.command("export", "s")
    assert hub.query("SELECT * FROM view_events") == unit.query("SELECT * FROM view_events") != []
    for command in (
        ("import", "s", "x.csv"),
        ("rerate", "s", "--from", iso(0)),
        ("undo", "s"),
        ("zero", "s", "--at-crest"),
    ):
        with pytest.raises(InputError, match="forwarded by the unit 'north'; do this there"):
            hub.command(*command)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (forwarded(), "hub: is missing"),
        ("[hub]\n" + forwarded(extra='height = "1 m"'), "sensor.height: comes from the field unit"),
        ("[hub]\n" + forwarded(extra=SEPARATOR), "s.separator: comes from the field unit"),
        ("[hub]\n" + forwarded(unit="a/#"), "cannot name a unit"),
        ("[hub]\n" + forwarded() + forwarded("t", station="s"), "the same station of the same unit"),
        (
            "[hub]\n[fleet]\nshares = 2\n"
            + "".join(f"[stations.n{n}]\nshare = {n}\n{forwarded(f'n{n}')}" for n in (1, 2)),
            "same for every station of the unit",
        ),
        ('[forward]\nunit = "a"\nstations = ["x"]\n' + WEIR, "forward.stations: there is no station 'x'"),
        ('[forward]\nunit = "a"\nprefix = "a/+"\n' + WEIR, "forward.prefix"),
    ],
)
def test_a_wrong_configuration_is_refused(site, text, cause):
    site.configure(text)
    with pytest.raises(InputError, match=cause):
        load(site.config)


def test_a_units_stations_are_in_one_share(site):
    site.configure("[hub]\n[fleet]\nshares = 3\n" + "".join(forwarded(f"n{n}", f"u{n // 3}") for n in range(90)))
    units = [load(site.config).config.of_share(share).field_units() for share in (1, 2, 3)]
    assert sum(map(len, units)) == 30 and all(units) and {len(own) for each in units for own in each.values()} == {3}


def test_commands_that_only_read_need_no_secret_and_other_sites_keep_no_notes(bench):
    bench.open(WEIR).feed((60, 1), (0, 1), (0, 2))
    assert bench.query("SELECT count(*) FROM changed_blocks") == [(0,)]
    bench.configure(f'[forward]\nunit = "a"\nusername = "a"\npassword = "${{NOT_SET}}"\n{WEIR}')
    assert bench.ask("status")["stations"]["s"]["forwarding"]["waiting"] == 2
    with pytest.raises(InputError, match="NOT_SET"):
        load(bench.config)
