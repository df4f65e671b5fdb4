"""/api/v1: the records that the commands print as JSON, in SI units and in pages."""

from collections.abc import Sequence
from itertools import islice
from urllib.parse import quote

from flask import Blueprint, request
from werkzeug.exceptions import Conflict, NotFound

from monitor.alerting.site_alarms import STORE
from monitor.base.errors import ParameterError
from monitor.clock.periods import calendar, spans
from monitor.clock.times import to_iso
from monitor.model.summaries import Event
from monitor.queries import hydrograph, level_chart, records
from monitor.queries.records import Record
from monitor.store.alarms import Alarm
from monitor.web import parameters
from monitor.web.access import require_acknowledger
from monitor.web.context import this_site

blueprint = Blueprint("api", __name__, url_prefix="/api/v1")

USUAL_ROWS = 500
MAX_ROWS = 1000
EVENT_KINDS = ("bypass", "spill", "surcharge", "gap", "nappe-detached")
_MAX_TOTALS = {"hour": MAX_ROWS, "day": 400, "month": 24, "year": 2}


def page_limit() -> int:
    return min(parameters.whole("limit", USUAL_ROWS, 1, 10**9), MAX_ROWS)


def page(name: str, found: Sequence[Record], limit: int, **onward: object) -> Record:
    """One page, and the address of the next. `found` has one more than the limit if there is a next."""
    following = quote(request.path) + parameters.changed(**onward) if len(found) > limit else None
    return {name: found[:limit], "next": following}


def public(alarm: Alarm) -> Alarm:
    """The alarm as a visitor may see it. The detail of the `store` alarm would give the store's address away."""
    is_store = alarm.station is None and alarm.name == STORE
    return alarm._replace(detail="the store could not be written; `weirmon alarms` says why") if is_store else alarm


def active_alarms() -> list[Alarm]:
    """As a visitor may see them. Every page counts them in its header."""
    return list(map(public, this_site().reader.active_alarms()))


def _alarm_record(alarm: Alarm) -> Record:
    return {"id": alarm.id} | records.alarm_record(public(alarm), this_site().config.zone)


@blueprint.get("/status")
def status() -> Record:
    parameters.allow()
    site = this_site()
    reader = site.reader
    return records.site_record(
        reader.status(), *reader.site_troubles(), reader.forwarding(), reader.site_problems(), site.config.zone
    )


@blueprint.get("/stations/<name>/readings")
def readings(name: str) -> Record:
    parameters.allow("from", "to", "limit")
    site = this_site()
    site.require_station(name)
    limit = page_limit()
    rows = islice(site.reader.readings(name, *parameters.period(), page_rows=limit + 1), limit + 1)
    found = [records.reading_record(reading, site.config.zone, others) for reading, others in rows]
    return page("readings", found, limit, from_=found and found[-1]["time"])


@blueprint.get("/stations/<name>/totals")
def totals(name: str) -> Record:
    parameters.allow("by", "from", "to", "limit")
    site = this_site()
    site.require_station(name)
    zone = site.config.zone
    by = parameters.choice("by", _MAX_TOTALS, "day")
    limit = min(page_limit(), _MAX_TOTALS[by])
    within = site.reader.bounded(name, parameters.period())
    periods = list(islice(spans(calendar(by, zone), *within), limit + 1)) if within else []
    found = [records.total_record(total, zone) for total in site.reader.totals(name, periods)]
    # The end is pinned, or a last period that holds only the last reading could come back empty.
    onward = {"from_": found[-1]["start"], "to": to_iso(within[1], zone)} if found and within else {}
    return page("totals", found, limit, **onward)


@blueprint.get("/stations/<name>/events")
def events(name: str) -> Record:
    parameters.allow("kind", "from", "to", "limit", "after")
    site = this_site()
    site.require_station(name)
    kind = parameters.choice("kind", EVENT_KINDS)
    limit = page_limit()
    after = parameters.position("after")
    every = site.reader.events(name, *parameters.period())
    chosen = [each for each in every if kind in ("", each.kind) and (not after or _position(each) > after)][: limit + 1]
    found = [records.event_record(event, site.config.zone) for event in chosen]
    return page("events", found, limit, after=chosen and "{}_{}".format(*_position(chosen[:limit][-1])))


def _position(event: Event) -> tuple[int, int]:
    """An event's position in the order in which the store gives them."""
    return event.start_us, sorted(EVENT_KINDS).index(event.kind)


@blueprint.get("/stations/<name>/hydrograph")
def plot(name: str) -> Record:
    parameters.allow("from", "to", "points", "include")
    site = this_site()
    station = site.station(name)
    points = parameters.whole("points", hydrograph.USUAL_POINTS, 10, 2 * hydrograph.USUAL_POINTS)
    within = site.reader.bounded(name, parameters.period())
    with_level = parameters.choice("include", ["level"])
    found = hydrograph.record(site.reader, station, within, points)
    return found | level_chart.record(site.reader, station, within, points) if with_level else found


@blueprint.get("/alarms")
def alarms() -> Record:
    parameters.allow("station", "name", "severity", "state", "from", "to", "limit", "after")
    limit = page_limit()
    after = parameters.position("after")
    wanted = parameters.wanted_alarms(parameters.period())
    found = this_site().reader.alarm_page(wanted, 0, limit + 1, after)
    last = found and found[:limit][-1]
    return page("alarms", list(map(_alarm_record, found)), limit, after=last and f"{last.raised_us}_{last.id}")


@blueprint.post("/alarms/<int(max=2147483647):alarm_id>/acknowledge")
def acknowledge(alarm_id: int) -> Record:
    parameters.allow()
    example = '{"note": "Tanker ordered"}'
    body = parameters.json_body(example)
    if set(body) - {"note"}:
        raise ParameterError("body", f"must be empty, or JSON such as {example}")
    site = this_site()
    note = parameters.note(body.get("note", ""))

    def stored() -> Alarm:
        if alarm := site.reader.alarm(alarm_id):
            return alarm
        raise NotFound(f"there is no alarm {alarm_id}")

    if not site.acknowledge(require_acknowledger(), {stored().id}, note):
        raise Conflict(f"alarm {alarm_id} was acknowledged already, and keeps its first note")
    return _alarm_record(stored())
