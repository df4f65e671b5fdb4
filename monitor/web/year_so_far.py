"""Each station's spills or bypasses this year, counted as the reports count them, and whether it has doubts."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.base.quality import LEFT_OUT_OF_EVENTS, Flag
from monitor.clock.periods import Span, calendar
from monitor.clock.times import DAY_US, EARLIEST_US, now_us
from monitor.model.station import Station
from monitor.model.summaries import Event
from monitor.model.timeline import Timeline
from monitor.queries.reader import SiteReader
from monitor.reports.edm import MIN_OPERATIONAL_PERCENT, RESTARTS_AFTER_US, counted_spills
from monitor.store import readings, recent, stations

# A lone spike is left out and bridged, and needs nobody's time.
DOUBTED = int(Flag.SUSPECT | Flag.STUCK | Flag.FALSE_ECHO)
DOUBTED_FOR_US = 7 * DAY_US
_LEAD_IN_US = 14 * DAY_US  # Before the year, in which to find where the 12/24 count starts afresh.
_AT_ONCE = 50
_BUDGET_S = 0.15  # Of processor time for one request, on stations that are not on its page.
_KEPT_S_PER_STATION = 0.06  # Ten minutes at 10,000 stations.


class Tally(NamedTuple):
    kind: str  # "spill" or "bypass".
    events: int | None  # None if nothing was measured.
    coverage: float  # Of the year so far.

    @property
    def is_patchy(self) -> bool:
        return 100 * self.coverage < MIN_OPERATIONAL_PERCENT


class YearSoFar(NamedTuple):
    tallies: tuple[Tally, ...] = ()
    has_doubts: bool = False  # Of the last week.


class Years:
    """Keeps the figures between requests, since a large fleet's take seconds to work out."""

    def __init__(self) -> None:
        self.known: dict[str, YearSoFar] = {}
        self._counted_s: dict[str, float] = {}

    def catch_up(self, reader: SiteReader, fleet: Mapping[str, Station]) -> None:
        """Work out the oldest figures again, for a short while."""
        before_s = time.monotonic() - _KEPT_S_PER_STATION * len(fleet)
        due = [name for name in fleet if self._counted_s.get(name, -math.inf) < before_s]
        due.sort(key=lambda name: self._counted_s.get(name, -math.inf))
        until_s = time.thread_time() + _BUDGET_S
        for first in range(0, len(due), _AT_ONCE):
            self.update(reader, [fleet[name] for name in due[first : first + _AT_ONCE]])
            if time.thread_time() > until_s:
                return

    def update(self, reader: SiteReader, wanted: Sequence[Station]) -> None:
        time_us = now_us()
        year = calendar("year", reader.config.zone)(time_us)[0], time_us + 1
        ids = reader.ids(each.name for each in wanted)
        by_id = {ids[each.name]: each for each in wanted if each.name in ids}
        found = reader.query_site(partial(_years, by_id=by_id, year=year), {})
        for each in wanted:
            unmeasured = YearSoFar(tuple(Tally(kind, None, 0.0) for kind in _kinds(each)))
            self.known[each.name] = found.get(each.name, unmeasured)
            self._counted_s[each.name] = time.monotonic()


def _kinds(station: Station) -> list[str]:
    return [kind for kind in ("spill", "bypass") if kind in station.setup.thresholds]


def _years(connection: Connection, by_id: Mapping[int, Station], year: Span) -> dict[str, YearSoFar]:
    ids = list(by_id)
    lately_us = year[1] - DOUBTED_FOR_US
    doubted = recent.flagged(connection, ids, lately_us, DOUBTED)
    events = recent.events(connection, ids, year[0] - _LEAD_IN_US)
    timelines = stations.timelines(connection, [each for each in ids if _kinds(by_id[each])])
    found = {}
    for station_id, station in by_id.items():
        own = events[station_id]
        if not _starts_afresh(own, year[0]):
            own = recent.events(connection, [station_id], EARLIEST_US)[station_id]
        usable = readings.extent(connection, station_id, LEFT_OUT_OF_EVENTS) if station_id in timelines else None
        tallies = tuple(_tally(kind, own, usable, timelines[station_id], year) for kind in _kinds(station))
        # A long run of echoes is a gap, which has no rollups.
        gaps = [event for event in own if event.kind == "gap" and (event.end_us or 0) > lately_us]
        has_doubts = station_id in doubted or any(gap.flags & DOUBTED for gap in gaps)
        found[station.name] = YearSoFar(tallies, has_doubts)
    return found


def _starts_afresh(events: Iterable[Event], year_us: int) -> bool:
    """Whether the lead-in has a spell so long without a spill that nothing before it bears on the count."""
    dry_since_us = year_us - _LEAD_IN_US
    for event in events:
        if event.kind == "spill" and event.start_us < year_us:
            if event.start_us - dry_since_us >= RESTARTS_AFTER_US:
                return True
            dry_since_us = event.end_us or year_us
    return year_us - dry_since_us >= RESTARTS_AFTER_US


def _tally(kind: str, events: Sequence[Event], usable: Span | None, timeline: Timeline, year: Span) -> Tally:
    if usable is None:
        return Tally(kind, None, 0.0)
    first_us, last_us = usable
    spans = [(event.start_us, event.end_us or last_us) for event in events if event.kind == kind]
    starts_us = counted_spills(spans) if kind == "spill" else [start_us for start_us, _ in spans]
    count = sum(year[0] <= start_us < year[1] for start_us in starts_us)
    unmeasured = [(event.start_us, event.end_us or last_us) for event in events if event.kind == "gap"]
    # Readings that were rated without the overflow or the separator have no such events, and would pass for clean.
    unmeasured += [
        (each.since_us, each.until_us) for each in timeline.periods(*year) if kind not in each.setup.thresholds
    ]
    measured_us = _length_without((max(first_us, year[0]), min(last_us, year[1])), unmeasured)
    return Tally(kind, count if count or measured_us else None, measured_us / (year[1] - year[0]))


def _length_without(span: Span, holes: Iterable[Span]) -> int:
    """
    >>> _length_without((0, 100), [(20, 40), (-5, 10), (30, 35), (90, 120)]), _length_without((9, 3), [])
    (60, 0)
    """
    reached_us, end_us = span
    length_us = 0
    for from_us, to_us in [*sorted(holes), (end_us, end_us)]:
        length_us += max(min(from_us, end_us) - reached_us, 0)
        reached_us = max(reached_us, to_us)
    return length_us
