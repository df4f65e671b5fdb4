"""The part of /api/v1 that lists what is doubted, and what people did to the record. Each list is oldest first."""

from collections.abc import Callable, Iterable
from functools import partial
from heapq import nsmallest
from itertools import groupby
from operator import itemgetter
from typing import TypeVar

from flask import Blueprint

from monitor.queries import describe, imported, log, records, visited
from monitor.queries.records import Record
from monitor.web import api, parameters, review_lists
from monitor.web.context import Site, this_site

blueprint = Blueprint("history_api", __name__, url_prefix="/api/v1/stations/<name>")

_Item = TypeVar("_Item")
_Position = tuple[int, int]  # A time, and a number that breaks ties.


def _site_with(name: str, *allowed: str) -> Site:
    parameters.allow(*allowed, "limit", "after")
    site = this_site()
    site.require_station(name)
    return site


def _page(key: str, placed: Iterable[tuple[_Position, _Item]], record: Callable[[_Item], Record]) -> Record:
    limit = api.page_limit()
    after = parameters.position("after")
    chosen = nsmallest(limit + 1, (each for each in placed if not after or each[0] > after), key=itemgetter(0))
    last = chosen and "{}_{}".format(*chosen[:limit][-1][0])
    return api.page(key, [record(item) for _, item in chosen], limit, after=last)


@blueprint.get("/review")
def review(name: str) -> Record:
    _site_with(name, "cause", "from", "to")
    cause = parameters.choice("cause", review_lists.DOUBTS)
    placed = (
        ((review_lists.span_of(each)[0], int(review_lists.DOUBTS[each["cause"]])), each)
        for each in review_lists.worst_first(name, parameters.period())
        if cause in ("", each["cause"])
    )
    return _page("doubts", placed, dict)


@blueprint.get("/log")
def entries(name: str) -> Record:
    site = _site_with(name, "from", "to")
    from_us, to_us = parameters.period()
    placed = (
        ((time_us, index), entry)
        for time_us, same_time in groupby(log.entries(site.reader, name), lambda entry: entry.time_us)
        for index, entry in enumerate(same_time)
        if from_us <= time_us < to_us
    )
    return _page("log", placed, partial(log.entry_record, zone=site.config.zone))


@blueprint.get("/corrections")
def corrections(name: str) -> Record:
    site = _site_with(name)
    made, timeline = site.reader.corrections(name)
    units = site.reader.units(name)
    return _page(
        "corrections",
        (((each.created_us, each.id), each) for each in made),
        lambda each: records.correction_record(each, describe.what_changed(each, timeline, units), site.config.zone),
    )


@blueprint.get("/visits")
def visits(name: str) -> Record:
    site = _site_with(name)
    placed = (((each.visit.time_us, each.visit.id), each) for each in visited.of_station(site.reader, name))
    return _page("visits", placed, partial(visited.visit_record, zone=site.config.zone))


@blueprint.get("/imports")
def imports(name: str) -> Record:
    site = _site_with(name)
    placed = (((each.created_us, each.number), each) for each in imported.of_station(site.reader, name))
    return _page("imports", placed, partial(imported.import_record, zone=site.config.zone))
