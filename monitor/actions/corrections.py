"""Leaving a period out, accepting it, and taking a correction back."""

from collections.abc import Iterator
from contextlib import contextmanager

from monitor.actions.action import ANY_LEEWAY, Action, Note, Outcome, PeriodAction, Serial, Undo, Work
from monitor.base.errors import InputError
from monitor.history import corrector
from monitor.history.corrections import Accept, CorrectionKind, Invalidate
from monitor.queries import describe
from monitor.queries.figures import change_record, change_table


class InvalidatePeriod(PeriodAction):
    note: Note = ""

    def carry_out(self, work: Work) -> Outcome:
        period = describe.period(*self.span, work.config.zone)
        summary = f"The readings {period} are left out of totals and events. Nothing is deleted."
        return correct(work, self, Invalidate(), self.note, [describe.MARKS["invalid"]], summary)


class AcceptPeriod(PeriodAction):
    note: Note = ""

    def carry_out(self, work: Work) -> Outcome:
        summary = f"What the quality tests doubt {describe.period(*self.span, work.config.zone)} counts as water."
        return correct(work, self, Accept(), self.note, [describe.MARKS["accept"]], summary)


class UndoCorrection(Action):
    """Unlike the command, it needs the number: a request that is sent twice must not take back two."""

    leeway = ANY_LEEWAY

    correction: Serial

    def carry_out(self, work: Work) -> Outcome:
        with ready_corrector(work) as ready:
            done = ready.undo(work.actor, self.correction, self.dry_run, work.progress)
        assert done.correction
        period = describe.period(*done.correction.span, work.config.zone)
        summary = f"Correction {self.correction}, {period}, is taken back."
        return _outcome(work, done, self.correction, [f"undo of correction {self.correction}"], summary)


class FinishCorrections(Action):
    """Finishes what a power cut or a stop interrupted."""

    def carry_out(self, work: Work) -> Outcome:
        with corrector.corrector_of(work.config, work.station) as found:
            numbers = [each.id for each in found.unfinished()]
            if not self.dry_run:
                found.resume(False, lambda _: None, work.progress)
        summary = f"Correction {', '.join(map(str, numbers))}, which was interrupted, is carried through."
        if not numbers:
            summary = "No correction is unfinished."
        return Outcome(summary=summary, record={"corrections": numbers}, changes=bool(numbers))


def correct(
    work: Work, asked: PeriodAction, kind: CorrectionKind, note: str, changes: list[str], summary: str
) -> Outcome:
    with ready_corrector(work) as ready:
        done = ready.correct(work.actor, kind, asked.span, note, asked.dry_run, work.progress)
    if done.correction is None:
        record = {"correction": None, "changes": [], **change_record(done.before, done.after, work.config.zone)}
        return Outcome(summary="Nothing to do: that period is so already.", record=record, changes=False)
    if asked.dry_run:
        return _outcome(work, done, None, changes, summary)
    number = done.correction.id
    return _outcome(work, done, number, changes, summary, Undo("undo", {"correction": number}))


@contextmanager
def ready_corrector(work: Work) -> Iterator[corrector.Corrector]:
    with corrector.corrector_of(work.config, work.station) as found:
        for each in found.unfinished():
            raise InputError(f"correction {each.id} was interrupted; first finish it, from the station's history")
        yield found


def _outcome(
    work: Work, done: corrector.Outcome, number: int | None, changes: list[str], summary: str, undo: Undo | None = None
) -> Outcome:
    return Outcome(
        summary=summary,
        record={"correction": number, "changes": changes, **change_record(done.before, done.after, work.config.zone)},
        table=change_table(done.before, done.after, work.units),
        warnings=[*done.warnings, *describe.followers(work.config, work.station)],
        undo=undo,
    )
