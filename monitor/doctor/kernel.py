"""Checks of the kernel's sensors. Each is read once, which takes nothing from the daemon."""

import re
from collections.abc import Iterator
from contextlib import suppress

from monitor.adapters.wired import kernel, sysfs
from monitor.adapters.wired.bus import Unanswered
from monitor.config.kernel_sensor import KernelSection
from monitor.config.site import Config
from monitor.doctor.finding import Finding, fault, ok, warning
from monitor.model.sample import DecodeError


def examine(config: Config) -> Iterator[Finding]:
    for name, station in config.stations.items():
        if isinstance(station.sensor, KernelSection):
            yield _device(name, station.sensor)


def _device(name: str, section: KernelSection) -> Finding:
    try:
        value = kernel.read(section)
    except (Unanswered, DecodeError) as error:
        cause, _, remedy = str(error).rpartition("; ") if "; " in str(error) else (str(error), "", "")
        return fault("device", f"{name}: {cause}", remedy or "`weirmon probe` lists the devices and their channels")
    highest = _highest(section)
    if highest and highest <= section.sensor.limits.highest:
        problem = f"{name}: the ADC's range ends at {highest:.1f} {section.sensor.unit}, so higher water is a fault"
        remedy = "a smaller shunt" if section.shunt else "a larger divider"
        return warning("device", problem, f"use {remedy}, or a wider range")
    if re.search(r"iio:device[0-9]+$", section.port):
        problem = f"{name}: {section.port} may get another number after a reboot"
        return warning("device", problem, "set `device` to the name that `weirmon probe` lists")
    return ok("device", f"{name}: {section.port} reads {value:g} {section.sensor.unit}")


def _highest(section: KernelSection) -> float | None:
    """The most that an ADC can read, in the station's unit, if its driver says."""
    is_adc = section.channel_name.startswith("voltage")
    with suppress(sysfs.NotFound, DecodeError, OSError):
        if is_adc and (millivolts := sysfs.find(section.port).full_scale(section.channel_name)):
            return section.in_own_unit(millivolts)
    return None
