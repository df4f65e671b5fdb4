"""weirmon copy"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError
from monitor.cli.options import AsJson, ConfigFile, blame
from monitor.cli.output import print_json, print_table, progress_bar

if TYPE_CHECKING:
    from monitor.store.engine.address import Address

_PLACE = "a SQLite file, a postgresql:// address without its password, or another .toml file, whose store is meant"


def copy(
    target: Annotated[str | None, typer.Option("--to", metavar="STORE", help=f"Copy it to {_PLACE}.")] = None,
    source: Annotated[str | None, typer.Option("--from", metavar="STORE", help="Fill it from such a store.")] = None,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Copy the store between SQLite and PostgreSQL, and verify the copy."""
    from monitor.config.load import load
    from monitor.history.copy import copy_store
    from monitor.queries.reader import is_recording

    if not (source or target):
        raise InputError("give --to, to copy the store elsewhere, or --from, to fill an empty store")
    with blame("--from"):
        origin = _address(source) if source else None
    with blame("--to"):
        destination = _address(target) if target else None
    origin = origin or load(config_file, connects=False).config.store.url
    destination = destination or load(config_file, connects=False).config.store.url
    with progress_bar("Copying") as progress:
        counts = copy_store(origin, destination, progress)
    running = is_recording(origin)
    if as_json:
        print_json({"from": str(origin), "to": str(destination), "rows": counts, "daemon_running": running})
        return
    print_table(("Table", "Rows"), [(name, f"{rows:,}") for name, rows in counts.items()], numeric=["Rows"])
    print(f"Copied {origin} to {destination}. Every row was read back, and is the same.")
    if running:
        print(
            "Warning: a daemon is running, and what it has stored since the copy began is not in it. "
            "To move the store, stop the daemon and copy again, to a new place."
        )


def _address(place: str) -> "Address":
    from monitor.config.load import load
    from monitor.store.engine.address import Server, parse

    if ":/" not in place and "@" not in place and "password=" not in place.lower():
        if place.lower().endswith(".toml"):
            return load(Path(place), connects=False).config.store.url
        return Path(place).expanduser()
    address = parse(place, Path())
    if isinstance(address, Server) and address.secrets:
        raise InputError(
            "holds a password, which other users can read on a command line; "
            "name a .toml file that has this store, or put the password in $PGPASSWORD or ~/.pgpass"
        )
    return address
