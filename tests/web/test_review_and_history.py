"""The lists of doubts and of changes, in the API and on their pages."""

import html
import json
import re

import pytest

from monitor.config.load import load
from monitor.history.corrections import Invalidate
from monitor.history.corrector import corrector_of
from monitor.store import imports
from monitor.web import pages, review_page
from monitor.web.context import Site
from tests.support import doubtful
from tests.support.actions import ACTOR, act
from tests.support.bench import T0, iso
from tests.support.web import client_of, every_page, signed_in

API = "/api/v1/stations/s"
HISTORY = "/stations/s/history"


@pytest.fixture
def record(bench):
    bench.configure(doubtful.STATION)
    bench.load(doubtful.READINGS)
    return bench


def offers(page):
    """Each button's action and parameters."""
    found = re.findall(r"""data-action="(.*?)".*?data-parameters='(.*?)'""", page.text)
    return [(action, json.loads(parameters)) for action, parameters in found]


def test_the_doubts_are_the_commands_and_are_worked_out_once_for_each_state_of_the_record(record, monkeypatch):
    runs = []
    command = Site.command
    monkeypatch.setattr(Site, "command", lambda site, *args: runs.append(args) or command(site, *args))
    client = client_of(record)
    [spike], [stuck] = every_page(client, f"{API}/review?limit=1", "doubts")
    assert (spike["volume_m3"], stuck["volume_m3"]) == pytest.approx((doubtful.SPIKE_M3, doubtful.STUCK_M3))
    assert (stuck.pop("rank"), spike.pop("rank")) == (1, 2)
    assert [stuck, spike] == json.loads(record.command("review", "s", "--json").replace(f" -c {record.config}", ""))
    assert [each["cause"] for each in client.get(f"{API}/review?cause=stuck").json["doubts"]] == ["stuck"]
    assert "did you mean 'stuck'" in client.get(f"{API}/review?cause=stuk").json["error"]

    monkeypatch.setattr(review_page, "MAX_SHOWN", 1)
    shown = client.get("/periods/s/review").json
    assert shown["summary"] == "2 doubts: 1 in the totals, 1 left out."
    assert shown["remarks"] == ["Only the worst 1 of 2 are here. Choose a shorter period."]
    assert len(runs) == 1

    act(record, "accept", from_=spike["start"], to=spike["end"])
    assert [each["cause"] for each in client.get(f"{API}/review").json["doubts"]] == ["stuck"]


def test_a_station_with_no_record_has_empty_lists(bench):
    bench.configure(doubtful.STATION)
    client = signed_in(bench)
    assert client.get("/periods/s/review").json["summary"] == "No readings to review."
    assert "Nothing is in the history yet" in client.get(HISTORY).text
    assert client.get("/stations/s/review").status_code == client.get("/stations/s").status_code == 200
    for name in ("log", "corrections", "visits", "imports"):
        assert client.get(f"{API}/{name}").json == {name: [], "next": None}
        assert client.get(f"/api/v1/stations/other/{name}").status_code == 404


def test_a_forwarded_station_says_to_act_at_its_unit(bench):
    bench.configure('[hub]\nurl = "mqtt://127.0.0.1"\n[stations.s.sensor]\nsource = "forwarded"\nfrom = "mill-lane"')
    operator = signed_in(bench)
    for path in ("/stations/s/review", HISTORY):
        page = operator.get(path).text
        assert "at its field unit, mill-lane" in page and 'id="action"' not in page
    assert 'id="picker"' not in operator.get("/stations/s").text


def test_the_lists_of_changes_are_the_commands_in_pages(record):
    for hour in (3, 4):
        act(record, "invalidate", from_=iso(3600 * hour), to=iso(3600 * hour + 1800), note="Rag")
        record.ask("visit", "s", "--at", iso(3600 * (hour + 6)), "--level", "20 mm")
    record.load([(doubtful.END_S + 600, 21)])
    client = client_of(record)
    for name in ("log", "corrections", "visits", "imports"):
        found = every_page(client, f"{API}/{name}?limit=1", name)
        assert len(found) > 1 and [each for (each,) in found] == record.ask(name, "s")
    assert client.get(f"{API}/log?to=2001-01-01").json["log"] == []


def test_the_history_offers_each_undo_to_an_operator_until_the_period_is_approved(record, monkeypatch):
    act(record, "invalidate", from_=iso(3 * 3600), to=iso(4 * 3600), note="<b>Rag</b>")
    record.ask("visit", "s", "--at", iso(9 * 3600), "--level", "20 mm")
    act(record, "shelve", for_="1 h")
    act(record, "shelve", for_="2 h")
    operator = signed_in(record)
    page = operator.get(HISTORY)
    end_shelf = ("shelve", {"for": "0 s", "alarm": None})
    withdraw = ("withdraw", {"visit": 1})
    undo_import = ("undo-import", {"import": 1})
    assert offers(page) == [end_shelf, withdraw, ("undo", {"correction": 1}), undo_import]
    assert "&lt;b&gt;Rag" in page.text and "39.6 m³ → not measured" in page.text  # An hour at 11 L/s.
    assert offers(operator.get(f"{HISTORY}?show=imports")) == [undo_import]

    viewer = signed_in(record, "viewer")
    assert "is a viewer" in viewer.get(HISTORY).text and not offers(viewer.get(HISTORY))
    assert 'id="picker"' in operator.get("/stations/s").text and 'id="picker"' not in viewer.get("/stations/s").text

    record.ask("approve", "s", "--to", iso(6 * 3600), "--by", "The manager")
    reason = "The manager approved the record before 2025-06-16 06:00"
    assert offers(operator.get(HISTORY)) == [end_shelf, withdraw, undo_import]
    assert 'href="/stations/s/approve">Reopen' in operator.get(HISTORY).text
    assert reason in operator.get(HISTORY).text and reason in html.unescape(operator.get("/stations/s/review").text)

    monkeypatch.setattr(pages, "PAGE_ROWS", 2)
    assert offers(operator.get(f"{HISTORY}?page=2")) == [withdraw]


def test_a_thinned_period_says_why_it_cannot_be_changed(bench):
    bench.configure(f'[store]\nthin_after = "30 d"\n{doubtful.STATION}')
    bench.load((6 * 3600 * index, 10 + index % 2) for index in range(4 * 40))
    act(bench, "invalidate", from_=iso(0), to=iso(86400))
    bench.ask("thin")
    operator = signed_in(bench)
    page = operator.get(f"{HISTORY}?show=corrections")
    assert "were thinned to save space" in page.text and not offers(page)
    assert "were thinned to save space" in operator.get("/stations/s").text


def test_what_was_interrupted_is_shown_with_the_way_to_end_it(record):
    with corrector_of(load(record.config).config, "s") as corrector:
        corrector.begin(ACTOR, Invalidate(), (T0 * 10**6, (T0 + 3600) * 10**6), "")
    with record.open().store.writing() as connection:
        (made,) = imports.of_station(connection, 1)
        imports.save_anew(connection, "s", made._replace(is_finished=False, undone_us=made.created_us + 1))
    operator = signed_in(record)
    page = operator.get(HISTORY)
    assert "Correction 1 is unfinished" in page.text and "The undo of import 1 is unfinished" in page.text
    assert offers(page) == [("finish", {}), ("undo-import", {"import": 1})]
    for action, parameters in offers(page):
        assert act(record, action, **parameters)["changes"]
    assert "unfinished." not in operator.get(HISTORY).text
