"""Read access to a site's store, beside a running daemon or without one. It creates no store.

Long reads take a transaction for each page, so that a slow reader does not make the write-ahead log grow.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from sqlalchemy import Connection

from monitor.base.errors import InputError
from monitor.base.quality import CONFLICT, LEFT_OUT_OF_EVENTS
from monitor.base.units import DisplayUnits
from monitor.clock.periods import Span, SpanOf, calendar, spans
from monitor.clock.times import EARLIEST_US, LATEST_US, now_us, to_iso
from monitor.config.site import Config
from monitor.history import evidence
from monitor.model.batch import Batch
from monitor.model.reading import Reading
from monitor.model.station import Station
from monitor.model.summaries import SPAN_US, Event, Total
from monitor.model.timeline import DatedSetup, Timeline
from monitor.pipeline import references, retime
from monitor.pipeline.resample import streamed_totals
from monitor.queries.forwarding import ConfiguredStations, Progress, progress
from monitor.rating.checked_totals import Checks
from monitor.rating.rate import rate
from monitor.rating.steps import SpacingsAt
from monitor.store import (
    alarms,
    approvals,
    corrections,
    late,
    outbox,
    overview,
    plot_rows,
    readings,
    replicas,
    schema,
    snapshots,
    spacing,
    stations,
    stray_messages,
    summaries,
)
from monitor.store.alarms import Alarm, Step, Wanted
from monitor.store.corrections import Correction
from monitor.store.database import Store, locks_on
from monitor.store.engine.address import Address
from monitor.store.late import LateCount
from monitor.store.plot_rows import Rows
from monitor.store.readings import PAGE_ROWS
from monitor.store.stations import Problem

_Result = TypeVar("_Result")
_TOTALS_AT_ONCE = 500


class Status(NamedTuple):
    """A station as `weirmon status` shows it."""

    readings: int = 0
    last: Reading | None = None
    other_raw: Sequence[float | None] = ()
    alarms: Sequence[str] = ()
    problems: Sequence[stations.Problem] = ()
    shelves: Sequence[tuple[str, int]] = ()  # Each shelved alarm, and until when.
    approved_us: int | None = None
    late: LateCount = LateCount()  # What waits for the approved period to be reopened.
    late_at_unit: LateCount = LateCount()


class SiteReader:
    def __init__(self, config: Config, stations: ConfiguredStations | None = None) -> None:
        self.config = config
        self._store = Store(config.store.url, small_cache=True)
        self._stations = stations or ConfiguredStations(config)
        self._ids: dict[str, int] = {}
        revision = self._store.revision()
        self.exists = revision is not None
        if self.exists and revision != schema.REVISION:
            self._store.migrate()
        self.query_site(retime.keep_daemons_time, None)

    def stations(self, names: Collection[str] | None = None) -> dict[str, Station]:
        """The named stations, or all. At a hub, a forwarded one has the setup that its unit last sent."""
        wanted = self.config.stations.keys() if names is None else names
        if not (self.config.hub and self.exists):
            return self._stations.get(wanted, None)
        with self._store.reading() as connection:
            return self._stations.get(wanted, connection)

    def station(self, name: str) -> Station:
        return self.stations([name])[name]

    def units(self, name: str) -> DisplayUnits:
        """The units in which to show a station's record, also after it has left the configuration."""
        return self.station(name).units if name in self.config.stations else self.config.display_units(DisplayUnits())

    def store_id(self) -> str | None:
        return self._store.identity() if self.exists else None

    def site_problems(self) -> list[Problem]:
        """The counts of input that was for no station."""
        strays = self.query_site(stray_messages.read, None)
        return [strays] if strays else []

    def forwarding(self) -> dict[str, Progress]:
        if not (self.config.hub or self.config.forward):
            return {}
        return self.query_site(partial(progress, self.config), None) or progress(self.config, None)

    def close(self) -> None:
        self._store.close()

    def _query_station(self, name: str, query: Callable[[Connection, int], _Result], otherwise: Any) -> _Result:
        """Run a query with the station's id, in a transaction of its own.

        A station that has left the configuration keeps its history, and one that is new to it gives `otherwise`.
        """
        if self.exists:
            with self._store.reading() as connection:
                if station := stations.find(connection, name):  # Each time, as a rename can change its id.
                    self._ids[name] = station.id
                    return query(connection, station.id)
        self.config.section(name)  # Refuses a name that neither has.
        return cast(_Result, otherwise)

    def query(self, name: str, query: Callable[[Connection, int], _Result], otherwise: Any = None) -> _Result:
        """The same, for the other modules of this package."""
        return self._query_station(name, query, otherwise)

    def query_site(self, query: Callable[[Connection], _Result], otherwise: Any) -> _Result:
        """Run a query about the whole site, or give `otherwise` if there is no store."""
        if not self.exists:
            return cast(_Result, otherwise)
        with self._store.reading() as connection:
            return query(connection)

    # Every station at once

    def status(self, only: str | None = None) -> dict[str, Status]:
        statuses = dict.fromkeys(self.config.stations if only is None else [only], Status())
        if not self.exists:
            return statuses
        time_us = now_us()
        with self._store.reading() as connection:
            problems = overview.counted_problems(connection)
            shelves = overview.shelved(connection, time_us)
            approved_us = approvals.approved_until(connection)
            waiting = late.counts(connection)
            at_units = replicas.late_at_units(connection) if self.config.hub else {}
            active = defaultdict(list)
            for alarm in alarms.all_active(connection):
                active[alarm.station].append(alarm.name)
            for name, (id_, count, last) in overview.latest(connection, time_us, only).items():
                if name not in statuses:
                    continue
                self._ids[name] = id_
                other_raw: Sequence[float | None] = ()
                if last and last.flags & CONFLICT:
                    ((_, other_raw),) = _with_duplicates(connection, id_, [last])
                statuses[name] = Status(
                    count,
                    last,
                    other_raw,
                    active.get(name, ()),
                    problems.get(id_, ()),
                    shelves.get(id_, ()),
                    approved_us.get(id_),
                    waiting.get(id_, LateCount()),
                    at_units.get(id_, LateCount()),
                )
        return statuses

    def latest_readings(self) -> dict[str, Reading | None]:
        """A part of `status`, at less cost."""
        found = self.query_site(lambda connection: overview.latest(connection, now_us()), {})
        return {name: latest.reading for name, latest in found.items()}

    def ids(self, names: Iterable[str]) -> dict[str, int]:
        """Of those stations that `status` has found in the store."""
        return {name: self._ids[name] for name in names if name in self._ids}

    def totals_today(self, names: Iterable[str], with_evidence: bool = True) -> dict[str, Total]:
        """The totals since midnight, of those stations that `status` has found in the store."""
        time_us = now_us()
        span = calendar("day", self.config.zone)(time_us)[0], time_us + 1
        ids = self.ids(names)
        if with_evidence:
            found = self.query_site(lambda c: evidence.rough_totals(c, ids.values(), [span], 0)[0], {})
        else:
            found = self.query_site(lambda c: overview.totals(c, ids.values(), span, 0), {})
        return {name: found[id_] for name, id_ in ids.items()}

    def spacings_at(self, name: str) -> SpacingsAt:
        """For working out steps of one station, whatever index they give it."""
        return lambda _, times_us: self._query_station(name, partial(spacing.at, times_us=times_us), 0 * times_us)

    def reach_us(self, name: str, timeline: Timeline, to_us: int) -> int:
        """How far after a period's end the block can lie that has its last rollups."""
        if not timeline.holds:
            return timeline.max_gap_us
        return self._query_station(name, partial(summaries.reach_us, timeline=timeline, to_us=to_us), 0)

    def rough_totals(self, name: str, periods: Sequence[Span], max_gap_us: int) -> list[Total]:
        """Totals for a chart. The database adds them up if it can, which is quick but gives few of their flags."""

        def query(connection: Connection, id_: int) -> list[Total]:
            timeline = stations.timeline(connection, id_)
            reach_us = max([max_gap_us, *(summaries.reach_us(connection, id_, timeline, end) for _, end in periods)])
            return [each[id_] for each in evidence.rough_totals(connection, [id_], periods, reach_us)]

        return self._query_station(name, query, [Total.of(span, []) for span in periods])

    # One station's record

    def rate(self, timeline: Timeline, batch: Batch) -> None:
        """Rate readings that are not stored, with what the store has from other stations."""
        if self.exists:
            with self._store.reading() as connection:
                references.fill_in(connection, timeline.by_id, batch)
        rate(timeline.by_id, batch, timeline.invalid_periods)

    def extent(self, name: str, usable: bool = False) -> Span | None:
        """The times of the first and the last reading."""
        left_out = LEFT_OUT_OF_EVENTS if usable else 0
        return self._query_station(name, lambda c, id_: readings.extent(c, id_, left_out), None)

    def usable_for(self, name: str, end_us: int) -> Span | None:
        """The usable extent, for a period that ends at a time. An approved one has it as it was then."""
        extent = self.extent(name, usable=True)
        found = self._query_station(name, partial(approvals.edge_after, time_us=end_us), None)
        if not found:
            return extent
        last_us = found[1].usable_us
        return (extent[0], last_us) if extent and extent[0] <= last_us else None

    def late(self, name: str) -> LateCount:
        return self._query_station(name, partial(late.count, span=(EARLIEST_US, LATEST_US)), LateCount())

    def left_out_flags(self, name: str, from_us: int, to_us: int) -> int:
        run = self._query_station(name, lambda c, id_: summaries.left_out(c, id_, from_us - 1, to_us), None)
        return run.flags if run else 0

    def unscreened_s(self, name: str, span: Span) -> float:
        return self._query_station(name, partial(snapshots.unscreened_s, span=span), 0.0)

    def bounded(self, name: str, period: Span) -> Span | None:
        """The period, with an open end brought in to the station's record."""
        from_us, to_us = period
        if extent := self.extent(name):
            first_us, last_us = extent
            from_us = first_us if from_us == EARLIEST_US else from_us
            to_us = max(last_us, first_us + 1) if to_us == LATEST_US else to_us
        return (from_us, to_us) if EARLIEST_US < from_us < to_us < LATEST_US else None

    def readings(
        self, name: str, from_us: int = EARLIEST_US, to_us: int = LATEST_US, page_rows: int = PAGE_ROWS
    ) -> Iterator[tuple[Reading, Sequence[float | None]]]:
        """Each reading, oldest first, with the other values that came for its time."""

        def next_page(connection: Connection, station_id: int) -> list[tuple[Reading, Sequence[float | None]]]:
            rows = readings.page(connection, station_id, from_us, to_us, page_rows)
            return _with_duplicates(connection, station_id, rows)

        while page := self._query_station(name, next_page, []):
            yield from page
            last, _ = page[-1]
            from_us = last.time_us + 1

    def events(self, name: str, from_us: int = EARLIEST_US, to_us: int = LATEST_US) -> list[Event]:
        return self._query_station(name, lambda c, id_: summaries.events_between(c, id_, from_us, to_us), [])

    def totals(self, name: str, periods: Iterable[Span]) -> Iterator[Total]:
        """The totals of periods that start and end on quarter hours."""
        remaining = iter(periods)
        while some := list(islice(remaining, _TOTALS_AT_ONCE)):
            yield from self._query_station(
                name, partial(evidence.totals, spans=some), [Total.of(span, []) for span in some]
            )

    def resampled(self, name: str, span_of: SpanOf, from_us: int, to_us: int) -> Iterator[Total]:
        """Totals over steps of any length, from the readings themselves."""
        start_us, _ = span_of(from_us)
        _, end_us = span_of(to_us - 1)
        timeline = self.timeline(name)
        if start_us < timeline.sealed_us:  # Only the rollups still know all that happened there.
            if any(edge_us % SPAN_US for edge_us in span_of(from_us)):
                sealed = f"the readings before {to_iso(timeline.sealed_us, self.config.zone)} have been thinned"
                raise InputError(f"{sealed}; give a multiple of 15 min, or start --from there")
            return self.totals(name, spans(span_of, start_us, end_us))
        if name not in self._ids:
            return (Total.of(span, []) for span in spans(span_of, start_us, end_us))
        period = start_us, end_us
        return streamed_totals(self._store, self._ids[name], timeline, period, span_of, self.checks(name, period))

    def checks(self, name: str, span: Span) -> Checks:
        return self._query_station(name, partial(evidence.of_station, span=span), evidence.NO_CHECKS)

    def timeline(self, name: str) -> Timeline:
        return self._query_station(name, stations.timeline, Timeline([]))

    def setups_used(self, name: str, from_us: int, to_us: int) -> list[DatedSetup]:
        """Each setup that rated a reading of the period, dated by the first and last of them."""

        def query(connection: Connection, station_id: int) -> list[DatedSetup]:
            by_id = stations.timeline(connection, station_id).by_id
            used = readings.setup_ids(connection, station_id, from_us, to_us)
            return [DatedSetup(id_, first_us, by_id[id_], last_us) for id_, (first_us, last_us) in used.items()]

        return self._query_station(name, query, [])

    def corrections(self, name: str) -> tuple[list[Correction], Timeline]:
        return self._query_station(
            name, lambda c, id_: (corrections.of_station(c, id_), stations.timeline(c, id_)), ([], Timeline([]))
        )

    # Alarms

    def alarms(self, from_us: int = EARLIEST_US, to_us: int = LATEST_US) -> list[Alarm]:
        return self.query_site(lambda connection: alarms.history(connection, from_us, to_us), [])

    def active_alarms(self) -> list[Alarm]:
        return self.query_site(alarms.all_active, [])

    def alarm(self, alarm_id: int) -> Alarm | None:
        return self.query_site(lambda connection: alarms.find(connection, alarm_id), None)

    def alarm_page(self, wanted: Wanted, offset: int, limit: int, after: tuple[int, int] | None = None) -> list[Alarm]:
        return self.query_site(lambda connection: alarms.page(connection, wanted, offset, limit, after), [])

    def alarm_steps(self, from_us: int) -> list[Step]:
        return self.query_site(lambda connection: alarms.steps(connection, from_us), [])

    def site_troubles(self) -> tuple[list[str], dict[str, int]]:
        """The site's own active alarms, and how many notices wait for each recipient."""
        return self.query_site(lambda c: (list(alarms.active(c, None)), outbox.counts(c)), ([], {}))

    # What the hydrograph reads, of a station that the store has

    def batches(self, name: str, span: Span, fields: Sequence[str]) -> Iterator[Batch]:
        """The period's readings, with only the named fields filled in."""
        from_us, to_us = span
        query = partial(readings.batch, to_us=to_us, names=fields)
        while len(batch := self._query_station(name, partial(query, from_us=from_us), ())):
            yield batch
            from_us = int(batch["time_us"][-1]) + 1

    def has_more_readings(self, name: str, span: Span, count: int) -> bool:
        return self._query_station(name, lambda c, id_: readings.holds_more(c, id_, span, count), False)

    def last_usable(self, name: str) -> Reading | None:
        query = partial(readings.last_before, time_us=LATEST_US, left_out=LEFT_OUT_OF_EVENTS)
        return self._query_station(name, query, None)

    def neighbours(self, name: str, span: Span) -> Batch:
        """The last usable reading before the period, and the first after it."""
        from_us, to_us = span

        def query(connection: Connection, station_id: int) -> Batch:
            before = readings.beside(connection, station_id, from_us, LEFT_OUT_OF_EVENTS, 1, backward=True)
            after = readings.beside(connection, station_id, to_us - 1, LEFT_OUT_OF_EVENTS, 1, backward=False)
            return np.concatenate([before, after])

        return self._query_station(name, query, None)

    def extremes(self, name: str, blocks: Span, length_us: int, quantity: str, with_uncertainty: bool) -> Rows:
        """The lowest and the highest value of each quarter hour, or of each whole block."""
        query = plot_rows.quarters if length_us == SPAN_US else plot_rows.whole_blocks
        return self._query_station(name, lambda c, id_: query(c, id_, blocks, quantity, with_uncertainty), None)

    def event_spans(self, name: str, span: Span, kinds: tuple[str, ...]) -> dict[str, list[Span]]:
        return self._query_station(name, lambda c, id_: plot_rows.stretches(c, id_, span, kinds), None)


def _with_duplicates(
    connection: Connection, station_id: int, rows: list[Reading]
) -> list[tuple[Reading, Sequence[float | None]]]:
    duplicates = readings.rivals(connection, station_id, rows)
    return [(row, [other.raw for other in duplicates.get(row.time_us, ())]) for row in rows]


def is_recording(address: Address, names: Iterable[str] | None = None) -> bool:
    """Whether a daemon holds one of these stations, or else any that the store has."""
    if isinstance(address, Path) and not Path(f"{address.resolve()}.lock").exists():
        return False  # The store may be a backup, on a disk where no lock file can be made.
    if names is None:
        with closing(Store(address)) as store, store.reading() as connection:
            names = stations.by_name(connection).keys()
    with closing(locks_on(address)) as locks:
        return bool(locks.held([f"station {name}" for name in names]))
