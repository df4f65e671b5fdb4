"""Works out the correction that a visit calls for: from when it applies, and what a person should know first."""

from collections.abc import Iterator
from datetime import tzinfo
from itertools import dropwhile, takewhile
from typing import Literal, NamedTuple

from sqlalchemy import Connection

from monitor.base.errors import InputError
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, LATEST_US, local_time
from monitor.history import rule_level
from monitor.history.level_correction import ShiftLevel
from monitor.history.sensed import REACH_US, Seen, seen_at, with_sensors_figures
from monitor.history.zero_steps import Step, steps_in
from monitor.history.zeroing import confirmations_us
from monitor.model.shifts import DatedShift, Shift
from monitor.model.station import Station
from monitor.model.timeline import DatedSetup
from monitor.model.visit import Visit
from monitor.store import stations, visits

_NEGLIGIBLE_M = 0.00005
_STEP_EXPLAINS = 0.5  # Of the error.
_STEPS_NAMED = 5


class Request(NamedTuple):
    """How to correct, and from when if the visitor knows."""

    how: Literal["drift", "step"]
    from_us: int | None = None


class Plan(NamedTuple):
    kind: ShiftLevel
    span: Span
    reason: str  # Why it starts then.
    ends_us: int  # Where a new zero has been set since the visit; else LATEST_US.
    warnings: list[str]


class Planner:
    """For one visit that has a level, and no correction yet."""

    def __init__(self, connection: Connection, station_id: int, station: Station, zone: tzinfo, visit: Visit) -> None:
        self._connection = connection
        self._station_id = station_id
        self._units = station.units
        self._zone = zone
        self._timeline = timeline = stations.timeline(connection, station_id)
        seen = self._seen(visit)
        if not seen.found or (visit.cleaned and not seen.left):
            raise InputError(_why_not(visit, seen))
        self._found = seen.found
        self._left = seen.left or seen.found
        # The record may have changed since the visit was logged.
        self._visit = with_sensors_figures(visit._replace(sensor_m=None, sensor_after_m=None), seen, timeline)
        self._error_m = self._visit.error_m or 0.0
        self._tolerance_m = visit.tolerance_m or 0.0
        self._sensor = timeline.by_id[seen.found.setup_id].sensor
        if timeline.by_id[self._left.setup_id].sensor.zero != self._sensor.zero:
            raise InputError(
                "the sensor got a new zero during the visit; correct a visit that has only the level before"
            )
        shifts = [each for each in timeline.shifts if timeline.by_id[each.setup_id].sensor.zero == self._sensor.zero]
        self._earlier_shifts = [each for each in shifts if each.shift.checked_us < visit.time_us]
        self._later_shifts = [each for each in shifts if each.shift.checked_us > visit.time_us]
        self._confirmations_us = confirmations_us(connection, station_id)
        self._checks = [
            each
            for each in visits.of_station(connection, station_id)
            if each.level_m is not None and each.withdrawn_us is None
        ]

    def plan(self, request: Request) -> Plan | None:
        """None if the sensor agrees with the rule."""
        visit = self._visit
        assert visit.level_m is not None
        if max(abs(self._error_m), abs(visit.error_after_m or 0)) < _NEGLIGIBLE_M and not self._later_shifts:
            return None
        shift = Shift(visit.time_us, round(visit.level_m - self._found.own_level_m, 9), request.how == "drift")
        if visit.level_after_m is not None:
            offset_after_m = round(visit.level_after_m - self._left.own_level_m, 9)
            shift = shift._replace(after_us=visit.after_us, offset_after_m=offset_after_m)
        steps = self._steps()
        fitting = [step for step in steps if self._explains(step)]
        warnings: list[str]
        if request.from_us is not None:
            from_us, reason, warnings = request.from_us, "the time given", []
        elif request.how == "drift":
            from_us, reason, warnings = self._start_of_drift(fitting)
        else:
            from_us, reason, warnings = self._start_of_step(steps, fitting)
        self._require_in_order(from_us)
        to_us = next((each for each in self._confirmations_us if each > visit.time_us), LATEST_US)
        dated = DatedShift(from_us, to_us, self._found.setup_id, shift)
        warnings += self._about_the_error(sum(step.size_m for step in fitting if step.time_us == from_us))
        warnings += self._about_the_next_check(dated)
        return Plan(ShiftLevel(dated.setup_id, shift), (from_us, to_us), reason, self._timeline.end_of(dated), warnings)

    def _start_of_drift(self, fitting: list[Step]) -> tuple[int, str, list[str]]:
        warnings = (
            [f"the error looks like no drift, but like {self._named(fitting)}; try --correct step"] if fitting else []
        )
        from_us, reason = self._last_known_right()
        before = next((each for each in reversed(self._checks) if each.time_us < self._visit.time_us), None)
        if before and before.left_us >= from_us:
            if (error_m := self._error_left_m(before)) and abs(error_m) > self._tolerance_m:
                size = self._units.length(abs(error_m))
                warnings.append(f"visit {before.id} found an error of {size}, which is not corrected; correct it first")
            return before.left_us, "the visit before", warnings
        if from_us == EARLIEST_US:
            raise InputError("no earlier visit has a level, so give --from, the time when the sensor was last right")
        return from_us, reason, warnings

    def _start_of_step(self, steps: list[Step], fitting: list[Step]) -> tuple[int, str, list[str]]:
        """A time is never guessed. Without one, the past stays as it is."""
        if len(fitting) == 1:
            return fitting[0].time_us, "the step that the quality tests found", []
        if abs(self._error_m) <= self._tolerance_m:
            return self._visit.time_us, "this visit", []
        if fitting:
            cause = f"the error matches each of {self._named(fitting)}"
        elif steps:
            cause = f"the error does not match {self._named(steps)}"
        else:
            cause = "the quality tests found no step"
        remedy = "give the time with --from, or use --correct drift"
        return self._visit.time_us, "this visit", [f"{cause}, so earlier readings keep their error; {remedy}"]

    def _steps(self) -> list[Step]:
        """Since the sensor was last right. A later visit's correction has taken its step out of the record."""
        from_us, _ = self._last_known_right()
        for check in reversed(self._checks):
            if from_us < check.left_us < self._visit.time_us:
                error_m = self._error_left_m(check)
                from_us = check.left_us if error_m is not None and abs(error_m) <= self._tolerance_m else from_us
        span = from_us + 1, self._visit.time_us + 1
        steps = steps_in(self._connection, self._station_id, span, self._sensor.spike_m / 2)
        setup = self._timeline.by_id[self._found.setup_id]
        for later in self._later_shifts:
            if not later.shift.is_drift and span[0] <= later.from_us < span[1]:
                steps.append(Step(later.from_us, setup.offset_m(later.from_us - 1) - setup.offset_m(later.from_us)))
        return steps

    def _explains(self, step: Step) -> bool:
        return abs(step.size_m - self._error_m) <= _STEP_EXPLAINS * abs(self._error_m)

    def _last_known_right(self) -> tuple[int, str]:
        """When this zero was set, or last corrected."""

        def has_this_zero(dated: DatedSetup) -> bool:
            return dated.setup.sensor.zero == self._sensor.zero

        newest_first = reversed(self._timeline.periods(EARLIEST_US, self._visit.time_us + 1))
        under_it = takewhile(has_this_zero, dropwhile(lambda dated: not has_this_zero(dated), newest_first))
        set_us = min((dated.since_us for dated in under_it), default=EARLIEST_US)
        return max((set_us, "when the zero was set"), (self._settled_until_us(), "the last correction or zero"))

    def _settled_until_us(self) -> int:
        times_us = [each.shift.held_from_us for each in self._earlier_shifts]
        times_us += [each for each in self._confirmations_us if each <= self._visit.time_us]
        return max(times_us, default=EARLIEST_US)

    def _require_in_order(self, from_us: int) -> None:
        """Then making or undoing a correction changes nothing before its own start."""
        if from_us > self._visit.time_us:
            raise InputError("--from: must not be later than the visit")
        if from_us < (until_us := self._settled_until_us()):
            raise InputError(f"--from: the level was corrected or zeroed at {self._when(until_us)}; give a later time")
        for later in self._later_shifts:
            if later.from_us < from_us or later.shift.checked_us <= self._visit.left_us:
                raise InputError(
                    f"the correction of the visit of {self._when(later.shift.checked_us)} reaches back over this one; "
                    "undo that, and then correct the two visits in order"
                )

    def _about_the_error(self, step_m: float) -> Iterator[str]:
        """`step_m` is the part that the record itself shows."""
        largest_m = max(abs(self._error_m - step_m), abs(self._visit.error_after_m or 0))
        yield from rule_level.if_large(
            largest_m, self._tolerance_m, self._units, ", beside the step," if step_m else ""
        )
        if (unsteady_m := max(self._found.unsteady_m, self._left.unsteady_m)) > self._tolerance_m:
            size = self._units.length(unsteady_m)
            yield f"the readings were not steady at that time, so the error is uncertain by about {size}"

    def _about_the_next_check(self, shift: DatedShift) -> Iterator[str]:
        after = next((each for each in self._checks if each.time_us > self._visit.time_us), None)
        if after and after.level_m is not None and (found := self._seen(after).found):
            supposed = self._timeline.amended(shifts=[*self._timeline.shifts, shift])
            before_m, after_m = (abs(found.level_m(each) - after.level_m) for each in (self._timeline, supposed))
            if after_m > max(before_m + _NEGLIGIBLE_M, self._tolerance_m):
                size = self._units.length(after_m)
                yield f"this holds from then on, so the later visit {after.id} is {size} out; correct that too"

    def _error_left_m(self, check: Visit) -> float | None:
        """The error with which a visit left the sensor, in the record as it is now."""
        left = self._seen(check).left
        rule_m = check.level_after_m if check.cleaned else check.level_m
        return None if left is None or rule_m is None else left.level_m(self._timeline) - rule_m

    def _seen(self, visit: Visit) -> Seen:
        return seen_at(self._connection, self._station_id, self._timeline, visit)

    def _named(self, steps: list[Step]) -> str:
        named = [f"the step of {self._units.length(step.size_m)} at {self._when(step.time_us)}" for step in steps]
        more = [f"{len(named) - _STEPS_NAMED} more"] if len(named) > _STEPS_NAMED else []
        return " and ".join(named[:_STEPS_NAMED] + more)

    def _when(self, time_us: int) -> str:
        return local_time(time_us, self._zone)


def _why_not(visit: Visit, seen: Seen) -> str:
    if seen.found and visit.after_us is None:
        return "cleaning may have removed the error, so --correct needs --level-after too"
    when = "after the cleaning" if seen.found else f"within {REACH_US // 60_000_000} min of the visit"
    return (
        f"the record has no usable reading {when}, so the error is not known. Check the time; or log the visit "
        "without --correct, and correct it once the readings are in"
    )
