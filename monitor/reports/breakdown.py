"""A list in a report that gives its figures part by part."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from monitor.clock.periods import Span
from monitor.queries.describe import Listing

if TYPE_CHECKING:
    from monitor.queries.records import Record
    from monitor.reports.period import Period


class Breakdown(NamedTuple):
    """Each item is a row in the terminal, the page and CSV."""

    field: str
    label: str  # The field that names an item.
    listing: Callable[[Iterable[Record]], Listing]
    spans: Callable[[Period], Sequence[Span]]  # Of its items.
