"""Read access to a site's store, beside a running daemon or without one. It creates no store.

Long reads take a transaction for each page, so that a slow reader does not make the write-ahead log grow.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, groupby, islice
from typing import Any, NamedTuple, TypeVar, cast

from sqlalchemy import Connection

from monitor.base.errors import InputError
from monitor.base.quality import CONFLICT, LEFT_OUT_OF_EVENTS
from monitor.base.units import DisplayUnits
from monitor.clock.periods import Span, SpanOf, calendar, spans
from monitor.clock.times import EARLIEST_US, LATEST_US, now_us, to_iso
from monitor.config.site import Config
from monitor.model.batch import Batch
from monitor.model.reading import Reading
from monitor.model.setup import DatedSetup, Timeline
from monitor.model.station import Station
from monitor.model.summaries import SPAN_US, Event, Total
from monitor.pipeline import references, retime, summaries
from monitor.pipeline.resample import streamed_rollups
from monitor.queries.forwarding import Progress, StationCache, learn, progress
from monitor.rating.rate import rate
from monitor.store import alarms, corrections, outbox, overview, readings, schema, stations
from monitor.store.corrections import Correction
from monitor.store.database import Store
from monitor.store.readings import PAGE_ROWS

_Result = TypeVar("_Result")
_TOTALS_AT_ONCE = 500


class Status(NamedTuple):
    readings: int = 0
    last: Reading | None = None
    other_raw: Sequence[float | None] = ()
    alarms: Sequence[str] = ()
    problems: Sequence[stations.Problem] = ()
    shelves: Sequence[tuple[str, int]] = ()


class SiteReader:
    def __init__(self, config: Config, station_cache: StationCache | None = None) -> None:
        self.config = config
        self._store = Store(config.store.url, small_cache=True)
        self._stations = station_cache or StationCache(config)
        self._ids: dict[str, int] = {}
        revision = self._store.revision()
        self.exists = revision is not None
        if self.exists and revision != schema.REVISION:
            self._store.migrate()
        self.survey(retime.keep_daemons_time, None)
        if config.hub:
            self.survey(self.learn_setups, None)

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

    def learn_setups(self, connection: Connection, only: str | None = None) -> None:
        if self.config.hub:
            sections = self.config.stations
            learn({only: sections[only]} if only in sections else sections, connection)

    def forwarding(self) -> dict[str, Progress]:
        if not (self.config.hub or self.config.forward):
            return {}
        return self.survey(partial(progress, self.config), None) or progress(self.config, None)

    def close(self) -> None:
        self._store.close()

    def ask(self, name: str, query: Callable[[Connection, int], _Result], otherwise: Any) -> _Result:
        """A station that has left the configuration keeps its history, and one new to it has none."""
        if self.exists:
            with self._store.reading() as connection:
                if name not in self._ids and (station := stations.find(connection, name)):
                    self._ids[name] = station.id
                if name in self._ids:
                    return query(connection, self._ids[name])
        self.config.section(name)
        return cast(_Result, otherwise)

    def survey(self, query: Callable[[Connection], _Result], otherwise: Any) -> _Result:
        """The same for a question about the whole site."""
        if not self.exists:
            return cast(_Result, otherwise)
        with self._store.reading() as connection:
            return query(connection)

    def status(self, only: str | None = None) -> dict[str, Status]:
        statuses = dict.fromkeys(self.config.stations if only is None else [only], Status())

        def fill(connection: Connection) -> None:
            self.learn_setups(connection, only)
            time_us, active = now_us(), defaultdict(list)
            problems, shelves = overview.counted_problems(connection), overview.shelved(connection, time_us)
            for alarm in alarms.all_active(connection):
                active[alarm.station].append(alarm.name)
            for name, (id_, count, last) in overview.latest(connection, time_us, only).items():
                if name in statuses:
                    others = _with_rivals(connection, id_, [last])[0][1] if last and last.flags & CONFLICT else ()
                    more = active.get(name, ()), problems.get(id_, ()), shelves.get(id_, ())
                    statuses[name], self._ids[name] = Status(count, last, others, *more), id_

        self.survey(fill, None)
        return statuses

    def totals_today(self, names: Iterable[str]) -> dict[str, Total]:
        """Up to now, for stations that `status` has found."""
        time_us, ids = now_us(), {name: self._ids[name] for name in names if name in self._ids}
        span = calendar("day", self.config.zone)(time_us)[0], time_us + 1
        found = self.survey(lambda connection: overview.totals(connection, ids.values(), span, 0), {})
        return {name: found[id_] for name, id_ in ids.items()}

    def active_alarms(self) -> list[alarms.Alarm]:
        return self.survey(alarms.all_active, [])

    def rate(self, timeline: Timeline, batch: Batch) -> None:
        """Rate readings that are not stored, with what the store has from other stations."""
        if self.exists:
            with self._store.reading() as connection:
                references.rate(connection, timeline, batch)
        else:
            rate(timeline, batch)

    def extent(self, name: str, usable: bool = False) -> Span | None:
        """The times of the first and the last reading."""
        return self.ask(name, lambda c, id_: readings.extent(c, id_, LEFT_OUT_OF_EVENTS * usable), None)

    def bounded(self, name: str, period: Span) -> Span | None:
        """The period, with an open end brought in to the station's record."""
        from_us, to_us = period
        if extent := self.extent(name):
            from_us = extent[0] if from_us == EARLIEST_US else from_us
            to_us = max(extent[1], extent[0] + 1) if to_us == LATEST_US else to_us
        return (from_us, to_us) if EARLIEST_US < from_us < to_us < LATEST_US else None

    def readings(
        self, name: str, from_us: int = EARLIEST_US, to_us: int = LATEST_US, page_rows: int = PAGE_ROWS
    ) -> Iterator[tuple[Reading, Sequence[float | None]]]:
        """Each reading, oldest first, with the other values that came for its time."""

        def next_page(connection: Connection, station_id: int) -> list[tuple[Reading, Sequence[float | None]]]:
            rows = readings.page(connection, station_id, from_us, to_us, page_rows)
            return _with_rivals(connection, station_id, rows)

        while page := self.ask(name, next_page, []):
            yield from page
            from_us = page[-1][0].time_us + 1

    def events(self, name: str, from_us: int = EARLIEST_US, to_us: int = LATEST_US) -> list[Event]:
        return self.ask(name, lambda c, id_: summaries.events_between(c, id_, from_us, to_us), [])

    def totals(self, name: str, periods: Iterable[Span]) -> Iterator[Total]:
        """For periods that start and end on quarter hours."""
        remaining = iter(periods)
        while some := list(islice(remaining, _TOTALS_AT_ONCE)):
            yield from self.ask(name, partial(summaries.totals, spans=some), [Total.of(span, []) for span in some])

    def resampled(self, name: str, span_of: SpanOf, from_us: int, to_us: int) -> Iterator[Total]:
        """Totals over steps of any length, from the readings themselves."""
        period, timeline = (span_of(from_us)[0], span_of(to_us - 1)[1]), self.corrections(name)[1]
        if period[0] < timeline.sealed_us:  # Only the rollups still know all that happened there.
            if any(edge_us % SPAN_US for edge_us in span_of(from_us)):
                sealed = f"the readings before {to_iso(timeline.sealed_us, self.config.zone)} have been thinned"
                raise InputError(f"{sealed}; give a multiple of 15 min, or start --from there")
            return self.totals(name, spans(span_of, *period))
        return self._streamed(name, span_of, period, timeline)

    def _streamed(self, name: str, span_of: SpanOf, period: Span, timeline: Timeline) -> Iterator[Total]:
        known = name in self._ids
        rollups = streamed_rollups(self._store, self._ids[name], timeline, period, span_of) if known else ()
        by_start = groupby(chain.from_iterable(rollups), lambda rollup: rollup.start_us)
        start_us, group = next(by_start, (None, ()))
        for span in spans(span_of, *period):
            yield Total.of(span, list(group) if start_us == span[0] else [])
            if start_us == span[0]:
                start_us, group = next(by_start, (None, ()))

    def setups_used(self, name: str, from_us: int, to_us: int) -> list[DatedSetup]:
        """Each setup that rated a reading of the period, dated by the first and last of them."""

        def query(connection: Connection, station_id: int) -> list[DatedSetup]:
            by_id = stations.timeline(connection, station_id).by_id
            used = readings.setup_ids(connection, station_id, from_us, to_us)
            return [DatedSetup(id_, first_us, by_id[id_], last_us) for id_, (first_us, last_us) in used.items()]

        return self.ask(name, query, [])

    def corrections(self, name: str) -> tuple[list[Correction], Timeline]:
        return self.ask(
            name, lambda c, id_: (corrections.of_station(c, id_), stations.timeline(c, id_)), ([], Timeline([]))
        )

    def alarm_steps(self, from_us: int) -> list[alarms.Step]:
        return self.survey(lambda connection: alarms.steps(connection, from_us), [])

    def site_troubles(self) -> tuple[list[str], dict[str, int]]:
        """The site's own active alarms, and how many notices wait for each recipient."""
        return self.survey(lambda c: (list(alarms.active(c, None)), outbox.counts(c)), ([], {}))

    def alarms(self, from_us: int = EARLIEST_US, to_us: int = LATEST_US) -> list[alarms.Alarm]:
        return self.survey(lambda connection: alarms.history(connection, from_us, to_us), [])


def _with_rivals(
    connection: Connection, station_id: int, rows: list[Reading]
) -> list[tuple[Reading, Sequence[float | None]]]:
    rivals = readings.rivals(connection, station_id, rows)
    return [(row, [other.raw for other in rivals.get(row.time_us, ())]) for row in rows]
