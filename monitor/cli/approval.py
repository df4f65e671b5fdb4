"""weirmon approve, reopen and verify"""

import sys
from contextlib import redirect_stdout
from datetime import tzinfo
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError, WeirmonError
from monitor.base.text import checked_note
from monitor.base.units import DisplayUnits
from monitor.cli.asking import Yes, require_consent, will_ask
from monitor.cli.options import AsJson, ConfigFile, DryRun, Note, Station, blame, open_reader, typed_note
from monitor.cli.output import print_json, print_table, progress_bar
from monitor.clock.times import EARLIEST_US, local_minute, parse_typed_time, to_iso
from monitor.model.actor import Actor
from monitor.queries import describe
from monitor.queries.figures import change_record, figures_record, figures_table

if TYPE_CHECKING:
    from monitor.queries.approval import Proposal
    from monitor.queries.verification import Verification

_MAX_NAME_CHARACTERS = 100


def _actor(by: str | None) -> Actor:
    """The person who is named, at the command line of whoever is logged in."""
    user = Actor.at_the_command_line()
    if by is None:
        return user
    name = checked_note(by[: _MAX_NAME_CHARACTERS + 1])
    if not name or len(by) > _MAX_NAME_CHARACTERS:
        raise InputError(f"--by: give a name of 1 to {_MAX_NAME_CHARACTERS} characters")
    return Actor(name, f"{user.via}, as {user.name}")


def approve(
    station: Station,
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="Up to, but not including, this time.")],
    by: Annotated[str, typer.Option(metavar="NAME", help="Who answers for the record.")],
    note: Note = "",
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Lock a station's record up to a time, and give it a hash that reports print."""
    from monitor.history import approval as actions
    from monitor.queries.approval import approval_record, figures_now, proposal

    actor = _actor(by)
    note = typed_note(note)
    with open_reader(config_file) as (config, reader):
        zone = config.zone
        with blame("--to"):
            to_us = parse_typed_time(end, zone)
        proposed = proposal(reader, station, to_us)
        units = reader.units(station)
        asks = will_ask(yes) and not dry_run
        if asks or not as_json:
            with redirect_stdout(sys.stderr if as_json else sys.stdout):
                _show_proposal(station, proposed, units, zone)
        if asks:
            require_consent(f"Approve this as {actor.name}?")
        made = None
        figures = proposed.figures
        if not dry_run:
            with progress_bar("Hashing") as progress:
                made = actions.approve(config, actor, station, to_us, note, progress)
            figures = figures_now(reader, station, proposed.span)
    if as_json:
        record = {"approval": made and approval_record(made, zone), "figures": figures_record(figures, zone)}
        print_json(record | {"doubts": len(proposed.doubts), "warnings": proposed.warnings})
    elif made is None:
        print("Dry run: nothing was approved.")
    else:
        if figures != proposed.figures:
            print("Warning: the record changed before it was locked.")
            print_table(*figures_table({"Shown": proposed.figures, "Approved": figures}, units))
        print(f"Approved by {made.approver}; `weirmon reopen {station}` takes it back.\nHash: {made.hash}")
        print("Keep the hash away from this computer, as on a report: only then can it show a change.")


def _show_proposal(station: str, proposed: "Proposal", units: DisplayUnits, zone: tzinfo) -> None:
    from monitor.queries.approval import doubts_table

    print(f"{station}, {describe.period(*proposed.span, zone)}:\n")
    print_table(*figures_table({"To approve": proposed.figures}, units))
    if proposed.doubts:
        start, end = (to_iso(time_us, zone) for time_us in proposed.span)
        print(f"\nThe quality tests still doubt {len(proposed.doubts):,} stretch(es). The worst:\n")
        print_table(*doubts_table(proposed, units, zone))
        print(f"\nSettle them first: weirmon review {station} --from {start} --to {end}")
    else:
        print("\nThe quality tests doubt nothing in it.")
    for warning in proposed.warnings:
        print(f"Warning: {warning}.")


def reopen(
    station: Station,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. It is kept in the log.")],
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Reopen back to here. Default: the latest approval.")
    ] = None,
    by: Annotated[str | None, typer.Option(metavar="NAME", help="Default: your user name.")] = None,
    yes: Yes = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Unlock an approved period. The readings that waited for it join the record."""
    from monitor.history import approval as actions
    from monitor.queries.approval import approval_record, figures_now, reopenable

    actor = _actor(by)
    with blame("--reason"):
        reason = checked_note(reason)
    with open_reader(config_file) as (config, reader):
        zone = config.zone
        with blame("--from"):
            from_us = None if start is None else parse_typed_time(start, zone)
        span = reopenable(reader, station, from_us)
        if will_ask(yes):
            require_consent(f"Reopen {station} {describe.period(*span, zone)}?")
        before = figures_now(reader, station, span)
        with progress_bar("Reopening") as progress:
            reopened, joined = actions.reopen(config, actor, station, from_us, reason, progress)
        after = figures_now(reader, station, span)
        units = reader.units(station)
    if as_json:
        figures = change_record(before, after, zone)
        print_json({"reopened": [approval_record(each, zone) for each in reopened], "joined": joined, **figures})
        return
    print(f"{station} is open again {describe.period(*span, zone)}.")
    if joined:
        print(f"{joined:,} reading(s) that waited have joined the record.")
    if before != after:
        print()
        print_table(*figures_table({"Approved": before, "Now": after}, units))
        print("\nA report that was filed for this period no longer agrees with the record.")
    print(f"To lock it again: weirmon approve {station} --to {to_iso(span[1], zone)} --by NAME")


def verify(
    station: Station,
    wanted: Annotated[
        str | None, typer.Option("--hash", metavar="HASH", help="From a report: check the record as it was then.")
    ] = None,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Check that an approved record has not changed. Exits 1, and names the days, if it has."""
    from monitor.queries import verification
    from monitor.queries.approval import approval_record

    with blame("--hash"):
        wanted = None if wanted is None else verification.checked_hash(wanted)
    with open_reader(config_file) as (config, reader), progress_bar("Verifying") as progress:
        found = verification.verify(reader, station, wanted, progress)
    if as_json:
        print_json(
            {
                "intact": found.is_intact,
                "hash": found.chain[-1].hash if found.chain else None,
                "days": found.days,
                "thinned_days": found.thinned_days,
                "changed": [each._asdict() for each in found.changed],
                "faults": found.faults,
                "approvals": [approval_record(each, config.zone) for each in found.chain],
            }
        )
    else:
        _show_verification(station, found, config.zone, is_from_outside=wanted is not None)
    if not found.is_intact:
        raise WeirmonError(f"the record of {station!r} does not agree with the hash")


def _show_verification(station: str, found: "Verification", zone: tzinfo, is_from_outside: bool) -> None:
    for last in found.chain[-1:]:
        made = f"approved by {last.approver} on {local_minute(last.made_us, zone)}"
        print(f"{station}, {describe.period(EARLIEST_US, last.to_us, zone)}, {made}.\nHash: {last.hash}")
    for each in found.chain:
        if each.reopened_us:
            when = local_minute(each.reopened_us, zone)
            print(f"Reopened {describe.period(*each.span, zone)}, by {each.reopened_by} on {when}: {each.reason}")
    for fault in found.faults:
        print(f"Fault: {fault}.")
    if found.changed:
        print()
        print_table(
            (f"Day ({found.chain[-1].zone})", "Changed"), [(day, ", ".join(what)) for day, what in found.changed]
        )
    elif found.is_intact:
        print(f"All {found.days:,} day(s) are as they were approved.")
    if found.thinned_days:
        print(f"{found.thinned_days:,} day(s) have been thinned since. The hash no longer vouches for their readings.")
    if found.is_intact and not is_from_outside:
        print("Compare that hash with one on a report, or give it as --hash.")
