"""The actions by name: reading a request for one, and answering it."""

import logging
import re
from datetime import tzinfo
from typing import NamedTuple

from pydantic import ValidationError

from monitor.actions import approving, attending, corrections, importing, rerating, shelving, visiting, withdrawal
from monitor.actions.action import Action, Outcome, Work
from monitor.base.errors import ChoiceError, InputError, ParameterError, WeirmonError
from monitor.clock.times import parse_typed_time
from monitor.config.errors import key_and_problem
from monitor.config.site import Config
from monitor.history.jobs import Progress
from monitor.model.actor import Actor
from monitor.queries import describe
from monitor.queries.records import Record
from monitor.store.engine.errors import StoreError, StoreLocked

log = logging.getLogger(__name__)

# A time in quotes is somebody's own text, and stays as it is.
_ISO_TIME = re.compile(r"(?<= )\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?[+-]\d\d:\d\d(?=[ ,;]|$)")

ACTIONS: dict[str, type[Action]] = {
    "shelve": shelving.Shelve,
    "invalidate": corrections.InvalidatePeriod,
    "accept": corrections.AcceptPeriod,
    "undo": corrections.UndoCorrection,
    "import": importing.ImportFile,
    "approve": approving.Approve,
    "reopen": approving.Reopen,
    "undo-import": withdrawal.UndoImport,
    "rerate": rerating.ReratePeriod,
    "finish": corrections.FinishCorrections,
    "arrive": attending.Arrive,
    "leave": attending.Leave,
    "visit": visiting.LogVisit,
    "withdraw": visiting.WithdrawVisit,
}


class Request(NamedTuple):
    """An action as it was asked for. It is plain data, so that it can be sent to another process."""

    action: str
    station: str
    parameters: Record
    actor: Actor

    def read(self, config: Config) -> Action:
        try:
            return ACTIONS[self.action].model_validate(self.parameters, context={"zone": config.zone})
        except ValidationError as error:
            key, problem = key_and_problem(error.errors(include_input=False, include_url=False)[0])
            raise ParameterError(key[:40], problem) from None


def answer(request: Request, config: Config, progress: Progress = lambda share: None) -> Record:
    """Carry out an action. The answer has its `result` and `text`, or its `error`."""
    try:
        action = request.read(config)
        outcome = _as_shown(action, Work(config, request.actor, request.station, progress))
    except StoreError as error:  # Its text gives the store's address, which is for the log alone.
        log.error("%s at %s, for %s: %s", request.action, request.station, request.actor, error)
        trouble = "is locked by another program" if isinstance(error, StoreLocked) else "could not be used"
        return {"error": f"the store {trouble}, so this may be half done; see the station's history, and try again"}
    except WeirmonError as error:
        text = in_words(_by_site_clock(str(error), config.zone), request).replace(f" at {config.store.url}", "")
        if isinstance(error, ChoiceError):
            return {"error": text, "parameter": error.parameter, "choices": list(error.choices.items())}
        return {"error": text, "parameter": error.parameter if isinstance(error, ParameterError) else None}
    return _record(outcome, request, config.zone)


def _as_shown(action: Action, work: Work) -> Outcome:
    """Carry an action out, unless other work or late readings have made its effect another than was shown."""
    if action.dry_run or not action.shown:
        return action.carry_out(work)
    trial = action.model_copy(update={"dry_run": True})
    now = trial.carry_out(work._replace(progress=lambda share: work.progress(share / 2)))
    if now.changes and not now.effect.is_like(action.shown, action.leeway):
        raise ChoiceError("nothing was done, as the record has changed since you were shown the effect", "shown")
    return action.carry_out(work._replace(progress=lambda share: work.progress((1 + share) / 2)))


def _record(outcome: Outcome, request: Request, zone: tzinfo) -> Record:
    warnings = [in_words(_by_site_clock(warning, zone), request) for warning in outcome.warnings]
    table = outcome.table
    return {
        "result": outcome.record | {"warnings": warnings},
        "changes": outcome.changes,
        "effect": outcome.effect.model_dump(),
        "undo": outcome.undo._asdict() if outcome.undo else None,
        "text": {
            "summary": outcome.summary,
            "facts": [(label, in_words(text, request)) for label, text in outcome.facts],
            "notes": [in_words(note, request) for note in outcome.notes],
            "table": [table.headings, *table.rows] if table else None,
            **outcome.for_page,
        },
    }


def _by_site_clock(message: str, zone: tzinfo) -> str:
    """A command's message gives a time as its options take it. A page gives it as its fields do."""

    def local(match: re.Match[str]) -> str:
        try:
            return describe.moment(parse_typed_time(match[0], zone), zone)
        except InputError:  # A file's text may only look like a time.
            return match[0]

    return _ISO_TIME.sub(local, message)


def in_words(message: str, request: Request) -> str:
    """Name the page's fields in place of the command's options, except within a command in backticks."""
    words = ACTIONS[request.action].option_words
    phrases = [rf"{re.escape(each)}(?![\w-])" for each in sorted(words, key=len, reverse=True)]
    message = re.sub(r"; `weirmon [^`]*` lists them.*", "", message)  # The page has the list.
    message = re.sub(r"`weirmon reopen [^`]*`(?= unlocks)", "The page “Approve”", message)
    return re.sub("|".join([*phrases, "`[^`]*`"]), lambda match: words.get(match[0], match[0]), message)
