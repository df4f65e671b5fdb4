"""Events and totals: what is worked out from a station's readings, and stored beside them.

An event can last a year, so it is kept in parts, one for each block of time that it touches. A late reading then
costs the re-reading of its own block, not of the whole event.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_
from typing import Any, NamedTuple

from monitor.base.quality import Flag, flag_names
from monitor.clock.periods import Span
from monitor.clock.times import HOUR_US, MINUTE_US
from monitor.model import evidence
from monitor.model.evidence import Checked, Evidence

BLOCK_US = 6 * HOUR_US  # Events and rollups are stored by block, so a change needs a migration.
SPAN_US = 15 * MINUTE_US  # Every zone's midnight falls on a multiple of it.


def quarter_hour(time_us: int) -> Span:
    start_us = time_us - time_us % SPAN_US
    return start_us, start_us + SPAN_US


def whole_quarters(from_us: int, to_us: int) -> Span:
    return quarter_hour(from_us)[0], quarter_hour(to_us - 1)[1]


class LeftOut(NamedTuple):
    """A run of left-out readings."""

    readings: int
    flags: int
    highest_head_m: float  # Of those that may be true; -inf if there is none.
    first_us: int

    def following(self, earlier: "LeftOut | None") -> "LeftOut":
        """The two as one run."""
        if earlier is None:
            return self
        highest_m = max(self.highest_head_m, earlier.highest_head_m)
        first_us = min(self.first_us, earlier.first_us)
        return LeftOut(self.readings + earlier.readings, self.flags | earlier.flags, highest_m, first_us)


@dataclass(slots=True)
class Part:
    """What the readings of one block add to one event."""

    block: int
    position: int
    kind: str
    start_us: int | None  # None: it began in an earlier block.
    end_us: int | None = None  # None: it goes on.
    below_since_us: int | None = None  # It has dipped under its threshold, but is not yet known to be over.
    peak_m3s: float | None = None
    volume_m3: float | None = None
    flags: int = 0


class Event(NamedTuple):
    kind: str
    start_us: int
    end_us: int | None
    peak_m3s: float | None
    volume_m3: float | None
    flags: int = 0

    def overlaps(self, from_us: int, to_us: int) -> bool:
        return self.start_us < to_us and (self.end_us is None or self.end_us > from_us or self.start_us >= from_us)


def events_of(parts: Iterable[Part]) -> Iterator[Event]:
    """Whole events from parts in their stored order. Each comes when it ends, and the open ones last."""
    running: dict[str, Event] = {}
    for part in parts:
        if part.start_us is not None:
            event = Event(part.kind, part.start_us, part.end_us, part.peak_m3s, part.volume_m3, part.flags)
        else:
            # A salvaged store may have lost the event's earlier parts.
            unknown = Event(part.kind, part.block * BLOCK_US, None, None, None, int(Flag.LOWER_BOUND))
            event = running.pop(part.kind, unknown)._replace(end_us=part.end_us)
            peaks = [peak for peak in (event.peak_m3s, part.peak_m3s) if peak is not None]
            volume_m3 = (event.volume_m3 or 0.0) + (part.volume_m3 or 0.0)
            event = event._replace(
                peak_m3s=max(peaks, default=None), volume_m3=volume_m3, flags=event.flags | part.flags
            )
        if event.end_us is None:
            running[event.kind] = event
        else:
            yield _whole(event)
    yield from map(_whole, running.values())


def _whole(event: Event) -> Event:
    """A station that rates no flow has events, but no volumes."""
    return event._replace(volume_m3=None) if event.peak_m3s is None else event


class Rollup(NamedTuple):
    """What the steps of one block add to one span of time, which is a quarter hour in the store.

    An error that lasts is summed before it is squared. That of joining readings is new in each step, so it is summed
    as a variance. All but the variances are at about 95 %.
    """

    block: int
    start_us: int
    covered_us: int = 0
    volume_m3: float = 0.0
    rating_uncertainty_m3: float = 0.0
    level_uncertainty_m3: float = 0.0
    treated_m3: float = 0.0
    bypass_m3: float = 0.0
    separator_s: float = 0.0
    flagged_s: float = 0.0
    flagged_m3: float = 0.0
    surcharged_s: float = 0.0
    level_s: float = 0.0  # A level may be known where the flow is not.
    level_m_s: float = 0.0
    min_m3s: float = math.inf
    peak_m3s: float = 0.0
    flags: int = 0
    air_uncertainty_m3: float = 0.0  # The part of the level's that is the air's temperature.
    level_sensitivity_m2: float = 0.0  # The volume that each metre of error in the level makes.
    level_excess_m3: float = 0.0  # The part of the level's that could add to the volume, but not take from it.
    sampling_variance_m6: float = 0.0
    # How far the lasting errors could move the bypassed and the treated volume.
    bypass_above_m3: float = 0.0
    bypass_below_m3: float = 0.0
    bypass_variance_m6: float = 0.0
    treated_uncertainty_m3: float = 0.0

    @classmethod
    def stored(cls, row: Sequence[Any]) -> "Rollup":
        """A rollup from a store or a field unit. One from an earlier version has None after `flags`."""
        if row[-1] is not None:
            return cls._make(row)
        old = cls(*row[: -len(LATER_INTEGRALS)])
        # The error of the whole flow bounds that of each part.
        whole_m3 = math.hypot(old.rating_uncertainty_m3, old.level_uncertainty_m3)
        return old._replace(
            bypass_above_m3=whole_m3 if old.bypass_m3 else 0.0,
            bypass_below_m3=min(whole_m3, old.bypass_m3),
            treated_uncertainty_m3=whole_m3 if old.separator_s else 0.0,
        )


# The fields of a Rollup that are integrals over time.
LATER_INTEGRALS = Rollup._fields[Rollup._fields.index("flags") + 1 :]
FIRST_INTEGRALS = Rollup._fields[Rollup._fields.index("volume_m3") : Rollup._fields.index("min_m3s")]
INTEGRALS = FIRST_INTEGRALS + LATER_INTEGRALS
COVERAGE_FACTOR = 1.96  # From a standard deviation to 95 %.


class Interval(NamedTuple):
    """A volume, and how far below and above it the truth may lie, at about 95 %."""

    value_m3: float
    below_m3: float
    above_m3: float

    @classmethod
    def of(cls, value_m3: float, below_m3: float, above_m3: float, variance_m6: float) -> "Interval":
        """From the lasting errors, and the variance of sampling."""
        sampling_m3 = COVERAGE_FACTOR * math.sqrt(max(variance_m6, 0.0))
        return cls(value_m3, min(math.hypot(below_m3, sampling_m3), value_m3), math.hypot(above_m3, sampling_m3))

    @property
    def low_m3(self) -> float:
        return max(self.value_m3 - self.below_m3, 0.0)

    @property
    def high_m3(self) -> float:
        return self.value_m3 + self.above_m3

    @property
    def uncertainty_m3(self) -> float:
        return max(self.below_m3, self.above_m3)


class ErrorParts(NamedTuple):
    """What a volume's uncertainty is made of, each in m³ at about 95 %. It is the root of the sum of their squares."""

    rating: float
    sensor: float
    air: float
    sampling: float


@dataclass(frozen=True)
class Total:
    """What was measured in a period. With nothing measured, each value is None and never zero."""

    start_us: int
    end_us: int
    sums: Rollup  # Its errors are by the stated accuracies. `errors` has them as visits have set them.
    checked: tuple[Checked, ...] = ()

    @classmethod
    def of(cls, span: Span, rows: Sequence[Sequence[Any]]) -> "Total":
        """The total of rows that have the fields of a Rollup."""
        if not rows:
            return cls(*span, Rollup(0, span[0]))
        columns = dict(zip(Rollup._fields, zip(*rows, strict=True), strict=True))
        sums = Rollup(
            block=0,
            start_us=span[0],
            covered_us=sum(columns["covered_us"]),
            min_m3s=min(columns["min_m3s"]),
            peak_m3s=max(columns["peak_m3s"]),
            flags=reduce(or_, columns["flags"]),
            **{name: sum(columns[name]) for name in INTEGRALS},
        )
        return cls(*span, sums)

    @classmethod
    def joined(cls, span: Span, totals: Sequence["Total"]) -> "Total":
        """The total of periods that do not overlap."""
        checked = evidence.joined([part for total in totals for part in total.checked])
        return cls(*span, cls.of(span, [total.sums for total in totals]).sums, checked)

    def plus(self, rollups: Sequence[Rollup], checked: Sequence[Checked] = ()) -> "Total":
        span = self.start_us, self.end_us
        return Total(*span, self.of(span, [self.sums, *rollups]).sums, evidence.joined([*self.checked, *checked]))

    @cached_property
    def errors(self) -> Rollup:
        """The sums, with the error of the level as visits have shown it, where they have."""
        return _as_checked(self.sums, self.checked) if self.checked else self.sums

    @property
    def evidence(self) -> Evidence | None:
        """None if the error of the level rests on the stated accuracy alone."""
        if not any(part.volume.stated for part in self.checked):
            return None
        sums, level_m3 = evidence.combined([part.volume._replace(rating=0.0, air=0.0) for part in self.checked], 0.0)
        return Evidence(
            visits=max(part.stretch.visits for part in self.checked),
            lasting_m=level_m3 / sums.sensitivity_m2,
            share=min(sums.stated / self.sums.level_uncertainty_m3, 1.0),
            is_worse=math.hypot(level_m3, sums.air) > sums.stated,
        )

    @property
    def flags(self) -> tuple[str, ...]:
        return flag_names(self.sums.flags)

    @property
    def covered_s(self) -> float:
        return self.sums.covered_us / 1e6

    @property
    def coverage(self) -> float:
        return self.sums.covered_us / (self.end_us - self.start_us)

    @property
    def volume_m3(self) -> float | None:
        return self.sums.volume_m3 if self.sums.covered_us else None

    @property
    def uncertainty_m3(self) -> float | None:
        return self.volume.uncertainty_m3 if self.volume else None

    @property
    def volume(self) -> Interval | None:
        sums = self.errors
        if not sums.covered_us:
            return None
        below_m3 = math.hypot(sums.rating_uncertainty_m3, sums.level_uncertainty_m3 - sums.level_excess_m3)
        above_m3 = math.hypot(sums.rating_uncertainty_m3, sums.level_uncertainty_m3)
        return Interval.of(sums.volume_m3, below_m3, above_m3, sums.sampling_variance_m6)

    @property
    def bypass(self) -> Interval | None:
        sums = self.errors
        if not sums.separator_s:
            return None
        return Interval.of(sums.bypass_m3, sums.bypass_below_m3, sums.bypass_above_m3, sums.bypass_variance_m6)

    @property
    def treated(self) -> Interval | None:
        sums = self.errors
        if not sums.separator_s:
            return None
        lasting_m3 = sums.treated_uncertainty_m3
        own = Interval.of(sums.treated_m3, lasting_m3, lasting_m3, sums.sampling_variance_m6 - sums.bypass_variance_m6)
        whole, bypass = self.volume, self.bypass
        if not (whole and bypass and math.isclose(own.value_m3 + bypass.value_m3, whole.value_m3)):
            return own  # The weir is the bypass, and does not measure what is treated.
        # What is not bypassed is treated, so the three intervals must agree.
        low_m3 = min(max(own.low_m3, whole.low_m3 - bypass.high_m3), own.value_m3)
        high_m3 = max(min(own.high_m3, whole.high_m3), whole.high_m3 - bypass.high_m3, own.value_m3)
        return Interval(own.value_m3, own.value_m3 - low_m3, high_m3 - own.value_m3)

    @property
    def error_parts(self) -> ErrorParts:
        sums = self.errors
        air_m3 = min(sums.air_uncertainty_m3, sums.level_uncertainty_m3)
        return ErrorParts(
            rating=sums.rating_uncertainty_m3,
            sensor=math.sqrt(sums.level_uncertainty_m3**2 - air_m3**2),
            air=air_m3,
            sampling=COVERAGE_FACTOR * math.sqrt(sums.sampling_variance_m6),
        )

    @property
    def treated_m3(self) -> float | None:
        return self.sums.treated_m3 if self.sums.separator_s else None

    @property
    def bypass_m3(self) -> float | None:
        return self.sums.bypass_m3 if self.sums.separator_s else None

    @property
    def min_m3s(self) -> float | None:
        return self.sums.min_m3s if math.isfinite(self.sums.min_m3s) else None

    @property
    def peak_m3s(self) -> float | None:
        return None if self.min_m3s is None else self.sums.peak_m3s

    def mean(self, integral: float | None) -> float | None:
        """Over the time that was measured."""
        return integral / self.covered_s if integral is not None and self.covered_s else None

    @property
    def flagged_share(self) -> float | None:
        share = self.mean(self.sums.flagged_s)
        return share and min(share, 1.0)

    @property
    def flagged_volume_share(self) -> float | None:
        return min(self.sums.flagged_m3 / self.volume_m3, 1.0) if self.volume_m3 else None


def _as_checked(sums: Rollup, checked: Sequence[Checked]) -> Rollup:
    """Each error loses what the stated accuracy gave it in the checked parts, and gains what the visits show."""
    sampling_m3 = COVERAGE_FACTOR * math.sqrt(sums.sampling_variance_m6)
    volume, level_m3 = evidence.combined([part.volume for part in checked], sampling_m3)
    below_m3 = min(level_m3, volume.stated_below * max(level_m3 / volume.stated, 1.0)) if volume.stated else 0.0
    above_m3 = max(sums.level_uncertainty_m3 - volume.stated, 0.0) + level_m3
    other_excess_m3 = max(sums.level_excess_m3 - (volume.stated - volume.stated_below), 0.0)

    sampling_m3 = COVERAGE_FACTOR * math.sqrt(sums.bypass_variance_m6)
    bypass, bypass_level_m3 = evidence.combined([part.bypass for part in checked], sampling_m3)
    bypass_m3 = math.hypot(bypass_level_m3, bypass.rating)
    bypass_gain = bypass_m3 / bypass.stated - 1 if bypass.stated else 0.0

    # The treated volume's error may be the orifice's, which no visit checks. So it grows with the whole, or stays.
    stated_m3 = math.hypot(sums.rating_uncertainty_m3, sums.level_uncertainty_m3)
    treated_share = math.hypot(sums.rating_uncertainty_m3, above_m3) / stated_m3 if stated_m3 else 1.0
    is_of_orifice = sums.treated_m3 + sums.bypass_m3 > sums.volume_m3 * (1 + 1e-6)
    return sums._replace(
        level_uncertainty_m3=above_m3 + volume.unseen,
        level_excess_m3=other_excess_m3 + level_m3 - below_m3 + volume.unseen,
        bypass_above_m3=sums.bypass_above_m3 + bypass_gain * bypass.stated + bypass.unseen,
        bypass_below_m3=sums.bypass_below_m3 + bypass_gain * bypass.stated_below,
        treated_uncertainty_m3=sums.treated_uncertainty_m3 * max(treated_share, float(is_of_orifice)),
    )
