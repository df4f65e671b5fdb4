"""Carries out `weirmon import`: what was read, what speaks against it, and what became of the rows."""

import shlex
import sys
from contextlib import closing, redirect_stdout
from pathlib import Path

from monitor.cli.asking import require_consent, will_ask
from monitor.cli.output import print_json, print_table, progress_bar
from monitor.clock.times import to_iso
from monitor.config.site import Config
from monitor.datafiles.series import Series
from monitor.history.file_rows import FileRows
from monitor.history.imports import Summary, import_file
from monitor.model.actor import Actor
from monitor.queries import describe, importing, plausibility
from monitor.queries.figures import change_table
from monitor.queries.reader import SiteReader


def run_import(config: Config, name: str, file: Path, rows: FileRows, dry_run: bool, yes: bool, as_json: bool) -> None:
    def carry_out(dry_run: bool) -> Summary:
        with progress_bar("Trying it out" if dry_run else "Storing") as progress:
            return import_file(config, Actor.at_the_command_line(), name, file, rows, dry_run, progress)

    with closing(SiteReader(config)) as reader:
        doubts = plausibility.doubts_before(reader, name, rows)
        advice = plausibility.of_spacing(reader, config.station(name), rows)
        overlaps = any(reader.has_more_readings(name, span, 0) for span in rows.spans)
    if not as_json:
        _show_file(config, file, rows.file.series)
    if not dry_run and will_ask(yes) and (doubts or overlaps):
        _ask_if_in_doubt(config, name, rows, doubts, carry_out(dry_run=True))

    summary = carry_out(dry_run)
    doubts += plausibility.doubts_after(config.station(name), summary, config.zone)
    warnings = [*doubts, *advice, *plausibility.remarks(config.station(name), rows, summary)]
    if as_json:
        print_json(importing.import_record(rows, summary, config.zone) | {"warnings": warnings})
        if doubts and not dry_run:
            print(f"Warning: {'; '.join(doubts)}. {_how_to_undo(name, summary)}", file=sys.stderr)
        return
    _show_outcome(config, name, rows, summary, warnings)
    print("Dry run: nothing was stored." if dry_run else _how_to_undo(name, summary))
    if not dry_run:
        _show_older_setups(config, name, summary)


def _ask_if_in_doubt(config: Config, name: str, rows: FileRows, doubts: list[str], trial: Summary) -> None:
    if doubts := [*doubts, *plausibility.doubts_after(config.station(name), trial, config.zone)]:
        sys.stdout.flush()
        with redirect_stdout(sys.stderr):
            print("If this file is imported:")
            _show_outcome(config, name, rows, trial, doubts)
        require_consent("Import it all the same?")


def _how_to_undo(name: str, summary: Summary) -> str:
    return f"Stored as import {summary.number}; `weirmon undo {name} --import {summary.number}` takes it back."


def _show_file(config: Config, file: Path, series: Series) -> None:
    print(file)
    print_table(None, importing.understood(series, config.zone))
    print()


def _show_outcome(config: Config, name: str, rows: FileRows, summary: Summary, warnings: list[str]) -> None:
    print(importing.tally(rows, summary))
    for fate in importing.fates(rows, summary):
        print(f"  {fate}")
    for line in importing.flags_added(summary):
        print(line)
    if rows_without := summary.counts.flags["no-barometer"]:
        print(f"{rows_without} rows have no flow: they are absolute pressures, and no barometer covers their time.")
        print("  Import the file again with --barometer FILE or STATION.")
        print("  If they are not absolute, set absolute = false for the sensor and run `weirmon rerate`.")
    if summary.before.total.covered_s or summary.after.total.covered_s:
        print("\nIn the file's period:")
        print_table(*change_table(summary.before, summary.after, config.station(name).units))
    print()
    for note in describe.followers(config, name):
        print(f"Note: {note}.")
    for warning in warnings:
        print(f"Warning: {warning}")


def _show_older_setups(config: Config, name: str, summary: Summary) -> None:
    station = config.station(name)
    for period in summary.older_setups:
        changes = describe.changes([period.setup], station.setup, station.units)
        ends = (to_iso(time_us, config.zone) for time_us in (period.since_us, period.until_us + 999_999))
        print(f"Note: rows {describe.period(period.since_us, period.until_us, config.zone)} fall under an older setup.")
        print(f"  They are rated by that one. Changed since: {'; '.join(changes)}")
        print("  To apply today's: weirmon rerate {} --from {} --to {}".format(shlex.quote(name), *ends))
