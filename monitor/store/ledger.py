"""The one path by which samples become a station's stored readings, events and rollups."""

from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.quality import AIR_GIVEN
from monitor.rating.events import Part
from monitor.rating.reading import Batch, runs
from monitor.rating.setup import Timeline
from monitor.rating.steps import BLOCK_US
from monitor.store import companions, digests, readings, restate, screening, stations
from monitor.times import EARLIEST_US, LATEST_US


class Written(NamedTuple):
    added: Batch  # The readings whose time was new, in order.
    conflicts: int
    completed: int
    parts: list[Part]  # The events touched, unless the readings were late.


class Ledger:
    """Remembers the end of one station's record, so that a reading in order needs no look-up.

    What it remembers is dropped whenever the station's sequence number is not the one that it left:
    something else wrote. After a transaction that failed, make a new Ledger.
    """

    timeline: Timeline

    def __init__(self, name: str) -> None:
        self._name = name
        self._sequence: int | None = None
        self._dependents: list[str] = []
        self._lead: screening.Lead | None = None
        self._digester: digests.Digester | None = None

    def write(self, connection: Connection, batch: Batch) -> Written:
        """Rate the batch, in place, and store it."""
        station = stations.find_or_add(connection, self._name)
        if station.sequence != self._sequence:
            self.timeline, self._digester, self._lead = stations.timeline(connection, station.id), None, None
            self._dependents = stations.dependents(connection, self._name)
        self._sequence = station.sequence + 1
        station = station._replace(sequence=self._sequence)
        if self._digester is None:
            self._digester = digests.Digester(connection, station.id, self.timeline, LATEST_US)

        times_us = batch["time_us"]
        batch["setup_id"] = self.timeline.ids_at(times_us)
        batch["flags"] |= np.isfinite(batch["barometer_pa"]) * AIR_GIVEN
        companions.rate(connection, self.timeline, batch)
        last_us = EARLIEST_US if station.last_time_us is None else station.last_time_us
        # With nothing stored between the first and the last, there can be no repeat.
        in_a_void = (times_us[1:] > times_us[:-1]).all() and (
            times_us[0] > last_us or (readings.next_time(connection, station.id, int(times_us[0])) or 0) > times_us[-1]
        )
        merged, lead, self._lead = readings.Merged(batch, batch[:0], 0, 0), self._lead, None
        if in_a_void:
            if at_end := times_us[0] > last_us:
                lead = lead or screening.lead_before(connection, station.id, self.timeline, LATEST_US)
            revised, lead = screening.screen(connection, station.id, self.timeline, batch, lead if at_end else None)
            self._lead = lead if at_end else None
            readings.add(connection, station, batch)
            readings.put(connection, station, revised)
        else:
            merged = readings.merge(connection, station, batch)
            revised = self._screen_stored(connection, station, merged)
        added = merged.added
        dirty_us = np.concatenate([rows["time_us"] for rows in (added, merged.replaced, revised)])

        parts: list[Part] = []
        if len(dirty_us) and (len(revised) or dirty_us.min() <= last_us):
            digests.rework(connection, station.id, self.timeline, dirty_us, batch if in_a_void else None)
            self._digester = None
        else:
            parts = self._digester.feed(connection, added)

        last_us = int(dirty_us.max(initial=last_us))
        stations.save(
            connection, station._replace(reading_count=station.reading_count + len(added), last_time_us=last_us)
        )
        restate.follow(connection, station, self._dependents, dirty_us)
        return Written(added, merged.conflicts, merged.completed, parts)

    def _screen_stored(self, connection: Connection, station: stations.StationRow, merged: readings.Merged) -> Batch:
        """Screen the readings just merged, a block at a time, and return all whose flags that changed."""
        times_us = np.sort(np.concatenate([merged.added["time_us"], merged.replaced["time_us"]]))
        changed = [merged.added[:0]]
        for run in runs(times_us // BLOCK_US):
            for stored in readings.batches(connection, station.id, int(times_us[run][0]), int(times_us[run][-1]) + 1):
                flags = stored["flags"].copy()
                neighbours, _ = screening.screen(connection, station.id, self.timeline, stored)
                changed.append(np.concatenate([stored[stored["flags"] != flags], neighbours]))
                readings.put(connection, station, changed[-1])
        return np.concatenate(changed)
