"""The README's picture: the demo's dashboard in mid-storm, on a desktop and on a phone. Run with `make screenshot`."""

import base64
import subprocess
import sys
import tempfile

from tests.support.browser import chromium
from tests.support.harness import WEIRMON

FRAME = """<!doctype html><body style="margin: 0; padding: 2px; display: flex; gap: 24px; width: max-content">
<style>img {{ height: 1090px; border: 1px solid #8893a0; border-radius: 14px }}</style>{}</body>"""


def pictures(browser, url, password):
    desktop = browser.new_page(viewport={"width": 1080, "height": 1090}, locale="en-GB")
    phone = browser.new_page(viewport={"width": 380, "height": 1090}, color_scheme="dark", locale="en-GB")
    for page in (desktop, phone):
        page.set_default_timeout(120_000)
        page.goto(f"{url}stations/separator?last=7d")
        page.get_by_label("Name").fill("demo")
        page.get_by_label("Password").fill(password)
        page.keyboard.press("Enter")
        page.wait_for_selector("#value")
    desktop.wait_for_function("() => Number(document.querySelector('#value b').textContent) > 4")
    desktop.reload()
    for page in (desktop, phone):
        page.wait_for_selector("#volumes svg")
        page.wait_for_selector(".plots:not(.waiting)")
    phone.wait_for_selector("#alarm-list")
    return [page.screenshot(animations="disabled") for page in (desktop, phone)]


def main():
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        command = [*WEIRMON, "demo", "--dir", folder, "--seconds", "120"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
            try:
                url = next(line for line in demo.stdout if "http://" in line).split()[-1]
                taken = pictures(browser, url, next(demo.stdout).split()[-1])
            finally:
                demo.terminate()
        images = "".join(f'<img src="data:image/png;base64,{base64.b64encode(each).decode()}">' for each in taken)
        page = browser.new_page(viewport={"width": 1600, "height": 1200})
        page.set_content(FRAME.format(images))
        page.locator("body").screenshot(path=sys.argv[1], omit_background=True)


if __name__ == "__main__":
    main()
