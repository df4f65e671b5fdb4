"""Decides when one station's alarms are raised and cleared."""

import math
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import tzinfo
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import Connection

from monitor.alerting import jumps
from monitor.alerting.active import ActiveAlarms
from monitor.alerting.doubts import HIGH_ECHO, DoubtState
from monitor.alerting.measures import Columns, Measures
from monitor.alerting.standing import Standing
from monitor.alerting.state import AlarmState
from monitor.alerting.verdicts import any_exceeds, describe, verdicts_of
from monitor.base.quality import LEFT_OUT_OF_ALARMS, SCREENED_OUT, Flag, flag_names
from monitor.base.units import format_duration
from monitor.clock.times import BACKLOG_AGE_US, EARLIEST_US, LATEST_US, now_us
from monitor.decoders.stamps import CLOCK_TOLERANCE_US
from monitor.model.batch import batch_of, rows_of
from monitor.model.doubts import AT_REST, LEFT_OUT
from monitor.model.reading import Reading
from monitor.model.rules import DOUBTED, FLOOD, SILENT, AlarmChange, Rule
from monitor.model.setup import Setup
from monitor.model.station import Station
from monitor.rating.left_out import SHORT_US, is_short
from monitor.rating.qc.suite import LONGEST_HOLD_US
from monitor.store import stations

# After a start, a healthy sensor gets this long to be heard before the time spent stopped counts.
START_GRACE_S = 60.0
_NO_LEVEL = LEFT_OUT_OF_ALARMS & ~SCREENED_OUT
_FAULT = int(Flag.SENSOR_FAULT)
_UNDATED = int(Flag.SPACING_UNKNOWN)


class StationNews(NamedTuple):
    """What one write did at a station."""

    rows: Sequence[int]  # Its new readings in the batch, in order of time.
    held_from_us: int | None  # The quality tests may yet leave out the readings from this time on.
    new_doubts: Mapping[int, int]  # Of the earlier readings on which the tests have changed their verdict, by time.


class AlarmEvaluator:
    """One station's alarms. They record what was known at the time, so a late reading changes none of them.

    The caller stores the changes that are returned, and `state`, in the transaction that stores the readings.
    """

    def __init__(self, station_id: int, station: Station, zone: tzinfo, state: str | None, active: dict[str, int]):
        self.station_id = station_id
        self.station = station
        self._zone = zone
        self._sensor_rules = [rule for rule in station.rules if rule.sees_faults]
        self._water_rules = [r for r in station.rules if not r.sees_faults and not r.is_of_the_sensor]
        silent = station.rule(SILENT)
        self._silence_s = station.setup.max_gap_s + station.sends_every_s + silent.delay_s if silent else math.inf
        self._recall(state, active)
        self._heard_before_us = EARLIEST_US
        self._started_us = now_us()
        # These are on the monotonic clock, which setting the system's clock does not move.
        self._started_s = time.monotonic()
        self._held_s = self._started_s
        self._heard_s = self._heard_s_by_state()

    def _recall(self, state: str | None, active: dict[str, int]) -> None:
        self.state = AlarmState.from_json(state) if state else AlarmState(heard_us=now_us())
        self._active = ActiveAlarms(self.station, self.station_id, active)

    def _heard_s_by_state(self) -> float:
        return time.monotonic() - max(now_us() - self.state.heard_us, 0) / 1e6

    def rewind(self, state: str | None, active: dict[str, int]) -> None:
        """Go back to what is stored, to evaluate the same readings again. Hearing them twice is no sign of life."""
        self._heard_before_us = self.state.heard_us
        self._recall(state, active)

    @property
    def active(self) -> ActiveAlarms:
        return self._active

    @property
    def held_readings(self) -> list[tuple[Any, ...]]:
        return [tuple(map(({"doubts": 0} | reading).get, Reading._fields)) for reading in self.state.held]

    def clear_removed_rules(self) -> list[AlarmChange]:
        gone = [name for name in self._active.raised_us if not self.station.rule(name)]
        return [self._active.clear(name, now_us(), "its rule was removed") for name in gone]

    def shift(self, from_us: int, to_us: int, step_us: int) -> None:
        """Move what is remembered of a period along with its readings, which a wrong clock had stamped."""

        def moved(time_us: int) -> int:
            return time_us + step_us if from_us <= time_us <= to_us else time_us

        self.state.move_times(moved)
        self._started_us = moved(self._started_us)
        self._active.raised_us = {name: moved(raised_us) for name, raised_us in self._active.raised_us.items()}
        self._heard_before_us = EARLIEST_US
        if step_us > 0:  # If this was loaded after the step, it has taken that step for silence.
            self._heard_s = max(self._heard_s, self._heard_s_by_state())

    def evaluate(
        self, connection: Connection, columns: Columns, news: StationNews, held_rows: Sequence[int]
    ) -> list[AlarmChange]:
        """`held_rows` are where `held_readings` stand in the columns."""
        may_hold = self.state.standing or (news.rows and columns.setup(news.rows[-1]).sensor.holds)
        if not (may_hold and news.rows):
            return self._judge(connection, columns, news, self._timely(columns, news.rows), held_rows)
        changes: list[AlarmChange] = []
        for row in news.rows:
            if timely := self._timely(columns, [row]):
                changes += self._follow_standing(connection, columns["time_us"][row] - 1)
                self._let_stand(columns, row)
            changes += self._judge(connection, columns, news, timely, held_rows if self.state.held else ())
        return changes

    def _judge(
        self, connection: Connection, columns: Columns, news: StationNews, timely: list[int], held_rows: Sequence[int]
    ) -> list[AlarmChange]:
        credible, decided = self._sort_out(columns, timely, news, held_rows)
        changes = list(self._follow_doubts(connection, columns, decided))
        changes += self._hear(columns, timely, credible, held_rows)
        changes += self._follow_echo(columns, timely)
        changes += self._apply_water_rules(connection, columns, credible)
        if self._sensor_rules and timely:
            changes += self._apply(connection, self._sensor_rules, self.station.setup, columns, timely, (), {})
        return changes

    def _let_stand(self, columns: Columns, row: int) -> None:
        """A new reading takes the place of the one that stood."""
        earlier = self.state.standing
        self.state.standing = None
        setup = columns.setup(row)
        if setup.sensor.holds:
            time_us = columns["time_us"][row]
            reading = rows_of(columns.batch.take([row]))[0]._replace(time_us=time_us)
            standing = Standing(reading._asdict(), columns["arrival_us"][row], time_us, time_us + setup.max_gap_us)
            if reading.flags & LEFT_OUT_OF_ALARMS:
                standing.left_out_us = (earlier and earlier.left_out_us) or time_us
            self.state.standing = standing

    def _follow_standing(self, connection: Connection, until_us: int) -> Iterator[AlarmChange]:
        """Apply the rules to the standing reading, at each time up to this one at which they may act."""
        while (standing := self.state.standing) and (times_us := self._next_looks_us(standing, until_us)):
            standing.judged_us = times_us[-1]
            columns = Columns(stations.timeline(connection, self.station_id).by_id, standing.at(times_us))
            rules = self._rules_for(standing)
            yield from self._apply(connection, rules, columns.setup(0), columns, range(len(times_us)), (), {})
            if standing.left_out_us is not None:
                yield from self._if_left_out_too_long(standing.judged_us, standing.reading["flags"])

    def _rules_for(self, standing: Standing) -> list[Rule]:
        has_level = standing.left_out_us is None and standing.reading["level_m"] is not None
        return [*self._water_rules, *self._sensor_rules] if has_level else self._sensor_rules

    def _next_looks_us(self, standing: Standing, until_us: int) -> list[int]:
        rules = self._rules_for(standing)
        deadlines_us = [each for rule in rules for each in self.state.deadlines_us(rule, self.station.setup.settle_s)]
        if standing.left_out_us is not None and (silent := self.station.rule(SILENT)):
            deadlines_us.append(standing.left_out_us + SHORT_US + math.ceil(silent.delay_s * 1e6))
        return standing.next_looks_us(deadlines_us, rules, until_us)

    def _stood_until_us(self, standing: Standing) -> int:
        """At a hub, a newer reading may rightly still be on its way."""
        return standing.known_until_us(now_us(), self._started_us) - round(self.station.wait_s * 1e6)

    def _hear(
        self, columns: Columns, timely: Sequence[int], credible: Collection[int], held_rows: Sequence[int]
    ) -> Iterator[AlarmChange]:
        """A reading that can be judged is a sign of life, unless it is old."""
        times_us = columns["time_us"]
        arrivals_us = columns["arrival_us"]
        flags = columns["flags"]
        levels_m = columns["level_m"]
        passed = set(credible)
        heard_us = None
        for row in [row for row in held_rows if row in passed] + list(timely):
            is_left_out = flags[row] & LEFT_OUT_OF_ALARMS
            if row in passed or (not is_left_out and math.isnan(levels_m[row])):  # A barometer has no level.
                self.state.usable_us = times_us[row]
                self.state.left_out = 0
            else:
                self.state.left_out += 1
                yield from self._if_left_out_too_long(times_us[row], flags[row])
                if is_left_out or self.state.left_out > 1:  # One that is held back has the benefit of the doubt.
                    continue
            arrival_us = arrivals_us[timely[0] if row in held_rows else row]
            age_us = arrival_us - times_us[row] - self.station.sends_every_s * 1e6
            if age_us > BACKLOG_AGE_US and age_us > columns.setup(row).max_gap_us:
                continue
            heard_us = arrival_us
            if SILENT in self._active:
                yield self._active.clear(SILENT, heard_us, "readings are back")
        if heard_us is not None:
            self.state.heard_us = heard_us
            if heard_us != self._heard_before_us:
                self._heard_s = time.monotonic()

    def _if_left_out_too_long(self, time_us: int, flags: int) -> Iterator[AlarmChange]:
        """A run that is too long to bridge may hide a flood, so `silent` does not wait for `max_gap`."""
        state = self.state
        if state.usable_us == EARLIEST_US:
            state.usable_us = time_us
        held_from_us = state.standing and state.standing.left_out_us
        lasted_s = (time_us - (held_from_us or state.usable_us)) / 1e6
        rule = self.station.rule(SILENT)
        is_told = SILENT in self._active or DOUBTED in self._active
        if (
            rule
            and not is_told
            and not is_short(state.left_out, (lasted_s - rule.delay_s) * 1e6 + 1, bool(held_from_us))
        ):
            why = ", ".join(flag_names(flags & LEFT_OUT_OF_ALARMS)) or "false echoes"
            yield self._active.raise_(SILENT, time_us, f"no usable reading for {format_duration(lasted_s)} ({why})")

    def _timely(self, columns: Columns, rows: Sequence[int]) -> list[int]:
        """The rows that are not late. One stamped in the future is given its time of arrival, in the columns."""
        times_us = columns["time_us"]
        arrivals_us = columns["arrival_us"]
        timely = []
        for row in rows:
            if times_us[row] < self.state.judged_us <= arrivals_us[row]:
                continue
            # A stamp from the future must not outrank the true readings that follow it.
            self.state.judged_us = min(times_us[row], arrivals_us[row])
            if times_us[row] > arrivals_us[row] + CLOCK_TOLERANCE_US:
                times_us[row] = arrivals_us[row]
            timely.append(row)
        return timely

    def _follow_echo(self, columns: Columns, rows: Sequence[int]) -> Iterator[AlarmChange]:
        times_us = columns["time_us"]
        flags = columns["flags"]
        levels_m = columns["level_m"]
        recent = self.state.levels
        for row in rows:
            if flags[row] & _FAULT:
                may_raise = FLOOD not in self._active and self.station.rule(FLOOD)
                if may_raise and jumps.rose_into_blind_zone(recent, columns.setup(row), times_us[row]):
                    last = self.station.units.length(recent[-1][1])
                    detail = f"the echo was lost with the level at {last}, rising into the blind zone"
                    yield self._active.raise_(FLOOD, times_us[row], detail)
            elif not (flags[row] & LEFT_OUT_OF_ALARMS or math.isnan(levels_m[row])):
                if FLOOD in self._active:
                    yield self._active.clear(FLOOD, times_us[row], "the echo is back")
                jumps.remember(recent, times_us[row], levels_m[row])

    def _sort_out(
        self, columns: Columns, rows: Sequence[int], news: StationNews, held_rows: Sequence[int]
    ) -> tuple[list[int], list[int]]:
        """The rows that the quality tests pass, and all that they have judged. The undecided ones are held back."""
        flags = columns["flags"]
        levels_m = columns["level_m"]
        doubts = columns["doubts"]
        decided = [row for row in rows if not (flags[row] & _NO_LEVEL or math.isnan(levels_m[row]))]
        if held_rows or news.held_from_us is not None:
            stamps_us = {row: int(columns.batch["time_us"][row]) for row in decided}
            for row, held in zip(held_rows, self.state.held, strict=True):
                stamps_us[row] = held.get("stamp_us", held["time_us"])
                doubts[row] = news.new_doubts.get(stamps_us[row], doubts[row])
            has_news = bool(decided)
            decided = [*held_rows, *decided]
            waiting: list[int] = []
            while decided and (not has_news or stamps_us[decided[-1]] >= (news.held_from_us or LATEST_US)):
                waiting.insert(0, decided.pop())
            if waiting and waiting[0] not in held_rows:
                self._held_s = time.monotonic()
            self.state.held = [
                reading._asdict() | {"time_us": columns["time_us"][row], "stamp_us": stamps_us[row]}
                for row, reading in zip(waiting, rows_of(columns.batch.take(waiting)), strict=True)
            ]
        return [row for row in decided if not doubts[row] & LEFT_OUT], decided

    def _follow_doubts(self, connection: Connection, columns: Columns, rows: Sequence[int]) -> Iterator[AlarmChange]:
        all_doubts = columns["doubts"]
        for row in rows:
            doubts = all_doubts[row] & ~AT_REST
            if not (doubts or self.state.doubts):
                continue
            state = self.state.doubts or DoubtState()
            time_us = columns["time_us"][row]
            muted = self._would_raise(connection, columns, row) if doubts & HIGH_ECHO else []
            yield from state.follow_high_level(self._active, time_us, columns["level_m"][row], muted)
            yield from state.follow_sensor(self._active, time_us, doubts)
            self.state.doubts = None if state.is_quiet(time_us) else state

    def _would_raise(self, connection: Connection, columns: Columns, row: int) -> list[str]:
        """The alarms on the water that a left-out reading keeps from being raised."""
        measures = Measures(connection, self.station_id, self._zone, columns, [row])
        waiting = (rule for rule in self._water_rules if rule.name not in self._active)
        return [rule.name for rule in waiting if any_exceeds(rule, measures, columns.setup(row))]

    def _apply_water_rules(self, connection: Connection, columns: Columns, rows: Sequence[int]) -> list[AlarmChange]:
        changes: list[AlarmChange] = []
        times_us = columns["time_us"]
        for setup_id, group in groupby(rows, lambda row: columns["setup_id"][row]):
            setup = columns.setups[setup_id]
            run = list(group)
            gaps = set()
            undated = {}
            for index, row in enumerate(run):
                if not 0 <= times_us[row] - self.state.previous_us <= setup.max_gap_us:
                    gaps.add(index)
                if columns["flags"][row] & _UNDATED and EARLIEST_US < self.state.previous_us <= times_us[row]:
                    undated[index] = self.state.previous_us
                else:
                    self.state.previous_us = times_us[row]
            changes += self._apply(connection, self._water_rules, setup, columns, run, gaps, undated)
        return changes

    def _apply(
        self,
        connection: Connection,
        rules: Sequence[Rule],
        setup: Setup,
        columns: Columns,
        rows: Sequence[int],
        gaps: Collection[int],
        undated: Mapping[int, int],
    ) -> Iterator[AlarmChange]:
        """`gaps` has the index, within `rows`, of each reading that follows a gap.

        `undated` has the earliest time of each reading of an untimed backlog, so that `for` cannot hide a flood in one.
        """
        measures = Measures(connection, self.station_id, self._zone, columns, rows)
        in_play = []
        for rule in rules:
            has_begun = rule.name in self._active or rule.name in self.state.exceeding_since_us
            if (has_begun or any_exceeds(rule, measures, setup)) and (found := verdicts_of(rule, measures, setup)):
                in_play.append((rule, found))
        if not in_play:
            return
        for index, time_us in enumerate(measures.field("time_us")):
            for rule, verdicts in in_play:
                if index in gaps:
                    self.state.restart_timers(rule.name)
                if rule.name in self._active:
                    if self.state.is_over(rule, verdicts, index, time_us):
                        yield self._active.clear(rule.name, time_us, "it is back within its limit")
                    continue
                onset_us = self.state.onset_if_due(rule, verdicts.exceeds[index], time_us, undated.get(index, time_us))
                if onset_us is not None:
                    yield self._active.raise_(
                        rule.name, time_us, describe(rule, measures, index, self.station.units), onset_us
                    )

    def _has_fallen_silent(self) -> bool:
        now_s = time.monotonic()
        if SILENT in self._active or now_s - self._heard_s <= self._silence_s:
            return False
        return now_s - self._started_s > min(self._silence_s, START_GRACE_S)

    @property
    def silence_s(self) -> float:
        """How long the station may go without a reading."""
        return self._silence_s

    @property
    def silent_at_s(self) -> float:
        """When `silent` is due or was, on the monotonic clock."""
        return max(self._heard_s + self._silence_s, self._started_s + min(self._silence_s, START_GRACE_S))

    def _held_too_long(self) -> bool:
        """Whether no reading can still come that would decide on the held ones."""
        return bool(self.state.held) and (time.monotonic() - self._held_s) * 1e6 > LONGEST_HOLD_US

    def is_due(self) -> bool:
        standing = self.state.standing
        if standing and self._next_looks_us(standing, self._stood_until_us(standing)):
            return True
        return self._has_fallen_silent() or self._held_too_long()

    def tick(self, connection: Connection) -> Iterator[AlarmChange]:
        """What happens because time has passed."""
        if self._held_too_long():
            held = batch_of(self.held_readings)
            self.state.held = []
            setups = stations.timeline(connection, self.station_id).by_id
            yield from self._apply_water_rules(connection, Columns(setups, held), range(len(held)))
        if self.state.standing:
            yield from self._follow_standing(connection, self._stood_until_us(self.state.standing))
        if self._has_fallen_silent():
            detail = f"no usable reading for {format_duration(time.monotonic() - self._heard_s)}"
            yield self._active.raise_(SILENT, now_us(), detail)
