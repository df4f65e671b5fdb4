"""A report as one printable HTML page that needs no other file."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files

from monitor import __version__
from monitor.base.units import DisplayUnits
from monitor.clock.times import local_time, now_us
from monitor.model.summaries import SPAN_US
from monitor.queries import describe
from monitor.queries.describe import Listing
from monitor.queries.records import Record
from monitor.reports import plots
from monitor.reports.kinds import Period

_MAX_POINTS = 1200


def _table(listing: Listing, otherwise: str = "None.") -> str:
    if not listing.rows:
        return f"<p>{otherwise}</p>"
    classes = [' class="number"' * (heading in listing.numeric) for heading in listing.headings]

    def row(tag: str, cells: Iterable[str]) -> str:
        tagged = (f"<{tag}{style}>{escape(cell)}</{tag}>" for style, cell in zip(classes, cells, strict=True))
        return f"<tr>{''.join(tagged)}</tr>\n"

    body = "".join(row("td", cells) for cells in listing.rows)
    return f"<table><thead>{row('th', listing.headings)}</thead><tbody>{body}</tbody></table>"


def _hydrograph(period: Period, nominal_m3s: float | None, units: DisplayUnits) -> str:
    start_us, end_us = period.span
    step_us = SPAN_US * -((start_us - end_us) // (SPAN_US * _MAX_POINTS))
    steps = [(at_us, min(at_us + step_us, end_us)) for at_us in range(start_us, end_us, step_us)]
    totals = list(period.reader.totals(period.station, steps))
    if not any(total.coverage for total in totals):
        return "<p>No flow was measured in this period.</p>"
    svg = plots.inline_svg(plots.hydrograph(totals, period.gaps, nominal_m3s, period.zone, units))
    return f'<figure role="img" aria-label="The flow through the period">{svg}</figure>'


def render(report: Record, period: Period, units: DisplayUnits) -> str:
    reader, station, zone = period.reader, period.station, period.zone
    start_us, end_us = period.span
    used = reader.setups_used(station, start_us, end_us)
    made, timeline = reader.corrections(station)
    corrections = describe.corrections(
        [c for c in made if c.from_us < end_us and c.to_us > start_us], timeline, units, zone
    )
    setups = [
        (describe.period(d.since_us, d.until_us, zone), "; ".join(describe.settings(d.setup, units))) for d in used
    ]
    separator = used[-1].setup.separator if used else None
    nominal_m3s = separator.nominal_flow_m3s if separator and separator.weir == "inflow" else None

    title = f"{describe.TITLES[report['kind']]}: {', '.join(filter(None, (report['site'], station)))}"
    figures = "".join(
        f"<dt>{escape(name)}</dt><dd>{escape(value)}</dd>" for name, value in describe.figures(report, units)
    )
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{escape(title)}</title>
<style>{files("monitor.reports").joinpath("page.css").read_text()}</style>
<h1>{escape(title)}</h1>
<p>{escape(describe.period(start_us, end_us, zone).capitalize())}, in {escape(str(zone))}.</p>
<dl>{figures}</dl>
<p class="note">{escape(describe.METHODS[report["kind"]])} Volumes cover only the time that was measured.</p>
{_hydrograph(period, nominal_m3s, units)}
<h2>{"Months" if report["kind"] == "dmr" else "Events"}</h2>
{_table(describe.details(report, units))}
<h2>Gaps</h2>
{_table(describe.gaps(report))}
<h2>Setups in force</h2>
{_table(Listing(("Readings", "Setup"), list(setups)))}
<h2>Corrections</h2>
{_table(corrections)}
<p class="note">Made by weirmon {__version__} on {local_time(now_us(), zone)[:16]}. Uncertainties are expanded, at about
95 %, and take every error to last through the period. weirmon claims no certification.</p>
</html>
"""
