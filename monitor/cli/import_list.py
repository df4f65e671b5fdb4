"""weirmon imports, and weirmon undo --import"""

import sys
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError
from monitor.cli.asking import require_consent, will_ask
from monitor.cli.options import AsJson, ConfigFile, Station, open_reader
from monitor.cli.output import print_json, print_table, progress_bar
from monitor.model.actor import Actor
from monitor.queries import describe
from monitor.queries.figures import change_table

if TYPE_CHECKING:
    from monitor.config.site import Config


def imports(
    station: Station,
    rows_of: Annotated[
        int | None, typer.Option("--rows", metavar="N", help="Print the rows of import N as CSV, even if it is undone.")
    ] = None,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """List the files that were imported."""
    from monitor.queries import export, imported

    if rows_of is not None and as_json:
        raise InputError("--rows prints CSV; leave out --json")
    with open_reader(config_file, station) as (config, reader):
        if rows_of is not None:
            export.write_csv(imported.ROW_FIELDS, imported.row_records(reader, station, rows_of), sys.stdout)
            return
        made = imported.of_station(reader, station)
    if as_json:
        print_json(list(map(partial(imported.import_record, zone=config.zone), made)))
    elif made:
        print_table(*imported.listing(made, config.zone))
    else:
        print(f"No imports at {station}.")


def undo_import(config: "Config", station: str, number: int, dry_run: bool, yes: bool, as_json: bool) -> None:
    from monitor.history import withdrawal
    from monitor.queries import imported

    warnings = imported.undo_warnings(config, station, number)
    for warning in warnings:
        print(f"Warning: {warning}.", file=sys.stderr)
    if warnings and not dry_run and will_ask(yes):
        require_consent("Undo the import all the same?")
    with progress_bar("Undoing") as progress:
        done = withdrawal.undo_import(config, Actor.at_the_command_line(), station, number, dry_run, progress)
    if as_json:
        print_json(imported.undo_record(done, config.zone) | {"warnings": warnings})
        return
    print(f"{station}, {describe.period(done.entry.first_us, done.entry.last_us, config.zone)}:")
    print(f"  undo of import {number}, {done.entry.file}: {done.times} readings withdrawn\n")
    print_table(*change_table(done.before, done.after, config.station(station).units))
    print()
    if dry_run:
        print("Dry run: nothing was changed.")
    else:
        print(f"Import {number} is undone. `weirmon imports {station} --rows {number}` still prints its rows.")
