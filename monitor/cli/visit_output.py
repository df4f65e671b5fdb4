"""What `weirmon visit` prints."""

import shlex
import sys

from monitor.cli.output import print_table
from monitor.clock.times import LATEST_US, local_time, to_iso
from monitor.config.site import Config
from monitor.history.visits import Logged
from monitor.queries import describe, visited
from monitor.queries.figures import change_table, figures_record
from monitor.queries.records import Record


def record(config: Config, logged: Logged, dry_run: bool) -> Record:
    effect = logged.effect
    shown = visited.visit_record(visited.Visited(logged.visit), config.zone)
    del shown["error_now_m"], shown["lasting_error_m"], shown["evidence_visits"]
    return shown | {
        "correction": effect.correction.id if effect and not dry_run else None,
        "corrected_from": to_iso(effect.correction.from_us, config.zone) if effect else None,
        "before": figures_record(effect.before, config.zone) if effect else None,
        "after": figures_record(effect.after, config.zone) if effect else None,
        "warnings": logged.warnings,
    }


def print_findings(config: Config, name: str, logged: Logged) -> None:
    visit = logged.visit
    units = config.station(name).units
    print(f"{name}, {local_time(visit.time_us, config.zone)}" + (f", by {visit.visitor}" if visit.visitor else ""))
    rows = []
    if visit.level_m is not None:
        rows.append(("Rule", units.length(visit.level_m)))
        rows.append(("Sensor", units.length(visit.sensor_m)))
        rows.append(("Error", visited.error_in_words(visit, visit.error_m, units)))
    if visit.level_after_m is not None:
        rows.append(("Rule after cleaning", units.length(visit.level_after_m)))
        rows.append(("Error after cleaning", visited.error_in_words(visit, visit.error_after_m, units)))
    if visit.flow_m3s is not None:
        rows.append(("Bucket test", visited.bucket_in_words(visit, units)))
    if rows:
        print_table(None, rows)
    if effect := logged.effect:
        correction = effect.correction
        assert correction.shift
        since = local_time(correction.from_us, config.zone)
        if logged.plan:
            print(f"\nFrom {since} ({logged.plan.reason}), the {describe.shifted(correction.shift, units)}.")
            if logged.plan.ends_us < LATEST_US:
                print(f"That holds until the zero of {local_time(logged.plan.ends_us, config.zone)}.\n")
            else:
                print("That holds until a later visit corrects it, or the zero is set again.\n")
        else:
            print(f"\nCorrection {correction.id}, from {since} on, goes with it.\n")
        print_table(*change_table(effect.before, effect.after, units))
    print(flush=True)


def print_warnings(logged: Logged) -> None:
    for warning in logged.warnings:
        print(f"Warning: {warning}.", file=sys.stderr)


def verdict(config: Config, name: str, logged: Logged, dry_run: bool) -> str:
    visit = logged.visit
    station = shlex.quote(name)
    if dry_run:
        return "Dry run: nothing was changed."
    if visit.withdrawn_us is not None:
        return f"Visit {visit.id} is withdrawn."
    state = "Logged as" if logged.is_new else "This is logged already, as"
    lines = [f"{state} visit {visit.id}; `weirmon visit {station} --withdraw {visit.id}` takes it back."]
    if logged.effect:
        number = logged.effect.correction.id
        lines.append(f"Stored as correction {number}; `weirmon undo {station} {number}` takes it back.")
        if config.forward:
            lines.append("A hub that is too old for such a correction refuses this unit until it is upgraded.")
    elif logged.is_right:
        lines.append("The sensor agrees with the rule, so there is nothing to correct.")
    elif visit.is_within_tolerance(visit.error_m) is False and logged.is_new:
        at = local_time(visit.time_us, config.zone)[:16].replace(" ", "T")
        lines.append(f"To correct the record: `weirmon visit {station} --at {at} --correct drift`, or `step`.")
    if config.section(name).visit_every_s and not visit.is_check:
        lines.append("It has no level and no flow, so it does not count as the check that `visit_every` asks for.")
    return "\n".join(lines)
