"""Gives readings what they need from other stations, as those stations' stored readings stand."""

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import AIR_GIVEN, LEFT_OUT_OF_EVENTS
from monitor.base.units import convert
from monitor.clock.times import HOUR_US
from monitor.model.batch import Batch, runs
from monitor.model.setup import Timeline
from monitor.rating import rate as rating
from monitor.rating.interpolation import TimeSeries
from monitor.store import readings, stations


def rate(connection: Connection, timeline: Timeline, batch: Batch) -> None:
    """Rate a batch in place, with the tailwater and the air pressure filled in."""
    for run in runs(batch["setup_id"]):
        setup, part = timeline.by_id[int(batch["setup_id"][run.start])], batch[run]
        if not setup.tailwater_station:
            part["tailwater_m"] = np.nan
        elif setup.tailwater_station in setup.companions:
            levels_m = values_at(connection, setup.tailwater_station, part["time_us"], of_air=False)
            part["tailwater_m"] = levels_m + setup.tailwater_offset_m
        if setup.sensor.barometer_station and setup.sensor.barometer_station in setup.companions:
            air_pa = values_at(connection, setup.sensor.barometer_station, part["time_us"], of_air=True)
            part["barometer_pa"] = np.where(part["flags"] & AIR_GIVEN, part["barometer_pa"], air_pa)
    rating.rate(timeline, batch)


def values_at(connection: Connection, name: str, times_us: Integers, of_air: bool) -> Floats:
    """A station's level in m, or the air pressure in Pa; NaN where it has none."""
    values = np.full(len(times_us), np.nan)
    if not (station := stations.find(connection, name)):
        return values
    setups = stations.timeline(connection, station.id).by_id
    # A few days at a time, so that memory does not depend on how far apart the times lie.
    stretches = times_us // (96 * HOUR_US)
    for stretch in np.unique(stretches):
        wanted = times_us[stretches == stretch]
        first = readings.last_before(connection, station.id, int(wanted.min()) + 1, LEFT_OUT_OF_EVENTS)
        from_us = first.time_us if first else int(wanted.min())
        to_us = (
            readings.next_time(connection, station.id, int(wanted.max()), LEFT_OUT_OF_EVENTS) or int(wanted.max())
        ) + 1
        tracks = []
        for batch in readings.batches(connection, station.id, from_us, to_us):
            usable = batch[batch["flags"] & LEFT_OUT_OF_EVENTS == 0]
            for run in runs(usable["setup_id"], usable["unit"]):
                part = usable[run]
                given = part["raw"] * convert(part["unit"][0], "Pa") if of_air else part["level_m"].copy()
                gaps_us = np.full(len(part), setups[int(part["setup_id"][0])].max_gap_us)
                tracks.append((part["time_us"].copy(), given, gaps_us))
        if tracks:
            # The tailwater is held, so that each new reading of it does not re-rate the last few upstream.
            track = TimeSeries(*map(np.concatenate, zip(*tracks, strict=True)))
            values[stretches == stretch] = track.at(wanted, interpolate=of_air)
    return values
