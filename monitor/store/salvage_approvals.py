"""Copies a salvaged store's approvals into the one in use, once their readings are there."""

from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy import Connection, delete, insert, select

from monitor.clock.times import EARLIEST_US, now_us
from monitor.model.batch import Batch, batch_of, joined
from monitor.model.summaries import BLOCK_US, SPAN_US
from monitor.store import approvals, late, stations, summaries
from monitor.store.approvals import Approval, Edge
from monitor.store.engine.driver import fetch
from monitor.store.readings import PAGE_ROWS
from monitor.store.salvage import Source
from monitor.store.schema import rollups

_NOT_FOLLOWING_ON = "it does not follow on from the approvals of the store in use"


def copy(source: Source, connection: Connection, station_id: int) -> None:
    """One that cannot stand here is kept as reopened, so that its hash can still be checked."""
    known = {each.made_us for each in approvals.of_station(connection, station_id)}
    for approval in approvals.of_station(*source):
        if approval.made_us in known or not _is_readable(approval):
            continue
        ends = [(EARLIEST_US, ""), *((each.to_us, each.hash) for each in approvals.standing(connection, station_id))]
        if approval.reopened_us is None and (approval.from_us, approval.previous_hash) != ends[-1]:
            approval = approval._replace(reopened_us=now_us(), reopened_by="salvage", reason=_NOT_FOLLOWING_ON)
        if approval.reopened_us is None:
            _copy_last_rollups(source, connection, station_id, approval.to_us)
        else:
            approval = approval._replace(is_finished=True)  # What had waited for it is salvaged like any reading.
        approvals.add(connection, station_id, approval)
        approvals.save_days(connection, station_id, approval, approvals.days(*source, approval))


def late_readings(source: Source) -> Iterator[Batch]:
    """Those that waited. What a field unit had changed is left, as the unit sends that again."""
    from_us = EARLIEST_US
    while True:
        query = "SELECT time_us FROM late_readings WHERE station_id = ? AND time_us >= ? ORDER BY time_us LIMIT ?"
        rows = fetch(source.connection, query, source.station_id, from_us, PAGE_ROWS)
        if not rows:
            return
        batches = []
        for (time_us,) in rows:
            with suppress(ValueError, TypeError):  # It is garbled.
                entry = late.at_times(*source, [time_us])[time_us]
                batches.append(batch_of([] if entry.replaces else entry.values))
        yield joined(batches)
        from_us = rows[-1][0] + 1


def _is_readable(approval: Approval) -> bool:
    with suppress(ValueError, LookupError, TypeError):
        Edge.from_json(approval.edge)
        return True
    return False


def _copy_last_rollups(source: Source, connection: Connection, station_id: int, end_us: int) -> None:
    """The readings after an approved period have just been bridged to its last, which the approval had kept out."""
    reach_us = summaries.reach_us(connection, station_id, stations.timeline(connection, station_id), end_us) + SPAN_US
    blocks = rollups.c.block.between((end_us - reach_us) // BLOCK_US, (end_us + reach_us) // BLOCK_US)
    last = blocks & rollups.c.start_us.between(end_us - reach_us, end_us - 1)
    if rows := source.connection.execute(select(rollups).where(rollups.c.station_id == source.station_id, last)).all():
        connection.execute(delete(rollups).where(rollups.c.station_id == station_id, last))
        connection.execute(insert(rollups), [row._asdict() | {"station_id": station_id} for row in rows])
