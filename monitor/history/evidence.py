"""Judges each visit against today's record, and gives totals the error of the level that the visits show.

It is done when totals are read, as a visit may be entered late and speaks for the time before it too.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.history.sensed import REACH_US, own_levels, sensed_from, sides_of
from monitor.model.batch import NO_READINGS, Batch
from monitor.model.evidence import Stretch
from monitor.model.setup import Setup
from monitor.model.summaries import Total
from monitor.model.timeline import Timeline
from monitor.model.visit import Finding, Visit
from monitor.rating.checked_totals import Checks
from monitor.rating.checks import Comparison, compare
from monitor.rating.stretches import MOST_VISITS, Check, stretches_of
from monitor.store import approvals, overview, stations, summaries, visits

NO_CHECKS = Checks([], Timeline([]))


class Supposed(NamedTuple):
    """For a dry run: one station's timeline as it would be, and what would become of its readings."""

    timeline: Timeline
    amend: Callable[[Connection, Batch], Batch]


def totals(connection: Connection, station_id: int, spans: Sequence[Span]) -> list[Total]:
    """As `summaries.totals`, with the evidence. The periods may be in any order."""
    whole = min(span[0] for span in spans), max(span[1] for span in spans)
    return summaries.totals(connection, station_id, spans, of_station(connection, station_id, whole).add)


def rough_totals(
    connection: Connection, ids: Collection[int], spans: Sequence[Span], reach_us: int
) -> list[dict[int, Total]]:
    """As `overview.totals`, with the evidence, for each of some periods that are in order."""
    checks = of_stations(connection, ids, (spans[0][0], spans[-1][1])) if spans else {}
    others = [each for each in ids if each not in checks]
    found = []
    for span in spans:
        rollups = overview.rollups(connection, list(checks), span, reach_us)
        checked = {each: own.add(Total.of(span, []), rollups.get(each, [])) for each, own in checks.items()}
        found.append(overview.totals(connection, others, span, reach_us) | checked)
    return found


def of_station(connection: Connection, station_id: int, span: Span, supposed: Supposed | None = None) -> Checks:
    return of_stations(connection, [station_id], span, supposed).get(station_id, NO_CHECKS)


def of_stations(
    connection: Connection, ids: Collection[int], span: Span, supposed: Supposed | None = None
) -> dict[int, Checks]:
    """Of those that have any evidence for a period. The number of queries does not grow with that of the stations.

    An approved period keeps the stretches that it was approved with.
    """
    logged = visits.with_levels(connection, list(ids))
    kept = approvals.stretches(connection, list(ids), span)
    if not (logged or kept):
        return {}
    timelines = stations.timelines(connection, list(logged | kept))
    if supposed:
        timelines = dict.fromkeys(timelines, supposed.timeline)
    judges = {each: Judge(logged.get(each, []), timeline, span) for each, timeline in timelines.items()}
    while wanted := [(judge, visit) for judge in judges.values() for visit in judge.wanted()]:
        near = visits.readings_near(connection, [visit for _, visit in wanted])
        for judge, visit in wanted:
            batch = near.get(visit.id, NO_READINGS)
            judge.judge(visit, supposed.amend(connection, batch) if supposed and len(batch) else batch)
    found = {}
    for each, judge in judges.items():
        stretches = [*kept.get(each, ()), *judge.stretches()]
        if own := [stretch for stretch in stretches if stretch.from_us < span[1] and span[0] < stretch.to_us]:
            found[each] = Checks(own, timelines[each])
    return found


def to_keep(connection: Connection, station_id: int, span: Span) -> tuple[list[Stretch], list[Finding]]:
    """For an approval: a period's stretches, and the visits that they may rest on."""
    stretches = [each.within(span) for each in of_station(connection, station_id, span).stretches]
    if not stretches:
        return [], []
    logged = visits.with_levels(connection, [station_id])[station_id]
    first = bisect_left([visit.time_us for visit in logged], span[0])
    return stretches, [visit.finding for visit in logged[max(first - MOST_VISITS, 0) :]]


class Judge:
    """Judges as many of a station's visits as bear on a period, so that every period gets the same stretches."""

    def __init__(self, logged: Sequence[Visit], timeline: Timeline, span: Span) -> None:
        self._span = max(span[0], timeline.approved_us), span[1]
        self._logged = logged if self._span[0] < self._span[1] and timeline.setups else []
        self._timeline = timeline
        self._judged: dict[int, Check | None] = {}

    def wanted(self) -> list[Visit]:
        """Those of the period, and on each side enough that could be compared with the record."""
        times_us = [visit.time_us for visit in self._logged]
        first, last = bisect_left(times_us, self._span[0]), bisect_right(times_us, self._span[1])
        wanted = list(self._logged[first:last])
        for side in (self._logged[:first][::-1], self._logged[last:]):
            failed = sum(self._judged.get(visit.id, True) is None for visit in side)
            usable = sum(bool(self._judged.get(visit.id)) for visit in side)
            wanted += side[: MOST_VISITS + 1 + 2 * failed] if usable <= MOST_VISITS else []
        return [visit for visit in wanted if visit.id not in self._judged]

    def judge(self, visit: Visit, near: Batch) -> None:
        assert visit.level_m is not None
        before, after = sides_of(visit, LATEST_US // 2)
        found = self._compare(near, before, visit.time_us, visit.level_m, visit.time_us - 1)
        left = None
        if after and visit.level_after_m is not None:
            left = self._compare(near, after, visit.left_us, visit.level_after_m, visit.left_us)
        elif found and not visit.cleaned:
            left = found._replace(recorded_m=found.own_m + self._timeline.offset_m(visit.time_us))
        shift = next((each for each in self._timeline.shifts if each.shift.checked_us == visit.time_us), None)
        correction = (shift.from_us, shift.shift.is_drift) if shift else (None, False)
        self._judged[visit.id] = Check(found, left, *correction) if found else None

    def _compare(self, near: Batch, side: Span, time_us: int, rule_m: float, offset_us: int) -> Comparison | None:
        """A correction that starts at the visit is not in the record just before it, which is at `offset_us`."""
        timeline = self._timeline
        near = near[slice(*near["time_us"].searchsorted(side))]
        sensed = sensed_from(near[abs(near["time_us"] - time_us) <= REACH_US], timeline, time_us)
        if not sensed or _sensor(setup := timeline.by_id[sensed.setup_id]) != _sensor(timeline.at(offset_us).setup):
            return None
        usable = own_levels(near[near["flags"] & LEFT_OUT_OF_EVENTS == 0], timeline, setup.sensor)
        offset_m = setup.offset_m(offset_us)
        return compare(setup, usable, (time_us, rule_m), sensed.own_level_m, sensed.unsteady_m, offset_m)

    def stretches(self) -> Iterator[Stretch]:
        checks = [check for visit in self._logged if (check := self._judged.get(visit.id))]
        approved_us = self._timeline.approved_us
        for from_us, to_us in self._sensors_periods() if checks else ():
            own = [each for each in checks if from_us < each.found.time_us <= to_us]
            for stretch in stretches_of(own, (from_us, to_us)):
                if stretch.to_us > approved_us:
                    yield stretch.within((approved_us, LATEST_US))

    def _sensors_periods(self) -> Iterator[Span]:
        """Each has one sensor and one zero. A correction that no visit made is a zero that was measured again."""
        periods = self._timeline.periods(EARLIEST_US, LATEST_US)
        edges_us = {next(own).since_us for _, own in groupby(periods, lambda dated: _sensor(dated.setup))}
        visited_us = {visit.time_us for visit in self._logged}
        edges_us |= {each.shift.checked_us for each in self._timeline.shifts} - visited_us
        return pairwise([*sorted(edges_us), LATEST_US])


def _sensor(setup: Setup) -> tuple[object, ...]:
    """Another stated accuracy means another sensor."""
    return setup.sensor.zero, setup.sensor.accuracy_m, setup.sensor.accuracy_share
