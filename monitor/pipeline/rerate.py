"""Rates stored raw values again, and follows the change through events, rollups and dependent stations."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Integers, Mask
from monitor.base.quality import CONFLICT, LEFT_OUT_OF_EVENTS
from monitor.clock.times import LATEST_US
from monitor.model.batch import Batch, batch_of, rows_of
from monitor.model.reading import INPUTS, Reading
from monitor.model.setup import Timeline
from monitor.pipeline import qc, references, summaries
from monitor.rating import duplicates
from monitor.store import readings, stations
from monitor.store.stations import StationRow


def rated_anew(
    connection: Connection, station_id: int, timeline: Timeline, stored: Batch, setup_ids: Integers
) -> tuple[Batch, Batch, dict[int, list[Reading]]]:
    """The readings under these setups, neighbours flagged anew, and each conflict's losers. Writes nothing."""
    batch = stored.copy()
    batch["setup_id"] = setup_ids
    references.rate(connection, timeline, batch)
    losers = readings.rivals(connection, station_id, rows_of(stored[stored["flags"] & CONFLICT > 0]))
    for time_us, others in losers.items():
        index = batch["time_us"].searchsorted(time_us)
        rivals = batch_of([other._replace(setup_id=int(setup_ids[index])) for other in others])
        references.rate(connection, timeline, rivals)
        contenders = rows_of(batch[index : index + 1]) + rows_of(rivals)
        batch[index] = winner = duplicates.choose(contenders)
        losers[time_us] = [other for other in contenders if other.raw != winner.raw]
    neighbours = qc.screen(connection, station_id, timeline, batch) if len(batch) else batch
    return batch, neighbours, losers


def restate(connection: Connection, name: str, timeline: Timeline, stored: Batch, setup_ids: Integers) -> None:
    """`stored` has the inputs of all the station's readings from the first of them to the last."""
    station = stations.find_or_add(connection, name)
    batch, neighbours, losers = rated_anew(connection, station.id, timeline, stored, setup_ids)
    # All else is a function of these. A tailwater is not passed on, so stations that need each other come to rest.
    passed_on = _differ(batch, stored, ("setup_id", "raw", "barometer_pa"))
    passed_on |= (batch["flags"] ^ stored["flags"]) & LEFT_OUT_OF_EVENTS > 0
    if (changed := passed_on | _differ(batch, stored, ("flags", "tailwater_m"))).any():
        station = stations.advance(connection, station)
        readings.put(connection, station, batch if changed.all() else batch[changed])
        readings.put(connection, station, neighbours)
        for time_us, others in losers.items():
            readings.replace_rivals(connection, station, time_us, others)
        summaries.rework(
            connection, station.id, timeline, np.append(batch["time_us"][changed], neighbours["time_us"]), batch
        )
        follow(
            connection,
            station,
            stations.dependents(connection, name),
            np.append(batch["time_us"][passed_on], neighbours["time_us"]),
        )


def _differ(new: Batch, old: Batch, names: Sequence[str]) -> Mask:
    differences = [(new[name] != old[name]) & ~(np.isnan(new[name]) & np.isnan(old[name])) for name in names]
    differ: Mask = np.logical_or.reduce(differences)
    return differ


def follow(connection: Connection, station: StationRow, dependents: Sequence[str], times_us: Integers) -> None:
    """Bring up to date the readings of other stations that drew on this one around these times."""
    if not (dependents and len(times_us)):
        return
    first_us, last_us = int(times_us.min()), int(times_us.max())
    before = readings.last_before(connection, station.id, first_us, LEFT_OUT_OF_EVENTS)
    after_us = readings.next_time(connection, station.id, last_us + 1, LEFT_OUT_OF_EVENTS)
    reach_us = max(setup.max_gap_us for setup in stations.timeline(connection, station.id).by_id.values())
    from_us = max(before.time_us, first_us - reach_us) if before else first_us
    to_us = min(after_us or LATEST_US, last_us + reach_us + 1)
    for name in dependents:
        dependent = stations.find_or_add(connection, name)
        timeline = stations.timeline(connection, dependent.id)
        for stored in readings.batches(connection, dependent.id, max(from_us, timeline.sealed_us), to_us, INPUTS):
            restate(connection, name, timeline, stored, stored["setup_id"])
