"""Writing and reading the readings. A raw value that was stored is never changed."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Select, Table, delete, func, insert, select

from monitor.base.arrays import Integers
from monitor.base.quality import CONFLICT, LEFT_OUT_OF_EVENTS
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.model.batch import Batch, batch_of, rows_of
from monitor.model.reading import NULLABLE, Reading
from monitor.rating import duplicates
from monitor.store import forwarding
from monitor.store.engine.driver import fetch, fetch_for, insert_rows, upsert_rows
from monitor.store.schema import readings, rival_readings
from monitor.store.stations import StationRow

PAGE_ROWS = 5000
_FIELDS = [readings.c[name] for name in Reading._fields]


class Merged(NamedTuple):
    added: Batch  # Those whose time was new.
    replaced: Batch
    conflicts: int  # New values for a time that had another.
    completed: int  # Repeats that brought another air pressure.


def add(connection: Connection, station: StationRow, batch: Batch, table: Table = readings) -> None:
    """Store readings whose times are new."""
    _write(insert_rows, connection, table, batch, repeat(station.id), repeat(station.sequence))
    forwarding.note_written(connection, station, batch["time_us"])


def add_lanes(connection: Connection, stations: Sequence[StationRow], batch: Batch, lanes: Integers) -> None:
    """The same for many stations, each lane later than all of its station's readings."""
    ids, sequences = np.array([(station.id, station.sequence) for station in stations]).take(lanes, axis=0).T
    _write(insert_rows, connection, readings, batch, ids.tolist(), sequences.tolist())


def put(connection: Connection, station: StationRow, batch: Batch) -> None:
    """Store readings in place of any that have their times."""
    _write(upsert_rows, connection, readings, batch, repeat(station.id), repeat(station.sequence))
    forwarding.note_written(connection, station, batch["time_us"])


def _write(
    write: Callable[..., None], connection: Connection, table: Table, batch: Batch, *owners: Iterable[int]
) -> None:
    if len(batch):
        # Leaving out the empty columns saves much of the cost.
        names = [name for name in Reading._fields if name not in NULLABLE or not np.isnan(batch[name]).all()]
        rows = zip(*(batch[name].tolist() for name in names), *owners, strict=False)
        write(connection, table, [*names, "station_id", "sequence"], list(rows))


def remove(connection: Connection, station_id: int, times_us: Sequence[int]) -> None:
    """The readings at these times, with their rivals."""
    for table in (readings, rival_readings):
        statement = f"DELETE FROM {table.name} WHERE station_id = {station_id:d} AND time_us IN ({{}})"
        list(fetch_for(connection, statement, times_us))


def merge(connection: Connection, station: StationRow, arrived: Batch) -> Merged:
    """Store readings that may be repeats or conflicts."""
    arrivals: dict[int, list[Reading]] = defaultdict(list)
    for row in rows_of(arrived):
        arrivals[row.time_us].append(row)
    stored = {row.time_us: row for row in _at_times(connection, readings, station.id, list(arrivals))}
    others = rivals(connection, station.id, list(stored.values()))

    added, replaced, losers, conflict_count, completed = [], [], [], 0, 0
    for time_us, candidates in arrivals.items():
        current = stored.get(time_us)
        if current is None and len(candidates) == 1:
            added.append(candidates[0])
            continue
        candidates = [duplicates.in_unit(row, (current or candidates[0]).unit) for row in candidates]
        known = {current.raw, *(rival.raw for rival in others.get(time_us, ()))} if current else set()
        fresh = list({row.raw: row for row in reversed(candidates) if row.raw not in known}.values())
        kept = current and duplicates.completed(current, candidates)
        contenders = [*fresh, kept] if kept else fresh
        winner = duplicates.choose(contenders) if len(contenders) > 1 else contenders[0]
        conflict_count += len(contenders) - 1
        completed += kept is not current
        losers += [row for row in fresh if row.raw != winner.raw]
        if current is None:
            added.append(winner)
        elif winner != current:
            if winner.raw != current.raw:
                which = select(readings).where(readings.c.station_id == station.id, readings.c.time_us == time_us)
                connection.execute(insert(rival_readings).from_select(readings.c.keys(), which))
            replaced.append(winner)
    added.sort()
    add(connection, station, batch_of(added))
    put(connection, station, batch_of(replaced))
    add(connection, station, batch_of(losers), rival_readings)
    return Merged(batch_of(added), batch_of(replaced), conflict_count, completed)


def at_times(connection: Connection, station_id: int, times_us: list[int]) -> Batch:
    """The readings that there are at these times, in order."""
    return batch_of(sorted(_at_times(connection, readings, station_id, times_us)))


def count(connection: Connection, station_id: int, from_us: int, to_us: int) -> int:
    query = "SELECT count(*) FROM readings WHERE station_id = ? AND time_us >= ? AND time_us < ?"
    return int(fetch(connection, query, station_id, from_us, to_us)[0][0])


def _at_times(connection: Connection, table: Table, station_id: int, times_us: list[int]) -> Iterator[Reading]:
    query = select(*(table.c[name] for name in Reading._fields)).where(table.c.station_id == station_id)
    if (
        len(times_us) > 500
        and not connection.execute(query.where(table.c.time_us.between(min(times_us), max(times_us))).limit(1)).first()
    ):
        return
    for start in range(0, len(times_us), 500):
        yield from map(
            Reading._make, connection.execute(query.where(table.c.time_us.in_(times_us[start : start + 500])))
        )


def rivals(connection: Connection, station_id: int, rows: Sequence[Reading]) -> dict[int, list[Reading]]:
    """The readings that lost a conflict to any of these, by time, lowest value first."""
    times_us = [row.time_us for row in rows if row.flags & CONFLICT]
    found = defaultdict(list)
    for row in sorted(
        _at_times(connection, rival_readings, station_id, times_us), key=lambda r: (r.raw is None, r.raw)
    ):
        found[row.time_us].append(row)
    return found


def with_rivals(connection: Connection, station_id: int, stored: Batch) -> Batch:
    """These readings, followed by those that lost a conflict to them."""
    losers = rivals(connection, station_id, rows_of(stored[stored["flags"] & CONFLICT > 0]))
    return np.concatenate([stored, batch_of([rival for others in losers.values() for rival in others])])


def replace_rivals(connection: Connection, station: StationRow, time_us: int, rows: Sequence[Reading]) -> None:
    which = (rival_readings.c.station_id == station.id, rival_readings.c.time_us == time_us)
    connection.execute(delete(rival_readings).where(*which))
    add(connection, station, batch_of(rows), rival_readings)


def _page(
    connection: Connection, station_id: int, span: Span, names: Sequence[str], most: int
) -> list[tuple[Any, ...]]:
    which = "station_id = ? AND time_us >= ? AND time_us < ?"
    return fetch(
        connection,
        f"SELECT {', '.join(names)} FROM readings WHERE {which} ORDER BY time_us LIMIT ?",
        station_id,
        *span,
        most,
    )


def page(connection: Connection, station_id: int, from_us: int, to_us: int, most: int = PAGE_ROWS) -> list[Reading]:
    """The first readings with from_us <= time < to_us."""
    return list(map(Reading._make, _page(connection, station_id, (from_us, to_us), Reading._fields, most)))


def batch(
    connection: Connection,
    station_id: int,
    from_us: int,
    to_us: int,
    names: Sequence[str] = Reading._fields,
    most: int = PAGE_ROWS,
) -> Batch:
    """The same as an array, with only the named fields filled in."""
    return batch_of(_page(connection, station_id, (from_us, to_us), names, most), names)


def batches(
    connection: Connection, station_id: int, from_us: int, to_us: int, names: Sequence[str] = Reading._fields
) -> Iterator[Batch]:
    while len(found := batch(connection, station_id, from_us, to_us, names)):
        yield found
        if len(found) < PAGE_ROWS:
            return
        from_us = int(found["time_us"][-1]) + 1


def beside(connection: Connection, station_id: int, time_us: int, left_out: int, most: int, backward: bool) -> Batch:
    """The nearest readings before or after a time that have none of the flags in `left_out`, oldest first."""
    side = "< ? ORDER BY time_us DESC" if backward else "> ? ORDER BY time_us"
    which = f"station_id = ? AND flags & ? = 0 AND time_us {side} LIMIT ?"
    rows = fetch(
        connection,
        f"SELECT {', '.join(Reading._fields)} FROM readings WHERE {which}",
        station_id,
        left_out,
        time_us,
        most,
    )
    return batch_of(rows[::-1] if backward else rows)


def last_usable(connection: Connection, station_id: int, before_us: int) -> Batch:
    """One reading, or none."""
    return beside(connection, station_id, before_us, LEFT_OUT_OF_EVENTS, 1, backward=True)


def _without(left_out: int, station_id: int, *columns: Any) -> Select[Any]:
    return (
        select(*columns)
        .where(readings.c.station_id == station_id, readings.c.flags.bitwise_and(left_out) == 0)
        .limit(1)
    )


def last_before(connection: Connection, station_id: int, time_us: int, left_out: int = 0) -> Reading | None:
    """The latest earlier reading that has none of the flags in `left_out`."""
    query = _without(left_out, station_id, *_FIELDS).where(readings.c.time_us < time_us)
    row = connection.execute(query.order_by(readings.c.time_us.desc())).first()
    return Reading._make(row) if row else None


def next_time(connection: Connection, station_id: int, from_us: int, left_out: int = 0) -> int | None:
    """The first time, from this one on, of a reading that has none of the flags in `left_out`."""
    query = _without(left_out, station_id, readings.c.time_us).where(readings.c.time_us >= from_us)
    time_us: int | None = connection.scalar(query.order_by(readings.c.time_us))
    return time_us


def latest(connection: Connection, station_id: int, now_us: int) -> Reading | None:
    """The newest reading. One stamped in the future gives way to a current one that was written after it."""
    newest = _without(0, station_id, readings.c.sequence, *_FIELDS).order_by(readings.c.time_us.desc())
    rows = [*connection.execute(newest), *connection.execute(newest.where(readings.c.time_us <= now_us))]
    return Reading._make(max(rows, key=lambda row: row.sequence)[1:]) if rows else None


def extent(connection: Connection, station_id: int, left_out: int = 0) -> Span | None:
    """The times of the first and the last reading that have none of the flags in `left_out`."""
    first_us = next_time(connection, station_id, EARLIEST_US, left_out)
    last = last_before(connection, station_id, LATEST_US, left_out)
    return (first_us, last.time_us) if first_us is not None and last else None


def setup_ids(connection: Connection, station_id: int, from_us: int, to_us: int) -> dict[int, Span]:
    """The setups that rated the period's readings, in order, each with the times of its first and last."""
    found: dict[int, Span] = {}
    times = select(func.min(readings.c.time_us)).where(readings.c.station_id == station_id, readings.c.time_us < to_us)
    # One pass from change to change; GROUP BY would sort the whole period in a temporary file.
    while (start_us := connection.scalar(times.where(readings.c.time_us >= from_us))) is not None:
        setup_id = page(connection, station_id, start_us, to_us, 1)[0].setup_id
        change_us = connection.scalar(times.where(readings.c.time_us > start_us, readings.c.setup_id != setup_id))
        from_us = to_us if change_us is None else change_us
        last = last_before(connection, station_id, from_us)
        found[setup_id] = found.get(setup_id, (start_us,))[0], last.time_us if last else start_us
    return found
