"""Raises and clears one station's alarms, inside the transaction that stores its readings."""

import math
import time
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import groupby
from typing import Any, NamedTuple

from pydantic_core import to_json
from sqlalchemy import Connection

from monitor.alerting import measures
from monitor.alerting.jumps import RecentLevels
from monitor.alerting.measures import Facts, Sheet
from monitor.base.quality import LEFT_OUT_OF_ALARMS, Flag
from monitor.base.units import DisplayUnits, format_duration
from monitor.clock.times import BACKLOG_AGE_US, EARLIEST_US, now_us
from monitor.decoders.stamps import CLOCK_TOLERANCE_US
from monitor.model.batch import batch_of, rows_of
from monitor.model.reading import Reading
from monitor.model.rules import FLOOD, SILENT, Change, Rule
from monitor.model.setup import Setup
from monitor.rating.rate import visible_heads_m
from monitor.rating.screening import SPIKE_WINDOW_US
from monitor.store import alarms, stations
from monitor.store.engine.driver import parsed

# After a start, a healthy sensor gets this long to be heard before the time spent stopped counts.
START_GRACE_S = 60.0
# A spike is told here, as the readings come, since it must not wait for the store's verdict.
_UNUSABLE = LEFT_OUT_OF_ALARMS & ~int(Flag.SPIKE)
_FAULT = int(Flag.SENSOR_FAULT)
_JUDGED_FIELDS = ("time_us", "arrival_us", "flags", "level_m")


@dataclass
class _Memory:
    """Stored as JSON under these field names."""

    heard_us: int
    judged_us: int = EARLIEST_US
    previous_us: int = EARLIEST_US
    exceeding_since_us: dict[str, int] = field(default_factory=dict)
    below_since_us: dict[str, int] = field(default_factory=dict)
    over_since_us: dict[str, int] = field(default_factory=dict)
    levels: list[list[float]] = field(default_factory=list)
    held: dict[str, Any] | None = None


class Watched(NamedTuple):
    """What the configuration says of a station."""

    rules: Sequence[Rule]
    setup: Setup
    units: DisplayUnits
    zone: tzinfo


class AlarmEvaluator:
    """Alarms record what was known at the time, so a reading older than one already judged changes nothing.

    Whoever calls it stores its `state` in the same transaction.
    """

    def __init__(self, station_id: int, watched: Watched, state: str | None, active: alarms.Active) -> None:
        self.station_id, (rules, self._setup, self._units, self._zone) = station_id, watched
        self._rules = {rule.name: rule for rule in rules}
        self._sensor_rules = [rule for rule in rules if rule.sees_faults]
        self._level_rules = [rule for rule in rules if not rule.sees_faults and rule.name not in (SILENT, FLOOD)]
        self._silence_s = self._setup.max_gap_s + self._rules[SILENT].delay_s if SILENT in self._rules else None
        self._recall(state, active)
        self._heard_before_us = EARLIEST_US
        # Silence is timed on the monotonic clock, which setting the system's clock does not move.
        self._started_s = self._held_s = time.monotonic()
        self._heard_s = self._started_s - max(now_us() - self._memory.heard_us, 0) / 1e6

    def _recall(self, state: str | None, active: alarms.Active) -> None:
        self._memory = _Memory(**parsed(state)) if state else _Memory(heard_us=now_us())
        self._recent, self._active = RecentLevels(self._memory.levels), active

    def rewind(self, state: str | None, active: alarms.Active) -> None:
        """Go back to what is stored, to judge the same readings again. Hearing them twice is no sign of life."""
        self._heard_before_us = self._memory.heard_us
        self._recall(state, active)

    @property
    def state(self) -> str:
        self._memory.levels = self._recent.points
        return to_json(vars(self._memory)).decode()

    @property
    def judged_us(self) -> int:
        return self._memory.judged_us

    @property
    def last_arrival_us(self) -> int:
        return max(self._memory.heard_us, self._memory.judged_us)

    @property
    def held_reading(self) -> tuple[Any, ...] | None:
        """A reading that jumped, and waits for the next to show if it was a spike."""
        return tuple(map(self._memory.held.get, Reading._fields)) if self._memory.held else None

    def retire(self, connection: Connection) -> list[Change]:
        """Clear the alarms whose rule is no longer in the configuration."""
        gone = [name for name in self._active if name not in self._rules]
        return [self._clear(connection, name, now_us(), "its rule was removed") for name in gone]

    def shift(self, connection: Connection, from_us: int, to_us: int, step_us: int) -> None:
        """The readings of this period are being moved in time, and what came of them goes along."""

        def moved(time_us: int) -> int:
            return time_us + step_us * (from_us <= time_us <= to_us)

        memory, self._heard_before_us = self._memory, EARLIEST_US
        memory.heard_us, memory.judged_us = moved(memory.heard_us), moved(memory.judged_us)
        # A watch that was loaded after the step has taken that step for silence.
        if step_us > 0:
            self._heard_s = max(self._heard_s, time.monotonic() - max(now_us() - memory.heard_us, 0) / 1e6)
        memory.previous_us = moved(memory.previous_us)
        for timers in (memory.exceeding_since_us, memory.below_since_us, memory.over_since_us):
            timers.update({name: moved(time_us) for name, time_us in timers.items()})
        self._recent.points = [[moved(int(time_us)), level_m] for time_us, level_m in self._recent.points]
        if memory.held:
            memory.held["time_us"] = moved(memory.held["time_us"])
        alarms.move(connection, self.station_id, from_us, to_us, step_us)
        self._active = {name: (alarm_id, moved(raised_us)) for name, (alarm_id, raised_us) in self._active.items()}

    def judge(self, connection: Connection, sheet: Sheet, rows: Sequence[int], held: int | None) -> list[Change]:
        """Judge the sheet's `rows`, which are new and in order of time. `held` is the row of `held_reading`."""
        changes: list[Change] = []
        memory, recent, was_held, timely, credible = self._memory, self._recent, held, [], []
        times_us, arrivals_us, flagged, levels_m = (sheet[name] for name in _JUDGED_FIELDS)
        setup_ids, heard = sheet["setup_id"], False
        for row in rows:
            time_us, arrival_us, flags, setup = (
                times_us[row],
                arrivals_us[row],
                flagged[row],
                sheet.setups[setup_ids[row]],
            )
            if not flags & _UNUSABLE and arrival_us - time_us <= max(BACKLOG_AGE_US, setup.max_gap_us):
                memory.heard_us, heard = arrival_us, True
                if SILENT in self._active:
                    changes.append(self._clear(connection, SILENT, arrival_us, "readings are back"))
            if time_us < memory.judged_us <= arrival_us:
                continue  # It is late.
            # A stamp from the future must not outrank the true readings that follow it.
            memory.judged_us = min(time_us, arrival_us)
            if time_us > arrival_us + CLOCK_TOLERANCE_US:
                time_us = times_us[row] = arrival_us
            timely.append(row)
            if flags & _FAULT:
                changes += self._lose_echo(connection, time_us, setup)
            if flags & _UNUSABLE or math.isnan(levels_m[row]):
                continue
            if FLOOD in self._active:
                changes.append(self._clear(connection, FLOOD, time_us, "the echo is back"))
            recent.add(time_us, levels_m[row])
            if held is not None and not recent.last_but_one_was_a_spike(setup.sensor.spike_m):
                credible.append(held)
            held = row if recent.jumped(setup.sensor.spike_m) else None
            if held is None:
                credible.append(row)
        if heard and memory.heard_us != self._heard_before_us:
            self._heard_s = time.monotonic()
        if held != was_held:
            memory.held, self._held_s = None, time.monotonic()
            if held is not None:
                memory.held = rows_of(sheet.batch[held : held + 1])[0]._replace(time_us=times_us[held])._asdict()
        changes += self._apply_level_rules(connection, sheet, credible)
        if self._sensor_rules and timely:
            changes += self._apply(connection, self._sensor_rules, self._setup, sheet, timely, ())
        return changes

    def _lose_echo(self, connection: Connection, time_us: int, setup: Setup) -> Iterator[Change]:
        if FLOOD in self._rules and FLOOD not in self._active:
            blind_level_m = visible_heads_m(setup)[1] + setup.structure.crest_height_m
            if self._recent.rising_into(blind_level_m, time_us, setup.max_gap_us, setup.sensor.spike_m):
                last = self._units.length(self._recent.points[-1][1])
                yield self._raise(
                    connection,
                    FLOOD,
                    time_us,
                    f"the echo was lost with the level at {last}, rising into the blind zone",
                )

    def _apply_level_rules(self, connection: Connection, sheet: Sheet, rows: Sequence[int]) -> list[Change]:
        changes: list[Change] = []
        memory, times_us = self._memory, sheet["time_us"]
        for setup_id, group in groupby(rows, sheet["setup_id"].__getitem__):
            setup, run, gaps = sheet.setups[setup_id], list(group), set()
            for index, row in enumerate(run):
                if not 0 <= times_us[row] - memory.previous_us <= setup.max_gap_us:
                    gaps.add(index)
                memory.previous_us = times_us[row]
            changes += self._apply(connection, self._level_rules, setup, sheet, run, gaps)
        return changes

    def _apply(
        self,
        connection: Connection,
        rules: Sequence[Rule],
        setup: Setup,
        sheet: Sheet,
        rows: Sequence[int],
        gaps: Container[int],
    ) -> Iterator[Change]:
        facts, memory, tests = Facts(connection, self.station_id, self._zone, sheet, rows), self._memory, []
        exceeding, below, over = memory.exceeding_since_us, memory.below_since_us, memory.over_since_us
        for rule in rules:
            astir = rule.name in self._active or rule.name in exceeding or measures.may_be_exceeded(rule, facts, setup)
            if astir and (found := measures.verdicts(rule, facts, setup)):
                tests.append((rule, *found))
        for index, time_us in enumerate(facts.pick(sheet["time_us"]) if tests else ()):
            for rule, exceeds, releases, settle_us, known in tests:
                name = rule.name
                if index in gaps or not exceeds[index]:
                    exceeding.pop(name, None)
                if index in gaps or exceeds[index] or (known and not known[index]):
                    below.pop(name, None)
                    over.pop(name, None)
                if name not in self._active:
                    if exceeds[index] and time_us - exceeding.setdefault(name, time_us) >= rule.delay_s * 1e6:
                        detail = measures.describe(rule, facts, index, self._units)
                        yield self._raise(connection, name, time_us, detail, exceeding.pop(name))
                elif exceeds[index] or (known and not known[index] and not releases[index]):
                    continue
                elif not (releases[index] or time_us - below.setdefault(name, time_us) >= settle_us):
                    over.pop(name, None)
                elif time_us - over.setdefault(name, time_us) >= rule.clear_delay_s * 1e6:
                    below.pop(name, None)
                    del over[name]
                    yield self._clear(connection, name, time_us, "it is back within its limit")

    def _has_fallen_silent(self) -> bool:
        if self._silence_s is None or SILENT in self._active:
            return False
        now_s = time.monotonic()
        return now_s - self._heard_s > self._silence_s and now_s - self._started_s > min(self._silence_s, START_GRACE_S)

    def _jump_stands(self) -> bool:
        """No neighbour can come in time to make it a spike."""
        return self._memory.held is not None and (time.monotonic() - self._held_s) * 1e6 > SPIKE_WINDOW_US

    def is_due(self) -> bool:
        return self._has_fallen_silent() or self._jump_stands()

    def follow_clock(self, connection: Connection) -> Iterator[Change]:
        """What happens because time has passed."""
        if self._jump_stands() and (held := self.held_reading):
            self._memory.held, setups = None, stations.timeline(connection, self.station_id).by_id
            yield from self._apply_level_rules(connection, Sheet(setups, batch_of([held])), [0])
        if self._has_fallen_silent():
            detail = f"no usable reading for {format_duration(time.monotonic() - self._heard_s)}"
            yield self._raise(connection, SILENT, now_us(), detail)

    def _raise(
        self, connection: Connection, name: str, time_us: int, detail: str, onset_us: int | None = None
    ) -> Change:
        values = {"severity": self._rules[name].policy.severity, "detail": detail, "raised_us": time_us}
        alarm_id = alarms.add(connection, self.station_id, name, recorded_us=now_us(), onset_us=onset_us, **values)
        self._active[name] = alarm_id, time_us
        return Change(alarm_id, name, True, time_us, detail)

    def _clear(self, connection: Connection, name: str, time_us: int, detail: str) -> Change:
        alarm_id, raised_us = self._active.pop(name)
        alarms.change(connection, alarm_id, cleared_us=(time_us := max(time_us, raised_us)))
        return Change(alarm_id, name, False, time_us, detail)
