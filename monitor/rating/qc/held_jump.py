"""A jump and its return, at a sensor that reports only on change.

Such a sensor shows a pump's whole run as one reading, with no shoulder and no ripple. So the spike and echo tests,
which count readings, would leave real water out. Here only the time for which a value stood can do that.
"""

from dataclasses import dataclass

from monitor.clock.times import DAY_US, SECOND_US
from monitor.model.doubts import Doubt
from monitor.model.setup import Setup
from monitor.rating.qc.quality_test import Point, QualityTest, Ruling

_SPIKE_WITHIN_US = 30 * SECOND_US
_ECHO_RISE_M = 0.25
_AS_BEFORE_M = 0.015


@dataclass(slots=True)
class HeldJump(QualityTest):
    """It keeps no alarm waiting, as the next reading may not come until the flood is over."""

    name = "held-jump"
    doubts = int(Doubt.SPIKE | Doubt.POSSIBLE_ECHO)
    reach_us = DAY_US

    last_m: float | None = None
    from_m: float = 0.0  # The level before the undecided reading.

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return setup.sensor.holds and setup.sensor.spike_m > 0

    def see(self, point: Point, setup: Setup) -> Ruling | None:
        last_m = point.level_m if self.last_m is None else self.last_m
        self.last_m = point.level_m
        ruling = None
        verdict = 0
        if self.since_us is not None:
            verdict = self._verdict(last_m, point, point.time_us - self.since_us, setup)
            ruling = self._settle(verdict)
            self.from_m = 0.0
        # The way back is no jump of its own, so a true reading between two false ones stays.
        if not verdict and abs(point.level_m - last_m) > setup.sensor.spike_m:
            self.since_us = point.time_us
            self.from_m = last_m
        return ruling

    def _verdict(self, jumped_to_m: float, point: Point, stood_us: int, setup: Setup) -> int:
        sensor = setup.sensor
        off_m = abs(point.level_m - self.from_m)
        seeks_echoes = sensor.is_above_water and "echo" not in sensor.tests_off
        is_back = off_m <= sensor.spike_m < abs(point.level_m - jumped_to_m)
        if is_back and stood_us <= _SPIKE_WITHIN_US and (seeks_echoes or "spike" not in sensor.tests_off):
            return int(Doubt.SPIKE)
        is_like_an_echo = jumped_to_m - self.from_m >= _ECHO_RISE_M and off_m <= _AS_BEFORE_M
        return int(Doubt.POSSIBLE_ECHO) if seeks_echoes and is_like_an_echo else 0
