"""Approves a station's record up to a time, which locks and hashes it, and reopens it.

Each is recorded first and then worked through in short transactions. If that is stopped, it can be run again.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import tzinfo
from functools import partial
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.base.errors import InputError, WeirmonError
from monitor.base.quality import LEFT_OUT_OF_EVENTS
from monitor.clock.periods import Span, calendar, spans
from monitor.clock.times import EARLIEST_US, LATEST_US, local_time, now_us, to_iso
from monitor.config.site import Config
from monitor.history import evidence
from monitor.history.jobs import Job, Progress
from monitor.model.actor import Actor
from monitor.model.batch import batch_of
from monitor.model.summaries import BLOCK_US, SPAN_US
from monitor.pipeline import rerate
from monitor.pipeline.incoming import Incoming
from monitor.pipeline.summaries import rebuild
from monitor.pipeline.transaction import Transaction
from monitor.store import approvals, corrections, hashing, journal, late, readings, stations, summaries
from monitor.store.approvals import Approval, Day, Edge
from monitor.store.database import exists

log = logging.getLogger(__name__)

_DAYS_AT_ONCE = 100


class Reopening(NamedTuple):
    reopened: Sequence[Approval]  # In the order of their periods.
    joined: int  # For how many times something had waited.


def next_period(connection: Connection, station_id: int, to_us: int, zone: tzinfo) -> Span:
    """The period that an approval up to this time would cover. Raises InputError if it cannot be made."""
    if to_us > now_us():
        raise InputError(f"that period is not over, as it is now {local_time(now_us(), zone)}; give an earlier --to")
    if to_us % SPAN_US:
        raise InputError("--to must be on a quarter hour, as totals are kept by those")
    standing = [each for each in approvals.standing(connection, station_id) if each.is_finished]
    if standing and to_us <= standing[-1].to_us:
        last = standing[-1]
        raise InputError(f"all before {to_iso(last.to_us, zone)} is approved already, by {last.approver}")
    if not readings.holds_more(connection, station_id, (EARLIEST_US, to_us), 0):
        raise InputError("there are no readings before that time, so there is nothing to approve; check --to")
    for each in corrections.of_station(connection, station_id):
        if each.next_us is not None and each.from_us < to_us:
            raise InputError(f"correction {each.id} is unfinished; run it again first")
    return standing[-1].to_us if standing else EARLIEST_US, to_us


def to_reopen(connection: Connection, station_id: int, from_us: int | None, zone: tzinfo) -> list[Approval]:
    """The approvals that reach past a time, or else the latest. If a reopening was stopped, those that it had."""
    made = approvals.of_station(connection, station_id)
    if unfinished := [each for each in made if each.reopened_us is not None and not each.is_finished]:
        return unfinished
    standing = approvals.standing(connection, station_id)
    if not standing:
        raise InputError("no period is approved, so there is nothing to reopen")
    if from_us is not None and from_us >= standing[-1].to_us:
        raise InputError(f"nothing is approved from {to_iso(standing[-1].to_us, zone)} on; give an earlier --from")
    return standing[-1:] if from_us is None else [each for each in standing if each.to_us > from_us]


def approve(config: Config, actor: Actor, name: str, to_us: int, note: str, progress: Progress) -> Approval:
    """The actor is the person who answers for the record."""
    with _approver(config, name) as approver:
        approval = approver.approve(actor, to_us, note, progress)
    log.info("%s approved %s up to %s", actor, name, to_iso(to_us, config.zone))
    return approval


def reopen(config: Config, actor: Actor, name: str, from_us: int | None, reason: str, progress: Progress) -> Reopening:
    """An approval is reopened whole, and with all that follow it."""
    if not reason:
        raise InputError("give the reason for reopening; it is kept in the log")
    with _approver(config, name) as approver:
        reopening = approver.reopen(actor, from_us, reason, progress)
    log.info("%s reopened %d approval(s) of %s", actor, len(reopening.reopened), name)
    return reopening


@contextmanager
def _approver(config: Config, name: str) -> Iterator["_Approver"]:
    if not exists(config.store.url):
        raise InputError(f"there is no store at {config.store.url}, so {name!r} has no record")
    with closing(Job(config.store.url)) as job:
        with job.store.reading() as connection:
            station = stations.find(connection, name)
        if not station:
            config.section(name)  # Refuses a mistyped name in the usual words.
            raise InputError(f"{name!r} has no record yet")
        if not job.locks.acquire(f"correcting {name}"):
            raise WeirmonError(f"a correction or an approval of {name!r} is running; wait for it to end")
        yield _Approver(job, name, station.id, config.zone)


class _Approver:
    def __init__(self, job: Job, name: str, station_id: int, zone: tzinfo) -> None:
        self._job = job
        self._name = name
        self._id = station_id
        self._zone = zone

    def approve(self, actor: Actor, to_us: int, note: str, progress: Progress) -> Approval:
        with self._job.store.reading() as connection:
            next_period(connection, self._id, to_us, self._zone)
            unfinished = [each for each in approvals.of_station(connection, self._id) if not each.is_finished]
        for approval in unfinished:
            if approval.reopened_us is not None:
                raise InputError(f"a reopening of {self._name!r} is unfinished; run it again first")
            approval = self._hash(approval, progress)
            if approval.to_us == to_us:
                return approval
        return self._hash(self._job.turn(partial(self._lock, actor, to_us, note)), progress)

    def _lock(self, actor: Actor, to_us: int, note: str, transaction: Transaction) -> Approval:
        connection = transaction.connection
        stations.advance(connection, self._name)
        span = next_period(connection, self._id, to_us, self._zone)
        usable = readings.last_before(connection, self._id, LATEST_US, LEFT_OUT_OF_EVENTS)
        usable_us = min(usable.time_us, to_us) if usable else EARLIEST_US
        events = summaries.events_at_edge(connection, self._id, to_us)
        edge = Edge(usable_us, events, *evidence.to_keep(connection, self._id, span))
        made_us = max([now_us(), *(each.made_us + 1 for each in approvals.of_station(connection, self._id))])
        hashes = ["", *(each.hash or "" for each in approvals.standing(connection, self._id))]
        approval = Approval(
            made_us, *span, actor.name, note, str(self._zone), hashing.METHOD, edge.to_json(), hashes[-1]
        )
        approvals.add(connection, self._id, approval)
        journal.record(connection, self._id, actor, "approve", f"up to {to_iso(to_us, self._zone)}", made_us)
        return approval

    def _hash(self, approval: Approval, progress: Progress) -> Approval:
        """The period is locked, so its days can be read one at a time."""
        with self._job.store.reading(no_timeout=True) as connection:
            hasher = hashing.Hasher(connection, self._id)
            days = approvals.days(connection, self._id, approval)
            left = self._days_from(connection, days[-1].end_us if days else approval.from_us, approval)
        for start in range(0, len(left), _DAYS_AT_ONCE):
            new = []
            for done, span in enumerate(left[start : start + _DAYS_AT_ONCE], start):
                with self._job.store.reading() as connection:
                    new.append(hasher.day(connection, approval, span))
                progress(done / len(left))
            self._job.turn(partial(self._store_days, approval, new))
            days += new
        last_hash = hashing.chained(approval.previous_hash, days)
        self._job.turn(partial(self._change, approval, {"hash": last_hash, "is_finished": True}))
        return approval._replace(hash=last_hash, is_finished=True)

    def _days_from(self, connection: Connection, from_us: int, approval: Approval) -> list[Span]:
        day_of = calendar("day", approval.zone)
        found = []
        if from_us == EARLIEST_US:
            first_us = readings.next_time(connection, self._id, EARLIEST_US)
            from_us, _ = day_of(approval.to_us - 1 if first_us is None else min(first_us, approval.to_us - 1))
            found.append((EARLIEST_US, from_us))
        days = spans(day_of, from_us, approval.to_us)
        return found + [(max(start_us, from_us), min(end_us, approval.to_us)) for start_us, end_us in days]

    def _store_days(self, approval: Approval, days: Sequence[Day], transaction: Transaction) -> None:
        approvals.save_days(transaction.connection, self._id, approval, days)

    def _change(self, approval: Approval, values: dict[str, object], transaction: Transaction) -> None:
        stations.advance(transaction.connection, self._name)
        approvals.change(transaction.connection, self._id, approval, **values)

    def reopen(self, actor: Actor, from_us: int | None, reason: str, progress: Progress) -> Reopening:
        reopened = self._job.turn(partial(self._unlock, actor, from_us, reason))
        with self._job.store.reading() as connection:
            waiting = late.count(connection, self._id, (reopened[0].from_us, LATEST_US)).readings
        joined = 0
        while more := self._job.turn(self._let_some_join):
            joined += more
            progress(min(joined / max(waiting, 1), 1.0))
        for approval in reopened:
            next_us, to_us = approval.outdated or (0, 0)
            while next_us < to_us:
                next_us = self._job.turn(partial(self._rate_again, (next_us, to_us)))
            self._job.turn(partial(self._finish_reopening, approval))
        return Reopening(reopened, joined)

    def _unlock(self, actor: Actor, from_us: int | None, reason: str, transaction: Transaction) -> list[Approval]:
        connection = transaction.connection
        stations.advance(connection, self._name)
        chosen = to_reopen(connection, self._id, from_us, self._zone)
        if chosen[0].reopened_us is not None:
            return chosen
        time_us = now_us()
        for approval in chosen:
            values = {"reopened_us": time_us, "reopened_by": actor.name, "reason": reason, "is_finished": False}
            approvals.change(connection, self._id, approval, **values)
        journal.record(connection, self._id, actor, "reopen", reason, time_us)
        return to_reopen(connection, self._id, from_us, self._zone)

    def _let_some_join(self, transaction: Transaction) -> int:
        connection = transaction.connection
        approved_us = transaction.station(self._name).timeline.approved_us
        entries = late.page(connection, self._id, (approved_us, LATEST_US), self._job.rows)
        if not entries:
            return 0
        entries = entries[: self._job.rows_to_take(connection, self._name, np.array([e.time_us for e in entries]))]
        late.remove(connection, self._id, [each.time_us for each in entries])
        replaced = readings.at_times(connection, self._id, [each.time_us for each in entries if each.replaces])
        transaction.remove(self._name, batch_of(replaced)["time_us"])
        if values := [value for each in entries for value in each.values]:
            transaction.add([Incoming.of(self._name, batch_of(values), names_setups=True)])
        return len(entries)

    def _rate_again(self, span: Span, transaction: Transaction) -> int:
        """Rate the period's first readings as they would have been, and return where to go on from."""
        connection = transaction.connection
        station = transaction.station(self._name)
        from_us, to_us = max(span[0], station.timeline.sealed_us), span[1]
        stored = readings.batch(connection, self._id, from_us, to_us, rerate.STORED_FIELDS, self._job.rows)
        if not len(stored):
            return to_us
        stored = stored[: self._job.rows_to_take(connection, self._name, stored["time_us"])]
        revision = rerate.under_setups(connection, station, stored, stored["setup_id"])
        revision.rewrites_all = True  # Their totals may be outdated even where they are not.
        transaction.process([revision])
        return int(stored["time_us"][-1]) + 1

    def _finish_reopening(self, approval: Approval, transaction: Transaction) -> None:
        """The step across the period's end counts again as the readings now have it."""
        station = transaction.station(self._name)
        reach_us = summaries.reach_us(transaction.connection, station.row.id, station.timeline, approval.to_us)
        end_us = approval.to_us + reach_us + BLOCK_US
        blocks_us = np.arange(max(approval.to_us, station.timeline.sealed_us), end_us, BLOCK_US)
        rebuild(transaction.connection, station, blocks_us)
        self._change(approval, {"is_finished": True}, transaction)
