"""A number or a JSON document to a raw value and its time field."""

import contextlib
import json
import math
import re
from collections.abc import Callable, Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import jmespath
from jmespath.exceptions import JMESPathError

from monitor.base.errors import InputError
from monitor.model.sample import NO_EXTRAS, Absent, DecodeError, Payload

MAX_PAYLOAD_BYTES = 65536
MAX_NESTING = 32

_NUMBER = re.compile(
    r"([+-]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|nan|inf(?:inity)?)) ?(.*)", re.I | re.ASCII
)
_MAX_NUMBER_CHARACTERS = 64
# The closing quote is optional so that an unfinished string is passed over once, not once per quote.
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)
_DEPTH_CHANGE = {"[": 1, "{": 1, "]": -1, "}": -1}


class ExtraPath(NamedTuple):
    """Where to find one of the Extras, and how to bring it to that one's unit."""

    path: str
    scale: float = 1.0
    offset: float = 0.0


def compile_path(path: str) -> Callable[[Any], Any]:
    """A function that looks a JMESPath up in a document."""
    try:
        expression = jmespath.compile(path)
    except (JMESPathError, RecursionError):
        raise InputError(
            f"{path!r} is not a JMESPath; write it like level or data.level, "
            "with double quotes round a name that holds a dash or a space: '\"SR04-1\".Distance'"
        ) from None
    if path.isidentifier():  # The usual case, and twenty times as fast.
        return lambda document: document.get(path) if isinstance(document, dict) else None

    def look_up(document: Any) -> Any:
        try:
            return expression.search(document)
        except (JMESPathError, TypeError, ValueError, ArithmeticError):
            return None

    return look_up


class PayloadDecoder:
    """Reads a JSON payload by JMESPaths. With no `value_path`, the payload is a number, perhaps with its unit."""

    def __init__(
        self,
        unit: str,
        value_path: str | None = None,
        time_path: str | None = None,
        extras: Mapping[str, ExtraPath] | None = None,
    ) -> None:
        self._unit = unit.lower()
        self._value_path = value_path
        self._value = compile_path(value_path) if value_path else None
        self._time = compile_path(time_path) if time_path else None
        self._extras = [(name, compile_path(extra.path), extra) for name, extra in (extras or {}).items()]

    def decode(self, payload: bytes) -> Payload:
        if self._value:
            return self.extract(self.document(payload))
        text = _text(payload)
        if text.startswith(("{", "[")):
            raise DecodeError("a JSON payload where a number was expected; set `value` to the field that holds it")
        return Payload(self._number(text.strip('"')))

    @staticmethod
    def document(payload: bytes) -> Any:
        return _parse_json(_text(payload))

    def extract(self, document: Any) -> Payload:
        value = self._value(document) if self._value else None
        if value is None:
            raise Absent(f"a payload with no value at {self._value_path!r}; check `value`")
        found = {}
        for name, look_up, extra in self._extras:
            with contextlib.suppress(DecodeError):  # The reading stands without it, and is flagged if it needed it.
                found[name] = round(self._number(look_up(document)) * extra.scale + extra.offset, 9)
        extras = found or NO_EXTRAS
        return Payload(self._number(value), self._time(document) if self._time else None, extras)

    def _number(self, value: object) -> float:
        if isinstance(value, str):
            match = _NUMBER.fullmatch(value.strip()) if len(value) <= _MAX_NUMBER_CHARACTERS else None
            if not match or match[2].lower() not in ("", self._unit):
                raise DecodeError("text where a number was expected")
            value = float(match[1])
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise DecodeError("a list, an object or true/false where a number was expected")
        return float(value) if abs(value) < 1e300 else math.nan


def _text(payload: bytes) -> str:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise DecodeError(f"a payload over the limit of {MAX_PAYLOAD_BYTES} bytes")
    try:
        return payload.decode().strip("\ufeff\0 \t\r\n")
    except UnicodeDecodeError:
        raise DecodeError("a payload that is not UTF-8 text") from None


def _parse_json(text: str) -> Any:
    if text.count("[") + text.count("{") > MAX_NESTING:
        depths = accumulate(_DEPTH_CHANGE.get(token[0], 0) for token in _STRING_OR_BRACKET.finditer(text))
        if any(depth > MAX_NESTING for depth in depths):
            raise DecodeError(f"a payload nested more than {MAX_NESTING} deep")
    try:
        return json.loads(text)
    except ValueError:
        raise DecodeError("a payload that is not valid JSON") from None
