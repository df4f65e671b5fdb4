"""The page on which a station's record is approved and reopened."""

from datetime import date, timedelta
from typing import NamedTuple

from flask import Blueprint, render_template

from monitor.actions.approving import time_within
from monitor.clock.periods import Span, midnight_us
from monitor.clock.times import EARLIEST_US, now_us, to_datetime, to_iso
from monitor.queries.records import late_record
from monitor.store import approvals
from monitor.store.approvals import Approval
from monitor.web import parameters
from monitor.web.api import active_alarms
from monitor.web.context import this_site

blueprint = Blueprint("approve", __name__)

_DAY = timedelta(days=1)


class End(NamedTuple):
    """A last day that is offered for approval."""

    label: str
    day: date


@blueprint.get("/stations/<name>/approve")
def page(name: str) -> str:
    parameters.allow()
    site = this_site()
    zone = site.config.zone
    station = site.station(name)
    made: list[Approval] = site.reader.query(name, approvals.of_station, [])
    standing = [each for each in made if each.reopened_us is None and each.is_finished]
    approved_us = max((each.to_us for each in standing), default=EARLIEST_US)
    extent = site.reader.extent(name)
    return render_template(
        "approve.html",
        active=active_alarms(),
        station=station,
        approvals=sorted(made, key=lambda each: -each.made_us),
        approved_us=approved_us if standing else None,
        ends=_ends(extent, approved_us) if extent else [],
        has_readings=bool(extent),
        yesterday=_day_of(now_us()) - _DAY,
        late=late_record(site.reader.late(name), zone),
        iso=lambda time_us: to_iso(time_us, zone),
        within=lambda approval: time_within(approval.to_us, zone),
    )


def _day_of(time_us: int) -> date:
    return to_datetime(time_us, this_site().config.zone).date()


def _ends(extent: Span, approved_us: int) -> list[End]:
    """Those of the usual ends that would approve something more."""
    today = _day_of(now_us())
    ends = [End("Last month", today.replace(day=1) - _DAY), End("Last year", today.replace(month=1, day=1) - _DAY)]
    if (last_day := _day_of(extent[1])) < ends[0].day:
        ends.insert(0, End("The record", last_day))
    open_us = max(approved_us, extent[0])
    return [end for end in ends if midnight_us(end.day + _DAY, this_site().config.zone) > open_us]
