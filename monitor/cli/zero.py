"""weirmon zero"""

import sys
from typing import Annotated

import typer

from monitor.base.errors import InputError
from monitor.base.units import LENGTH, parse_quantity
from monitor.cli.asking import require_consent, will_ask
from monitor.cli.options import ConfigFile, Station, blame
from monitor.cli.output import print_now, print_table, show_warnings
from monitor.model.actor import Actor


def zero(
    station: Station,
    level: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="The water's depth above the invert, by a rule.")
    ] = None,
    at_crest: Annotated[bool, typer.Option("--at-crest", help="The water stands exactly at the crest.")] = False,
    seconds: Annotated[float, typer.Option(min=0.1, max=86400, help="How long to average.")] = 10,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Write the result without asking.")] = False,
    config_file: ConfigFile = None,
) -> None:
    """Work out the sensor's height from a known water level."""
    from monitor.commissioning.zero import apply, measure
    from monitor.config.load import load
    from monitor.history.rule_level import against_the_structure

    if (level is None) != at_crest:
        raise InputError('give either --level "120 mm" or --at-crest')
    with blame("--level"):
        level_m = None if level is None else float(parse_quantity(level, LENGTH))
        if level_m is not None and level_m < 0:
            raise InputError("is a depth above the invert, so it cannot be negative")
    loaded = load(config_file)
    show_warnings()
    configured = loaded.config.own_station(station)
    warnings = [] if level_m is None else list(against_the_structure(configured.setup, level_m, configured.units))
    for warning in warnings:
        print(f"Warning: {warning}.", file=sys.stderr)
    if warnings and will_ask(yes):
        require_consent("Go on?")
    found = measure(loaded.config, station, level_m, seconds, print_now)

    length = configured.units.length
    values = f"{len(found.heights_m)} used, {found.strays} stray, {found.faults} faults"
    scatter = f"{length(found.scatter_m)} (σ), from {length(min(found.heights_m))} to {length(max(found.heights_m))}"
    height = length(found.height_m)
    rows = [
        ("Values", f"{values}, {found.old} old" if found.old else values),
        ("Scatter", "unknown, from one value" if found.scatter_m is None else scatter),
        ("Height in the file", length(configured.setup.sensor.height_m)),
        ("Height measured", height),
    ]
    print_table(None, rows)
    if not found.is_calm:
        print("The scatter is wide: wait for calmer water, or average for longer with --seconds.")
    try:
        agreed = yes or typer.confirm(f'Write height = "{height}" to {loaded.station_files[station]}?')
    except typer.Abort:
        agreed = False
    if not agreed:
        print("\nNothing was changed.")
        return
    ended = apply(loaded, Actor.at_the_command_line(), station, height)
    print(f"Written. Reload the daemon to use it; `weirmon rerate {station} --from TIME` applies it to the past.")
    if ended:
        print(f"This height needs no visit's correction, so correction {ended.id} ends that from now on.")
    if warnings:
        print(f'If the level was wrong, zero again, or put back height = "{length(configured.setup.sensor.height_m)}".')
