"""Column types that keep a value the same on both engines."""

from collections.abc import Callable, Sequence
from typing import Any

import sqlalchemy
from sqlalchemy import Dialect, TypeDecorator

Rows = Sequence[Sequence[Any]]


def storable_text(text: str) -> str:
    """Replace NUL, which PostgreSQL refuses, and half of a surrogate pair, which both engines refuse."""
    if not text.isascii():
        text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return text.replace("\0", "\ufffd")


def storable_float(value: Any) -> float | None:
    """A number as SQLite stores it: NaN as NULL, and -0.0 as 0.0. On PostgreSQL a NaN would spoil every sum."""
    return None if value is None or value != value else float(value) + 0.0


class Text(TypeDecorator[str]):
    impl = sqlalchemy.Text
    cache_ok = True

    def bind_processor(self, dialect: Dialect) -> Callable[[Any], Any]:
        return lambda value: storable_text(value) if isinstance(value, str) else value


class Double(TypeDecorator[float]):
    impl = sqlalchemy.Double
    cache_ok = True

    def bind_processor(self, dialect: Dialect) -> Callable[[Any], Any]:
        return storable_float
