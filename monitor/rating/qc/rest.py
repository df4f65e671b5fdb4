"""Water at rest by the crest of an intermittent station, which is no flow. docs/intermittent.md gives the rule."""

import math
from dataclasses import dataclass, field

import numpy as np

from monitor.clock.times import DAY_US, EARLIEST_US, HOUR_US, SECOND_US
from monitor.model.doubts import AT_REST
from monitor.model.setup import Setup
from monitor.rating.qc import still_water
from monitor.rating.qc.quality_test import Point, QualityTest, Ruling

_BAND_M = (0.003, 0.02)  # The least and the most.
STORM_M = 0.02  # Water that stays above this head has surely filled the pool to its crest.
_FAR_BELOW_M = -0.1  # No error of the level makes a flow of this.

# A rise is the sum of what the readings exceed the resting level and a slack by: a one-sided CUSUM test.
_LEAST_SLACK_M = 0.0025
_SLACK_IN_NOISE = 0.7
_RISE_IN_NOISE = 7  # Times the variance over the slack. Noise alone then makes a rise about once in a million readings.
_LEAST_OUTLIER_M = 0.0045
_OUTLIER_IN_NOISE = 5.5
_MOST_AT_ONCE = 0.4  # Of a rise or a return, so that either takes three readings.
_INDEPENDENT_US = 30 * SECOND_US  # Closer readings share their noise, and count for less.
# Shares of the slack: how near the water must come to the last resting level, or if it is still to the usual one.
_BACK_WITHIN = 0.4
_SETTLED_WITHIN = 0.7
_CREEPS_M = 0.000125  # In a half hour: how far the resting level may move up unseen, under a small storm.
_ANY_LEEWAY_M = 1.0

_NOTED_AFTER_US = 12 * HOUR_US  # Of unbroken rest, so that a storm's tail does not raise the usual level.
_DRIFTS_M = 0.001  # How far it may rise in the days that it takes to be believed.
_DAYS = 30
_DAYS_TO_BELIEVE = 7
_DAYS_TO_LEARN = 2
_DAYS_WITHOUT_REST = 90
_FIRST_NOISE = 0.25  # Of the band, until it has been measured.
_CORRECTION_M = 0.001


def band_m(setup: Setup) -> float:
    """How far above the crest water may seem to rest: the uncertainty of that level, within limits."""
    sensor = setup.sensor
    measured_m = np.asarray(0.0 if sensor.measures == "head" else setup.structure.crest_height_m - sensor.height_m)
    terms = sensor.error_terms
    error_m = math.hypot(terms.sensor_m(measured_m), terms.air_m(measured_m, np.asarray(sensor.assumed_air_c is None)))
    return min(max(error_m, _BAND_M[0]), _BAND_M[1])


@dataclass(slots=True)
class Rest(QualityTest):
    """Its heads are above the one at which flow begins."""

    name = "rest"
    doubts = AT_REST
    reach_us = 12 * HOUR_US

    last_us: int = EARLIEST_US
    last_m: float = 0.0
    buckets: still_water.Buckets = field(default_factory=list)
    scatters: still_water.Scatters = field(default_factory=list)
    band_m: float = 0.0
    noise_m: float = 0.0

    is_resting: bool = False
    is_presumed: bool = False  # The record began within the band, and is still too short to tell.
    rested_us: int = 0  # For how long without a break, up to the time at which it is noted.
    resting_m: float | None = None  # The level at which it rests, or last did.
    leeway_m: float = 0.0  # By how much it may have risen since.
    highs: list[list[int]] = field(default_factory=list)  # [day, its highest resting level in tenths of a mm]
    usual_m: float | None = None  # The highest of those that are believed: the crest, as this sensor sees it.
    # A pool does not drain to its crest. Where the level did, it had been flowing: that day, and the level after it.
    drained_day: int | None = None
    drained_m: float = 0.0
    # How far the readings have gone to show a rise, or else a return to rest, from 0 to 1; and since when.
    evidence: float = 0.0
    evidence_us: int | None = None

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return setup.finds_rest

    @property
    def _slack_m(self) -> float:
        return max(_LEAST_SLACK_M, _SLACK_IN_NOISE * self.noise_m)

    @property
    def _outlier_m(self) -> float:
        return max(_LEAST_OUTLIER_M, _OUTLIER_IN_NOISE * self.noise_m)

    def see(self, point: Point, setup: Setup) -> Ruling | None:
        time_us = point.time_us
        head_m = point.head_m - setup.structure.dry_head_m
        step_us = time_us - self.last_us
        ruling = None
        is_corrected = setup.offsets and setup.offsets.jumps_between(self.last_us, time_us, _CORRECTION_M)
        if self.last_us == EARLIEST_US or is_corrected:
            self._begin(time_us, head_m, setup)
        elif step_us > max(setup.max_gap_us, point.grown_gap_us, HOUR_US):
            ruling = self._cross_gap(time_us)
        elif self.buckets and time_us // still_water.BUCKET_US != self.last_us // still_water.BUCKET_US:
            ruling = self._take_stock(time_us)

        weight = min(step_us / _INDEPENDENT_US, 1.0)
        if not self._may_be_a_spike(head_m):
            still_water.add(self.buckets, time_us, head_m)
            if not self.scatters and (noise_m := still_water.first_noise_m(self.buckets[-1])):
                self.noise_m = noise_m
        if ruling:  # There can be only one for each reading.
            self.doubt = 0 if self._stands_out(head_m) else self.doubt
        elif self.is_resting:
            ruling = self._watch_for_rise(time_us, head_m, weight)
        else:
            ruling = self._watch_for_return(time_us, head_m, weight)
        self.rested_us = min(self.rested_us + min(step_us, HOUR_US), _NOTED_AFTER_US) if self.is_resting else 0
        self.last_us = time_us
        self.last_m = head_m
        point.is_at_rest = bool(self.doubt)
        if self.doubt and self.resting_m is not None and self.usual_m is not None and self.usual_m >= -_BAND_M[1]:
            point.fallen_m = self.usual_m - self.resting_m - self.noise_m
        return ruling

    def pass_over(self) -> None:
        """A reading that is left out may yet be given back as water, so no verdict of rest may cover it."""
        self.doubt = 0
        self.since_us = self.evidence_us = None
        self.is_presumed = False

    def _begin(self, time_us: int, head_m: float, setup: Setup) -> None:
        """At the first reading, and where a visit has moved the zero."""
        self.band_m = band_m(setup)
        self.noise_m = self.noise_m or self.band_m * _FIRST_NOISE
        self.buckets.clear()
        self.highs.clear()
        self.usual_m = self.evidence_us = self.drained_day = None
        self.drained_m = 0.0
        self.evidence = self.leeway_m = 0.0
        self.is_resting = self.is_presumed = _FAR_BELOW_M < head_m <= self.band_m
        self.resting_m = head_m if self.is_resting else None
        self.since_us = time_us
        self.doubt = AT_REST if self.is_resting else 0

    def _cross_gap(self, time_us: int) -> Ruling | None:
        if self.is_presumed:
            return self._withdraw(time_us)
        self.buckets.clear()
        self.since_us = self.evidence_us = None
        return None

    def _withdraw(self, time_us: int) -> Ruling | None:
        """The rest that was presumed is not borne out."""
        self.resting_m = None
        return self._end_rest(time_us)

    def _stands_out(self, head_m: float) -> bool:
        return self.resting_m is not None and head_m - self.resting_m > self._outlier_m

    def _may_be_a_spike(self, head_m: float) -> bool:
        """Such a reading, up or down, must not move the resting level."""
        if not self.is_resting or self.resting_m is None:
            return False
        return min(abs(head_m - self.last_m), abs(head_m - self.resting_m)) > self._outlier_m

    def _weigh(self, excess_m: float, time_us: int, weight: float) -> bool:
        """Add a reading to the evidence, and say whether there is now enough."""
        enough_m = max(_RISE_IN_NOISE * self.noise_m**2 / self._slack_m, _LEAST_SLACK_M)
        self.evidence = max(self.evidence + min(weight * excess_m / enough_m, _MOST_AT_ONCE), 0.0)
        self.evidence_us = (self.evidence_us or time_us) if self.evidence else None
        return self.evidence >= 1

    def _watch_for_rise(self, time_us: int, head_m: float, weight: float) -> Ruling | None:
        assert self.resting_m is not None
        was_rising = self.evidence >= _MOST_AT_ONCE
        if self._weigh(head_m - self.resting_m - self._slack_m, time_us, weight):
            return self._end_rest(time_us)
        if self._stands_out(head_m):  # It counts, but may be a spike, which must not end the rest.
            ruling = self._settle(0 if was_rising else self.doubt)
            self.evidence_us = None
            self.is_presumed = False
            return ruling
        self.doubt = AT_REST
        if self.is_presumed:
            self.resting_m = min(still_water.mean_m(self.buckets), self.band_m)
        else:
            self.since_us = self.evidence_us
        return None

    def _watch_for_return(self, time_us: int, head_m: float, weight: float) -> Ruling | None:
        self.since_us = self.since_us or time_us
        if self.resting_m is None:
            return None
        if self._stands_out(head_m) or head_m <= _FAR_BELOW_M:
            self.evidence = 0.0
            self.evidence_us = None
        elif self._weigh(self.resting_m + _BACK_WITHIN * self._slack_m - head_m, time_us, weight):
            self.buckets.clear()  # They hold the storm.
            return self._begin_rest(self.evidence_us or time_us)
        return None

    def _begin_rest(self, from_us: int) -> Ruling | None:
        ruling = Ruling(max(from_us, self.since_us), AT_REST) if self.since_us else None
        self.is_resting = True
        self.leeway_m = 0.0
        self.doubt = AT_REST
        self.since_us = self.evidence_us = None
        self.evidence = 0.0
        return ruling

    def _end_rest(self, time_us: int) -> Ruling | None:
        ruling = self._settle(0)
        self.is_resting = self.is_presumed = False
        self.buckets.clear()  # They lack the storm's first readings, if those stood out.
        self.since_us = time_us
        self.evidence_us = None
        self.evidence = 0.0
        return ruling

    def _take_stock(self, time_us: int) -> Ruling | None:
        """When a half hour is complete."""
        latest_m = still_water.mean_m(self.buckets[-1:])
        if _FAR_BELOW_M < latest_m <= self.band_m + self._slack_m:
            still_water.note_scatter(self.scatters, self.buckets[-1])
            noise_m = still_water.noise_m(self.scatters)
            self.noise_m = self.noise_m if noise_m is None else noise_m
        self._find_usual(time_us // DAY_US)
        self._note_draining(time_us // DAY_US, latest_m)
        hours = still_water.window(self.buckets, self.noise_m)
        is_still = hours is not None and still_water.is_still(hours, self.noise_m, self._outlier_m)
        if latest_m <= _FAR_BELOW_M:
            self._note_high(time_us // DAY_US, _FAR_BELOW_M)
            self.resting_m = None
            self.is_resting = self.is_presumed = False
            self.pass_over()
            self.evidence = 0.0
        elif self.is_presumed:
            if hours and not (is_still and hours.head_m <= self.band_m):
                return self._withdraw(time_us)
            if hours:
                self.is_presumed = False
                self._note_high(time_us // DAY_US, hours.head_m)
        elif self.is_resting:
            self._follow_level(time_us // DAY_US)
        elif hours and is_still and hours.head_m <= self._highest_rest_m():
            self.resting_m = hours.head_m
            return self._begin_rest(hours.from_us)
        else:
            self._widen_leeway(latest_m)
            if self.since_us:  # The earlier readings can no longer be found to be at rest.
                self.since_us = max(self.since_us, min(int(self.buckets[0][0]), self.evidence_us or time_us))
        return None

    def _note_draining(self, day: int, latest_m: float) -> None:
        if self.drained_day is not None and day - self.drained_day > _DAYS:
            self.drained_day = None
            self.drained_m = 0.0
        if self.is_resting and len(self.buckets) >= 3 and latest_m >= -self._slack_m:
            an_hour_before_m = still_water.mean_m(self.buckets[-3:-2])
            if an_hour_before_m - latest_m > self._outlier_m:
                self.drained_day = day
                self.drained_m = latest_m

    def _widen_leeway(self, head_m: float) -> None:
        """After a large rise, or a day, the last resting level says no more than the usual one."""
        is_large = head_m - min(self.resting_m or 0.0, 0.0) > STORM_M
        is_old = self.leeway_m >= _CREEPS_M * (DAY_US / still_water.BUCKET_US)
        self.leeway_m = _ANY_LEEWAY_M if is_large or is_old else self.leeway_m + _CREEPS_M

    def _highest_rest_m(self) -> float:
        """Still water above this is the top or the tail of a storm, or shows that the zero has moved."""
        margin_m = _SETTLED_WITHIN * self._slack_m
        highest_m = self.band_m if self.usual_m is None else min(max(self.usual_m + margin_m, 0.0), self.band_m)
        if self.drained_day is not None:
            highest_m = min(highest_m, max(self.drained_m + margin_m, 0.0))
        return highest_m if self.resting_m is None else min(highest_m, self.resting_m + self.leeway_m + margin_m)

    def _follow_level(self, day: int) -> None:
        """The resting level follows evaporation and the sensor's daily swing, up to a little over the usual level."""
        assert self.resting_m is not None
        if self.evidence >= _MOST_AT_ONCE:
            return
        highest_m = self.band_m
        if self.usual_m is not None and day >= self.highs[0][0] + _DAYS_TO_LEARN:
            highest_m = min(max(self.usual_m + _DRIFTS_M, 0.0), self.band_m)
        self.resting_m = min(still_water.followed_m(self.resting_m, self.buckets[-1], self.noise_m), highest_m)
        if self.rested_us == _NOTED_AFTER_US:
            self._note_high(day, self.resting_m)

    def _note_high(self, day: int, head_m: float) -> None:
        tenths = round(head_m * 1e4)
        if not self.highs or self.highs[-1][0] != day:
            self.highs = [*self.highs[-_DAYS:], [day, tenths]]
        elif tenths > self.highs[-1][1]:
            self.highs[-1][1] = tenths

    def _find_usual(self, day: int) -> None:
        self.highs = [high for high in self.highs if day - high[0] <= _DAYS_WITHOUT_REST]
        if self.highs:
            until = max(day - _DAYS_TO_BELIEVE, self.highs[0][0] + _DAYS_TO_LEARN - 1)
            self.usual_m = max(tenths for high_day, tenths in self.highs if high_day <= until) / 1e4
        elif self.usual_m is not None:
            self.usual_m = None
            self.resting_m = self.resting_m if self.is_resting else None
