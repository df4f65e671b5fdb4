"""What the wired sources share: a thread that opens a port, reads it, and opens it again when it fails."""

import errno
import logging
import os
import re
import threading
from abc import abstractmethod
from pathlib import Path
from typing import Self

import serial

from monitor.adapters.inbox import Inbox
from monitor.adapters.source import Source, SourceContext, Stations
from monitor.base.retry import Backoff, Throttle
from monitor.config.sensors import SensorSection
from monitor.config.wired_sensors import WiredSection

log = logging.getLogger(__name__)

POLL_S = 0.25
_STOP_S = 2.0
# Only a Raspberry Pi 5 and its kin have the first. /dev/serial0 usually leads to it there, and not to the pins.
PI_5_DEBUG_PORT = "/dev/ttyAMA10"
PI_5_PINS_PORT = "/dev/ttyAMA0"
# These keys only say how a raw value is rated, so a change to one need not reopen the port.
_RATING_KEYS = SensorSection.model_fields.keys() - {"source", "measures", "unit", "temperature_unit"}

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


def lock_holders(port: str | Path) -> set[int]:
    """The other processes that have locked a port, as `open_port` does. It is not opened to find out."""
    try:
        status = Path(port).stat()
        locks = Path("/proc/locks").read_text()
    except OSError:
        return set()
    inode = f"{os.major(status.st_dev):02x}:{os.minor(status.st_dev):02x}:{status.st_ino}"
    return set(map(int, re.findall(rf" (\d+) {inode} ", locks))) - {os.getpid()}


def explain(error: Exception) -> str:
    code = getattr(error, "errno", None)
    return f"{os.strerror(code)}; {_REMEDIES[code]}" if code in _REMEDIES else str(error)


def header_advice(port: str) -> str | None:
    """What to do if the sensor may be on pins 8 and 10 of a Pi 5, and this port is not, or is turned off."""
    if not Path(PI_5_DEBUG_PORT).exists():
        return None
    turn_on = "put dtparam=uart0=on in /boot/firmware/config.txt, and reboot"
    is_on = Path(PI_5_PINS_PORT).exists()
    if os.path.realpath(port) == os.path.realpath(PI_5_DEBUG_PORT):
        advice = f'{port} is the debug header of a Pi 5. For pins 8 and 10, set port = "{PI_5_PINS_PORT}"'
        return advice if is_on else f"{advice}, {turn_on}"
    return f"pins 8 and 10 of this Pi 5 are turned off: {turn_on}" if port == PI_5_PINS_PORT and not is_on else None


def port_advice(port: str) -> str | None:
    """Why a sensor on this port may go unheard, and what to do."""
    return "; also, ".join(filter(None, (header_advice(port), console_advice(port)))) or None


def console_advice(port: str, cmdline: Path = Path("/proc/cmdline")) -> str | None:
    """What to do if the kernel has its login console on this port, as a Raspberry Pi has by default."""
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


class PortSource(Source):
    def __init__(self, stations: Stations, port: str, inbox: Inbox) -> None:
        self._label = ", ".join(stations)
        self._port = port
        self._inbox = inbox
        self._thread = threading.Thread(target=self._run, name=f"port {port}", daemon=True)
        self._stopping = threading.Event()
        self._throttle = Throttle()
        self._backoff = Backoff(first_s=0.25, longest_s=10.0)

    @staticmethod
    def endpoint(sensor: WiredSection) -> str:
        return sensor.port

    @staticmethod
    def settings(stations: Stations, context: SourceContext) -> object:
        return {
            name: {key: getattr(station.sensor, key) for key in type(station.sensor).model_fields.keys() - _RATING_KEYS}
            for name, station in stations.items()
        }

    @classmethod
    def create(cls, stations: Stations, context: SourceContext) -> Self:
        sensor = next(iter(stations.values())).sensor
        assert isinstance(sensor, WiredSection)
        return cls(stations, sensor.port, context.inbox)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self) -> None:
        self._thread.join(_STOP_S)

    @abstractmethod
    def _open_and_read(self) -> None:
        """Read until told to stop. If this returns or raises sooner, it is called again."""

    def _flush(self) -> None:
        """Put any samples that were kept back in the inbox, as the port has failed or is closing."""

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._open_and_read()
            except Exception as error:  # Drivers raise many kinds, and none may end the thread.
                self._report(logging.WARNING, "failed", f"cannot be read, and is being retried: {explain(error)}")
                self._flush()
                self._stopping.wait(self._backoff.next_s())
        self._flush()

    def _report(self, level: int, key: str, message: str) -> None:
        if self._throttle.allows(key):
            log.log(level, "%s: %s %s", self._label, self._port, message)
