"""Commits live samples: it gives them their times, and hands them to a transaction."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from sqlalchemy import Connection

from monitor.alerting.notifier import Notifier
from monitor.alerting.site_alarms import SiteAlarms
from monitor.base.arrays import Integers, Mask
from monitor.base.quality import Flag
from monitor.base.retry import Throttle
from monitor.base.units import format_duration
from monitor.clock.timekeeper import Timekeeper
from monitor.clock.times import HOUR_US, local_time, now_us
from monitor.config.site import Config
from monitor.model.batch import Batch, batch_of_samples
from monitor.model.rules import AlarmChange
from monitor.model.sample import Sample
from monitor.model.station import Station
from monitor.pipeline import late_batches
from monitor.pipeline.changes import Append, Revision
from monitor.pipeline.device_clocks import DeviceClocks
from monitor.pipeline.incoming import Incoming
from monitor.pipeline.news import NOT_NEWS
from monitor.pipeline.retime import Retimer
from monitor.pipeline.transaction import Pipeline, Transaction
from monitor.store import alarms, outbox, replicas, stations, stray_messages
from monitor.store.database import Store
from monitor.store.engine import driver
from monitor.store.stations import Known, Problem

# In a fleet, a line for each event would bury the alarms.
MAX_STATIONS_WITH_EVENTS_LOGGED = 100
# Working on a reading takes ten times the memory of holding it, so a large batch is taken in parts.
_PART_SAMPLES = 2000
# With no clock to go by, a longer step back more likely follows a stamp that was wrongly ahead.
_LATE_IN_DOUBT_US = HOUR_US

Samples = Mapping[str, list[Sample]]


class Recorder:
    """Records the stations of a configuration.

    With a `timekeeper`, samples bear an ArrivalClock's stamps. `owner` names this daemon among those of the store.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        timekeeper: Timekeeper | None = None,
        owner: str = "",
        site_alarms: SiteAlarms | None = None,
    ) -> None:
        self._zone = config.zone
        self._timekeeper = timekeeper
        self._owner = owner
        self._stations = {name: config.station(name) for name in config.stations}
        self._live = [name for name, station in self._stations.items() if station.source != "file"]
        self._device_clocks = DeviceClocks()
        self._untimed = {name for name in self._live if not self._stations[name].expects_time}
        self.notifier = Notifier(config.site.name, config.zone, list(config.notify), for_site=True)
        self.site_alarms = site_alarms or SiteAlarms(config.store.url, config.store.min_free_mb)
        setups = (station.setup for station in self._stations.values())
        self.pipeline = Pipeline(store, config.zone, self.notifier, lambda _: self._stations.values(), setups)
        self._retimer: Retimer | None = None
        self._step_us = 0
        self._throttle = Throttle()

    def register(self, as_of_us: int | None = None) -> None:
        """Add new stations and changed setups to the store.

        With `as_of_us`, the configuration is that old, and a setup that the store has replaced since is not put back.
        """
        with self._transaction() as (transaction, retimer):
            connection = transaction.connection
            replicas.forget(connection, self._stations)
            if self._timekeeper:
                self._timekeeper.resume(retimer.state, transaction.engine.last_arrival_us(self._untimed))
                self._follow_timekeeper(transaction, retimer, self._timekeeper)
            time_us = self._timekeeper.now_us() if self._timekeeper else now_us()
            known = transaction.cache.known_setups
            outdated = set() if as_of_us is None else _outdated(connection, self._stations, as_of_us, known)
            current = [station for name, station in self._stations.items() if name not in outdated]
            for name, since_us in stations.adopt_setups(connection, current, time_us, known).items():
                text = f"{name}: a changed setup holds from {self._when(since_us)}; stored results stay as they are"
                timeline = transaction.station(name).timeline
                if self._stations[name].since_us not in (None, since_us):
                    is_approved = since_us == timeline.approved_us
                    text += "; all before is approved" if is_approved else "; `since` is not later than the last change"
                if timeline.shifts and timeline.offset_m(since_us - 1) and not timeline.offset_m(since_us):
                    text += "; its new zero replaces the correction that visits had made"
                transaction.log(text)

    def announce(self, changes: Iterable[AlarmChange]) -> None:
        """Record changes to alarms that no reading has brought, and queue their notices."""
        with self._transaction() as (transaction, _):
            transaction.announce(changes)

    def forget(self) -> None:
        """Another writer in this process has found that the locks lapsed."""
        self.pipeline.forget()

    def clock_was_set(self, step_us: int) -> None:
        self._step_us += step_us

    def has_work(self) -> bool:
        """Whether a commit is needed, even of no readings."""
        if not (self.pipeline.is_loaded and self._retimer) or self._step_us or self._retimer.is_moving:
            return True
        return self._timekeeper is not None and self._timekeeper.state != self._retimer.state

    def clock_is_due(self) -> bool:
        return self.has_work() or self.site_alarms.is_due() or self.pipeline.is_due()

    def commit(
        self,
        arrivals: Iterable[tuple[str, Sample]],
        problems: Mapping[tuple[str, str], Problem],
        tick: bool = False,
        commit_only_on_alarm: bool = False,
    ) -> bool:
        """Returns whether it committed. A trial that brings no alarm or notice is rolled back, and writes nothing."""
        samples: dict[str, list[Sample]] = defaultdict(list)
        for name, sample in arrivals:
            samples[name].append(sample)
        with self._transaction(tick, commit_only_on_alarm and not self.has_work()) as (transaction, retimer):
            if self._step_us:
                self._shift_timers(transaction)
            if self._timekeeper:
                self._follow_timekeeper(transaction, retimer, self._timekeeper)
            late = late_batches.late_in_batches(transaction.engine, samples)
            for change in transaction.add(self._incoming(transaction, retimer, part) for part in _in_parts(samples)):
                self._report(transaction, change)
                if isinstance(change, Revision) and (own := late.get(change.station.row.name)):
                    late_batches.announce_floods(transaction, change, own)
            for (name, _), problem in problems.items():
                if name == stray_messages.NO_STATION:
                    stray_messages.count(transaction.connection, problem)
                else:
                    stations.count_problem(transaction.connection, transaction.engine[name].station_id, problem)
            if tick:
                transaction.announce(self.site_alarms.tick(transaction.connection, transaction.engine.__getitem__))
        if transaction.committed:
            self._step_us = 0
            self.site_alarms.store_worked(tick)
        return transaction.committed

    @contextmanager
    def _transaction(self, tick: bool = False, is_trial: bool = False) -> Iterator[tuple[Transaction, Retimer]]:
        retimer = self._retimer if self.pipeline.is_loaded else None
        with self.pipeline.transaction(tick, is_trial) as transaction:
            if retimer is None:
                driver.size_cache(transaction.connection, len(self._stations))
                retimer = Retimer(transaction.connection, self._owner)
            self._retimer = retimer
            yield transaction, retimer

    def _incoming(self, transaction: Transaction, retimer: Retimer, samples: Samples) -> Incoming:
        if not (self._timekeeper and self._timekeeper.in_doubt):
            lead_us = self._timekeeper.lead_us if self._timekeeper else 0
            samples = self._device_clocks.corrected(transaction, samples, lead_us)
        in_order = [sample for own in samples.values() for sample in own]
        batch = batch_of_samples(in_order)
        arrivals_us = np.array([sample.arrival_us for sample in in_order])
        sizes = [len(own) for own in samples.values()]
        if self._timekeeper:
            is_untimed = np.repeat([name in self._untimed for name in samples], sizes)
            is_untimed |= [sample.is_relative for sample in in_order]
            judged_us = np.repeat([transaction.engine[name].state.judged_us for name in samples], sizes)
            _date(self._timekeeper, retimer.mark, batch, arrivals_us, is_untimed, judged_us)
        arrivals_us[[sample.retained for sample in in_order]] = NOT_NEWS
        return Incoming(list(samples), sizes, batch, arrivals_us)

    def _follow_timekeeper(self, transaction: Transaction, retimer: Retimer, timekeeper: Timekeeper) -> None:
        connection = transaction.connection
        if shift := retimer.follow(connection, timekeeper.state):
            to_us = timekeeper.now_us() - shift.step_us
            stations.move_setups(connection, list(self._stations), shift.from_us, to_us, shift.step_us)
            transaction.engine.shift(connection, sorted(self._untimed), shift.from_us, to_us, shift.step_us)
            way = f"{format_duration(abs(shift.step_us) / 1e6)} {'later' if shift.step_us > 0 else 'earlier'}"
            transaction.log(f"readings that this computer stamped since {self._when(shift.from_us)} move {way}")
        retimer.move_some(transaction, self._live)

    def _shift_timers(self, transaction: Transaction) -> None:
        ids = [transaction.engine[name].station_id for name in self._stations]
        alarms.shift_timers(transaction.connection, ids, self._step_us, now_us() - self._step_us)
        outbox.shift_timers(transaction.connection, self._step_us, self.notifier.owner)
        self.notifier.look_again()

    def _report(self, transaction: Transaction, change: Append | Revision) -> None:
        """Count the readings that were refused, and log the events that began or ended."""
        if change.refused:
            reason = "a reading for a period that store.thin_after has sealed"
            problem = Problem("sealed", change.refused, now_us(), reason)
            stations.count_problem(transaction.connection, change.stations[0].row.id, problem)
        if isinstance(change, Revision) and change.kept_waiting and self._throttle.allows(change.station.row.name):
            text = "readings came for an approved period, and wait for `weirmon reopen` (said at most once a minute)"
            transaction.log(f"{change.station.row.name}: {text}", logging.WARNING)
        if isinstance(change, Revision) or len(self._stations) > MAX_STATIONS_WITH_EVENTS_LOGGED:
            return
        for index, part in change.events:
            name = change.stations[index].row.name
            first_us = change.batch["time_us"][change.station_index.searchsorted(index)]
            if part.start_us is not None and (part.kind == "gap" or part.start_us >= first_us):
                text = f"{name}: event {part.kind} began at {self._when(part.start_us)}"
                if transaction.engine[name].state.held:
                    text += "; the next reading may yet show that to be a false echo"
                transaction.log(text)
            if part.end_us is not None:
                transaction.log(f"{name}: event {part.kind} ended at {self._when(part.end_us)}")

    def _when(self, time_us: int) -> str:
        return local_time(time_us, self._zone)


def _outdated(connection: Connection, configured: Mapping[str, Station], as_of_us: int, known: Known) -> set[str]:
    """The stations whose configured setup is in the store already, and whose setups have changed since a time."""
    names = {row.id: name for name, row in stations.lock(connection, configured).items()}
    changed = sorted(stations.with_setups_changed(connection, as_of_us) & names.keys())
    timelines = stations.timelines(connection, changed, known)
    return {names[each] for each in changed if configured[names[each]].setup in timelines[each].by_id.values()}


def _in_parts(samples: Samples) -> Iterator[Samples]:
    part = {}
    size = 0
    for name, own in samples.items():
        part[name] = own
        size += len(own)
        if size >= _PART_SAMPLES:
            yield part
            part = {}
            size = 0
    if part:
        yield part


def _date(
    timekeeper: Timekeeper, mark: int, batch: Batch, arrivals_us: Integers, is_untimed: Mask, judged_us: Integers
) -> None:
    """Turn an ArrivalClock's stamps into times of day, in place. A device's own stamps stay."""
    times_us = batch["time_us"]
    ours = is_untimed | (times_us == arrivals_us)
    times_us[ours] += timekeeper.lead_us
    arrivals_us += timekeeper.lead_us
    clock = timekeeper.state
    batch["flags"][ours & (times_us >= clock.offset_us + clock.began_us)] |= mark
    if timekeeper.in_doubt:
        batch["flags"][ours] |= int(Flag.TIME_UNCERTAIN)
        # This clock cannot tell what is backlog, but the station's own earlier stamps can tell what is late.
        credible = judged_us <= np.maximum(arrivals_us, times_us + _LATE_IN_DOUBT_US)
        arrivals_us[~ours] = np.where(credible, np.maximum(times_us, judged_us), times_us)[~ours]
