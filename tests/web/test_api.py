"""The JSON API, /metrics and /healthz."""

import json

import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import Engine, event

from monitor.store import alarms
from tests.support.bench import Bench, iso
from tests.support.harness import BARE_MQTT, LINEAR, SEPARATOR, station
from tests.support.web import SAME_ORIGIN, client_of, every_page

SITE = station(BARE_MQTT, LINEAR, SEPARATOR)
HOUR = 3600


@pytest.fixture(scope="module")
def stormy(tmp_path_factory):
    """Three days of readings every 20 minutes, with a bypass every two hours."""
    with Bench(tmp_path_factory.mktemp("stormy")) as bench:
        bench.open(SITE, zone="Europe/Warsaw").series([1, 2, 5, 2, 1, 1] * 36 + [1], step=1200)
        yield bench, client_of(bench)


def test_pages_join_up_to_what_the_commands_print(stormy):
    bench, client = stormy
    assert client.get("/api/v1/status").json == bench.ask("status")
    readings = every_page(client, "/api/v1/stations/s/readings?limit=100", "readings")
    assert [len(page) for page in readings] == [100, 100, 17]
    exported = bench.command("export", "s", "--format", "jsonl")
    assert [each for page in readings for each in page] == list(map(json.loads, exported.splitlines()))
    for name, query, options in (("totals", "by=hour&limit=25", ("--by", "hour")), ("events", "limit=10", ())):
        pages = every_page(client, f"/api/v1/stations/s/{name}?{query}", name)
        assert len(pages) > 2 and [each for page in pages for each in page] == bench.ask(name, "s", *options)
    listed = [each for page in every_page(client, "/api/v1/alarms?limit=10", "alarms") for each in page]
    assert len({each.pop("id") for each in listed}) == 36 and listed[::-1] == bench.ask("alarms")


@pytest.mark.both_engines
def test_pages_neither_skip_nor_repeat_while_their_list_changes(bench):
    bench.open(SITE).series([5, -1] * 3, step=600, start=HOUR)
    client = client_of(bench)
    first = client.get("/api/v1/alarms?state=unacknowledged&limit=1").json
    client.post(f"/api/v1/alarms/{first['alarms'][0]['id']}/acknowledge", headers=SAME_ORIGIN)
    assert [page[0]["id"] for page in every_page(client, first["next"], "alarms")] == [2, 1]
    assert client.get("/api/v1/alarms?after=1_9999999999").json["alarms"] == []
    first, *rest = every_page(client, url := "/api/v1/stations/s/events?kind=bypass&limit=1", "events")
    following = client.get(url).json["next"]
    bench.series([5, -1, -1], step=600)
    assert every_page(client, following, "events") == rest and len(rest) == 2


def test_the_next_page_of_any_station_is_a_valid_address(bench):
    bench.open(station(name='"Młyn 1"')).feed((0, 1), (60, 1), name="Młyn 1")
    url = "/api/v1/stations/M%C5%82yn%201/readings?limit=1"
    assert client_of(bench).get(url).json["next"].startswith(f"{url}&from=")


def test_a_period_takes_the_sites_zone_or_an_unescaped_offset(stormy):
    for query in ("from=2025-06-16T03:00&to=2025-06-16T04:00", "from=2025-06-16T02:00+01:00&to=2025-06-16T02:00Z"):
        found = stormy[1].get(f"/api/v1/stations/s/readings?{query}").json["readings"]
        assert [each["time"][11:] for each in found] == ["03:00:00+02:00", "03:20:00+02:00", "03:40:00+02:00"]


def test_an_oversized_request_is_paged(stormy):
    answer = stormy[1].get("/api/v1/stations/s/totals?by=hour&from=1900-01-02&to=2199-01-01&limit=999999").json
    assert len(answer["totals"]) == 1000 and "from=1900-02" in answer["next"]


@pytest.mark.parametrize(
    ("url", "parameter"),
    [
        ("status?x=1", "x"),
        ("stations/s/readings?form=2025-01-01", "form"),
        ("stations/s/readings?from=yesterday", "from"),
        ("stations/s/readings?from=2025-10-26T02:30", "from"),
        ("stations/s/readings?to=9999-01-01", "to"),
        ("stations/s/readings?from=2025-01-02&to=2025-01-01", "to"),
        ("stations/s/readings?limit=0", "limit"),
        ("stations/s/readings?limit=²", "limit"),
        ("stations/s/readings?limit=1&limit=2", "limit"),
        ("stations/s/totals?by=week", "by"),
        ("stations/s/events?kind=%00", "kind"),
        ("stations/s/events?after=-1", "after"),
        ("stations/s/hydrograph?points=1e9", "points"),
        ("alarms?station=t", "station"),
        (f"alarms?after={'9' * 5000}", "after"),
    ],
    ids=lambda value: value[:50],
)
def test_a_wrong_parameter_is_named(stormy, url, parameter):
    answer = stormy[1].get(f"/api/v1/{url}")
    assert (answer.status_code, answer.json["parameter"]) == (400, parameter)
    assert answer.json["error"].startswith(f"{parameter}: ")


def test_what_is_not_there_is_a_404(stormy):
    for url in ("stations/t/readings", "stations/t/hydrograph", "nothing"):
        assert stormy[1].get(f"/api/v1/{url}").status_code == 404
    for number in (999, 10**30):
        assert stormy[1].post(f"/api/v1/alarms/{number}/acknowledge", headers=SAME_ORIGIN).status_code == 404


def test_an_alarm_is_acknowledged_once_and_alone(bench):
    bench.open(SITE).series([5, -1, 5], step=600)
    client = client_of(bench)
    (active,) = client.get("/api/v1/alarms?state=active").json["alarms"]
    url = f"/api/v1/alarms/{active['id']}/acknowledge"
    for body in ('{"note": 1}', '{"notes": ""}', "[" * 20000, json.dumps({"note": "x" * 2001})):
        assert client.post(url, data=body, headers=SAME_ORIGIN).status_code == 400
    assert client.post(url, json={"note": "On my\nway\ud800"}, headers=SAME_ORIGIN).json["note"] == "On my way"
    assert client.post(url, json={"note": "Me too"}, headers=SAME_ORIGIN).status_code == 409
    assert [(each["note"], bool(each["acknowledged"])) for each in bench.ask("alarms")] == [
        (None, False),
        ("On my way", True),
    ]


def samples(client):
    families = list(text_string_to_metric_families(client.get("/metrics").text))
    assert all(family.name.startswith("weirmon_") for family in families)
    return {(each.name[8:], *each.labels.values()): each.value for family in families for each in family.samples}


def test_metrics_give_no_flow_for_a_fault_or_an_old_reading(bench, clock):
    bench.open(SITE).series([5, 5], step=100)
    client, flow, clock["s"] = client_of(bench), ("flow_cubic_meters_per_second", "s"), 100
    found = samples(client)
    assert (found[flow], found["volume_today_cubic_meters", "s"]) == pytest.approx((0.005, 0.5))
    assert found["store_readable",] == 1
    assert found["bypass_today_cubic_meters", "s"] == pytest.approx(0.2)
    assert (found["readings_total", "s"], found["stale", "s"], found["alarm_active", "bypass", "s"]) == (2, 0, 1)
    clock["s"] = 3 * HOUR
    assert flow not in (found := samples(client)) and found["stale", "s"] == 1
    bench.feed((3 * HOUR, "nan"))
    assert flow not in (found := samples(client)) and found["flag", "sensor-fault", "s"] == 1


def test_the_number_of_queries_does_not_grow_with_the_stations(bench, clock):
    def queries(count):
        bench.open("".join(station(BARE_MQTT.replace('"t"', f'"t{n}"'), LINEAR, name=f"s{n}") for n in range(count)))
        for number in range(count):
            bench.feed((0, 1), name=f"s{number}")
        client, statements = client_of(bench), []
        event.listen(Engine, "before_cursor_execute", note := lambda *args: statements.append(args[2]))
        assert all(client.get(url).status_code == 200 for url in ("/metrics", "/api/v1/status"))
        event.remove(Engine, "before_cursor_execute", note)
        return len(statements)

    assert queries(2) == queries(12) > 0


def test_health_follows_the_daemon_and_else_the_readings(bench, clock):
    bench.open(SITE)
    assert client_of(bench).get("/healthz").json == {"ok": True, "reason": None}
    stalled = client_of(bench, lambda: False).get("/healthz")
    assert stalled.status_code == 503 and "stalled" in stalled.json["reason"]
    alone = client_of(bench, None)
    assert alone.get("/healthz").status_code == 503
    bench.feed((0, 1))
    assert alone.get("/healthz").status_code == 200
    clock["s"] = 2 * HOUR + 1
    assert alone.get("/healthz").status_code == 503
    bench.configure(station())
    assert client_of(bench, None).get("/healthz").status_code == 200


def test_a_broken_store_is_a_503_that_keeps_its_address_back(bench):
    bench.configure(SITE)
    client = client_of(bench)
    assert client.get("/healthz").json["reason"] == "there is no store yet"
    assert client.get("/api/v1/stations/s/hydrograph").json["value"] == []
    assert samples(client)["store_readable",] == 0 and not bench.database.exists()
    bench.database.write_text("not a database" * 100)
    for url in ("/healthz", "/api/v1/status", "/", "/stations/s", "/alarms"):
        answer = client.get(url)
        assert answer.status_code == 503 and "cannot be read" in answer.text and "weirmon.db" not in answer.text
    assert samples(client)["store_readable",] == 0


def test_the_store_alarm_keeps_its_address_back(bench):
    with bench.open(SITE).store.writing() as connection:
        times = {"raised_us": 1, "recorded_us": 1}
        alarms.add(connection, None, "store", severity="critical", detail=f"{bench.database} is locked", **times)
    for url in ("/api/v1/alarms", "/alarms", "/"):
        text = client_of(bench).get(url).text
        assert "could not be written" in text and "weirmon.db" not in text
    assert client_of(bench).get(f"/api/v1/alarms?to={iso(0)[:10]}").json["alarms"][0]["station"] is None
