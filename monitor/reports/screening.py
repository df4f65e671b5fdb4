"""What the quality tests did in a report's period, and the period as it would be otherwise."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from monitor.base.quality import SCREENED_OUT
from monitor.clock.periods import Span, calendar, spans
from monitor.clock.times import HOUR_US, to_iso
from monitor.model.summaries import BLOCK_US, Event, Total
from monitor.queries import doubted
from monitor.queries.records import Record
from monitor.queries.rested import rested
from monitor.queries.supposed import Supposed
from monitor.reports.period import Period

_VERDICTS = ("left_out", "suspect")


class Screening:
    """A sealed period has lost most of its readings, so only what follows the seal is counted."""

    def __init__(self, period: Period) -> None:
        self._period = period
        timeline = period.reader.timeline(period.station)
        self._sealed_us = timeline.sealed_us
        self._accepted = sorted(timeline.accepted_periods)
        self._span = max(period.start_us, timeline.sealed_us), period.end_us
        # A daily figure is of the whole day, so a day that the period cuts is kept in two parts.
        edges_us = {*period.span, *chain.from_iterable(spans(calendar("day", period.zone), *period.span))}
        self._days = list(pairwise(sorted(edges_us)))
        self._starts_us = np.array([start_us for start_us, _ in self._days])
        self._readings = {verdict: np.zeros(len(self._days), np.int64) for verdict in _VERDICTS}
        self._lengths_us = {verdict: np.zeros(len(self._days), np.int64) for verdict in _VERDICTS}
        is_intermittent = any(dated.setup.finds_rest for dated in timeline.periods(*period.span))
        self._rested = rested(period.reader, period.station, self._span, self._starts_us) if is_intermittent else None
        self._blocks: dict[str, set[int]] = {verdict: set() for verdict in _VERDICTS}
        for page in doubted.pages(period.reader, period.station, self._span):
            is_left_out = page["flags"] & SCREENED_OUT > 0
            for verdict, rows in zip(_VERDICTS, (page[is_left_out], page[~is_left_out]), strict=True):
                day = self._starts_us.searchsorted(rows["time_us"], side="right") - 1
                np.add.at(self._readings[verdict], day, 1)
                np.add.at(
                    self._lengths_us[verdict], day, doubted.lengths_us(period.reader, period.station, rows, timeline)
                )
                self._blocks[verdict].update((rows["time_us"] // BLOCK_US).tolist())

    def is_sealed(self, span: Span) -> bool:
        return span[1] <= self._sealed_us

    def counts(self, span: Span) -> Record:
        """The span ends at midnights or with the period. What is not known is None."""
        days = slice(*self._starts_us.searchsorted(span))
        counts: Record = {}
        for verdict in _VERDICTS:
            counts[f"{verdict}_readings"] = int(self._readings[verdict][days].sum())
            counts[f"{verdict}_hours"] = int(self._lengths_us[verdict][days].sum()) / HOUR_US
        if self._rested:
            counts["rest_hours"] = float(self._rested.lengths_us[days].sum()) / HOUR_US
            counts["rest_volume_m3"] = float(self._rested.volumes_m3[days].sum())
        sealed = to_iso(self._sealed_us, self._period.zone) if span[0] < self._sealed_us else None
        others = {"accepted_hours": self._accepted_us(span) / HOUR_US, "sealed_before": sealed}
        unsealed = max(span[0], self._sealed_us), span[1]
        others["unscreened_hours"] = round(self._period.reader.unscreened_s(self._period.station, unsealed) / 3600, 6)
        return (dict.fromkeys(counts) if self.is_sealed(span) else counts) | others

    def _accepted_us(self, span: Span) -> int:
        """Periods may overlap, and each moment counts once."""
        reached_us, end_us = span
        length_us = 0
        for from_us, to_us in self._accepted:
            length_us += max(min(to_us, end_us) - max(from_us, reached_us), 0)
            reached_us = max(reached_us, to_us)
        return length_us

    def otherwise(self, verdict: str) -> Period:
        """The period with the readings of one verdict judged the other way."""
        period = self._period
        if not (blocks := self._blocks[verdict]):
            return period
        supposed = Supposed(period.reader, period.station, self._span, verdict == "left_out", blocks, self._days)
        return _SupposedPeriod(period, supposed)


class _SupposedPeriod(Period):
    def __init__(self, period: Period, supposed: Supposed) -> None:
        super().__init__(period.reader, period.station, period.span, period.min_day_coverage, period.exclude_dry_days)
        self.setups = period.setups
        self._supposed = supposed

    def totals(self, periods: Iterable[Span]) -> Iterator[Total]:
        """Each ends at midnights or with the period."""
        days = self._supposed.totals
        starts_us = np.array([day.start_us for day in days])
        for span in periods:
            yield Total.joined(span, days[slice(*starts_us.searchsorted(span))])

    @cached_property
    def _usable(self) -> Span | None:
        return self._supposed.usable()

    @cached_property
    def _all_events(self) -> list[Event]:
        return self._supposed.events()

    @cached_property
    def events(self) -> list[Event]:
        return [event for event in self._all_events if event.overlaps(*self.span)]
