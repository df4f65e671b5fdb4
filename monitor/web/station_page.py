"""One station: its state now, and what happened in the period that its chart shows."""

import zlib
from itertools import pairwise

from flask import Blueprint, render_template, request

from monitor.alerting import attendance
from monitor.base.errors import ParameterError
from monitor.base.units import DisplayUnits
from monitor.clock.periods import Span, calendar, spans
from monitor.clock.times import DAY_US, EARLIEST_US, LATEST_US, now_us, to_datetime, to_iso
from monitor.model.reading import Reading
from monitor.model.setup import Setup
from monitor.model.station import Station, StationKind
from monitor.model.summaries import Total
from monitor.model.timeline import Timeline
from monitor.queries import describe, limit_lines, visited
from monitor.queries.records import Record
from monitor.store import readings, visits
from monitor.web import cross_section, downloads, parameters, small_charts
from monitor.web.api import active_alarms
from monitor.web.chart import RANGES
from monitor.web.context import this_site
from monitor.web.pages import StationView
from monitor.web.phrases import shown_reading
from monitor.web.rounding import RoundedUnits

blueprint = Blueprint("station", __name__)

MAX_EVENTS = 200
MAX_CORRECTIONS = 5
_MIN_DAYS = 7
_LONGEST_SPAN_US = {"day": 100 * DAY_US, "month": 3700 * DAY_US, "year": LATEST_US}  # For bars of each length.
_TICKS = {"day": "%-d %b", "month": "%b %Y", "year": "%Y"}
_QUICKEST_REFRESH_S = 2
_SLOWEST_REFRESH_S = 30


def _latest_setup(station: Station, last: Reading | None, timeline: Timeline) -> Setup:
    """The setup that rated the latest reading, which the file may no longer hold."""
    return timeline.by_id[last.setup_id] if last else station.setup


@blueprint.get("/stations/<name>")
def page(name: str) -> str:
    """The page. A refresh gets only the parts that readings change, unless its `X-Live` is an older revision."""
    parameters.allow("last", "from", "to")
    start = _asked_view(name)
    site = this_site()
    station = site.station(name)
    status = site.reader.status(name)[name]
    made, timeline = site.reader.corrections(name)
    active = active_alarms()
    last = shown_reading(status.last)
    setup = _latest_setup(station, last, timeline)
    units = RoundedUnits.of(station.units)
    curve = small_charts.rating(setup, last, units) if StationKind.of(setup) is StationKind.FLOW else None
    imported = status.readings if station.source == "file" else None
    logged = site.reader.query(name, visits.of_station, [])
    revision = f"{zlib.crc32(repr((made, logged, len(timeline.setups), curve, imported)).encode()):x}"
    is_whole = request.headers.get("X-Live") != revision
    latest = made[::-1][:MAX_CORRECTIONS] if is_whole else []
    return render_template(
        "station.html",
        active=active,
        each=StationView.of(station, status, [alarm for alarm in active if alarm.station == name]),
        attendance=site.reader.query(name, attendance.current),
        uncorrected=visited.uncorrected(site.reader, name, setup) if logged else None,
        last=last,
        setup=setup,
        units=units,
        limits=limit_lines.of_setup(setup),
        today=site.reader.totals_today([name]).get(name),
        drawing=cross_section.drawing(setup, status.last, units),
        curve=curve,
        setups=_setup_history(timeline, station.units) if is_whole and timeline.setups else [],
        corrections=describe.corrections(latest, timeline, station.units, site.config.zone),
        start=start,
        every_s=_refresh_s(station),
        revision=revision,
        is_whole=is_whole,
    )


def _asked_view(name: str) -> Record | None:
    """The period that the address names, for the chart to open on."""
    this_site().require_station(name)
    asked = parameters.period()
    if last := parameters.choice("last", [*RANGES, "all"]):
        return {"last": last}
    if asked == (EARLIEST_US, LATEST_US):
        return None
    if not (within := this_site().reader.bounded(name, asked)):
        raise ParameterError("from", "and `to` are both needed here, as the record does not reach that time")
    return {"fromMs": within[0] / 1e3, "toMs": within[1] / 1e3}


def _refresh_s(station: Station) -> int:
    """How often the page asks again: about as often as the station has lately been read."""
    if station.source == "file":
        return _SLOWEST_REFRESH_S
    times_us = this_site().reader.query(
        station.name, lambda c, id_: readings.beside(c, id_, LATEST_US, 0, 4, True, ["time_us"])["time_us"].tolist(), []
    )
    step_s = min((later - earlier for earlier, later in pairwise(times_us)), default=0) / 1e6
    return int(min(max(round(step_s), _QUICKEST_REFRESH_S), _SLOWEST_REFRESH_S))


def _setup_history(timeline: Timeline, units: DisplayUnits) -> list[tuple[str, list[str], list[tuple[str, str]]]]:
    """Newest first: when each setup held, how it differs from the one before, and all its settings."""
    history = []
    earlier: list[Setup] = []
    for dated in timeline.periods(EARLIEST_US, LATEST_US):
        when = describe.period(dated.since_us, dated.until_us, this_site().config.zone)
        history.append((when, describe.changes(earlier, dated.setup, units), describe.settings(dated.setup, units)))
        earlier = [dated.setup]
    return history[::-1]


@blueprint.get("/periods/<name>")
def period(name: str) -> Record:
    """A period's volumes, events and downloads. It is for the page's own script, and may change with any release."""
    parameters.allow("from", "to")
    asked = parameters.period()
    site = this_site()
    station = site.station(name)
    span = site.reader.bounded(name, asked)
    if not span:
        raise ParameterError("from", "and `to` are both needed here")
    last = site.reader.status(name)[name].last
    timeline = site.reader.timeline(name)
    setup = _latest_setup(station, last, timeline)
    zone = site.config.zone
    units = RoundedUnits.of(station.units)
    has_flow = StationKind.of(setup) is StationKind.FLOW
    by, totals = _volumes(name, span, timeline) if has_flow else ("day", [])
    events = [event for event in site.reader.events(name, *span) if event.kind != "nappe-detached"]
    axis, bars = small_charts.volumes(totals, units)
    rows = [
        {
            "label": describe.period_label(total.start_us, by, zone),
            "tick": to_datetime(total.start_us, zone).strftime(_TICKS[by]),
            "span": calendar(by, zone)(total.start_us),
            "total": total,
            "bar": bar,
        }
        for total, bar in zip(totals, bars, strict=True)
    ]
    html = render_template(
        "period.html",
        name=name,
        units=units,
        has_flow=has_flow,
        by=by,
        axis=axis,
        rows=rows,
        whole=Total.joined((totals[0].start_us, totals[-1].end_us), totals) if totals else None,
        events=events[::-1][:MAX_EVENTS],
        event_count=len(events),
        span=span,
        query={"from": to_iso(span[0], zone), "to": to_iso(span[1], zone)},
        downloads=downloads.offered(setup),
    )
    return {"html": html}


def _volumes(name: str, span: Span, timeline: Timeline) -> tuple[str, list[Total]]:
    """The bars' length and their totals: whole days, at least a week of them, or longer steps for too many days."""
    site = this_site()
    from_us, to_us = span
    to_us = min(to_us, now_us())
    from_us = min(from_us, to_us - (_MIN_DAYS - 1) * DAY_US - 1) if from_us < to_us else to_us
    by = next(by for by, longest_us in _LONGEST_SPAN_US.items() if to_us - from_us <= longest_us)
    max_gap_us = timeline.max_gap_us
    bars = spans(calendar(by, site.config.zone), from_us, to_us)
    # Time still to come is not time unmeasured.
    return by, site.reader.rough_totals(name, [(start, min(end, now_us())) for start, end in bars], max_gap_us)
