"""What `weirmon visit` prints."""

import shlex
import sys

from monitor.cli.output import print_table
from monitor.clock.times import local_minute, local_time
from monitor.config.site import Config
from monitor.history.visits import Logged
from monitor.queries import visit_outcome
from monitor.queries.figures import change_table


def print_findings(config: Config, name: str, logged: Logged) -> None:
    visit = logged.visit
    units = config.station(name).units
    print(f"{name}, {local_time(visit.time_us, config.zone)}" + (f", by {visit.visitor}" if visit.visitor else ""))
    if rows := visit_outcome.findings(visit, units):
        print_table(None, rows)
    if effect := logged.effect:
        print("", *visit_outcome.correction_in_words(logged, units, config.zone), "", sep="\n")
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
        at = local_minute(visit.time_us, config.zone).replace(" ", "T")
        lines.append(f"To correct the record: `weirmon visit {station} --at {at} --correct drift`, or `step`.")
    if config.section(name).visit_every_s and not visit.is_check:
        lines.append("It has no level and no flow, so it does not count as the check that `visit_every` asks for.")
    return "\n".join(lines)
