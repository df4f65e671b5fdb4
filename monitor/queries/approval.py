"""How far a period is approved and what waits for it, and what a person should see before approving one."""

from collections.abc import Sequence
from datetime import tzinfo
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.base.errors import InputError
from monitor.base.units import DisplayUnits, format_duration
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, LATEST_US, local_minute, local_time, to_iso
from monitor.history.approval import next_period, to_reopen
from monitor.history.contradictions import bearing_on
from monitor.history.figures import Figures, figures_of
from monitor.model.doubts import cause_name
from monitor.model.summaries import quarter_hour
from monitor.queries import describe
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record, late_record
from monitor.queries.review import worst_first
from monitor.queries.stakes import Stake
from monitor.queries.verification import days_with_other_figures
from monitor.store import approvals, late, readings, replicas
from monitor.store.approvals import Approval
from monitor.store.late import LateCount
from monitor.store.replicas import UnitApproval

_DOUBTS_SHOWN = 5


class Standing(NamedTuple):
    """Where a period stands."""

    span: Span
    touching: Sequence[Approval] = ()  # The approvals of any part of it, in order.
    latest: Approval | None = None  # The station's. Its hash is chained over all the others.
    late: LateCount = LateCount()
    at_unit: UnitApproval | None = None  # At a hub: the unit's own approval, if it reaches into the period.
    changed_days: Sequence[str] = ()  # Their stored totals or events are no longer those that were approved.
    reopened: Sequence[Approval] = ()  # Earlier approvals of any part of it.

    @property
    def is_approved(self) -> bool:
        return bool(self.touching) and self.touching[-1].to_us >= self.span[1] and not self.changed_days

    @property
    def is_outdated(self) -> bool:
        """Whether its figures may change on reopening, for another cause than a late reading."""
        spans = filter(None, (each.outdated for each in self.touching))
        return any(from_us < self.span[1] and self.span[0] < to_us for from_us, to_us in spans)


class Proposal(NamedTuple):
    """What an approval would lock."""

    span: Span  # From the first reading's quarter hour, if it is the station's first.
    figures: Figures
    doubts: Sequence[Stake]  # Worst first.
    warnings: Sequence[str]


def standing_of(reader: SiteReader, name: str, span: Span) -> Standing:
    def query(connection: Connection, station_id: int) -> Standing:
        made = [each for each in approvals.standing(connection, station_id) if each.hash]
        touching = [each for each in made if each.from_us < span[1] and span[0] < each.to_us]
        at_unit = replicas.load(connection, [station_id])[station_id].unit_approval
        at_unit = at_unit if at_unit and span[0] < at_unit.to_us else None
        waiting = late.count(connection, station_id, span)
        ever = [each for each in approvals.of_station(connection, station_id) if each.hash and each.reopened_us]
        reopened = [each for each in ever if each.from_us < span[1] and span[0] < each.to_us]
        return Standing(span, touching, made[-1] if made else None, waiting, at_unit, reopened=reopened)

    found: Standing = reader.query(name, query, Standing(span))
    return found._replace(changed_days=days_with_other_figures(reader, name, found.touching, span))


def standing_record(standing: Standing, zone: tzinfo) -> Record:
    last = standing.touching[-1] if standing.touching else None
    latest = standing.latest if last else None
    at_unit = standing.at_unit
    return {
        "approved": standing.is_approved,
        "to": last and to_iso(min(last.to_us, standing.span[1]), zone),
        "by": ", ".join(dict.fromkeys(each.approver for each in standing.touching)) or None,
        "made": last and to_iso(last.made_us, zone),
        "hash": latest and latest.hash,
        "hash_to": latest and to_iso(latest.to_us, zone),
        "changed_days": list(standing.changed_days),
        "reopened": [approval_record(each, zone) for each in standing.reopened],
        "outdated": standing.is_outdated,
        "late": late_record(standing.late, zone),
        "at_unit": at_unit
        and {
            "to": to_iso(at_unit.to_us, zone),
            "by": at_unit.approver,
            "hash": at_unit.hash,
            "late": late_record(at_unit.late, zone),
        },
    }


def approval_record(approval: Approval, zone: tzinfo) -> Record:
    return {
        "from": None if approval.from_us == EARLIEST_US else to_iso(approval.from_us, zone),
        "to": to_iso(approval.to_us, zone),
        "by": approval.approver,
        "made": to_iso(approval.made_us, zone),
        "note": approval.note,
        "hash": approval.hash,
        "method": approval.method,
        "reopened": approval.reopened_us and to_iso(approval.reopened_us, zone),
        "reopened_by": approval.reopened_by,
        "reason": approval.reason,
    }


def proposal(reader: SiteReader, name: str, to_us: int) -> Proposal:
    """Raises InputError if the period cannot be approved."""
    span = reader.query(name, partial(next_period, to_us=to_us, zone=reader.config.zone))
    extent = reader.extent(name)
    if not (span and extent):
        raise InputError(f"{name!r} has no readings, so there is nothing to approve")
    span = max(span[0], quarter_hour(extent[0])[0]), to_us
    timeline = reader.timeline(name)
    doubts = worst_first(reader, name, (max(span[0], timeline.sealed_us), to_us), timeline)
    return Proposal(span, figures_now(reader, name, span), doubts, _warnings(reader, name, span))


def doubts_table(proposed: Proposal, units: DisplayUnits, zone: tzinfo) -> describe.Listing:
    """The worst few."""
    rows = [
        (
            cause_name(stake.stretch.doubt),
            "left out" if stake.stretch.is_left_out else "counted",
            local_minute(stake.stretch.first_us, zone),
            f"{stake.stretch.readings:,}",
            "beyond the rating" if stake.is_lower_bound else units.volume(stake.volume_m3),
        )
        for stake in proposed.doubts[:_DOUBTS_SHOWN]
    ]
    return describe.Listing(("Cause", "Now", "From", "Readings", "At stake"), rows, ("Readings", "At stake"))


def reopenable(reader: SiteReader, name: str, from_us: int | None) -> Span:
    """The period that a reopening would unlock. Raises InputError if there is none."""

    def query(connection: Connection, station_id: int) -> Span:
        chosen = to_reopen(connection, station_id, from_us, reader.config.zone)
        to_us = chosen[-1].to_us
        stored_us = readings.next_time(connection, station_id, EARLIEST_US) or LATEST_US
        first_us, _ = quarter_hour(min(stored_us, late.first_us(connection, station_id), to_us - 1))
        return max(chosen[0].from_us, first_us), to_us

    span: Span | None = reader.query(name, query)
    if span is None:
        raise InputError(f"{name!r} has no record, so there is nothing to reopen")
    return span


def figures_now(reader: SiteReader, name: str, span: Span) -> Figures:
    return reader.query(name, lambda connection, _: figures_of(connection, name, [span]))


def _warnings(reader: SiteReader, name: str, span: Span) -> list[str]:
    from_us, to_us = span
    found = []
    _, last_us = reader.extent(name, usable=True) or (from_us, from_us)
    if last_us < to_us:
        ends = f"the record has no usable reading after {local_time(last_us, reader.config.zone)}"
        rest = format_duration(round((to_us - max(last_us, from_us)) / 1e6))
        found.append(f"{ends}, so the period's last {rest} will stay unmeasured, whatever comes later")
    for event in reader.events(name, to_us - 1, to_us):
        if event.kind in ("spill", "bypass") and event.end_us is None:
            found.append(f"a {event.kind} is still open, and this period's reports will go on saying so")
    for each in reader.query(name, partial(bearing_on, span=span)):
        found.append(
            f"{each.in_words(reader.units(name), reader.config.zone)}; `weirmon visit --correct` puts it right"
        )
    if seconds := reader.unscreened_s(name, (max(from_us, reader.timeline(name).sealed_us), to_us)):
        found.append(f"{format_duration(seconds)} of it is older than today's quality tests; `rerate` applies them")
    progress = reader.forwarding().get(name)
    if progress and progress.is_hub and progress.waiting:
        found.append(f"the unit {progress.unit} has yet to send {progress.waiting:,} readings")
    if progress and not progress.is_hub:
        found.append("this locks the record here alone; for reports that are made at the hub, approve it there")
    if (waiting := reader.late(name)).readings:
        found.append(describe.late(late_record(waiting, reader.config.zone)))
    return found
