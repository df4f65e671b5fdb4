"""One station: its state now, and what happened in the period that its hydrograph shows."""

from typing import Any

from flask import Blueprint, render_template, request

from monitor.base.errors import ParameterError
from monitor.base.units import FLOW, LENGTH, PRESSURE, VOLUME, DisplayUnits, convert
from monitor.clock.periods import Span, calendar, spans
from monitor.clock.times import DAY_US, EARLIEST_US, HOUR_US, LATEST_US, now_us, to_iso
from monitor.model.reading import Reading
from monitor.model.setup import Setup
from monitor.model.station import Station, StationKind
from monitor.model.summaries import Total
from monitor.model.timeline import Timeline
from monitor.queries import describe, rating_curve
from monitor.queries.records import Record
from monitor.web import cross_section, downloads, parameters
from monitor.web.api import public
from monitor.web.context import this_site
from monitor.web.pages import StationView
from monitor.web.phrases import typeset

blueprint = Blueprint("station", __name__)

RANGES = {
    "15min": HOUR_US // 4,
    "1h": HOUR_US,
    "24h": DAY_US,
    "7d": 7 * DAY_US,
    "30d": 30 * DAY_US,
    "1y": 365 * DAY_US,
}
MAX_EVENTS = 200
_MIN_DAYS = 7
_LONGEST_SPAN_US = {"day": 100 * DAY_US, "month": 3700 * DAY_US, "year": LATEST_US}  # For bars of each length.


def _latest_setup(station: Station, last: Reading | None, timeline: Timeline) -> Setup:
    """The setup that rated the latest reading, which the file may no longer hold."""
    return timeline.by_id[last.setup_id] if last else station.setup


@blueprint.get("/stations/<name>")
def page(name: str) -> str:
    parameters.allow("last", "from", "to")
    parameters.choice("last", [*RANGES, "all"])
    asked = parameters.period()
    site = this_site()
    station = site.station(name)
    status = site.reader.status(name)[name]
    made, timeline = site.reader.corrections(name)
    active = list(map(public, site.reader.active_alarms()))
    last = status.last
    setup = _latest_setup(station, last, timeline)
    units = station.units
    first_us, _ = site.reader.extent(name) or (now_us() - DAY_US, None)
    return render_template(
        "station.html",
        active=active,
        each=StationView.of(station, status, [alarm for alarm in active if alarm.station == name]),
        setup=setup,
        units=units,
        today=site.reader.totals_today([name]).get(name),
        drawing=cross_section.drawing(setup, last, units),
        setups=_setup_history(timeline, units) if timeline.setups else [],
        corrections=describe.corrections(reversed(made), timeline, units, site.config.zone),
        ranges=[*RANGES, "all"],
        chart={
            "name": name,
            "zone": str(site.config.zone),
            "offset": to_iso(now_us(), site.config.zone)[-6:],
            "ranges": {key: length_us / 1e3 for key, length_us in RANGES.items()},
            "start": _first_view(name, asked, last.time_us if last else None),
            "firstMs": first_us / 1e3,
            "scales": _scales(setup, units),
        },
    )


def _first_view(name: str, asked: Span, last_us: int | None) -> Record:
    """The period that the chart opens on. A record that has ended is shown at its end, not as an empty today."""
    if request.args.get("last"):
        return {"last": request.args["last"].lower()}
    if asked != (EARLIEST_US, LATEST_US):
        within = this_site().reader.bounded(name, asked)
        if not within:
            raise ParameterError("from", "and `to` are both needed here, as the record does not reach that time")
        return {"fromMs": within[0] / 1e3, "toMs": within[1] / 1e3}
    if last_us is not None and now_us() - last_us > DAY_US:
        return {"fromMs": (last_us - 7 * DAY_US) // 1000, "toMs": (last_us + 6 * HOUR_US) // 1000}
    return {"last": "24h"}


def _scales(setup: Setup, units: DisplayUnits) -> dict[str, Any]:
    """Each quantity's unit, and its size in SI."""
    of_air = setup.sensor.unit if setup.sensor.unit in PRESSURE.sizes else "hPa"
    scales = {
        "flow": (units.flow_unit, FLOW.sizes[units.flow_unit]),
        "level": (units.length_unit, LENGTH.sizes[units.length_unit]),
        "volume": (units.volume_unit, VOLUME.sizes[units.volume_unit]),
        "pressure": (of_air, convert(of_air, "Pa")),
        "temperature": ("°C", 1.0),
    }
    return {quantity: {"unit": typeset(unit), "size": size} for quantity, (unit, size) in scales.items()}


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
    units = station.units
    has_flow = StationKind.of(setup) is StationKind.FLOW
    by, totals = _volumes(name, span, timeline) if has_flow else ("day", [])
    events = [event for event in site.reader.events(name, *span) if event.kind != "nappe-detached"]
    bars = [(describe.period_label(total.start_us, by, zone), total) for total in totals]
    html = render_template(
        "period.html",
        name=name,
        units=units,
        by=by,
        bars=bars,
        whole=Total.joined((totals[0].start_us, totals[-1].end_us), totals) if totals else None,
        events=events[::-1][:MAX_EVENTS],
        event_count=len(events),
        span=span,
        query={"from": to_iso(span[0], zone), "to": to_iso(span[1], zone)},
        downloads=downloads.offered(setup),
    )
    return {
        "html": html,
        "by": by,
        "bars": [_bar(label, total, units) for label, total in bars],
        "rating": rating_curve.record(setup, last) if has_flow else None,
    }


def _volumes(name: str, span: Span, timeline: Timeline) -> tuple[str, list[Total]]:
    """The bars' length and their totals: whole days, at least a week of them, or longer steps for too many days."""
    site = this_site()
    from_us, to_us = span
    to_us = min(to_us, now_us())
    from_us = min(from_us, to_us - (_MIN_DAYS - 1) * DAY_US) if from_us < to_us else to_us
    by = next(by for by, longest_us in _LONGEST_SPAN_US.items() if to_us - from_us <= longest_us)
    max_gap_us = timeline.max_gap_us
    bars = spans(calendar(by, site.config.zone), from_us, to_us)
    # Time still to come is not time unmeasured.
    return by, site.reader.rough_totals(name, [(start, min(end, now_us())) for start, end in bars], max_gap_us)


def _bar(label: str, total: Total, units: DisplayUnits) -> Record:
    lines = [label, typeset(describe.volume(total, units)) if total.coverage else "not measured"]
    if total.bypass_m3 is not None:
        lines += [typeset(f"{describe.treated(total, units)} treated, {describe.bypassed(total, units)} bypassed")]
    return {
        "label": label,
        "volume": total.volume_m3,
        "uncertainty": total.uncertainty_m3,
        "treated": total.treated_m3,
        "bypassed": total.bypass_m3,
        "coverage": total.coverage,
        "lines": [*lines, f"{describe.percent(total.coverage)} measured"],
    }
