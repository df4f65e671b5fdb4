"""Local times through the night on which Berlin's clocks go back, over MQTT and from a file."""

import json
from contextlib import closing
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from monitor.adapters.inbox import Inbox
from monitor.adapters.mqtt.routes import Routes
from monitor.clock.times import ArrivalClock
from monitor.config.load import load
from tests.support.harness import LINEAR, TIMED_MQTT, epoch, station

BERLIN = ZoneInfo("Europe/Berlin")
CHANGE = int(epoch("2025-10-26T01:00:00Z"))
HOUR = 3600


def night(step_s):
    return list(range(CHANGE - 3 * HOUR, CHANGE + 2 * HOUR + 1, step_s))


def local(seconds):
    return f"{datetime.fromtimestamp(seconds, BERLIN):%Y-%m-%d %H:%M:%S}"


def rising(seconds):
    return 100 + (seconds - CHANGE) // 300


@pytest.fixture
def dated(site, monkeypatch):
    """Gives the times of messages, from each one's true time and its arrival."""
    site.configure(station(TIMED_MQTT))
    sensors = {"s": load(site.config).config.stations["s"].sensor}
    routes = Routes(sensors, BERLIN, site.enter_context(closing(Inbox())))
    now = {}
    monkeypatch.setattr(ArrivalClock, "stamp", lambda _: now["s"] * 10**6)

    def date(times, arrival=lambda seconds: seconds + 1, head=rising, queued=False):
        found = []
        for seconds in times:
            now["s"] = arrival(seconds)
            payload = json.dumps({"ts": local(seconds), "head": head(seconds)}).encode()
            found += [sample.time_us // 10**6 for _, sample in routes.decode("t", payload, False, queued)]
        return found

    return date


@pytest.mark.parametrize("step_s", [60, 900, 1800, 2700, HOUR])
@pytest.mark.parametrize("head", [rising, lambda _: 0], ids=["rising", "steady"])
def test_each_reading_gets_its_true_time_whenever_the_backlog_comes(dated, step_s, head):
    times = night(step_s)
    assert dated(times, head=head) == times
    for until in (CHANGE - 600, CHANGE + 1200, CHANGE + 30 * HOUR):
        for queued in (False, True):
            assert dated(times, lambda seconds, until=until: max(seconds, until), head, queued) == times


@pytest.mark.parametrize("lead_s", [-1200, 1200])
def test_a_sensor_whose_clock_is_off(dated, lead_s):
    assert dated(night(300), lambda seconds: seconds - lead_s) == night(300)


def test_a_live_sensor_that_was_away_for_the_first_pass(dated):
    times = [seconds for seconds in night(300) if not CHANGE - HOUR <= seconds < CHANGE + 600]
    assert dated(times) == times


@pytest.mark.parametrize("again", [1, 3, 9])
def test_messages_that_come_twice_do_not_begin_the_second_pass(dated, again):
    times = night(300)
    cut = times.index(CHANGE - 600)
    times = times[:cut] + times[cut - again :]
    assert dated(times, lambda _: CHANGE + 30 * HOUR) == times


def test_a_backlog_equals_the_file_though_the_daemon_restarts_in_each_pass(site):
    broker, times = site.broker(), night(300)
    site.configure(station(TIMED_MQTT, LINEAR) + station(structure=LINEAR, name="file"), "Europe/Berlin")
    rows = "".join(f"{local(seconds)},{rising(seconds)}\n" for seconds in times)
    (path := site.folder / "night.csv").write_text(f"time,head\n{rows}")
    site.run("import", "file", path)
    sent = 0
    for end in (times.index(CHANGE), times.index(CHANGE + 1800), len(times)):
        daemon = site.start("subscribed")
        broker.publish({"ts": local(seconds), "head": rising(seconds)} for seconds in times[sent:end])
        site.wait_for_count(len(times) + (sent := end))
        site.stop(daemon)
    # The head rises evenly from 64 to 124 mm in five hours, at 1 L/s for each.
    for name in ("s", "file"):
        assert [(epoch(r["time"]), r["raw"]) for r in site.readings(name)] == [(t, rising(t)) for t in times]
        days = site.json("totals", name, "--from", "2025-10-25", "--to", "2025-10-27")
        assert sum(day["volume_m3"] or 0 for day in days) == pytest.approx(0.094 * 5 * HOUR)
