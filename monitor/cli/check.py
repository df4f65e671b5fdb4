"""weirmon check"""

from typing import Annotated

import typer

from monitor.cli.options import ConfigFile
from monitor.cli.output import print_table

_MAX_DESCRIBED = 10


def check(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[STATION]...", help="Describe only these.", show_default=False)
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Describe each station, however many there are.")] = False,
    config_file: ConfigFile = None,
) -> None:
    """Check the configuration, and describe each station; of many, give a summary."""
    from monitor.commissioning import air, environment, modbus_server, review, strays
    from monitor.config.load import load

    loaded = load(config_file)
    config = loaded.config
    environment.require_usable(config)
    chosen = {name: config.section(name) for name in names or config.stations}
    in_full = everything or bool(names) or len(chosen) <= _MAX_DESCRIBED
    if in_full:
        addresses = modbus_server.facts(config, chosen)
        for name in chosen:
            path = loaded.station_files[name]
            print(f"Station {name}" if path == loaded.path else f"Station {name}, in {path}")
            print_table(None, [*review.station_facts(config, name), *addresses.get(name, ())])
            print()
    else:
        headings = ("Stations", "Template", "Sensor", "Structure", "Such as")
        print_table(headings, review.kinds_of_station(config), numeric=["Stations"])
        print(f"\n{len(chosen):,} stations in {len(set(loaded.station_files.values())):,} file(s).", end=" ")
        print("`weirmon check STATION` describes one, and --all each.\n")
    of_records = review.record_warnings(config, chosen) if in_full else []
    for warning in (*review.warnings(loaded, chosen, grouped=not in_full), *of_records):
        print(f"Warning: {warning}")
    for line in (*air.questions(config, chosen), *environment.remarks(config, chosen), *strays.remarks(config)):
        print(line)
    for line in modbus_server.remarks(config):
        print(line)
    print(f"{loaded.path} is valid. Times are in {config.zone}, and the store is {config.store.url}.")
