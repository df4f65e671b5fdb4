"""[[stations.NAME.alarms]]"""

from functools import cached_property
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from monitor.base.errors import ParameterError
from monitor.base.units import DURATION
from monitor.config.section import Duration, Name, Section, one_of, quantity
from monitor.model.conditions import Condition, Term, parse_condition
from monitor.model.rules import BROKER, BUILT_IN, FLOOD, SEVERITIES, SILENT, Policy, Rule

_Condition = Annotated[Condition, PlainValidator(parse_condition)]
_Wait = Annotated[float, quantity(DURATION, "1 s", "366 d")]
Recipients = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class AlarmSection(Section):
    name: Name
    when: _Condition | None = None
    clear: _Condition | None = None
    delay_s: Duration | None = Field(None, alias="for")
    clear_for_s: Duration | None = None
    severity: Annotated[str, one_of(*SEVERITIES)] = "warning"
    notify: Recipients | None = None
    remind_s: _Wait | None = None
    escalate_after_s: _Wait | None = None
    escalate_to: Recipients = []
    max_per_hour: Annotated[int, Field(ge=1, le=100_000)] = 3
    enabled: bool = True
    modbus_bit: Annotated[int, Field(ge=0, le=31, strict=True)] | None = None

    @cached_property
    def rule(self) -> Rule:
        policy = Policy(
            severity=self.severity,
            recipients=None if self.notify is None else tuple(self.notify),
            remind_s=self.remind_s,
            escalate_s=self.escalate_after_s,
            escalate_to=tuple(self.escalate_to),
            max_per_hour=self.max_per_hour,
        )
        return Rule(self.name, self.when, self.clear, self.delay_s or 0.0, self.clear_for_s or 0.0, policy)

    @property
    def turns_off_broker(self) -> bool:
        """With a condition, an alarm of that name is the user's own."""
        return self.name == BROKER and self.when is None and not self.enabled

    @property
    def terms(self) -> list[tuple[str, Term]]:
        """The terms of both conditions, each with its key."""
        conditions = {"when": self.when, "clear": self.clear}
        return [(key, term) for key, condition in conditions.items() if condition for term in condition.terms]

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.when is None and not self.turns_off_broker and (self.name not in BUILT_IN or self.clear):
            raise ParameterError("when", 'is missing; add a condition such as when = "flow > 5 L/s"')
        if self.when and self.name in (SILENT, FLOOD):
            raise ParameterError("name", f"{self.name!r} is a built-in alarm with no condition; choose another name")
        if self.clear_for_s and self.rule.is_of_the_sensor:
            raise ParameterError("clear_for", f"does not apply to {self.name!r}, which good readings clear")
        if self.when and self.clear and self.clear.overlaps(self.when):
            raise ParameterError(
                "clear",
                f"can hold together with '{self.when}'; turn it the other way, with a limit on the safe side",
            )
        if bool(self.escalate_after_s) != bool(self.escalate_to):
            key = "escalate_to" if self.escalate_after_s else "escalate_after"
            raise ParameterError(key, "is missing; escalate_after and escalate_to go together")
        return self
