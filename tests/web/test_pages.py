"""What the pages say, and where the section drawing puts things."""

import gzip
import re
import sys
from html import unescape

import pytest

from monitor.base.errors import InputError
from monitor.base.units import DisplayUnits
from monitor.config.load import load
from monitor.hydraulics.catalogue import STRUCTURES
from monitor.rating.rate import rate_heads
from monitor.web import cross_section
from tests.support.bench import iso
from tests.support.doubted import OVERFLOW
from tests.support.harness import BARE_MQTT, FILE_SENSOR, LINEAR, PIPE_WEIR, SEPARATOR, station
from tests.support.web import SAME_ORIGIN, client_of, listed, words

HOUR = 3600
GEOMETRIES = [
    ("pipe-weir", 'diameter = "0.4 m"'),
    ("sharp-crested", 'width = "0.5 m"\nchannel_width = "30 m"'),
    ("broad-crested", 'width = "1 m"\nlength = "0.8 m"'),
    ("v-notch", 'angle = "90 deg"\nchannel_width = "0.5 m"'),
    ("cipolletti", 'width = "0.6 m"'),
    ("compound", 'angle = "90 deg"\nnotch_depth = "0.15 m"\nwidth = "0.8 m"'),
    ("circular", 'diameter = "0.3 m"'),
    ("orifice", 'diameter = "0.1 m"'),
    ("orifice", 'width = "0.3 m"\nheight = "0.1 m"'),
    ("parshall", 'throat = "9 in"'),
    ("manning", 'diameter = "0.6 m"\nroughness = 0.013\nslope = "0.5 %"'),
    ("manning", 'width = "0.6 m"\nside_slope = 1.5\nroughness = 0.03\nslope = "0.5 %"'),
    ("power-law", 'coefficient = 1\nexponent = 1.5\nhead_unit = "m"\nflow_unit = "m3/s"'),
    ("table", 'points = [["0 m", "0 L/s"], ["0.2 m", "50 L/s"]]'),
    ("none", ""),
]


def separator(name, sensor=BARE_MQTT):
    extra = SEPARATOR.replace(".s.", f".{name}.")
    return station(sensor.replace('"t"', f'"{name}"'), extra=extra, name=name)


@pytest.mark.both_engines
def test_the_worst_come_first_and_no_doubt_passes_for_good_news(bench, clock):
    # Kubrak's weir passes Qn at a head of 44.7 mm.
    heads = {"calm": 30, "close": 44, "over": 60, "broken": "nan"}
    bench.open("".join(map(separator, [*heads, "old", "new", "early"])) + separator("logger", FILE_SENSOR))
    for name in ("old", "logger"):
        bench.feed((0, 30), name=name)
    clock["s"] = 3 * HOUR
    for name, head in heads.items():
        bench.feed((3 * HOUR - 100, 60 if name == "over" else 30), (3 * HOUR, head), name=name)
    bench.feed((9 * HOUR, 30), name="early")
    client = client_of(bench)
    assert listed(client) == [
        ("over", "Bypassing"),
        ("broken", "Sensor fault"),
        ("early", "Clock ahead"),
        ("new", "No readings yet"),
        ("old", "No recent data"),
        ("close", "May be bypassing"),
        ("calm", "Not bypassing"),
        ("logger", "Imported record"),
    ]
    assert listed(client, "?q=FAULT") == [("broken", "Sensor fault")]
    assert listed(client, "?show=alarms") == listed(client, "?show=overflowing") == [("over", "Bypassing")]
    assert re.search(r"Today 45\d ± \d+ L 15\d ± \d+ L bypassed", words(client.get("/").text)), "100 s at 4.55 L/s"
    for name, says in {"old": "Flow, last known", "close": "Too close to call", "broken": "Level not known"}.items():
        assert says in words(client.get(f"/stations/{name}").text)
    for query in ("", "?from=2020-01-01&to=2030-01-01"):
        assert max(client.get(f"/api/v1/stations/over/hydrograph{query}").json["value"]) == pytest.approx(0.00455, 0.01)
    assert re.search(r"7 days: 45\d ± \d+ L over the weir", words(client.get("/periods/over").json["html"]))
    assert client.post("/api/v1/alarms/1/acknowledge", headers=SAME_ORIGIN).json["station"] == "over"


def test_an_echo_is_not_shown_as_the_flow(bench):
    bench.open(OVERFLOW).series([1020, 437] * 2 + [1020] * 5 + [437] * 5, 60)
    client = client_of(bench)
    page = client.get("/stations/s").text
    assert "A level of 563 mm was read, and left out" in words(page)
    assert '<circle class="point' not in page and "fit for measuring" not in page
    assert "563 ±" not in words(page) + words(client.get("/?show=all").text)


def test_a_title_heads_the_page_and_is_plain_text_of_a_limited_length(bench):
    client = client_of(bench.open(station(keys='title = " Mill <Lane>\\n weir"') + station(name="bare")))
    assert "<h1>Mill &lt;Lane&gt; weir</h1>" in client.get("/stations/s").text
    assert "<h1>bare</h1>" in client.get("/stations/bare").text
    for title in ("7", f'"{"x" * 101}"', '"\\u001b[2J"'):
        bench.configure(station(keys=f"title = {title}"))
        with pytest.raises(InputError, match=r"stations\.s\.title: must be"):
            load(bench.config)


def test_many_stations_come_in_pages(bench):
    client = client_of(bench.open("".join(station(name=f"s{number:03}") for number in range(120))))
    pages = [[name for name, _ in listed(client, f"?page={page}")] for page in (1, 2, 3, 99)]
    assert [(names[0], len(names)) for names in pages] == [("s000", 50), ("s050", 50), ("s100", 20), ("s100", 20)]
    assert len(listed(client, "?q=s11")) == 10
    for url, parameter in (("/?page=x", "page"), ("/?show=x", "show"), ("/stations/s001?last=x", "last")):
        assert (answer := client.get(url)).status_code == 400 and f"{parameter}: " in answer.text


def test_the_sites_units_and_zone_are_used_and_text_stays_text(bench, clock):
    script = "<script>'\"</script>"
    site = f"flow_unit = \"gpm\"\nlength_unit = \"in\"\nname = '''{script}.'''\n"
    bench.open(site + station(BARE_MQTT, LINEAR, SEPARATOR), zone="Asia/Tokyo").series([254])
    bench.command("ack", "--note", script)
    bench.command("rerate", "s", "--note", script)
    client = client_of(bench)
    page = words(client.get("/stations/s").text)
    # 254 L/s is 4,026 US gallons a minute.
    assert re.search(r"4030 ± \d+ gpm", page) and "10.00 in" in page and "2025-06-16 09:00:00" in page
    for url in ("/", "/?q=<script>'\"", "/alarms", "/stations/s", "/stations/<script>'\"", "/?<script>'\"=1"):
        assert "<script>" not in (html := client.get(url).text) and script in unescape(html)


def test_the_form_acknowledges_only_what_was_seen_and_loses_no_note(bench):
    bench.open(station(BARE_MQTT, LINEAR, SEPARATOR)).series([5, -1, 5, -1, 5], step=600)
    client = client_of(bench)

    def send(alarms, note):
        form = {"alarms": alarms, "note": note, "back": "//other.example"}
        return client.post("/alarms/acknowledge", data=form, headers=SAME_ORIGIN)

    assert send("1 2", "Seen").location == "/alarms"
    assert [alarm["note"] for alarm in bench.ask("alarms")] == ["Seen", "Seen", None]
    assert "it said: Too late" in send("1", "Too late").text and send("x", "").status_code == 400


def test_every_structure_has_a_page_and_a_drawing_that_fits(bench, clock):
    assert {kind for kind, _ in GEOMETRIES} == set(STRUCTURES)
    sensors = ['measures = "level"', 'measures = "distance"\nheight = "5 m"', 'measures = "head"']
    text = "".join(
        station(
            f'source = "file"\nunit = "m"\n{sensors[number % 3]}',
            f'type = "{kind}"\n{keys}\n' + 'crest_height = "0.15 m"' * (kind not in ("none", "manning")),
            name=f"s{number}",
        )
        for number, (kind, keys) in enumerate(GEOMETRIES)
    )
    client = client_of(bench.open(text))
    for number, (name, each) in enumerate(load(bench.config).config.stations.items()):
        bench.feed((0, (0.25, 4.75, 0.1)[number % 3]), name=name)
        assert "Looking downstream" in client.get(f"/stations/{name}").text
        assert client.get(f"/periods/{name}").status_code == 200
        for reading in rate_heads(each.setup, [-1, 0.1, 50]):
            drawn = cross_section.drawing(each.setup, reading, DisplayUnits())
            corners = [
                tuple(map(float, pair)) for pair in re.findall(r"([-\d.]+) ([-\d.]+)", drawn.channel + drawn.plate)
            ]
            assert all(7 <= x <= 270 and 0 <= y <= 283 for x, y in [*corners, (7, drawn.water_y)]), name


def test_the_drawing_of_a_pipe_is_to_scale(bench):
    bench.configure(station(structure=PIPE_WEIR))
    setup = load(bench.config).config.stations["s"].setup
    drawn = cross_section.drawing(setup, rate_heads(setup, [0.04])[0], DisplayUnits())
    heights = {label.kind: (drawn.floor - label.y) / (drawn.floor - drawn.top) * 153.4 for label in drawn.labels}
    assert heights == pytest.approx({"crest": 63.4, "water": 103.4}, abs=0.1)
    assert 2 * (drawn.middle - drawn.left) == pytest.approx(drawn.floor - drawn.top, abs=0.2)


def test_the_large_script_is_compressed_kept_and_never_imported(bench):
    client = client_of(bench.open(station()))
    url = re.search(r'src="([^"]*uPlot[^"]*)"', client.get("/stations/s").text)[1]
    packed, plain = client.get(url, headers={"Accept-Encoding": "gzip"}), client.get(url)
    assert gzip.decompress(packed.data) == plain.data and len(packed.data) < len(plain.data) / 2
    assert "immutable" in packed.headers["Cache-Control"] and "uplot" not in sys.modules
    assert client.get(url, headers={"If-None-Match": plain.headers["ETag"]}).status_code == 304
    assert client.get("/static/..%2Fapp.py").status_code == 404


def test_a_report_that_cannot_be_made_says_why(bench):
    client = client_of(bench.open(station()))
    answer = client.get("/downloads/s/dmr.html")
    assert answer.status_code == 400 and "has no readings to report on" in answer.text
    assert client.get("/downloads/s/edm.html").status_code == 404


def test_the_command_refuses_an_open_address_without_a_secret(bench):
    bench.configure(station())
    with pytest.raises(InputError, match="--listen: opens the dashboard to other computers"):
        bench.command("web", "--listen", "0.0.0.0:0")


def test_an_error_by_the_rule_is_shown_until_it_is_corrected(bench):
    bench.open(station(BARE_MQTT, LINEAR)).series([100, 101] * 30, step=60)
    client = client_of(bench)
    bench.command("visit", "s", "--at", iso(600), "--level", "101 mm")
    assert "Off by the rule" not in words(client.get("/stations/s").text)
    bench.command("visit", "s", "--at", iso(1830), "--level", "140.5 mm")
    assert re.search("the sensor read 4[01] mm too low", words(client.get("/stations/s").text))
    bench.command("visit", "s", "--correct", "drift")
    assert "Off by the rule" not in words(client.get("/stations/s").text)
