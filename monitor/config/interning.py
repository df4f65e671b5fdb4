"""Equal tables become one object, so that thousands of stations cost little more than their differences."""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import PlainValidator, ValidationInfo

from monitor.base.errors import InputError

MAX_DISTINCT_BYTES = 64 * 2**20

_Section = TypeVar("_Section")


class TooLarge(Exception):
    """The stations pass the limit. Unlike a ValueError, this ends the validation at once."""


class Interner:
    """The sections that one load has validated so far. It is in pydantic's context, under "interner"."""

    def __init__(self) -> None:
        self._by_identity: dict[int, tuple[object, Any]] = {}
        self._by_content: dict[tuple[object, bytes], Any] = {}
        self._size = 0

    def section(self, validate: Callable[[object, ValidationInfo], Any], table: object, info: ValidationInfo) -> Any:
        if id(table) in self._by_identity:
            return self._by_identity[id(table)][1]
        text = repr(table).encode()
        self._size += len(text)
        if self._size > MAX_DISTINCT_BYTES:
            raise TooLarge(
                f"written out in full they pass the limit of {MAX_DISTINCT_BYTES // 2**20} MiB; "
                "let stations use a template's long table as it is"
            )
        key = validate, hashlib.blake2b(text, digest_size=16).digest()
        if key not in self._by_content:
            self._by_content[key] = validate(table, info)
        # The table is kept too, or another could come to have its id.
        self._by_identity[id(table)] = table, self._by_content[key]
        return self._by_content[key]


def interned(validate: Callable[[object, ValidationInfo], _Section]) -> PlainValidator:
    def once(table: object, info: ValidationInfo) -> Any:
        if not isinstance(table, dict):
            raise InputError("must be a table: a [heading] with keys below it")
        interner = (info.context or {}).get("interner")
        return interner.section(validate, table, info) if interner else validate(table, info)

    return PlainValidator(once)
