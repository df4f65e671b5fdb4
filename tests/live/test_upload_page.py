"""A logger's file is uploaded, imported and approved from a phone, in a real browser, at the real daemon."""

import http.client
import json

import pytest
from playwright.sync_api import expect

from monitor.actions.uploads import FOLDER_NAME, MAX_PIECE_BYTES
from tests.support.bench import Bench
from tests.support.harness import LINEAR, free_port, station
from tests.support.web import OPERATOR, USER_PASSWORD, USERS, VIEWER

NAME = "<b>pit & weir.csv"
TOKEN = "0123456789abcdef0123"
# 1 mm of head is 1 L/s. The outlet rises evenly from 10 mm to 70 mm in an hour: 40 L/s for 3600 s, which is 144 m3.
ROWS = "".join(
    f"03/04/2025 {10 + minute // 60}:{minute % 60:02},5,{10 + minute},{'x' * 1000}\n" for minute in range(61)
)
FILE = {"name": NAME, "mimeType": "text/csv", "buffer": f"time,inlet level,outlet level,remark\n{ROWS}".encode()}
expect.set_options(timeout=40_000)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Bench(tmp_path_factory.mktemp("served")) as site:
        port = free_port()
        program = f'[web.users.program]\nrole = "operator"\ntoken = "{TOKEN}"\n'
        site.configure(f'[web]\nlisten = "127.0.0.1:{port}"\n{USERS}{program}' + station(structure=LINEAR))
        daemon = site.start("the dashboard is at")
        yield site, port
        site.stop(daemon)


def phone(browser, port, user):
    """The upload page, signed in, and the errors of its scripts."""
    page, troubles = browser.new_page(viewport={"width": 390, "height": 760}, is_mobile=True, has_touch=True), []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.goto(f"http://127.0.0.1:{port}/stations/s/upload")
    page.locator("[name=user]").fill(user)
    page.get_by_label("Password").fill(USER_PASSWORD)
    page.keyboard.press("Enter")
    page.locator(".tabs").wait_for()
    return page, troubles


def press(page, name):
    page.get_by_role("button", name=name).tap()


def test_an_operator_uploads_a_file_settles_how_it_is_read_imports_it_and_approves_it(browser, served):
    site, port = served
    page, troubles = phone(browser, port, OPERATOR)
    pieces = []

    def lose_the_first_answer(route):
        pieces.append(route.request.url.partition("offset=")[2])
        answer = route.fetch()
        route.abort() if len(pieces) == 1 else route.fulfill(response=answer)

    page.route("**/uploads/*?offset=*", lose_the_first_answer)
    page.locator("#file").set_input_files(FILE)
    expect(page.locator("#problem")).to_contain_text(NAME)
    assert pieces[:2] == ["0", "32768"]
    sent = len(pieces)
    press(page, "outlet level")
    expect(page.locator("#problem")).to_contain_text("ambiguous throughout the file; choose the “Date order”")
    page.reload()
    expect(page.get_by_label("Column", exact=True)).to_have_value("3")
    page.get_by_label("Date order").select_option("dmy")

    expect(page.locator("#understood")).to_contain_text("2025-04-03 10:00:00 to 2025-04-03 11:00:00")
    expect(page.locator("#figures")).to_contain_text("144")
    expect(page.locator("[data-for=overlay]")).to_be_visible()
    page.locator("#hydrograph .plots").focus()
    page.keyboard.press("ArrowRight")
    expect(page.locator(".readout")).to_contain_text("The file")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert len(pieces) == sent and not site.ask("imports", "s")

    press(page, "Import it")
    expect(page.locator("#done")).to_have_text(f"Stored as import 1, in the name of {OPERATOR}.")
    assert site.ask("totals", "s")[0]["volume_m3"] == pytest.approx(144)
    assert site.ask("imports", "s")[0]["file"] == NAME and not list((site.folder / FOLDER_NAME).iterdir())

    page.get_by_role("link", name="Approve").tap()
    page.wait_for_url("**/approve")
    press(page, "The record")
    expect(page.locator("#summary")).to_contain_text("from 2025-04-03 10:00 to 2025-04-04 00:00")
    expect(page.locator("#figures")).to_contain_text("144")
    expect(page.locator("#warnings")).to_contain_text("13 h will stay unmeasured")
    press(page, f"Approve as {OPERATOR}")
    expect(page.locator("#approvals")).to_contain_text(f"Approved by {OPERATOR}")
    expect(page.locator("#hash")).to_have_text(site.ask("verify", "s")["hash"])
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    page.locator("#approvals summary").tap()
    page.get_by_label("Reason").fill("A second logger")
    page.keyboard.press("Enter")
    press(page, "Reopen it")
    expect(page.locator("#approvals")).to_contain_text("A second logger")
    signed = [each["action"] for each in site.ask("log", "s") if each["by"] == OPERATOR]
    assert signed == ["import", "approve", "reopen"]
    assert not troubles


def test_a_viewer_is_refused_an_upload_an_import_and_an_approval(browser, served):
    page, troubles = phone(browser, served[1], VIEWER)
    for tab in ("Upload", "Approve"):
        page.get_by_role("link", name=tab, exact=True).tap()
        page.wait_for_url(f"**/{tab.lower()}")
        expect(page.locator("#no-changes")).to_contain_text(f"{VIEWER} is a viewer")
        assert not page.locator("main :is(button, input)").count()
    for path in ("uploads", *(f"stations/s/actions/{action}" for action in ("import", "approve", "reopen"))):
        assert page.evaluate("path => fetch(path, {method: 'POST'}).then(a => a.status)", f"/api/v1/{path}") == 403
    assert not troubles


def test_only_a_piece_of_an_upload_that_an_operator_began_may_be_large(served):
    def ask(method, path, body=b"", announced=None):
        connection = http.client.HTTPConnection("127.0.0.1", served[1], timeout=30)
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Length": str(announced or len(body))}
        connection.request(method, path, body, headers)
        with connection.getresponse() as answer:
            body = answer.read()
        connection.close()
        return answer.status, body

    _, begun = ask("POST", "/api/v1/uploads", json.dumps({"name": "a.csv", "bytes": 10**6}).encode())
    path = f"/api/v1/uploads/{json.loads(begun)['upload']}"
    assert ask("PATCH", path, bytes(MAX_PIECE_BYTES))[0] == 200
    # Each of these is answered though no byte of its body is sent.
    assert ask("PATCH", path, announced=MAX_PIECE_BYTES + 1)[0] == 413
    for method, other in (("PATCH", f"/api/v1/uploads/{'0' * 32}"), ("POST", path), ("POST", "/sign-in")):
        assert ask(method, other, announced=40_000)[0] == 413
    assert ask("DELETE", path)[0] == 200
