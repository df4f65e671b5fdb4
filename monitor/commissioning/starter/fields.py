"""The questions about where a sensor's JSON has its value and its time."""

import tomllib
from collections.abc import Iterable, Iterator

from monitor.commissioning.starter.answers import Answers, Question
from monitor.commissioning.starter.draft import line

Suggestions = dict[str, dict[str, str]]  # For each key of a sensor, what it could be, with a sample of each.


def suggestions(lines: Iterable[str]) -> Suggestions:
    """From the lines of TOML that `probe` shows."""
    found: Suggestions = {}
    for text in lines:
        ((key, value),) = tomllib.loads(text).items()
        found.setdefault(key, {})[str(value)] = text.partition("    # ")[2] or "as heard"
    return found


def ask(answers: Answers, suggested: Suggestions | None) -> Iterator[str]:
    """`suggested` is None if nothing was heard."""
    heard = suggested or {}
    if suggested is not None and "value" not in heard and "value" not in answers.given:
        return  # It is a bare number.
    if "each" in heard or "each" in answers.given:
        yield from _field(answers, "each", "The list of readings in a message", heard)
    values = heard.get("value", {})
    text = "The value's field in its JSON" + ("" if values else "; else none")
    usual = next(iter(values), "none")
    value = answers.ask(Question("value", text, usual, str, choices=values, must_type=len(values) > 1))
    if value == "none":
        return
    yield line("value", value)
    if suggested is None or "time" in heard or "time" in answers.given:
        yield from _field(answers, "time", "The field with the reading's time", heard)


def _field(answers: Answers, key: str, text: str, heard: Suggestions) -> Iterator[str]:
    paths = heard.get(key, {})
    usual = next(iter(paths), "none")
    must_type = key == "each" and len(paths) > 1  # Each is another sensor.
    unasked = None if must_type else usual
    question = Question(key, f"{text}; else none", usual, str, choices=paths, must_type=must_type, unasked=unasked)
    path = answers.ask(question)
    if path != "none":
        yield line(key, path)
