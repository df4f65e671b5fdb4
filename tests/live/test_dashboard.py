"""The real daemon's dashboard in a real browser."""

import re
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.support.bench import T0, Bench, iso
from tests.support.harness import SEPARATOR, frame, free_port, station

NOTE = '<img src=x onerror="alert(1)"> Tanker & crew'
ZONE = "Asia/Kathmandu"  # Not the browser's.
expect.set_options(timeout=40_000)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A separator with a day of history, whose sensor is 400 mm above the crest, and a station with none."""
    with Bench(tmp_path_factory.mktemp("served")) as site, Bench(site.folder) as filler:
        terminal, port = site.terminal(), free_port()
        web = f'name = "<b>Depot</b>"\n[web]\nlisten = "127.0.0.1:{port}"\npassword = "open sesame"\n'
        sensor = terminal.sensor(keys='height = "463.4 mm"\nspike = "1 m"\naccuracy = "2 mm"')
        filler.open(
            web + station(sensor, extra=SEPARATOR, keys='max_gap = "1 h"') + station(name='"yard 2"'), zone=ZONE
        )
        start = time.time() - T0 - 86400
        filler.series([370, 371] * 72, step=600, start=start)
        filler.command("invalidate", "s", "--from", iso(start + 590), "--to", iso(start + 610), "--note", NOTE)
        filler.close()
        daemon = site.start("recording")
        yield site, terminal, f"http://127.0.0.1:{port}"
        site.stop(daemon)


def visit(browser, url, **options):
    """A page that is signed in, and all that goes wrong on it."""
    page, troubles = browser.new_page(timezone_id="America/Denver", **options), []
    page.set_default_timeout(60_000)
    page.on("console", lambda message: message.type in ("error", "warning") and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("request", lambda asked: asked.url.startswith("http://127.0.0.1:") or troubles.append(asked.url))
    page.goto(url)
    page.get_by_label("Password").fill("open sesame")
    page.keyboard.press("Enter")
    return page, troubles


def refresh(page):
    """As when the network comes back, so that the test need not wait for the page's timer."""
    page.evaluate("dispatchEvent(new Event('online'))")


def span_ms(page):
    return [int(each) for each in page.locator("#hydrograph").get_attribute("data-span").split()]


def after_zooming(page, action):
    before = page.locator("#hydrograph").get_attribute("data-span")
    action()
    expect(page.locator("#hydrograph")).not_to_have_attribute("data-span", before)
    expect(page.locator("#hydrograph .plots")).not_to_have_class(re.compile("waiting"))
    return span_ms(page)


def test_an_operator_sees_a_bypass_zooms_in_and_acknowledges_it(browser, served):
    site, terminal, url = served
    page, troubles = visit(browser, url)
    row = page.locator("#station-s")
    expect(row).to_contain_text("Not bypassing")
    expect(page.locator(".brand")).to_have_text("<b>Depot</b>")
    terminal.write(frame(340))
    site.wait_for_count(145)
    refresh(page)
    expect(row).to_contain_text("Bypassing")
    assert "4.56 ±" in row.inner_text()  # Kubrak's quadratic at a head of 60 mm.
    page.get_by_role("searchbox").fill("YARD")
    expect(page.locator("li.row h2")).to_have_text(["yard 2"])
    page.get_by_role("searchbox").fill("")
    page.get_by_label("Order").select_option("name")
    expect(page).to_have_url(re.compile("sort=name"))
    expect(page.locator("li.row h2")).to_have_text(["s", "yard 2"])
    row.get_by_role("link").first.press("Enter")

    expect(page.locator("#working-point")).to_have_text("Now")
    expect(page.locator("#events")).to_contain_text("still open")
    page.get_by_label("Note on bypass at s").fill(NOTE)
    terminal.write(frame(330))
    site.wait_for_count(146)
    refresh(page)
    expect(page.locator("#drawing .water-mark")).to_contain_text("133 mm")
    expect(page.get_by_label("Note on bypass at s")).to_be_focused()
    expect(page.get_by_label("Note on bypass at s")).to_have_value(NOTE)

    # The second reading of the day was 371 mm from the sensor.
    page.locator(".plots").press("Home")
    expect(page.locator(".readout")).to_contain_text("A reading of 92 mm left out: marked invalid.")
    expect(page.locator(".readout")).to_contain_text(f"Correction 1: marked invalid. {NOTE}")
    for _ in range(2):
        page.keyboard.press("ArrowRight")
    expect(page.locator(".readout .value")).to_have_text(["Level 93 mm", re.compile(r"Flow 1\.\d\d ± ")])

    def drag():
        page.locator("#hydrograph").scroll_into_view_if_needed()
        box = page.locator("#hydrograph .u-over").first.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * 3 / 4, box["y"] + 100, steps=3)
        page.mouse.up()

    after_zooming(page, page.get_by_label("Earlier").click)
    day, (start, end) = span_ms(page), after_zooming(page, drag)
    assert ((start - day[0]) / 3.6e6, (end - start) / 3.6e6) == pytest.approx((12, 6), abs=0.2)
    start, end = after_zooming(page, lambda: page.get_by_label("Zoom in").press("Enter"))
    assert (end - start) / 3.6e6 == pytest.approx(3, abs=0.1) and "from=" in page.url
    on_site = datetime.fromtimestamp(start / 1000, ZoneInfo(ZONE)).isoformat()
    expect(page.get_by_label("From", exact=True)).to_have_value(on_site[:16])
    expect(page.locator("#downloads")).to_contain_text(on_site[:16].replace("T", " "))
    with page.expect_download() as download:
        page.get_by_role("link", name="Readings").click()
    heading, *rows = download.value.path().read_text().splitlines()
    assert "flow_ls" in heading and len(rows) in (18, 19) and on_site < rows[0]

    page.get_by_role("link", name="Alarms", exact=True).click()
    page.get_by_label("Note on bypass at s").fill(NOTE)
    page.keyboard.press("Enter")
    expect(page.locator("#active .note")).to_have_text(NOTE)
    assert site.query("SELECT note FROM alarms WHERE acknowledged_us IS NOT NULL") == [(NOTE,)]
    assert troubles == []

    page.context.set_offline(True)
    refresh(page)
    expect(page.get_by_role("alert")).to_contain_text("Connection lost")
    page.context.set_offline(False)
    expect(page.locator("#lost")).to_be_hidden()
    page.close()


def test_a_phone_needs_no_sideways_scrolling_and_zooms_by_touch(browser, served):
    phone = {"viewport": {"width": 340, "height": 700}, "is_mobile": True, "has_touch": True, "color_scheme": "dark"}
    page, troubles = visit(browser, f"{served[2]}/stations/s?from=2025-10-20&to=2025-10-30", **phone)
    expect(page.get_by_text("No readings in this period")).to_be_visible()
    page.locator("#hydrograph").scroll_into_view_if_needed()
    box, finger = page.locator("#hydrograph .u-over").first.bounding_box(), page.context.new_cdp_session(page)

    def stroke():
        began = time.time()
        for step, (kind, share) in enumerate((("Start", 0.1), ("Move", 0.4), ("Move", 0.6), ("End", None))):
            points = [{"x": box["x"] + share * box["width"], "y": box["y"] + 80}] if share else []
            event = {"type": f"touch{kind}", "touchPoints": points, "timestamp": began + 0.012 * step}
            finger.send("Input.dispatchTouchEvent", event)  # As quick as a fling, after which a tap must still count.

    start, end = after_zooming(page, stroke)
    assert (end - start) / 8.64e7 == pytest.approx(5, abs=0.3)
    expect(page.locator("#downloads")).to_contain_text("Readings")

    # 25 October 2025 was a Saturday.
    for button, name in (("Week", "20 – 26 Oct 2025"), ("Month", "October 2025"), ("Later", "November 2025")):
        page.get_by_role("button", name=button).tap()
        expect(page.get_by_label("Period shown")).to_have_text(name)
    assert page.url.endswith("?from=2025-11-01&to=2025-12-01")
    page.get_by_label("Period up to now").select_option("1h")
    assert page.url.endswith("?last=1h")
    for part in ("#title", "#now"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] + page.evaluate("scrollY") < 664

    # A trace from 20 to 60 keeps half of the axis with a line at 90, but not with one at 3,200.
    lines = [{"value": value, "share": 0.5} for value in (3200, 90)]
    assert page.evaluate("(lines) => chartRange([20, 60], lines, 1)", lines) == [20, 90]

    # Santiago's clocks skipped the midnight of 7 September, at 04:00 UTC.
    skipped = datetime.fromisoformat("2025-09-07T04:00Z").timestamp() * 1000
    day = page.evaluate("(ms) => siteClock('America/Santiago').calendar('day', ms)", skipped)
    assert day == [skipped, skipped + 23 * 3.6e6]

    # Warsaw's clocks went back at 01:00 UTC, so that day's second tick of six hours is seven hours on.
    midnight = datetime.fromisoformat("2025-10-26T00:00+02:00").timestamp() * 1000
    ticks = page.evaluate("(ms) => siteClock('Europe/Warsaw').ticks(ms, ms + 14 * 36e5, 3)", midnight)
    assert [((ms - midnight) / 3.6e6, text) for ms, text in ticks] == [(0, "26 Oct"), (7, "06:00"), (13, "12:00")]
    for path in (None, "/", "/alarms"):
        assert not path or page.goto(served[2] + path).ok
        assert page.evaluate("document.documentElement.scrollWidth") == 340
    assert troubles == []
    page.close()
