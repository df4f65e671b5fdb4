"""weirmon rerate, invalidate, undo and corrections"""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError
from monitor.cli.options import AsJson, ConfigFile, DryRun, From, Note, Station, To, open_reader, period, typed_note
from monitor.cli.output import print_json, print_table, progress_bar

if TYPE_CHECKING:
    from monitor.config.site import Config
    from monitor.history.corrections import Corrector
    from monitor.model.summaries import Total
    from monitor.store.corrections import Correction


def rerate(
    station: Station,
    start: From = None,
    end: To = None,
    note: Note = "",
    dry_run: DryRun = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Apply today's setup to past readings, from their raw values."""
    _correct(station, start, end, note, dry_run, as_json, config_file, invalid=False)


def invalidate(
    station: Station,
    start: From = None,
    end: To = None,
    note: Note = "",
    dry_run: DryRun = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Leave a period out of totals and events. Nothing is deleted."""
    if start is None or end is None:
        raise InputError("give the period with both --from and --to")
    _correct(station, start, end, note, dry_run, as_json, config_file, invalid=True)


@contextmanager
def _corrector(config_file: Path | None, station: str) -> Iterator[tuple["Config", "Corrector"]]:
    from monitor.config.load import load
    from monitor.history.corrections import Corrector
    from monitor.history.jobs import Job
    from monitor.store.database import exists

    config = load(config_file, connects=False).config
    config.own_section(station)
    if not exists(config.store.url):
        raise InputError(f"there is no store at {config.store.url}, so there is nothing to correct")
    with closing(Job(config.store.url)) as writer:
        yield config, Corrector(writer, station)


def _resume(corrector: "Corrector", dry_run: bool) -> list["Correction"]:
    """Finish whatever was interrupted, so that corrections never overlap half done."""
    unfinished = [correction for correction in corrector.history()[0] if correction.next_us is not None]
    if unfinished and dry_run:
        raise InputError(f"correction {unfinished[0].id} is unfinished; run it again without --dry-run first")
    for correction in unfinished:
        print(f"Finishing correction {correction.id}, which was interrupted.", file=sys.stderr)
        with progress_bar("Correcting") as progress:
            corrector.finish(correction, progress)
    return unfinished


def _correct(
    station: str,
    start: str | None,
    end: str | None,
    note: str,
    dry_run: bool,
    as_json: bool,
    config_file: Path | None,
    invalid: bool,
) -> None:
    from monitor.queries import describe

    note = typed_note(note)
    with _corrector(config_file, station) as (config, corrector):
        span, setup = period(start, end, config.zone), None if invalid else config.section(station).setup
        resumed = _resume(corrector, dry_run)
        used, before, number = corrector.setups_used(*span), corrector.total(*span), None
        if setup:
            changes = describe.changes(used, setup, config.station(station).units) or ["re-rated"] * any(
                u != setup for u in used
            )
        else:
            changes = [] if span in corrector.history()[1].invalid_periods else ["marked invalid"]
        with progress_bar("Correcting") as progress:
            if not changes:
                after = before
            elif dry_run:
                after = corrector.preview(*span, setup, progress)
            else:
                number = corrector.finish(corrector.begin(*span, setup, note), progress).id
                after = corrector.total(*span)
    if not changes:
        already = "is already marked invalid" if invalid else "is rated under today's setup already"
        outcome = "That is now done." if resumed else f"Nothing to do: that period {already}."
    elif dry_run:
        outcome = "Dry run: nothing was changed."
    else:
        outcome = f"Stored as correction {number}; `weirmon undo {station}` takes it back."
    _show(config, station, span, changes, (before, after), number, outcome, as_json)


def undo(
    station: Station,
    number: Annotated[int | None, typer.Argument(metavar="[NUMBER]", help="Default: the latest correction.")] = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Take back a re-rating, or a period marked invalid."""
    with _corrector(config_file, station) as (config, corrector):
        # An undo that was interrupted is the one meant, not the correction before it.
        if stopped := [each for each in _resume(corrector, dry_run) if each.undone_us and number in (None, each.id)]:
            correction = stopped[0]
        else:
            correction = corrector.to_undo(number)
        span = correction.from_us, correction.to_us
        before = corrector.total(*span)
        with progress_bar("Undoing") as progress:
            if dry_run:
                after = corrector.preview_undo(correction, progress)
            else:
                if not stopped:
                    corrector.finish(corrector.begin_undo(correction), progress)
                after = corrector.total(*span)
    outcome = "Dry run: nothing was changed." if dry_run else f"Correction {correction.id} is undone."
    if correction.setup_id and not dry_run:
        outcome += " The configuration was not touched, and applies to new readings from the daemon's next start."
    _show(
        config, station, span, [f"undo of correction {correction.id}"], (before, after), correction.id, outcome, as_json
    )


def _show(
    config: "Config",
    station: str,
    span: tuple[int, int],
    changes: list[str],
    totals: tuple["Total", "Total"],
    number: int | None,
    outcome: str,
    as_json: bool,
) -> None:
    from monitor.queries import describe
    from monitor.queries.records import total_record

    if as_json:
        before, after = (total_record(total, config.zone) for total in totals)
        print_json({"correction": number, "changes": changes, "before": before, "after": after})
        return
    if changes:
        units = config.station(station).units
        print(f"{station}, {describe.period(*span, config.zone)}:", *changes, sep="\n  ", end="\n\n")
        rows = [("Volume (95 %)", *(units.volume(total.volume_m3, total.uncertainty_m3) for total in totals))]
        if any(total.bypass_m3 is not None for total in totals):
            rows.append(("Bypassed", *(units.volume(total.bypass_m3) for total in totals)))
        rows.append(("Peak", *(units.flow(total.peak_m3s) for total in totals)))
        rows.append(("Measured", *(describe.percent(total.coverage) for total in totals)))
        print_table(("", "Before", "After"), rows, numeric=("Before", "After"))
        print()
    print(outcome)


def corrections(station: Station, as_json: AsJson = False, config_file: ConfigFile = None) -> None:
    """List what was re-rated or marked invalid, and why."""
    from monitor.queries import describe
    from monitor.queries.records import correction_record

    with open_reader(config_file, station) as (config, reader):
        made, timeline = reader.corrections(station)
        units = reader.units(station)
    if as_json:
        print_json(
            [correction_record(each, describe.what_changed(each, timeline, units), config.zone) for each in made]
        )
    elif made:
        print_table(*describe.corrections(made, timeline, units, config.zone))
    else:
        print(f"No corrections at {station}.")
