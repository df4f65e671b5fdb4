"""Advice on `between = "hold"` and its `deadband`, from what a record looks like."""

from collections.abc import Iterator, Mapping
from datetime import tzinfo
from functools import partial

from monitor.clock.periods import Span
from monitor.clock.times import local_time
from monitor.config.sensors import USUAL_DEADBAND_M
from monitor.model.batch import Batch
from monitor.model.setup import Setup
from monitor.model.station import Station
from monitor.queries.reader import SiteReader
from monitor.rating import on_change
from monitor.store import readings

MOST_READINGS = 20_000
_FIELDS = ("time_us", "setup_id", "flags", "raw", "level_m", "flow_m3s")
_TIMES_THE_DEADBAND = 1.5


def of_record(reader: SiteReader, name: str, span: Span) -> list[str]:
    """From a period's last readings."""
    query = partial(readings.with_flags, span=span, mask=0, flags=0, most=MOST_READINGS, last=True, names=_FIELDS)
    batch = reader.query(name, query, ())
    if not len(batch) or name not in reader.config.stations:
        return []
    return list(advice(reader.station(name), reader.timeline(name).by_id, batch, reader.config.zone))


def advice(
    station: Station, setups: Mapping[int, Setup], batch: Batch, zone: tzinfo, is_said: bool = False
) -> Iterator[str]:
    """`batch` has rated readings, in order."""
    sensor = station.setup.sensor
    units = station.units
    rerate = f"`weirmon rerate {station.name} --only between`"
    if found := on_change.if_on_change(setups, batch, is_said):
        first, last = (local_time(time_us, zone)[:10] for time_us in batch["time_us"][[0, -1]].tolist())
        remedy = f"run {rerate}" if sensor.holds else f'set between = "hold" in its sensor\'s table, and run {rerate}'
        yield (
            f"the readings from {first} to {last} look as if the sensor reports only on change. Joined by straight "
            f"lines they give about {units.volume(found.linear_m3)}, and held {units.volume(found.held_m3)}. "
            f"If it does, {remedy}"
        )
    seen_m = on_change.deadband_m(setups, batch) if sensor.deadband_m == USUAL_DEADBAND_M else None
    if seen_m and seen_m > _TIMES_THE_DEADBAND * sensor.deadband_m:
        yield (
            f"the sensor has hardly reported a change under {units.length(seen_m)}, but the uncertainty allows for "
            f"{units.length(sensor.deadband_m)}; set `deadband` to the device's own, and run {rerate}"
        )
