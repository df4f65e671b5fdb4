"""weirmon rate and weirmon compare"""

import math
import statistics
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError
from monitor.base.quality import Flag, flag_names, regime_name
from monitor.base.units import FLOW, LENGTH, DisplayUnits, parse_quantity, significant
from monitor.cli.options import AsJson, ConfigFile, NoPlot, Plot, Station, blame, plot_path
from monitor.cli.output import print_json, print_table

if TYPE_CHECKING:
    from monitor.model.reading import Reading
    from monitor.model.setup import Setup

MAX_TABLE_ROWS = 100_000
_USUAL_ROWS = 45

Head = Annotated[str | None, typer.Option(metavar="LENGTH", help='Water above the crest, such as "40 mm".')]
UpTo = Annotated[str | None, typer.Option(metavar="LENGTH", help="The highest head. Default: the top of the range.")]


def rate(
    station: Station,
    head: Head = None,
    flow: Annotated[str | None, typer.Option("--flow", metavar="FLOW", help="Give the head for this flow.")] = None,
    table: Annotated[bool, typer.Option("--table", help="Print a rating table.")] = False,
    step: Annotated[str | None, typer.Option(metavar="LENGTH", help="The table's step of head.")] = None,
    up_to: UpTo = None,
    tailwater: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="The level downstream, above the invert.")
    ] = None,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Give a flow, the head for one, or a rating table."""
    from dataclasses import replace

    from monitor.queries.records import reading_record
    from monitor.rating.rate import rate_heads

    if [head is not None, flow is not None, table].count(True) != 1:
        raise InputError('give one of --head "40 mm", --flow "3 L/s" or --table')
    if not table and (step or up_to):
        raise InputError("--step and --up-to go with --table")
    setup, units = _station(config_file, station)
    if tailwater is not None:
        setup = replace(setup, structure=replace(setup.structure, tailwater_m=_length("--tailwater", tailwater)))

    if table:
        readings = rate_heads(setup, _table_heads(setup, units, step, up_to))
        if as_json:
            print_json([reading_record(reading, None) for reading in readings])
        else:
            _print_rating_table(station, setup, units, readings)
        return
    head_m = _length("--head", head) if head is not None else _head_for(setup, flow or "")
    (reading,) = rate_heads(setup, [head_m])
    details = setup.structure.details(head_m)
    if as_json:
        print_json(reading_record(reading, None) | {"details": details})
    else:
        _print_point(reading, details, units)


def _station(config_file: Path | None, name: str) -> tuple["Setup", DisplayUnits]:
    from monitor.config.load import load

    config = load(config_file, connects=False).config
    if config.own_section(name).structure.type == "none":
        raise InputError(f"station {name!r} has no structure, and so no rating")
    return config.section(name).setup, config.station(name).units


def _length(option: str, text: str) -> float:
    from monitor.hydraulics.structure import MAX_HEAD_M

    with blame(option):
        if abs(metres := parse_quantity(text, LENGTH)) > MAX_HEAD_M:
            raise InputError(f"{text!r} is over the limit of {MAX_HEAD_M:g} m; check its unit")
    return float(metres)


def _head_for(setup: "Setup", text: str) -> float:
    with blame("--flow"):
        if math.isnan(head_m := setup.structure.head(float(parse_quantity(text, FLOW)))):
            raise InputError(f"no head passes {text} at this structure; `weirmon check` gives its range")
    return head_m


def _top_m(setup: "Setup", up_to: str | None) -> float:
    from monitor.hydraulics.alternatives import usual_top_head_m

    top_m = _length("--up-to", up_to) if up_to else usual_top_head_m(setup.structure)
    if top_m <= max(setup.structure.dry_head_m, -100) and up_to:
        raise InputError("--up-to: must be above the crest")
    return top_m


def _table_heads(setup: "Setup", units: DisplayUnits, step: str | None, up_to: str | None) -> list[float]:
    structure, top_m = setup.structure, _top_m(setup, up_to)
    bottom_m = structure.dry_head_m
    if not math.isfinite(structure.discharge(bottom_m + 1e-6)):
        bottom_m = structure.head_range_m[0]
    size = LENGTH.sizes[units.length_unit]
    round_steps = (digit * 10.0**power * size for power in range(-3, 5) for digit in (1, 2, 5))
    step_m = (
        _length("--step", step) if step else next(s for s in round_steps if s * _USUAL_ROWS >= top_m - bottom_m - 1e-9)
    )
    if step_m <= 0 or (top_m - bottom_m) / step_m > MAX_TABLE_ROWS:
        raise InputError(f"--step: must be above zero, and make at most {MAX_TABLE_ROWS} rows")
    return [
        index * step_m for index in range(math.ceil(bottom_m / step_m - 1e-6), math.floor(top_m / step_m + 1e-6) + 1)
    ]


def _print_rating_table(station: str, setup: "Setup", units: DisplayUnits, readings: list["Reading"]) -> None:
    print(f"{station}: {setup.describe_structure(units)}\n")
    headings = ["Head", "Level", "Sensor reads", "Flow (95 %)", *["Bypass"] * bool(setup.separator), "Regime", "Flags"]
    rows = [
        [
            units.length(reading.head_m),
            units.length(reading.level_m),
            f"{reading.raw:.5g} {reading.unit}",
            units.flow(reading.flow_m3s, reading.flow_uncertainty_m3s),
            *[units.flow(reading.bypass_m3s)] * bool(setup.separator),
            regime_name(reading.regime) or "-",
            ", ".join(flag_names(reading.flags)),
        ]
        for reading in readings
    ]
    print_table(headings, rows, numeric=headings[:-2])


def _print_point(reading: "Reading", details: dict[str, float | str], units: DisplayUnits) -> None:
    flow = f"{units.flow(reading.flow_m3s)}, ± {units.flow(reading.flow_uncertainty_m3s, digits=2)} at 95 %"
    rows = [
        ("Head", units.length(reading.head_m)),
        ("Level", units.length(reading.level_m)),
        ("Flow", "no value" if reading.flow_m3s is None else flow),
    ]
    if reading.treated_m3s is not None:
        rows += [("Treated", units.flow(reading.treated_m3s)), ("Bypass", units.flow(reading.bypass_m3s))]
    rows += [("Regime", regime_name(reading.regime) or "-"), ("Flags", ", ".join(flag_names(reading.flags)) or "none")]
    for name, value in details.items():
        if not isinstance(value, str):
            value = units.length(value) if name.endswith("_m") else significant(value) + " N" * name.endswith("_n")
        rows.append((name.removesuffix("_m").removesuffix("_n").replace("_", " ").capitalize(), value))
    print_table(None, rows)


def compare(
    station: Station,
    head: Head = None,
    up_to: UpTo = None,
    plot: Plot = None,
    no_plot: NoPlot = False,
    as_json: AsJson = False,
    config_file: ConfigFile = None,
) -> None:
    """Set the formulas for a station's geometry side by side."""
    from monitor.hydraulics.alternatives import alternatives

    setup, units = _station(config_file, station)
    rivals, top_m = alternatives(setup.structure), _top_m(setup, up_to)
    head_m = _length("--head", head) if head else round(0.4 * top_m + 0.6 * max(setup.structure.head_range_m[0], 0), 3)
    ratings = {name: structure.rate(head_m) for name, structure in rivals.items()}
    flows = {name: float(rating.flow_m3s) for name, rating in ratings.items() if math.isfinite(rating.flow_m3s)}
    in_range = [flow for name, flow in flows.items() if not int(ratings[name].flags) & Flag.EXTRAPOLATED]
    counted = in_range or list(flows.values())
    median = statistics.median(counted) if counted else 0.0
    spread = (max(counted) - min(counted)) / median if median else None
    if len(rivals) > 1 and (path := plot_path(plot, no_plot or as_json, f"{station}-compare.png")):
        from monitor.reports import plots

        plots.save(plots.comparison_plot(station, rivals, top_m, units), path)

    if as_json:
        formulas = [
            {
                "formula": name,
                "flow_m3s": flows.get(name),
                "flow_uncertainty_m3s": float(rating.uncertainty_m3s) if name in flows else None,
                "flags": list(flag_names(int(rating.flags))),
                "head_range_m": [end if math.isfinite(end) else None for end in rivals[name].head_range_m],
                "cautions": list(rivals[name].cautions),
            }
            for name, rating in ratings.items()
        ]
        print_json({"head_m": head_m, "spread": spread, "formulas": formulas})
        return
    print(f"{station} at a head of {units.length(head_m)}; the first formula is the one in use.\n")
    rows = []
    for name, structure in rivals.items():
        low_m, high_m = structure.head_range_m
        heads = f"{units.length(low_m)} " + (f"to {units.length(high_m)}" if math.isfinite(high_m) else "and up")
        notes = [caution.removeprefix(f"{name} ") for caution in structure.cautions] or flag_names(
            int(ratings[name].flags)
        )
        off = f"{100 * (flows[name] / median - 1):+z.1f} %" if median and name in flows else "-"
        flow = units.flow(flows.get(name), float(ratings[name].uncertainty_m3s))
        rows.append((name, flow, off, heads, "; ".join(notes)))
    print_table(("Formula", "Flow (95 %)", "To median", "Range", "Notes"), rows, numeric=("Flow (95 %)", "To median"))
    if len(rivals) == 1:
        print("\nThere is no other formula for this structure.")
        return
    if spread is not None:
        which = f"the {len(in_range)} within their range" if in_range else "all, as none is within its range"
        print(f"\nSpread of {which}: {100 * spread:.1f} % of the median.")
    if path:
        print(f"Plot: {path}")
