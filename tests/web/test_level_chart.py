"""The level beside the flow: its peaks, its limits, its marks, and the page that holds it."""

import json
import re
from html import unescape

import numpy as np
import pytest

from monitor.queries import hydrograph, level_chart
from tests.support.bench import T0, iso
from tests.support.doubted import OVERFLOW, SENSOR
from tests.support.harness import BARE_MQTT, LINEAR, SEPARATOR, alarm, station
from tests.support.web import client_of

HOUR, DAY = 3600, 86400
WEIR = f'{LINEAR}\ncrest_height = "300 mm"'


def drawn(client, start, end):
    query = {"from": iso(start), "to": iso(end), "include": "level"}
    return client.get("/api/v1/stations/s/hydrograph", query_string=query).json


def seconds(time_ms):
    return np.array(time_ms) / 1000 - T0


@pytest.mark.both_engines
def test_a_peak_below_the_crest_outlasts_thinning_and_an_echo_is_only_a_mark(bench, monkeypatch):
    # The sensor is 1,000 mm above the invert. The water stands at 100 mm, but for one brief rise.
    distances = dict.fromkeys(range(0, 6 * HOUR, 60), 900) | {3600: 880, 3660: 860, 3720: 880, 7200: 400, 9000: "nan"}
    bench.open(station(SENSOR, WEIR)).feed(*distances.items())
    client = client_of(bench)
    for most, end, source in ((1000, DAY, "readings"), (100, DAY, "extremes"), (100, 900 * DAY, "extremes")):
        monkeypatch.setattr(hydrograph, "MAX_READINGS", most)
        answer = drawn(client, 0, end)
        level = answer["level"]
        assert (level["source"], min(level["value"]), max(level["value"])) == (source, 0.1, 0.14)
        assert abs(seconds(level["time_ms"])[np.argmax(level["value"])] - 3660) <= end / 1000
        assert set(answer["value"]) == {0}
        assert [(seconds(each["from_ms"]), each["high_m"], each["why"]) for each in answer["left_out"]] == [
            (7200, 0.6, "a lone value far from its neighbours"),
            (9000, None, "the sensor reported a fault, or a value outside its range"),
        ]
    monkeypatch.setattr(level_chart, "MAX_SCANNED_READINGS", 100)
    answer = drawn(client, 0, 900 * DAY)
    assert (answer["level"]["source"], answer["left_out"]) == ("rollups", None)


def test_a_held_level_is_drawn_in_steps_and_a_peak_is_not_held(bench, monkeypatch):
    bench.open(station(f'{SENSOR}\nbetween = "hold"', WEIR)).feed((0, 900), (40, 860), (80, 890), (HOUR, 900))
    client = client_of(bench)
    for most in (100, 1):
        monkeypatch.setattr(hydrograph, "MAX_READINGS", most)
        level = drawn(client, 0, DAY)["level"]
        points = list(zip(seconds(level["time_ms"]), level["value"], strict=True))
        assert max(level["value"]) == 0.14 and points[points.index((HOUR, 0.11)) - 1] == (80, 0.11)


def test_limits_are_those_of_their_time_and_only_what_stands_is_marked(bench):
    rules = alarm("high", when="head > 50 mm") + alarm("fast", when="flow > 80 L/s")
    text = station(f'{SENSOR}\nblind_zone = "250 mm"', WEIR, SEPARATOR + rules)
    bench.open(text).series([900] * 60, step=60)
    bench.configure(text.replace('"300 mm"', '"320 mm"'))
    bench.command("rerate", "s", "--from", iso(1800))
    bench.command("invalidate", "s", "--from", iso(0), "--to", iso(120))
    bench.command("undo", "s")
    for at in (600, 1200):
        bench.command("visit", "s", "--at", iso(at), "--level", "102 mm", "--by", "Operator")
    bench.command("visit", "s", "--withdraw", "2")
    answer = drawn(client_of(bench), 0, HOUR)
    limits = {(each["name"], each["value"], *seconds([each["from_ms"], each["to_ms"]])) for each in answer["limits"]}
    nominal_m = answer["nominal_flow"][0][2]  # The rating gives 1 L/s for each millimetre.
    assert limits == {
        *(("Crest", 0.3, 0, 1800), ("Crest", 0.32, 1800, HOUR)),
        *(("Bypass", round(0.3 + nominal_m, 9), 0, 1800), ("Bypass", round(0.32 + nominal_m, 9), 1800, HOUR)),
        *(("Alarm high", 0.35, 0, 1800), ("Alarm high", 0.37, 1800, HOUR)),
        *(("Blind zone", 0.75, 0, HOUR), ("Alarm fast", 0.08, 0, HOUR)),
    }
    assert [(seconds(each["time_ms"]), each["error_m"]) for each in answer["visits"]] == [(600, -0.002)]
    assert [(each["number"], seconds(each["from_ms"])) for each in answer["corrections"]] == [(1, 1800)]


def test_an_imported_record_opens_on_its_own_period_and_has_no_today(bench):
    bench.open(station(SENSOR, WEIR)).series([976] * 3, step=60)
    client = client_of(bench)

    def settings(query=""):
        return json.loads(unescape(re.search(r"data-chart='(.*?)'", client.get(f"/stations/s{query}").text)[1]))

    assert settings()["start"] == {"last": "all"}
    assert seconds([settings()["firstMs"], settings()["endMs"]]) == pytest.approx([0, 120], abs=0.01)
    assert settings("?last=7D")["start"] == {"last": "7d"}
    assert settings("?from=2025-06-16&to=2025-06-17")["start"] == {"fromMs": T0 * 1000, "toMs": (T0 + DAY) * 1000}
    page = client.get("/stations/s")
    assert "276 mm below the crest" in page.text and "Volume today" not in page.text
    assert "unsafe-inline" not in page.headers["Content-Security-Policy"]


def test_a_refresh_follows_the_readings_and_leaves_out_what_has_not_changed(bench):
    bench.open(OVERFLOW.replace('source = "file"', BARE_MQTT.partition("\nmeasures")[0]))
    client = client_of(bench)

    def refreshed(revision):
        html = client.get("/stations/s", headers={"X-Live": revision}).text
        return re.search(r'data-revision="(\w+)"', html)[1], re.search(r'data-every="(\d+)"', html)[1], html

    for start, step, every in ((0, 900, "30"), (HOUR, 10, "10"), (2 * HOUR, 1, "2")):
        bench.series([990] * 4, step, start)
        revision, found, _ = refreshed("1")
        assert found == every
    _, _, html = refreshed(revision)
    assert 'id="working-point"' in html and "Setup history" not in html and "Rating curve" not in html
    bench.command("invalidate", "s", "--from", iso(0), "--to", iso(60), "--note", "Jetting")
    assert "Jetting" in refreshed(revision)[2]
