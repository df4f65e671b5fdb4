"""Sensors that the kernel has a driver for. Each device has its own thread, so a slow one holds up no other."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from monitor.adapters.wired import sysfs
from monitor.adapters.wired.bus import Bus, Unanswered
from monitor.config.kernel_sensor import KernelSection
from monitor.model.sample import Payload


def read(section: KernelSection) -> float:
    """A value in the station's unit. The device is looked for each time, as it may come and go."""
    try:
        value = sysfs.find(section.port).read(section.channel_name)
    except sysfs.NotFound as error:
        raise Unanswered(str(error)) from None
    except OSError as error:
        raise Unanswered(f"{section.port} cannot be read: {error.strerror}") from None
    return float(f"{section.in_own_unit(value):.7g}")


class KernelSource(Bus[KernelSection]):
    def _connect(self) -> AbstractContextManager[Callable[[KernelSection], Payload]]:
        return nullcontext(self._ask)

    def _ask(self, section: KernelSection) -> Payload:
        try:
            return Payload(read(section))
        except sysfs.Clipped as error:
            # The water may be at its highest. So this is stored as a fault, where a lost reading would leave no mark.
            self._note(section, "clipped", str(error))
            return Payload(math.nan)
