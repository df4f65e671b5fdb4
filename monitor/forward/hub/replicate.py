"""On a hub: makes a station's record follow the unit's.

A reading goes only when the unit says that it has moved it. What the unit merely lacks stays.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from math import inf

import numpy as np
from sqlalchemy import Connection, select, update

from monitor.base.quality import AIR_GIVEN, Flag
from monitor.clock.times import EARLIEST_US, LATEST_US, now_us
from monitor.forward.hub.validate import vetted
from monitor.forward.messages import Piece, Records, Refusal, Sealed, SealedBlock
from monitor.forward.wire import SENT_FLAGS, Load
from monitor.model.batch import Batch, batch_of, rows_of
from monitor.model.reading import INPUTS, Reading
from monitor.model.setup import Setup, Timeline
from monitor.model.summaries import BLOCK_US, Part, Rollup
from monitor.pipeline import summaries
from monitor.pipeline.writer import Ledger
from monitor.store import corrections, readings, schema, stations
from monitor.store.corrections import Correction
from monitor.store.engine.driver import fetch, upsert_rows
from monitor.store.forwarding import ReplicaState
from monitor.store.stations import StationRow

MAX_RECORDS_KEPT = 20_000

_vetted = lru_cache(maxsize=8)(vetted)


def vet(connection: Connection, station: StationRow, unit: str, piece: Piece) -> list[Setup]:
    """Returns the piece's setups, if it has them."""
    if (sealed := piece.sealed) and sealed.before * BLOCK_US > now_us():
        raise Refusal("a sealed period reaches past the hub's clock; check the date at both ends")
    if sealed and any(each.block >= sealed.before for each in sealed.blocks):
        raise Refusal("a sealed block lies after the seal")
    if not (records := piece.records):
        return []
    setups = [_vetted(sent.document, unit) for sent in records.setups]
    if all(sent.withdrawn for sent in records.setups):
        raise Refusal("every setup is withdrawn")
    for each in records.corrections:
        if (each.setup_id or 0) >= len(setups):
            raise Refusal("a correction names a setup that was not sent")
    for table in ("setups", "corrections"):
        if fetch(connection, f"SELECT count(*) FROM {table} WHERE station_id = ?", station.id)[0][0] > MAX_RECORDS_KEPT:
            raise Refusal(f"the hub keeps up to {MAX_RECORDS_KEPT:,} {table} of a station")
    return setups


def follow_records(
    connection: Connection, station: StationRow, mirror: ReplicaState, records: Records, setups: Sequence[Setup]
) -> None:
    """Setups and corrections are only ever added to, so a list that differs is that of another store."""
    stored, table = stations.timeline(connection, station.id).by_id, schema.setups
    ids: list[int] = []
    for setup_id, setup in zip(mirror.setup_ids, setups, strict=False):
        if stored.get(setup_id) != setup:
            break
        ids.append(setup_id)
    ids += [stations.add_setup(connection, station.name, setup, 0, 0, 0) for setup in setups[len(ids) :]]
    # One that the unit no longer has still rates the readings that name it.
    connection.execute(update(table).where(table.c.station_id == station.id).values(withdrawn=True))
    for setup_id, sent in zip(ids, records.setups, strict=True):
        dates = {name: value for name, value in sent._asdict().items() if name != "document"}
        connection.execute(update(table).where(table.c.id == setup_id).values(dates))
    mirror.setup_ids = ids
    _follow_corrections(connection, station, mirror, records)

    stations.advance(connection, stations.find_or_add(connection, station.name))
    timeline = stations.timeline(connection, station.id)
    mirror.setup_id, mirror.plain_from_us = timeline.at(LATEST_US - 1).id, timeline.plain_from_us
    mirror.max_gap_us = max(setup.max_gap_us for setup in setups)


def _follow_corrections(connection: Connection, station: StationRow, mirror: ReplicaState, records: Records) -> None:
    made = corrections.of_station(connection, station.id)
    left, setup_ids = {(each.created_us, each.from_us): each for each in made}, dict(enumerate(mirror.setup_ids))
    new, changed = [], []
    for sent in records.corrections:
        correction = Correction(0, *sent).renumbered(setup_ids)
        if not (known := left.pop((sent.created_us, sent.from_us), None)):
            new.append(correction)
        elif (correction := correction._replace(id=known.id)) != known:
            changed.append(correction)
    # One that the unit has lost stands for the readings that are here, and for no later ones.
    end_us = EARLIEST_US if station.last_time_us is None else station.last_time_us + 1
    for each in left.values():
        if each.id not in mirror.forgotten:
            changed.append(each._replace(to_us=max(min(each.to_us, end_us), each.from_us), next_us=None))
    corrections.add_all(connection, station.id, new)
    corrections.save(connection, *changed)
    mirror.forgotten = [each.id for each in left.values()]


def follows_on(station: StationRow, mirror: ReplicaState, load: Load) -> bool:
    """Whether it is a plain append, which many stations can share."""
    times_us, last_us = load.readings["time_us"], station.last_time_us
    return bool(
        len(times_us)
        and not (load.piece.removed or load.piece.sealed)
        and times_us[0] >= max(mirror.plain_from_us, EARLIEST_US if last_us is None else last_us + 1)
        and (times_us[1:] > times_us[:-1]).all()
        and (load.readings["setup_id"] == mirror.setup_id).all()
    )


def follow_readings(
    connection: Connection, ledger: Ledger, name: str, mirror: ReplicaState, load: Load
) -> tuple[Batch, int]:
    """Returns those whose time is new, and how many changes the hub's own seal has kept out."""
    station_id, batch = stations.find_or_add(connection, name).id, load.readings
    sealed_us, kept_out = stations.timeline(connection, station_id).sealed_us, 0
    gone = readings.at_times(connection, station_id, sorted(set(accumulate(load.piece.removed))))
    kept_out += int((gone["time_us"] < sealed_us).sum())
    if len(gone := gone[gone["time_us"] >= sealed_us]):
        ledger.take_out(connection, name, gone)

    stored = readings.at_times(connection, station_id, np.unique(batch["time_us"]).tolist())
    if len(stored):
        batch = _differing(batch, readings.with_rivals(connection, station_id, stored))
    kept_out += len(np.unique(batch["time_us"][batch["time_us"] < sealed_us]))
    if not len(batch := batch[batch["time_us"] >= sealed_us]):
        return batch, kept_out
    if len(replaced := stored[np.isin(stored["time_us"], batch["time_us"])]):
        ledger.take_out(connection, name, replaced)
    if mirror.forgotten:
        _undo_contradicted(connection, name, mirror, batch)
    added = ledger.write(connection, name, batch, keep_setups=True).added
    return added[~np.isin(added["time_us"], replaced["time_us"])], kept_out


def _inputs(reading: Reading) -> Reading:
    blank = (None,) * (len(reading) - len(INPUTS))
    return Reading._make(reading[: len(INPUTS)] + blank)._replace(flags=reading.flags & SENT_FLAGS & ~AIR_GIVEN)


def _differing(sent: Batch, stored: Batch) -> Batch:
    """All the values for each time at which the unit has something that the hub has not. No raw value is lost."""
    theirs, ours = defaultdict[int, list[Reading]](list), defaultdict[int, list[Reading]](list)
    for by_time, batch in ((theirs, sent), (ours, stored)):
        for row in rows_of(batch):
            by_time[row.time_us].append(row)
    rows: list[Reading] = []
    for time_us, values in theirs.items():
        if not set(map(_inputs, values)) <= set(map(_inputs, ours[time_us])):
            raws = {row.raw for row in values}
            rows += values + [row for row in ours[time_us] if row.raw not in raws]
    return batch_of(rows)


def _undo_contradicted(connection: Connection, name: str, mirror: ReplicaState, batch: Batch) -> None:
    """A unit that was restored from before a correction sends the readings as they were without it."""
    station = stations.find_or_add(connection, name)
    for each in corrections.of_station(connection, station.id):
        within = batch[(batch["time_us"] >= each.from_us) & (batch["time_us"] < each.to_us)]
        agrees = within["setup_id"] == each.setup_id if each.setup_id else within["flags"] & int(Flag.INVALID) > 0
        if each.id in mirror.forgotten and each.undone_us is None and not agrees.all():
            corrections.save(connection, each._replace(undone_us=now_us()))
            station = stations.advance(connection, station)


def follow_seal(connection: Connection, name: str, sealed: Sealed) -> None:
    """Take the unit's events and totals for a period that it has thinned, and seal it here too."""
    station, end_us = stations.find_or_add(connection, name), sealed.before * BLOCK_US
    timeline = stations.timeline(connection, station.id)
    if end_us <= timeline.sealed_us:
        return
    for each in sealed.blocks:
        if each.block * BLOCK_US >= timeline.sealed_us and not _knows_more(connection, station.id, timeline, each):
            parts = [Part(each.block, *part) for part in each.parts]
            rollups = [
                Rollup._make((each.block, *r[:2], *r.sums, inf if r.min_m3s is None else r.min_m3s, *r[-2:]))
                for r in each.rollups
            ]
            summaries.replace_block(connection, station.id, each.block, parts, rollups)
    thinned_us = connection.scalar(select(schema.seals.c.thinned_us).where(schema.seals.c.station_id == station.id))
    row = station.id, end_us, EARLIEST_US if thinned_us is None else thinned_us
    upsert_rows(connection, schema.seals, ("station_id", "sealed_us", "thinned_us"), [row])
    stations.advance(connection, station)
    if (next_us := readings.next_time(connection, station.id, end_us)) is not None:
        summaries.rework(connection, station.id, timeline, np.array([next_us]))


def _knows_more(connection: Connection, station_id: int, timeline: Timeline, sent: SealedBlock) -> bool:
    """Whether the unit sealed this block without readings that the hub has, as after the loss of its store."""
    from_us, to_us = sent.block * BLOCK_US, (sent.block + 1) * BLOCK_US
    if any(start_us < to_us and from_us < end_us for start_us, end_us in timeline.invalid_periods):
        return False
    ours = summaries.of_blocks(connection, station_id, sent.block, sent.block)[1]
    covers_more = sum(each.covered_us for each in ours) > sum(each.covered_us for each in sent.rollups)
    return covers_more and readings.count(connection, station_id, from_us, to_us) > sent.readings
