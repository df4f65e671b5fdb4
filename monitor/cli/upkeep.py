"""weirmon salvage and weirmon thin"""

import sys
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError, WeirmonError
from monitor.cli.options import AsJson, ConfigFile
from monitor.cli.output import print_json, print_table, progress_bar

if TYPE_CHECKING:
    from monitor.config.site import Config
    from monitor.history.salvage.merge import Outcome


def salvage(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="Default: each one set aside.")] = None,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Save what can be read of a damaged store into the one in use. The damaged file is not changed."""
    from monitor.config.load import load
    from monitor.history.jobs import Job
    from monitor.history.salvage import merge
    from monitor.store import damage

    config = load(config_file, connects=False).config
    own = config.store.url if isinstance(config.store.url, Path) else None
    if file and not file.is_file():
        raise InputError(f"{file} is not a file; name a store that was set aside, or leave the name out")
    if file and own and file.resolve() == own.resolve():
        file = None
    if own and own.exists() and not file:
        _set_aside_if_damaged(config, own)
    if not file and not (own and own.parent.exists() and damage.all_set_aside(own)):
        raise InputError("no damaged store was set aside, so there is nothing to salvage; name one that lies elsewhere")
    outcomes: dict[Path, list[Outcome]] = {}
    with closing(Job(config.store.url)) as writer:
        if not writer.locks.acquire("salvaging"):
            raise WeirmonError("another salvage is running; wait for it to end")
        damage.inherit_identity(writer.store, writer.locks)
        with writer.store.reading() as connection:
            files = [file] if file else damage.unsalvaged(connection, own) if own else []
        for each in files:
            with progress_bar("Salvaging") as progress:
                outcomes[each] = merge.salvage(config, writer, each, progress)
    if as_json:
        print_json([{"file": str(each), "stations": list(map(vars, found))} for each, found in outcomes.items()])
        return
    for each, found in outcomes.items():
        _show(each, found)
    if not outcomes:
        print("Every store that was set aside has been salvaged already.")


def _set_aside_if_damaged(config: "Config", path: Path) -> None:
    from monitor.store import damage
    from monitor.store.database import locks_on

    with closing(locks_on(path)) as locks:
        if not damage.find_in_file(path, thorough=True):
            return
        if locks.acquire_all(f"station {name}" for name in config.stations):
            raise WeirmonError(
                "the store is damaged, and a daemon is still writing to it; stop that, and salvage again"
            )
        print(f"The store is damaged, and is now {damage.set_aside(path)}.", file=sys.stderr)


def _show(file: Path, outcomes: "list[Outcome]") -> None:
    if not outcomes:
        print(f"Nothing of a store could be read in {file}. Salvage a backup instead: `weirmon salvage FILE`.")
        return
    rows = [
        (each.station, "unknown" if each.held is None else f"{each.held:,}", f"{each.saved:,}", f"{each.garbled:,}")
        for each in outcomes
    ]
    print(f"Salvaged {file}, which was left as it is.")
    print_table(("Station", "Had", "Saved", "Garbled"), rows, numeric=("Had", "Saved", "Garbled"))
    for each in outcomes:
        if each.without_setup:
            print(f"Warning: {each.without_setup:,} readings of {each.station} lost their setup, and now have today's.")
    if any(each.saved != each.held for each in outcomes):
        print("What is missing shows as gaps. Salvage a backup as well, and it fills those that it can.")


def thin(as_json: AsJson = False, config_file: ConfigFile = None) -> None:
    """Seal and thin what is older than store.thin_after now, as the daemon does each hour."""
    from monitor.clock.times import now_us
    from monitor.config.load import load
    from monitor.history import retention
    from monitor.history.jobs import Job
    from monitor.store.database import exists

    config = load(config_file, connects=False).config
    if not config.store.thin_after_s:
        raise InputError('nothing is ever deleted unless you say so; set thin_after in [store], such as "2 y"')
    if not exists(config.store.url):
        raise InputError(f"there is no store at {config.store.url}, so there is nothing to thin")
    removed = dict.fromkeys(config.stations, 0)
    with closing(Job(config.store.url)) as writer, progress_bar("Thinning") as progress:
        for done, name in enumerate(config.stations):
            more = True
            while more:
                count, more = writer.turn(partial(retention.thin_some, name, now_us(), *config.store.thinning_us))
                removed[name] += count
            progress(done / len(removed))
    if as_json:
        print_json({"removed": removed})
    else:
        print(
            f"Removed {sum(removed.values()):,} readings. Their totals and events stay, and their space is used again."
        )
