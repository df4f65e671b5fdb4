"""weirmon import"""

import shlex
from collections.abc import Iterator
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from monitor.base.errors import InputError, suggest
from monitor.base.units import PRESSURE, format_duration
from monitor.cli.options import AsJson, ConfigFile, DryRun, Station, blame
from monitor.cli.output import print_json, print_table, progress_bar
from monitor.clock.times import local_time, to_iso

if TYPE_CHECKING:
    from monitor.config.site import Config
    from monitor.datafiles.series import Request, Series
    from monitor.history.imports import Summary
    from monitor.rating.interpolation import TimeSeries


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class Decimal(StrEnum):
    POINT = "."
    COMMA = ","


def _text(metavar: str, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text)


def import_(
    station: Station,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A logger's export: text, XLE or xlsx.")],
    column: Annotated[str | None, _text("NAME", "The column of values, by name or number.")] = None,
    time_column: Annotated[str | None, _text("NAME", "The column of times.")] = None,
    unit: Annotated[str | None, _text("NAME", "The unit, if the file does not say. Default: the station's.")] = None,
    timezone: Annotated[
        str | None, _text("ZONE", "Such as UTC+1, if the file does not say. Default: the site's.")
    ] = None,
    date_order: Annotated[
        DateOrder | None, typer.Option(case_sensitive=False, help="If the dates leave it open.")
    ] = None,
    decimal: Annotated[Decimal | None, typer.Option(help="The decimal mark, if the numbers leave it open.")] = None,
    sheet: Annotated[str | None, _text("NAME", "The sheet of a workbook.")] = None,
    missing: Annotated[list[str] | None, _text("TEXT", "A mark for a missing value; may be repeated.")] = None,
    barometer: Annotated[str | None, _text("FILE|STATION", "The air pressure, for an absolute logger.")] = None,
    barometer_column: Annotated[str | None, _text("NAME", "Its column.")] = None,
    barometer_unit: Annotated[str | None, _text("NAME", "Its unit, if the file does not say. Default: hPa.")] = None,
    absolute: Annotated[
        bool | None,
        typer.Option("--absolute/--gauge", help="Whether the values include the air. Default: as the file says."),
    ] = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Add a logger's file to a station's record."""
    from dataclasses import replace

    from monitor.config.load import load
    from monitor.datafiles.series import Request, read_series
    from monitor.datafiles.zones import read_zone
    from monitor.history.imports import Importer
    from monitor.history.jobs import Job
    from monitor.model.setup import dimension_of

    config = load(config_file, connects=False).config
    section = config.own_section(station)
    sensor = section.setup.sensor
    zone = read_zone(timezone, config.zone) if timezone else None
    if timezone and not zone:
        raise InputError(f"--timezone: {timezone!r} is not known; write it like Europe/Warsaw, UTC or UTC+01:00")
    if sensor.measures in ("distance", "barometer") and (barometer or absolute):
        raise InputError(
            f"--barometer and --absolute are for a pressure logger, but {station!r} measures {sensor.measures}"
        )
    if {True, False} <= {absolute, sensor.absolute, bool(barometer) or None}:
        raise InputError("--absolute, --gauge, --barometer and the station's `absolute` disagree; leave one out")
    request = Request(
        dimension=dimension_of(sensor.measures),
        measures=sensor.measures,
        default_unit=sensor.unit,
        default_zone=getattr(section.sensor, "timezone", None) or config.zone,
        zone=zone,
        missing=tuple(missing or ()),
        date_order=cast(Any, date_order and date_order.value),
        decimal=cast(Any, decimal and decimal.value),
    )
    with progress_bar("Reading") as progress:
        series = read_series(
            file, replace(request, column=column, time_column=time_column, unit=unit, sheet=sheet), progress
        )
    with series:
        air = None
        if barometer:
            with blame("--barometer"):
                air = _air(config, barometer, replace(request, column=barometer_column, unit=barometer_unit), series)
        if absolute is None and (absolute := sensor.absolute) is None:
            absolute = bool(barometer) or (series.absolute and sensor.measures not in ("distance", "barometer"))
        summary = None
        if not dry_run:
            importer = Importer(station, section.setup, section.since_us(config.zone), series, absolute, air)
            with closing(Job(config.store.url)) as writer, progress_bar("Storing") as progress:
                summary = importer.run(writer, progress)
        warnings = list(_warnings(config, station, series, summary))
        if dry_run and absolute and not (air or sensor.barometer_station):
            warnings.append("these values include the air's pressure, so they will give no flow without --barometer")
        if as_json:
            print_json(_record(config, series, summary) | {"warnings": warnings})
        else:
            _tell(config, station, file, series, summary)
            for warning in warnings:
                print(f"Warning: {warning}")


def _air(config: "Config", source: str, request: "Request", series: "Series") -> "TimeSeries | str":
    from dataclasses import replace

    from monitor.datafiles.series import read_series
    from monitor.history.imports import barometer_track

    barometers = [name for name, other in config.stations.items() if other.setup.sensor.measures == "barometer"]
    if source in barometers:
        return source
    if not Path(source).exists():
        hint = f"; {suggest(source, barometers)}" if barometers else ""
        raise InputError(f'{source!r} is neither a file nor a station with measures = "barometer"{hint}')
    with read_series(
        Path(source), replace(request, dimension=PRESSURE, measures="barometer", default_unit="hPa")
    ) as air:
        if air.first_us > series.last_us or air.last_us < series.first_us:
            raise InputError(f"{source} covers another period than the logger's file; is it the right one?")
        track = barometer_track(air)
        series.understood.append(
            ("barometer", "; ".join(f"{k} {v}" for k, v in air.understood if k in ("value", "unit", "zone")))
        )
    return track


def _warnings(config: "Config", station: str, series: "Series", summary: "Summary | None") -> Iterator[str]:
    import numpy as np

    from monitor.queries.reader import SiteReader

    setup = config.section(station).setup
    if series.named_level and setup.sensor.measures == "distance":
        yield "the column is called a level, but this station takes it as the distance down to the water"
    steps_s = np.diff(np.unique(next(series.chunks()).times_us).astype(np.float64)) / 1e6
    if len(steps_s) and (usual_s := float(np.median(steps_s))) > setup.max_gap_s:
        yield f"the rows are {format_duration(usual_s)} apart, so no volume is worked out between them; raise max_gap"
    if summary and 2 * max(summary.flags["extrapolated"], summary.flags["sensor-fault"]) > summary.added:
        yield "most rows are outside the range of the rating or the sensor; check the unit and the heights"
    if summary is None:
        with closing(SiteReader(config)) as reader:
            timeline = reader.corrections(station)[1]
        if timeline.setups and any(p.setup != setup for p in timeline.periods(series.first_us, series.last_us + 1)):
            yield "an older setup is stored for this period, and may rate these rows until `weirmon rerate` is run"


def _record(config: "Config", series: "Series", summary: "Summary | None") -> dict[str, Any]:
    record = {
        "understood": dict(series.understood),
        "rows": series.rows,
        "first": to_iso(series.first_us, config.zone),
        "last": to_iso(series.last_us, config.zone),
        "skipped": sum(skipped.rows for skipped in series.skipped),
        "skipped_reasons": [skipped._asdict() for skipped in series.skipped],
    }
    return record | (vars(summary) | {"older_setups": len(summary.older_setups)} if summary else {})


def _tell(config: "Config", station: str, file: Path, series: "Series", summary: "Summary | None") -> None:
    from monitor.queries import describe

    def when(time_us: int) -> str:
        return local_time(time_us, config.zone)

    lows, highs = zip(*((chunk.values.min(), chunk.values.max()) for chunk in series.chunks()), strict=True)
    rows = [(label.capitalize(), text) for label, text in series.understood]
    rows.append(("Period", f"{when(series.first_us)} to {when(series.last_us)} ({config.zone})"))
    rows.append(("Values", f"{series.rows} rows, from {min(lows):.6g} to {max(highs):.6g} {series.unit}"))
    print(file)
    print_table(None, [(label, "".join(filter(str.isprintable, text))) for label, text in rows])
    print()
    if summary:
        print(
            f"{summary.added} added, {summary.already_there} already there, {summary.conflicting} conflicting, ", end=""
        )
    print(f"{sum(skipped.rows for skipped in series.skipped)} skipped.")
    for skipped in series.skipped:
        print(f"  {skipped.rows} skipped: {skipped.reason} (first on line {skipped.first_line})")
    if summary is None:
        print("Dry run: nothing was stored.")
        return
    if summary.conflicting:
        print(f"  {summary.conflicting} gave another value for a time: both are kept, and the lower usable one counts")
    if summary.sealed:
        print(f"  {summary.sealed} were not stored, as store.thin_after has sealed their period")
    if summary.completed:
        print(f"  {summary.completed} were there already, and are now rated with the air pressure as given this time")
    if summary.flags:
        print("Flags on the rows added: " + ", ".join(f"{rows} {name}" for name, rows in summary.flags.most_common()))
    if rows_without := summary.flags["no-barometer"]:
        print(f"{rows_without} rows have no flow: they are absolute pressures, and no barometer covers their time.")
        print("  Import the file again with --barometer FILE or STATION.")
        print("  If they are not absolute, set absolute = false for the sensor and run `weirmon rerate`.")
    for period in summary.older_setups:
        changes = describe.changes([period.setup], config.section(station).setup, config.station(station).units)
        ends = (to_iso(time_us, config.zone) for time_us in (period.since_us, period.until_us + 999_999))
        print(f"Note: rows {describe.period(period.since_us, period.until_us, config.zone)} fall under an older setup.")
        print(f"  They are rated by that one. Changed since: {'; '.join(changes)}")
        print("  To apply today's: weirmon rerate {} --from {} --to {}".format(shlex.quote(station), *ends))
