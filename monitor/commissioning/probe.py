"""Find this computer's serial ports, the sensor on one of them, and the kernel's own sensors."""

import json
import os
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from serial.tools.list_ports import comports

from monitor.adapters.wired import sysfs
from monitor.adapters.wired.ports import console_advice, explain, header_advice, open_port, port_advice
from monitor.base.errors import WeirmonError
from monitor.commissioning.recognise import protocol_of
from monitor.model.sample import DecodeError

USUAL_BAUDS = (9600, 115200, 19200, 57600, 38400, 4800)
_TRIGGERS = {b"\x55": "jsn-sr04t", b"\x01": "aj-sr04m"}
_MAX_BYTES = 20_000
_STABLE_FOLDERS = ("/dev/serial/by-id", "/dev/serial/by-path")
# By the kind of channel: a unit to show, and its size in the kernel's.
_CHANNEL_UNITS = {"temp": ("°C", 1000), "voltage": ("V", 1000), "current": ("mA", 1), "pressure": ("kPa", 1)}
_WIRING = (
    "check the sensor's power, that its TX goes to the RX here, and that the grounds are joined. "
    "A Modbus or SDI-12 sensor speaks only when asked: configure a station, and probe that"
)


class Port(NamedTuple):
    name: str
    device: str
    adapter: str
    note: str


class FoundSensor(NamedTuple):
    what: str
    values: list[float]
    keys: list[str]  # Lines for the station's sensor table.
    trigger: bytes  # What made it speak, if it was silent without.


def stable_name(device: str, folders: tuple[str, ...] = _STABLE_FOLDERS) -> str:
    """The name that a port keeps when it is plugged in again."""
    links = [link for folder in folders for link in sorted(Path(folder).glob("*"))] + [Path("/dev/serial0")]
    return next((str(link) for link in links if os.path.realpath(link) == os.path.realpath(device)), device)


def ports() -> list[Port]:
    return [
        Port(stable_name(port.device), port.device, port.description.replace("n/a", ""), _obstacle(port.device))
        for port in sorted(comports())
    ]


def kernel_channels() -> Iterator[tuple[str, str, str]]:
    """For each channel that a station could read: its device, its name, and its value or why it has none."""
    for device in sysfs.devices():
        for channel in device.channels:
            if kind := next(filter(channel.startswith, _CHANNEL_UNITS), None):
                unit, size = _CHANNEL_UNITS[kind]
                try:
                    value = f"{device.read(channel) / size:.5g} {unit}"
                except (sysfs.NotFound, DecodeError, OSError) as error:
                    value = str(error)
                yield sysfs.unique_name(device), channel, value


def _obstacle(device: str) -> str:
    if header_advice(device):
        return "the debug header, not pins 8 and 10"
    if console_advice(device):
        return "the system's console"
    return "" if os.access(device, os.R_OK | os.W_OK) else "needs the group `dialout`"


def find_sensor(url: str, baud: int | None, seconds: float, tell: Callable[[str], None]) -> FoundSensor:
    """Listen at this baud rate, or at each usual one. If no sensor is recognised, the error says what to try."""
    bauds = (baud,) if baud else USUAL_BAUDS
    advice = port_advice(url)
    if advice:
        tell(f"Warning: {advice}.")
    heard = b""
    for baud in bauds:
        tell(f"Listening at {baud} baud ...")
        data, trigger = _capture(url, baud, seconds)
        heard = heard or data
        if guess := protocol_of(data):
            keys = ['source = "serial"', f"port = {json.dumps(stable_name(url))}"]
            if baud != 9600:
                keys.append(f"baud = {baud}")
            protocol, *others = guess.keys
            if trigger and "frames" in guess.what:
                protocol = f'protocol = "{_TRIGGERS[trigger]}"'
            what = f"{guess.what} when triggered" if trigger else guess.what
            return FoundSensor(what, guess.values, [*keys, protocol, *others], trigger)
    if not heard:
        raise WeirmonError(f"nothing came from {url}; {advice or _WIRING}")
    lines = re.findall(r"(?<=\n)[ -~]{3,80}(?=\r?\n)", heard.decode()) if heard.isascii() else []
    if lines:
        raise WeirmonError(
            f"it sends lines such as {lines[0]!r}, in no known protocol; make it print one number or JSON object a line"
        )
    raise WeirmonError(
        f"bytes came ({heard[:16].hex(' ')} ...), but in no known protocol at {', '.join(map(str, bauds))} baud. "
        "The baud rate may be another (--baud), or the signal inverted, as an RS232 MaxBotix's is"
    )


def _capture(url: str, baud: int, seconds: float) -> tuple[bytes, bytes]:
    """What came, and the trigger that brought it if the sensor was silent without."""
    waits_s = {b"": seconds} | dict.fromkeys(_TRIGGERS, max(0.4 * seconds, 0.8))
    try:
        with open_port(url, baud) as port:
            for trigger, wait_s in waits_s.items():
                data = b""
                deadline_s = time.monotonic() + wait_s
                while time.monotonic() < deadline_s and len(data) < _MAX_BYTES:
                    port.write(trigger)
                    data += port.read(4096)
                if data:
                    return data, trigger
    except (OSError, ValueError) as error:
        raise WeirmonError(f"{url} cannot be read: {explain(error)}") from None
    return b"", b""
