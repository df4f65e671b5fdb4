"""Holding back a station's notices for a while."""

from pydantic import Field

from monitor.actions import quick
from monitor.actions.action import Action, Note, Outcome, Undo, Work
from monitor.alerting import actions
from monitor.base.errors import InputError, ParameterError
from monitor.clock.times import local_minute, now_us, to_iso
from monitor.config.section import Duration, Name


class Shelve(Action):
    is_quick = True

    length_s: Duration = Field(alias="for")  # "0 s" ends a shelf.
    alarm: Name | None = None  # None stands for every alarm.
    note: Note = ""

    def carry_out(self, work: Work) -> Outcome:
        config = work.config
        actions.require_rule(config.station(work.station), self.alarm)
        try:
            actions.require_shelf_length(self.length_s)
        except InputError as error:
            raise ParameterError("for", str(error)) from None
        quick.require_store_for_shelving(config)
        if not self.dry_run:
            with quick.transaction(config) as connection:
                actions.shelve(connection, work.actor, work.station, self.alarm, self.length_s, self.note)
        what = f"the alarm “{self.alarm}”" if self.alarm else "every alarm"
        if not self.length_s:
            return Outcome(summary=f"The shelf on {what} ends.", record={"until": None})
        until_us = now_us() + round(self.length_s * 1e6)
        return Outcome(
            summary=f"Nobody is told of {what} here until {local_minute(until_us, config.zone)}. Recording goes on.",
            record={"until": to_iso(until_us, config.zone)},
            undo=None if self.dry_run else Undo("shelve", {"for": "0 s", "alarm": self.alarm}),
        )
