"""A visit from a phone: the page, and the small answers that its script asks for. Those may change with any release."""

from functools import partial

from flask import Blueprint, render_template, request
from werkzeug.exceptions import NotFound

from monitor.actions.catalogue import Request, in_words
from monitor.actions.visiting import LogVisit
from monitor.alerting import attendance
from monitor.base.errors import InputError, ParameterError
from monitor.base.quality import LEFT_OUT_OF_EVENTS, flag_names
from monitor.base.units import DisplayUnits
from monitor.clock.times import LATEST_US, now_us, to_iso
from monitor.history import rule_level
from monitor.history.visits import Logged, compared, tolerance_m
from monitor.model.bucket import MAX_FILLS
from monitor.model.station import Station, StationKind
from monitor.model.visit import Visit
from monitor.queries import describe, live_level, visit_outcome, visited
from monitor.queries.live_level import LiveLevel
from monitor.queries.records import Record
from monitor.queries.status import is_ahead
from monitor.store import visits
from monitor.web import parameters, phrases
from monitor.web.access import require_operator
from monitor.web.api import active_alarms
from monitor.web.context import this_site
from monitor.web.rounding import RoundedUnits

blueprint = Blueprint("visit", __name__, url_prefix="/stations/<name>/visit")

MAX_LISTED = 12
_TREND_SHARE = 0.7  # Of the range. A smaller change from first to last is only ripple.
# Each finding of the form, with the parameters that it adds to those of the findings before it.
_FINDINGS = {"level": ("at", "level"), "level_after": ("level_after", "left"), "flow": ("flow", "flow_at")}


def _station(name: str) -> Station:
    station = this_site().station(name)
    if not station.setup.sensor.gives_level:
        raise NotFound(f"{name!r} is a {station.kind}, and has no level to check at a visit")
    return station


@blueprint.get("")
def page(name: str) -> str:
    parameters.allow()
    site = this_site()
    station = _station(name)
    reader = site.reader
    logged = reader.query(name, visits.of_station, [])
    listed = visited.of_station(reader, name, (logged[-MAX_LISTED:][0].time_us, LATEST_US)) if logged else []
    return render_template(
        "visit.html",
        active=active_alarms(),
        station=station,
        units=station.units,
        is_forwarded=site.config.stations[name].is_forwarded,
        attendance=reader.query(name, attendance.current),
        longest_shelf_s=attendance.LONGEST_SHELF_S,
        shelves=reader.status(name)[name].shelves,
        listed=listed[::-1],
        count=len(logged),
        due_us=visited.due_us(logged, station.visit_every_s) if station.visit_every_s else None,
        findings=visit_outcome.findings,
        iso=partial(to_iso, zone=site.config.zone),
        max_fills=MAX_FILLS,
        offset=to_iso(now_us(), site.config.zone)[-6:],
    )


@blueprint.get("/live")
def live(name: str) -> Record:
    """The newest reading. With `watching`, the daemon holds none back."""
    parameters.allow("watching")
    site = this_site()
    station = _station(name)
    if "watching" in request.args and site.config.store.commit_every_s and station.source != "file":
        site.watching.renew()
    found = site.reader.query(name, partial(live_level.of_station, station))
    return {"nowMs": now_us() / 1e3, "reading": _reading(station, found) if found else None}


def _reading(station: Station, found: LiveLevel) -> Record:
    last = found.last
    units = RoundedUnits.of(station.units)
    is_usable = not last.flags & LEFT_OUT_OF_EVENTS and last.level_m is not None
    tone, state = _steadiness(station, found, units)
    if not is_usable:
        causes = ", ".join(map(phrases.plain, flag_names(last.flags & LEFT_OUT_OF_EVENTS))) or "No level"
        tone, state = "unknown", f"{causes}: this reading is left out"
    elif is_ahead(station, last, now_us()):
        tone, state = "unknown", "Dated in the future: check the clocks"
    flow = phrases.main_figure(station.setup, units, last)[1] if is_usable else "-"
    return {
        "timeMs": last.time_us / 1e3,
        "staleAfterMs": found.stale_after_us / 1e3,
        "stepMs": None if found.step_us is None else found.step_us / 1e3,
        "raw": phrases.typeset("-" if last.raw is None else f"{last.raw:g} {last.unit}"),
        "level": phrases.typeset(units.length(last.level_m if is_usable else None)),
        "flow": phrases.typeset(flow) if station.kind is StationKind.FLOW else "",
        "tone": tone,
        "state": state,
    }


def _steadiness(station: Station, found: LiveLevel, units: DisplayUnits) -> tuple[str, str]:
    movement = found.movement
    if movement is None:
        return "idle", "Too few readings to tell if it is steady"
    size = f"{units.length(movement.range_m)} in {phrases.duration(max(round(movement.over_us, -6), 10**6))}"
    if movement.range_m <= tolerance_m(station, station.setup, found.last.level_m or 0.0) + 1e-9:
        return "good", f"Steady: moved {size}"
    if abs(movement.change_m) < _TREND_SHARE * movement.range_m:
        return "warning", f"Unsteady: moved {size}"
    return "warning", f"{'Rising' if movement.change_m > 0 else 'Falling'}: {size}"


@blueprint.get("/check")
def check(name: str) -> Record:
    """How each finding that is typed so far compares with the sensor. A fault stops it at that finding."""
    actor = require_operator()
    parameters.allow("cleaned", *(key for keys in _FINDINGS.values() for key in keys))
    station = _station(name)
    given: Record = {"cleaned": "cleaned" in request.args}
    warned: list[str] = []
    answer: Record = {}
    for finding, keys in _FINDINGS.items():
        given |= {key: request.args[key] for key in keys if key in request.args}
        if finding not in given:
            continue
        asked = Request("visit", name, given, actor)
        try:
            logged = _compared(station, asked)
        except InputError as error:
            problem = error.problem if isinstance(error, ParameterError) else str(error)
            problem = problem.partition("; write a number and its unit")[0]  # The field supplies the unit.
            return answer | {finding: {"tone": "bad", "text": in_words(problem, asked), "warnings": []}}
        warnings = [in_words(each, asked) for each in logged.warnings if each not in warned]
        warned += logged.warnings
        answer[finding] = _verdict(finding, logged.visit, station.units, warnings)
    return answer


def _compared(station: Station, asked: Request) -> Logged:
    site = this_site()
    action = asked.read(site.config)
    assert isinstance(action, LogVisit)
    visit = action.visit_by(asked.actor.name)
    query = partial(compared, station=station, zone=site.config.zone, visit=visit, bucket=action.bucket)
    return site.reader.query_site(query, Logged(visit, True, []))


def _verdict(finding: str, visit: Visit, units: DisplayUnits, warnings: list[str]) -> Record:
    if finding == "flow":
        unknown = "; no recorded flow is near" if visit.sensor_m3s is None else ""
        text = f"The bucket gives {visited.bucket_in_words(visit, units)}{unknown}"
        return {"tone": "idle", "text": text, "warnings": warnings}
    is_after = finding == "level_after"
    sensor_m, error_m = (visit.sensor_after_m, visit.error_after_m) if is_after else (visit.sensor_m, visit.error_m)
    if error_m is None:
        text = "No usable reading is near that time, so the error is not known yet"
        return {"tone": "unknown", "text": text, "warnings": warnings}
    is_within = visit.is_within_tolerance(error_m)
    return {
        "tone": "good" if is_within else "warning",
        "figure": phrases.typeset(describe.signed(error_m, units)),
        "text": f"{'Within' if is_within else 'Outside'} the tolerance of {units.length(visit.tolerance_m)}. "
        f"The sensor had {units.length(sensor_m)}",
        "warnings": warnings or list(rule_level.if_large(error_m, visit.tolerance_m, units)),
    }
