"""What `check` says of a probe with a current or a voltage output."""

import math
from collections.abc import Iterator

from monitor.base.units import DisplayUnits
from monitor.config.kernel_sensor import KernelSection
from monitor.config.sensors import SensorSection
from monitor.model.setup import Sensor, Setup
from monitor.rating.rate import level_at_zero_m

_PI_VOLTS = 3.3
_LOOP_FAULT_A = 0.021
_ZERO_NOISE = 0.005  # What an input may read with its wire cut, as a share of the span.


def facts(sensor: Sensor, units: DisplayUnits) -> Iterator[tuple[str, str]]:
    if sensor.span_m:
        yield "Signal", f"{sensor.signal} for {' to '.join(map(units.length, sensor.span_m))}"


def warnings(section: SensorSection, setup: Setup, units: DisplayUnits) -> Iterator[str]:
    if isinstance(section, KernelSection):
        yield from _adc_warnings(section)
    if _cut_wire_is_a_level(setup):
        span_m = setup.sensor.span_m or (0, 0)
        remedy = "use a probe with a live zero (0.5-4.5 V, 1-5 V, 4-20 mA)"
        if span_m[0] < span_m[1]:
            remedy += ", or keep this one always under water and set `level_range` to start above it"
        yield (
            f"a cut wire gives 0 V, which cannot be told from a level of {units.length(level_at_zero_m(setup))}, "
            f"so a spill could go unseen; {remedy}"
        )


def _cut_wire_is_a_level(setup: Setup) -> bool:
    sensor = setup.sensor
    if not sensor.span_m or sensor.signal.has_live_zero:
        return False
    lowest_m, highest_m = sensor.level_range_m or (-math.inf, math.inf)
    noise_m = _ZERO_NOISE * abs(sensor.span_m[1] - sensor.span_m[0])
    return lowest_m - noise_m <= level_at_zero_m(setup) <= highest_m + noise_m


def _adc_warnings(section: KernelSection) -> Iterator[str]:
    harm = f"An ADC that runs on {_PI_VOLTS} V then reads high water too low, which cannot be detected"
    if section.shunt and (volts := section.shunt * _LOOP_FAULT_A) > _PI_VOLTS:
        yield f"the shunt gives up to {volts:.2g} V. {harm}; use 100 to 150 ohm"
    if section.signal:
        highest_v = section.signal.valid_range[1]
        if (volts := highest_v / (section.divider or 1)) > _PI_VOLTS:
            remedy = f"fit a divider of {math.ceil(highest_v / _PI_VOLTS)}, and set `divider`"
            yield f"the probe gives the ADC up to {volts:.2g} V. {harm}; {remedy}"
