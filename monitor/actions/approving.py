"""Approving a station's record up to a time, and reopening it."""

from contextlib import closing
from datetime import tzinfo
from functools import partial

from pydantic import Field

from monitor.actions.action import Action, Note, Outcome, Time, Undo, Work
from monitor.base.errors import ParameterError
from monitor.clock.times import to_iso
from monitor.history import approval as actions
from monitor.model.summaries import SPAN_US
from monitor.queries import approval, describe
from monitor.queries.figures import change_record, figures_record, figures_table
from monitor.queries.reader import SiteReader
from monitor.queries.records import late_record
from monitor.store import late


def time_within(to_us: int, zone: tzinfo) -> str:
    """The `from` that reopens the approval which ends at this time, and no earlier one."""
    return to_iso(to_us - SPAN_US, zone)


class Approve(Action):
    option_words = {  # noqa: RUF012
        "give an earlier --to": "choose an earlier day",
        "check --to": "check the day",
        "--to": "the period's end",
        "`weirmon visit --correct` puts it right": "the page “Visit” offers the correction",
        "`rerate` applies them": "re-rating that period applies them",
        "is unfinished; run it again first": "is unfinished; finish it first",
    }
    leeway = 0.0  # The approver answers for these very figures.

    to: Time
    note: Note = ""

    def carry_out(self, work: Work) -> Outcome:
        zone = work.config.zone
        with closing(SiteReader(work.config)) as reader:
            proposed = approval.proposal(reader, work.station, self.to)
            units = reader.units(work.station)
            made = None
            figures = proposed.figures
            if not self.dry_run:
                made = actions.approve(work.config, work.actor, work.station, self.to, self.note, work.progress)
                figures = approval.figures_now(reader, work.station, proposed.span)
        doubts = approval.doubts_table(proposed, units, zone)
        rows = [(cause.replace("-", " ").capitalize(), *rest) for cause, *rest in doubts.rows]
        start, end = (to_iso(time_us, zone) for time_us in proposed.span)
        undo = Undo("reopen", {"from": time_within(self.to, zone), "reason": "the approval was taken back"})
        period = describe.period(*proposed.span, zone)
        return Outcome(
            summary=f"The record {period} is locked, and {work.actor.name} answers for it.",
            record={
                "approval": made and approval.approval_record(made, zone),
                "figures": figures_record(figures, zone),
                "doubts": len(proposed.doubts),
            },
            facts=[("Hash", made.hash or "")] if made else [],
            table=figures_table({"Approved" if made else "To approve": figures}, units),
            warnings=proposed.warnings,
            for_page={"from": start, "to": end, "doubts": [doubts.headings, *rows]},
            undo=undo if made else None,
        )


class Reopen(Action):
    """Unlike the command, it needs `from`: a request that is sent twice must not reopen two approvals."""

    option_words = {"give an earlier --from": "it may have been reopened already"}  # noqa: RUF012

    from_us: Time = Field(alias="from")
    reason: Note = ""

    def carry_out(self, work: Work) -> Outcome:
        if not (self.reason or self.dry_run):
            raise ParameterError("reason", "say why the period is reopened; it is kept with your name")
        zone = work.config.zone
        name = work.station
        with closing(SiteReader(work.config)) as reader:
            span = approval.reopenable(reader, name, self.from_us)
            units = reader.units(name)
            before = approval.figures_now(reader, name, span)
            summary = f"The record {describe.period(*span, zone)} is open to change again."
            if self.dry_run:
                waiting = late_record(reader.query(name, partial(late.count, span=span)), zone)
                then = "they then join it, and may change these figures"
                return Outcome(
                    summary=summary,
                    record={"before": figures_record(before, zone), "late": waiting},
                    table=figures_table({"Approved": before}, units),
                    warnings=[f"{describe.late(waiting)}; {then}"] if waiting["readings"] else [],
                )
            reopened, joined = actions.reopen(work.config, work.actor, name, self.from_us, self.reason, work.progress)
            after = approval.figures_now(reader, name, span)
        outdated = "a report that was filed for this period no longer agrees with the record"
        records = [approval.approval_record(each, zone) for each in reopened]
        return Outcome(
            summary=summary,
            record={"reopened": records, "joined": joined, **change_record(before, after, zone)},
            facts=[("Joined", f"{joined:,} reading(s) that waited")] if joined else [],
            table=figures_table({"Approved": before, "Now": after}, units),
            warnings=[outdated] if before != after else [],
        )
