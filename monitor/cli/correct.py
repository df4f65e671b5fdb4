"""weirmon rerate, invalidate, accept, undo and corrections"""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import typer

from monitor.base.errors import InputError
from monitor.cli.asking import Yes, require_consent, will_ask
from monitor.cli.import_list import undo_import
from monitor.cli.options import (
    AsJson,
    ConfigFile,
    DryRun,
    From,
    Note,
    Station,
    To,
    blame,
    open_reader,
    period,
    typed_note,
)
from monitor.cli.output import print_json, print_table, progress_bar
from monitor.model.actor import Actor
from monitor.queries.figures import change_record, change_table

if TYPE_CHECKING:
    from monitor.config.site import Config
    from monitor.history.corrections import CorrectionKind
    from monitor.history.corrector import Corrector, Outcome
    from monitor.store.corrections import Correction

_DRY_RUN = "Dry run: nothing was changed."
_ALREADY = {"invalid": "is already marked invalid", "accept": "is already accepted"}


def rerate(
    station: Station,
    start: From = None,
    end: To = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY", help="Apply only structure, sensor, or a key such as sensor.height; repeatable."),
    ] = None,
    note: Note = "",
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Apply today's setup, or a part of it, to past readings, from their raw values."""
    from monitor.config.load import load
    from monitor.history.corrector import corrector_of
    from monitor.model.amendment import Amendment
    from monitor.queries import rerating

    note = typed_note(note)
    config = load(config_file, connects=False).config
    today = config.station(station)
    with blame("--only"):
        amendment = Amendment.of(today.setup, only) if only else None
    with corrector_of(config, station) as corrector:
        span = period(start, end, config.zone)
        with progress_bar("Correcting") as progress:
            resumed = corrector.resume(dry_run, _say_resuming, progress)
        kind, changes, warnings = rerating.planned(corrector, today, amendment, span)
        outcome = _carry_out(config, corrector, _Asked(station, kind, span, note, changes, warnings), dry_run, yes)
    already = "has that part of today's setup already" if only else "is rated under today's setup already"
    number, verdict = _verdict(station, outcome, dry_run, bool(resumed), already)
    _show(config, station, span, changes if outcome.correction else [], outcome, number, verdict, as_json, warnings)


def invalidate(
    station: Station,
    start: From = None,
    end: To = None,
    note: Note = "",
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Leave a period out of totals and events. Nothing is deleted."""
    _correct(station, start, end, note, dry_run, yes, as_json, config_file, "invalid")


def accept(
    station: Station,
    start: From = None,
    end: To = None,
    note: Note = "",
    dry_run: DryRun = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Overrule the quality tests for a period: what they doubt there counts as water."""
    _correct(station, start, end, note, dry_run, True, as_json, config_file, "accept")  # It hides no spill.


def _say_resuming(correction: "Correction") -> None:
    print(f"Finishing correction {correction.id}, which was interrupted.", file=sys.stderr)


def _correct(
    name: str,
    start: str | None,
    end: str | None,
    note: str,
    dry_run: bool,
    yes: bool,
    as_json: bool,
    config_file: Path | None,
    which: Literal["invalid", "accept"],
) -> None:
    from monitor.config.load import load
    from monitor.history.corrections import Accept, Invalidate
    from monitor.history.corrector import corrector_of
    from monitor.queries import describe

    if start is None or end is None:
        raise InputError("give the period with both --from and --to")
    note = typed_note(note)
    config = load(config_file, connects=False).config
    kind = Accept() if which == "accept" else Invalidate()
    with corrector_of(config, name) as corrector:
        span = period(start, end, config.zone)
        with progress_bar("Correcting") as progress:
            resumed = corrector.resume(dry_run, _say_resuming, progress)
        outcome = _carry_out(config, corrector, _Asked(name, kind, span, note, [describe.MARKS[which]]), dry_run, yes)
    if outcome.correction and which == "accept" and config.forward:
        print("Note: a hub that is too old for `accept` refuses this unit until it is upgraded.", file=sys.stderr)
    number, verdict = _verdict(name, outcome, dry_run, bool(resumed), _ALREADY[which])
    _show(config, name, span, [describe.MARKS[which]] if outcome.correction else [], outcome, number, verdict, as_json)


class _Asked(NamedTuple):
    """A correction that is asked for, with what it changes and what speaks against it, in words."""

    station: str
    kind: "CorrectionKind"
    span: tuple[int, int]
    note: str
    changes: list[str]
    warnings: Sequence[str] = ()


def _carry_out(config: "Config", corrector: "Corrector", asked: _Asked, dry_run: bool, yes: bool) -> "Outcome":
    """In a terminal it asks first, if there is a warning or if spills would be lost."""
    from monitor.queries.describe import followers

    def correct(dry_run: bool, label: str) -> "Outcome":
        with progress_bar(label) as progress:
            return corrector.correct(Actor.at_the_command_line(), asked.kind, asked.span, asked.note, dry_run, progress)

    if not dry_run and will_ask(yes):
        now = corrector.figures(asked.span)
        needs_care = asked.warnings or followers(config, asked.station)
        if needs_care or now.spills.events or now.bypasses.events:
            trial = correct(True, "Trying it out")
            if needs_care or trial.warnings:
                with redirect_stdout(sys.stderr):
                    _show(config, asked.station, asked.span, asked.changes, trial, None, "", False, asked.warnings)
                require_consent("Go on all the same?")
    return correct(dry_run, "Correcting")


def _verdict(name: str, outcome: "Outcome", dry_run: bool, was_resumed: bool, already: str) -> tuple[int | None, str]:
    """The number of the correction that was stored, if any, and a sentence that says what became of it."""
    if outcome.correction is None:
        return None, "That is now done." if was_resumed else f"Nothing to do: that period {already}."
    if dry_run:
        return None, _DRY_RUN
    return outcome.correction.id, f"Stored as correction {outcome.correction.id}; `weirmon undo {name}` takes it back."


def undo(
    station: Station,
    number: Annotated[int | None, typer.Argument(metavar="[NUMBER]", help="Default: the latest correction.")] = None,
    import_number: Annotated[
        int | None, typer.Option("--import", metavar="N", help="Take back this import, and no correction.")
    ] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Take back a correction or an import."""
    from monitor.config.load import load
    from monitor.history.corrector import corrector_of

    config = load(config_file, connects=False).config
    if import_number is not None:
        if number is not None:
            raise InputError("give either a correction's number or --import, not both")
        undo_import(config, station, import_number, dry_run, yes, as_json)
        return
    with corrector_of(config, station) as corrector, progress_bar("Undoing") as progress:
        corrector.resume(dry_run, _say_resuming, progress)
        outcome = corrector.undo(Actor.at_the_command_line(), number, dry_run, progress)
    correction = outcome.correction
    assert correction
    verdict = _DRY_RUN if dry_run else f"Correction {correction.id} is undone."
    if correction.kind == "rerate" and not dry_run:
        verdict += " The configuration was not touched, and applies to new readings from the daemon's next start."
    changes = [f"undo of correction {correction.id}"]
    _show(config, station, correction.span, changes, outcome, correction.id, verdict, as_json)


def _show(
    config: "Config",
    station: str,
    span: tuple[int, int],
    changes: list[str],
    outcome: "Outcome",
    number: int | None,
    verdict: str,
    as_json: bool,
    warnings: Sequence[str] = (),
) -> None:
    from monitor.queries import describe

    warnings = [
        *warnings,
        *outcome.warnings,
        *(describe.followers(config, station) if changes else ()),
    ]
    if as_json:
        figures = change_record(outcome.before, outcome.after, config.zone)
        print_json({"correction": number, "changes": changes, **figures, "warnings": warnings})
        if warnings and number:
            print(f"Warning: {'; '.join(warnings)}. {verdict}", file=sys.stderr)
        return
    if changes:
        units = config.station(station).units
        print(f"{station}, {describe.period(*span, config.zone)}:", *changes, sep="\n  ", end="\n\n")
        print_table(*change_table(outcome.before, outcome.after, units))
        print()
    for warning in warnings:
        print(f"Warning: {warning}")
    print(verdict)


def corrections(station: Station, as_json: AsJson = False, config_file: ConfigFile = None) -> None:
    """List a station's corrections, and why each was made."""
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
