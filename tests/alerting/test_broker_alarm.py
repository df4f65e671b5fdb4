"""When the `broker` alarm is raised, by a clock that the tests move."""

from contextlib import closing

import pytest

from monitor.alerting.broker_alarm import BrokerAlarm
from monitor.alerting.site_alarms import SiteAlarms
from monitor.base.errors import InputError
from monitor.config.load import load
from monitor.model.broker import DOWN, TOPIC, BrokerHealth
from monitor.pipeline.recorder import Recorder
from monitor.store.database import Store
from tests.support.bench import sample
from tests.support.harness import BARE_MQTT, alarm, station

DAY_S = 86_400


def stations(**max_gaps):
    return "".join(station(BARE_MQTT, keys=f'max_gap = "{gap}"', name=name) for name, gap in max_gaps.items())


class Daemon:
    """A recorder with a connection that has just subscribed."""

    def __init__(self, site, clock, text, running=set):
        site.configure(text)
        site.make_store()
        config = load(site.config).config
        self.site, self.clock = site, clock
        self.health = BrokerHealth("host:1883", "id")
        site_alarms = SiteAlarms(site.database, 0)
        site_alarms.broker = BrokerAlarm(lambda: [self.health], running)
        site_alarms.broker.configure(config.stations, config.watched_brokers())
        self.recorder = Recorder(config, site.enter_context(closing(Store(site.database))), site_alarms=site_alarms)
        self.recorder.register()
        self.connect(clock["s"])

    def connect(self, seconds):
        self.clock["s"] = seconds
        self.health.logged_in()
        self.health.subscribed()

    def hear(self, seconds, *names):
        self.clock["s"] = seconds
        self.health.delivered()
        self.recorder.commit([(name, sample(seconds, seconds % 7)) for name in names], {})

    def at(self, seconds):
        """The active `broker` alarms' details, after a tick at that time."""
        self.clock["s"] = seconds
        if self.recorder.clock_is_due():
            self.recorder.commit([], {}, tick=True)
        found = self.site.query("SELECT detail FROM alarms WHERE name = 'broker' AND cleared_us IS NULL")
        return [detail for (detail,) in found]


def test_a_broker_has_twenty_seconds_to_come_back(site, clock):
    daemon = Daemon(site, clock, stations(a="1 h"))
    clock["s"] = 100
    daemon.health.closed("closed")
    daemon.health.failed(DOWN, "cannot be reached")
    assert daemon.at(119) == [] and daemon.at(120) == ["the broker host:1883 cannot be reached"]
    daemon.connect(200)
    assert daemon.at(201) == []


def test_time_in_which_the_daemon_could_take_no_messages_does_not_count(site, clock):
    daemon = Daemon(site, clock, stations(a="1 h"))
    daemon.health.closed("closed")
    clock["s"] = 300
    daemon.health.wait()
    assert daemon.at(319) == [] and daemon.at(320)


def test_another_cause_replaces_the_alarm_and_tells_of_no_clearing(site, clock, caplog):
    caplog.set_level("INFO")
    daemon = Daemon(site, clock, stations(a="1 h"))
    daemon.health.failed(TOPIC, "refused the topic t")
    assert daemon.at(9) == [] and daemon.at(10) == ["the broker host:1883 refused the topic t"]
    clock["s"] = 100
    daemon.health.closed("closed")
    assert daemon.at(110) == ["the broker host:1883 refused the topic t"]
    assert daemon.at(120) == ["the broker host:1883 closed"]
    assert caplog.text.count("alarm broker raised") == 2 and "cleared" not in caplog.text


def test_displacement_takes_four_short_connections_and_ends_with_a_steady_one(site, clock):
    daemon = Daemon(site, clock, stations(a="1 h"))
    for seconds in (10, 20, 30, 40, 50):
        assert bool(daemon.at(seconds)) == (seconds == 50)
        daemon.health.closed("closed")
        daemon.connect(seconds)
    assert "another client" in daemon.at(69)[0] and daemon.at(71) == []


def test_restarts_of_the_broker_are_no_displacement(site, clock):
    daemon = Daemon(site, clock, stations(a="1 h"))
    for seconds in range(10, 100, 10):
        assert daemon.at(seconds) == []
        daemon.health.closed("closed")
        daemon.health.failed(DOWN, "cannot be reached")
        daemon.connect(seconds + 2)


def test_daily_sensors_get_their_days(site, clock):
    daemon = Daemon(site, clock, stations(a="2 d", b="2 d"))
    assert daemon.at(DAY_S) == []
    daemon.hear(DAY_S, "a", "b")
    assert daemon.at(3 * DAY_S - 60) == [] and "has delivered nothing" in daemon.at(3 * DAY_S + 1)[0]
    daemon.hear(3 * DAY_S + 2, "a")
    assert daemon.at(3 * DAY_S + 3) == []


@pytest.mark.parametrize("others", [{}, {"daily": "2 d"}, {"daily": "2 d", "dead": "1 min"}])
def test_one_sensor_that_stops_is_not_blamed_on_the_broker(site, clock, others):
    daemon = Daemon(site, clock, stations(a="15 min", **others))
    daemon.hear(1, "a", *others)
    daemon.hear(600, "a")
    assert [daemon.at(seconds) for seconds in (1501, 3600, DAY_S)] == [[], [], []]
    assert site.query("SELECT 1 FROM alarms WHERE name = 'silent'")


def test_many_stations_that_stop_together_raise_it_with_the_first_silence(site, clock):
    names = [f"n{number}" for number in range(10)]
    daemon = Daemon(site, clock, stations(daily="2 d", **dict.fromkeys(names, "15 min")))
    for number, name in enumerate(names):
        daemon.hear(100 + 30 * number, name)
    assert daemon.at(999) == [] and daemon.at(1001)
    assert site.query("SELECT name FROM alarms ORDER BY id") == [("broker",), ("silent",)]


def test_a_daemon_that_is_well_leaves_the_alarm_to_another_until_that_one_has_stopped(site, clock):
    running = {"a", "b"}
    first = Daemon(site, clock, stations(a="1 h"), running.intersection)
    second = Daemon(site, clock, stations(b="1 h"), running.intersection)
    second.health.failed(DOWN, "cannot be reached")
    assert second.at(20) and first.at(21) and first.at(100)
    running.remove("b")
    assert first.at(200) == []


def test_it_is_off_once_every_station_turns_it_off(site, clock):
    off = station(BARE_MQTT, extra=alarm("broker", enabled=False))
    for text, is_on in ((off, False), (off + stations(a="1 h"), True)):
        daemon = Daemon(site, clock, text)
        daemon.health.failed(DOWN, "cannot be reached")
        assert bool(daemon.at(clock["s"] + 30)) == is_on


def test_the_site_has_no_other_alarm_to_turn_off(site):
    site.configure(f'[[site.alarms]]\nname = "disk"\nenabled = false\n{station()}')
    with pytest.raises(InputError, match=r"site\.alarms.*broker"):
        load(site.config)
