"""Runs a station's quality tests on its readings, in order."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import NamedTuple, Self

from monitor.clock.times import EARLIEST_US, HOUR_US, LATEST_US, MINUTE_US, SECOND_US
from monitor.model.doubts import LEFT_OUT, Doubt
from monitor.model.setup import Setup
from monitor.model.spacing import GROWTH
from monitor.model.summaries import BLOCK_US
from monitor.rating.qc.bounds import Bounds
from monitor.rating.qc.echo import Echo
from monitor.rating.qc.floor import Floor
from monitor.rating.qc.held_jump import HeldJump
from monitor.rating.qc.ice import Ice
from monitor.rating.qc.quality_test import Point, QualityTest
from monitor.rating.qc.rest import Rest
from monitor.rating.qc.resting_level import RestsHigh, RestsLow
from monitor.rating.qc.spike import Spike
from monitor.rating.qc.step import Step
from monitor.rating.qc.stuck import Stuck

TESTS: tuple[type[QualityTest], ...] = (
    Bounds,
    Echo,
    Spike,
    HeldJump,
    Step,
    Floor,
    Ice,
    Rest,
    RestsHigh,
    RestsLow,
    Stuck,
)
LONGEST_HOLD_US = 7 * MINUTE_US  # Of an alarm, while it waits for the readings that decide on a jump.
# A test does not see a reading that an earlier one is leaving out, or that is below the floor.
_UNSEEN = LEFT_OUT | int(Doubt.BELOW_FLOOR)
_QUARTER_US = 15 * MINUTE_US


class Revised(NamedTuple):
    """One test's new verdict on the readings with from_us <= time < to_us."""

    from_us: int
    to_us: int
    doubts: int  # All those of that test.
    doubt: int


@dataclass(slots=True)
class Findings:
    doubts: list[int] = field(default_factory=list)  # On each reading, as it came.
    revised: list[Revised] = field(default_factory=list)  # In order: a later one overrides.
    # All that the tests remembered just before some of the readings, by that reading's time.
    snapshots: dict[int, str] = field(default_factory=dict)


@dataclass(slots=True)
class Screen:
    """One station's tests, as they stand after its readings so far."""

    last_us: int = EARLIEST_US
    setup_id: int | None = None
    tests: list[QualityTest] = field(default_factory=list)
    grown_gap_us: float = 0  # For the next reading, where that is over the setup's own `max_gap`.

    def see(self, points: Iterable[Point], setups: Mapping[int, Setup], findings: Findings) -> None:
        quarter_ends_us = EARLIEST_US
        for point in points:
            time_us = point.time_us
            if time_us >= quarter_ends_us:  # No snapshot is due within a quarter hour.
                quarter_ends_us = (time_us // _QUARTER_US + 1) * _QUARTER_US
                if _is_snapshot_due(self.last_us, time_us):
                    findings.snapshots[time_us] = self.to_json()
            if point.setup_id != self.setup_id:
                self._take_setup(point.setup_id, setups)
            setup = setups[point.setup_id]
            if setup.offsets and setup.offsets.jumps_between(self.last_us, time_us, setup.sensor.spike_m / 3):
                self._start_afresh(setup)  # A visit's step is a new zero too.
            if setup.max_gap_grows or self.grown_gap_us:
                self._follow_spacing(point, setup)
            doubts = 0
            for test in self.tests:
                if doubts & _UNSEEN:
                    test.pass_over()
                elif ruling := test.see(point, setup):
                    from_us = max(ruling.from_us, time_us - test.reach_us)
                    findings.revised.append(Revised(from_us, time_us, test.doubts, ruling.doubt))
                doubts |= test.doubt
            findings.doubts.append(doubts)
            self.last_us = time_us

    def _follow_spacing(self, point: Point, setup: Setup) -> None:
        """The tests cannot look ahead as the totals do, so they take the step before for the spacing."""
        point.grown_gap_us = min(self.grown_gap_us, setup.longest_step_us)
        step_us = point.time_us - self.last_us
        is_slow = setup.max_gap_grows and setup.max_gap_us / GROWTH < step_us <= setup.longest_step_us
        self.grown_gap_us = GROWTH * step_us if is_slow else 0

    def _take_setup(self, setup_id: int, setups: Mapping[int, Setup]) -> None:
        """The tests start afresh with a new zero or structure, or they would take it for a step."""
        old = None if self.setup_id is None else setups.get(self.setup_id)
        new = setups[setup_id]
        self.setup_id = setup_id
        if (
            old is None
            or (old.sensor, old.structure) != (new.sensor, new.structure)
            or old.intermittent != new.intermittent
        ):
            self._start_afresh(new)

    def _start_afresh(self, setup: Setup) -> None:
        self.tests = [test() for test in TESTS if test.applies(setup) and test.name not in setup.sensor.tests_off]

    def open_verdicts(self) -> list[Revised]:
        """The verdicts for now on the readings that are undecided."""
        return [
            Revised(max(test.since_us, self.last_us - test.reach_us), self.last_us + 1, test.doubts, test.doubt)
            for test in self.tests
            if test.since_us is not None
        ]

    @property
    def undecided_from_us(self) -> int:
        return min((verdict.from_us for verdict in self.open_verdicts()), default=LATEST_US)

    @property
    def held_from_us(self) -> int | None:
        """The first reading for which alarms are to wait."""
        for test in self.tests:
            if test.since_us is not None and test.holds_alarms:
                return test.since_us
        return None

    def to_json(self) -> str:
        tests = {test.name: {name: getattr(test, name) for name in _names(type(test))} for test in self.tests}
        # It is left out where it is 0, so that a snapshot still matches the one that an earlier version stored.
        grown = {"grown_gap_us": self.grown_gap_us} if self.grown_gap_us else {}
        return _ENCODER.encode({"last_us": self.last_us, "setup_id": self.setup_id, "tests": tests, **grown})

    @classmethod
    def from_json(cls, document: str) -> Self:
        data = json.loads(document)
        tests = [test(**data["tests"][test.name]) for test in TESTS if test.name in data["tests"]]
        return cls(data["last_us"], data["setup_id"], tests, data.get("grown_gap_us", 0))


_ENCODER = json.JSONEncoder(separators=(",", ":"))


@cache
def _names(test: type[QualityTest]) -> list[str]:
    return [each.name for each in fields(test)]


def _is_snapshot_due(last_us: int, time_us: int) -> bool:
    """At the first reading of each block, and more often on a dense record, so that few lie between two."""
    step_us = time_us - last_us
    period_us = _QUARTER_US if step_us < 10 * SECOND_US else HOUR_US if step_us < MINUTE_US / 2 else BLOCK_US
    return time_us // period_us != last_us // period_us
