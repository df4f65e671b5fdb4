"""Arriving at a station, and leaving it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Annotated

from pydantic import Field
from sqlalchemy import Connection

from monitor.actions import quick
from monitor.actions.action import Action, Outcome, Undo, Work
from monitor.alerting import attendance
from monitor.base.units import DURATION, Quantity
from monitor.clock.times import local_minute, now_us, to_iso
from monitor.config.section import quantity
from monitor.store import alarms, stations
from monitor.store.alarms import VISIT, Alarm, Wanted

_MAX_ALARMS = 200
_Stay = Annotated[Quantity, quantity(DURATION, "1 min", f"{attendance.LONGEST_SHELF_S // 3600} h")]


class Arrive(Action):
    """During a visit it only sets the end of the shelf anew."""

    is_quick = True

    length_s: _Stay = Field(alias="for")

    def carry_out(self, work: Work) -> Outcome:
        with _transaction(work, self.dry_run) as connection:
            row = stations.find(connection, work.station)
            earlier = attendance.current(connection, row.id) if row else None
            others = _other_shelves(connection, work, row.id) if row else []
            if not self.dry_run:
                attendance.arrive(connection, work.actor, work.station, self.length_s)
        zone = work.config.zone
        until_us = now_us() + round(self.length_s * 1e6)
        start = f"The visit of {earlier.visitor} goes on." if earlier else "Others see that you are here."
        return Outcome(
            summary=f"{start} Nobody is told of any alarm here, even of a real spill, until you leave or the time "
            "is up. Recording goes on, and every reading counts.",
            record={"until": to_iso(until_us, zone)},
            facts=[("Shelved until", local_minute(until_us, zone)), *others],
            undo=None if self.dry_run or earlier else Undo("leave", {}),
        )


class Leave(Action):
    is_quick = True

    def carry_out(self, work: Work) -> Outcome:
        with _transaction(work, self.dry_run) as connection:
            row = stations.find(connection, work.station)
            found = attendance.current(connection, row.id) if row else None
            if not (row and found):
                return Outcome(summary="No visit is under way here.", changes=False)
            others = _other_shelves(connection, work, row.id)
            during = alarms.page(connection, Wanted(work.station, from_us=found.arrived_us), 0, _MAX_ALARMS)
            if not self.dry_run:
                attendance.leave(connection, work.actor, work.station)
        notices = "Its shelf ends, but one that was set apart from it stays." if others else "Notices resume."
        return Outcome(
            summary=f"The visit of {found.visitor} ends. {notices}",
            facts=others,
            warnings=list(dict.fromkeys(_about(during))),
        )


def _about(during: list[Alarm]) -> Iterator[str]:
    """An alarm that came and went under the shelf is never sent, so the visitor is the only one to hear of it."""
    for alarm in during:
        if alarm.cleared_us is None:
            yield f"the alarm “{alarm.name}” is still active"
        elif alarm.told_us is None:
            yield f"the alarm “{alarm.name}” came and went during the visit, and nobody was told"


def _other_shelves(connection: Connection, work: Work, station_id: int) -> list[tuple[str, str]]:
    return [
        ("Also shelved", f"{name or 'every alarm'}, until {local_minute(until_us, work.config.zone)}")
        for name, until_us in alarms.shelves_apart(connection, station_id, now_us()).items()
        if name != VISIT
    ]


def _transaction(work: Work, dry_run: bool) -> AbstractContextManager[Connection]:
    work.config.own_section(work.station)
    quick.require_store_for_shelving(work.config)
    return quick.transaction(work.config, dry_run)
