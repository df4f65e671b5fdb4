"""The files through which Linux gives the values of 1-Wire thermometers and of IIO devices, such as ADCs.

The formats are those of the kernel's Documentation/w1/slaves/w1_therm.rst and ABI/testing/sysfs-bus-iio.
"""

import re
import statistics
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from monitor.model.sample import DecodeError

BUSES = Path("/sys/bus")
ANY_ONE_WIRE = "ds18b20"  # The name of the only 1-Wire thermometer, whatever its id.

_THERMOMETER_ID = re.compile(r"(10|22|28|3b|42)-[0-9a-f]{12}")
_W1_SLAVE = re.compile(r"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)\s.*t=(-?[0-9]+)", re.DOTALL)
_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")
_POWER_UP_C = 85.0
_MAX_FILE_BYTES = 4096
_ADC_SAMPLES = 9
_FEWEST_ADC_BITS = 8


class NotFound(Exception):
    """The device or its channel is not there. The text says what is."""


class Clipped(DecodeError):
    """The input is at or beyond the end of the ADC's range."""


class KernelDevice(NamedTuple):
    folder: Path

    @property
    def is_one_wire(self) -> bool:
        return bool(_THERMOMETER_ID.fullmatch(self.folder.name)) or (self.folder / "w1_slave").exists()

    @property
    def names(self) -> list[str]:
        """What it may be called, the best first. An IIO device's number may change at a boot, so that is last."""
        if self.is_one_wire:
            return [self.folder.name, ANY_ONE_WIRE]
        found = []
        for file in ("label", "name"):
            with suppress(OSError):
                found.append(_text(self.folder / file))
        address = self.folder.resolve().parent.name  # On its bus, such as 1-0048.
        return [name for name in (*found, address, self.folder.name) if name and name.isprintable()]

    @property
    def channels(self) -> list[str]:
        if self.is_one_wire:
            return ["temp"]
        matches = (re.fullmatch(r"in_([\w-]+)_(raw|input)", file.name) for file in self.folder.glob("in_*"))
        return sorted({match[1] for match in matches if match})

    def channel(self, wanted: str) -> str:
        """The channel of that name, or the only one that is numbered after it, as temp0 is."""
        channels = self.channels
        alike = [each for each in channels if re.fullmatch(re.escape(wanted) + "([0-9]|_ambient)", each)]
        if wanted in channels:
            return wanted
        if len(alike) == 1 and wanted.isalpha():
            return alike[0]
        raise NotFound(f"{self.names[0]} has no channel {wanted}, but: {', '.join(channels) or 'none'}")

    def read(self, wanted: str) -> float:
        """In the kernel's unit for the channel: m°C, mV, mA or kPa. A 1-Wire thermometer takes 0.75 s."""
        channel = self.channel(wanted)
        if self.is_one_wire:
            return self._one_wire()
        if (scaled := self.folder / f"in_{channel}_input").exists():
            return _number(scaled)
        raw = self.folder / f"in_{channel}_raw"
        if not channel.startswith(("voltage", "current")):
            return self._scaled(channel, _number(raw))
        counts = [_number(raw) for _ in range(_ADC_SAMPLES)]
        count = statistics.median(counts)
        top = self._top_count(channel)
        if count >= top if top else _looks_clipped(counts):
            raise Clipped("the ADC is at the top of its range; use a smaller shunt, a larger divider, or a wider range")
        return self._scaled(channel, count)

    def full_scale(self, wanted: str) -> float | None:
        """The most that a channel can read, if its driver says."""
        channel = self.channel(wanted)
        top = self._top_count(channel)
        return self._scaled(channel, top) if top else None

    def _top_count(self, channel: str) -> int | None:
        with suppress(OSError):
            if match := re.match(r"[bl]e:([su])([0-9]{1,2})/", _text(self.folder / f"scan_elements/in_{channel}_type")):
                return (1 << max(int(match[2]) - (match[1] == "s"), 0)) - 1
        return None

    def _scaled(self, channel: str, count: float) -> float:
        scale = self._setting(channel, "scale")
        if not scale:
            raise DecodeError(f"the driver gives no scale for {channel}; check its reference voltage in the overlay")
        return (count + (self._setting(channel, "offset") or 0.0)) * scale

    def _setting(self, channel: str, name: str) -> float | None:
        """The channel's own, or else the one that channels of its kind share."""
        for owner in (channel, re.sub("[0-9]", "", channel), re.sub("[^a-z].*", "", channel)):
            if (file := self.folder / f"in_{owner}_{name}").exists():
                return _number(file)
        return _number(self.folder / name) if (self.folder / name).exists() else None

    def _one_wire(self) -> float:
        # w1_slave also has the probe's own bytes, which show a data line that is held low.
        slave = self.folder / "w1_slave"
        millidegrees = _from_w1_slave(_text(slave)) if slave.exists() else _number(self.folder / "temperature")
        if millidegrees == 1000 * _POWER_UP_C:
            raise DecodeError("85 °C, which a probe gives before it has measured; check its power")
        return millidegrees


def devices() -> list[KernelDevice]:
    one_wire = [each for each in BUSES.glob("w1/devices/*") if _THERMOMETER_ID.fullmatch(each.name)]
    return [KernelDevice(folder) for folder in (*sorted(one_wire), *sorted(BUSES.glob("iio/devices/iio:device*")))]


def unique_name(device: KernelDevice) -> str:
    others = {name for other in devices() if other != device for name in other.names}
    return next((name for name in device.names if name not in others), device.folder.name)


def find(name: str) -> KernelDevice:
    """The device of this name, or in this folder."""
    if "/" in name:
        if not Path(name).is_dir():
            raise NotFound(f"there is no folder {name}; check the wiring, and that `device` names a folder")
        return KernelDevice(Path(name))
    present = devices()
    found = [each for each in present if name.lower() in map(str.lower, each.names)]
    if len(found) > 1:
        raise NotFound(f"{name} could be {' or '.join(map(unique_name, found))}; set `device` to one of them")
    if not found:
        others = f"; there is {', '.join(map(unique_name, present))}" if present else ""
        raise NotFound(f"there is no device {name}{others}; check the wiring, and the driver's line in config.txt")
    return found[0]


def _looks_clipped(counts: list[float]) -> bool:
    """Where the ADC's width is not known: every sample is the same, and all its bits are set."""
    count = int(counts[0])
    return len(set(counts)) == 1 and count > 0 and count.bit_length() >= _FEWEST_ADC_BITS and not count & (count + 1)


def _from_w1_slave(text: str) -> float:
    match = _W1_SLAVE.fullmatch(text)
    if not match:
        raise DecodeError("no temperature came from the probe; check its wiring")
    if match[2] == "NO":  # The temperature that follows is then an earlier one.
        raise DecodeError("a temperature with a wrong CRC; check the cable and the pull-up resistor")
    if not any(bytes.fromhex(match[1])):  # These pass the CRC, and read as 0 °C.
        raise DecodeError("nothing but zeros came from the probe; check the cable and the pull-up resistor")
    return float(match[3])


def _text(file: Path) -> str:
    with file.open("rb") as opened:
        return opened.read(_MAX_FILE_BYTES).decode(errors="replace").strip()


def _number(file: Path) -> float:
    text = _text(file)
    if not _NUMBER.fullmatch(text):
        raise DecodeError(f"{file.name} holds no number; check the wiring")
    return float(text)
