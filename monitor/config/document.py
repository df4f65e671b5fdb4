"""One TOML file as plain data, and how a place in it is written."""

import json
import re
import tomllib
from typing import Any

from monitor.base.errors import InputError
from monitor.config import urls
from monitor.config.secrets import Variables

MAX_NESTING = 12

Table = dict[str, Any]
Place = tuple[str | int, ...]


def with_plain_spaces(text: str) -> str:
    """Replace the no-break spaces that text pasted from a web page or a word processor often has."""
    return text.replace("\xa0", " ").replace("\u202f", " ")


def parse(text: str, *, guessed_code_page: bool = False) -> Table:
    text = with_plain_spaces(text)
    # The parser's time grows with the square of a dotted key's length.
    if re.search(r"(?m)^[^=#\n.]*+(?:\.[^=#\n.]*+){200}", text):
        raise InputError(f"nested more than {MAX_NESTING} deep; is it the right file?")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"nested more than {MAX_NESTING} deep; is it the right file?") from None
    except ValueError as error:
        # The line itself is not shown, as it may hold a password.
        place = re.search(r"line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[int(place[1]) - 1] if place else lines[-1]
        key = re.match(r"\s*([\w.-]+)\s*=", line)
        prefix = f"{key[1]}: " if key else ""
        remedy = _syntax_remedy(line, str(error))
        if _may_be_garbled(line, guessed_code_page):
            remedy = (
                "the file is not UTF-8, and an older encoding such as Shift-JIS garbles this line; save it as UTF-8"
            )
        raise InputError(f"{prefix}not valid TOML: {error}; {remedy}") from None


def _may_be_garbled(line: str, guessed_code_page: bool) -> bool:
    """Whether the encoding may be to blame. Read as Windows-1252, Shift-JIS is full of curly quotes and backslashes."""
    if "\x1b" in line:  # ISO-2022 passes for UTF-8.
        return True
    has_real_curly_quotes = '"' not in line and re.search("= *[“„][^“”„‘’]*[”“]", line)
    return guessed_code_page and not line.partition("#")[0].isascii() and not has_real_curly_quotes


def _syntax_remedy(line: str, complaint: str) -> str:
    if re.search("[“”„‘’]", line):
        return 'replace the curly quotes with straight ones (")'
    if "overwrite" in complaint or "twice" in complaint:
        return "a key or a heading may stand only once, so remove one"
    if "\\" in line:
        return "write a path with / or put it in single quotes"
    if "=" in line:
        return 'put text and quantities in quotes, as in height = "400 mm"'
    return 'a line is a [heading], a key = "value" or a # comment'


def expand(value: Any, place: Place, variables: Variables) -> Any:
    """Replace each ${NAME} by its value."""
    if len(place) > MAX_NESTING:
        raise InputError(f"{dotted(place[:3])}: nested more than {MAX_NESTING} deep")
    if isinstance(value, dict):
        return {key: expand(item, (*place, key), variables) for key, item in value.items()}
    if isinstance(value, list):
        return [expand(item, (*place, index), variables) for index, item in enumerate(value)]
    if not isinstance(value, str) or "${" not in value:
        return value
    try:
        if place and str(place[-1]).lower() in urls.URL_KEYS:
            return urls.with_variables(value, variables.require)
        return urls.VARIABLE.sub(lambda match: variables.require(match[1]), value)
    except InputError as error:
        raise InputError(f"{dotted(place)}: {error}") from None


def toml_key(name: str) -> str:
    """A name as it is written in a heading, in quotes where it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def dotted(place: Place) -> str:
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place if step != "[key]")
    return "".join(step if step.isprintable() else ascii(step) for step in steps).lstrip(".")
