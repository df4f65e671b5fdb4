"""A number or a JSON document to raw values and their time fields."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions, signature

from monitor.base.errors import InputError
from monitor.decoders.documents import document_of, text_of
from monitor.decoders.values import is_same_unit, number_of
from monitor.model.sample import NO_EXTRAS, Absent, Decoded, DecodeError, Extras, PassedOver, Payload

MAX_READINGS = 5000  # In one message.

LookUp = Callable[[Any], Any]


class ExtraPath(NamedTuple):
    """Where to find one of the Extras, its unit there, and how to bring it to the unit of the Extras."""

    path: str
    unit: str
    scale: float = 1.0
    offset: float = 0.0


class _Functions(Functions):
    @signature({"types": ["object"]})
    def _func_items(self, table: dict[str, Any]) -> list[list[Any]]:
        """JMESPath has no way of its own to keep a key with its value, as times used for keys need."""
        return [[key, value] for key, value in table.items()]


_OPTIONS = jmespath.Options(custom_functions=_Functions())


def by_name(name: str) -> LookUp:
    return lambda document: document.get(name) if isinstance(document, dict) else None


def compile_path(path: str) -> LookUp:
    """A function that looks a JMESPath up in a document."""
    try:
        expression = jmespath.compile(path)
    except (JMESPathError, RecursionError):
        raise InputError(
            f"{path!r} is not a JMESPath; write it like level or data.level, "
            "with double quotes round a name that holds a dash or a space: '\"SR04-1\".Distance'"
        ) from None
    if path.isidentifier():  # The usual case, and twenty times as fast.
        return by_name(path)

    def look_up(document: Any) -> Any:
        try:
            return expression.search(document, _OPTIONS)
        except (JMESPathError, TypeError, ValueError, ArithmeticError):
            return None

    return look_up


def _with_nulls_as_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_nulls_as_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_nulls_as_nan(item) for item in value]
    return math.nan if value is None else value


def check_count(readings: int) -> None:
    if readings > MAX_READINGS:
        raise DecodeError(f"a message with over {MAX_READINGS:,} readings; send them in several")


class PayloadDecoder:
    """Reads a JSON payload by its paths. With no `value_path`, the payload is a number, perhaps with its unit."""

    def __init__(
        self,
        unit: str,
        value_path: str | None = None,
        time_path: str | None = None,
        extras: Mapping[str, ExtraPath] | None = None,
        *,
        each_path: str | None = None,
        decimal: str | None = None,
        look_up: Callable[[str], LookUp] = compile_path,
        null_is_fault: bool = False,
    ) -> None:
        self._unit = unit
        self._decimal = decimal
        self._null_is_fault = null_is_fault
        self.value_path = value_path
        self.each_path = each_path
        self._each = look_up(each_path) if each_path else None
        self._value = look_up(value_path) if value_path else None
        self._time = look_up(time_path) if time_path else None
        self._extras = [(name, look_up(extra.path), extra) for name, extra in (extras or {}).items()]

    document = staticmethod(document_of)

    @property
    def units(self) -> dict[str, str]:
        """The unit that is configured for each path."""
        return {extra.path: extra.unit for _, _, extra in self._extras} | {self.value_path or "": self._unit}

    def wrong_unit(self, path: str, stated: str) -> DecodeError | None:
        """The problem, if a message states a unit for a field that is not the configured one."""
        unit = self.units[path]
        if is_same_unit(stated, unit):
            return None
        key = "`unit`" if path == self.value_path else "its unit in the configuration"
        return DecodeError(f"{path!r} comes in {stated[:20]!a}, and not in {unit}; check {key}")

    def decode(self, payload: bytes, is_line: bool = False) -> Payload:
        """The one reading of a message."""
        if self._value:
            return self.extract(document_of(payload))
        text = text_of(payload)
        if text.startswith("["):
            raise DecodeError("a JSON list where a number was expected; set `each`, `value` and `time`")
        if text.startswith("{"):
            raise DecodeError("a JSON payload where a number was expected; set `value` to the field that holds it")
        return Payload(number_of(text.strip('"'), self._unit, self._decimal, is_line))

    def decode_all(self, payload: bytes) -> Decoded:
        return self.extract_all(document_of(payload)) if self._each else [self.decode(payload)]

    def extract(self, document: Any) -> Payload:
        value = self._value(document) if self._value else None
        if value is None and self._value and self._null_is_fault:
            value = self._value(_with_nulls_as_nan(document))  # A JMESPath cannot tell null from a missing key.
        if value is None:
            raise self._absence(document)
        time_field = self._time(document) if self._time else None
        if type(time_field) is float and math.isnan(time_field):
            time_field = None
        return self.reading(value, time_field, document)

    def extract_all(self, document: Any) -> Decoded:
        """A reading or a problem for each item of the list at `each_path`; without that path, the one reading."""
        if self._each is None:
            return [self.extract(document)]
        items = self._each(document)
        if isinstance(items, dict):  # Some senders leave out the list when it would hold one item.
            items = [items]
        if not isinstance(items, list):
            raise Absent(f"a payload with no list at {self.each_path!r}; check `each`")
        if not items:
            return [PassedOver("a message whose list of readings is empty")]
        check_count(len(items))
        battery = self.battery(document)
        results: list[Payload | DecodeError] = []
        lacking = 0
        for item in items:
            try:
                reading = self.extract(item)
                results.append(reading._replace(extras=battery | reading.extras) if battery else reading)
            except Absent:
                lacking += 1
            except DecodeError as error:
                results.append(error)
        reason = f"an item with no value at {self.value_path!r}; check `value`, or filter the list in `each`"
        if not results:
            raise Absent(reason)
        return results + [DecodeError(reason)] * lacking

    def reading(self, value: object, time_field: object, document: Any) -> Payload:
        """A value that has been found, with the extras of its document."""
        extras = self._extras_in(document) if self._extras else NO_EXTRAS
        return Payload(number_of(value, self._unit, self._decimal), time_field, extras)

    def battery(self, document: Any) -> Extras:
        """Of the extras, only this changes slowly enough to hold for all the readings of a message."""
        return {name: value for name, value in self._extras_in(document).items() if name.startswith("battery")}

    def _extras_in(self, document: Any) -> Extras:
        found = {}
        for name, look_up, extra in self._extras:
            with contextlib.suppress(DecodeError):  # The reading stands without it, and is flagged if it needed it.
                number = number_of(look_up(document), extra.unit, self._decimal)
                found[name] = round(number * extra.scale + extra.offset, 9)
        return found or NO_EXTRAS

    def _absence(self, document: Any) -> Absent:
        if isinstance(document, list):
            return Absent('a list with no value at its top; if it holds readings, set each = "@"')
        if self._value and isinstance(document, dict):
            for items in document.values():
                if isinstance(items, list) and items and self._value(items[0]) is not None:
                    return Absent(f"a payload with {self.value_path!r} only inside a list; set `each` to that list")
        return Absent(f"a payload with no value at {self.value_path!r}; check `value`")
