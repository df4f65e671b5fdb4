"""Stepping through what the quality tests doubt at one station."""

from collections import Counter

from flask import Blueprint, render_template, url_for

from monitor.base.units import DisplayUnits, format_duration
from monitor.clock.times import EARLIEST_US, LATEST_US, local_minute, local_time
from monitor.model.doubts import CAUSES
from monitor.queries import describe, review
from monitor.queries.records import Record
from monitor.web import parameters, review_lists
from monitor.web.api import active_alarms
from monitor.web.context import this_site
from monitor.web.phrases import plain, typeset

blueprint = Blueprint("review", __name__)

MAX_SHOWN = 2000
_DIGITS = 3
_EVENTS = {"spill": "spills", "bypass": "bypasses"}


@blueprint.get("/stations/<name>/review")
def page(name: str) -> str:
    """The script fetches the doubts, which may take a while."""
    parameters.allow("from", "to")
    site = this_site()
    station = site.station(name)
    span = parameters.period()
    return render_template(
        "review.html",
        active=active_alarms(),
        station=station,
        days=["" if each in (EARLIEST_US, LATEST_US) else local_time(each, site.config.zone)[:10] for each in span],
        source=url_for("review.doubts", name=name) + parameters.changed(),
    )


@blueprint.get("/periods/<name>/review")
def doubts(name: str) -> Record:
    """The doubts in words, worst first. It is for the page's own script, and may change with any release."""
    parameters.allow("from", "to")
    site = this_site()
    units = site.station(name).units
    span = parameters.period()
    shown: list[Record] = []
    counts: Counter[bool] = Counter()  # By whether they are left out.
    for each in review_lists.worst_first(name, span):
        counts[each["left_out"]] += 1
        if len(shown) < MAX_SHOWN:
            shown.append(_in_words(each, units))

    remarks = []
    if counts.total() > len(shown):
        remarks.append(f"Only the worst {len(shown):,} of {counts.total():,} are here. Choose a shorter period.")
    timeline = site.reader.timeline(name)
    sealed_us = timeline.sealed_us
    if span[0] < sealed_us:
        sealed = local_minute(sealed_us, site.config.zone)
        remarks.append(f"The readings before {sealed} were thinned, and can no longer be reviewed.")
    span = max(span[0], sealed_us), span[1]
    if seconds := site.reader.unscreened_s(name, span):
        older = format_duration(seconds)
        remarks.append(f"{older} of this record is older than today's tests. Re-rating applies them.")
    if counts:
        doubted = "1 doubt" if counts.total() == 1 else f"{counts.total():,} doubts"
        summary = f"{doubted}: {counts[False]:,} in the totals, {counts[True]:,} left out."
    else:
        summary = "Nothing is doubted." if site.reader.has_more_readings(name, span, 0) else "No readings to review."
    causes = {cause: _cause(cause) for cause in {each["cause"] for each in shown}}
    approved_ms = timeline.approved_us // 1000 if timeline.approved_us > EARLIEST_US else None
    return {"summary": summary, "remarks": remarks, "approvedMs": approved_ms, "causes": causes, "doubts": shown}


def _cause(name: str) -> Record:
    doubt = review_lists.DOUBTS[name]
    cause = CAUSES[doubt]
    return {
        "title": plain(name),
        "meaning": f"{cause.meaning.capitalize()}.",
        "lookFor": f"Look for {cause.look_for.replace('`', '')}.",
        "isLeftOut": cause.is_left_out,
        "needsRule": doubt in review.MOVED_ZEROS,
        "wrongKey": f"sensor.{review.WRONG_KEYS[doubt]}" if doubt in review.WRONG_KEYS else None,
    }


def _in_words(record: Record, units: DisplayUnits) -> Record:
    from_us, to_us = review_lists.span_of(record)
    readings = f"{record['readings']:,}, for {format_duration(round(3600 * record['hours']))}"
    facts = [*_stakes(record, units), ("Readings", readings)]
    if record["other_causes"]:
        facts.append(("Also doubted here", ", ".join(map(plain, record["other_causes"]))))
    return {
        "cause": record["cause"],
        "span": [from_us // 1000, to_us // 1000],
        "stepMs": round(3.6e6 * record["hours"] / record["readings"]),
        "when": describe.period(from_us, to_us, this_site().config.zone).capitalize(),
        "facts": facts,
    }


def _stakes(record: Record, units: DisplayUnits) -> list[tuple[str, str]]:
    """What the readings add to the record when they count."""
    facts = []
    if record["beyond_rating"]:
        facts.append(("Volume at stake", "beyond the rating"))
    elif record["volume_m3"] is not None:
        sign = "-" if record["lowers_volume"] else ""
        facts.append(("Volume at stake", typeset(sign + units.volume(record["volume_m3"], digits=_DIGITS))))
    if record["bypass_m3"]:
        facts.append(("Of that, bypassed", typeset(units.volume(record["bypass_m3"], digits=_DIGITS))))
    for kind, plural in _EVENTS.items():
        if record[plural] is not None:
            seconds = round(3600 * record[f"{kind}_hours"])
            facts.append((f"{plural.capitalize()} at stake", f"{record[plural]:,}"))
            if seconds:
                sign = "-" if seconds < 0 else ""
                facts.append((f"{kind.capitalize()} time at stake", typeset(sign + format_duration(abs(seconds)))))
    return facts
