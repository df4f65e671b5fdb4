"""Sets `spike` and `stuck` on new readings, and on the stored ones beside them."""

import numpy as np
from sqlalchemy import Connection

from monitor.base.quality import NO_MEASUREMENT, Flag
from monitor.model.batch import Batch, one_lane
from monitor.model.setup import Timeline
from monitor.rating import screening
from monitor.rating.screening import Lead
from monitor.store import readings

_FIRST_LOOK = 4
_SPIKE = int(Flag.SPIKE)


def reach_us(timeline: Timeline) -> float:
    """How far back a reading's flags can depend on others."""
    return max((setup.sensor.stuck_s for setup in timeline.by_id.values()), default=0.0) * 1e6


def _steady_stretch(connection: Connection, station_id: int, timeline: Timeline, time_us: int, backward: bool) -> Batch:
    """The measurements next to a time, in order: as far as the value stays the same and could matter, and two more."""
    most = _FIRST_LOOK
    while True:
        found = readings.beside(connection, station_id, time_us, NO_MEASUREMENT, most, backward)
        if len(found) < most:
            return found
        # Looking back, the stretch is that of the last but one, which is screened again too.
        stretch = found[:-1] if backward else found[:-2]
        changes = (stretch["raw"] != stretch["raw"][0]).any()
        if changes or stretch["time_us"][-1] - stretch["time_us"][0] >= reach_us(timeline):
            return found
        most *= 4


def lead_before(connection: Connection, station_id: int, timeline: Timeline, time_us: int) -> Lead:
    return screening.lead_of(timeline.by_id, _steady_stretch(connection, station_id, timeline, time_us, backward=True))


def screen(connection: Connection, station_id: int, timeline: Timeline, batch: Batch) -> Batch:
    """Flag a batch in place. It holds all the station's readings from its first to its last, in order.

    Returns the stored readings on either side whose flags must change, with their new ones.
    """
    lead = lead_before(connection, station_id, timeline, int(batch["time_us"][0]))
    after = _steady_stretch(connection, station_id, timeline, int(batch["time_us"][-1]), backward=False)
    row = np.concatenate([batch, after]) if len(after) else batch
    earlier, _ = screening.screen(timeline.by_id, row, one_lane(len(row)), [lead])
    batch["flags"], later = row["flags"][: len(batch)], row[len(batch) :]
    if len(after) >= _FIRST_LOOK:  # The last is there only as a neighbour, unless the record itself ends with it.
        later["flags"][-1] = later["flags"][-1] & ~_SPIKE | after["flags"][-1] & _SPIKE
    revised = np.concatenate([earlier, later[later["flags"] != after["flags"]]])
    return revised[revised["time_us"] >= timeline.sealed_us]
