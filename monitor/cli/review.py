"""weirmon review"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.units import DisplayUnits, format_duration
from monitor.cli.options import AsJson, ConfigFile, From, Plot, Station, To, open_reader, period
from monitor.cli.output import print_json_list, print_table
from monitor.clock.times import local_minute

if TYPE_CHECKING:
    from monitor.config.site import Config
    from monitor.queries.records import Record
    from monitor.queries.review import Target


def review(
    station: Station,
    start: From = None,
    end: To = None,
    top: Annotated[int, typer.Option(min=1, metavar="N", help="How many to show. JSON has them all.")] = 10,
    as_json: AsJson = False,
    plot: Plot = None,
    config_file: ConfigFile = None,
) -> None:
    """List what the quality tests doubt, worst first, with the commands that settle it."""
    from monitor.queries import on_change
    from monitor.queries.review import record, worst_first

    with open_reader(config_file, station) as (config, reader):
        zone = config.zone
        from_us, to_us = period(start, end, zone)
        timeline = reader.timeline(station)
        if from_us < timeline.sealed_us:
            sealed = local_minute(timeline.sealed_us, zone)
            print(f"The readings before {sealed} were thinned, and can no longer be reviewed.", file=sys.stderr)
        if from_us < timeline.approved_us:
            approved = f"The record before {local_minute(timeline.approved_us, zone)} is approved"
            print(f"{approved}; to settle a doubt there, `weirmon reopen {station}` first.", file=sys.stderr)
        span = max(from_us, timeline.sealed_us), to_us
        units = reader.units(station)
        has_readings = reader.has_more_readings(station, span, 0)
        if seconds := reader.unscreened_s(station, span):
            remedy = f"`weirmon rerate {station}` applies them"
            print(f"{format_duration(seconds)} of this record is older than today's tests; {remedy}.", file=sys.stderr)
        if plot:
            from monitor.reports import doubt_plot, plots

            plots.save(doubt_plot.draw(reader, station, span), plot)
            print(f"Wrote {plot}.", file=sys.stderr)
        found = worst_first(reader, station, span, timeline)
        for advice in on_change.of_record(reader, station, span):
            print(f"Warning: {advice}.", file=sys.stderr if as_json else sys.stdout)
    target = _target(config, station, config_file)
    if as_json:
        print_json_list(record(stake, timeline, target, zone) for stake in found)
    elif found:
        _print([record(stake, timeline, target, zone) for stake in found[:top]], units)
        if rest := found[top:]:
            volumes_m3 = [abs(stake.volume_m3) for stake in rest if stake.volume_m3 is not None]
            at_stake = f", with {units.volume(sum(volumes_m3))} at stake in all" if volumes_m3 else ""
            print(f"\n{len(rest):,} more{at_stake}. See them with --top {len(found)}, or give --from and --to.")
    else:
        print(f"Nothing is doubted at {station}." if has_readings else f"No readings to review at {station}.")


def _target(config: "Config", station: str, config_file: Path | None) -> "Target":
    from monitor.config.forwarded import ForwardedSensorSection
    from monitor.queries.review import Target

    sensor = config.section(station).sensor if station in config.stations else None
    if isinstance(sensor, ForwardedSensorSection):
        print(f"{station} is forwarded: run any of these commands at the unit {sensor.field_unit}.", file=sys.stderr)
        return Target(sensor.station or station)
    return Target(station, ("-c", str(config_file.absolute())) if config_file else ())


def _print(records: Sequence["Record"], units: DisplayUnits) -> None:
    from monitor.queries.describe import minute

    events = [name for name in ("spills", "bypasses") if records[0][name] is not None]
    numeric = ("No.", "Readings", "Time", "Volume", *map(str.capitalize, events))
    rows = [
        (
            str(number),
            each["cause"],
            "left out" if each["left_out"] else "counted",
            minute(each["start"]),
            minute(each["end"]),
            f"{each['readings']:,}",
            format_duration(3600 * each["hours"]),
            _volume(each, units),
            *(str(each[name]) for name in events),
        )
        for number, each in enumerate(records, 1)
    ]
    print_table(("No.", "Cause", "Now", "From", "To", *numeric[1:]), rows, numeric)
    print("\nThe figures are what the readings add to the record when they count.\n")
    for each in {each["cause"]: each for each in records}.values():
        print(f"{each['cause']}: {each['meaning']}.\n  Look for {each['look_for']}.")
    # Outside the table, which would fold a command so that it could not be pasted.
    for number, each in enumerate(records, 1):
        others = f" (the period also holds: {', '.join(each['other_causes'])})" if each["other_causes"] else ""
        print(f"\n{number}. {each['cause']}{others}")
        for choice in each["choices"]:
            print(f"  If {choice['if']}:\n    {choice['command']}")


def _volume(record: "Record", units: DisplayUnits) -> str:
    if record["beyond_rating"]:
        return "beyond the rating"
    return ("-" if record["lowers_volume"] else "") + units.volume(record["volume_m3"])
