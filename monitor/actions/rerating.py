"""Applying today's setup, or a part of it, to past readings."""

from dataclasses import replace

from pydantic import Field, StrictStr

from monitor.actions.action import Note, Outcome, PeriodAction, Time, Work
from monitor.actions.corrections import correct, ready_corrector
from monitor.base.errors import InputError, ParameterError
from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.model.amendment import Amendment
from monitor.queries import describe, rerating

_MAX_KEYS = 100


class ReratePeriod(PeriodAction):
    option_words = {  # noqa: RUF012
        **PeriodAction.option_words,
        "use --only, as in `--only structure`, or a shorter period": "apply fewer settings, or choose a shorter period",
        "with `--only structure`": "by applying only the weir or flume",
        "use --only": "apply the whole",
    }

    from_us: Time = Field(EARLIEST_US, alias="from")
    to_us: Time = Field(LATEST_US, alias="to")
    only: list[StrictStr] = Field([], max_length=_MAX_KEYS)
    note: Note = ""

    def carry_out(self, work: Work) -> Outcome:
        station = work.config.station(work.station)
        try:
            amendment = Amendment.of(station.setup, self.only) if self.only else None
        except InputError as error:
            raise ParameterError("only", str(error)) from None
        with ready_corrector(work) as ready:
            plan = rerating.planned(ready, station, amendment, self.span)
        what = ", ".join(amendment.keys) if amendment else "setup"
        period = describe.period(*self.span, work.config.zone)
        summary = f"The readings {period} are rated again from their raw values, with today's {what}."
        outcome = correct(work, self, plan.kind, self.note, plan.changes, summary)
        if not outcome.changes:
            remedy = "If that is wrong, it must first be put right in the configuration file."
            return replace(outcome, summary=f"Nothing to do: that period has today's {what} already. {remedy}")
        facts = [("Change", change) for change in plan.changes]
        return replace(outcome, facts=facts, warnings=[*plan.warnings, *outcome.warnings])
