"""The steps between consecutive usable readings, over which events and volumes are worked out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from monitor.base.arrays import Floats, Integers, Mask
from monitor.base.quality import LEFT_OUT_OF_EVENTS, Flag
from monitor.clock.times import EARLIEST_US, MINUTE_US
from monitor.model.batch import NO_READINGS, Batch, SetupColumns, joined, run_starts, runs
from monitor.model.rating_top import with_least_flows
from monitor.model.setup import Setup
from monitor.model.spacing import allows
from monitor.model.summaries import BLOCK_US, LeftOut
from monitor.rating.left_out import can_bridge, held_until_us, is_out_of_sight, runs_of

_LONG_STEP_US = 20 * MINUTE_US
_TIMES_AS_LONG = 4
_LACKS_A_READING = 1.5  # Times the spacing.
# A sensor that reports on change is taken to look at the water at least this often.
_SLOWEST_LOOK_US = 15 * MINUTE_US

# Takes a station index and the times of some of that station's readings, and gives the spacing at each.
SpacingsAt = Callable[[int, Integers], Integers]


@dataclass(slots=True)
class Tail:
    """Where a station's steps end so far: its last usable reading, if any, and the left-out ones since."""

    last_reading: Batch = field(default_factory=lambda: NO_READINGS)
    left_out: LeftOut | None = None
    step_us: int = 0  # The length of the step that ends at it.
    step_m3s: float = 0.0  # By how much the flow rose in that step; NaN if that is not known.

    @property
    def last_us(self) -> int:
        return int(self.last_reading["time_us"].max(initial=EARLIEST_US))


class Steps(NamedTuple):
    """Steps of any number of stations, each from the reading `before` to the reading `after`.

    A step belongs to the setup and to the block of its end. A record's first step has no length.
    A held value makes two steps: a level one to a copy of its reading, and from there a jump or a gap to the next.
    """

    setups: SetupColumns
    station_index: Integers
    firsts: Integers  # The row of each station's first step, for the stations that have one.
    before: Batch
    after: Batch
    least_before: Batch  # The same two, with the least flow of any that is above the rating.
    least_after: Batch
    is_gap: Mask
    bridged_us: Integers  # A step's length, or 0 for a gap.
    left_out_flags: Integers  # Of the readings that a step passes over, or that are missing from it.
    earlier_slope_m3s2: Floats  # How fast the flow rose in the step before; 0 if that is not known.
    ends: Batch  # As `after`, but for a copy it has the next reading, with whose block the step is kept.
    is_held: Mask  # It ends at a copy.
    unseen_us: Integers  # For a held step: how long before its end the next value may have come about.

    @property
    def blocks(self) -> Integers:
        blocks: Integers = self.ends["time_us"] // BLOCK_US
        return blocks


def steps_of(
    setups: Mapping[int, Setup], batch: Batch, station_index: Integers, tails: Sequence[Tail], spacings_at: SpacingsAt
) -> Steps | None:
    """The steps that end at a batch's usable readings. Each station's tail is brought up to date."""
    is_usable = batch["flags"] & LEFT_OUT_OF_EVENTS == 0
    usable = is_usable.nonzero()[0]
    stations = station_index[usable]
    firsts = run_starts(stations).nonzero()[0]
    present = [tails[station] for station in stations[firsts].tolist()]
    left_out = _take_left_out(present, firsts)
    if len(usable) < len(batch):
        for station, step, run in runs_of(batch, station_index, is_usable):
            if step < len(stations) and stations[step] == station:
                left_out[step] = run.following(left_out.get(step))
            else:
                tails[station].left_out = run.following(tails[station].left_out)
    if not len(usable):
        return None

    after = batch.take(usable)
    before = batch.take(np.roll(usable, 1))
    starts = []
    for tail, first, end in zip(present, firsts.tolist(), [*firsts[1:].tolist(), len(after)], strict=True):
        starts.append(tail.last_reading if len(tail.last_reading) else after[first : first + 1])
        tail.last_reading = after.take([end - 1])
    before.put(firsts, joined(starts))

    columns = SetupColumns(setups, after)
    lengths_us = after["time_us"] - before["time_us"]
    is_gap = lengths_us > columns.each(lambda setup: setup.max_gap_us)
    earlier_us, earlier_m3s = _steps_before(lengths_us, after["flow_m3s"] - before["flow_m3s"], present, firsts)
    lacks_readings = (lengths_us > _LONG_STEP_US) & (lengths_us > _TIMES_AS_LONG * earlier_us) & (earlier_us > 0)
    if is_gap.any():
        long = (is_gap & (lengths_us <= columns.each(lambda setup: setup.longest_step_us))).nonzero()[0]
        for rows in runs(stations[long]):
            own = long[rows]
            spacings_us = spacings_at(int(stations[own[0]]), after["time_us"][own])
            is_gap[own] = ~allows(spacings_us, lengths_us[own])
            lacks_readings[own] = lengths_us[own] > _LACKS_A_READING * spacings_us
    if any_holds := any(setup.sensor.holds for setup in columns.setups):
        lacks_readings &= ~columns.each(lambda setup: setup.sensor.holds)
    flags = (lacks_readings & ~is_gap) * int(Flag.READINGS_MISSING)
    for step, run in left_out.items():
        if length_us := int(lengths_us[step]):
            setup = setups[int(after["setup_id"][step])]
            low_m, high_m = sorted([float(before["head_m"][step]), float(after["head_m"][step])])
            end_us = int(after["time_us"][step])
            is_gap[step] |= not can_bridge(run, setup, low_m, high_m, length_us, end_us)
            flags[step] = run.flags | (int(Flag.LOWER_BOUND) if is_out_of_sight(run, setup, high_m, end_us) else 0)
    least = with_least_flows(setups, before), with_least_flows(setups, after)
    slopes = np.where(np.isnan(earlier_m3s), 0.0, earlier_m3s * 1e6 / np.maximum(earlier_us, 1))
    bridged_us = np.where(is_gap, 0, lengths_us)
    not_held = np.zeros(len(after), bool), np.zeros(len(after), np.int64)
    steps = Steps(columns, stations, firsts, before, after, *least, is_gap, bridged_us, flags, slopes, after, *not_held)
    return _with_held_values(setups, steps, left_out, earlier_us) if any_holds else steps


def _with_held_values(
    setups: Mapping[int, Setup], steps: Steps, left_out: Mapping[int, LeftOut], earlier_us: Integers
) -> Steps:
    """Divide each step of a sensor that holds. A gap begins after `max_gap`, or at the first left-out reading."""
    starts_us = steps.before["time_us"]
    expiry_us = starts_us + steps.setups.each(lambda setup: setup.max_gap_us)
    until_us = np.where(steps.is_gap, expiry_us, steps.after["time_us"])
    for index, run in left_out.items():
        if steps.is_gap[index]:
            until_us[index] = min(until_us[index], held_until_us(run, int(starts_us[index])))
    is_divided = steps.setups.each(lambda setup: setup.sensor.holds) & (until_us > starts_us)
    held_us = (until_us - starts_us)[is_divided]
    is_gap = steps.is_gap[is_divided]

    step = np.arange(len(starts_us)).repeat(1 + is_divided)
    is_held = is_divided[step] & run_starts(step)
    follows_held = np.roll(is_held, 1)
    before = steps.before[step]
    before["time_us"][follows_held] = until_us[is_divided]
    ends = steps.after[step]
    after = ends.copy()
    after[is_held] = before[follows_held]
    bridged_us = np.where(follows_held, 0, steps.bridged_us[step])
    bridged_us[is_held] = held_us
    # No reading bears out a value that stood until `max_gap`: the sensor may have died at any time in it.
    expired_flags = (until_us == expiry_us)[is_divided] * int(Flag.READINGS_MISSING)
    flags = steps.left_out_flags[step]
    flags[is_held] = np.where(is_gap, expired_flags, flags[is_held])
    # It looks at least as often as it has just reported.
    look_us = np.where(earlier_us > 0, np.minimum(earlier_us, _SLOWEST_LOOK_US), _SLOWEST_LOOK_US)[is_divided]
    unseen_us = np.zeros(len(step), np.int64)
    unseen_us[is_held] = np.where(is_gap, 0, np.minimum(held_us, look_us))

    stations = steps.station_index[step]
    return Steps(
        setups=SetupColumns(setups, after),
        station_index=stations,
        firsts=run_starts(stations).nonzero()[0],
        before=before,
        after=after,
        least_before=with_least_flows(setups, before),
        least_after=with_least_flows(setups, after),
        is_gap=steps.is_gap[step] & ~is_held,
        bridged_us=bridged_us,
        left_out_flags=flags,
        earlier_slope_m3s2=steps.earlier_slope_m3s2[step],
        ends=ends,
        is_held=is_held,
        unseen_us=unseen_us,
    )


def _steps_before(
    lengths_us: Integers, rises_m3s: Floats, tails: Sequence[Tail], firsts: Integers
) -> tuple[Integers, Floats]:
    """The length and the rise of the step before each. The tails are given their stations' last steps."""
    earlier_us = np.roll(lengths_us, 1)
    earlier_us[firsts] = [tail.step_us for tail in tails]
    earlier_m3s = np.roll(rises_m3s, 1)
    earlier_m3s[firsts] = [tail.step_m3s for tail in tails]
    lasts = np.roll(firsts - 1, -1)
    for tail, step_us, step_m3s in zip(tails, lengths_us[lasts].tolist(), rises_m3s[lasts].tolist(), strict=True):
        tail.step_us = step_us
        tail.step_m3s = step_m3s
    return earlier_us, earlier_m3s


def _take_left_out(tails: Sequence[Tail], firsts: Integers) -> dict[int, LeftOut]:
    """The runs with which earlier batches ended, by the step that now ends each."""
    taken = {}
    for tail, step in zip(tails, firsts.tolist(), strict=True):
        if tail.left_out:
            taken[step] = tail.left_out
            tail.left_out = None
    return taken
