"""Moves the readings that a wrong clock stamped to their true times.

Each reading of an open era carries that era's mark in its flags. A move is recorded first and then worked through in
short transactions, each of which takes the mark off what it has moved, so it survives being stopped at any moment.
"""

import json
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, update

from monitor.base.quality import ERA, ERA_SHIFT, Flag
from monitor.clock.system import boot_id, boot_time_us
from monitor.clock.timekeeper import ClockState
from monitor.clock.times import LATEST_US, SECOND_US, keep_time_by
from monitor.model.batch import Batch, batch_of
from monitor.model.reading import Reading
from monitor.pipeline.writer import Ledger
from monitor.store import properties, stations
from monitor.store.engine.driver import fetch, parsed
from monitor.store.schema import setups

log = logging.getLogger(__name__)

ROWS_AT_ONCE = 5000
_KEY = "clock of {}"
_MARKS = ERA >> ERA_SHIFT


class TimeShift(NamedTuple):
    mark: int
    from_us: int
    step_us: int
    era: str


class Retimer:
    """One daemon's. After a transaction that was not committed, make a new one."""

    def __init__(self, connection: Connection, owner: str) -> None:
        self._key = _KEY.format(owner)
        stored = parsed(properties.get(connection, self._key) or "{}")
        self.state = ClockState(*stored["reckoning"]) if stored else None
        self._mark: int = stored.get("mark", 0)
        self._moves = [TimeShift(*move) for move in stored.get("moves", ())]
        self._cursors: dict[str, int] | None = None  # For the first move: the stations left, and how far each has got.

    @property
    def is_moving(self) -> bool:
        return bool(self._moves)

    @property
    def mark(self) -> int:
        """The flags for a reading that is stamped now."""
        return self._mark << ERA_SHIFT if self.state and self.state.is_open else 0

    def follow(self, connection: Connection, now: ClockState) -> TimeShift | None:
        """Record the clock's state, and return the move that this begins, if any."""
        before, move = self.state, None
        if before == now:
            return None
        same_era = before is not None and _era(before) == _era(now)
        if before and same_era and before.is_open and (step_us := now.offset_us - before.offset_us):
            move = TimeShift(self._mark, before.offset_us + before.began_us, step_us, _era(now))
            self._moves = [
                each._replace(step_us=each.step_us + step_us * (each.era == move.era)) for each in self._moves
            ]
            self._moves, self._cursors = [*self._moves, move], None
        if move or not same_era:
            self._mark = self._mark % _MARKS + 1
        self.state = now
        self._save(connection)
        return move

    def move_some(self, connection: Connection, ledger: Ledger, names: Sequence[str]) -> None:
        budget = ROWS_AT_ONCE
        while self._moves and budget > 0:
            move = self._moves[0]
            if self._cursors is None:
                self._cursors = dict.fromkeys(names, LATEST_US if move.step_us > 0 else move.from_us)
            if not self._cursors:
                self._moves, self._cursors = self._moves[1:], None
                self._save(connection)
                continue
            name, cursor_us = self._cursors.popitem()
            station = stations.find_or_add(connection, name)
            stored = _marked(connection, station.id, move, cursor_us, budget) if move.step_us else batch_of([])
            if len(stored) and self._move(connection, ledger, station, move, stored) and len(stored) == budget:
                self._cursors[name] = int(stored["time_us"][0 if move.step_us > 0 else -1])
            budget -= max(len(stored), 10)

    def _move(
        self, connection: Connection, ledger: Ledger, station: stations.StationRow, move: TimeShift, stored: Batch
    ) -> bool:
        if stored["time_us"][0] + min(move.step_us, 0) < stations.timeline(connection, station.id).sealed_us:
            log.warning("%s: readings stay where they are, as the new time lies in a sealed period", station.name)
            return False
        batch = np.concatenate([stored, ledger.take_out(connection, station.name, stored)])
        moves = batch["flags"] & ERA == move.mark << ERA_SHIFT
        mark = self.mark if self.state and _era(self.state) == move.era else 0
        unmoved_before = moves & np.isnan(batch["original_time_us"])
        batch["original_time_us"][unmoved_before] = batch["time_us"][unmoved_before]
        batch["time_us"][moves] += move.step_us
        batch["flags"][moves] = batch["flags"][moves] & ~ERA | mark | int(Flag.TIME_UNCERTAIN)
        ledger.write(connection, station.name, batch)
        return True

    def _save(self, connection: Connection) -> None:
        document = {"reckoning": self.state, "mark": self._mark, "moves": self._moves}
        properties.put(connection, self._key, json.dumps(document))


def keep_daemons_time(connection: Connection) -> None:
    """For a process beside the daemon: take the time of day from it, if that is not the system's."""
    for (document,) in fetch(connection, "SELECT value FROM properties WHERE name LIKE ?", _KEY.format("%")):
        found = ClockState(*parsed(document)["reckoning"])
        if found.boot_id == boot_id() and abs(found.system_offset_us - boot_time_us()) < SECOND_US:
            keep_time_by(found.offset_us, found.system_offset_us)


def _era(reckoning: ClockState) -> str:
    return f"{reckoning.boot_id} {reckoning.began_us}"


def _marked(connection: Connection, station_id: int, move: TimeShift, cursor_us: int, most: int) -> Batch:
    """In order. They are taken from the end toward which they move, so none lands among those still to go."""
    forward = move.step_us > 0
    rows = fetch(
        connection,
        f"SELECT {', '.join(Reading._fields)} FROM readings WHERE station_id = ? AND flags & ? = ? "
        f"AND time_us BETWEEN ? AND ? ORDER BY time_us {'DESC' * forward} LIMIT ?",
        *(station_id, ERA, move.mark << ERA_SHIFT),
        *((move.from_us, cursor_us) if forward else (cursor_us, LATEST_US)),
        most,
    )
    return batch_of(rows[::-1] if forward else rows)


def move_setups(connection: Connection, names: Sequence[str], move: TimeShift, to_us: int) -> None:
    """A setup that took its date from the wrong clock goes along with the readings."""
    dated_by_clock = setups.c.since_us == setups.c.created_us, setups.c.since_us.between(move.from_us, to_us)
    ids = set(connection.scalars(setups.select().with_only_columns(setups.c.station_id).where(*dated_by_clock)))
    for station in stations.lock(connection, names).values() if ids else ():
        if station.id in ids:
            moved = {column: column + move.step_us for column in (setups.c.since_us, setups.c.created_us)}
            connection.execute(update(setups).where(setups.c.station_id == station.id, *dated_by_clock).values(moved))
            stations.advance(connection, station)
