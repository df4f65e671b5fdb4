"""What people did to one station's record, and how each change is taken back."""

from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlencode

from flask import Blueprint, render_template, url_for

from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, HOUR_US, LATEST_US, to_iso
from monitor.model.station import Station
from monitor.model.visit import Visit
from monitor.queries import describe, log
from monitor.queries.log import Entry
from monitor.queries.records import Record
from monitor.store.alarms import Step
from monitor.store.approvals import Approval
from monitor.store.corrections import Correction
from monitor.store.imports import Import
from monitor.web import parameters
from monitor.web.api import active_alarms
from monitor.web.context import this_site
from monitor.web.pages import page_of
from monitor.web.phrases import plain, typeset
from monitor.web.stretch import closed_periods

blueprint = Blueprint("history", __name__)

FILTERS: dict[str, tuple[str, type]] = {
    "all": ("All", object),
    "corrections": ("Corrections", Correction),
    "imports": ("Imports", Import),
    "visits": ("Visits", Visit),
    "approvals": ("Approvals", Approval),
    "alarms": ("Alarms", Step),
}
_CORRECTIONS = {"invalid": "Left out", "accept": "Accepted", "rerate": "Re-rated", "level": "Level corrected"}
_TITLES = {
    "undo": "Undone",
    "withdraw": "Visit withdrawn",
    "arrive": "Arrived",
    "leave": "Left",
    "approve": "Approved",
    "reopen": "Reopened",
    "ack": "Alarm acknowledged",
    "shelve": "Notices shelved",
    "unshelve": "Shelf ended",
    "follow": "Rated again",
}


class Offer(NamedTuple):
    """A button for an action."""

    verb: str
    title: str
    action: str
    parameters: Record


@dataclass
class Item:
    """An entry of the log as the page shows it."""

    entry: Entry
    title: str
    text: str
    note: str = ""
    effect: str = ""
    span: Span | None = None  # For a link to the chart.
    undone_us: int | None = None
    is_unfinished: bool = False
    undo: Offer | None = None
    refusal: str = ""  # Why it cannot be undone.


@blueprint.get("/stations/<name>/history")
def page(name: str) -> str:
    parameters.allow("show", "page")
    site = this_site()
    station = site.station(name)
    show = parameters.choice("show", FILTERS, "all")
    entries = log.entries(site.reader, name)[::-1]
    of_kind = {key: [each for each in entries if isinstance(each.subject, kind)] for key, (_, kind) in FILTERS.items()}
    number, rows = page_of("page", len(of_kind[show]))
    items = _Items(station, entries)
    return render_template(
        "history.html",
        active=active_alarms(),
        station=station,
        unfinished=[each.subject for each in entries if _is_unfinished(each)],
        filters=[(key, FILTERS[key][0], len(found)) for key, found in of_kind.items() if found or key == show],
        show=show,
        items=list(map(items.of, of_kind[show][rows])),
        page=number,
        rows=rows,
        count=len(of_kind[show]),
    )


def _is_unfinished(entry: Entry) -> bool:
    """Whether it made a correction or an import, and that or its undo has not reached the end."""
    if isinstance(entry.subject, Correction):
        return entry.action == "correction" and entry.subject.next_us is not None
    return isinstance(entry.subject, Import) and entry.action == "import" and not entry.subject.is_finished


class _Items:
    """Makes one station's items. The entries are newest first."""

    def __init__(self, station: Station, entries: list[Entry]) -> None:
        site = this_site()
        self._zone = site.config.zone
        self._units = station.units
        self._timeline = site.reader.timeline(station.name)
        self._closed = closed_periods(station.name)
        shelved = dict(site.reader.status(station.name)[station.name].shelves)
        shelvings = [each.subject for each in entries if isinstance(each.subject, Step) and each.action == "shelve"]
        self._shelves = {step.name: step for step in reversed(shelvings) if step.name in shelved}

    def of(self, entry: Entry) -> Item:
        subject = entry.subject
        if isinstance(subject, Correction) and entry.action == "correction":
            return self._correction(entry, subject)
        if isinstance(subject, Import) and entry.action == "import":
            return self._import(entry, subject)
        item = Item(entry, _TITLES.get(entry.action) or plain(entry.action), entry.text)
        if isinstance(subject, Visit) and entry.action == "visit":
            item.undone_us = subject.withdrawn_us
            if not subject.withdrawn_us:
                item.undo = Offer("Withdraw", f"Withdraw visit {subject.id}", "withdraw", {"visit": subject.id})
                item.refusal = self._refusal(subject.time_us)
        elif isinstance(subject, Approval) and entry.action == "approve":
            item.undone_us = subject.reopened_us
            item.is_unfinished = not subject.is_finished
        elif isinstance(subject, Step) and self._shelves.get(subject.name) is subject:
            item.undo = Offer("End it", "End the shelf", "shelve", {"for": "0 s", "alarm": subject.name or None})
        return item

    def _correction(self, entry: Entry, made: Correction) -> Item:
        changes = describe.what_changed(made, self._timeline, self._units) if made.setup_id is not None else []
        text = "; ".join([f"correction {made.id}, {describe.period(*made.span, self._zone)}", *changes])
        item = Item(entry, _CORRECTIONS[made.kind], text, made.note, span=made.span, undone_us=made.undone_us)
        item.is_unfinished = made.next_us is not None
        if made.volume_before_m3 is not None or made.volume_after_m3 is not None:
            before, after = map(self._volume, (made.volume_before_m3, made.volume_after_m3))
            item.effect = "" if item.is_unfinished else f"Volume in that period: {before} → {after}"
        if not (made.undone_us or item.is_unfinished):
            item.undo = Offer("Undo", f"Undo correction {made.id}", "undo", {"correction": made.id})
            item.refusal = self._refusal(made.from_us)
        return item

    def _import(self, entry: Entry, made: Import) -> Item:
        effect = f"{made.added:,} readings added, {made.conflicting:,} in conflict"
        item = Item(entry, "Imported", entry.text, effect=effect, span=(made.first_us, made.last_us + 1))
        item.undone_us = made.undone_us
        item.is_unfinished = not made.is_finished
        if not made.undone_us:
            item.undo = Offer("Undo", f"Undo import {made.number}", "undo-import", {"import": made.number})
            # A file that only begins in a closed period may have added nothing there. The action finds that out.
            item.refusal = self._refusal(made.last_us) if made.added else ""
        return item

    def _volume(self, volume_m3: float | None) -> str:
        return "not measured" if volume_m3 is None else typeset(self._units.volume(volume_m3))

    def _refusal(self, from_us: int) -> str:
        return next((each.reason for each in self._closed if from_us < each.until_us), "")


@blueprint.app_template_global()
def chart_link(station: Station, span: Span) -> str:
    """The station's page, showing a period with a margin on each side. An open end stays open."""
    from_us, to_us = span
    if from_us > EARLIEST_US and to_us < LATEST_US:
        margin_us = max((to_us - from_us) // 2, HOUR_US // 2)
        from_us, to_us = from_us - margin_us, to_us + margin_us
    ends = {"from": from_us, "to": to_us}
    zone = this_site().config.zone
    query = {key: to_iso(time_us, zone) for key, time_us in ends.items() if EARLIEST_US < time_us < LATEST_US}
    return f"{url_for('station.page', name=station.name)}?{urlencode(query or {'last': 'all'})}"
