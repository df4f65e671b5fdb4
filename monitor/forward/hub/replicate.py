"""On a hub: makes its replica of a station follow the unit's record.

The hub removes a reading only when the unit says that it has moved that reading. What the unit merely lacks stays.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate, zip_longest

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Mask
from monitor.base.quality import AIR_GIVEN, Flag
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, LATEST_US, now_us
from monitor.forward.messages import Records, Sealed, SealedBlock, SentPart
from monitor.forward.wire import SENT_FLAGS, Load
from monitor.model.batch import Batch, batch_of, by_time, run_starts
from monitor.model.reading import INPUTS, Reading
from monitor.model.setup import Setup
from monitor.model.shifts import Shift
from monitor.model.summaries import BLOCK_US, INTEGRALS, SPAN_US, Part, Rollup
from monitor.model.timeline import Timeline
from monitor.model.visit import Visit
from monitor.pipeline.summaries import rebuild
from monitor.pipeline.transaction import Transaction
from monitor.store import corrections, hashing, late, readings, seals, stations, summaries, visits
from monitor.store.corrections import Correction, Replacement
from monitor.store.late import Late
from monitor.store.replicas import ReplicaState
from monitor.store.stations import StationRow

_ByTime = dict[int, list[Reading]]


def follow_records(
    connection: Connection, station: StationRow, replica: ReplicaState, records: Records, setups: Sequence[Setup]
) -> None:
    """Take the unit's setups and corrections. A unit only adds to them, so a list that differs is another store's."""
    stored = stations.timeline(connection, station.id).by_id
    ids: list[int] = []
    for setup_id, setup in zip(replica.setup_ids, setups, strict=False):
        if setup_id not in stored or not stored[setup_id].rates_as(setup):
            break
        if stored[setup_id] != setup:  # One end was upgraded, or a station that it draws on was renamed.
            stations.change_setup(connection, setup_id, document=setup.to_json())
        ids.append(setup_id)
    ids += [stations.add_setup(connection, station.name, setup, 0, 0, 0) for setup in setups[len(ids) :]]
    # A setup that the unit no longer has still rates the readings that name it.
    stations.withdraw_all_setups(connection, station.id)
    for setup_id, sent in zip(ids, records.setups, strict=True):
        dates = {name: value for name, value in sent._asdict().items() if name != "document"}
        stations.change_setup(connection, setup_id, **dates)
    replica.setup_ids = ids
    with hashing.following_corrections(connection, station.id):
        _follow_corrections(connection, station, replica, records)
    visits.merge(connection, station.id, (Visit(**sent._asdict()) for sent in records.visits))
    replica.approval = list(records.approval or ())

    stations.advance(connection, station.name)
    timeline = stations.timeline(connection, station.id)
    replica.setup_id = timeline.latest.id
    replica.plain_from_us = timeline.plain_from_us
    replica.max_gap_us = max(setup.max_gap_us for setup in setups)


def _follow_corrections(connection: Connection, station: StationRow, replica: ReplicaState, records: Records) -> None:
    unmatched = {(each.created_us, each.from_us): each for each in corrections.of_station(connection, station.id)}
    setup_ids = dict(enumerate(replica.setup_ids))
    new = []
    changed = []
    accepts = set(records.accepts)
    shifts = {place: Shift._make(fields) for place, *fields in records.shifts}
    for place, sent in enumerate(records.corrections):
        correction = Correction(id=0, accepts=place in accepts, shift=shifts.get(place), **sent._asdict())
        replacements = tuple(Replacement(old, new) for at, old, new in records.replacements if at == place)
        correction = correction._replace(replacements=replacements).renumbered(setup_ids)
        known = unmatched.pop((sent.created_us, sent.from_us), None)
        if not known:
            new.append(correction)
        elif correction._replace(id=known.id) != known:
            changed.append(correction._replace(id=known.id))
    # A correction that the unit has lost stands for the readings that are here, and for no later ones.
    for each in unmatched.values():
        if each.id not in replica.forgotten:
            changed.append(each._replace(to_us=max(min(each.to_us, _end_us(station)), each.from_us), next_us=None))
    corrections.add_all(connection, station.id, new)
    corrections.save(connection, *changed)
    replica.forgotten = [each.id for each in unmatched.values()]


def _end_us(station: StationRow) -> int:
    return EARLIEST_US if station.last_time_us is None else station.last_time_us + 1


def is_plain_append(station: StationRow, replica: ReplicaState, load: Load) -> bool:
    """Whether the readings are new, in order and under the setup in force, so that many stations can share a write."""
    piece, batch = load
    if not len(batch) or piece.removed or piece.sealed or piece.moved:
        return False
    return bool(
        batch["time_us"][0] >= max(replica.plain_from_us, _end_us(station))
        and run_starts(batch["time_us"]).all()
        and (batch["setup_id"] == replica.setup_id).all()
    )


def make_room(transaction: Transaction, name: str, replica: ReplicaState, load: Load) -> tuple[Batch, Mask, int]:
    """Remove the readings that the unit has moved or changed. In an approved period that waits, as new ones do.

    Returns the readings to add, which of them have a new time, and how many changes the hub's own seal keeps out.
    """
    connection = transaction.connection
    station = transaction.station(name)
    sealed_us = station.timeline.sealed_us
    removed_us = sorted(set(accumulate(load.piece.removed)))
    late.remove(connection, station.row.id, removed_us)
    moved_us = batch_of(readings.at_times(connection, station.row.id, removed_us))["time_us"]
    transaction.remove(name, moved_us[moved_us >= sealed_us])

    batch = load.readings
    times_us = np.unique(batch["time_us"]).tolist()
    stored = batch_of(readings.at_times(connection, station.row.id, times_us))
    waiting = late.at_times(connection, station.row.id, times_us)
    if len(stored) or waiting:
        periods = corrections.shown_by_no_input(connection, station.row.id)
        to_test_again = [(max(from_us, sealed_us, station.timeline.approved_us), to_us) for from_us, to_us in periods]
        ours = by_time(readings.with_rivals(connection, station.row.id, stored))
        batch = _differing(batch, _with_waiting(ours, waiting), to_test_again)
        if waiting:
            late.remove(connection, station.row.id, np.unique(batch["time_us"]).tolist())
            batch = batch[~np.isin(batch["time_us"], _changed_back(batch, ours, waiting))]
    is_sealed = batch["time_us"] < sealed_us
    refused = int((moved_us < sealed_us).sum()) + len(np.unique(batch["time_us"][is_sealed]))
    batch = batch[~is_sealed]
    replaces = np.isin(batch["time_us"], stored["time_us"])
    transaction.remove(name, batch["time_us"][replaces])
    if replica.forgotten:
        with hashing.following_corrections(connection, station.row.id):
            _undo_contradicted(connection, station.row, replica, batch)
    return batch, ~replaces, refused


def _inputs(reading: Reading) -> tuple[object, ...]:
    as_sent = reading._replace(flags=reading.flags & SENT_FLAGS & ~AIR_GIVEN, doubts=0)
    return tuple(getattr(as_sent, name) for name in INPUTS)


def _with_waiting(stored: _ByTime, waiting: Mapping[int, Late]) -> _ByTime:
    """The values for each time as they will be once those that wait have joined."""
    return defaultdict(list, stored) | {
        time_us: [*(() if each.replaces else stored[time_us]), *each.values] for time_us, each in waiting.items()
    }


def _changed_back(sent: Batch, stored: _ByTime, waiting: Mapping[int, Late]) -> list[int]:
    """The times for which nothing need wait any longer, as the unit again has what is stored."""
    return [
        time_us
        for time_us, theirs in by_time(sent).items()
        if time_us in waiting and set(map(_inputs, theirs)) == set(map(_inputs, stored[time_us]))
    ]


def _differing(sent: Batch, ours: _ByTime, to_test_again: Sequence[Span]) -> Batch:
    """All the values for each time at which the unit has something that the hub has not. No raw value is lost.

    Accepting a period, or correcting its level, changes no input, so there every reading is taken to differ.
    """
    rows: list[Reading] = []
    for time_us, theirs in by_time(sent).items():
        is_retested = any(from_us <= time_us < to_us for from_us, to_us in to_test_again)
        if is_retested or not set(map(_inputs, theirs)) <= set(map(_inputs, ours[time_us])):
            raws = {row.raw for row in theirs}
            rows += theirs + [row for row in ours[time_us] if row.raw not in raws]
    return batch_of(rows)


def _undo_contradicted(connection: Connection, station: StationRow, replica: ReplicaState, batch: Batch) -> None:
    """A unit that was restored from before a correction sends the readings as they were without it."""
    for each in corrections.of_station(connection, station.id):
        if each.id not in replica.forgotten or each.undone_us is not None:
            continue
        within = batch[(batch["time_us"] >= each.from_us) & (batch["time_us"] < each.to_us)]
        if each.kind == "rerate":
            agrees = np.isin(within["setup_id"], each.new_setup_ids)
        elif each.kind in ("accept", "level"):  # No input shows it, so any reading that is sent again takes it back.
            agrees = np.zeros(len(within), bool)
        else:
            agrees = within["flags"] & int(Flag.INVALID) > 0
        if not agrees.all():
            corrections.save(connection, each._replace(undone_us=now_us()))
            stations.advance(connection, station.name)


def follow_seal(transaction: Transaction, name: str, sealed: Sealed) -> None:
    """Take the unit's events and totals for a period that it has thinned, and seal that period here too."""
    connection = transaction.connection
    station = transaction.station(name)
    station_id = station.row.id
    end_us = sealed.before * BLOCK_US
    if end_us <= station.timeline.sealed_us:
        return
    for sent in sealed.blocks:
        is_open = sent.block * BLOCK_US >= max(station.timeline.sealed_us, station.timeline.approved_us)
        if is_open and not _knows_more(connection, station_id, station.timeline, sent):
            _replace_block(connection, station_id, sent)
    seals.put(connection, name, seals.get(connection, station_id)._replace(sealed_us=end_us))
    next_us = readings.next_time(connection, station_id, max(end_us, station.timeline.approved_us))
    if next_us is not None:
        rebuild(connection, transaction.station(name), np.array([next_us]))


def _replace_block(connection: Connection, station_id: int, sent: SealedBlock) -> None:
    parts = [Part(block=sent.block, **part._replace(flags=_flags_of(part, sent))._asdict()) for part in sent.parts]
    rollups = [
        Rollup(
            block=sent.block,
            start_us=each.start_us,
            covered_us=each.covered_us,
            min_m3s=math.inf if each.min_m3s is None else each.min_m3s,
            peak_m3s=each.peak_m3s,
            flags=each.flags,
            **dict(zip_longest(INTEGRALS, each.sums)),  # An earlier version sends fewer.
        )
        for each in sent.rollups
    ]
    summaries.clear(connection, station_id, sent.block, sent.block)
    summaries.save(connection, ((station_id, part) for part in parts), ((station_id, each) for each in rollups))


def _flags_of(part: SentPart, block: SealedBlock) -> int:
    """A part from version 1 of the wire has none, and takes those of the quarter hours that it touches."""
    if part.flags is not None or part.kind == "gap":
        return part.flags or 0
    flags = 0
    for rollup in block.rollups:
        if (part.start_us or EARLIEST_US) - SPAN_US < rollup.start_us <= (part.end_us or LATEST_US):
            flags |= rollup.flags
    return flags | (int(Flag.LOWER_BOUND) if flags & Flag.NO_SOLUTION else 0)


def _knows_more(connection: Connection, station_id: int, timeline: Timeline, sent: SealedBlock) -> bool:
    """Whether the unit sealed this block without readings that the hub has, as after the loss of its store."""
    from_us = sent.block * BLOCK_US
    to_us = from_us + BLOCK_US
    if any(start_us < to_us and from_us < end_us for start_us, end_us in timeline.invalid_periods):
        return False
    ours = summaries.rollups(connection, station_id, sent.block, sent.block)
    covers_more = sum(each.covered_us for each in ours) > sum(each.covered_us for each in sent.rollups)
    return covers_more and readings.count(connection, station_id, from_us, to_us) > sent.readings
