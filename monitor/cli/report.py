"""weirmon totals and weirmon report"""

import io
import re
import sys
from datetime import tzinfo
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from monitor.base.errors import InputError
from monitor.cli.opening import open_reader
from monitor.cli.options import AsJson, ConfigFile, From, Station, To, period
from monitor.cli.output import print_json_list, print_table
from monitor.clock.periods import Span, calendar, month_span, spans, year_span
from monitor.clock.times import local_time


class By(StrEnum):
    HOUR = "hour"
    DAY = "day"
    MONTH = "month"
    YEAR = "year"


class Kind(StrEnum):
    SEPARATOR = "separator"
    EDM = "edm"
    DMR = "dmr"
    OVERFLOW_DAYS = "overflow-days"


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    HTML = "html"


MAX_TABLE_ROWS = 10_000
_LABEL_LENGTHS = {By.HOUR: 16, By.DAY: 10, By.MONTH: 7, By.YEAR: 4}


def totals(
    station: Station,
    by: Annotated[
        By, typer.Option(case_sensitive=False, help="The length of each period, in the site's zone.")
    ] = By.DAY,
    start: From = None,
    end: To = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, in SI units.")] = False,
    config_file: ConfigFile = None,
) -> None:
    """Give volumes by hour, day, month or year."""
    from monitor.queries.describe import percent
    from monitor.queries.export import write_csv
    from monitor.queries.records import TOTAL_FIELDS, total_record

    with open_reader(config_file, station) as (config, reader):
        zone, units = config.zone, reader.units(station)
        within = reader.bounded(station, period(start, end, zone))
        each = reader.totals(station, spans(calendar(by, zone), *within)) if within else iter(())
        if as_json or as_csv:
            records = (total_record(total, zone) for total in each)
            print_json_list(records) if as_json else write_csv(TOTAL_FIELDS, records, sys.stdout)
            return
        found = list(islice(each, MAX_TABLE_ROWS + 1))
    if len(found) > MAX_TABLE_ROWS:
        raise InputError(f"that is over {MAX_TABLE_ROWS} rows; give --from and --to, a longer --by, or --csv")
    if found:
        split = any(total.bypass_m3 is not None for total in found)
        headings = (
            by.capitalize(),
            "Volume (95 %)",
            *("Treated", "Bypassed") * split,
            "Min",
            "Mean",
            "Peak",
            "Measured",
            "Flagged",
        )
        rows = [
            (
                local_time(total.start_us, zone)[: _LABEL_LENGTHS[by]],
                units.volume(total.volume_m3, total.uncertainty_m3),
                *(units.volume(total.treated_m3), units.volume(total.bypass_m3)) * split,
                *(units.flow(flow, digits=3) for flow in (total.min_m3s, total.mean(total.volume_m3), total.peak_m3s)),
                percent(total.coverage),
                percent(total.flagged_share),
            )
            for total in found
        ]
        print_table(headings, rows, numeric=headings[1:])
    else:
        print(f"No readings at {station}.")


def _named_period(year: int | None, month: str | None, start: str | None, end: str | None, zone: tzinfo) -> Span:
    if (year or month) and (start or end):
        raise InputError("give --year or --month, or else --from and --to")
    if month is None:
        return year_span(year, zone) if year else period(start, end, zone)
    match = re.fullmatch(r"(?:((?:19|2[01])\d\d)-)?(0?[1-9]|1[0-2])", month)
    if match and match[1] and year not in (None, int(match[1])):
        raise InputError("--month and --year name different years; leave --year out")
    if not match or not (year := int(match[1] or year or 0)):
        raise InputError(f"--month: {month!r} is not a month; write it like 2025-03")
    return month_span(year, int(match[2]), zone)


def report(
    station: Station,
    kind: Annotated[Kind, typer.Option(case_sensitive=False, help="Which figures to give.")],
    year: Annotated[int | None, typer.Option(min=1900, max=2199, help="A calendar year.")] = None,
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="A calendar month.")] = None,
    start: From = None,
    end: To = None,
    as_json: AsJson = False,
    layout: Annotated[
        Format | None,
        typer.Option("--format", case_sensitive=False, help="Default: by the ending of --output, else a table."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write here, as .html, .csv or .json.")
    ] = None,
    min_coverage: Annotated[
        float, typer.Option(min=0, max=100, help="dmr: the % of a day that must be measured.")
    ] = 90,
    exclude_dry_days: Annotated[
        bool, typer.Option("--exclude-dry-days", help="dmr: average only days with flow.")
    ] = False,
    config_file: ConfigFile = None,
) -> None:
    """Make a report for a regulator."""
    import json

    from monitor.model.summaries import whole_quarters
    from monitor.queries import describe
    from monitor.queries.export import write_csv
    from monitor.reports import kinds

    by_ending = {".json": Format.JSON, ".csv": Format.CSV, ".html": Format.HTML, ".htm": Format.HTML}
    layout = Format.JSON if as_json else layout or by_ending.get(output.suffix.lower() if output else "", Format.TABLE)
    if output and by_ending.get(output.suffix.lower(), layout) is not layout:
        raise InputError(f"--output: {output.name} does not suit the format {layout}; change one of them")
    if output and layout is Format.TABLE:
        raise InputError("--output: the name must end in .html, .csv or .json, or --format must say which")
    with open_reader(config_file, station) as (config, reader):
        if not reader.extent(station) or not (
            within := reader.bounded(station, _named_period(year, month, start, end, config.zone))
        ):
            raise InputError(f"{station!r} has no readings to report on; record or import some first")
        units = reader.units(station)
        covered = kinds.Period(
            reader, station, whole_quarters(*within), config.zone, min_coverage / 100, exclude_dry_days
        )
        record, text = kinds.report(kind.value, config.site.name, covered), io.StringIO()
        if layout is Format.HTML:
            from monitor.reports.page import render

            text.write(render(record, covered, units))
    if layout is Format.TABLE:
        print(f"{describe.TITLES[kind]}: {station}, {describe.period(*covered.span, config.zone)}\n")
        print_table(None, describe.figures(record, units))
        if kind is Kind.DMR:
            print()
            print_table(*describe.details(record, units))
        return
    if layout is Format.JSON:
        text.write(json.dumps(record, indent=2, allow_nan=False) + "\n")
    elif layout is Format.CSV:
        plain = {name: value for name, value in record.items() if not isinstance(value, list)}
        rows = [
            {name: plain[name] for name in ("kind", "site", "station")} | row for row in record.get("months", [plain])
        ]
        write_csv(list(rows[0]), rows, text)
    if output is None:
        sys.stdout.buffer.write(text.getvalue().encode())
        return
    try:
        output.write_text(text.getvalue(), encoding="utf-8")
    except OSError as error:
        raise InputError(f"--output: {output} cannot be written ({error.strerror}); name another file") from None
    print(f"Wrote {output}.", file=sys.stderr)
