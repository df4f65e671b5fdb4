"""On a field unit: the next piece to send of one station, read from one snapshot of the store."""

import hashlib
import math
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from sqlalchemy import Connection, select

from monitor.base.arrays import Integers
from monitor.clock.times import EARLIEST_US, HOUR_US, LATEST_US, now_us
from monitor.forward import messages
from monitor.forward.messages import (
    Piece,
    Records,
    Sealed,
    SealedBlock,
    SentCorrection,
    SentPart,
    SentRollup,
    SentSetup,
)
from monitor.forward.wire import BLOCK_REACH_US, Load, reaches_us
from monitor.model.batch import Batch, new_batch
from monitor.model.summaries import BLOCK_US
from monitor.pipeline import summaries
from monitor.store import corrections, forwarding, readings, schema, stations
from monitor.store.engine.driver import fetch
from monitor.store.forwarding import Cursor
from monitor.store.stations import StationRow

LIVE_READINGS = 200
# What other things count for, in readings. These keep a batch within the hub's limits too.
_PIECE, _SETUP, _BLOCK = 5, 50, 400
_MAX_AT_ONE_TIME = 10_000
_NEXT_BLOCK = "SELECT min(block) FROM {} WHERE station_id = ? AND block >= ?"


@dataclass
class Room:
    """What a batch can still take. Its first piece is given a little whatever is left."""

    readings: int
    reach_us: int = messages.MAX_REACH_US


class Loader:
    def __init__(self, connection: Connection, station: StationRow, cursor: Cursor) -> None:
        self._connection, self._station, self._cursor = connection, station, cursor
        table = schema.setups.c
        query = select(table.id, *(table[name] for name in SentSetup._fields)).where(table.station_id == station.id)
        rows = connection.execute(query.order_by(table.id)).all()
        places = {row[0]: place for place, row in enumerate(rows)}
        made = [each.renumbered(places) for each in corrections.of_station(connection, station.id)]
        self._setup_ids = np.array(list(places))
        self._records = Records.model_construct(
            setups=[SentSetup(*row[1:]) for row in rows], corrections=[SentCorrection(*each[1:]) for each in made]
        )
        self._digest = int.from_bytes(hashlib.blake2s(repr(self._records).encode(), digest_size=5).digest())

    @property
    def has_news(self) -> bool:
        cursor = self._cursor
        return bool(len(self._setup_ids)) and (cursor.sequence, cursor.records) != (
            self._station.sequence,
            self._digest,
        )

    @cached_property
    def _max_gap_us(self) -> int:
        return max(setup.max_gap_us for setup in stations.timeline(self._connection, self._station.id).by_id.values())

    @cached_property
    def _periods(self) -> list[tuple[int, int]]:
        return forwarding.periods(self._connection, self._station.id, self._cursor)

    def _opened(self) -> Cursor:
        cursor, last_us = self._cursor, self._station.last_time_us
        if cursor.goal:
            return cursor
        return cursor._replace(
            goal=self._station.sequence,
            goal_through_us=EARLIEST_US if last_us is None else last_us,
            removal=cursor.sequence,
            next_us=EARLIEST_US,
            next_sealed_us=EARLIEST_US,
        )

    def _fitting(self, room: Room, times_us: Integers) -> int:
        """How many of these there is room for, from the first on; and at least one."""
        within = int(reaches_us(times_us, self._max_gap_us).searchsorted(room.reach_us, side="right"))
        return max(min(within, room.readings), 1)

    def _spend(self, room: Room, times_us: Integers) -> None:
        room.readings -= len(times_us)
        room.reach_us -= int(reaches_us(times_us, self._max_gap_us).max(initial=0))

    def in_turn(self, room: Room) -> tuple[Load, Cursor]:
        """The round's next piece: its removals come first, then its readings, and last what was sealed."""
        cursor, batch, removed, sealed = self._opened(), new_batch(0), list[int](), None
        if removal := forwarding.next_removal(self._connection, self._station.id, cursor):
            left_us = np.cumsum(removal[1])[cursor.removed :]
            times_us = left_us[: self._fitting(room, left_us)]
            self._spend(room, times_us)
            removed = np.diff(times_us, prepend=0).tolist()
            if len(times_us) < len(left_us):
                return self._load(room, cursor._replace(removed=cursor.removed + len(times_us)), batch, removed)
            cursor = cursor._replace(removal=removal[0], removed=0)
            is_full = room.readings <= 0 or room.reach_us < self._max_gap_us + BLOCK_REACH_US
            if is_full or forwarding.next_removal(self._connection, self._station.id, cursor):
                return self._load(room, cursor, batch, removed)
        if cursor.next_us < LATEST_US:
            batch, next_us = self._next_readings(cursor, room)
            cursor = cursor._replace(next_us=next_us)
        if cursor.next_us == LATEST_US:
            sealed, next_us = self._next_sealed(cursor, 0 if len(batch) else max(room.readings // _BLOCK, 1))
            cursor = cursor._replace(next_sealed_us=next_us)
        if cursor.next_sealed_us == LATEST_US:
            cursor = Cursor(cursor.lineage, cursor.step, cursor.records, cursor.goal, cursor.goal_through_us)
        return self._load(room, cursor, batch, removed, sealed)

    def live(self, room: Room, after_us: int) -> tuple[Load, Cursor]:
        """The newest readings, ahead of their turn. They go again when that comes."""
        span, writes = (max(self._periods[-1][0], after_us + 1), now_us() + HOUR_US), (self._cursor.sequence, LATEST_US)
        batch = forwarding.written(self._connection, self._station.id, span, writes, LIVE_READINGS, last=True)
        batch = batch[-self._fitting(room, batch["time_us"][::-1]) :]
        return self._load(room, self._opened(), batch, [], is_extra=True)

    def _next_readings(self, cursor: Cursor, room: Room) -> tuple[Batch, int]:
        """And where to go on from."""
        batch, writes, most = new_batch(0), (cursor.sequence, cursor.goal), max(room.readings, 1)
        for from_us, to_us in self._periods:
            if to_us > cursor.next_us and len(batch) <= most:
                span = max(from_us, cursor.next_us), to_us
                more = forwarding.written(self._connection, self._station.id, span, writes, most + 1 - len(batch))
                batch = np.concatenate([batch, more])
        fitting = self._fitting(room, batch["time_us"])
        next_us = int(batch["time_us"][fitting]) if len(batch) > fitting else LATEST_US
        batch = readings.with_rivals(self._connection, self._station.id, batch[:fitting])
        batch = batch[batch["time_us"].argsort(kind="stable")]
        if len(batch) > most:  # All the values for one time go together.
            first_us, cut_us = int(batch["time_us"][0]), int(batch["time_us"][most])
            later = batch["time_us"][batch["time_us"] >= max(cut_us, first_us + 1)]
            next_us = int(later[0]) if len(later) else next_us
            batch = batch[: min(len(batch) - len(later), _MAX_AT_ONE_TIME)]
        return batch, next_us

    def _next_sealed(self, cursor: Cursor, most: int) -> tuple[Sealed | None, int]:
        """Only a hub that was restored, or is new, can lack readings that have been thinned."""
        connection, station_id = self._connection, self._station.id
        seals = fetch(connection, "SELECT sealed_us, thinned_us FROM seals WHERE station_id = ?", station_id)
        if not seals or self._periods[0][0] >= seals[0][1]:
            return None, LATEST_US
        if not most:
            return None, cursor.next_sealed_us
        block, end = (
            max(self._periods[0][0], cursor.next_sealed_us, messages.FIRST_US) // BLOCK_US,
            seals[0][0] // BLOCK_US,
        )
        blocks: list[SealedBlock] = []
        while True:
            nexts = (fetch(connection, _NEXT_BLOCK.format(t), station_id, block) for t in ("rollups", "event_parts"))
            block = min([end, *(rows[0][0] for rows in nexts if rows[0][0] is not None)])
            if block == end or len(blocks) == most:
                return Sealed.model_construct(
                    before=block, blocks=blocks
                ), LATEST_US if block == end else block * BLOCK_US
            blocks.append(self._sealed_block(block))
            block += 1

    def _sealed_block(self, block: int) -> SealedBlock:
        parts, rollups = summaries.of_blocks(self._connection, self._station.id, block, block)
        return SealedBlock.model_construct(
            block=block,
            readings=readings.count(self._connection, self._station.id, block * BLOCK_US, (block + 1) * BLOCK_US),
            parts=[SentPart(*astuple(part)[1:]) for part in parts],
            rollups=[
                SentRollup(*r[1:3], list(r[3:-3]), None if math.isinf(r.min_m3s) else r.min_m3s, *r[-2:])
                for r in rollups
            ],
        )

    def _load(
        self,
        room: Room,
        cursor: Cursor,
        batch: Batch,
        removed: list[int],
        sealed: Sealed | None = None,
        is_extra: bool = False,
    ) -> tuple[Load, Cursor]:
        connection, station_id, before = self._connection, self._station.id, self._cursor
        times = len(np.unique(batch["time_us"]))
        if cursor.goal:
            left = before.waiting - times * (not is_extra)
            waiting = left if before.goal else forwarding.count_unsent(connection, station_id, cursor, cursor.goal)
            cursor = cursor._replace(waiting=max(waiting, 1))
        cursor = cursor._replace(step=cursor.step + 1, records=self._digest)
        records = self._records if before.records != self._digest else None
        room.readings -= _PIECE + _SETUP * len(records.setups if records else ())
        room.readings -= _BLOCK * len(sealed.blocks if sealed else ())
        self._spend(room, batch["time_us"])
        batch["setup_id"] = self._setup_ids.searchsorted(batch["setup_id"])
        ever = before._replace(removal=before.sequence, goal=LATEST_US)
        moved = bool(
            np.isfinite(batch["original_time_us"]).any() and forwarding.next_removal(connection, station_id, ever)
        )
        piece = Piece.model_construct(
            station=self._station.name,
            cursor=list(cursor if cursor.goal else cursor[: Cursor._fields.index("goal")]),
            waiting=cursor.waiting,
            readings=len(batch),
            removed=removed,
            moved=moved,
            records=records,
            sealed=sealed,
        )
        return Load(piece, batch), cursor
