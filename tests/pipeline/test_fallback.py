"""Alarms judged from memory, and recorded afterwards. One millimetre of head is one litre a second."""

from contextlib import closing

import pytest

from monitor.alerting.links import Links
from monitor.config.load import load
from monitor.pipeline.fallback import Fallback
from tests.outputs.test_notices import PEOPLE, at, delivered, news
from tests.support.bench import sample
from tests.support.harness import FILE_SENSOR, LINEAR, alarm, station

SENSOR = FILE_SENSOR + '\nspike = "0 mm"'


def site(sensor=SENSOR, when="flow > 20 L/s", **keys):
    return PEOPLE + station(sensor, LINEAR, alarm("high", when=when, **{"notify": "ops"} | keys))


class Memory:
    """Judges as the daemon does in an outage. Without `readable`, it has only what the recorder remembers."""

    def __init__(self, bench, readable=True, config=None):
        self._bench = bench
        config = config or load(bench.config).config
        self.fallback = Fallback(config, bench.recorder, bench.store if readable else None, None, Links())
        bench.enter_context(closing(self.fallback))

    def hears(self, *pairs, name="s"):
        notices = self.fallback.judge([(name, sample(*pair)) for pair in pairs])
        self._bench.recorder.notifier.already_told.note(self.fallback.alarms())
        return [notice.title.split(":")[0] for _, notice in notices]


def settle(bench):
    already_told = bench.recorder.notifier.already_told
    with bench.store.writing() as connection:
        already_told.settle(connection)
    already_told.forget()
    bench.recorder.forget()


@pytest.mark.parametrize("readable", [True, False])
def test_a_delay_that_was_running_goes_on(bench, clock, readable):
    bench.open(site(for_="3 min")).series([30, 30], 60)
    memory = Memory(bench, readable)
    assert (memory.hears((120, 30)), memory.hears((180, 30))) == ([], ["WARNING"])
    bench.series([30, 30], 60, start=120)
    assert bench.alarms("high") == [(180, None)] and news(bench) == []


@pytest.mark.parametrize("readable", [True, False])
def test_a_false_echo_is_no_flood_and_the_last_air_pressure_holds(bench, clock, readable):
    air = station('source = "file"\nmeasures = "barometer"\nunit = "hPa"', 'type = "none"', name="air")
    sensor = 'source = "file"\nmeasures = "pressure"\nunit = "hPa"\nbarometer = "air"\nheight = "0 m"\nspike = "50 mm"'
    bench.open(site(sensor) + air).feed((0, 1000), name="air")
    bench.series([1001, 1001], start=10)  # A hectopascal is about 10 mm of water.
    memory = Memory(bench, readable)
    assert memory.hears((30, 1030)) == memory.hears((40, 1001)) == []
    assert memory.hears((50, 1003)) == ["WARNING"]


@pytest.mark.both_engines
@pytest.mark.parametrize("when", ["volume > 36.3 m3 today", "rise > 5 mm in 30 min"])
def test_a_rule_sees_the_past_of_a_store_that_can_be_read(bench, clock, when):
    clock["s"] = 3600
    bench.open(site(when=when)).series([10] * 61, 60)  # 36 m3.
    memory = Memory(bench)
    assert (memory.hears((3610, 10)), memory.hears((3640, 16))) == ([], ["WARNING"])


def test_a_shelf_holds_in_a_store_that_can_be_read(bench, clock):
    bench.open(site()).command("shelve", "s", "--for", "1 h")
    assert Memory(bench).hears((0, 30)) == []


def test_a_rerate_that_the_daemon_has_followed_holds(bench, clock):
    level = 'source = "file"\nmeasures = "level"\nunit = "mm"\nspike = "0 mm"\nheight = "{} mm"'
    bench.open(site(level.format(0))).series([1])
    loaded = load(bench.config).config
    bench.configure(site(level.format(15)))
    bench.command("rerate", "s", "--from", "2025-01-01")
    bench.series([1], start=10)
    assert Memory(bench, readable=False, config=loaded).hears((20, 10)) == ["WARNING"]


@pytest.mark.parametrize("readable", [True, False])
def test_an_escalation_from_memory_is_not_repeated(bench, clock, readable):
    bench.open(site(escalate_after="10 min", escalate_to=["boss"])).series([30])
    at(bench, clock, 1)
    delivered(bench)
    memory = Memory(bench, readable)
    clock["s"] = 601
    assert memory.hears() == ["Escalated WARNING"]
    at(bench, clock, 602)
    bench.series([0], start=603)
    assert news(bench) == news(bench, "boss") == ["Cleared"]


def test_an_earlier_flood_that_only_the_backlog_shows_is_told_too(bench, clock):
    memory = Memory(bench.open(site()))
    clock["s"] = 600
    assert memory.hears((500, 30), (510, 0)) == ["WARNING", "Cleared"]
    for pair in ((100, 40), (110, 0), (500, 30), (510, 0)):
        clock["s"] += 1
        bench.feed(pair)
    settle(bench)
    assert news(bench) == ["WARNING", "Cleared"] and bench.alarms("high") == [(100, 110), (500, 510)]


def test_a_flood_whose_readings_were_lost_is_recorded_and_hides_no_later_one(bench, clock):
    assert Memory(bench.open(site())).hears((0, 30), (10, 0)) == ["WARNING", "Cleared"]
    clock["s"] = 100
    bench.feed((100, 30))
    assert news(bench) == ["WARNING"]
    settle(bench)
    assert bench.alarms("high") == [(0, 10), (100, None)]


def test_an_alarm_that_the_record_shows_not_to_be_over_is_announced_again(bench, clock):
    assert Memory(bench.open(site())).hears((0, 30), (10, 0)) == ["WARNING", "Cleared"]
    bench.feed((0, 30))
    at(bench, clock, 20)
    assert news(bench) == []
    settle(bench)
    at(bench, clock, 60)
    assert news(bench) == ["WARNING"] and bench.alarms("high") == [(0, None)]


def test_a_long_outage_keeps_only_the_last_readings(bench, clock):
    memory = Memory(bench.open(site()))
    for hour in range(1, 4):
        clock["s"] = 3600 * hour
        memory.hears(*((seconds, 5) for seconds in range(clock["s"] - 3590, clock["s"] + 1, 10)))
    reach_s = 300 + bench.reader.station("s").setup.max_gap_s
    with memory.fallback._store.reading() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM readings").scalar() == min(reach_s / 10 + 1, 1080)
    assert memory.hears((10810, 30)) == ["WARNING"]
