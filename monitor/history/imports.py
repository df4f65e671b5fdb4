"""Writes a logger's record to the store, by the path that live readings take. It raises no alarm."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Floats
from monitor.base.errors import InputError
from monitor.base.quality import ABSOLUTE, UNIT_STATED, flag_names
from monitor.base.units import convert
from monitor.clock.times import HOUR_US, now_us
from monitor.datafiles.series import Chunk, Series
from monitor.history.jobs import MAX_ROWS, Job
from monitor.model.batch import Batch, new_batch
from monitor.model.setup import DatedSetup, Setup, Timeline
from monitor.pipeline import references
from monitor.pipeline.writer import Ledger, Written
from monitor.rating.interpolation import TimeSeries
from monitor.rating.rate import AIR_PRESSURES_PA
from monitor.store import stations

BAROMETER_MAX_GAP_US = 3 * HOUR_US


@dataclass
class Summary:
    added: int = 0
    already_there: int = 0
    conflicting: int = 0
    completed: int = 0  # Stored before, and now rated with the air pressure given this time.
    sealed: int = 0  # Not stored, as their period was thinned.
    flags: Counter[str] = field(default_factory=Counter)  # Of the rows added.
    older_setups: list[DatedSetup] = field(default_factory=list)

    def count(self, rows: int, written: Written) -> None:
        self.added += len(written.added)
        self.conflicting += written.conflicts
        self.completed += written.completed
        self.already_there += rows - len(written.added) - written.conflicts - written.completed - written.sealed
        self.sealed += written.sealed
        for flags, count in zip(*np.unique(written.added["flags"], return_counts=True), strict=True):
            self.flags.update(dict.fromkeys(flag_names(int(flags)), int(count)))


def barometer_track(series: Series) -> TimeSeries:
    chunks = list(series.chunks())
    times_us = np.concatenate([chunk.times_us for chunk in chunks])
    pascals = np.concatenate([chunk.values for chunk in chunks]) * convert(series.unit, "Pa")
    plausible = (pascals >= AIR_PRESSURES_PA[0]) & (pascals <= AIR_PRESSURES_PA[1])
    if plausible.mean() < 0.5:
        raise InputError(
            f"its values are about {np.median(pascals) / 100:.4g} hPa, which is no air pressure; "
            "check --barometer-unit and --barometer-column"
        )
    order = np.argsort(times_us[plausible], kind="stable")
    return TimeSeries(times_us[plausible][order], pascals[plausible][order], BAROMETER_MAX_GAP_US)


@dataclass
class Importer:
    """`barometer` is a file's values, or the name of a station."""

    station: str
    setup: Setup
    since_us: int | None
    series: Series
    absolute: bool
    barometer: TimeSeries | str | None

    def run(self, writer: Job, progress: Callable[[float], None]) -> Summary:
        series, summary = self.series, Summary()
        periods = writer.turn(self._adopt_setup).periods(series.first_us, series.last_us + 1)
        summary.older_setups = [period for period in periods if period.setup != self.setup]
        # Under an older setup with another unit, the values must keep the one that they were read in.
        keeps_unit = series.unit_stated or any(p.setup.sensor.unit != self.setup.sensor.unit for p in periods)
        done = 0
        for chunk in _pieces(series, writer):
            summary.count(len(chunk.values), writer.turn(partial(self._write, chunk, keeps_unit)))
            done += len(chunk.values)
            progress(done / series.rows)
        return summary

    def _adopt_setup(self, connection: Connection) -> Timeline:
        stations.adopt_setups(connection, {self.station: (self.setup, self.since_us)}, now_us())
        return stations.timeline(connection, stations.find_or_add(connection, self.station).id)

    def _write(self, chunk: Chunk, keeps_unit: bool, connection: Connection) -> Written:
        if isinstance(self.barometer, str) and stations.find(connection, self.barometer):
            stations.lock(connection, [self.station, self.barometer])
        return Ledger().write(connection, self.station, self._batch(connection, chunk, keeps_unit))

    def _batch(self, connection: Connection, chunk: Chunk, keeps_unit: bool) -> Batch:
        unit, values = self.setup.sensor.unit, chunk.values
        if unit != self.series.unit:
            values = _tidy(values * convert(self.series.unit, unit))
        flags = ABSOLUTE * self.absolute | UNIT_STATED * keeps_unit
        batch = new_batch(len(values), time_us=chunk.times_us, raw=values, unit=unit, flags=flags)
        if chunk.temperatures_c is not None:
            batch["temperature_c"] = chunk.temperatures_c
        if isinstance(self.barometer, str):
            batch["barometer_pa"] = references.values_at(connection, self.barometer, chunk.times_us, of_air=True)
        elif self.barometer:
            batch["barometer_pa"] = self.barometer.at(chunk.times_us, interpolate=True)
        return batch


def _pieces(series: Series, writer: Job) -> Iterator[Chunk]:
    """Each in order of time, and as long as the writer's next turn."""
    for chunk in series.chunks(2 * MAX_ROWS):
        order = np.argsort(chunk.times_us, kind="stable")
        while len(order):
            taken, order = order[: writer.rows], order[writer.rows :]
            temperatures = None if chunk.temperatures_c is None else chunk.temperatures_c[taken]
            yield Chunk(chunk.times_us[taken], chunk.values[taken], temperatures)


def _tidy(values: Floats) -> Floats:
    """To twelve digits, so that 12.3 cm is the very same number as 0.123 m and no conflict with it."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(11 - np.floor(np.log10(np.abs(values))), 0, 22)
    tidied: Floats = np.round(values * scale) / scale
    return tidied
