"""One station: its state now, and what happened in the period that its hydrograph shows."""

from typing import Any

from flask import Blueprint, render_template, request

from monitor.base.errors import ParameterError
from monitor.base.units import FLOW, LENGTH, PRESSURE, VOLUME, DisplayUnits, convert
from monitor.clock.periods import Span, calendar, spans
from monitor.clock.times import EARLIEST_US, HOUR_US, LATEST_US, local_time, now_us, to_iso
from monitor.model.setup import Setup, Timeline
from monitor.model.summaries import Total
from monitor.queries import describe, rating_curve
from monitor.queries.hydrograph import quantity_of
from monitor.queries.records import Record
from monitor.store import overview
from monitor.store.corrections import Correction
from monitor.web import cross_section, downloads, parameters
from monitor.web.api import public
from monitor.web.context import this_site
from monitor.web.pages import Glance
from monitor.web.phrases import typeset

blueprint = Blueprint("station", __name__)

_DAY_US = 24 * HOUR_US
RANGES = {
    "15min": HOUR_US // 4,
    "1h": HOUR_US,
    "24h": _DAY_US,
    "7d": 7 * _DAY_US,
    "30d": 30 * _DAY_US,
    "1y": 365 * _DAY_US,
}
MAX_EVENTS = 200
_FEWEST_DAYS = 7
_BARS = (("day", 100 * _DAY_US, 10), ("month", 3700 * _DAY_US, 7), ("year", LATEST_US, 4))


def _state(name: str) -> tuple[Glance, Setup, list[Correction], Timeline]:
    """The setup is the one that rated the latest reading, which the file may no longer hold."""
    site = this_site()
    glance = Glance.of(site.station(name), site.reader.status(name)[name], [])
    made, timeline = site.reader.corrections(name)
    last = glance.status.last
    return glance, timeline.by_id[last.setup_id] if last else glance.station.setup, made, timeline


@blueprint.get("/stations/<name>")
def page(name: str) -> str:
    parameters.allow("last", "from", "to")
    parameters.choice("last", [*RANGES, "all"])
    site, asked, (glance, setup, made, timeline) = this_site(), parameters.period(), _state(name)
    units, last, active = glance.station.units, glance.status.last, list(map(public, site.reader.active_alarms()))
    return render_template(
        "station.html",
        active=active,
        each=glance._replace(alarms=[alarm for alarm in active if alarm.station == name]),
        setup=setup,
        units=units,
        today=site.reader.totals_today([name]).get(name),
        drawing=cross_section.drawing(setup, last, units),
        setups=_setup_history(timeline, units) if timeline.setups else [],
        corrections=describe.corrections(made[::-1], timeline, units, site.config.zone),
        ranges=[*RANGES, "all"],
        chart={
            "name": name,
            "zone": str(site.config.zone),
            "offset": to_iso(now_us(), site.config.zone)[-6:],
            "ranges": {key: length_us / 1e3 for key, length_us in RANGES.items()},
            "start": _first_view(name, asked, last.time_us if last else None),
            "firstMs": (site.reader.extent(name) or (now_us() - _DAY_US,))[0] / 1e3,
            "scales": _scales(setup, units),
        },
    )


def _first_view(name: str, asked: Span, last_us: int | None) -> Record:
    """A record that has ended is shown at its end, and not as an empty today."""
    if request.args.get("last"):
        return {"last": request.args["last"].lower()}
    if asked != (EARLIEST_US, LATEST_US):
        if not (within := this_site().reader.bounded(name, asked)):
            raise ParameterError("from", "and `to` are both needed here, as the record does not reach that time")
        return {"fromMs": within[0] / 1e3, "toMs": within[1] / 1e3}
    if last_us is not None and now_us() - last_us > _DAY_US:
        return {"fromMs": (last_us - 7 * _DAY_US) // 1000, "toMs": (last_us + 6 * HOUR_US) // 1000}
    return {"last": "24h"}


def _scales(setup: Setup, units: DisplayUnits) -> dict[str, Any]:
    """Each quantity's unit, and its size in SI."""
    of_air = setup.sensor.unit if setup.sensor.unit in PRESSURE.sizes else "hPa"
    scales = {
        "flow": (units.flow_unit, FLOW.sizes[units.flow_unit]),
        "level": (units.length_unit, LENGTH.sizes[units.length_unit]),
        "volume": (units.volume_unit, VOLUME.sizes[units.volume_unit]),
        "pressure": (of_air, convert(of_air, "Pa")),
    }
    return {quantity: {"unit": typeset(unit), "size": size} for quantity, (unit, size) in scales.items()}


def _setup_history(timeline: Timeline, units: DisplayUnits) -> list[tuple[str, list[str], list[list[str]]]]:
    """Newest first: when each held, how it differs from the one before, and all its settings."""
    periods, zone = timeline.periods(EARLIEST_US, LATEST_US), this_site().config.zone
    return [
        (
            describe.period(dated.since_us, dated.until_us, zone),
            describe.changes([earlier.setup for earlier in periods[index - 1 : index]], dated.setup, units),
            [setting.split(" = ", 1) for setting in describe.settings(dated.setup, units)],
        )
        for index, dated in enumerate(periods)
    ][::-1]


@blueprint.get("/periods/<name>")
def period(name: str) -> Record:
    """For the page's own script, so it may change with any release."""
    parameters.allow("from", "to")
    site, asked, (glance, setup, _, timeline) = this_site(), parameters.period(), _state(name)
    if not (span := site.reader.bounded(name, asked)):
        raise ParameterError("from", "and `to` are both needed here")
    zone, units, has_flow = site.config.zone, glance.station.units, quantity_of(setup) == "flow"
    by, label_length, totals = _volumes(name, span, timeline) if has_flow else ("day", 0, [])
    events = [event for event in site.reader.events(name, *span) if event.kind != "nappe-detached"]
    bars = [(local_time(total.start_us, zone)[:label_length], total) for total in totals]
    html = render_template(
        "period.html",
        name=name,
        units=units,
        by=by,
        bars=bars,
        whole=Total.of((totals[0].start_us, totals[-1].end_us), [each.sums for each in totals]) if totals else None,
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
        "rating": rating_curve.record(setup, glance.status.last) if has_flow else None,
    }


def _volumes(name: str, span: Span, timeline: Timeline) -> tuple[str, int, list[Total]]:
    """Whole days, and at least a week of them; longer steps where days would be too many to draw."""
    site, to_us = this_site(), min(span[1], now_us())
    from_us = min(span[0], to_us - (_FEWEST_DAYS - 1) * _DAY_US) if span[0] < to_us else to_us
    by, _, label_length = next(step for step in _BARS if to_us - from_us <= step[1])
    reach_us = max((setup.max_gap_us for setup in timeline.by_id.values()), default=0)

    def total(each: Span) -> Total:
        """In a transaction of its own, to keep that short."""
        unmeasured = Total.of(each, [])
        return site.reader.ask(name, lambda c, id_: overview.totals(c, [id_], each, reach_us)[id_], unmeasured)

    # Time still to come is not time unmeasured.
    periods = [(a, min(b, now_us())) for a, b in spans(calendar(by, site.config.zone), from_us, to_us)]
    return by, label_length, list(map(total, periods))


def _bar(label: str, total: Total, units: DisplayUnits) -> Record:
    lines = [label, typeset(units.volume(total.volume_m3, total.uncertainty_m3)) if total.coverage else "not measured"]
    if total.bypass_m3 is not None:
        lines += [typeset(f"{units.volume(total.treated_m3)} treated, {units.volume(total.bypass_m3)} bypassed")]
    return {
        "label": label,
        "volume": total.volume_m3,
        "uncertainty": total.uncertainty_m3,
        "treated": total.treated_m3,
        "bypassed": total.bypass_m3,
        "coverage": total.coverage,
        "lines": [*lines, f"{describe.percent(total.coverage)} measured"],
    }
