"""A relay's pin, through gpiozero."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec
from typing import Protocol

from monitor.base.errors import ParameterError, WeirmonError
from monitor.config.outputs import RelaySection


class Coil(Protocol):
    value: bool  # Energised, whichever level does that on this board.


def require_gpiozero() -> None:
    if find_spec("gpiozero") is None:
        raise ParameterError("relays", "need gpiozero, which is not installed; install weirmon with its [gpio] extra")


@contextmanager
def open_pin(name: str, relay: RelaySection) -> Iterator[Coil]:
    """The relay's coil, which is released at first and again on the way out."""
    require_gpiozero()
    from gpiozero import OutputDevice

    try:
        with warnings.catch_warnings(action="ignore"):  # gpiozero warns of each driver that it tries.
            device = OutputDevice(relay.pin, active_high=not relay.active_low, initial_value=False)
    except Exception as error:  # Each driver has errors of its own.
        raise WeirmonError(
            f"relays.{name}.pin: GPIO {relay.pin} cannot be used ({error}); "
            "check that lgpio is installed, that this user is in the gpio group, and that nothing else has the pin"
        ) from None
    with closing(device):
        try:
            yield device
        finally:
            device.off()
