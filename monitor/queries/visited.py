"""A station's visits, as records and in words, for the terminal and the reports alike."""

from collections.abc import Iterable
from datetime import tzinfo
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.base.units import DisplayUnits
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, LATEST_US, local_minute, to_iso
from monitor.history import evidence
from monitor.history.sensed import seen_at, with_sensors_figures
from monitor.model.evidence import Stretch
from monitor.model.setup import Setup
from monitor.model.summaries import SPAN_US
from monitor.model.visit import Visit
from monitor.queries.describe import Listing, signed
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record
from monitor.rating.stretches import FEWEST_VISITS
from monitor.store import corrections, stations, visits
from monitor.store.corrections import Correction


class Visited(NamedTuple):
    visit: Visit
    correction: Correction | None = None  # The one that it made, if that stands.
    level_now_m: float | None = None  # At its time, in the record as it is now.
    level_after_now_m: float | None = None  # The same, after any cleaning.
    stretch: Stretch | None = None  # What the visits show of the time just before it.


def of_station(reader: SiteReader, name: str, span: Span = (EARLIEST_US, LATEST_US)) -> list[Visited]:
    """Oldest first. A visit that was logged before its readings came in gets the sensor's figures from them."""
    found: list[Visited] = reader.query(name, partial(_visited, span=span), [])
    return found


def _visited(connection: Connection, station_id: int, span: Span) -> list[Visited]:
    timeline = stations.timeline(connection, station_id)
    made = corrections.of_station(connection, station_id)
    checks = evidence.of_station(connection, station_id, (span[0] - SPAN_US, span[1]))
    found = []
    for visit in visits.of_station(connection, station_id):
        if span[0] <= visit.time_us < span[1]:
            seen = seen_at(connection, station_id, timeline, visit)
            correction = corrections.of_visit(made, visit)
            level_m, after_m = (each.level_m(timeline) if each else None for each in seen)
            stretch = checks.at(visit.time_us - SPAN_US)
            found.append(Visited(with_sensors_figures(visit, seen, timeline), correction, level_m, after_m, stretch))
    return found


class Uncorrected(NamedTuple):
    time_us: int
    error_m: float


def uncorrected(reader: SiteReader, name: str, setup: Setup) -> Uncorrected | None:
    """The error at the last reading of a rule, if it is still out of tolerance and `setup` has the same zero."""

    def query(connection: Connection, station_id: int) -> Uncorrected | None:
        ruled = [
            each for each in visits.of_station(connection, station_id) if each.is_check and each.level_m is not None
        ]
        if not ruled:
            return None
        visit = ruled[-1]
        timeline = stations.timeline(connection, station_id)
        found, after = seen_at(connection, station_id, timeline, visit)
        seen, rule_m = (after, visit.level_after_m) if visit.cleaned else (found, visit.level_m)
        if seen is None or rule_m is None or timeline.by_id[seen.setup_id].sensor.zero != setup.sensor.zero:
            return None
        level_m = seen.level_m(timeline)
        if level_m is None or visit.is_within_tolerance(level_m - rule_m) is not False:
            return None
        return Uncorrected(visit.time_us, level_m - rule_m)

    found: Uncorrected | None = reader.query(name, query)
    return found


def visit_record(visited: Visited, zone: tzinfo) -> Record:
    visit, stretch = visited.visit, visited.stretch

    def iso(time_us: int | None) -> str | None:
        return None if time_us is None else to_iso(time_us, zone)

    return {
        "number": visit.id or None,
        "time": iso(visit.time_us),
        "by": visit.visitor,
        "level_m": visit.level_m,
        "sensor_m": visit.sensor_m,
        "error_m": visit.error_m,
        "tolerance_m": visit.tolerance_m,
        "within_tolerance": visit.is_within_tolerance(visit.error_m),
        "error_now_m": visit._replace(sensor_m=visited.level_now_m).error_m,
        "lasting_error_m": stretch.lasting_m(min(visit.time_us, stretch.to_us)) if stretch else None,
        "evidence_visits": stretch.visits if stretch else None,
        "cleaned": visit.cleaned,
        "left": iso(visit.after_us),
        "level_after_m": visit.level_after_m,
        "error_after_m": visit.error_after_m,
        "flow_m3s": visit.flow_m3s,
        "sensor_flow_m3s": visit.sensor_m3s,
        "flow_error": visit.flow_error,
        "note": visit.note,
        "correction": visited.correction.id if visited.correction else None,
        "corrected_from": iso(visited.correction.from_us if visited.correction else None),
        "made": iso(visit.created_us or None),
        "withdrawn": iso(visit.withdrawn_us),
    }


def due_us(logged: Iterable[Visit], every_s: float) -> int | None:
    """When the next check is due. None before the first."""
    return max((each.time_us + round(every_s * 1e6) for each in logged if each.is_check), default=None)


def evidence_in_words(reader: SiteReader, name: str, units: DisplayUnits) -> str:
    """What the uncertainty of the newest readings rests on."""
    last = reader.last_usable(name)
    stretch = reader.checks(name, (last.time_us, last.time_us + 1)).at(last.time_us) if last else None
    if not (last and stretch):
        return (
            f"The newest totals rest on the sensor's stated accuracy. Visits replace that once {FEWEST_VISITS} recent "
            "ones, on different days, have read the rule in steady water."
        )
    size = units.length(stretch.lasting_m(last.time_us))
    if not stretch.narrows:
        return f"The sensor is WORSE than stated, so the newest totals allow for an error of {size} in the level."
    levels = " to ".join(dict.fromkeys(map(units.length, (stretch.lowest_m, stretch.highest_m))))
    return (
        f"By {stretch.visits} visits, the newest levels have a lasting error of up to {size} (95 %) at {levels}, and "
        f"noise of {units.length(stretch.noise_m)}. Totals use that in place of the stated accuracy."
    )


def error_in_words(visit: Visit, error_m: float | None, units: DisplayUnits) -> str:
    if error_m is None:
        return "unknown, as no usable reading is near"
    verdict = "within" if visit.is_within_tolerance(error_m) else "OUTSIDE"
    return f"{signed(error_m, units)}, {verdict} the tolerance of {units.length(visit.tolerance_m)}"


def bucket_in_words(visit: Visit, units: DisplayUnits) -> str:
    if visit.flow_m3s is None:
        return ""
    error = "" if visit.flow_error is None else f" ({100 * visit.flow_error:+z.0f} %)"
    recorded = "" if visit.sensor_m3s is None else f"; recorded {units.flow(visit.sensor_m3s, digits=3)}{error}"
    return units.flow(visit.flow_m3s, digits=3) + recorded


def listing(found: Iterable[Visited], units: DisplayUnits, zone: tzinfo) -> Listing:
    numeric = ("No.", "Rule", "Error", "Error now")
    rows = [_row(each, units, zone) for each in found]
    return Listing(("No.", "Time", "By", "Rule", "Error", "Error now", "Bucket test", "Remarks"), rows, numeric)


def _row(visited: Visited, units: DisplayUnits, zone: tzinfo) -> tuple[str, ...]:
    visit = visited.visit
    remarks = []
    if visit.withdrawn_us is not None:
        remarks.append("WITHDRAWN")
    elif visit.is_within_tolerance(visit.error_m) is False:
        remarks.append(f"outside the tolerance of {units.length(visit.tolerance_m)}")
    if visit.level_after_m is not None:
        remarks.append(
            f"cleaned, then {units.length(visit.level_after_m)} with an error of {signed(visit.error_after_m, units)}"
        )
    elif visit.cleaned:
        remarks.append("cleaned")
    if visited.correction:
        scope = ", of later readings only" if visited.correction.from_us == visit.time_us else ""
        remarks.append(f"correction {visited.correction.id}{scope}")
    return (
        str(visit.id),
        local_minute(visit.time_us, zone),
        visit.visitor,
        units.length(visit.level_m),
        signed(visit.error_m, units),
        signed(visit._replace(sensor_m=visited.level_now_m).error_m, units),
        bucket_in_words(visit, units),
        "; ".join(filter(None, [*remarks, visit.note])),
    )
