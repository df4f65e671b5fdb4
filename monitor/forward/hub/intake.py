"""On a hub: commits units' batches with the alarms that follow, in one transaction, and only then answers them."""

import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.alerting.engine import AlarmEngine
from monitor.alerting.evaluator import Watched
from monitor.alerting.notifier import Notifier, Subject
from monitor.base.retry import Throttle
from monitor.clock.times import BACKLOG_AGE_US, EARLIEST_US, SECOND_US, local_time, now_us
from monitor.config.site import Config
from monitor.forward import wire
from monitor.forward.hub import replicate
from monitor.forward.messages import MAX_REACH_US, Answer, Refusal
from monitor.forward.wire import Load
from monitor.model.batch import Batch
from monitor.model.rules import Change
from monitor.pipeline.writer import Ledger
from monitor.queries.forwarding import learn
from monitor.store import forwarding, stations
from monitor.store.database import Store
from monitor.store.engine.errors import StoreError
from monitor.store.forwarding import ReplicaState
from monitor.store.stations import Problem, StationRow

log = logging.getLogger(__name__)

_SEALED = "a change for a period that is sealed at the hub, where its totals may now differ from the unit's"


class Delivery(NamedTuple):
    unit: str
    number: int
    lag_s: int = 0
    loads: Sequence[Load] = ()
    error: str | None = None

    @classmethod
    def of(cls, unit: str, data: bytes) -> "Delivery":
        try:
            return cls(unit, wire.number_of(data), *wire.decode(data))
        except Refusal as refusal:
            return cls(unit, wire.number_of(data), error=str(refusal))


class _Memory(NamedTuple):
    ledger: Ledger
    watches: AlarmEngine


class _Work:
    """What one transaction has gathered."""

    def __init__(self, connection: Connection, names: Iterable[str]) -> None:
        self.connection, self.rows = connection, stations.lock(connection, names)
        self.mirrors = forwarding.load_replicas(connection, [row.id for row in self.rows.values()])
        self.heard: dict[int, ReplicaState] = {}
        self.appends: dict[str, Batch] = {}
        self.added: dict[str, Batch] = {}
        self.changed: list[str] = []
        self.refusals: list[tuple[str, str]] = []


class Intake:
    """`config` has the stations of this daemon. After a StoreError the same batches may be given again."""

    def __init__(self, config: Config, store: Store) -> None:
        self._config, self._store, self._throttle = config, store, Throttle()
        self.units = config.field_units()
        # Copies, since other threads teach the configuration's own what an earlier snapshot of the store says.
        self._sections = {name: each.model_copy() for name, each in config.stations.items() if each.is_forwarded}
        self._subjects: dict[str | None, Subject] = {}
        self.notifier = Notifier(config.site.name, config.zone, list(config.notify), self._subjects)
        self._memory: _Memory | None = None

    def forget(self) -> None:
        self._memory = None

    def clock_is_due(self) -> bool:
        return not self._memory or self.notifier.is_due() or self._memory.watches.is_due()

    def commit(self, deliveries: Sequence[Delivery], follow_clock: bool = False) -> list[Answer]:
        """Takes at most one batch from each unit. One that cannot be stored is refused, and the others are not."""
        try:
            return self._commit(deliveries, follow_clock)
        except Exception as error:
            is_the_stores = isinstance(error, StoreError) and type(error) is not StoreError
            if is_the_stores or not any(each.loads for each in deliveries):
                raise
            if len(deliveries) > 1:
                half = len(deliveries) // 2
                return self.commit(deliveries[:half]) + self.commit(deliveries[half:])
            reason = f"the hub could not store the batch ({type(error).__name__})"
            log.debug("hub: %s", reason, exc_info=True)
            return self._commit([deliveries[0]._replace(loads=(), error=reason)], follow_clock)

    def _commit(self, deliveries: Sequence[Delivery], follow_clock: bool) -> list[Answer]:
        memory, self._memory = self._memory, None
        with self._store.writing() as connection:
            changes: list[tuple[str, Change]] = []
            if not memory:
                memory = _Memory(Ledger(), self._watch(connection, stations.lock(connection, self._sections)))
                changes += memory.watches.retire(connection)
                self.notifier.look_again()
            work = _Work(connection, (name for each in deliveries for name in self.units[each.unit].values()))
            with np.errstate(all="ignore"):
                answers = [self._take(work, memory.ledger, delivery) for delivery in deliveries]
                forwarding.save_replicas(connection, work.heard)
                if work.changed:
                    watches = self._watch(connection, {name: work.rows[name] for name in work.changed})
                    changes += watches.retire(connection)
                    memory.watches.adopt(watches)
                changes += self._append_and_judge(work, memory)
            if follow_clock:
                changes += memory.watches.follow_clock(connection)
            for _, change in changes:
                self.notifier.notify(connection, change)
            if follow_clock and self.notifier.is_due():
                self.notifier.follow_clock(connection)
            memory.watches.save(connection)
        self._memory = memory
        for name, change in changes:
            log.log(*change.news(name, local_time(change.time_us, self._config.zone)))
        for unit, reason in work.refusals:
            if self._throttle.allows(unit):
                log.warning("hub: refused from the unit %s: %s (said at most once a minute)", unit, reason)
        return answers

    def _watch(self, connection: Connection, rows: dict[str, StationRow]) -> AlarmEngine:
        sections, watched = {name: self._sections[name] for name in rows}, {}
        learn(sections, connection, afresh=True)
        for name, section in sections.items():
            rules, units = section.rules, self._config.units(name)
            watched[name] = rows[name].id, Watched(rules, section.setup, units, self._config.zone)
            if self._config.notify:
                self._subjects[name] = Subject({rule.name: rule for rule in rules}, units)
        return AlarmEngine(connection, watched)

    def _take(self, work: _Work, ledger: Ledger, delivery: Delivery) -> Answer:
        answer, own = Answer(batch=delivery.number, error=delivery.error), self.units[delivery.unit]
        reach_us = MAX_REACH_US
        for load in delivery.loads:
            station = load.piece.station
            try:
                if (name := own.get(station)) is None:
                    raise Refusal(f"the hub has no station {station!a} for this unit; add it to the hub's file")
                row = work.rows[name]
                work.heard[row.id] = mirror = work.mirrors[row.id]
                mirror.heard_us = now_us()
                if not load.piece.cursor or load.piece.after != mirror.cursor[:2]:
                    answer.cursors[station] = mirror.cursor
                    continue
                reach_us -= self._follow(work, ledger, name, delivery, load, reach_us)
                mirror.cursor, mirror.waiting = load.piece.cursor, load.piece.waiting
            except Refusal as refusal:
                answer.refused[station] = str(refusal)
        reasons = [delivery.error] if delivery.error else list(answer.refused.values())
        if reasons:  # What cannot be pinned on a station is counted under the unit's first.
            name = next((own[station] for station in answer.refused if station in own), min(own.values()))
            stations.count_problem(work.connection, work.rows[name].id, Problem("refused", 1, now_us(), reasons[0]))
            work.refusals.append((delivery.unit, reasons[0]))
        return answer

    def _follow(self, work: _Work, ledger: Ledger, name: str, delivery: Delivery, load: Load, room_us: int) -> int:
        """Whatever can be refused comes before the first write. Returns how much of the batch's reach it took."""
        connection, row, piece, batch = work.connection, work.rows[name], load.piece, load.readings
        mirror = work.mirrors[row.id]
        setups = replicate.vet(connection, row, delivery.unit, piece)
        wire.check_readings(load, len(setups or mirror.setup_ids))
        if not (setups or mirror.setup_ids):
            raise Refusal("the station's setups were not sent")
        max_gap_us = max((setup.max_gap_us for setup in setups), default=mirror.max_gap_us)
        both_us = np.array(piece.removed, np.int64).cumsum(), batch["time_us"]
        if (reach_us := sum(int(wire.reaches_us(each, max_gap_us).max(initial=0)) for each in both_us)) > room_us:
            raise Refusal("the batch has too many readings for so long a max_gap, or for so long a period")

        if piece.records:
            replicate.follow_records(connection, row, mirror, piece.records, setups)
        if piece.records or mirror.lag_s != delivery.lag_s:
            mirror.lag_s = delivery.lag_s
            work.changed.append(name)
        # A copy, as the batch is given again if this transaction fails.
        load = Load(piece, batch := batch.copy())
        batch["setup_id"] = np.array(mirror.setup_ids)[batch["setup_id"]]
        if replicate.follows_on(row, mirror, load) and not piece.moved:
            work.appends[name] = batch
        elif len(batch) or piece.removed:
            added, kept_out = replicate.follow_readings(connection, ledger, name, mirror, load)
            work.added[name] = added[np.isnan(added["original_time_us"])] if piece.moved else added
            if kept_out:
                stations.count_problem(connection, row.id, Problem("sealed", kept_out, now_us(), _SEALED))
        if piece.sealed:
            replicate.follow_seal(connection, name, piece.sealed)
        return reach_us

    def _append_and_judge(self, work: _Work, memory: _Memory) -> list[tuple[str, Change]]:
        if names := list(work.appends):
            sizes, batch = list(map(len, work.appends.values())), np.concatenate(list(work.appends.values()))
            written = memory.ledger.write_lanes(work.connection, names, sizes, batch)
            work.added |= {name: each.added for name, each in zip(names, written, strict=True)}
        if not (added := {name: batch for name, batch in work.added.items() if len(batch)}):
            return []
        arrivals_us: list[int] = []
        rows, time_us = {}, now_us()
        for name, batch in added.items():
            # The time that a reading rightly waited at its unit does not make it backlog.
            last_us, due_us = (
                work.rows[name].last_time_us or EARLIEST_US,
                time_us - self._sections[name].lag_s * SECOND_US,
            )
            rows[name] = range(len(arrivals_us), len(arrivals_us) + len(batch))
            arrivals_us += [
                min(time_us, max(due_us, each + BACKLOG_AGE_US)) if each > last_us else time_us
                for each in batch["time_us"].tolist()
            ]
        batch = np.concatenate(list(added.values()))
        return list(memory.watches.judge(work.connection, memory.ledger.setups, batch, arrivals_us, rows))
