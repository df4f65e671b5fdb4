"""The served stations' totals, kept up to date at a bounded cost however long their records are."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US
from monitor.history import evidence
from monitor.model.summaries import Total
from monitor.store import overview, readings
from monitor.store.overview import Edits, Volumes
from monitor.store.stations import StationRow

EARLIER_EVERY_S = 10.0
_REST_PER_WORK = 50  # After adding up the earlier days, which may be years.
_ROUND_S = 0.1  # At a large hub, the other stations wait for a later round.
_UNCHANGED_EVERY_S = 60.0  # A visit changes the uncertainty, though not the readings.
_MAX_BEHIND_S = 300.0


class _Earlier(NamedTuple):
    """All that was measured before today."""

    volumes: Volumes
    sequence: int  # The station's, when it was added up.
    due_s: float


class StationTotals(NamedTuple):
    row: StationRow
    first_us: int
    today: Total
    earlier: _Earlier
    edits: Edits
    taken_s: float

    @property
    def whole_record(self) -> Volumes:
        return self.earlier.volumes.plus(self.today.sums)


class Totals:
    def __init__(self) -> None:
        self._known: dict[str, StationTotals] = {}

    def update(self, connection: Connection, rows: Mapping[str, StationRow], day: Span) -> dict[str, StationTotals]:
        """Bring the oldest up to date, and return all that are current enough to show."""
        now_s = time.monotonic()
        known = {name: old for name, old in self._known.items() if name in rows and _continues(old, rows[name], day)}
        due = [name for name, row in rows.items() if name not in known or _is_due(known[name], row, now_s)]
        for name in sorted(due, key=lambda name: known[name].taken_s if name in known else 0.0):
            known[name] = _read(connection, rows[name], day, known.get(name))
            if time.monotonic() - now_s > _ROUND_S:
                break
        self._known = known
        return {name: each for name, each in known.items() if now_s - each.taken_s < _MAX_BEHIND_S}


def _continues(old: StationTotals, row: StationRow, day: Span) -> bool:
    """Not after midnight, nor in a store that has replaced a damaged one."""
    return old.today.start_us == day[0] and old.row.id == row.id and old.row.sequence <= row.sequence


def _is_due(old: StationTotals, row: StationRow, now_s: float) -> bool:
    return old.row != row or _is_outdated(old.earlier, row) or now_s - old.taken_s >= _UNCHANGED_EVERY_S


def _is_outdated(earlier: _Earlier, row: StationRow) -> bool:
    return earlier.sequence != row.sequence and time.monotonic() >= earlier.due_s


def _read(connection: Connection, row: StationRow, day: Span, old: StationTotals | None) -> StationTotals:
    edits = overview.edits(connection, row.id)
    first_us = readings.next_time(connection, row.id, EARLIEST_US, 0) or day[0]
    # The day's first reading adds the step across midnight to yesterday, which must not look like a gap meanwhile.
    may_cross_midnight = old and old.row != row and (old.row.last_time_us or EARLIEST_US) < day[0]
    is_same_past = old and not may_cross_midnight and (old.edits, old.first_us) == (edits, first_us)
    if old and is_same_past and not _is_outdated(old.earlier, row):
        earlier = old.earlier
    else:
        began_s = time.monotonic()
        volumes = overview.volumes_before(connection, row.id, day[0])
        rest_s = max(EARLIER_EVERY_S, _REST_PER_WORK * (time.monotonic() - began_s))
        earlier = _Earlier(volumes, row.sequence, began_s + rest_s)
    (today,) = evidence.rough_totals(connection, [row.id], [day], 0)
    return StationTotals(row, first_us, today[row.id], earlier, edits, time.monotonic())
