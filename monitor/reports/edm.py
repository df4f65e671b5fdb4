"""England's event duration monitoring: an overflow's spills by the 12/24 count."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from monitor.base.units import DisplayUnits
from monitor.clock.periods import Span
from monitor.clock.times import EARLIEST_US, HOUR_US
from monitor.queries.describe import percent

if TYPE_CHECKING:
    from monitor.model.setup import Setup
    from monitor.queries.records import Record
    from monitor.reports.period import Period

METHOD = "The 12/24 count's grid runs on across the period's ends. A gap is unknown, never dry."
HEADLINE = {"spill_count": "Spills (12/24 count)", "spill_hours": "Time spilling"}
MIN_OPERATIONAL_PERCENT = 90
RESTARTS_AFTER_US = 48 * HOUR_US  # So long a dry spell holds a whole block, wherever the grid lies.


def counted_spills(discharges: Iterable[Span]) -> list[int]:
    """The 12/24 count: for each block that holds any discharge, when its first one is.

    A discharge opens a 12 h block, and 24 h blocks follow on that fixed grid until one is wholly dry.
    """
    counted: list[int] = []
    block_end_us = EARLIEST_US
    for start_us, end_us in discharges:
        if start_us >= block_end_us + 24 * HOUR_US:
            counted.append(start_us)
            block_end_us = start_us + 12 * HOUR_US
        while max(end_us, start_us + 1) > block_end_us:
            counted.append(max(start_us, block_end_us))
            block_end_us += 24 * HOUR_US
    return counted


def applies(setup: Setup) -> bool:
    return setup.overflow


def compute(period: Period) -> Record:
    period.require(applies, "overflow = true")
    hours = period.hours("spill")
    seconds = round(hours * 3600)
    return {
        "spill_count": sum(time_us in period for time_us in counted_spills(period.event_spans("spill"))),
        "spill_hours": hours,
        "spill_duration": f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}",
        "operational_percent": 100 * period.coverage,
        "reason_required": 100 * period.coverage < MIN_OPERATIONAL_PERCENT,
        "events": period.event_records("spill"),
    }


def figures(report: Record, units: DisplayUnits) -> Iterator[tuple[str, str]]:
    yield "Spills (12/24 count)", str(report["spill_count"])
    yield "Time spilling", f"{report['spill_hours']:.2f} h ({report['spill_duration']})"
    remark = f"; under {MIN_OPERATIONAL_PERCENT} % needs a reason" if report["reason_required"] else ""
    yield "Monitor operational", percent(report["coverage"]) + remark
