"""A review on a phone, with the real daemon in a real browser."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import doubtful
from tests.support.bench import Bench, iso
from tests.support.harness import free_port, station
from tests.support.web import OPERATOR, USER_PASSWORD, USERS, VIEWER

NOTE = "<b>Tanker</b> & crew"
HOUR_S = 3600
expect.set_options(timeout=40_000)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Bench(tmp_path_factory.mktemp("review")) as site:
        port = free_port()
        live = station(site.terminal().sensor(), name="live")
        site.configure(f'[web]\nlisten = "127.0.0.1:{port}"\n{USERS}{doubtful.STATION}{live}')
        site.load(doubtful.READINGS)
        daemon = site.start("recording")
        yield site, f"http://127.0.0.1:{port}/stations/s"
        site.stop(daemon)


def on_a_phone(browser, url, user):
    """A page that is signed in, and the errors of its scripts."""
    page = browser.new_page(viewport={"width": 390, "height": 844}, has_touch=True, timezone_id="America/Denver")
    errors = []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.goto(url)
    page.locator("[name=user]").fill(user)
    page.get_by_label("Password").fill(USER_PASSWORD)
    page.keyboard.press("Enter")
    return page, errors


def volume_m3(site):
    return site.ask("totals", "s")[0]["volume_m3"]


def confirm(page):
    page.locator("#action-confirm").click()
    expect(page.locator("#action-status")).to_contain_text(f"Done, in the name of {OPERATOR}")
    page.locator("#action-close").click()


def swipe(page, from_x, to_x, y, before_lifting=lambda: None):
    """With a finger. Playwright itself can only tap."""
    session = page.context.new_cdp_session(page)
    for kind, x in (("touchStart", from_x), ("touchMove", (from_x + to_x) / 2), ("touchMove", to_x)):
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
    before_lifting()
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_a_viewer_steps_through_the_doubts_and_is_refused_any_change(browser, served):
    site, url = served
    page, errors = on_a_phone(browser, f"{url}/review", VIEWER)
    expect(page.locator("#cause")).to_have_text("Stuck")
    expect(page.locator("#no-changes")).to_contain_text(f"{VIEWER} is a viewer")
    page.get_by_label("Order").select_option("By time")
    expect(page.locator("#cause")).to_have_text("Spike")
    page.get_by_label("Next").tap()
    page.reload()
    expect(page.locator("#count")).to_have_text("2 of 2")
    page.get_by_label("Show", exact=True).select_option("Spike (1)")
    expect(page.locator("#count")).to_have_text("1 of 1")
    expect(page.get_by_role("button", name="Accept")).to_have_count(0)

    post = "([path, body]) => fetch(path, { method: 'POST', body: JSON.stringify(body) }).then((got) => got.status)"
    assert page.evaluate(post, ["/api/v1/stations/s/actions/invalidate", {"from": iso(0), "to": iso(HOUR_S)}]) == 403
    assert site.ask("corrections", "s") == [] and errors == []
    page.close()


def test_an_operator_settles_the_doubts_leaves_out_a_stretch_and_undoes_one(browser, served):
    site, url = served
    page, errors = on_a_phone(browser, f"{url}/review", OPERATOR)
    expect(page.locator("#count")).to_have_text("1 of 2")
    expect(page.locator("#counts")).to_have_text("Counts now")
    expect(page.locator("#facts")).to_contain_text("84.0 m³")
    page.get_by_role("button", name="Leave out").tap()
    page.locator("#action-note").fill(NOTE)
    assert volume_m3(site) == pytest.approx(doubtful.VOLUME_M3)
    confirm(page)
    assert volume_m3(site) == pytest.approx(doubtful.VOLUME_M3 - doubtful.STUCK_M3)

    expect(page.locator("#cause")).to_have_text("Spike")
    expect(page.locator("#counts")).to_have_text("Left out now")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.get_by_role("button", name="Accept").tap()
    confirm(page)
    expect(page.locator("#summary")).to_have_text("Nothing is doubted.")
    reviewed_m3 = doubtful.VOLUME_M3 - doubtful.STUCK_M3 + doubtful.SPIKE_M3
    assert volume_m3(site) == pytest.approx(reviewed_m3)

    # From 09:55 to 11:00, and then the end is moved to 11:55.
    page.goto(f"{url}?from={iso(9 * HOUR_S)[:16]}&to={iso(13 * HOUR_S)[:16]}")
    page.get_by_text("Accept, leave out or correct a stretch").tap()
    page.locator(".u-over").first.scroll_into_view_if_needed()
    plot = page.locator(".u-over").first.bounding_box()
    minute_px = plot["width"] / 240
    is_drawn = expect(page.locator("#hydrograph .selection")).to_be_visible
    swipe(page, plot["x"] + 55 * minute_px, plot["x"] + 120 * minute_px, plot["y"] + plot["height"] / 2, is_drawn)
    expect(page.locator("#stretch [name=from]")).to_have_value(re.compile("T09:5[3-7]"))
    page.reload()
    expect(page.locator("#hydrograph .highlight")).to_be_visible()
    page.locator(".handle").last.scroll_into_view_if_needed()
    handle = page.locator(".handle").last.bounding_box()
    swipe(page, handle["x"] + 22, handle["x"] + 22 + 55 * minute_px, handle["y"] + 22)
    expect(page.locator("#stretch [name=to]")).to_have_value(re.compile("T11:5[3-7]"))
    drawn = page.locator("#hydrograph .highlight").bounding_box()
    minutes = [(x - plot["x"]) / minute_px for x in (drawn["x"], drawn["x"] + drawn["width"])]
    assert minutes == pytest.approx([55, 175], abs=5)

    # The effect changes while the dialog is open, so it asks again.
    page.get_by_role("button", name="Leave out").click()
    expect(page.locator("#action-confirm")).to_be_visible()
    site.ask("invalidate", "s", "--from", iso(10 * HOUR_S), "--to", iso(11 * HOUR_S))
    page.locator("#action-confirm").click()
    expect(page.locator("#action-status")).to_contain_text("This is the effect now")
    assert len(site.ask("corrections", "s")) == 3
    confirm(page)
    stretch_m3 = 156  # 20 L/s from the reading of 09:50 to that of 12:00.
    assert volume_m3(site) == pytest.approx(reviewed_m3 - stretch_m3)

    page.get_by_role("link", name="History", exact=True).tap()
    expect(page.locator(".change .title").filter(has_not_text="Setup")).to_have_text(
        ["Left out", "Left out", "Accepted", "Left out", "Imported"]
    )
    first = page.locator(".change", has_text=NOTE)
    expect(first).to_contain_text(OPERATOR)
    first.get_by_role("button", name="Undo correction 1").tap()
    confirm(page)
    expect(first.locator(".tag")).to_contain_text("undone")
    assert volume_m3(site) == pytest.approx(doubtful.VOLUME_M3 + doubtful.SPIKE_M3 - stretch_m3)

    # New York's clocks went back at 06:00 UTC, so 01:30 came at 05:30 and at 06:30.
    typed = "(near) => new Date(siteClock('America/New_York').fromField('2022-11-06T01:30', Date.parse(near))).toJSON()"
    page.goto(url)
    assert [page.evaluate(typed, f"2022-11-06T{near}Z")[11:16] for near in ("05:40", "06:40")] == ["05:30", "06:30"]
    assert errors == []
    page.close()
