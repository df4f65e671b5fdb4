"""Daemons that share a store, come and go. One millimetre of head is one litre a second."""

from contextlib import closing

import pytest

from monitor.config.load import load
from monitor.daemon.ownership import Ownership
from monitor.daemon.storage import Storage
from monitor.pipeline.recorder import Recorder
from monitor.store import outbox
from tests.support.bench import sample
from tests.support.harness import LINEAR, alarm, station

pytestmark = pytest.mark.both_engines


def stations(names):
    high = alarm("high", when="flow > 20 L/s")
    text = "".join(station(structure=LINEAR, extra=high.replace(".s.", f".{name}."), name=name) for name in names)
    return f'[notify.ops]\nurl = "json://127.0.0.1:1"\n{text}'


@pytest.fixture
def start(bench, clock, monkeypatch):
    """Starts a daemon's ownership. File locks do not part the daemons of one process, so a set stands for them."""
    bench.open(stations("z"))
    running = set()
    monkeypatch.setattr(Storage, "running_stations", lambda _, names: running & set(names))

    class Daemon:
        def __init__(self, name, names):
            bench.configure(stations(names))
            self._config = load(bench.config).config
            storage = bench.enter_context(closing(Storage(self._config)))
            self._ownership = Ownership(name, storage)
            running.update(names)
            self._recorder = Recorder(self._config, storage.store)
            self.owner = self._recorder.notifier.owner = self._ownership.claim(self._config, self._config)
            self._recorder.register()
            self.look()

        def look(self, at_s=None):
            clock["s"] = at_s or clock["s"]
            self._ownership.look_if_due(self._config, self._recorder)
            return self

        def floods(self, name):
            self._recorder.commit([(name, sample(clock["s"], 30))], {})
            return self

        def stop(self):
            running.difference_update(self._config.stations)

        def to_send(self):
            with bench.store.reading() as connection:
                return [row.notice.title for row in outbox.waiting(connection, "ops", None, self.owner)]

    return Daemon


def active(bench):
    return [each["station"] for each in bench.ask("alarms") if not each["cleared"]]


def test_two_computers_of_one_name_keep_their_own_notices_and_alarms_through_restarts(bench, start):
    first, second = start("pi", "a").floods("a"), start("pi", "b").floods("b")
    first.look(2 * 86400).look(4 * 86400).stop()
    second.stop()
    second, first = start("pi", "b"), start("pi", "a")
    assert (first.to_send(), second.to_send()) == (["WARNING: high at a"], ["WARNING: high at b"])
    assert active(bench) == ["a", "b"]


def test_a_daemon_that_is_gone_leaves_first_its_notices_and_then_its_alarms(bench, start):
    stays = start("one", "a")
    start("two", "b").floods("b").stop()
    assert stays.look(60).look(900).to_send() == []
    assert stays.look(960).to_send() == ["WARNING: high at b"]
    assert stays.look(86400) and active(bench) == ["b"]
    assert stays.look(86460).to_send() == ["WARNING: high at b"] and active(bench) == []
    assert bench.ask("alarms", "--steps")[-1]["note"].startswith("no daemon has run its station for")


@pytest.mark.parametrize(("name", "names"), [("old", "x"), ("new computer", "bcx")])
def test_a_renamed_stations_alarm_ends_at_the_start_and_can_be_acknowledged(bench, start, name, names):
    start("old", "abc").floods("a").stop()
    assert start(name, names).to_send() == ["WARNING: high at a", "Cleared: high at a"]
    assert active(bench) == [] and "1 past alarm" in bench.command("ack", "a", "high")


def test_a_station_that_another_daemon_has_taken_keeps_its_alarm(bench, start):
    start("one", "abc").floods("a").stop()
    start("two", "a")
    assert start("one", "bc").to_send() == ["WARNING: high at a"] and active(bench) == ["a"]


def test_notices_from_before_owners_go_to_the_daemon_of_their_station(bench, start):
    start("both", "ab").floods("a").floods("b").stop()
    bench.query("DELETE FROM owners")
    bench.query("UPDATE outbox SET owner = NULL")
    assert (start("one", "a").to_send(), start("two", "b").to_send()) == (
        ["WARNING: high at a"],
        ["WARNING: high at b"],
    )
    assert active(bench) == ["a", "b"]
