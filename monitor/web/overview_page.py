"""The overview of a site's stations. A site with one station has that station's page in its place."""

import math
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from flask import Blueprint, render_template, request

from monitor.clock.times import SECOND_US, now_us
from monitor.model.reading import Reading
from monitor.model.setup import Setup
from monitor.queries import limit_lines
from monitor.queries.limit_lines import Line
from monitor.queries.status import Condition, Tone, urgency
from monitor.store import recent
from monitor.web import attention, parameters, sparkline, station_page
from monitor.web.api import active_alarms
from monitor.web.attention import Need
from monitor.web.context import this_site
from monitor.web.pages import StationView, page_of
from monitor.web.phrases import usable_reading
from monitor.web.rounding import RoundedUnits
from monitor.web.year_so_far import YearSoFar

blueprint = Blueprint("overview", __name__)

_NORMAL = Condition("Normal", Tone.GOOD)
_OWN_PARAMETERS = ("q", "show", "sort", "page")
_SLOW_REFRESH_S = 10


class Row(NamedTuple):
    view: StationView
    year: YearSoFar | None  # None until it has been counted.
    needs: list[Need]

    @classmethod
    def of(cls, view: StationView) -> "Row":
        year = this_site().years.known.get(view.name)
        return cls(view, year, list(attention.needs(view, year)))

    @property
    def reading(self) -> Reading | None:
        return usable_reading(self.view.status.last)

    @property
    def mark(self) -> Line | None:
        return _mark(self.view.station.setup.pattern)


@lru_cache(maxsize=1000)
def _mark(setup: Setup) -> Line | None:
    """What a level is read against: where it bypasses, else its crest, else the top of its pipe."""
    lines = {line.kind: line for line in limit_lines.of_setup(setup)}
    return lines.get("bypass") or lines.get("crest") or lines.get("full")


def _by_attention(row: Row) -> Any:
    tone, *alarms = urgency(row.view.condition, row.view.alarms)
    return min(tone, Tone.WARNING) if row.needs else tone, *alarms


def _by_level(row: Row) -> Any:
    """The highest against its mark first, then those with no mark. An old level comes after every present one."""
    level_m = last.level_m if (last := row.reading) else None
    if level_m is None:
        return (2,)
    mark = row.mark
    return row.view.is_stale, mark is None, (mark.value if mark else 0.0) - level_m


def _by_flow(row: Row) -> Any:
    last = row.reading
    if last and last.flow_m3s is not None:
        return row.view.is_stale, -last.flow_m3s
    is_beyond_rating = row.view.condition.tone is Tone.BAD
    return (0, -math.inf) if is_beyond_rating else (2,)


def _by_spills(row: Row) -> Any:
    return -max((each.events for each in row.year.tallies if each.events is not None), default=-1) if row.year else 2


def _by_age(row: Row) -> Any:
    return row.view.status.last.time_us if row.view.status.last else -math.inf


def _by_name(row: Row) -> Any:
    """Station 2 comes before station 10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), row.view.station.title.casefold())


SORTS: dict[str, tuple[str, Callable[[Row], Any]]] = {
    "attention": ("Worst first", _by_attention),
    "name": ("By name", lambda row: 0),  # The name breaks every tie.
    "level": ("Highest level", _by_level),
    "flow": ("Highest flow", _by_flow),
    "spills": ("Most spills", _by_spills),
    "age": ("Oldest reading", _by_age),
}
FILTERS: dict[str, tuple[str, Callable[[Row], object]]] = {
    "all": ("All", lambda row: True),
    "attention": ("Need attention", lambda row: row.needs or row.view.condition.tone < Tone.GOOD),
    "overflowing": ("Overflowing", lambda row: row.view.condition.tone is Tone.BAD),
    "unknown": ("No data", lambda row: row.view.condition.tone is Tone.UNKNOWN),
    "alarms": ("In alarm", lambda row: row.view.alarms),
}


@blueprint.get("/")
def page() -> str:
    site = this_site()
    if not any(name in request.args for name in _OWN_PARAMETERS) and (only := site.only_station()):
        return station_page.page(only)
    parameters.allow(*_OWN_PARAMETERS)
    show = parameters.choice("show", FILTERS, "all")
    sort = parameters.choice("sort", SORTS, "attention")
    reader = site.reader
    active = active_alarms()
    by_station = defaultdict(list)
    for alarm in active:
        by_station[alarm.station].append(alarm)
    statuses = reader.status()
    fleet = reader.stations()
    site.years.catch_up(reader, fleet)
    every = [Row.of(StationView.of(each, statuses[name], by_station.get(name, []))) for name, each in fleet.items()]
    matching = _found(every, request.args.get("q", ""))
    chosen = list(filter(FILTERS[show][1], matching))
    _, key = SORTS[sort]
    chosen.sort(key=lambda row: (key(row), _by_name(row)))
    number, rows = page_of("page", len(chosen))
    tally = Counter(_NORMAL if row.view.condition.tone is Tone.GOOD else row.view.condition for row in every)
    shown = [row.view for row in chosen[rows]]
    drawn = _drawn(shown)
    return render_template(
        "overview.html",
        active=active,
        site_alarms=by_station[None],
        conditions=sorted(tally.items(), key=lambda item: (item[0].tone, -item[1])),
        filters=[(key, label, sum(map(bool, map(test, matching)))) for key, (label, test) in FILTERS.items()],
        show=show,
        sorts={key: label for key, (label, _) in SORTS.items()},
        sort=sort,
        drawn=drawn,
        held=request.headers.get("X-Live", "").split("."),
        uncounted=len(fleet) - len(site.years.known),
        every_s=_refresh_s(shown, len(fleet)),
        page=number,
        count=len(chosen),
        rows=rows,
    )


def _found(rows: list[Row], search: str) -> list[Row]:
    words = search.casefold().split()

    def matches(row: Row) -> bool:
        view = row.view
        needs = (need.words for need in row.needs)
        text = " ".join([view.name, view.station.title, view.condition.words, *view.status.alarms, *needs]).casefold()
        return all(word in text for word in words)

    return list(filter(matches, rows)) if words else rows


def _drawn(views: Sequence[StationView]) -> list[tuple[str, str, str]]:
    """Each station's name, its row's HTML and a checksum of that, by which a refresh leaves out unchanged rows."""
    site = this_site()
    reader = site.reader
    time_us = now_us()
    site.years.update(reader, [view.station for view in views])
    ids = reader.ids(view.name for view in views)
    quarters = reader.query_site(lambda c: recent.quarters(c, list(ids.values()), sparkline.start_us(time_us)), {})
    today = reader.totals_today(ids)
    drawn = []
    for view in views:
        row = Row.of(view)
        units = RoundedUnits.of(view.station.units)
        due_us = min(row.reading.time_us, time_us) if row.reading and not view.is_stale else time_us
        spark = sparkline.draw(view.station, quarters.get(ids.get(view.name, 0), []), time_us, due_us, units)
        html = render_template("overview-row.html", row=row, units=units, spark=spark, total=today.get(view.name))
        drawn.append((view.name, html, f"{zlib.crc32(html.encode()):x}"))
    return drawn


def _refresh_s(views: Sequence[StationView], stations: int) -> int:
    """Quick only while readings come quickly, and never so quick that a large fleet keeps the daemon busy."""
    lately_us = now_us() - _SLOW_REFRESH_S * SECOND_US
    is_lively = any(view.status.last and view.status.last.time_us > lately_us for view in views)
    return max(2 if is_lively else _SLOW_REFRESH_S, 2 if stations <= 200 else 5 if stations <= 2000 else 15)
