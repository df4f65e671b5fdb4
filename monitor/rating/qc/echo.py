"""False echoes at a sensor that looks down: a level that jumps up from the water, and does not move like water.

Water has a shoulder on its way up or down, and is never quite flat. An echo comes from something fixed, so it is
there at once, stands still, is gone at once, and comes again from the same height.
"""

from dataclasses import dataclass, field

from monitor.clock.times import DAY_US, EARLIEST_US, HOUR_US, MINUTE_US
from monitor.model.doubts import Doubt
from monitor.model.setup import Setup
from monitor.rating.qc import echo_heights, water
from monitor.rating.qc.quality_test import QUICK_STEP_US, Point, QualityTest, Ruling, forget_old

_LONE_WITHIN_US = 10 * MINUTE_US  # From the reading before to the one after.
_LEARNT_WITHIN_US = 30 * MINUTE_US
_SURFACE_AFTER_US = 15 * MINUTE_US
_ALARM_READINGS = 3
_ON_THE_FLOOR_M = 0.03
_SHOULDER_SHARE = 0.25  # Of its height, fallen in small steps.
_NOISE_M = 0.003
_SAME_SURFACE_M = 0.015
_FLAT_SHARE = 0.015  # Of the rise.
# Under this, real water can be flat to within a sensor's noise, as when a pump runs.
_SURE_RISE_M = 0.25
_SURE_AFTER_US = 12 * HOUR_US  # At a sensor that has had no echoes. A pump or a storm is not so steady for so long.
_DROPOUT_US = HOUR_US
# The air's temperature moves a fixed surface, by a share of its distance.
_DRIFT_SHARE_PER_US = 0.005 / HOUR_US
_MOST_DRIFT_SHARE = 0.03
_LONGEST_US = 90 * DAY_US

_SPIKE = int(Doubt.SPIKE)
_FALSE = int(Doubt.FALSE_ECHO)
_POSSIBLE = int(Doubt.POSSIBLE_ECHO)


@dataclass(slots=True)
class Echo(QualityTest):
    """A run is the readings from a jump up until the level is back, or has shown itself to be water."""

    name = "echo"
    doubts = _SPIKE | _FALSE | _POSSIBLE
    reach_us = _SURE_AFTER_US + HOUR_US

    heights: echo_heights.Heights = field(default_factory=list)
    steps: water.Steps = field(default_factory=list)
    jumps: water.Jumps = field(default_factory=list)
    last_us: int = EARLIEST_US
    last_m: float = 0.0
    water_m: float = 0.0  # The last level that was believed.
    left_m: float = 0.0  # Where it last fell from in a jump,
    left_us: int = EARLIEST_US  # and when, if that was lately.
    is_quick_record: bool = False  # The step before the run was quick, so the next may be too.
    # The run, if there is one. With no readings, the undecided one is a fall, or the first of the record.
    readings: int = 0
    entry_us: int = 0  # The step into it.
    first_m: float = 0.0  # For a fall, the level before it.
    lowest_m: float = 0.0
    highest_m: float = 0.0
    is_surface: bool = False  # It has been flat for so long that a stray reading does not make it water.
    falls: int = 0  # How many of its last readings were each lower than the one before.
    fell_from_m: float = 0.0
    strangers: int = 0  # How many of its readings are at no known height,
    strangers_in_a_row: int = 0  # and how many of its last.

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return setup.sensor.spike_m > 0 and setup.sensor.is_above_water and not setup.sensor.holds

    @property
    def holds_alarms(self) -> bool:
        is_quick = 0 < self.entry_us <= QUICK_STEP_US or (self.readings > 0 and self.is_quick_record)
        return self.since_us is not None and is_quick and self.readings < _ALARM_READINGS and self.doubt != _FALSE

    def see(self, point: Point, setup: Setup) -> Ruling | None:
        if point.time_us // HOUR_US != self.last_us // HOUR_US:
            forget_old(self.heights, point.time_us)
            forget_old(self.jumps, point.time_us)
        if self.readings and self.since_us is not None:
            ruling = self._follow(point, self.since_us, setup)
        else:
            ruling = self._watch(point, setup.sensor.spike_m)
        if not self.readings:
            self.is_quick_record = point.time_us - self.last_us <= QUICK_STEP_US
        self.last_us = point.time_us
        self.last_m = point.level_m
        return ruling

    def _watch(self, point: Point, jump_m: float) -> Ruling | None:
        """Outside a run."""
        level_m = point.level_m
        step_us = point.time_us - self.last_us
        rise_m = level_m - self.water_m
        if step_us > _LONGEST_US:
            self._believe(level_m)
            self.since_us = point.time_us
            return None
        if self.since_us is not None and step_us <= QUICK_STEP_US and self._was_lone(level_m, jump_m):
            ruling = self._settle(_SPIKE)
            self._believe(level_m)
            return ruling
        is_jump = abs(rise_m) > jump_m and water.is_jump(self.steps, abs(rise_m), jump_m)
        if self.left_us != EARLIEST_US and point.time_us - self.left_us > _DROPOUT_US:
            self.left_m = 0.0
            self.left_us = EARLIEST_US
        if is_jump and rise_m < 0 and self.left_us == EARLIEST_US:
            self.left_m = self.water_m
            self.left_us = point.time_us
        if is_jump and rise_m > 0 and level_m > _ON_THE_FLOOR_M and not self._ends_a_dropout(level_m, jump_m):
            self._begin(point, step_us)
            return None
        water.note_step(self.steps, rise_m)
        if is_jump and rise_m < 0 and step_us <= QUICK_STEP_US:
            self.since_us = point.time_us
            self.entry_us = step_us
            self.first_m = self.water_m
            self.water_m = level_m
        elif self.since_us is None:
            self.water_m = level_m
        else:
            self._believe(level_m)
        return None

    def _ends_a_dropout(self, level_m: float, jump_m: float) -> bool:
        """Whether a jump up only goes back to where the water was a little before."""
        is_back = self.left_us != EARLIEST_US and abs(level_m - self.left_m) <= jump_m
        return is_back and not self._is_known(level_m)

    def _was_lone(self, level_m: float, jump_m: float) -> bool:
        """Whether the last reading was a high first one, or a lone fall from anything but an echo."""
        if not self.entry_us:
            return water.is_jump(self.steps, self.water_m - level_m, jump_m)
        is_back = water.is_jump(self.steps, level_m - self.water_m, jump_m) and abs(level_m - self.first_m) <= jump_m
        has_echoed = echo_heights.count_at(self.heights, level_m, self.water_m)
        return is_back and not has_echoed and not water.surges_to(self.jumps, level_m)

    def _believe(self, level_m: float) -> None:
        """Take a level for the water's, and forget the run."""
        self.water_m = level_m
        self.since_us = None
        self._start_run(readings=0, entry_us=0, level_m=0.0, strangers=0)

    def _start_run(self, readings: int, entry_us: int, level_m: float, strangers: int) -> None:
        self.readings = readings
        self.entry_us = entry_us
        self.first_m = level_m
        self.lowest_m = level_m
        self.highest_m = level_m
        self.is_surface = False
        self.falls = 0
        self.fell_from_m = level_m
        self.strangers = strangers
        self.strangers_in_a_row = strangers

    def _is_known(self, level_m: float) -> bool:
        return echo_heights.is_known(self.heights, level_m, self.water_m) and not water.surges_to(self.jumps, level_m)

    def _begin(self, point: Point, step_us: int) -> None:
        is_known = self._is_known(point.level_m)
        self.since_us = point.time_us
        self.doubt = _FALSE if is_known else 0
        self._start_run(readings=1, entry_us=step_us, level_m=point.level_m, strangers=int(not is_known))

    def _follow(self, point: Point, since_us: int, setup: Setup) -> Ruling | None:
        level_m = point.level_m
        rise_m = level_m - self.water_m
        age_us = point.time_us - since_us
        is_on_surface = self.is_surface and abs(level_m - self.first_m) <= _SAME_SURFACE_M + self._flat_m(age_us, setup)
        is_known = is_on_surface or self._is_known(level_m)
        # The water may have risen a little while the sensor saw something else.
        shows_again = self.doubt == _FALSE and not is_known and rise_m <= (self.last_m - self.water_m) / 4
        if not water.is_jump(self.steps, rise_m, setup.sensor.spike_m) or shows_again:
            has_shoulder = self._has_shoulder(level_m)
            verdict = self._last_verdict(point, since_us, setup)
        elif age_us > _LONGEST_US:
            has_shoulder = False
            verdict = self.doubt
        else:
            self._add(point, is_known, setup)
            so_far = self._verdict_so_far(age_us, setup)
            if so_far is not None:
                return self._judge(so_far)
            has_shoulder = True
            verdict = _POSSIBLE if self.is_surface else 0
        if not has_shoulder or max(self.entry_us, point.time_us - self.last_us) <= QUICK_STEP_US:
            water.note_jump(self.jumps, point.time_us, self.highest_m, has_shoulder)
        ruling = self._settle(verdict)
        self._believe(level_m)
        return ruling

    def _add(self, point: Point, is_known: bool, setup: Setup) -> None:
        level_m = point.level_m
        self.readings += 1
        self.lowest_m = min(self.lowest_m, level_m)
        self.highest_m = max(self.highest_m, level_m)
        if 0 < self.last_m - level_m < setup.sensor.spike_m and point.time_us - self.last_us <= _LONE_WITHIN_US:
            self.falls += 1
        else:
            self.falls = 0
            self.fell_from_m = level_m
        self.strangers += not is_known
        self.strangers_in_a_row = 0 if is_known else self.strangers_in_a_row + 1

    def _has_shoulder(self, back_m: float) -> bool:
        """Whether the water was seen on its way up, or on its way down."""
        rise_m = self.highest_m - self.water_m
        parts_m = [back_m - self.water_m, self.steps[-1] / 1000 if self.steps else 0.0]
        if self.strangers:
            parts_m.append(self.highest_m - self.lowest_m)
        return water.is_shoulder(self.steps, max(parts_m), rise_m)

    def _flat_m(self, age_us: int, setup: Setup) -> float:
        """How far a fixed surface can seem to move."""
        distance_m = max(setup.sensor.height_m - self.first_m, 0.0)
        drift_m = distance_m * min(_DRIFT_SHARE_PER_US * age_us, _MOST_DRIFT_SHARE)
        rise_m = self.first_m - self.water_m
        return max(_FLAT_SHARE * rise_m, _NOISE_M) + min(drift_m, rise_m / 4) + 1e-9

    def _is_flat(self, age_us: int, setup: Setup) -> bool:
        return self.highest_m - self.lowest_m <= self._flat_m(age_us, setup)

    def _verdict_so_far(self, age_us: int, setup: Setup) -> int | None:
        """None once the run has moved like water."""
        has_left_the_surface = self.strangers_in_a_row >= _ALARM_READINGS
        if self.is_surface:
            return None if has_left_the_surface else self._flat_verdict(age_us)
        if 2 * self.strangers <= self.readings and not has_left_the_surface:
            return _FALSE
        if self.readings < _ALARM_READINGS:
            return 0
        if self._is_flat(age_us, setup):
            if age_us >= _SURFACE_AFTER_US:
                self.is_surface = True
                self.strangers_in_a_row = 0
            return self._flat_verdict(age_us)
        is_early = self.readings == _ALARM_READINGS and echo_heights.is_troubled(self.heights, self.highest_m)
        return _POSSIBLE if is_early or self.strangers_in_a_row < _ALARM_READINGS else None

    def _flat_verdict(self, age_us: int) -> int:
        """A steady pump or a tank at its overflow is flat too, so that alone leaves nothing out."""
        if water.surges_to(self.jumps, self.highest_m):
            return _POSSIBLE
        is_high = self.first_m - self.water_m >= _SURE_RISE_M and self.entry_us <= QUICK_STEP_US
        is_sure = is_high and (age_us >= _SURE_AFTER_US or len(self.heights) > 1)
        has_echoed = self.doubt == _FALSE or echo_heights.count_at(self.heights, self.first_m, self.water_m)
        return _FALSE if is_sure or has_echoed else _POSSIBLE

    def _last_verdict(self, back: Point, since_us: int, setup: Setup) -> int:
        """On a run that has ended with the level back at the water's."""
        exit_us = back.time_us - self.last_us
        lasted_us = self.entry_us + back.time_us - since_us
        rise_m = self.first_m - self.water_m
        is_at_known_heights = 2 * self.strangers <= self.readings
        fallen_share = (self.fell_from_m - self.last_m) / (self.fell_from_m - self.water_m)
        recedes = self.falls >= _ALARM_READINGS and fallen_share >= _SHOULDER_SHARE
        if recedes or self.last_m - back.level_m <= 0.8 * setup.sensor.spike_m:  # It fell gradually.
            if self.readings < _ALARM_READINGS and not self.strangers:
                return _FALSE
            return _POSSIBLE if is_at_known_heights or self.is_surface else 0
        if self.is_surface or water.surges_to(self.jumps, self.highest_m):
            return self.doubt
        is_one_surface = self.highest_m - self.lowest_m <= max(_SAME_SURFACE_M, _FLAT_SHARE * rise_m)
        is_brief = min(self.entry_us, exit_us) <= QUICK_STEP_US and lasted_us <= _LONE_WITHIN_US
        is_first_after_sleep = self.readings == 1 and exit_us <= QUICK_STEP_US
        if is_first_after_sleep or (is_brief and is_one_surface and self.readings < _ALARM_READINGS):
            echo_heights.learn(self.heights, back.time_us, self.first_m, self.water_m)
            return _SPIKE if self.readings == 1 else _FALSE
        if is_at_known_heights:
            return _FALSE
        if self.readings <= _ALARM_READINGS and echo_heights.is_troubled(self.heights, self.highest_m):
            if lasted_us <= _LEARNT_WITHIN_US:
                echo_heights.learn(self.heights, back.time_us, self.first_m, self.water_m)
            return _FALSE
        if self.readings >= _ALARM_READINGS:
            return self.doubt if self._is_flat(self.last_us - since_us, setup) else 0
        is_as_before = abs(back.level_m - self.water_m) <= _SAME_SURFACE_M
        return _POSSIBLE if is_one_surface and is_as_before and rise_m >= _SURE_RISE_M else 0
