"""What every thread that owns a port does: open it, work it, and open it again when it fails."""

import errno
import logging
import os
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path

import serial

from monitor.adapters.inbox import Inbox
from monitor.base.retry import Throttle
from monitor.config.station import StationSection

Stations = Mapping[str, StationSection]
log = logging.getLogger(__name__)

POLL_S = 0.25
FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 10.0

_REMEDIES = {
    errno.ENOENT: "is it plugged in, and is `port` right?",
    errno.EACCES: "add this user to the group `dialout`, then log in again",
    errno.EAGAIN: "another program has it open, perhaps the weirmon daemon",
    errno.EBUSY: "another program has it open",
}


def open_port(url: str, baud: int, parity: str = "none", stop_bits: int = 1) -> serial.Serial:
    port: serial.Serial = serial.serial_for_url(
        url, baudrate=baud, parity=parity[0].upper(), stopbits=stop_bits, timeout=POLL_S, exclusive=True
    )
    return port


def explain(error: Exception) -> str:
    code = getattr(error, "errno", None)
    return f"{os.strerror(code)}; {_REMEDIES[code]}" if code in _REMEDIES else str(error)


def console_advice(port: str, cmdline: Path = Path("/proc/cmdline")) -> str | None:
    """If the kernel has its login console on this port, as a Raspberry Pi has by default."""
    try:
        consoles = re.findall(r"\bconsole=(\w+)", cmdline.read_text())
    except OSError:
        return None
    if any(os.path.realpath(port) == os.path.realpath(f"/dev/{name}") for name in consoles):
        return (
            f"{port} is the system's serial console, which takes the sensor's bytes. On a Pi: sudo raspi-config, "
            "Interface Options, Serial Port; no to the login shell, yes to the hardware; then reboot"
        )
    return None


class PortThread(threading.Thread, ABC):
    def __init__(self, label: str, port: str, inbox: Inbox) -> None:
        super().__init__(name=f"port {port}", daemon=True)
        self._label, self._port, self._inbox = label, port, inbox
        self._stopping = threading.Event()
        self._throttle = Throttle()
        self._retry_s = FIRST_RETRY_S

    @abstractmethod
    def _session(self) -> None:
        """Open the port and work it. Returning, like raising, has it opened again unless told to stop."""

    def _between_sessions(self) -> None:
        pass

    def adopt(self, stations: Stations) -> None:
        """Take up a changed rating of the same sensors."""

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._session()
            except Exception as error:  # Drivers raise many kinds, and none may end the thread.
                self._report(logging.WARNING, "failed", f"cannot be read, and is being retried: {explain(error)}")
                self._between_sessions()
                self._stopping.wait(self._retry_s)
                self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
        self._between_sessions()

    def _report(self, level: int, key: str, message: str) -> None:
        if self._throttle.allows(key):
            log.log(level, "%s: %s %s", self._label, self._port, message)
