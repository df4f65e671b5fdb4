"""The alarms page, and what the pages share. A page updates itself by asking for itself again."""

import math
import re
from typing import NamedTuple

from flask import Blueprint, redirect, render_template, request
from flask.typing import ResponseReturnValue

from monitor.alerting.site_alarms import SITE_RULES
from monitor.base.errors import ParameterError
from monitor.clock.times import now_us
from monitor.model.rules import SEVERITIES
from monitor.model.station import Station
from monitor.queries.reader import Status
from monitor.queries.status import Condition, condition, is_stale
from monitor.store.alarms import STATES, Alarm, Wanted
from monitor.web import parameters
from monitor.web.access import own_page, require_acknowledger
from monitor.web.api import active_alarms, public
from monitor.web.context import this_site

blueprint = Blueprint("pages", __name__)

PAGE_ROWS = 50
_LAST_PAGE = 10**7
_MAX_LISTED_STATIONS = 300


class StationView(NamedTuple):
    """What the pages show of a station now."""

    name: str
    station: Station
    status: Status
    condition: Condition
    is_stale: bool
    alarms: list[Alarm]

    @classmethod
    def of(cls, station: Station, status: Status, alarms: list[Alarm]) -> "StationView":
        time_us = now_us()
        found = condition(station, status.last, time_us)
        return cls(station.name, station, status, found, is_stale(station, status.last, time_us), alarms)


def page_of(name: str, rows: int) -> tuple[int, slice]:
    """The page's number and its rows. A page past the end, as when alarms have cleared meanwhile, is the last."""
    page = min(parameters.whole(name, 1, 1, _LAST_PAGE), max(math.ceil(rows / PAGE_ROWS), 1))
    return page, slice((page - 1) * PAGE_ROWS, page * PAGE_ROWS)


@blueprint.get("/alarms")
def alarms() -> str:
    parameters.allow("station", "name", "severity", "state", "first", "last", "page", "past")
    reader = this_site().reader
    wanted = parameters.wanted_alarms(parameters.days())
    active = active_alarms()
    chosen = [alarm for alarm in active if wanted.takes_active(alarm)]
    chosen.sort(key=lambda alarm: (bool(alarm.acknowledged_us), alarm.severity != "critical", -alarm.raised_us))
    page, rows = page_of("page", len(chosen))
    past_page = parameters.whole("past", 1, 1, _LAST_PAGE)
    past = reader.alarm_page(wanted._replace(only_cleared=True), (past_page - 1) * PAGE_ROWS, PAGE_ROWS + 1)
    return render_template(
        "alarms.html",
        active=active,
        wanted=wanted,
        filtered_by=_filter_in_words(wanted),
        choices=None if "X-Live" in request.headers else _choices(wanted, active),
        shown=chosen[rows],
        page=page,
        count=len(chosen),
        rows=rows,
        past=list(map(public, past[:PAGE_ROWS])),
        past_page=past_page,
        has_older=len(past) > PAGE_ROWS,
    )


def _filter_in_words(wanted: Wanted) -> list[str]:
    station = wanted.station and this_site().title_of(wanted.station)
    days = (f"{word} {day}" for word, name in (("from", "first"), ("to", "last")) if (day := request.args.get(name)))
    return list(filter(None, [station, wanted.name, wanted.severity, wanted.state, " ".join(days)]))


def _choices(wanted: Wanted, active: list[Alarm]) -> dict[str, list[tuple[str, str]] | None]:
    """The value and the words of each option of the filter. Too many stations for a list are None."""
    site = this_site()
    fleet = site.reader.stations()
    names = {rule.name for station in fleet.values() for rule in station.rules}
    names |= {*SITE_RULES, *(alarm.name for alarm in active), wanted.name}
    titles = sorted(((name, each.title) for name, each in fleet.items()), key=lambda pair: pair[1].casefold())
    return {
        "station": titles if len(titles) <= _MAX_LISTED_STATIONS else None,
        "name": [(name, name) for name in sorted(names) if name],
        "severity": [(each, each.capitalize()) for each in reversed(SEVERITIES)],
        "state": [(each, each.capitalize()) for each in STATES],
    }


@blueprint.post("/alarms/acknowledge")
def acknowledge() -> ResponseReturnValue:
    """Acknowledge by number, so that an alarm raised since the page was drawn is never acknowledged unseen."""
    numbers = request.form.get("alarms", "").split()
    if not numbers or not all(re.fullmatch(r"[0-9]{1,10}", number) for number in numbers):
        raise ParameterError("alarms", "must be the numbers of alarms, separated by spaces")
    site = this_site()
    note = parameters.note(request.form.get("note", ""))
    if not (site.reader.exists and site.acknowledge(require_acknowledger(), set(map(int, numbers)), note)) and note:
        raise ParameterError("note", f"was not kept, as somebody has acknowledged that already; it said: {note}")
    return redirect(own_page(request.form.get("back"), "/alarms"), 303)
