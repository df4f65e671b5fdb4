"""A report as one printable HTML page that needs no other file."""

import math
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from monitor import __version__
from monitor.base.units import DisplayUnits, format_duration
from monitor.clock.times import local_minute, now_us
from monitor.model.summaries import SPAN_US
from monitor.queries import budget, describe, imported, visited
from monitor.queries.describe import Listing, minute
from monitor.queries.records import Record
from monitor.reports import plots
from monitor.reports.kinds import ReportKind
from monitor.reports.period import Period

_MAX_POINTS = 1200


def render(kind: ReportKind, report: Record, period: Period) -> str:
    title = f"{kind.title}: {', '.join(filter(None, (report['site'], period.station)))}"
    figures = "".join(
        f"<dt>{escape(name)}</dt><dd>{escape(value)}</dd>" for name, value in kind.summary(report, period.units)
    )
    if kind.breakdown:
        heading = kind.breakdown.field.capitalize()
        details = kind.breakdown.listing(report[kind.breakdown.field])
    else:
        heading = "Events"
        details = _events(report["events"], period.units, describe.digits_in(report))
    made = local_minute(now_us(), period.zone)
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{escape(title)}</title>
<style>{files("monitor.reports").joinpath("page.css").read_text()}</style>
<h1>{escape(title)}</h1>
<p>{escape(describe.period(*period.span, period.zone).capitalize())}, in {escape(str(period.zone))}.</p>
<dl>{figures}</dl>
<p class="note">{escape(kind.method)} Volumes cover only the time that was measured,
and ≥ marks a lower bound.</p>
{_hydrograph(period)}
{_screening(kind.comparison(report, period.units))}
{_budget(report, period.units)}
<h2>{heading}</h2>
{_table(details)}
<h2>Gaps</h2>
{_table(_gaps(report["gaps"]))}
<h2>Setups in force</h2>
{_table(_setups(period))}
<h2>Visits</h2>
{_table(visited.listing(period.visits, period.units, period.zone))}
<h2>Corrections</h2>
{_table(_corrections(period))}
{_imports(period)}
<p class="note">Made by weirmon {__version__} on {made}. Each interval holds the truth about
95 times in 100. weirmon claims no certification.</p>
</html>
"""


def _table(listing: Listing) -> str:
    if not listing.rows:
        return "<p>None.</p>"
    classes = [' class="number"' if heading in listing.numeric else "" for heading in listing.headings]

    def row(tag: str, cells: Iterable[str]) -> str:
        tagged = (f"<{tag}{style}>{escape(cell)}</{tag}>" for style, cell in zip(classes, cells, strict=True))
        return f"<tr>{''.join(tagged)}</tr>\n"

    body = "".join(row("td", cells) for cells in listing.rows)
    return f"<table><thead>{row('th', listing.headings)}</thead><tbody>{body}</tbody></table>"


def _screening(listing: Listing) -> str:
    if not listing.rows:
        return ""
    return f"""<h2>Effect of the quality tests</h2>
{_table(listing)}
<p class="note">A reading that is surely false, such as an echo from a cable, is left out. One that is only doubtful
counts, and is flagged as suspect or stuck. The raw values of both are kept.</p>"""


def _budget(report: Record, units: DisplayUnits) -> str:
    if not report["budget"]:
        return ""
    return f"""<h2>Uncertainty of the volume</h2>
{_table(budget.listing(report["budget"], report["volume_m3"], units))}
<p class="note">{escape(budget.basis(report["budget"], units))} The parts combine as the root of the sum of their
squares. They leave out silt or rags on the crest, and whatever flowed while nothing was measured.</p>"""


def _hydrograph(period: Period) -> str:
    start_us, end_us = period.span
    step_us = SPAN_US * math.ceil((end_us - start_us) / (SPAN_US * _MAX_POINTS))
    steps = [(at_us, min(at_us + step_us, end_us)) for at_us in range(start_us, end_us, step_us)]
    totals = list(period.reader.totals(period.station, steps))
    if not any(total.coverage for total in totals):
        return "<p>No flow was measured in this period.</p>"
    separator = period.setups[-1].setup.separator if period.setups else None
    nominal_m3s = separator.nominal_flow_m3s if separator and separator.weir == "inflow" else None
    gaps = [(gap.start_us, gap.end_us) for gap in period.gaps]
    svg = plots.inline_svg(plots.hydrograph(totals, gaps, nominal_m3s, period.zone, period.units))
    return f'<figure role="img" aria-label="The flow through the period">{svg}</figure>'


def _events(events: Iterable[Record], units: DisplayUnits, digits: int) -> Listing:
    numeric = ("Duration", "Peak", "Volume")
    rows = [(minute(event["start"]), *describe.event_figures(event, units, digits)) for event in events]
    return Listing(("Start", *numeric, "Flags"), rows, numeric)


def _gaps(gaps: Iterable[Record]) -> Listing:
    rows = [
        (minute(gap["start"]), minute(gap["end"]), format_duration(gap["duration_s"]), ", ".join(gap["flags"]))
        for gap in gaps
    ]
    return Listing(("From", "To", "Duration", "Readings left out"), rows, ("Duration",))


def _setups(period: Period) -> Listing:
    rows = [
        (
            describe.period(dated.since_us, dated.until_us, period.zone),
            "; ".join(f"{key} = {text}" for key, text in describe.settings(dated.setup, period.units)),
        )
        for dated in period.setups
    ]
    return Listing(("Readings", "Setup"), rows)


def _corrections(period: Period) -> Listing:
    return describe.corrections(*period.corrections, period.units, period.zone)


def _imports(period: Period) -> str:
    if not (made := imported.of_station(period.reader, period.station, period.span)):
        return ""
    listing, note = imported.for_a_report(made, period.zone)
    return f"<h2>Imported files</h2>\n{_table(listing) if listing.rows else ''}\n<p class='note'>{note}</p>"
