"""The overview's figures, order and refresh; a site with one station; and the filters of the alarms."""

import re

import pytest

from monitor.store import alarms
from monitor.web import year_so_far
from tests.support.bench import T0, iso, sample
from tests.support.doubted import OVERFLOW
from tests.support.harness import BARE_MQTT, LINEAR, SEPARATOR, alarm, station
from tests.support.web import client_of, listed, words

HOUR = 3600
DAY = 24 * HOUR
NEW_YEAR = -166 * DAY  # T0 is 16 June.
KEYS = 'overflow = true\nmax_gap = "2 h"\n'


def overflow(name, keys="", extra="", sensor=""):
    """Its crest is 300 mm up, and each millimetre of head is 1 L/s."""
    sensor = BARE_MQTT.replace('"t"', f'"{name}"') + f'\nspike = "1 m"\n{sensor}'
    return station(sensor, f'{LINEAR}\ncrest_height = "300 mm"', extra.replace(".s.", f".{name}."), KEYS + keys, name)


def row(client, name="s"):
    return re.search(rf'<li id="station-{name}".*?</li>', client.get("/?show=all").text, re.S)[0]


def paths(html):
    return dict(re.findall(r'<path class="(\w+)" d="([^"]*)"', html))


@pytest.mark.both_engines
def test_spills_are_counted_on_the_grid_that_began_last_year_as_the_report_counts_them(bench, clock):
    # A spill from 20 days and 6 h before the year has blocks that start at 06:00. It ends at 08:00 on 2 January, so
    # the blocks of 1 and 2 January count. Two spills on 6 January are in one block of 12 h.
    first = -20 * 24 - 6
    wet = {*range(first, 32), 120, 125}
    bench.open(overflow("s"))
    bench.feed(*((NEW_YEAR + hour * HOUR, 10 + hour % 2 if hour in wet else -50) for hour in range(first - 2, 145)))
    clock["s"] = NEW_YEAR + 12 * DAY
    assert "3 spills 49 % of 2025 measured" in words(row(client_of(bench)))  # Six days of twelve, less a microsecond.
    assert bench.ask("report", "s", "--kind", "edm", "--from", "2025-01-01", "--to", "2025-01-13")["spill_count"] == 3


def test_time_without_data_or_without_the_overflow_is_never_no_spills(bench, clock):
    plain = overflow("later").replace("overflow = true", "")
    bench.open(overflow("s") + overflow("new") + plain)
    bench.feed((NEW_YEAR - 2 * HOUR, -50), (NEW_YEAR - HOUR, -50))
    bench.feed((-HOUR, 20), (-1, 20), name="later")
    bench.open(overflow("s") + overflow("new") + overflow("later"))
    for name in ("s", "new", "later"):
        assert "Spills not measured this year" in words(row(client_of(bench), name))


def test_bypasses_are_counted_one_by_one(bench, clock):
    bench.open(station(BARE_MQTT, LINEAR, SEPARATOR)).series([1, 5, -1, 5, -1], step=600, start=-2400)
    assert "2 bypasses < 1 % of 2025 measured" in words(row(client_of(bench)))


@pytest.mark.both_engines
def test_a_dry_overflow_shows_its_level_with_a_break_where_nothing_was_measured(bench, clock):
    # The picture starts at 00:15 yesterday, so 06:00 is at 23 and 12:00 at 47.
    bench.open(overflow("s"))
    bench.feed(*((hour * HOUR - DAY, "nan" if 6 < hour < 12 else -100) for hour in range(25)))
    html = row(client_of(bench))
    assert "200 mm 100 mm below the crest" in words(html)
    assert paths(html) == {"unmeasured": "M23 0h24v30H23z", "limit": "M0 2h96", "level": "M0 11l23 0M47 11l48 0"}
    clock["s"] = 900
    bench.feed((300, 20), (600, -100))
    drawn = paths(row(client_of(bench)))
    assert drawn["over"] == "M94 0h1v30H94z" and drawn["flow"].endswith("1 -26 1 0") and "level" not in drawn


def test_an_echo_is_neither_level_nor_flow_and_asks_for_a_review(bench, clock):
    bench.open(OVERFLOW).series([1020, 437] * 2 + [1020] * 5 + [437] * 5, 60, start=-780)
    html = row(client_of(bench))
    assert "Level not known" in words(html) and not {"flow", "over"} & set(paths(html))
    assert re.search(r'href="/stations/s/review">.*Doubts to review', html)


@pytest.mark.parametrize("verdict", ["accept", "invalidate"])
def test_a_doubt_is_listed_until_it_is_settled(bench, clock, verdict):
    bench.open(OVERFLOW).series([1020, 437] * 2 + [1020] * 5 + [437] * 30 + [1020] * 5, 60, start=-2580)
    asked = client_of(bench)
    assert "Doubts to review" in row(asked)
    bench.command(verdict, "s", "--from", iso(-2600), "--to", iso(-60), "--note", "Seen")
    assert "Doubts to review" not in row(asked)


def test_late_readings_lead_to_the_approval(bench, clock):
    bench.open(overflow("s")).series([-50] * 49, HOUR, start=-2 * DAY)
    bench.command("approve", "s", "--to", iso(-DAY), "--by", "Zoë")
    bench.feed((-DAY - 5400, 20))
    assert re.search(r'href="/stations/s/approve">.* 1 late reading<', row(client_of(bench)))


def test_needs_are_put_in_words_and_each_order_holds(bench, clock):
    high = alarm("high", when="level > 280 mm")
    bench.open(
        overflow("a", 'title = "Weir 10"', high)
        + overflow("b", 'title = "Weir 9"', sensor='value = "v"\nbattery = "b"\nbattery_unit = "%"')
        + overflow("c")
        + overflow("d")
        + overflow("e")
    )
    bench.feed((-120, -10), (-60, -10), name="a")
    bench.feed((-70, -200), sample(-10, -200, extras={"battery_percent": 15}), name="b")
    bench.feed((-5 * DAY, 9), (-5 * DAY + 60, -99), (-3 * HOUR - 60, -99), (-3 * HOUR, 90), name="c")
    bench.feed((-90, 30), (-30, 30), name="d")
    bench.feed((-65, -50), (-5, -50), name="e")
    asked = client_of(bench)
    for name, says in {"a": "Weir 10 Alarm: high", "b": "Low battery, 15 %", "c": "Silent for 3 h"}.items():
        assert says in words(row(asked, name))
    orders = {"attention": "dcabe", "name": "cdeba", "level": "daebc", "flow": "debac", "spills": "cdeba"}
    for sort, order in (orders | {"age": "cadbe"}).items():
        assert "".join(name for name, _ in listed(asked, f"?sort={sort}")) == order, sort
    assert [name for name, _ in listed(asked, "?show=attention&q=weir")] == ["a", "b"]
    assert asked.get("/?sort=size").status_code == 400


def test_a_refresh_leaves_out_the_rows_that_the_page_has(bench, clock):
    bench.open(overflow("a") + overflow("b"))
    asked = client_of(bench)
    revision = re.search(r'data-revision="([^"]+)"', asked.get("/").text)[1]
    bench.feed((0, -50), name="b")
    fresh = asked.get("/", headers={"X-Live": revision}).text
    assert '<li id="station-a" data-same></li>' in fresh and "50 mm below the crest" in words(fresh)


def test_a_large_fleet_is_counted_over_several_requests_and_says_so(bench, clock, monkeypatch):
    monkeypatch.setattr(year_so_far, "_BUDGET_S", -1)
    bench.open("".join(overflow(f"s{number}") for number in range(60)))
    bench.feed((-60, 5), (0, 5), name="s59")
    asked = client_of(bench)
    assert "Still counting the spills and doubts of 10 stations" in asked.get("/?sort=name").text
    assert listed(asked, "?sort=spills")[0][0] == "s59" and "Still counting" not in asked.get("/").text


def test_one_station_is_the_home_page_with_the_alarms_of_the_site_and_its_barometer(bench, clock):
    barometer = '[stations.air.sensor]\nsource = "mqtt"\ntopic = "air"\nmeasures = "barometer"\nunit = "hPa"\n'
    barometer += '[stations.air.structure]\ntype = "none"\n'
    bench.open(overflow("s", 'title = "Mill Lane"') + barometer)
    with bench.store.writing() as connection:
        for station_id, name in ((None, "disk"), (bench.reader.query("air", lambda _, id_: id_), "silent")):
            alarms.add(connection, station_id, name, severity="warning", detail="", raised_us=T0, recorded_us=T0)
    asked = client_of(bench)
    for url in ("/", "/?last=7d", "/stations/s"):
        page = asked.get(url).text
        assert (
            "<h1>Mill Lane</h1>" in page
            and "Disk nearly full at the site" in words(page)
            and "No usable reading at air" in words(page)
        )
    for query in ("?show=all", "?q=", "?page=1"):
        assert len(listed(asked, query)) == 2


@pytest.mark.both_engines
def test_the_page_and_the_api_filter_alarms_alike(bench, clock):
    bench.open(
        overflow("a", 'title = "Mill Lane"', alarm("high", when="flow > 9 L/s", severity="critical")) + overflow("b")
    )
    bench.feed((-2 * DAY, 20), (-2 * DAY + 600, -50), name="a")  # On 14 June.
    bench.feed((-DAY + 60, 5), name="b")  # From 15 June on.
    asked = client_of(bench)
    ids = {(each["station"], each["name"]): each["id"] for each in asked.get("/api/v1/alarms").json["alarms"]}
    spill, high, active = ids["a", "spill"], ids["a", "high"], ids["b", "spill"]

    def on_page(query):
        return set(map(int, re.findall(r'id="alarm-(\d+)"', asked.get(f"/alarms?{query}").text)))

    for query, wanted in {
        "name=spill": {spill, active},
        "severity=critical": {high},
        "state=active": {active},
        "state=cleared&name=spill": {spill},
        "state=unacknowledged&station=b&name=&severity=": {active},
    }.items():
        assert on_page(query) == {each["id"] for each in asked.get(f"/api/v1/alarms?{query}").json["alarms"]} == wanted
    assert on_page("first=2025-06-14&last=2025-06-14") == {spill, high} and on_page("first=2025-06-16") == {active}
    page = words(asked.get("/alarms?station=a").text)
    assert "high at Mill Lane" in page and "The filter hides 1 active alarm" in page
    for query in ("severity=dire", "first=2025-06-16&last=2025-06-15", "last=soon"):
        assert asked.get(f"/alarms?{query}").status_code == 400
