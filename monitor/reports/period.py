"""One station's record through the period of a report."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial, reduce
from operator import or_
from typing import NamedTuple

from monitor.base.errors import InputError
from monitor.base.quality import flag_names
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, HOUR_US, to_iso
from monitor.history.contradictions import bearing_on
from monitor.model.setup import Setup
from monitor.model.summaries import Event, Total, whole_quarters
from monitor.model.timeline import DatedSetup, Timeline
from monitor.queries import describe, imported, visited
from monitor.queries.approval import Standing, standing_of, standing_record
from monitor.queries.budget import Circumstances, budget_record
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record, correction_record, event_record
from monitor.store.corrections import Correction


class Gap(NamedTuple):
    start_us: int
    end_us: int
    flags: int  # Of the readings that were left out in it.


class Period:
    """An open end of `asked` is brought in to the record, and both ends are widened to quarter hours."""

    def __init__(
        self, reader: SiteReader, station: str, asked: Span, min_day_coverage: float, exclude_dry_days: bool
    ) -> None:
        within = reader.bounded(station, asked)
        if not (within and reader.extent(station)):
            raise InputError(f"{station!r} has no readings to report on; record or import some first")
        self.reader = reader
        self.station = station
        self.span = whole_quarters(*within)
        self.start_us, self.end_us = self.span
        self.zone = reader.config.zone
        self.units = reader.units(station)
        self.min_day_coverage = min_day_coverage
        self.exclude_dry_days = exclude_dry_days

    def __contains__(self, time_us: int) -> bool:
        return self.start_us <= time_us < self.end_us

    def totals(self, periods: Iterable[Span]) -> Iterator[Total]:
        return self.reader.totals(self.station, periods)

    @cached_property
    def total(self) -> Total:
        return next(self.totals([self.span]))

    @cached_property
    def setups(self) -> list[DatedSetup]:
        return self.reader.setups_used(self.station, *self.span)

    @cached_property
    def _usable(self) -> Span | None:
        return self.reader.usable_for(self.station, self.end_us)

    @cached_property
    def _all_events(self) -> list[Event]:
        return self.reader.events(self.station, to_us=self.end_us)

    def event_spans(self, kind: str) -> list[Span]:
        """The events of a kind up to the period's end. One that is still open counts up to the last reading."""
        last_us = self._usable[1] if self._usable else 0
        return [(event.start_us, event.end_us or last_us) for event in self._all_events if event.kind == kind]

    @cached_property
    def events(self) -> list[Event]:
        """The events that touch the period, whole."""
        return self.reader.events(self.station, *self.span)

    def event_records(self, kind: str) -> list[Record]:
        return [event_record(event, self.zone) for event in self.events if event.kind == kind]

    def left_out(self, start_us: int, end_us: int) -> int:
        """The flags of the readings that were left out in the gaps of a part of the period."""
        return reduce(or_, (gap.flags for gap in self.gaps if gap.start_us < end_us and gap.end_us > start_us), 0)

    @property
    def flags(self) -> int:
        return self.total.sums.flags | self.left_out(*self.span)

    def clip(self, spans: Iterable[Span]) -> list[Span]:
        """Their parts that lie in the period. An instant in it stays, with no length."""
        return [
            (max(start_us, self.start_us), min(end_us, self.end_us))
            for start_us, end_us in spans
            if start_us in self or start_us < self.start_us < end_us
        ]

    def hours(self, kind: str) -> float:
        return sum(end_us - start_us for start_us, end_us in self.clip(self.event_spans(kind))) / HOUR_US

    @cached_property
    def gaps(self) -> list[Gap]:
        """The gaps, with the time before the first usable reading and after the last."""
        first_us, last_us = self._usable or (self.end_us, self.end_us)
        gaps = [
            self._gap_at_an_end(self.start_us, min(first_us, self.end_us)),
            *(Gap(each.start_us, each.end_us or 0, each.flags) for each in self.events if each.kind == "gap"),
            self._gap_at_an_end(max(last_us, self.start_us), self.end_us),
        ]
        clipped = (Gap(max(gap.start_us, self.start_us), min(gap.end_us, self.end_us), gap.flags) for gap in gaps)
        return [gap for gap in clipped if gap.start_us < gap.end_us]

    def _gap_at_an_end(self, start_us: int, end_us: int) -> Gap:
        return Gap(start_us, end_us, self.reader.left_out_flags(self.station, start_us, end_us))

    def gap_records(self) -> list[Record]:
        return [
            {
                "start": to_iso(gap.start_us, self.zone),
                "end": to_iso(gap.end_us, self.zone),
                "duration_s": (gap.end_us - gap.start_us) / 1e6,
                "flags": list(flag_names(gap.flags)),
            }
            for gap in self.gaps
        ]

    @cached_property
    def visits(self) -> list[visited.Visited]:
        return visited.of_station(self.reader, self.station, self.span)

    def visit_records(self) -> list[Record]:
        return [visited.visit_record(each, self.zone) for each in self.visits]

    def contradiction_records(self) -> list[Record]:
        found = self.reader.query(self.station, partial(bearing_on, span=self.span), [])
        return [
            {"visit": visit.id, "time": to_iso(visit.time_us, self.zone), "error_m": error_m}
            for visit, error_m in found
        ]

    @cached_property
    def corrections(self) -> tuple[list[Correction], Timeline]:
        """Those that bear on the period's figures, and the timeline that has their setups."""
        made, timeline = self.reader.corrections(self.station)
        touching = [each for each in made if each.from_us < self.end_us and each.to_us > self.start_us]
        # A correction of the level has no end, but each replaces those of earlier visits.
        visits_us = (each.shift.checked_us for each in timeline.shifts if each.to_us > self.start_us)
        last_us = max((time_us for time_us in visits_us if time_us < self.start_us), default=EARLIEST_US)
        touching = [each for each in touching if not each.shift or each.shift.checked_us >= last_us]
        if self._standing.is_approved:  # At a hub, whatever its unit has done since then waits.
            made_us = self._standing.touching[-1].made_us
            touching = [
                each._replace(undone_us=None) if (each.undone_us or 0) > made_us else each
                for each in touching
                if each.created_us <= made_us
            ]
        return touching, timeline

    def correction_records(self) -> list[Record]:
        made, timeline = self.corrections
        return [correction_record(each, describe.what_changed(each, timeline, self.units), self.zone) for each in made]

    @cached_property
    def _standing(self) -> Standing:
        return standing_of(self.reader, self.station, self.span)

    def approval_record(self) -> Record:
        return standing_record(self._standing, self.zone)

    def budget_record(self) -> Record | None:
        total = self.total
        if not (self.setups and total.peak_m3s is not None):
            return None
        setup = self.setups[-1].setup
        head_m = setup.structure.head(total.peak_m3s)
        level_m = setup.structure.crest_height_m + (head_m if math.isfinite(head_m) else 0.0)
        # In a record of storms, much of the volume passes at about half of the peak.
        flow_m3s = max(total.mean(total.volume_m3) or 0.0, total.peak_m3s / 2)
        knows_air = setup.sensor.assumed_air_c is not None and "uncompensated" not in total.flags
        of = Circumstances(setup, flow_m3s, level_m, knows_air)
        return budget_record(total, of, self.units)

    def import_records(self) -> list[Record]:
        made = imported.of_station(self.reader, self.station, self.span)
        return [imported.import_record(each, self.zone) for each in made]

    @property
    def coverage(self) -> float:
        length_us = self.end_us - self.start_us
        return (length_us - sum(gap.end_us - gap.start_us for gap in self.gaps)) / length_us

    def require(self, holds: Callable[[Setup], object], what: str) -> None:
        """Refuse readings that were rated without `what`: they have no such events, and would pass for clean."""
        if not all(holds(dated.setup) for dated in self.setups):
            raise InputError(
                f"some readings of {self.station!r} in this period were rated without {what}; "
                f"set that, apply it to the past with `weirmon rerate`, or report on a shorter period"
            )
