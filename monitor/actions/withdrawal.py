"""Taking an import back."""

from pydantic import Field

from monitor.actions.action import Action, Outcome, Serial, Work
from monitor.history import withdrawal
from monitor.history.figures import lowered
from monitor.queries import describe, imported
from monitor.queries.figures import change_table


class UndoImport(Action):
    """It also finishes an undo that was interrupted."""

    number: Serial = Field(alias="import")

    def carry_out(self, work: Work) -> Outcome:
        config = work.config
        warnings = imported.undo_warnings(config, work.station, self.number, "the station's history can undo it")
        done = withdrawal.undo_import(config, work.actor, work.station, self.number, self.dry_run, work.progress)
        period = describe.period(done.entry.first_us, done.entry.last_us, config.zone)
        return Outcome(
            summary=f"Import {self.number}, of {done.entry.file}, is taken back. To restore it, import the file again.",
            record=imported.undo_record(done, config.zone),
            facts=[("Withdrawn", f"{done.times:,} readings {period}")],
            table=change_table(done.before, done.after, work.units),
            warnings=[*warnings, *lowered(done.before, done.after)],
        )
