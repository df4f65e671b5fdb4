"""Reads a logger's file as a station's sensor would have measured it, with the air pressure that goes with it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from monitor.base.errors import ChoiceError, InputError, suggest
from monitor.base.units import PRESSURE, convert
from monitor.clock.times import HOUR_US
from monitor.config.site import Config
from monitor.datafiles.series import Request, Series, read_series
from monitor.history.jobs import Progress
from monitor.model.setup import dimension_of
from monitor.notation.zones import read_zone
from monitor.rating.interpolation import TimeSeries
from monitor.rating.rate import is_air_pressure

BAROMETER_MAX_GAP_US = 3 * HOUR_US


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """What the user says about a file: the options of `weirmon import`."""

    column: str | None = None
    time_column: str | None = None
    time_format: str | None = None
    where: tuple[str, ...] = ()
    unit: str | None = None
    timezone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    barometer: str | None = None
    barometer_column: str | None = None
    barometer_unit: str | None = None
    absolute: bool | None = None


class LoggerFile(NamedTuple):
    series: Series
    absolute: bool  # Its values include the air's pressure.
    barometer: TimeSeries | str | None  # Another file's values, or the name of a station.


@contextmanager
def read_logger_file(
    config: Config, name: str, path: Path, options: FileOptions, progress: Progress
) -> Iterator[LoggerFile]:
    section = config.own_section(name)
    sensor = section.setup.sensor
    zone = read_zone(options.timezone, config.zone) if options.timezone else None
    if options.timezone and not zone:
        raise InputError(
            f"--timezone: {options.timezone!r} is not known; write it like Europe/Warsaw, UTC or UTC+01:00"
        )
    is_under_water = sensor.measures not in ("distance", "barometer", "temperature")
    if (options.barometer or options.absolute) and not is_under_water:
        raise InputError(
            f"--barometer and --absolute are for a pressure logger, but {name!r} measures {sensor.measures}"
        )
    said_absolute = {options.absolute, sensor.absolute, True if options.barometer else None} - {None}
    if len(said_absolute) > 1:
        raise InputError("--absolute, --gauge, --barometer and the station's `absolute` disagree; leave one out")
    common = Request(
        dimension=dimension_of(sensor.measures),
        measures=sensor.measures,
        looks_down=sensor.looks_down,
        default_unit=sensor.unit,
        default_zone=getattr(section.sensor, "timezone", None) or config.zone,
        zone=zone,
        missing=options.missing,
        date_order=options.date_order,
        decimal=options.decimal,
    )
    own = replace(
        common,
        column=options.column,
        time_column=options.time_column,
        time_format=options.time_format,
        where=options.where,
        unit=options.unit,
        sheet=options.sheet,
        keeps_faults=sensor.holds,
    )
    with read_series(path, own, progress) as series:
        barometer = None
        if options.barometer:
            of_air = replace(common, column=options.barometer_column, unit=options.barometer_unit)
            try:
                barometer = _barometer(config, options.barometer, of_air, series)
            except InputError as error:
                raise _of_barometer(error) from None
        absolute = True in said_absolute if said_absolute else series.absolute and is_under_water
        yield LoggerFile(series, absolute, barometer)


def _of_barometer(error: InputError) -> InputError:
    """A complaint about the barometer's file, in which the column and the unit have options of their own."""
    message = "--barometer: " + re.sub(r"--(column|unit)\b", r"--barometer-\1", str(error))
    if isinstance(error, ChoiceError) and error.parameter == "column":
        problem, _, remedy = message.rpartition("; give ")
        return ChoiceError(problem, "barometer_column", error.choices, f"give {remedy}")
    return InputError(message)


def _barometer(config: Config, source: str, request: Request, series: Series) -> TimeSeries | str:
    names = config.barometers()
    if source in names:
        return source
    if not Path(source).exists():
        hint = f"; {suggest(source, names)}" if names else ""
        raise InputError(f'{source!r} is neither a file nor a station with measures = "barometer"{hint}')
    request = replace(request, dimension=PRESSURE, measures="barometer", default_unit="hPa")
    with read_series(Path(source), request) as air:
        if air.first_us > series.last_us or air.last_us < series.first_us:
            raise InputError(f"{source} covers another period than the logger's file; is it the right one?")
        shown = [f"{label} {text}" for label, text in air.understood if label in ("value", "unit", "zone")]
        series.understood.append(("barometer", "; ".join(shown)))
        return _air_pressures(air)


def _air_pressures(series: Series) -> TimeSeries:
    chunks = list(series.chunks())
    times_us = np.concatenate([chunk.times_us for chunk in chunks])
    pascals = np.concatenate([chunk.values for chunk in chunks]) * convert(series.unit, "Pa")
    plausible = is_air_pressure(pascals)
    if plausible.mean() < 0.5:
        raise InputError(
            f"its values are about {np.median(pascals) / 100:.4g} hPa, which is no air pressure; "
            "check --barometer-unit and --barometer-column"
        )
    order = np.argsort(times_us[plausible], kind="stable")
    return TimeSeries(times_us[plausible][order], pascals[plausible][order], BAROMETER_MAX_GAP_US)
