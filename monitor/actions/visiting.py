"""Logging a visit, with its correction, and withdrawing one."""

from functools import partial
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictStr, model_validator

from monitor.actions.action import ANY_LEEWAY, Action, Note, Outcome, Serial, Time, Undo, Work
from monitor.base.errors import InputError, ParameterError
from monitor.clock.times import local_minute
from monitor.config.section import Length
from monitor.history import rule_level, visits
from monitor.history.visit_plan import Request
from monitor.history.visits import Logged
from monitor.model.bucket import BucketTest
from monitor.model.visit import Visit
from monitor.queries import describe, visit_outcome
from monitor.queries.figures import change_table

_MAX_FLOW_CHARACTERS = 200


class LogVisit(Action):
    """Unlike the command, it needs the time, by which a request that is sent twice is known."""

    option_words = {  # noqa: RUF012
        "--level": "the depth",
        "--level-after": "the depth after cleaning",
        "--level, the level before the cleaning": "the depth before it",
        "--flow": "the bucket test",
        "--flow-at": "the time of the bucket test",
        "--from": "“Since”",
        "--correct": "a correction",
        "--correct drift": "“It crept in”",
        "--correct step": "“It came at once”",
        "with --withdraw": "by withdrawing visit",
        "--left and --level-after go together, at a visit with cleaning": "the depth after cleaning needs its time",
        "give --at for the level before the cleaning, and --left, within a day, for the one after": (
            "the depth after cleaning must be read later than the one before it, and within a day"
        ),
        "`weirmon accept` that period": "accept that period in the review",
    }
    leeway = ANY_LEEWAY

    at_us: Time = Field(alias="at")
    level_m: Length | None = None
    cleaned: StrictBool = False
    level_after_m: Length | None = None
    left_us: Time | None = Field(None, alias="left")
    flow: Annotated[StrictStr, Field(max_length=_MAX_FLOW_CHARACTERS)] | None = None
    flow_at_us: Time | None = Field(None, alias="flow_at")
    note: Note = ""
    correct: Literal["drift", "step"] | None = None
    from_us: Time | None = Field(None, alias="from")

    @property
    def has_findings(self) -> bool:
        measured = (self.level_m, self.level_after_m, self.left_us, self.flow)
        return self.cleaned or bool(self.note) or any(each is not None for each in measured)

    @property
    def bucket(self) -> BucketTest | None:
        try:
            return None if self.flow is None else BucketTest.parse(self.flow, self.flow_at_us)
        except InputError as error:
            raise ParameterError("flow", str(error)) from None

    def visit_by(self, visitor: str) -> Visit:
        bucket = self.bucket
        return Visit(
            time_us=self.at_us,
            visitor=visitor,
            note=self.note,
            level_m=None if self.level_m is None else float(self.level_m),
            cleaned=self.cleaned or self.level_after_m is not None,
            after_us=self.left_us,
            level_after_m=None if self.level_after_m is None else float(self.level_after_m),
            flow_m3s=bucket.flow_m3s if bucket else None,
        )

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if not (self.has_findings or self.correct):
            raise ParameterError("level", "is missing; a visit needs a depth, a bucket test, a cleaning or a note")
        if self.from_us is not None and not self.correct:
            raise ParameterError("from", "says where a correction starts, so give `correct` too")
        if self.bucket is None and self.flow_at_us is not None:
            raise ParameterError("flow_at", "says when a bucket test was made, so give `flow` too")
        return self

    def carry_out(self, work: Work) -> Outcome:
        config, actor, name, progress = work
        visit = self.visit_by(actor.name) if self.has_findings else visits.logged_check(config, name, self.at_us)
        log = partial(
            visits.log_visit, config, actor, name, visit, dry_run=self.dry_run, progress=progress, bucket=self.bucket
        )
        try:
            logged = log(Request(self.correct, self.from_us) if self.correct else None)
        except visits.AlreadyCorrected as error:
            return _outcome(work, log(None), self.dry_run, f"Nothing to do: {error}.", changes=False)
        if logged.is_new and not (logged.plan or logged.warnings):  # A plan has this warning of its own.
            for error_m in (logged.visit.error_m, logged.visit.error_after_m):
                logged.warnings.extend(rule_level.if_large(error_m, logged.visit.tolerance_m, work.units))
        changes = logged.is_new or logged.effect is not None
        undo = _undo_of(logged) if changes and not self.dry_run else None
        return _outcome(work, logged, self.dry_run, _summary(work, logged), changes, undo)


class WithdrawVisit(Action):
    leeway = ANY_LEEWAY

    visit: Serial

    def carry_out(self, work: Work) -> Outcome:
        logged = visits.withdraw_visit(work.config, work.actor, work.station, self.visit, self.dry_run, work.progress)
        sentences = [
            f"Visit {self.visit}, of {local_minute(logged.visit.time_us, work.config.zone)}, is withdrawn.",
            *visit_outcome.correction_in_words(logged, work.units, work.config.zone),
            "It stays in the list, marked. To have it back, log it again.",
        ]
        return _outcome(work, logged, self.dry_run, " ".join(sentences))


def _summary(work: Work, logged: Logged) -> str:
    visit = logged.visit
    zone = work.config.zone
    state = "goes on the record" if logged.is_new else f"is on the record already, as visit {visit.id}"
    sentences = [f"The visit of {local_minute(visit.time_us, zone)} {state}."]
    if logged.effect:
        sentences += visit_outcome.correction_in_words(logged, work.units, zone)
    elif logged.is_right:
        sentences.append("The sensor agrees with the rule, so there is nothing to correct.")
    elif visit.is_within_tolerance(visit.error_m) is False:
        sentences.append("No correction is made, so the readings keep their error.")
    return " ".join(sentences)


def _undo_of(logged: Logged) -> Undo:
    if logged.effect and not logged.is_new:
        return Undo("undo", {"correction": logged.effect.correction.id})
    return Undo("withdraw", {"visit": logged.visit.id})


def _outcome(
    work: Work, logged: Logged, dry_run: bool, summary: str, changes: bool = True, undo: Undo | None = None
) -> Outcome:
    effect = logged.effect
    return Outcome(
        summary=summary,
        record=visit_outcome.record(logged, work.config.zone, dry_run),
        facts=[*visit_outcome.findings(logged.visit, work.units), *_remarks(logged.visit)],
        table=change_table(effect.before, effect.after, work.units) if effect else None,
        warnings=[*logged.warnings, *(describe.followers(work.config, work.station) if effect else [])],
        undo=undo,
        changes=changes,
    )


def _remarks(visit: Visit) -> list[tuple[str, str]]:
    remarks = {"Cleaned": "yes" if visit.cleaned else "", "Note": visit.note, "By": visit.visitor}
    return [(label, text) for label, text in remarks.items() if text]
