"""A sensor's height, worked out from its readings of still water at a known level."""

import math
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from monitor.base.errors import InputError, WeirmonError
from monitor.base.quality import Flag
from monitor.base.units import LENGTH, parse_quantity
from monitor.clock.times import MINUTE_US, now_us
from monitor.commissioning import watch
from monitor.config.edit import set_sensor_key
from monitor.config.load import Loaded
from monitor.config.sensors import SensorSection
from monitor.config.site import Config
from monitor.config.wired_sensors import WiredSection
from monitor.history.zeroing import record_zero
from monitor.model.actor import Actor
from monitor.store.corrections import Correction

_MQTT_WAIT_S = 1800.0
_USUAL_WAIT_S = 30.0
_CALM_M = 0.003  # The scatter of still water.
_MAX_AGE_US = 2 * MINUTE_US  # Room for a slow link or clock.


class Zero(NamedTuple):
    heights_m: list[float]  # One for each value that was used.
    strays: int
    faults: int
    old: int

    @property
    def height_m(self) -> float:
        return statistics.fmean(self.heights_m)

    @property
    def scatter_m(self) -> float | None:
        return statistics.stdev(self.heights_m) if len(self.heights_m) > 1 else None

    @property
    def is_calm(self) -> bool:
        return (self.scatter_m or 0) <= _CALM_M


def measure(config: Config, name: str, level_m: float | None, seconds: float, tell: Callable[[str], None]) -> Zero:
    """Average for `seconds` from the first value on. A level of None is the crest's."""
    section = config.own_section(name)
    # The present height may be far out, so nothing that rests on it may reject a value.
    sensor = replace(section.sensor.sensor, level_range_m=None)
    if sensor.measures == "head" or not sensor.gives_level:
        raise InputError(f"a sensor that measures {sensor.measures} has no height to set")
    setup = replace(section.setup, sensor=sensor)
    true_m = setup.structure.crest_height_m if level_m is None else level_m

    tell(f"Averaging for {seconds:g} s. Keep the water still.")
    heights_m: list[float] = []
    faults = 0
    old = 0
    lacking_air = 0
    deadline_s = math.inf
    wait_s = max(_wait_s(config.section(each).sensor) for each in (name, sensor.thermometer_station) if each)
    fresh_from_us = now_us() - _MAX_AGE_US
    for batch in watch.batches(config, name, setup, seconds + wait_s):
        fresh = batch[batch["time_us"] >= fresh_from_us]
        if len(fresh) < len(batch) and not old:
            tell("Values stamped over 2 minutes ago are left out. If all are, check the sensor's clock.")
        old += len(batch) - len(fresh)
        # A height found without the correction would be wrong for every reading that has it.
        lacks_air = fresh["flags"] & int(Flag.UNCOMPENSATED) > 0
        if lacks_air.any() and not lacking_air:
            tell("Values that have no air temperature yet are left out.")
        lacking_air += int(lacks_air.sum())
        fresh = fresh[~lacks_air]
        levels_m = fresh["level_m"][fresh["flags"] & int(Flag.RANGE) == 0].tolist()
        found = [sensor.height_m + true_m - each for each in levels_m if not math.isnan(each)]
        heights_m += found
        faults += len(fresh) - len(found)
        if len(fresh):
            deadline_s = min(deadline_s, time.monotonic() + seconds)
        if time.monotonic() >= deadline_s:
            break
    if lacking_air and not (heights_m or faults):
        source = sensor.thermometer_station or name
        raise WeirmonError(f"no air temperature came, so nothing was changed; see `weirmon probe {source}`")
    if len(heights_m) <= faults:
        count = faults + len(heights_m)
        cause = f"{faults} of {count} values were faults or out of range" if faults else "no value came"
        raise WeirmonError(f"{cause}, so nothing was changed; `weirmon probe {name}` shows what the sensor sends")
    kept = _without_strays(heights_m)
    return Zero(kept, len(heights_m) - len(kept), faults, old)


def apply(loaded: Loaded, actor: Actor, name: str, height: str) -> Correction | None:
    """Write a measured height, and put it on record. Returns the correction that ends the visits' offset, if any."""
    set_sensor_key(loaded, name, "height", height)
    setup = loaded.config.own_section(name).setup
    sensor = replace(setup.sensor, height_m=float(parse_quantity(height, LENGTH)))
    return record_zero(loaded.config, actor, name, replace(setup, sensor=sensor))


def _wait_s(sensor: SensorSection) -> float:
    """How long to wait for the first value. Some sensors report seldom."""
    if isinstance(sensor, WiredSection):
        return max(_USUAL_WAIT_S, 2 * sensor.interval_s)
    return _MQTT_WAIT_S


def _without_strays(heights_m: list[float]) -> list[float]:
    """Leave out false echoes, so that they pull neither the mean nor the scatter."""
    median_m = statistics.median(heights_m)
    limit_m = max(5 * statistics.median(abs(each - median_m) for each in heights_m), _CALM_M)
    return [each for each in heights_m if abs(each - median_m) <= limit_m]
