"""The figures that regulators ask for. A site's permit overrides every rule here."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

from monitor.base.errors import InputError
from monitor.base.units import FLOW
from monitor.clock.periods import Span, calendar, spans
from monitor.clock.times import EARLIEST_US, HOUR_US, to_datetime, to_iso
from monitor.model.setup import Setup
from monitor.model.summaries import Event, Total
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record, event_record

EDM_OPERATIONAL_PERCENT = 90
_MILLION_GALLONS_M3 = FLOW.sizes["MGD"] * 86400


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


@dataclass
class Period:
    """One station's record through the period of a report."""

    reader: SiteReader
    station: str
    span: Span
    zone: tzinfo
    min_coverage: float = 0.9
    exclude_dry_days: bool = False

    @cached_property
    def total(self) -> Total:
        return next(self.reader.totals(self.station, [self.span]))

    @cached_property
    def _usable(self) -> Span | None:
        return self.reader.extent(self.station, usable=True)

    @cached_property
    def _events(self) -> list[Event]:
        return self.reader.events(self.station)

    def discharges(self, kind: str) -> list[Span]:
        """Through the whole record. One that is still open counts up to the last reading."""
        last_us = self._usable[1] if self._usable else 0
        return [(event.start_us, event.end_us or last_us) for event in self._events if event.kind == kind]

    def clip(self, stretches: Iterable[Span]) -> list[Span]:
        start_us, end_us = self.span
        return [
            (max(a, start_us), min(b, end_us)) for a, b in stretches if a < end_us and (b > start_us or a >= start_us)
        ]

    def hours(self, kind: str) -> float:
        return sum(end_us - start_us for start_us, end_us in self.clip(self.discharges(kind))) / HOUR_US

    def listed(self, kind: str) -> list[Record]:
        return [
            event_record(event, self.zone)
            for event in self.reader.events(self.station, *self.span)
            if event.kind == kind
        ]

    @cached_property
    def gaps(self) -> list[Span]:
        """With the time before the first usable reading and after the last."""
        if not self._usable:
            return [self.span]
        stretches = [(self.span[0], self._usable[0]), *self.discharges("gap"), (self._usable[1], self.span[1])]
        return [(start_us, end_us) for start_us, end_us in self.clip(stretches) if start_us < end_us]

    @property
    def coverage(self) -> float:
        length_us = self.span[1] - self.span[0]
        return (length_us - sum(end_us - start_us for start_us, end_us in self.gaps)) / length_us

    def require(self, holds: Callable[[Setup], object], what: str) -> None:
        """Readings rated without it have no such events, and would pass for a clean record."""
        if not all(holds(dated.setup) for dated in self.reader.setups_used(self.station, *self.span)):
            raise InputError(
                f"some readings of {self.station!r} in this period were rated without {what}; "
                f"set that, apply it to the past with `weirmon rerate`, or report on a shorter period"
            )


def separator(period: Period) -> Record:
    period.require(lambda setup: setup.separator, "a [separator] table")
    treated_m3, bypass_m3 = period.total.treated_m3, period.total.bypass_m3
    inflow_m3 = None if treated_m3 is None or bypass_m3 is None else treated_m3 + bypass_m3
    return {
        "bypass_count": sum(period.span[0] <= start_us < period.span[1] for start_us, _ in period.discharges("bypass")),
        "bypass_hours": period.hours("bypass"),
        "bypass_m3": bypass_m3,
        "treated_m3": treated_m3,
        "inflow_m3": inflow_m3,
        "treated_percent": 100 * (treated_m3 or 0) / inflow_m3 if inflow_m3 else None,
        "events": period.listed("bypass"),
    }


def edm(period: Period) -> Record:
    period.require(lambda setup: setup.overflow, "overflow = true")
    seconds = round(period.hours("spill") * 3600)
    counted = counted_spills(period.discharges("spill"))
    return {
        "spill_count": sum(period.span[0] <= time_us < period.span[1] for time_us in counted),
        "spill_hours": period.hours("spill"),
        "spill_duration": f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}",
        "operational_percent": 100 * period.coverage,
        "reason_required": 100 * period.coverage < EDM_OPERATIONAL_PERCENT,
        "events": period.listed("spill"),
    }


def overflow_days(period: Period) -> Record:
    used = [dated.setup for dated in period.reader.setups_used(period.station, *period.span)]
    kind = "bypass" if used and all(setup.separator and not setup.overflow for setup in used) else "spill"
    period.require(lambda setup: setup.overflow or kind == "bypass", "overflow = true")
    day_of = calendar("day", period.zone)
    days = {day for a, b in period.clip(period.discharges(kind)) for day, _ in spans(day_of, a, max(b, a + 1))}
    return {
        "overflow_days": len(days),
        "overflow_hours": period.hours(kind),
        "overflow_m3": period.total.bypass_m3 if kind == "bypass" else period.total.volume_m3,
        "dates": [to_datetime(day, period.zone).date().isoformat() for day in sorted(days)],
        "events": period.listed(kind),
    }


def dmr(period: Period) -> Record:
    months = []
    for month in period.clip(spans(calendar("month", period.zone), *period.span)):
        days = list(period.reader.totals(period.station, spans(calendar("day", period.zone), *month)))
        months.append({"month": to_iso(month[0], period.zone)[:7], **_daily_figures(period, days)})
    # A DMR covers one month, so for one its figures also stand at the top.
    only = {key: value for key, value in months[0].items() if key != "month"} if len(months) == 1 else {}
    return only | {
        "min_day_coverage": period.min_coverage,
        "dry_days_excluded": period.exclude_dry_days,
        "months": months,
    }


def _daily_figures(period: Period, days: Sequence[Total]) -> Record:
    measured = [day.volume_m3 for day in days if day.volume_m3 is not None and day.coverage >= period.min_coverage]
    averaged = [volume for volume in measured if volume or not period.exclude_dry_days]
    any_flow = any(day.volume_m3 for day in days)
    code = None if any(measured) else "C" if len(measured) == len(days) and not any_flow else "D"
    average_m3, most_m3 = (None, None) if code else (sum(averaged) / len(averaged), max(measured))
    return {
        "monthly_average_m3d": average_m3,
        "daily_maximum_m3d": most_m3,
        "monthly_average_mgd": average_m3 and average_m3 / _MILLION_GALLONS_M3,
        "daily_maximum_mgd": most_m3 and most_m3 / _MILLION_GALLONS_M3,
        "days_measured": len(measured),
        "days_unmeasured": len(days) - len(measured),
        "no_data_code": code,
    }


KINDS: dict[str, Callable[[Period], Record]] = {
    "separator": separator,
    "edm": edm,
    "dmr": dmr,
    "overflow-days": overflow_days,
}


def report(kind: str, site: str, period: Period) -> Record:
    total, zone = period.total, period.zone
    start_us, end_us = period.span
    return {
        "kind": kind,
        "site": site,
        "station": period.station,
        "start": to_iso(start_us, zone),
        "end": to_iso(end_us, zone),
        **KINDS[kind](period),
        "volume_m3": total.volume_m3,
        "volume_uncertainty_m3": total.uncertainty_m3,
        "peak_m3s": total.peak_m3s,
        "coverage": period.coverage,
        "flow_coverage": total.coverage,
        "flagged_share": total.flagged_share,
        "flagged_volume_share": total.flagged_volume_share,
        "surcharged_hours": total.sums.surcharged_s / 3600,
        "gaps": [
            {"start": to_iso(a, zone), "end": to_iso(b, zone), "duration_s": (b - a) / 1e6} for a, b in period.gaps
        ],
    }
