"""weirmon visit and visits"""

import sys
from collections.abc import Callable
from datetime import tzinfo
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError
from monitor.base.text import checked_note
from monitor.base.units import LENGTH, format_duration, parse_quantity
from monitor.cli.asking import Yes, require_consent, will_ask
from monitor.cli.options import AsJson, ConfigFile, DryRun, Station, blame, open_reader, typed_note
from monitor.cli.output import print_json, print_table, progress_bar
from monitor.clock.times import SECOND_US, local_time, now_us, parse_typed_time
from monitor.model.actor import Actor
from monitor.model.bucket import BucketTest
from monitor.model.visit import Visit

if TYPE_CHECKING:
    from monitor.config.site import Config
    from monitor.history.visits import Logged


class How(StrEnum):
    DRIFT = "drift"
    STEP = "step"


def _text(metavar: str, text: str, *names: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(*names, metavar=metavar, help=text)
    return option


def visit(
    station: Station,
    at: Annotated[str | None, _text("TIME", "When the rule was read. Default: now.")] = None,
    level: Annotated[str | None, _text("LENGTH", "The water's depth above the invert, by a rule.")] = None,
    flow: Annotated[str | None, _text("FLOW", 'A bucket test: "2.4 L/s", or "20 L in 8.3 s".', "--flow")] = None,
    flow_at: Annotated[str | None, _text("TIME", "When the bucket test was made. Default: with the rule.")] = None,
    by: Annotated[str, _text("NAME", "Who came.")] = "",
    note: Annotated[str, _text("TEXT", "What was seen and done.")] = "",
    cleaned: Annotated[bool, typer.Option("--cleaned", help="The sensor or the structure was cleaned.")] = False,
    level_after: Annotated[str | None, _text("LENGTH", "The depth after the cleaning; --level is before.")] = None,
    left: Annotated[str | None, _text("TIME", "When --level-after was read. Default: now.")] = None,
    correct: Annotated[
        How | None, typer.Option(help="Correct the level. Given alone, it applies to a visit that is logged.")
    ] = None,
    start: Annotated[str | None, _text("TIME", "When the step came, or the drift began.", "--from")] = None,
    withdraw: Annotated[int | None, _text("NUMBER", "Take a visit back, with its correction.")] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Log a visit, and check the sensor against a rule or a bucket."""
    from monitor.config.load import load
    from monitor.history.visit_plan import Request
    from monitor.history.visits import log_visit, logged_check, withdraw_visit

    config = load(config_file, connects=False).config
    actor = Actor.at_the_command_line()
    has_findings = cleaned or any(each is not None for each in (level, flow, level_after, left)) or bool(by or note)
    bucket = _bucket(flow, _time("--flow-at", flow_at, config.zone))
    if withdraw is not None:
        if has_findings or at or correct or start:
            raise InputError("--withdraw goes alone; log the right visit afterwards")
        _run(partial(withdraw_visit, config, actor, station, withdraw), config, station, dry_run, yes, as_json)
        return
    if start is not None and not correct:
        raise InputError("--from says where a correction starts, so give --correct too; the visit's own time is --at")
    if not (has_findings or correct):
        raise InputError('say what was found, with --level "52 mm", --flow, --cleaned, --by or --note')

    at_us = _time("--at", at, config.zone)
    if has_findings:
        time_us = now_us() // SECOND_US * SECOND_US
        left_us = _time("--left", left, config.zone)
        with blame("--by"):
            visitor = checked_note(by)
        found = Visit(
            time_us=time_us if at_us is None else at_us,
            visitor=visitor,
            note=typed_note(note),
            level_m=_length("--level", level),
            cleaned=cleaned or level_after is not None,
            after_us=time_us if left_us is None and level_after is not None else left_us,
            level_after_m=_length("--level-after", level_after),
            flow_m3s=bucket.flow_m3s if bucket else None,
        )
    else:
        found = logged_check(config, station, at_us)
    request = Request(correct.value, _time("--from", start, config.zone)) if correct else None
    log = partial(log_visit, config, actor, station, found, request, bucket=bucket)
    _run(log, config, station, dry_run, yes, as_json)


def _time(option: str, text: str | None, zone: tzinfo) -> int | None:
    with blame(option):
        return None if text is None else parse_typed_time(text, zone)


def _length(option: str, text: str | None) -> float | None:
    with blame(option):
        return None if text is None else float(parse_quantity(text, LENGTH))


def _bucket(text: str | None, time_us: int | None) -> BucketTest | None:
    if text is None and time_us is not None:
        raise InputError("--flow-at says when a bucket test was made, so give --flow too")
    with blame("--flow"):
        return None if text is None else BucketTest.parse(text, time_us)


def _run(
    action: Callable[[bool, Callable[[float], None]], "Logged"],
    config: "Config",
    name: str,
    dry_run: bool,
    yes: bool,
    as_json: bool,
) -> None:
    from monitor.cli import visit_output
    from monitor.queries import visit_outcome

    is_shown = False
    if will_ask(yes) and not dry_run:
        with progress_bar("Trying") as progress:
            trial = action(True, progress)
        if trial.warnings:
            is_shown = True
            if not as_json:
                visit_output.print_findings(config, name, trial)
            visit_output.print_warnings(trial)
            require_consent("Go on?")
    with progress_bar("Correcting") as progress:
        logged = action(dry_run, progress)
    if as_json:
        print_json(visit_outcome.record(logged, config.zone, dry_run))
    elif not is_shown:
        visit_output.print_findings(config, name, logged)
    if not is_shown:
        visit_output.print_warnings(logged)
    if not as_json or logged.warnings:
        print(visit_output.verdict(config, name, logged, dry_run), file=sys.stderr if as_json else sys.stdout)


def visits(station: Station, as_json: AsJson = False, config_file: ConfigFile = None) -> None:
    """List a station's visits, with the sensor's error at each."""
    from monitor.queries import describe, visited

    with open_reader(config_file, station) as (config, reader):
        found = visited.of_station(reader, station)
        units = reader.units(station)
        timeline = reader.timeline(station)
        evidence = visited.evidence_in_words(reader, station, units)
    if as_json:
        print_json([visited.visit_record(each, config.zone) for each in found])
        return
    if found:
        print_table(*visited.listing(found, units, config.zone))
        print(f"\nAn error is the sensor less the rule.\n{evidence}")
    else:
        print(f"No visits at {station}.")
    if timeline.shifts:
        offset_m = timeline.offset_m(now_us())
        ended = "No correction applies to new readings, as the zero was set again."
        print(f"New readings are corrected by {describe.signed(offset_m, units)}." if offset_m else ended)
    every_s = config.stations[station].visit_every_s if station in config.stations else None
    if every_s and (due_us := visited.due_us([each.visit for each in found], every_s)):
        verb = "is" if due_us >= now_us() else "is OVERDUE: it was"
        day = local_time(due_us, config.zone)[:10]
        print(f"With one every {format_duration(every_s)}, the next check {verb} due on {day}.")
