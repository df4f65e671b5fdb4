"""weirmon's service under systemd: its state, and starting or reloading it."""

import subprocess
import time

from monitor.base.errors import WeirmonError
from monitor.config.site import Config
from monitor.queries.reader import is_recording

_START_S = 330  # Longer than the unit's own limit.
_TAKE_UP_S = 30
_SEE_THE_LOG = "`journalctl -u weirmon -e` says why"


def unit() -> dict[str, str]:
    """The properties that `systemctl show` gives, or none where systemd does not run."""
    try:
        shown = subprocess.run(["systemctl", "show", "weirmon"], capture_output=True, text=True, timeout=20, check=True)
    except (OSError, subprocess.SubprocessError):
        return {}
    return {key: value for key, _, value in (line.partition("=") for line in shown.stdout.splitlines())}


def is_installed() -> bool:
    return unit().get("LoadState") == "loaded"


def is_running() -> bool:
    return unit().get("ActiveState") in ("active", "reloading")


def take_up(config: Config, station: str, must_restart: bool) -> None:
    """Start or reload the service, and wait until it has the station, if one is named."""
    verb = "start" if not is_running() else "restart" if must_restart else "reload"
    try:
        subprocess.run(["systemctl", verb, "weirmon"], capture_output=True, timeout=_START_S, check=True)
    except (OSError, subprocess.SubprocessError):
        raise WeirmonError(f"the service did not {verb}; {_SEE_THE_LOG}") from None
    deadline_s = time.monotonic() + _TAKE_UP_S
    while station and not is_recording(config.store.url, [station]):
        if time.monotonic() > deadline_s:
            raise WeirmonError(f"the service has not taken up {station!r}; {_SEE_THE_LOG}")
        time.sleep(0.2)
