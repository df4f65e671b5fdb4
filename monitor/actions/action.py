"""What every action has in common: its parameters, what it works with, and what it answers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, NamedTuple, Self

from pydantic import AfterValidator, Field, PlainValidator, StrictBool, StrictStr, ValidationInfo, model_validator

from monitor.actions.effect import Effect
from monitor.base.errors import InputError, ParameterError
from monitor.base.text import checked_note
from monitor.base.units import DisplayUnits
from monitor.clock.periods import Span
from monitor.clock.times import parse_typed_time
from monitor.config.section import Section
from monitor.config.site import Config
from monitor.history.jobs import Progress
from monitor.model.actor import Actor
from monitor.queries.describe import Listing
from monitor.queries.records import Record

_MAX_TIME_CHARACTERS = 60
# For a correction that runs on from a moment ago. Each new reading adds much to its volume, so only its events count.
ANY_LEEWAY = math.inf


def _time_us(value: object, info: ValidationInfo) -> int:
    if not isinstance(value, str) or len(value) > _MAX_TIME_CHARACTERS:
        raise InputError('must be a time in quotes, such as "2025-03-01T14:30"')
    assert info.context
    return parse_typed_time(value, info.context["zone"])


Time = Annotated[int, PlainValidator(_time_us)]
Note = Annotated[StrictStr, AfterValidator(checked_note)]
Serial = Annotated[int, Field(strict=True, ge=1, lt=2**31)]  # The number of a correction, an import or a visit.


class Work(NamedTuple):
    """What an action is carried out on, and for whom."""

    config: Config
    actor: Actor
    station: str
    progress: Progress = lambda share: None

    @property
    def units(self) -> DisplayUnits:
        return self.config.station(self.station).units


class Undo(NamedTuple):
    """The action that takes another back."""

    action: str
    parameters: Record


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What an action did, or in a dry run would do."""

    summary: str  # A sentence that is true both before and after.
    record: Record = field(default_factory=dict)  # The fields that the command prints with --json.
    facts: Sequence[tuple[str, str]] = ()  # Each a label and its text.
    table: Listing | None = None
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()  # Details that are no cause for concern.
    for_page: Record = field(default_factory=dict)  # What else the action's own page shows.
    undo: Undo | None = None
    changes: bool = True  # False if there is nothing to do.

    @property
    def effect(self) -> Effect:
        return Effect.of(self.summary, self.record)


class Action(Section):
    """A subclass's fields are its parameters, which are named as its command's options are."""

    # It ends within a moment and opens no Job, so it runs in the server's own process.
    is_quick: ClassVar[bool] = False
    # What to say where a message of a shared function names an option. A key may be a whole phrase.
    option_words: ClassVar[Mapping[str, str]] = {}
    # The share by which its effect may differ from the one shown. At a live station it grows while the user reads.
    leeway: ClassVar[float] = 0.05

    dry_run: StrictBool = False
    shown: Effect | None = None  # From the dry run that the user agreed to.

    def carry_out(self, work: Work) -> Outcome:
        raise NotImplementedError


class PeriodAction(Action):
    """An action on a stretch of the record."""

    option_words = {"--from": "“From”", "--to": "“To”"}  # noqa: RUF012

    from_us: Time = Field(alias="from")
    to_us: Time = Field(alias="to")

    @property
    def span(self) -> Span:
        return self.from_us, self.to_us

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.to_us <= self.from_us:
            raise ParameterError("to", "must be later than `from`; a date alone means the midnight that starts it")
        return self
