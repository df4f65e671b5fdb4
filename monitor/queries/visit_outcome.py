"""What logging or withdrawing a visit did, for the command and the dashboard alike."""

from datetime import tzinfo

from monitor.base.units import DisplayUnits
from monitor.clock.times import LATEST_US, local_time, to_iso
from monitor.history.visits import Logged
from monitor.model.visit import Visit
from monitor.queries import describe, visited
from monitor.queries.figures import figures_record
from monitor.queries.records import Record


def record(logged: Logged, zone: tzinfo, dry_run: bool) -> Record:
    effect = logged.effect
    shown = visited.visit_record(visited.Visited(logged.visit), zone)
    del shown["error_now_m"], shown["lasting_error_m"], shown["evidence_visits"]
    return shown | {
        "correction": effect.correction.id if effect and not dry_run else None,
        "corrected_from": to_iso(effect.correction.from_us, zone) if effect else None,
        "before": figures_record(effect.before, zone) if effect else None,
        "after": figures_record(effect.after, zone) if effect else None,
        "warnings": logged.warnings,
    }


def findings(visit: Visit, units: DisplayUnits) -> list[tuple[str, str]]:
    """Each a label and its text."""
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
    return rows


def correction_in_words(logged: Logged, units: DisplayUnits, zone: tzinfo) -> list[str]:
    """Sentences on the correction that was made or taken back, if there is one."""
    if not logged.effect:
        return []
    correction = logged.effect.correction
    assert correction.shift
    since = local_time(correction.from_us, zone)
    if not logged.plan:
        return [f"Correction {correction.id}, from {since} on, goes with it."]
    if logged.plan.ends_us < LATEST_US:
        end = f"the zero of {local_time(logged.plan.ends_us, zone)}"
    else:
        end = "a later visit corrects it, or the zero is set again"
    change = describe.shifted(correction.shift, units)
    return [f"From {since} ({logged.plan.reason}), the {change}.", f"That holds until {end}."]
