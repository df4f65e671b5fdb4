"""The visit page and its small answers, without a browser."""

from contextlib import closing

import pytest

from monitor.store.database import locks_on
from monitor.store.engine.locks import WATCHING
from monitor.web import watching
from tests.support.bench import iso
from tests.support.harness import LINEAR, station, wait_for
from tests.support.visits import DAY, probe, visit
from tests.support.web import OPERATOR, signed_in

LIVE = station('source = "mqtt"\ntopic = "t"\nmeasures = "level"\nunit = "mm"', LINEAR, keys='max_gap = "1 h"')
BROKER = '[mqtt]\nurl = "mqtt://127.0.0.1:9"\n'


@pytest.mark.parametrize(
    ("levels", "step_s", "state", "stale_after_s"),
    [
        ([90, 100, 101, 99, 100], 10, "Steady: moved 2 mm in 30 s", 30),
        ([100, 108, 95, 101], 1, "Unsteady: moved 13 mm in 3 s", 12),
        ([100, 100, 110, 120], 900, "Rising: 20 mm in 30 min", 1810),
        ([100, 100], 900, "Too few readings to tell if it is steady", 3600),
        ([100, 100, 100, "nan"], 10, "Sensor fault: this reading is left out", 30),
    ],
)
def test_the_newest_reading_says_how_steady_it_is_and_when_it_is_old(bench, levels, step_s, state, stale_after_s):
    bench.open(BROKER + LIVE).series(levels, step_s)
    reading = signed_in(bench, "viewer").get("/stations/s/visit/live").json["reading"]
    assert (reading["state"], reading["staleAfterMs"]) == (state, 1000 * stale_after_s)
    assert reading["level"] == ("–" if "nan" in levels else f"{levels[-1]} mm")


def test_watching_ends_by_itself(bench, monkeypatch):
    with closing(locks_on(bench.database)) as locks:
        watch = watching.Watching(lambda: locks)
        watch.renew()
        assert locks.held([WATCHING])
        monkeypatch.setattr(watching, "HOLD_S", 0.01)
        watch.renew()
        wait_for(lambda: not locks.held([WATCHING]))


def test_what_is_typed_is_compared_finding_by_finding_and_nothing_is_stored(bench):
    bench.open(probe()).series([104] * 5)
    client = signed_in(bench)

    def check(**typed):
        return client.get("/stations/s/visit/check", query_string={"at": iso(20), **typed}).json

    found = check(level="100 mm", flow="x L in 8 s")
    assert (found["level"]["figure"], found["level"]["tone"], found["flow"]["tone"]) == ("+4.0 mm", "warning", "bad")
    assert check(level="103,5 mm")["level"]["tone"] == "good"
    assert check(level="100 mm", at=iso(DAY))["level"]["tone"] == "unknown"
    assert check(level="deep")["level"]["text"] == "'deep' is no length"
    assert bench.ask("visits", "s") == []
    assert signed_in(bench, "viewer").get("/stations/s/visit/check").status_code == 403


def test_the_pages_say_who_is_there_and_when_a_check_is_overdue(bench):
    barometer = station('source = "file"\nmeasures = "barometer"\nunit = "hPa"', 'type = "none"', name="air")
    bench.open(probe(station_keys='visit_every = "10 d"') + barometer).series([104] * 5)
    visit(bench, 20, 100)
    client = signed_in(bench)
    assert client.post("/api/v1/stations/s/actions/arrive", json={"for": "1 h"}).json["state"] == "done"
    assert f"{OPERATOR} is here" in signed_in(bench, "viewer").get("/stations/s").text
    page = client.get("/stations/s/visit").text
    assert "it was due on 2025-06-26" in page and "+4.0 mm, outside" in page and "Correct the record…" in page
    assert "/air/visit" not in client.get("/stations/air").text
    assert client.get("/stations/air/visit").status_code == 404
