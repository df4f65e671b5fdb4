"""The times for which each of a station's setups holds."""

from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from monitor.base.arrays import Integers, Mask
from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.model.setup import Setup
from monitor.model.shifts import DatedShift, Offsets
from monitor.model.spacing import GROWTH


class DatedSetup(NamedTuple):
    id: int
    since_us: int
    setup: Setup
    until_us: int = LATEST_US
    withdrawn: bool = False


def _ended(shift: DatedShift, new_zeros_us: Sequence[int]) -> DatedShift:
    """The shift up to the first of these sorted times that follows its visit."""
    index = bisect_right(new_zeros_us, shift.shift.checked_us)
    return shift._replace(to_us=min([shift.to_us, *new_zeros_us[index : index + 1]]))


class Timeline:
    """A station's setups in the order in which they were made. A later one overrides for its own period.

    Nothing before `sealed_us` may change, since only some of those readings are still kept.
    Nor may anything before `approved_us`, until a person reopens it.
    """

    def __init__(
        self,
        setups: Sequence[DatedSetup],
        invalid_periods: Sequence[tuple[int, int]] = (),
        sealed_us: int = EARLIEST_US,
        accepted_periods: Sequence[tuple[int, int]] = (),
        shifts: Sequence[DatedShift] = (),
        approved_us: int = EARLIEST_US,
    ) -> None:
        self.setups = setups
        self.invalid_periods = invalid_periods
        self.sealed_us = sealed_us
        self.approved_us = approved_us
        self.accepted_periods = accepted_periods  # A person has overruled the quality tests in them.
        self.shifts = shifts
        self.by_id = {dated.id: dated.setup for dated in setups}
        self._newest_first = [dated for dated in reversed(setups) if not dated.withdrawn]
        if shifts or any(setup.offsets for setup in self.by_id.values()):
            self.by_id = self._with_offsets()

    def amended(self, **changed: Any) -> "Timeline":
        names = ("setups", "invalid_periods", "sealed_us", "accepted_periods", "shifts", "approved_us")
        return Timeline(**{name: getattr(self, name) for name in names} | changed)

    def _with_offsets(self) -> dict[int, Setup]:
        """Each setup with the shifts that were measured against its zero.

        A shift ends at the next new zero, even if a later one has the old height again. It does not end for the
        setups that were made before that zero, so that adding a setup changes no stored level.
        """
        by_zero = defaultdict(list)
        for shift in self.shifts:
            if shift.setup_id in self.by_id:
                by_zero[self.by_id[shift.setup_id].sensor.zero].append(shift)
        new_zeros_us: list[int] = []
        offsets: dict[tuple[object, ...], Offsets] = {}
        by_id = {}
        for dated in self.setups:
            if dated.id in self._new_zeros:
                insort(new_zeros_us, dated.since_us)
                offsets.clear()
            zero = dated.setup.sensor.zero
            if zero in by_zero and zero not in offsets:
                offsets[zero] = Offsets(_ended(shift, new_zeros_us) for shift in by_zero[zero])
            by_id[dated.id] = replace(dated.setup, offsets=offsets.get(zero))
        return by_id

    @cached_property
    def _new_zeros(self) -> dict[int, int]:
        """From when each setup holds that changed the zero for good, by its id."""
        lasting = [dated for dated in reversed(self._newest_first) if dated.until_us == LATEST_US]
        return {
            new.id: new.since_us for old, new in pairwise(lasting) if old.setup.sensor.zero != new.setup.sensor.zero
        }

    def end_of(self, shift: DatedShift) -> int:
        """When a shift stops applying to new readings; LATEST_US if it has not."""
        return _ended(shift, sorted(self._new_zeros.values())).to_us

    def offset_m(self, time_us: int) -> float:
        """What visits add to the level of a new reading."""
        return self.by_id[self.at(time_us).id].offset_m(time_us)

    def with_setup(self, setup: Setup, since_us: int) -> "Timeline":
        """As it would be if a configured setup held from a time on, under the id 0."""
        return self.amended(setups=[*self.setups, DatedSetup(0, since_us, setup)])

    @property
    def latest(self) -> DatedSetup:
        """The setup that holds from the last change on."""
        return self.at(LATEST_US - 1)

    @property
    def max_gap_us(self) -> int:
        """The furthest that a step can reach, under any of the setups and at any spacing."""
        return max((setup.longest_step_us for setup in self.by_id.values()), default=0)

    @cached_property
    def holds(self) -> bool:
        """Whether any of the setups has a sensor that reports only on change."""
        return any(setup.sensor.holds for setup in self.by_id.values())

    def holds_at(self, times_us: Integers) -> Mask:
        return np.isin(self.ids_at(times_us), [id_ for id_, setup in self.by_id.items() if setup.sensor.holds])

    @cached_property
    def slow_step_us(self) -> float | None:
        """A spacing over this may lengthen a setup's `max_gap`. None if none grows."""
        return min((setup.max_gap_us / GROWTH for setup in self.by_id.values() if setup.max_gap_grows), default=None)

    @cached_property
    def plain_from_us(self) -> int:
        """From here on one setup holds, and no period is invalid, accepted, sealed or approved."""
        edges = [edge for dated in self._newest_first for edge in (dated.since_us, dated.until_us) if edge < LATEST_US]
        edges += [to_us for _, to_us in (*self.invalid_periods, *self.accepted_periods)]
        return max([self.sealed_us, self.approved_us, *edges])

    def at(self, time_us: int) -> DatedSetup:
        for dated in self._newest_first:
            if dated.since_us <= time_us < dated.until_us:
                return dated
        return self._newest_first[-1]

    def change_holds_from(self, setup: Setup, since_us: int | None, now_us: int) -> int | None:
        """From when a configured setup is to hold, given its `since` key; None if it is stored already."""
        latest = self.latest
        in_force = latest.since_us <= now_us
        if latest.setup == setup and (in_force or since_us in (None, latest.since_us)):
            return None
        # A `since` that was left in the file dated the last change, not this one.
        from_us = now_us if since_us is None or (in_force and since_us <= latest.since_us) else since_us
        return max(from_us, self.approved_us)

    def ids_at(self, times_us: Integers) -> Integers:
        ids = np.full(len(times_us), self._newest_first[-1].id)
        for dated in self._newest_first[-2::-1]:
            ids[(times_us >= dated.since_us) & (times_us < dated.until_us)] = dated.id
        return ids

    def periods(self, from_us: int, to_us: int) -> list[DatedSetup]:
        """The setups in force through a period, in order, each with its own part of it."""
        edges = {edge for dated in self._newest_first for edge in (dated.since_us, dated.until_us)}
        periods: list[DatedSetup] = []
        for start_us in [from_us, *sorted(edge for edge in edges if from_us < edge < to_us)]:
            dated = self.at(start_us)
            if periods and periods[-1].id == dated.id:
                continue
            if periods:
                periods[-1] = periods[-1]._replace(until_us=start_us)
            periods.append(dated._replace(since_us=start_us, until_us=to_us))
        return periods
