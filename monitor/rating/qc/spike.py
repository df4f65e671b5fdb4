"""A spike: one level that stands far above, or far below, both of its neighbours."""

from dataclasses import dataclass, field

from monitor.clock.times import EARLIEST_US, MINUTE_US
from monitor.model.doubts import Doubt
from monitor.model.setup import Setup
from monitor.rating.qc import water
from monitor.rating.qc.quality_test import QUICK_STEP_US, Point, QualityTest, Ruling, forget_old

# From the reading before to the one after, with a lost message or two. Over longer, a lone peak may be a storm.
_WITHIN_US = 7 * MINUTE_US


@dataclass(slots=True)
class Spike(QualityTest):
    """For a sensor under water. The echo test does this for one that looks down."""

    name = "spike"
    doubts = int(Doubt.SPIKE)
    reach_us = _WITHIN_US

    steps: water.Steps = field(default_factory=list)
    jumps: water.Jumps = field(default_factory=list)
    last_us: int = EARLIEST_US
    last_m: float = 0.0
    jump_m: float = 0.0  # Into the undecided reading.
    jump_us: int = 0

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        has_echo_test = setup.sensor.is_above_water and "echo" not in setup.sensor.tests_off
        return setup.sensor.spike_m > 0 and not (has_echo_test or setup.sensor.holds)

    @property
    def holds_alarms(self) -> bool:
        return self.since_us is not None and self.jump_us <= QUICK_STEP_US

    def see(self, point: Point, setup: Setup) -> Ruling | None:
        step_us = point.time_us - self.last_us
        change_m = point.level_m - self.last_m
        self.last_us = point.time_us
        self.last_m = point.level_m
        if self.jumps:
            forget_old(self.jumps, point.time_us)
        is_jump = abs(change_m) > setup.sensor.spike_m and water.is_jump(
            self.steps, abs(change_m), setup.sensor.spike_m
        )
        is_spike = False
        ruling = None
        if self.since_us is not None:
            is_spike = self._was_spike(point, step_us, change_m, is_jump)
            ruling = self._settle(int(Doubt.SPIKE) if is_spike else 0)
            self.jump_m = 0.0
            self.jump_us = 0
        # The way back is no jump of its own, so a true reading between two spikes stays.
        if is_jump and not is_spike and step_us < _WITHIN_US:
            self.since_us = point.time_us
            self.jump_m = change_m
            self.jump_us = step_us
        elif not is_jump:
            water.note_step(self.steps, change_m)
        return ruling

    def _was_spike(self, point: Point, step_us: int, change_m: float, is_jump: bool) -> bool:
        """Whether the undecided reading was one, now that the next has come."""
        highest_m = max(point.level_m, point.level_m - change_m)
        is_water = water.surges_to(self.jumps, highest_m)
        if self.jump_m > 0:
            has_shoulder = water.is_shoulder(self.steps, abs(self.jump_m + change_m), self.jump_m)
            water.note_jump(self.jumps, point.time_us, highest_m, has_shoulder)
        is_quick = min(step_us, self.jump_us) <= QUICK_STEP_US and step_us + self.jump_us <= _WITHIN_US
        return is_jump and is_quick and change_m * self.jump_m < 0 and not is_water
