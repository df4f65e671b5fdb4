"""Holding back a station's notices for a while."""

from contextlib import closing

from pydantic import Field

from monitor.actions.action import Action, Note, Outcome, Undo, Work
from monitor.alerting import actions
from monitor.base.errors import InputError, ParameterError
from monitor.clock.times import local_time, now_us, to_iso
from monitor.config.section import Duration, Name
from monitor.store.database import Store, exists

LOCK_WAIT_S = 3.0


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
        if not exists(config.store.url):
            raise InputError("nothing has been recorded yet, so there is no alarm to shelve")
        if not self.dry_run:
            with closing(Store(config.store.url, lock_wait_s=LOCK_WAIT_S)) as store, store.writing() as connection:
                actions.shelve(connection, work.actor, work.station, self.alarm, self.length_s, self.note)
        what = f"the alarm “{self.alarm}”" if self.alarm else "every alarm"
        if not self.length_s:
            return Outcome(summary=f"The shelf on {what} ends.", record={"until": None})
        until_us = now_us() + round(self.length_s * 1e6)
        return Outcome(
            summary=f"Nobody is told of {what} here until {local_time(until_us, config.zone)[:16]}. Recording goes on.",
            record={"until": to_iso(until_us, config.zone)},
            undo=None if self.dry_run else Undo("shelve", {"for": "0 s", "alarm": self.alarm}),
        )
