"""The tests' newcomer, at the installed command: `init` must leave a service that records, and a dashboard."""

import base64
import json
import re
import urllib.request

from tests.support import newcomer
from tests.support.person import converse
from tests.support.recipients import mail_server

MAIL_PORT = 2525

with mail_server(MAIL_PORT, newcomer.MAIL_LOGIN) as mails:
    script = [*newcomer.script("/dev/sensor", MAIL_PORT), ("Start the service now", "")]
    status, screen = converse(["weirmon", "init"], script, seconds=120)
    print(screen)
    assert status == 0 and "The zero is checked" in screen and len(mails) == 1

address = re.findall(r"The dashboard is at (\S+)", screen)[-1]
login = base64.b64encode(":".join(newcomer.USER).encode()).decode()
request = urllib.request.Request(f"{address}api/v1/status", headers={"Authorization": f"Basic {login}"})
assert "separator" in json.load(urllib.request.urlopen(request))["stations"]
