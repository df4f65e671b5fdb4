"""A whole visit from a phone, in a real browser, to a daemon whose sensor is on a pseudo-terminal."""

import json
import re
import time

import pytest
from playwright.sync_api import expect

from tests.support.bench import T0, Bench, iso
from tests.support.harness import frame, free_port, station
from tests.support.web import OPERATOR, USER_PASSWORD, USERS, VIEWER

# The sensor is 500 mm above the invert, and 100 mm of water is 2.5 L/s.
RATING = 'type = "power-law"\ncoefficient = 0.025\nexponent = 1\nhead_unit = "mm"\nflow_unit = "L/s"'
NOTE = "<b>Cobweb</b> & silt"
HOUR = 3600
expect.set_options(timeout=40_000)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The sensor was right at a visit 8 h ago, and has drifted up by 1 mm an hour. The water stands at 100 mm."""
    with Bench(tmp_path_factory.mktemp("served")) as site, Bench(site.folder) as filler:
        terminal, port = site.terminal(), free_port()
        sensor = terminal.sensor(keys='height = "500 mm"\nspike = "1 m"\naccuracy = "2 mm"')
        head = f'[store]\ncommit_every = "10 min"\n[web]\nlisten = "127.0.0.1:{port}"\n{USERS}'
        filler.open(head + station(sensor, RATING, keys='max_gap = "2 h"\nvisit_every = "30 d"'), zone="Asia/Kathmandu")
        start = int(time.time()) - T0 - 8 * HOUR
        filler.series(range(400, 392, -1), step=HOUR, start=start)
        filler.ask("visit", "s", "--at", iso(start), "--level", "100 mm", "--by", "day shift")
        filler.close()
        daemon = site.start("is open", "recording")
        yield site, terminal, f"http://127.0.0.1:{port}"
        site.stop(daemon)


def phone(browser, url, user):
    """A page that is signed in, and all that goes wrong on it. Its clock is three hours slow."""
    options = {"viewport": {"width": 390, "height": 760}, "is_mobile": True, "has_touch": True}
    page, troubles = browser.new_page(timezone_id="America/Denver", **options), []
    page.add_init_script("{ const now = Date.now; Date.now = () => now() - 3 * 36e5; }")
    page.set_default_timeout(60_000)
    page.on("console", lambda message: message.type in ("error", "warning") and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.goto(url)
    page.locator("[name=user]").fill(user)
    page.locator("[name=password]").fill(USER_PASSWORD)
    page.keyboard.press("Enter")
    return page, troubles


def press(page, name):
    page.get_by_role("button", name=name, exact=True).last.tap()


def confirm(page, *shown):
    for text in shown:
        expect(page.locator("#action[data-stage=asking]")).to_contain_text(text)
    page.locator("#action-confirm").tap()
    expect(page.locator("#action-status")).to_contain_text(f"Done, in the name of {OPERATOR}")
    page.locator("#action-close").tap()


def test_an_operator_does_a_whole_visit(browser, served):
    site, terminal, url = served
    page, troubles = phone(browser, f"{url}/stations/s", OPERATOR)
    page.get_by_role("link", name="Visit", exact=True).tap()

    def sense(distance_mm):
        """The daemon would hold these for ten minutes, if nobody watched."""
        terminal.write(frame(distance_mm) * 30)
        expect(page.locator("#live-raw")).to_have_text(f"{distance_mm} mm")

    expect(page.locator("#live-age")).to_contain_text(re.compile(r"Read 6\d min ago"))
    sense(392)
    expect(page.locator("#live-level")).to_have_text("108 mm")
    press(page, "I am here")
    confirm(page, "even of a real spill")
    expect(page.locator("#present")).to_contain_text(f"{OPERATOR} is here")
    press(page, "Shelve 30 min more")
    confirm(page)
    ((until_us,),) = site.query("SELECT until_us FROM shelves")
    assert until_us / 1e6 - time.time() == pytest.approx(90 * 60, abs=90)

    before_s = time.time()
    page.get_by_label("Depth mm").fill("400")
    read_s = time.time()
    expect(page.locator("#verdict-level")).to_contain_text("Error −292.0 mm")
    page.get_by_label("Depth mm").fill("392")
    expect(page.locator("#verdict-level")).to_contain_text("looks like the distance")
    page.get_by_label("Depth mm").fill("3 3/4 in")  # 95.25 mm.
    expect(page.locator("#verdict-level")).to_contain_text("Error +12.")
    page.get_by_label("Depth mm").fill("100")
    expect(page.locator("#verdict-level")).to_contain_text("Error +8.0 mmOutside the tolerance of 3.0 mm")

    press(page, "Start cleaning")
    sense(250)  # The brush.
    press(page, "Cleaning is finished")
    press(page, "Leave those readings out…")
    confirm(page, "left out of totals", "Peak")
    sense(398)
    page.get_by_label("Depth after cleaning").fill("100,5")
    expect(page.locator("#verdict-level_after")).to_contain_text("Error +1.5 mmWithin")

    page.get_by_label("The bucket holds").fill("20")
    page.locator("#stopwatch").tap()
    page.reload()
    expect(page.locator("#stopwatch")).to_contain_text("Stop")
    expect(page.locator("#stopwatch b")).to_have_text(re.compile(r"^[1-9]"))
    page.locator("#stopwatch").tap()
    assert float(page.get_by_label("Seconds of fill 1").input_value()) >= 1
    page.get_by_label("Seconds of fill 1").fill("2")
    expect(page.locator("#verdict-flow")).to_contain_text("too short to time")
    page.get_by_label("Seconds of fill 1").fill("7,6")
    page.get_by_label("Seconds of fill 2").fill("8.4")
    expect(page.locator("#verdict-flow")).to_have_text("The bucket gives 2.50 L/s; recorded 2.55 L/s (+2 %).")
    page.get_by_label("It crept in").check()
    page.get_by_label("Note").fill(NOTE)
    page.reload()
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert site.query("SELECT count(*) FROM visits") == [(1,)]

    site.run("shelve", "s", "silent", "--for", "2 d")
    press(page, "Log the visit…")
    confirm(page, "(the visit before), the level offset drifts to -8.0 mm, and to -1.5 mm after cleaning", "Volume")
    confirm(page, "one that was set apart from it stays")
    expect(page.locator("#visit-2")).to_contain_text("+8.0 mm, corrected")
    expect(page.locator("#visit-2")).to_contain_text(NOTE)
    expect(page.locator("#arrive")).to_be_visible()
    expect(page.get_by_label("Depth mm")).to_have_value("")
    sense(397)
    assert troubles == []
    page.close()

    columns = "time_us, visitor, note, level_m, sensor_m, level_after_m, sensor_after_m, flow_m3s, sensor_m3s"
    ((time_us, visitor, note, *figures),) = site.query(f"SELECT {columns} FROM visits WHERE id = 2")
    assert (visitor, note) == (OPERATOR, NOTE)
    assert figures == pytest.approx([0.1, 0.108, 0.1005, 0.102, 0.0025, 0.00255])
    assert before_s - 0.5 < time_us / 1e6 < read_s + 0.5
    (shift,) = [json.loads(text) for (text,) in site.query("SELECT shift FROM corrections") if text]
    assert (shift["offset_m"], shift["offset_after_m"]) == pytest.approx((-0.008, -0.0015))
    readings = site.readings()
    assert [each["raw"] for each in readings if "invalid" in each["flags"]] == [250] * 30
    levels_m = [each["level_m"] for each in readings if each["raw"] != 250]
    assert levels_m[:38] == pytest.approx([0.1] * 38, abs=1e-4)
    assert levels_m[-1] == pytest.approx(0.5 - 0.397 - 0.0015)
    assert list(site.json("status")["stations"]["s"]["shelved"]) == ["silent"]
    assert "already running" in site.attempt("run").stderr  # Watching has cost the daemon none of its locks.


def test_a_viewer_sees_the_level_and_past_visits_and_is_refused(browser, served):
    site, _, url = served
    page, troubles = phone(browser, f"{url}/stations/s/visit", VIEWER)
    expect(page.locator("#live-level")).to_contain_text("mm")
    expect(page.locator("#visit-1")).to_contain_text("day shift")
    expect(page.locator("#attendance")).to_contain_text("Only an operator")
    expect(page.locator("main :is(button, input)")).to_have_count(0)
    assert troubles == []
    logged = site.query("SELECT count(*) FROM journal")
    post = "([name, body]) => fetch(`/api/v1/stations/s/actions/${name}`, {method: 'POST', body}).then((r) => r.status)"
    for name, body in (("arrive", {"for": "1 h"}), ("visit", {"at": iso(0), "note": "x"}), ("withdraw", {"visit": 1})):
        assert page.evaluate(post, [name, json.dumps(body)]) == 403
    assert site.query("SELECT count(*) FROM journal") == logged
    page.close()
