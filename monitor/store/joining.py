"""Joins two records of one station: all that the `later` row of `stations` has goes to the `earlier`.

The earlier row stays, so that years of readings need not be rewritten. The later one's readings must be rated and
checked as part of the whole, so `history/rename.py` moves those.
"""

from sqlalchemy import Connection, Table, delete, exists, select, update

from monitor.clock.times import EARLIEST_US, LATEST_US, now_us
from monitor.model.summaries import SPAN_US
from monitor.model.timeline import Timeline
from monitor.store import alarms, corrections, forwarding, readings, schema, stations
from monitor.store.engine.driver import fetch, upsert_rows
from monitor.store.stations import Problem, SetupRow, StationRow

# Each table with a `station_id` is in one of these three. A test holds them to the schema.
# A row of these moves as it is, unless the earlier record has one that is alike in these columns.
MOVED = {
    schema.alarms: (),
    schema.alarm_steps: (),
    schema.approvals: ("made_us",),
    schema.approved_days: ("made_us", "start_us"),
    schema.companions: ("companion",),
    schema.journal: ("time_us", "action", "text"),
    schema.visits: ("time_us", "created_us"),
}
# These have code of their own, here or in `history/rename.py`.
MERGED = (
    *(schema.setups, schema.corrections, schema.readings, schema.rival_readings, schema.imports, schema.import_pages),
    *(schema.alarm_states, schema.owners, schema.shelves, schema.problems, schema.forward_cursors),
)
# These are worked out again, or sent again by a field unit.
DROPPED = (
    *(schema.event_parts, schema.rollups, schema.qc_snapshots, schema.seals, schema.late_readings),
    *(schema.changed_blocks, schema.removals, schema.mirrors),
)

_DISAGREEING = (
    "SELECT count(*), min(a.start_us) FROM rollups a JOIN rollups b ON b.block = a.block AND b.start_us = a.start_us "
    f"WHERE a.station_id = ? AND b.station_id = ? AND a.level_s > {SPAN_US / 1e6 - 1} "
    f"AND b.level_s > {SPAN_US / 1e6 - 1} AND abs(a.level_m_s - b.level_m_s) > 0.001 * a.level_s"
)


def disagreement(connection: Connection, earlier_id: int, later_id: int) -> tuple[int, int]:
    """How many quarter hours both have measured with mean levels over 1 mm apart, and when the first began."""
    ((quarters, first_us),) = fetch(connection, _DISAGREEING, later_id, earlier_id)
    return quarters, first_us


def move_records(connection: Connection, earlier: StationRow, later: StationRow, running: StationRow) -> None:
    """Move all but the readings and imports. `running` is the one of the two that has the configured name."""
    _move_setups_and_corrections(connection, earlier.id, later.id)
    if alarms.states(connection, [running.id]):
        _end_alarms(connection, later.id if running is earlier else earlier.id)
    for table in (schema.alarm_states, schema.owners):
        _take(connection, table, earlier.id, later.id, replace=running is later)
    # A hub and its unit find out by themselves what the earlier record's cursor does not vouch for.
    if forwarding.is_forwarded(connection, later.id) and not forwarding.is_forwarded(connection, earlier.id):
        forwarding.save(connection, {earlier.id: forwarding.SyncState()})
    for name, until_us in alarms.shelved(connection, later.id, now_us()).items():
        longest_us = max(until_us, alarms.shelved(connection, earlier.id, now_us()).get(name, until_us))
        upsert_rows(connection, schema.shelves, ("station_id", "name", "until_us"), [(earlier.id, name, longest_us)])
    for _, *problem in connection.execute(select(schema.problems).where(schema.problems.c.station_id == later.id)):
        stations.count_problem(connection, earlier.id, Problem._make(problem))
    _move_rows(connection, earlier.id, later.id)


def remove(connection: Connection, earlier_id: int, later_id: int) -> None:
    """Delete the later row, once its readings have moved."""
    # On a server, a daemon's transaction that was under way may have raised an alarm under the later id.
    _end_alarms(connection, later_id)
    _move_rows(connection, earlier_id, later_id)
    for table in reversed(schema.metadata.sorted_tables):
        if "station_id" in table.c:
            connection.execute(delete(table).where(table.c.station_id == later_id))
    connection.execute(delete(schema.stations).where(schema.stations.c.id == later_id))


def twins(left: Timeline, joined: Timeline) -> dict[int, int]:
    """For each setup that did not move, the id of the joined record's setup that is the same."""
    found = {}
    for own in left.setups:
        same = (each for each in joined.setups if each.setup.rates_as(own.setup))
        found[own.id] = min(same, key=lambda each: (each.withdrawn, each.id > own.id, -each.id)).id
    return found


def _move_rows(connection: Connection, earlier_id: int, later_id: int) -> None:
    for table, key in MOVED.items():
        statement = update(table).where(table.c.station_id == later_id).values(station_id=earlier_id)
        if key:
            other = table.alias()
            alike = (other.c[name] == table.c[name] for name in key)
            statement = statement.where(~exists().where(other.c.station_id == earlier_id, *alike))
        connection.execute(statement)


def _take(connection: Connection, table: Table, earlier_id: int, later_id: int, replace: bool) -> None:
    """For a table with one row for each station."""
    rows = {
        row.station_id: row
        for row in connection.execute(select(table).where(table.c.station_id.in_([earlier_id, later_id])))
    }
    if later_id in rows and (replace or earlier_id not in rows):
        upsert_rows(connection, table, table.c.keys(), [(earlier_id, *rows[later_id][1:])])


def _end_alarms(connection: Connection, station_id: int) -> None:
    """The daemon has judged for itself under the other name."""
    for alarm in alarms.all_active(connection):
        if alarm.station_id == station_id:
            alarms.change(connection, alarm.id, cleared_us=max(now_us(), alarm.raised_us))
            alarms.note_step(connection, alarm, now_us(), "ended", "its station was renamed")


def _move_setups_and_corrections(connection: Connection, earlier_id: int, later_id: int) -> None:
    """None may reach back over the earlier record, as a first setup or `rerate --from 2000-01-01` would."""
    kept = stations.timeline(connection, earlier_id)
    made = {(row.created_us, row.since_us) for row in stations.setup_rows(connection, earlier_id)}
    own = stations.timeline(connection, later_id)
    first_us = max(readings.next_time(connection, later_id, EARLIEST_US) or EARLIEST_US, kept.approved_us)
    for place, row in enumerate(stations.setup_rows(connection, later_id)):
        setup = own.by_id[row.id]
        if (row.created_us, row.since_us) in made and any(map(setup.rates_as, kept.by_id.values())):
            continue  # A unit, or a salvaged backup, has brought it twice.
        since_us = max(row.since_us if place else _took_over_us(connection, earlier_id, later_id, row), first_us)
        if place or not (kept.setups and kept.at(since_us).setup.rates_as(setup)):
            since_us = min(since_us, row.until_us) if kept.setups else row.since_us
            stations.change_setup(connection, row.id, station_id=earlier_id, since_us=since_us)

    joined = stations.timeline(connection, earlier_id)
    setup_ids = {each: each for each in joined.by_id} | twins(stations.timeline(connection, later_id), joined)
    known = {(each.created_us, each.note) for each in corrections.of_station(connection, earlier_id)}
    for each in corrections.of_station(connection, later_id):
        if (each.created_us, each.note) not in known:
            from_us = min(max(each.from_us, first_us), each.to_us)
            corrections.save(connection, each.renumbered(setup_ids)._replace(from_us=from_us))
            fetch(connection, "UPDATE corrections SET station_id = ? WHERE id = ?", earlier_id, each.id)


def _took_over_us(connection: Connection, earlier_id: int, later_id: int, first: SetupRow) -> int:
    """When the later record's first setup was made, or the time of an older reading that follows the earlier record."""
    last = readings.last_before(connection, earlier_id, first.created_us)
    next_us = readings.next_time(connection, later_id, last.time_us + 1 if last else EARLIEST_US)
    return min(first.created_us, LATEST_US if next_us is None else next_us)
