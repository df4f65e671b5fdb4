"""Commits a batch: its readings, their events and the alarms and notices that follow, in one transaction."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.alerting.engine import AlarmEngine
from monitor.alerting.evaluator import Watched
from monitor.alerting.notifier import Notifier, Subject
from monitor.alerting.site_alarms import SITE_RULES, SiteAlarms
from monitor.base.arrays import Integers
from monitor.base.quality import Flag
from monitor.base.units import DisplayUnits, format_duration
from monitor.clock.timekeeper import Timekeeper
from monitor.clock.times import HOUR_US, local_time, now_us
from monitor.config.site import Config
from monitor.model.batch import Batch, batch_of_samples
from monitor.model.rules import Change
from monitor.model.sample import Sample
from monitor.pipeline import retime
from monitor.pipeline.writer import Ledger, Written
from monitor.store import alarms, forwarding, outbox, stations
from monitor.store.database import Store
from monitor.store.engine import driver

log = logging.getLogger(__name__)

# In a fleet, a line for each event would bury the alarms.
MAX_STATIONS_WITH_EVENTS_LOGGED = 100
# Working on a reading takes ten times the memory of holding it, so a large batch is taken in parts.
_PART_SAMPLES = 2000
# With no clock to go by, a longer step back more likely follows a stamp that was wrongly ahead.
_LATE_IN_DOUBT_US = HOUR_US

_News = tuple[int, str]  # A line for the log, with its level.


class _Memory(NamedTuple):
    """What is remembered between commits. It must never run ahead of the store."""

    ledger: Ledger
    watches: AlarmEngine
    eras: retime.Retimer


class _Stored(NamedTuple):
    batch: Batch
    arrivals_us: Integers
    news_rows: dict[str, Sequence[int]]
    to_log: dict[str, Written]


class _NothingUrgent(Exception):
    """Rolls a trial back."""


class Recorder:
    """Nothing is logged as having happened until it is on disk.

    With a `timekeeper`, samples bear an ArrivalClock's stamps. `owner` names this daemon among those of the store.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        timekeeper: Timekeeper | None = None,
        owner: str = "",
        health: SiteAlarms | None = None,
    ) -> None:
        self._config, self._store, self._timekeeper, self._owner = config, store, timekeeper, owner
        self._watched = {
            name: Watched(section.rules, section.setup, config.units(name), config.zone)
            for name, section in config.stations.items()
        }
        self._known = stations.known_setups(watched.setup for watched in self._watched.values())
        self._live = [name for name, section in config.stations.items() if section.sensor.source != "file"]
        self._untimed = {name for name in self._live if not config.stations[name].sensor.expects_time}
        self._ids: dict[str, int] = {}
        self._memory: _Memory | None = None
        subjects: dict[str | None, Subject] = {None: Subject(SITE_RULES, DisplayUnits())}
        for name, watched in self._watched.items() if config.notify else ():
            subjects[name] = Subject({rule.name: rule for rule in watched.rules}, watched.units)
        self.notifier = Notifier(config.site.name, config.zone, list(config.notify), subjects)
        self.health = health or SiteAlarms(config.store.url, config.store.min_free_mb)
        self._step_us = 0

    def register(self) -> None:
        """Add new stations and changed setups to the store."""
        config, news = self._config, list[_News]()
        wanted = {name: (section.setup, section.since_us(config.zone)) for name, section in config.stations.items()}
        with self._store.writing() as connection:
            self._ids = {name: row.id for name, row in stations.lock(connection, wanted).items()}
            forwarding.forget_replicas(connection, wanted)
            memory = self._load(connection)
            if self._timekeeper:
                last_us = memory.watches.last_arrival_us(self._untimed)
                self._timekeeper.resume(memory.eras.state, last_us)
                news += self._follow_timekeeper(connection, memory, self._timekeeper)
            time_us = self._timekeeper.now_us() if self._timekeeper else now_us()
            for name, since_us in stations.adopt_setups(connection, wanted, time_us, self._known).items():
                text = f"{name}: a changed setup holds from {self._when(since_us)}; stored results stay as they are"
                stale = wanted[name][1] not in (None, since_us)
                news.append((logging.INFO, text + "; `since` is not later than the last change" * stale))
            news += self._pass_on(connection, memory.watches.retire(connection))
            memory.watches.save(connection)
        self._memory = memory
        _announce(news)

    def forget(self) -> None:
        """Another writer in this process has found that the locks lapsed."""
        self._memory = None

    def clock_was_set(self, step_us: int) -> None:
        self._step_us += step_us

    def has_work(self) -> bool:
        """Whether a commit is needed, even of no readings."""
        if not self._memory or self._step_us or self._memory.eras.is_moving:
            return True
        return self._timekeeper is not None and self._timekeeper.state != self._memory.eras.state

    def clock_is_due(self) -> bool:
        if not self._memory or self.has_work() or self.notifier.is_due() or self.health.is_due():
            return True
        return self._memory.watches.is_due()

    def commit(
        self,
        arrivals: Iterable[tuple[str, Sample]],
        problems: Mapping[tuple[str, str], stations.Problem],
        follow_clock: bool = False,
        commit_only_on_alarm: bool = False,
    ) -> bool:
        """Returns whether it committed. A trial that brings no alarm or notice is rolled back, and writes nothing."""
        by_station: dict[str, list[Sample]] = defaultdict(list)
        for name, sample in arrivals:
            by_station[name].append(sample)
        news, commit_only_on_alarm = list[_News](), commit_only_on_alarm and not self.has_work()
        try:
            with self._store.writing() as connection:
                memory, self._memory = self._memory or self._load(connection), None
                memory.watches.rewind(connection)
                if self._step_us:
                    self._shift_timers(connection)
                if self._timekeeper:
                    news += self._follow_timekeeper(connection, memory, self._timekeeper)
                changes = self._record(connection, memory, by_station, news) if by_station else []
                for (name, _), problem in problems.items():
                    stations.count_problem(connection, self._ids[name], problem)
                if follow_clock:
                    changes += memory.watches.follow_clock(connection)
                    changes += (("site", change) for change in self.health.follow_clock(connection))
                news += self._pass_on(connection, changes)
                if follow_clock and self.notifier.is_due():
                    self.notifier.follow_clock(connection)
                if commit_only_on_alarm and not (changes or self.notifier.has_queued or memory.watches.await_a_reading):
                    raise _NothingUrgent
                memory.watches.save(connection)
        except _NothingUrgent:
            memory.watches.discard()
            self._memory = memory._replace(ledger=Ledger(self._known))
            return False
        self._memory, self._step_us = memory, 0
        self.health.store_worked(follow_clock)
        _announce(news)
        return True

    def _record(
        self, connection: Connection, memory: _Memory, by_station: Mapping[str, list[Sample]], news: list[_News]
    ) -> list[tuple[str, Change]]:
        # All are written before any is judged, as a rule may look at another station.
        stored = [self._write(connection, memory, some, by_station) for some in _in_parts(by_station)]
        changes: list[tuple[str, Change]] = []
        for batch, arrivals_us, rows, written in stored:
            changes += memory.watches.judge(connection, memory.ledger.setups, batch, arrivals_us.tolist(), rows)
            for name, each in written.items():
                news += self._event_news(name, each, bool(memory.watches[name].held_reading))
        return changes

    def _write(
        self, connection: Connection, memory: _Memory, names: list[str], by_station: Mapping[str, list[Sample]]
    ) -> _Stored:
        sizes = [len(by_station[name]) for name in names]
        samples = [sample for name in names for sample in by_station[name]]
        batch, arrivals_us = batch_of_samples(samples), np.array([sample.arrival_us for sample in samples])
        if self._timekeeper:
            self._date(self._timekeeper, memory, names, sizes, batch, arrivals_us)
        stored = dict(zip(names, memory.ledger.write_lanes(connection, names, sizes, batch), strict=True))
        rows: dict[str, Sequence[int]] = {}
        retained = {row for row, sample in enumerate(samples) if sample.retained}
        for (name, written), size, end in zip(stored.items(), sizes, accumulate(sizes), strict=True):
            rows[name] = range(end - size, end) if written.appended else _new_rows(batch, end - size, end, written)
            if retained:
                rows[name] = [row for row in rows[name] if row not in retained]
            if written.sealed:
                reason = "a reading for a period that store.thin_after has sealed"
                problem = stations.Problem("sealed", written.sealed, now_us(), reason)
                stations.count_problem(connection, self._ids[name], problem)
        return _Stored(batch, arrivals_us, rows, stored if len(self._ids) <= MAX_STATIONS_WITH_EVENTS_LOGGED else {})

    def _date(
        self,
        timekeeper: Timekeeper,
        memory: _Memory,
        names: list[str],
        sizes: list[int],
        batch: Batch,
        arrivals_us: Integers,
    ) -> None:
        """Turn an ArrivalClock's stamps into times of day, in place. A device's own stamps stay."""
        ours = np.array([name in self._untimed for name in names]).repeat(sizes) | (batch["time_us"] == arrivals_us)
        batch["time_us"] += ours * timekeeper.lead_us
        arrivals_us += timekeeper.lead_us
        reckoning = timekeeper.state
        batch["flags"] |= (ours & (batch["time_us"] >= reckoning.offset_us + reckoning.began_us)) * memory.eras.mark
        if timekeeper.in_doubt:
            batch["flags"] |= ours * int(Flag.TIME_UNCERTAIN)
            # This clock cannot tell what is backlog, but the station's own earlier stamps can tell what is late.
            judged_us = np.array([memory.watches[name].judged_us for name in names]).repeat(sizes)
            credible = judged_us <= np.maximum(arrivals_us, batch["time_us"] + _LATE_IN_DOUBT_US)
            arrivals_us[~ours] = np.where(credible, np.maximum(batch["time_us"], judged_us), batch["time_us"])[~ours]

    def _follow_timekeeper(self, connection: Connection, memory: _Memory, timekeeper: Timekeeper) -> Iterator[_News]:
        if move := memory.eras.follow(connection, timekeeper.state):
            to_us = timekeeper.now_us() - move.step_us
            retime.move_setups(connection, list(self._ids), move, to_us)
            memory.watches.shift(connection, sorted(self._untimed), move.from_us, to_us, move.step_us)
            way = f"{format_duration(abs(move.step_us) / 1e6)} {'later' if move.step_us > 0 else 'earlier'}"
            yield logging.INFO, f"readings that this computer stamped since {self._when(move.from_us)} move {way}"
        memory.eras.move_some(connection, memory.ledger, self._live)

    def _shift_timers(self, connection: Connection) -> None:
        alarms.shift_timers(connection, list(self._ids.values()), self._step_us, now_us() - self._step_us)
        outbox.shift_timers(connection, self._step_us)
        self.notifier.look_again()

    def _load(self, connection: Connection) -> _Memory:
        self.notifier.look_again()
        driver.size_cache(connection, len(self._ids))
        watches = AlarmEngine(connection, {name: (self._ids[name], watched) for name, watched in self._watched.items()})
        return _Memory(Ledger(self._known), watches, retime.Retimer(connection, self._owner))

    def _when(self, time_us: int) -> str:
        return local_time(time_us, self._config.zone)

    def _event_news(self, name: str, written: Written, may_be_a_spike: bool) -> Iterator[_News]:
        doubt = "; the next reading may yet show that to be a false echo" * may_be_a_spike
        for part in written.parts:
            if part.start_us is not None and (part.kind == "gap" or part.start_us >= written.added["time_us"][0]):
                yield logging.INFO, f"{name}: event {part.kind} began at {self._when(part.start_us)}{doubt}"
            if part.end_us is not None:
                yield logging.INFO, f"{name}: event {part.kind} ended at {self._when(part.end_us)}"

    def _pass_on(self, connection: Connection, changes: Iterable[tuple[str, Change]]) -> Iterator[_News]:
        for name, change in changes:
            self.notifier.notify(connection, change)
            yield change.news(name, self._when(change.time_us))


def _in_parts(by_station: Mapping[str, list[Sample]]) -> Iterator[list[str]]:
    names, size = [], 0
    for name, samples in by_station.items():
        names.append(name)
        if (size := size + len(samples)) >= _PART_SAMPLES:
            yield names
            names, size = [], 0
    if names:
        yield names


def _new_rows(batch: Batch, start: int, end: int, written: Written) -> list[int]:
    """Of a station's rows, the first for each time that was new, in order of time."""
    times_us, firsts = np.unique(batch["time_us"][start:end], return_index=True)
    return list((start + firsts[np.isin(times_us, written.added["time_us"])]).tolist())


def _announce(news: list[_News]) -> None:
    for level, text in news:
        log.log(level, "%s", text)
