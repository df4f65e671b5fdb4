"""A period's volume and spills before and after a change, as a table or as a record."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import tzinfo
from typing import TYPE_CHECKING

from monitor.base.units import DisplayUnits, format_duration
from monitor.queries import describe
from monitor.queries.describe import Listing

if TYPE_CHECKING:  # `weirmon --help` loads this module.
    from monitor.history.figures import Figures, Spells
    from monitor.model.summaries import Total
    from monitor.queries.records import Record


def figures_record(figures: Figures, zone: tzinfo) -> Record:
    from monitor.queries.records import total_record

    return total_record(figures.total, zone) | {
        "spills": figures.spills.events,
        "spill_hours": figures.spills.seconds / 3600,
        "bypasses": figures.bypasses.events,
        "bypass_hours": figures.bypasses.seconds / 3600,
    }


def change_record(before: Figures, after: Figures, zone: tzinfo) -> Record:
    return {"before": figures_record(before, zone), "after": figures_record(after, zone)}


def change_table(before: Figures, after: Figures, units: DisplayUnits) -> Listing:
    return figures_table({"Before": before, "After": after}, units)


def figures_table(columns: Mapping[str, Figures], units: DisplayUnits) -> Listing:
    """Each column under its heading."""
    totals = [figures.total for figures in columns.values()]
    rows = [("Volume (95 %)", *(describe.volume(total, units) for total in totals))]
    if any(total.bypass_m3 is not None for total in totals):
        rows.append(("Bypassed", *(describe.bypassed(total, units) for total in totals)))
    rows.append(("Peak", *(describe.peak(total, units) for total in totals)))
    for kind in ("spills", "bypasses"):
        spells = [getattr(figures, kind) for figures in columns.values()]
        if any(each.events for each in spells):
            rows.append((kind.capitalize(), *map(_spells, spells, totals)))
    rows.append(("Measured", *(describe.percent(total.coverage) for total in totals)))
    return Listing(("", *columns), rows, list(columns))


def _spells(spells: Spells, total: Total) -> str:
    if spells.events:
        return f"{spells.events}, for {format_duration(spells.seconds)}"
    return "0" if total.covered_s else "-"
