"""What the system knows of its own clock."""

import ctypes
import platform
import time
from functools import cache
from pathlib import Path

_UNSYNCHRONISED_ERROR_US = 16_000_000  # The kernel's bound on the clock's error starts here, and grows no further.
_BATTERY_CLOCK = Path("/sys/class/rtc/rtc0/since_epoch")
_BATTERY_CLOCK_WITHIN_S = 600


class _Timex(ctypes.Structure):
    """The start of adjtimex(2)'s `struct timex`, with more room after it than any platform needs."""

    _fields_ = (
        ("modes", ctypes.c_int),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_char * 512),
    )


def is_synchronised() -> bool:
    """Whether NTP or the like holds the clock just now. Setting it by hand ends that, as do nine hours offline."""
    state = _Timex()  # Zeroed, it asks for no change.
    # This is systemd's test. The kernel's own flag will not do: chrony leaves it set unless it has `rtcsync`.
    return bool(_libc().adjtimex(ctypes.pointer(state)) >= 0 and state.maxerror < _UNSYNCHRONISED_ERROR_US)


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def keeps_time_unpowered() -> bool:
    """Whether the clock runs with the power off: on a PC, or if a real-time clock agrees with the system's."""
    if platform.machine() in ("x86_64", "i686"):
        return True
    try:
        return abs(int(_BATTERY_CLOCK.read_text()) - time.time()) < _BATTERY_CLOCK_WITHIN_S
    except (OSError, ValueError):
        return False


def boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


def uptime_us() -> int:
    """The time since the boot, with any suspension. Setting the clock does not move it."""
    return time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 1000


def boot_time_us() -> int:
    """When the system's clock says that the boot was. It changes only when that clock is set."""
    while True:
        before_us = uptime_us()
        wall_us = time.time_ns() // 1000
        if uptime_us() - before_us < 1000:  # Else the process was held up between the two clocks.
            return wall_us - before_us
