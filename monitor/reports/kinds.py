"""The kinds of report, and what they all have. The command, the page and the dashboard know them only from here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from monitor.base.quality import flag_names
from monitor.base.units import DisplayUnits
from monitor.clock.times import to_iso
from monitor.queries.describe import Listing, bounded, percent
from monitor.reports import dmr, edm, overflow_days, separator

if TYPE_CHECKING:
    from monitor.model.setup import Setup
    from monitor.queries.records import Record
    from monitor.reports.period import Period


class Breakdown(NamedTuple):
    """A list in a report that gives its figures part by part. Each item is a row in the terminal, the page and CSV."""

    field: str
    listing: Callable[[Iterable[Record]], Listing]


@dataclass(frozen=True)
class ReportKind:
    name: str  # For `--kind`, [schedule] and the download's file name.
    title: str
    applies: Callable[[Setup], bool]  # Whether the dashboard offers it.
    compute: Callable[[Period], Record]  # Its own JSON fields, with `events` unless it has a breakdown.
    figures: Callable[[Record, DisplayUnits], Iterable[tuple[str, str]]]  # Its own fields in words.
    method: str  # How it counts, in a sentence or two for the page.
    breakdown: Breakdown | None = None

    def report(self, period: Period) -> Record:
        """The kind's own fields, among those that every report has."""
        total = period.total
        zone = period.zone
        return {
            "kind": self.name,
            "site": period.reader.config.site.name,
            "station": period.station,
            "start": to_iso(period.start_us, zone),
            "end": to_iso(period.end_us, zone),
            **self.compute(period),
            "volume_m3": total.volume_m3,
            "volume_uncertainty_m3": total.uncertainty_m3,
            "peak_m3s": total.peak_m3s,
            "coverage": period.coverage,
            "flow_coverage": total.coverage,
            "flagged_share": total.flagged_share,
            "flagged_volume_share": total.flagged_volume_share,
            "surcharged_hours": total.sums.surcharged_s / 3600,
            "flags": list(flag_names(period.flags)),
            "gaps": period.gap_records(),
        }

    def summary(self, report: Record, units: DisplayUnits) -> Iterator[tuple[str, str]]:
        """The kind's own figures, then those that every report has."""
        yield from self.figures(report, units)
        if report["flow_coverage"] < report["coverage"] - 1e-9:
            yield "Flow known for", f"{percent(report['flow_coverage'])} of the period; volumes leave out the rest"
        volume = units.volume(report["volume_m3"], report["volume_uncertainty_m3"])
        yield "Volume over the structure (95 %)", bounded(volume, report["flags"])
        yield "Peak flow", bounded(units.flow(report["peak_m3s"]), report["flags"])
        of_time = percent(report["flagged_share"])
        yield "Flagged", f"{of_time} of the time measured, {percent(report['flagged_volume_share'])} of the volume"
        if report["flags"]:
            yield "Flags", ", ".join(report["flags"])
        if report["surcharged_hours"]:
            yield "Pipe full", f"{report['surcharged_hours']:.2f} h, in which the flow is only an estimate"

    def csv_rows(self, report: Record) -> list[Record]:
        if self.breakdown is None:
            figures = {name: value for name, value in report.items() if not isinstance(value, list)}
            return [figures | {"flags": report["flags"]}]
        shared = {name: report[name] for name in ("kind", "site", "station")}
        return [shared | row for row in report[self.breakdown.field]]


_ROWS = (
    ReportKind(
        "separator",
        "Separator bypass report",
        separator.applies,
        separator.compute,
        separator.figures,
        separator.METHOD,
    ),
    ReportKind("edm", "Event duration monitoring report", edm.applies, edm.compute, edm.figures, edm.METHOD),
    ReportKind(
        "dmr",
        "Discharge monitoring report: flow",
        dmr.applies,
        dmr.compute,
        dmr.figures,
        dmr.METHOD,
        Breakdown("months", dmr.list_months),
    ),
    ReportKind(
        "overflow-days",
        "Overflow days",
        overflow_days.applies,
        overflow_days.compute,
        overflow_days.figures,
        overflow_days.METHOD,
    ),
)
KINDS = {kind.name: kind for kind in _ROWS}
