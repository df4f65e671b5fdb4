"""Who may change which part of a station's record, and what a page must tell static/stretch.js about that."""

from typing import NamedTuple

from flask import Blueprint

from monitor.clock.times import EARLIEST_US, LATEST_US, local_minute
from monitor.model.station import Station
from monitor.queries.records import Record
from monitor.store import approvals
from monitor.web.access import this_visitor
from monitor.web.context import this_site

blueprint = Blueprint("stretch", __name__)


class Closed(NamedTuple):
    """The record before a time cannot be changed."""

    until_us: int
    reason: str


def closed_periods(name: str) -> list[Closed]:
    """A sealed one comes first, as nothing can reopen that."""
    site = this_site()
    found = []
    if (sealed_us := site.reader.timeline(name).sealed_us) > EARLIEST_US:
        before = local_minute(sealed_us, site.config.zone)
        reason = f"The readings before {before} were thinned to save space, so they can no longer be changed."
        found.append(Closed(sealed_us, reason))
    for last in site.reader.query(name, approvals.standing, [])[-1:]:
        before = local_minute(last.to_us, site.config.zone)
        reason = f"{last.approver} approved the record before {before}, so it cannot be changed until it is reopened."
        found.append(Closed(last.to_us, reason))
    return found


@blueprint.app_template_global()
def may_change(station: Station) -> bool:
    """Whether this visitor is offered changes to its record."""
    return this_visitor().may_operate and not this_site().config.stations[station.name].is_forwarded


@blueprint.app_template_global()
def stretch_settings(station: Station) -> Record:
    timeline = this_site().reader.timeline(station.name)
    periods = timeline.periods(EARLIEST_US, LATEST_US) if timeline.setups else []
    return {
        "name": station.name,
        "closed": [{"untilMs": each.until_us / 1e3, "reason": each.reason} for each in closed_periods(station.name)],
        # Rounded up, so that a reading on the very millisecond keeps the setup that it had.
        "setupChangesMs": [-(-each.since_us // 1000) for each in periods[1:]],
    }
