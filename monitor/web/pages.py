"""The overview and the alarms. A page updates itself by asking for itself again."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

from flask import Blueprint, redirect, render_template, request
from flask.typing import ResponseReturnValue

from monitor.base.errors import ParameterError
from monitor.clock.times import now_us
from monitor.model.station import Station
from monitor.queries.reader import Status
from monitor.queries.status import Condition, Tone, condition, is_stale, urgency
from monitor.store.alarms import Alarm, Wanted
from monitor.web import parameters
from monitor.web.access import own_page, require_acknowledger
from monitor.web.api import public
from monitor.web.context import this_site

blueprint = Blueprint("pages", __name__)

PAGE_ROWS = 50
_LAST_PAGE = 10**7
_NORMAL = Condition("Normal", Tone.GOOD)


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


FILTERS: dict[str, tuple[str, Callable[[StationView], object]]] = {
    "all": ("All", lambda each: True),
    "overflowing": ("Overflowing", lambda each: each.condition.tone is Tone.BAD),
    "unknown": ("No data", lambda each: each.condition.tone is Tone.UNKNOWN),
    "alarms": ("In alarm", lambda each: each.alarms),
}


def page_of(name: str, rows: int) -> tuple[int, slice]:
    """The page's number and its rows. A page past the end, as when alarms have cleared meanwhile, is the last."""
    page = min(parameters.whole(name, 1, 1, _LAST_PAGE), max(math.ceil(rows / PAGE_ROWS), 1))
    return page, slice((page - 1) * PAGE_ROWS, page * PAGE_ROWS)


@blueprint.get("/")
def overview() -> str:
    parameters.allow("q", "show", "page")
    reader = this_site().reader
    show = parameters.choice("show", FILTERS, "all")
    active = list(map(public, reader.active_alarms()))
    by_station = defaultdict(list)
    for alarm in active:
        by_station[alarm.station].append(alarm)
    statuses = reader.status()
    every = [StationView.of(each, statuses[name], by_station.get(name, [])) for name, each in reader.stations().items()]
    words = request.args.get("q", "").casefold().split()
    matching = [each for each in every if all(word in _searched(each) for word in words)]
    _, passes = FILTERS[show]
    chosen = list(filter(passes, matching))
    chosen.sort(key=lambda each: (urgency(each.condition, each.alarms), each.name.casefold()))
    page, rows = page_of("page", len(chosen))
    tally = Counter(_NORMAL if each.condition.tone is Tone.GOOD else each.condition for each in every)
    return render_template(
        "overview.html",
        active=active,
        site_alarms=by_station[None],
        conditions=sorted(tally.items(), key=lambda item: (item[0].tone, -item[1])),
        filters=[(key, label, sum(map(bool, map(test, matching)))) for key, (label, test) in FILTERS.items()],
        show=show,
        shown=chosen[rows],
        today=reader.totals_today(each.name for each in chosen[rows]),
        page=page,
        count=len(chosen),
        rows=rows,
    )


def _searched(each: StationView) -> str:
    return " ".join([each.name, each.condition.words, *(alarm.name for alarm in each.alarms)]).casefold()


@blueprint.get("/alarms")
def alarms() -> str:
    parameters.allow("station", "page", "past")
    reader = this_site().reader
    station = parameters.station()
    active = list(map(public, reader.active_alarms()))
    chosen = [alarm for alarm in active if station in (None, alarm.station)]
    chosen.sort(key=lambda alarm: (bool(alarm.acknowledged_us), alarm.severity != "critical", -alarm.raised_us))
    page, rows = page_of("page", len(chosen))
    past_page = parameters.whole("past", 1, 1, _LAST_PAGE)
    past = reader.alarm_page(Wanted(station, "cleared"), (past_page - 1) * PAGE_ROWS, PAGE_ROWS + 1)
    return render_template(
        "alarms.html",
        active=active,
        station=station,
        shown=chosen[rows],
        page=page,
        count=len(chosen),
        rows=rows,
        past=list(map(public, past[:PAGE_ROWS])),
        past_page=past_page,
        has_older=len(past) > PAGE_ROWS,
    )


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
