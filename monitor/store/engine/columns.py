"""Column types that keep a value the same on both engines."""

from collections.abc import Callable
from typing import Any

import sqlalchemy
from sqlalchemy import Dialect, TypeDecorator


def storable_text(text: str) -> str:
    """PostgreSQL takes no NUL, and neither engine takes half of a surrogate pair."""
    if not text.isascii():
        text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return text.replace("\0", "\ufffd")


class Text(TypeDecorator[str]):
    impl = sqlalchemy.Text
    cache_ok = True

    def bind_processor(self, dialect: Dialect) -> Callable[[Any], Any]:
        return lambda value: storable_text(value) if isinstance(value, str) else value


class Double(TypeDecorator[float]):
    """SQLite keeps NaN as NULL and -0.0 as 0.0. On PostgreSQL a NaN would spoil every sum and maximum."""

    impl = sqlalchemy.Double
    cache_ok = True

    def bind_processor(self, dialect: Dialect) -> Callable[[Any], Any]:
        return lambda value: None if value is None or value != value else float(value) + 0.0
