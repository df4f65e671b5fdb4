"""weirmon backup and weirmon restore"""

import os
import shlex
import sys
from collections import Counter
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError
from monitor.cli.asking import Yes, require_consent, will_ask
from monitor.cli.options import ConfigFile, DryRun, open_reader
from monitor.cli.output import progress_bar
from monitor.clock.times import local_minute, local_time, now_us, to_datetime
from monitor.model.actor import Actor

if TYPE_CHECKING:
    from monitor.history.restore import Plan

_MAX_LISTED = 10


def backup(
    place: Annotated[str, typer.Argument(metavar="[FILE]", help="A new file, or a folder for a dated one.")] = ".",
    with_config: Annotated[
        bool, typer.Option("--with-config", help="Save the configuration and its files too, in a zip file beside it.")
    ] = False,
    config_file: ConfigFile = None,
) -> None:
    """Copy the store, even while the daemon runs."""
    from monitor.config.load import load
    from monitor.history import config_backup
    from monitor.history.backup import back_up, require_new
    from monitor.store.engine.address import stem_of

    with open_reader(config_file) as (config, reader):
        if not reader.exists:
            raise InputError("there is nothing to back up")
    target = Path(place)
    if target.is_dir() or place.endswith("/"):
        target /= f"{stem_of(config.store.url)}-{to_datetime(now_us(), config.zone):%Y%m%d-%H%M%S}.db"
    archive = config_backup.beside(target)
    if with_config:
        require_new(archive)
    count = back_up(config.store.url, target)
    print(f"Wrote and checked {target}: {count} readings, {target.stat().st_size / 1e6:.1f} MB.")
    if with_config:
        count = config_backup.save(load(config_file, connects=False), archive)
        print(f"Wrote {archive}: {count} file(s). It has any password that is typed in them, so keep it private.")


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup of the store, or of the configuration.")],
    dry_run: DryRun = False,
    yes: Yes = False,
    config_file: ConfigFile = None,
) -> None:
    """Put a backup in the place of the store or of the configuration, and keep what it replaces."""
    if not file.is_file():
        raise InputError(f"{file} is not a file; name one that `weirmon backup` wrote")
    with file.open("rb") as opened:
        is_zip = opened.read(2) == b"PK"
    (_restore_config if is_zip else _restore_store)(file, dry_run, yes, config_file)


def _restore_store(file: Path, dry_run: bool, yes: bool, config_file: Path | None) -> None:
    from monitor.config.load import load
    from monitor.history import config_backup
    from monitor.history.restore import restorer_of

    archive = config_backup.beside(file)
    try:
        config = load(config_file, connects=False).config
    except InputError as error:
        if not archive.is_file():
            raise
        raise InputError(f"{error}\nTo put back the saved configuration first: {_command(archive)}") from None
    with restorer_of(config, file) as restorer:
        plan = restorer.plan()
        last = "" if plan.last_us is None else f", up to {local_time(plan.last_us, config.zone)}"
        print(f"{file} is sound, and has {plan.readings:,} readings{last}.", flush=True)
        for warning in _warnings(plan, config.zone):
            print(f"Warning: {warning}", file=sys.stderr)
        if dry_run:
            print("Nothing was changed.")
            return
        if will_ask(yes):
            require_consent(f"Replace the store {config.store.url}?")
        with progress_bar("Restoring") as progress:
            kept = restorer.restore(Actor.at_the_command_line(), progress)
    print("It is now the store, and the daemon can be started.")
    if kept and plan.is_damaged:
        print(f"The damaged store is kept as {kept}.")
    elif kept:
        print(f"The store that it replaced is kept. To go back to that: {_command(kept)}")
    if archive.is_file():
        print(f"The configuration was left as it is. To put back the saved one: {_command(archive)}")


def _warnings(plan: "Plan", zone: tzinfo) -> Iterator[str]:
    if plan.is_damaged:
        yield "the store is damaged, so what it would lose is not known; `weirmon salvage` keeps its newer readings"
    if plan.is_another_store:
        yield "this is a backup of another store, or of one that this store has replaced"
    for loss in plan.losses[:_MAX_LISTED]:
        if loss.until_us is None:
            yield f"{loss.station} loses {loss.readings:,} readings that were added to its past"
        else:
            since = "all" if loss.after_us is None else f"all after {local_time(loss.after_us, zone)},"
            count = f" ({loss.readings:,} readings)" if loss.readings else ""
            yield f"{loss.station} loses {since} up to {local_time(loss.until_us, zone)}{count}"
    if len(plan.losses) > _MAX_LISTED:
        yield f"{len(plan.losses) - _MAX_LISTED:,} more stations lose readings"
    if plan.lost_actions:
        counts = Counter(line.action for line in plan.lost_actions)
        yield "these logged actions are lost: " + ", ".join(f"{count:,} {action}" for action, count in counts.items())
    for line in [line for line in plan.lost_actions if line.action == "approve"][-_MAX_LISTED:]:
        yield f"the approval that {line.actor} made on {local_minute(line.time_us, zone)} is lost"
    if plan.unconfigured:
        yield f"the configuration does not have {', '.join(plan.unconfigured[:_MAX_LISTED])}; see `weirmon rename`"


def _restore_config(file: Path, dry_run: bool, yes: bool, config_file: Path | None) -> None:
    from monitor.config.load import DEFAULT_PATHS, find_file
    from monitor.history import config_backup

    is_named = config_file or os.environ.get("WEIRMON_CONFIG") or any(map(os.path.lexists, DEFAULT_PATHS))
    files = config_backup.read(file, find_file(config_file) if is_named else DEFAULT_PATHS[0])
    differing = [each for each in files if each.differs]
    for each in differing:
        if each.is_elsewhere:
            print(
                f"Warning: {each.path} is missing or differs. It is outside the configuration's folder, "
                "so take it out of the zip file by hand.",
                file=sys.stderr,
            )
        else:
            print(f"{'Replaces' if each.path.exists() else 'Adds'} {each.path}", flush=True)
    if dry_run or all(each.is_elsewhere for each in differing):
        print("Nothing was changed." if differing else "The configuration is as it was saved.")
        return
    if will_ask(yes):
        require_consent("Write these files?")
    for kept in config_backup.restore(files):
        print(f"Kept {kept}")
    print("The configuration is restored. Run `weirmon check`, and reload the daemon if it runs.")


def _command(file: Path) -> str:
    return f"`weirmon restore {shlex.quote(str(file))}`"
