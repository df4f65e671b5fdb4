"""A recorder on a computer whose clock is wrong, is set, and loses its power."""

import re
import time
from datetime import UTC

import pytest

from monitor.base.quality import flag_names
from monitor.clock import system as system
from monitor.clock import timekeeper, times
from monitor.config.load import load
from monitor.decoders.stamps import Delivery, Stamper
from monitor.decoders.time_fields import TimeReader
from monitor.model.sample import Payload, Sample
from monitor.pipeline import retime
from monitor.pipeline.recorder import Recorder
from tests.support.bench import T0, iso, since_t0
from tests.support.harness import BARE_MQTT, LINEAR, TIMED_MQTT, alarm, station

HOUR, DAY = 3600, 86400
HIGH = alarm("high", when="flow > 50 L/s", for_="30 s")


class Pi:
    """`true_s` counts from T0, and the system's clock is `error_s` ahead of it."""

    def __init__(self, bench, monkeypatch):
        self.bench, self._patch = bench, monkeypatch.setattr
        self.true_s = self.error_s = self._booted_s = 0
        self.synchronised = self.has_battery = False
        self._patch(system, "uptime_us", lambda: round((self.true_s - self._booted_s) * 1e6))
        self._patch(system, "is_synchronised", lambda: self.synchronised)
        self._patch(system, "keeps_time_unpowered", lambda: self.has_battery)
        for module in (system, retime):
            self._patch(module, "boot_id", lambda: str(self._booted_s))
        self._patch(times, "_lead_us", 0)
        self._patch(time, "time_ns", lambda: round((T0 + self.true_s + self.error_s) * 1e6) * 1000)
        self._patch(time, "monotonic", lambda: self.true_s - self._booted_s)

    def boot(self, error_s, off_s=0, sensor=BARE_MQTT, height="0 mm"):
        self.true_s += off_s
        self._booted_s, self.error_s, self.synchronised = self.true_s, error_s, False
        structure = f'{LINEAR}\nshift = "{height}"'
        text = station(sensor, structure, HIGH, 'max_gap = "1 min"')
        if self.bench.config.exists():
            self.bench.configure(text)
        else:
            self.bench.open(text).query("DELETE FROM alarm_states")
        return self.start()

    def start(self):
        self._steady_us, config = system.boot_time_us(), load(self.bench.config).config
        self._patch(timekeeper, "STEADY_OFFSET_US", self._steady_us)
        self.keeper = timekeeper.Timekeeper(config.site.clock)
        self.recorder = Recorder(config, self.bench.store, self.keeper)
        self.recorder.register()
        return self

    def set_clock(self, error_s=0, synchronised=True):
        self.error_s, self.synchronised = error_s, synchronised
        self.tick()

    def tick(self, *samples):
        self.recorder.clock_was_set(self.keeper.follow())
        self.recorder.commit([("s", each) for each in samples], {}, tick=True)

    def stamp_us(self):
        return self._steady_us + system.uptime_us()

    def read(self, count, head=10):
        """A reading every 10 s."""
        for _ in range(count):
            self.true_s += 10
            self.tick(Sample(self.stamp_us(), head, self.stamp_us()))

    def times(self):
        return [since_t0(reading.time_us) for reading in self.bench.stored()]

    def flagged(self):
        return ["time-uncertain" in flag_names(reading.flags) for reading in self.bench.stored()]

    def litres(self):
        return round(1000 * sum(total["volume_m3"] or 0 for total in self.bench.ask("totals", "s", "--by", "year")), 6)


@pytest.fixture
def pi(bench, monkeypatch):
    return Pi(bench, monkeypatch)


def every_10_s(first, count):
    return list(range(first, first + 10 * count, 10))


@pytest.mark.both_engines
@pytest.mark.parametrize("error_s", [-T0, -30, 20, 400 * DAY])
def test_readings_move_to_their_true_time_once_it_is_known(pi, error_s):
    pi.boot(error_s).read(6, head=60)
    assert (pi.times(), pi.flagged()) == (every_10_s(10 + error_s, 6), [True] * 6)
    pi.set_clock()
    pi.read(3, head=60)
    assert (pi.times(), pi.flagged()) == (every_10_s(10, 9), [True] * 6 + [False] * 3)
    assert [since_t0(r.original_time_us) for r in pi.bench.stored()] == [*every_10_s(10 + error_s, 6), None, None, None]
    assert (pi.litres(), pi.bench.spans("gap")) == (60 * 80, [])
    assert [(a.name, since_t0(a.raised_us), a.cleared_us) for a in pi.bench.reader.alarms()] == [("high", 40, None)]
    assert pi.bench.reader.status()["s"].readings == 9


def test_a_delay_that_is_running_goes_on_across_a_step(pi):
    pi.boot(-DAY).read(2, head=60)
    pi.set_clock()
    pi.read(2, head=60)
    assert pi.bench.alarms("high") == [(40, None)]


def test_a_boot_at_a_time_saved_earlier_mingles_with_nothing_and_shows_the_outage(pi):
    pi.boot(0).set_clock()
    pi.read(6, head=10)
    pi.boot(-HOUR - 45, off_s=HOUR).read(6, head=30)
    assert pi.times() == every_10_s(10, 6) + every_10_s(160, 6)
    assert (pi.litres(), pi.bench.spans("gap")) == (50 * 10 + 50 * 30, [(60, 160)])
    pi.set_clock()
    assert pi.times() == every_10_s(10, 6) + every_10_s(HOUR + 70, 6)
    assert (pi.litres(), pi.bench.spans("gap")) == (50 * 10 + 50 * 30, [(60, HOUR + 70)])


def test_a_site_that_never_has_a_network_logs_on_through_every_power_cut(pi):
    for _ in range(3):
        pi.boot(-pi.true_s - DAY, off_s=DAY).read(4)
    assert (len(set(pi.times())), set(pi.flagged()), pi.litres(), len(pi.bench.spans("gap"))) == (12, {True}, 900, 2)


def test_other_commands_go_by_the_daemons_time_while_the_systems_is_behind(pi):
    pi.boot(0).read(6)
    pi.boot(-HOUR, off_s=500).read(2)
    times.keep_time_by(0, 0)
    assert re.search(r" 0 s ", pi.bench.command("status"))


def test_a_step_while_the_daemon_is_stopped_is_followed_at_its_start(pi):
    pi.boot(-DAY).read(3)
    pi.error_s, pi.synchronised = 0, True
    pi.start().read(2)
    assert pi.times() == every_10_s(10, 5)


@pytest.mark.parametrize("errors_s", [(-45, -25, 15, 0), (35, DAY, -DAY, 0)])
def test_a_long_move_outlasts_restarts_and_further_steps(pi, monkeypatch, errors_s):
    monkeypatch.setattr(retime, "ROWS_AT_ONCE", 3)
    pi.boot(errors_s[0] + 0.5).read(20)
    for number, error_s in enumerate(errors_s[1:]):
        pi.set_clock(error_s + 0.1 * number * bool(error_s) + 0.3 * bool(error_s), synchronised=not error_s)
        pi.start().read(1)
    while pi.recorder.has_work():
        pi.tick()
    assert (pi.times(), pi.litres(), pi.bench.spans("gap")) == (every_10_s(10, 23), 2200, [])


@pytest.mark.parametrize("slip_s", [-HOUR, 40, HOUR])
def test_a_clock_that_was_right_is_not_believed_when_it_is_set_by_hand(pi, slip_s):
    pi.boot(0).set_clock()
    pi.true_s += 700
    pi.read(3)
    pi.set_clock(slip_s, synchronised=False)
    pi.read(3)
    pi.set_clock()
    pi.read(3)
    assert (pi.times(), pi.flagged()) == (every_10_s(710, 9), [False] * 3 + [True] * 3 + [False] * 3)


def test_drift_is_followed_and_moves_nothing(pi):
    pi.boot(0).set_clock()
    pi.true_s += 700
    pi.read(1)
    pi.synchronised, pi.true_s = False, pi.true_s + 10 * DAY
    pi.read(1)
    pi.set_clock(30)
    pi.read(1)
    assert (pi.times(), set(pi.flagged())) == ([710, 10 * DAY + 720, 10 * DAY + 760], {False})


def test_a_clock_with_a_battery_is_believed_without_a_network(pi):
    pi.has_battery = True
    pi.boot(0).read(2)
    assert pi.flagged() == [False, False]


def test_a_setup_changed_under_a_wrong_clock_holds_from_its_true_time(pi):
    pi.boot(0).set_clock()
    pi.read(2)
    pi.boot(DAY, off_s=100, height="5 mm").read(2)
    pi.set_clock()
    pi.read(1)
    assert [round(reading.flow_m3s * 1000) for reading in pi.bench.stored()] == [10, 10, 15, 15, 15]


@pytest.mark.parametrize("error_s", [-T0, DAY])
def test_a_devices_own_times_stand_and_are_heard_whatever_our_clock_says(pi, error_s):
    pi.boot(error_s, sensor=TIMED_MQTT)
    for _ in range(9):
        pi.true_s += 10
        pi.tick(*Stamper(TimeReader(UTC), True).stamp([Payload(10, T0 + pi.true_s)], Delivery(pi.stamp_us(), None)))
    pi.set_clock()
    assert (pi.times(), set(pi.flagged()), pi.bench.reader.alarms()) == (every_10_s(10, 9), {False}, [])


def test_a_standby_does_not_take_the_readings_of_its_wait_for_a_slow_clock(pi):
    pi.has_battery = True
    pi.boot(0)
    standby = timekeeper.Timekeeper("auto")
    pi.read(12)
    standby.stand_by()
    pi.keeper, pi.recorder = standby, Recorder(load(pi.bench.config).config, pi.bench.store, standby, "standby")
    pi.recorder.register()
    pi.read(2)
    assert (pi.times(), set(pi.flagged())) == (every_10_s(10, 14), {False})


def test_a_trusted_clock_that_was_set_is_taken_up_though_the_daemon_restarts(pi):
    pi.boot(-DAY)
    pi.bench.config.write_text(pi.bench.config.read_text().replace("[site]", '[site]\nclock = "trusted"'))
    pi.start().true_s += 700
    pi.tick()
    pi.set_clock(synchronised=False)
    pi.read(2)
    pi.start().true_s += 600
    pi.read(1)
    assert pi.times() == [710, 720, 1330]


def test_a_step_that_the_daemon_missed_is_no_silence(pi):
    pi.boot(-DAY).bench.configure(station(BARE_MQTT, LINEAR, keys='max_gap = "1 h"'))
    pi.start().read(1)
    pi.error_s, pi.synchronised = 0, True
    pi.start().true_s += 900
    pi.tick()
    assert pi.bench.alarms("silent") == []


@pytest.mark.parametrize("error_s", [-DAY, DAY])
def test_a_late_message_neither_clears_nor_repeats_an_alarm_while_our_clock_is_in_doubt(pi, error_s):
    pi.boot(error_s, sensor=TIMED_MQTT)
    for seconds, head in [(100, 60), (130, 60), (20, 10), (30, 10), (140, 60), (170, 60)]:
        pi.tick(Sample((T0 + seconds) * 10**6, head, pi.stamp_us()))
    assert pi.bench.alarms("high") == [(130, None)]


def test_a_clock_that_is_set_moves_no_approved_reading_and_frees_those_that_it_stamped_too_early(pi):
    pi.boot(0).read(2)
    pi.true_s = HOUR
    pi.bench.command("approve", "s", "--to", iso(HOUR), "--by", "compliance")
    pi.set_clock(error_s=DAY)
    assert pi.times() == [10, 20]
    pi.true_s, pi.error_s = 2 * HOUR, 0
    pi.bench.query("DELETE FROM properties WHERE name LIKE 'clock of%'")
    pi.bench.query("DELETE FROM alarm_states")
    pi.boot(-2 * HOUR + 600).read(2)
    assert (pi.times(), pi.bench.reader.late("s").readings) == ([10, 20], 2)
    pi.set_clock()
    assert (pi.times(), pi.bench.reader.late("s").readings) == ([10, 20, 2 * HOUR + 10, 2 * HOUR + 20], 0)
