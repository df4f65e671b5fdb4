"""What the caller knows about a logger's file."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

from monitor.base.units import Dimension
from monitor.clock.times import DateOrder


@dataclass(frozen=True, kw_only=True)
class Request:
    """The station's settings, and then the flags of `weirmon import`."""

    dimension: Dimension
    measures: str
    default_unit: str
    default_zone: tzinfo
    looks_down: bool = False  # It measures through the air, whatever it reports.
    keeps_faults: bool = False  # A value that is marked as missing is a fault, which ends a held one.
    column: str | None = None
    time_column: str | None = None
    time_format: str | None = None
    where: tuple[str, ...] = ()
    unit: str | None = None
    zone: tzinfo | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
