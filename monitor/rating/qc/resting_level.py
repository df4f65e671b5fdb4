"""The level at which water rests is a check of the zero. These tests doubt a lasting change of it, up or down."""

from dataclasses import dataclass, field

from monitor.clock.times import DAY_US, HOUR_US
from monitor.model.doubts import Doubt
from monitor.model.setup import Setup
from monitor.rating.qc.quality_test import Point, QualityTest, Ruling
from monitor.rating.qc.rest import STORM_M

_PERIOD_US = 3 * HOUR_US
_PERIODS = DAY_US // _PERIOD_US
_STEADY_M = 0.008  # How far the means of a day's periods may differ: this, or a share of the head.
_STEADY_SHARE = 0.2
_FALLEN_M = 0.004
_QUICK_FALL_M = 0.007  # In a day.
_STORM_READINGS = 3


@dataclass(slots=True)
class RestsHigh(QualityTest):
    """Steady water above the crest for a day, which is not at rest: a flow in dry weather, or a wrong zero."""

    name = "rests-high"
    doubts = int(Doubt.RESTS_HIGH)
    reach_us = DAY_US + 2 * _PERIOD_US

    periods: list[list[float]] = field(default_factory=list)  # [its first reading's time, how many, their heads' sum]

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return setup.finds_rest

    def see(self, point: Point, setup: Setup) -> Ruling | None:
        if point.is_at_rest:
            self.periods.clear()
            return self._settle(self.doubt)
        ruling = None
        if not self.periods or point.time_us // _PERIOD_US != self.periods[-1][0] // _PERIOD_US:
            ruling = self._take_stock(point.time_us)
            self.periods.append([point.time_us, 0, 0.0])
            self.since_us = point.time_us if self.doubt else int(self.periods[0][0])
        self.periods[-1][1] += 1
        self.periods[-1][2] += point.head_m - setup.structure.dry_head_m
        return ruling

    def _take_stock(self, time_us: int) -> Ruling | None:
        """Keep the last periods that are steady and above the crest."""
        periods = [each for each in self.periods if time_us // _PERIOD_US - each[0] // _PERIOD_US <= _PERIODS + 1]
        while periods and not _is_steady([sum_m / count for _, count, sum_m in periods]):
            del periods[0]
        self.periods = periods
        if len(periods) < _PERIODS // 2 or time_us - periods[0][0] < DAY_US:
            if self.doubt:  # The earlier periods keep their verdict.
                self.periods = []
            return self._judge(0)
        if not self.doubt:
            self.since_us = int(periods[0][0])
        return self._judge(int(Doubt.RESTS_HIGH))


def _is_steady(heads_m: list[float]) -> bool:
    return min(heads_m) > 0 and max(heads_m) - min(heads_m) <= max(_STEADY_M, _STEADY_SHARE * min(heads_m))


@dataclass(slots=True)
class RestsLow(QualityTest):
    """Water that rests below its usual level for a day, after a storm or a fall too quick for evaporation."""

    name = "rests-low"
    doubts = int(Doubt.RESTS_LOW)
    reach_us = DAY_US + _PERIOD_US

    is_due: bool = False  # The next day of rest is to be looked at.
    wet_readings: int = 0
    falls: list[list[float]] = field(default_factory=list)  # [period, how far it lay below] for the last day.

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return setup.finds_rest

    def see(self, point: Point, setup: Setup) -> Ruling | None:
        if point.fallen_m is None:
            is_wet = point.head_m - setup.structure.dry_head_m > STORM_M
            self.wet_readings = min(self.wet_readings + 1, _STORM_READINGS) if is_wet else 0
            if self.wet_readings == _STORM_READINGS:
                self.is_due = True
                self.since_us = None
            return None
        self.wet_readings = 0
        period = point.time_us // _PERIOD_US
        if not self.falls or self.falls[-1][0] != period:
            self.falls = [*(each for each in self.falls if period - each[0] <= _PERIODS), [period, point.fallen_m]]
            day_before, fallen_m = self.falls[0]
            self.is_due |= period - day_before == _PERIODS and point.fallen_m - fallen_m > _QUICK_FALL_M
        if point.fallen_m <= _FALLEN_M:
            self.is_due = False
            self.since_us = None
        elif self.is_due:
            self.since_us = self.since_us or point.time_us
            if point.time_us - self.since_us >= DAY_US:
                self.is_due = False
                return self._settle(int(Doubt.RESTS_LOW))
        return None
