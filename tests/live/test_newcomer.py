"""From nothing to a checked zero, a test notice and the dashboard, with no editor. deploy/trial/ adds the installer."""

import os
import re
import stat

import pytest
import requests

from monitor.config.load import load
from tests.support import newcomer
from tests.support.devices import streaming, waiting_bytes
from tests.support.harness import WEIRMON, frame, free_port, wait_for
from tests.support.person import CTRL_C, converse
from tests.support.recipients import mail_server


@pytest.mark.filterwarnings("ignore:Requiring AUTH")
def test_a_newcomer_needs_init_and_run(site):
    sensor = site.terminal()
    mail_port, web_port = free_port(), free_port()
    init = [*WEIRMON, "init", "-c", site.config, "--seconds", "0.5", "--dashboard-port", web_port]
    with streaming(sensor, frame(300)), mail_server(mail_port, newcomer.MAIL_LOGIN) as mails:
        status, screen = converse(init, newcomer.script(sensor.link, mail_port), env=os.environ | {"TERM": "dumb"})
        assert status == 0, screen
        assert "The zero is checked: the level now reads 130.0 mm, and the rule 130.0 mm." in screen
        assert re.search(rf"dashboard is at http://[\d.]+:{web_port}/\S*( or \S+)*\n$", screen)
        assert [(mail["To"], "Depot" in mail["Subject"]) for mail in mails] == [("ops@example.org", True)]

        site.start("dashboard is at", "recording")
        assert "sent" in site.run("notify", "test")

        def level_m():
            answer = requests.get(f"http://127.0.0.1:{web_port}/api/v1/status", auth=newcomer.USER, timeout=20)
            return (answer.json()["stations"]["separator"]["last"] or {}).get("level_m")

        assert wait_for(level_m) == 0.13

    config = load(site.config).config
    station = config.station("separator")
    setup = station.setup
    assert (setup.sensor.height_m, setup.structure.diameter_m, setup.separator.nominal_flow_m3s) == (0.43, 0.285, 0.02)
    assert (station.title, str(config.zone), setup.intermittent) == ("East yard", "Europe/Warsaw", True)
    assert config.web.users[newcomer.USER[0]].role == "operator"
    for secret in ("$ecret", "%24ecret", newcomer.USER[1]):
        assert secret not in site.config.read_text() + screen + site.log()
    assert stat.S_IMODE((site.folder / "weirmon.secrets").stat().st_mode) == 0o600

    # Again, beside the daemon: its port is left alone, and Ctrl-C changes nothing.
    before = site.config.read_bytes()
    options = ["--kind", "outfall", "--station", "b", "--title", "B", "--structure", "parshall", "--throat", "6 in"]
    again = [("What to change", ""), ("between storms", ""), ("connected", "serial"), ("Its port", sensor.link)]
    status, screen = converse([*init, *options], [*again, ("is not listened to", CTRL_C)])
    assert status == 130 and "Nothing was written" in screen and site.config.read_bytes() == before
    assert "site's name" not in screen and not waiting_bytes(sensor)
