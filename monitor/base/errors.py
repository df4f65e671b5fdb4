"""Errors whose message is meant for the user, and names a cause and a remedy."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches


class WeirmonError(Exception):
    """A failure at run time."""

    exit_code = 1


class InputError(WeirmonError, ValueError):
    """Bad usage, configuration or input."""

    exit_code = 2


class ParameterError(InputError):
    """A bad value that can be pinned on one named parameter or key."""

    def __init__(self, parameter: str, problem: str) -> None:
        super().__init__(f"{parameter}: {problem}")
        self.parameter = parameter
        self.problem = problem


class ChoiceError(InputError):
    """Input that a parameter can settle, with any values that it may take and their labels, for a page to offer."""

    def __init__(
        self, problem: str, parameter: str | None, choices: Mapping[str, str] | None = None, remedy: str = ""
    ) -> None:
        super().__init__(f"{problem}; {remedy}" if remedy else problem)
        self.problem = problem
        self.parameter = parameter
        self.choices = choices or {}


def suggest(word: str, choices: Iterable[str]) -> str:
    """Name the choice nearest to a mistyped word, or else list the choices."""
    options = list(choices)
    if nearest := get_close_matches(word.lower(), options, n=1, cutoff=0.6):
        return f"did you mean '{nearest[0]}'?"
    return f"use one of: {', '.join(options[:30])}" if options else "there is none to choose from"
