"""The step of broker.sh that gives weirmon its login to the new broker. It prints yes if the file needed that."""

import sys
from pathlib import Path

from monitor.base.errors import WeirmonError
from monitor.commissioning.starter.broker import add_installers_login

try:
    print("yes" if add_installers_login(Path(sys.argv[1])) else "no")
except WeirmonError as error:
    sys.exit(f"weirmon has no login to the broker yet: {error}")
