"""A request's parameters. Each complaint names the one at fault."""

import re
from collections.abc import Iterable
from urllib.parse import urlencode

from flask import request

from monitor.base.errors import InputError, ParameterError, suggest
from monitor.base.text import checked_note
from monitor.clock.periods import Span, calendar
from monitor.clock.times import EARLIEST_US, LATEST_US, parse_typed_time
from monitor.model.rules import SEVERITIES
from monitor.queries.records import Record
from monitor.store.alarms import STATES, Wanted
from monitor.web.context import this_site

MAX_VALUE_CHARACTERS = 200


def allow(*names: str) -> None:
    """Refuse any other parameter, so that a mistyped one does not pass for one that was left out."""
    for name, values in request.args.lists():
        if name not in names:
            hint = suggest(name[:40], names) if names else "leave it out"
            raise ParameterError(name[:40], f"unknown parameter; {hint}")
        if len(values) > 1:
            raise ParameterError(name, "is given twice; give it once")
        if len(values[0]) > MAX_VALUE_CHARACTERS or not values[0].isprintable():
            raise ParameterError(name, f"must be plain text of at most {MAX_VALUE_CHARACTERS} characters")


def choice(name: str, choices: Iterable[str], default: str = "") -> str:
    value = request.args.get(name, "").lower() or default
    options = list(choices)
    if value != default and value not in options:
        raise ParameterError(name, f"{value[:40]!r} is not known here; {suggest(value, options)}")
    return value


def whole(name: str, default: int, lowest: int, highest: int) -> int:
    text = request.args.get(name) or str(default)
    if not re.fullmatch(r"[0-9]{1,15}", text) or not lowest <= int(text) <= highest:
        raise ParameterError(name, f"must be a whole number from {lowest} to {highest}")
    return int(text)


def position(name: str) -> tuple[int, int] | None:
    """A record's time and a number that breaks ties. Unlike a count of rows, it holds while the list changes."""
    if not (text := request.args.get(name)):
        return None
    if not (match := re.fullmatch(r"(-?[0-9]{1,17})_([0-9]{1,10})", text)):
        raise ParameterError(name, "must be as `next` gave it; leave it out for the first page")
    return int(match[1]), int(match[2])


def _time(name: str, default: int) -> int:
    if not (text := request.args.get(name)):
        return default
    try:
        # An offset's plus sign arrives as a space unless it was escaped.
        mended = re.sub(r"(?i)([T ]\d\d:\d\d[\d:.]*) (\d\d:?\d\d)$", r"\1+\2", text)
        return parse_typed_time(mended, this_site().config.zone)
    except InputError as error:
        raise ParameterError(name, str(error)) from None


def period() -> Span:
    from_us = _time("from", EARLIEST_US)
    to_us = _time("to", LATEST_US)
    if to_us <= from_us:
        raise ParameterError("to", "must be later than `from`; a date alone means the midnight that starts it")
    return from_us, to_us


def station() -> str | None:
    name = request.args.get("station") or None
    if name is not None and name not in this_site().config.stations:
        raise ParameterError("station", f"there is no station {name[:70]!r}")
    return name


def days() -> Span:
    """The period from the start of the day `first` to the end of the day `last`."""
    day_of = calendar("day", this_site().config.zone)
    from_us = _time("first", EARLIEST_US)
    to_us = day_of(_time("last", 0))[1] if request.args.get("last") else LATEST_US
    if to_us <= from_us:
        raise ParameterError("last", "must not be before the first day")
    return from_us, to_us


def wanted_alarms(span: Span) -> Wanted:
    name = request.args.get("name", "")
    return Wanted(station(), choice("state", STATES), *span, name, choice("severity", SEVERITIES))


def note(value: object) -> str:
    if not isinstance(value, str):
        raise ParameterError("note", "must be text")
    try:
        return checked_note(value)
    except InputError as error:
        raise ParameterError("note", str(error)) from None


def json_body(example: str) -> Record:
    """The request's JSON object. An empty body stands for one with no keys."""
    try:
        body = request.get_json(force=True, silent=True) if request.get_data() else {}
    except RecursionError:
        body = None
    if not isinstance(body, dict):
        raise ParameterError("body", f"must be empty, or JSON such as {example}")
    return body


def changed(**values: object) -> str:
    """This request's query with some parameters replaced, or with None removed."""
    merged = {**request.args.to_dict(), **{name.rstrip("_"): value for name, value in values.items()}}
    return "?" + urlencode({name: value for name, value in merged.items() if value not in (None, "")})
