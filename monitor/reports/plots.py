"""Charts. Matplotlib takes a second to load, so import this module only to draw one."""

import io
from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from monitor.base.arrays import Floats
from monitor.base.errors import InputError
from monitor.base.units import FLOW, LENGTH, DisplayUnits, format_duration
from monitor.clock.periods import Span
from monitor.clock.times import HOUR_US
from monitor.hydraulics import Fit, Structure
from monitor.hydraulics.structure import ROOT_2G
from monitor.model.summaries import Total

BLUE = "#1f5f9e"
ORANGE = "#c8551b"
FORMATS = (".png", ".svg", ".pdf")

matplotlib.rcParams.update(
    {
        "axes.axisbelow": True,
        "axes.grid": True,
        "axes.spines.right": False,
        "axes.spines.top": False,
        "figure.constrained_layout.use": True,
        "font.size": 9,
        "grid.color": "#e6e6e6",
        "legend.frameon": False,
        "svg.hashsalt": "weirmon",
        "text.parse_math": False,
    }
)


def save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--plot: {path} must end in one of: {', '.join(FORMATS)}")
    try:
        figure.savefig(path, dpi=140)
    except OSError as error:
        raise InputError(f"--plot: {path} cannot be written ({error.strerror}); name another file") from None


def inline_svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def fit_plot(station: str, fit: Fit, heads_m: Floats, flows_m3s: Floats, units: DisplayUnits) -> Figure:
    unit_m = LENGTH.sizes[units.length_unit]
    unit_m3s = FLOW.sizes[units.flow_unit]
    figure = Figure((7, 6))
    curve, residuals = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    heads = np.linspace(heads_m.min(), heads_m.max(), 400)
    fitted = fit.structure.discharge(heads) / unit_m3s
    share = fit.structure.uncertainty or 0.0
    band = f"± {100 * share:.2g} % (95 %)"
    curve.fill_between(
        heads / unit_m, fitted * (1 - share), fitted * (1 + share), color=BLUE, alpha=0.15, lw=0, label=band
    )
    curve.plot(heads / unit_m, fitted, color=BLUE, label=f"Fit, R² = {fit.r_squared:.4f}")
    curve.plot(
        heads_m / unit_m, flows_m3s / unit_m3s, "o", color=ORANGE, markersize=3.5, label=f"{len(heads_m)} gaugings"
    )
    curve.set(title=f"Rating of {station}", ylabel=f"Flow ({units.flow_unit})")
    if flows_m3s.max() > 100 * flows_m3s.min():
        curve.set_yscale("log")
        curve.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        curve.yaxis.set_minor_formatter(NullFormatter())
    curve.legend()
    residuals.axhspan(-100 * share, 100 * share, color=BLUE, alpha=0.15, lw=0)
    residuals.axhline(0, color=BLUE, lw=1)
    percent = 100 * fit.residuals_m3s / (flows_m3s - fit.residuals_m3s)
    residuals.plot(heads_m / unit_m, percent, "o", color=ORANGE, markersize=3.5)
    residuals.set(xlabel=f"Head ({units.length_unit})", ylabel="Measured − fit (%)")
    return figure


def comparison_plot(station: str, formulas: dict[str, Structure], top_m: float, units: DisplayUnits) -> Figure:
    """Korniichuk's m₀ against H/p for a rectangular weir; else each flow as a share of the first formula's."""
    figure = Figure((9, 5.5))
    axes = figure.subplots()
    first = next(iter(formulas.values()))
    heads = np.linspace(max(first.dry_head_m, 0) + top_m / 60, top_m, 400)
    ratings = {name: structure.rate(heads) for name, structure in formulas.items()}
    width_m = getattr(first, "width_m", None)
    if width_m and first.crest_height_m:
        x = heads / first.crest_height_m
        reference_m3s = width_m * ROOT_2G * heads**1.5
        axes.set(xlabel=f"H/p, with p = {units.length(first.crest_height_m)}", ylabel="m₀ = q / (√(2g) H^1.5)")
    else:
        x = heads / LENGTH.sizes[units.length_unit]
        reference_m3s = next(iter(ratings.values())).flow_m3s
        axes.set(xlabel=f"Head ({units.length_unit})", ylabel=f"Flow as a share of that by {next(iter(formulas))}")

    colours = matplotlib.colormaps["tab10"](range(10))
    within = []
    for index, (name, rating) in enumerate(ratings.items()):
        low_m, high_m = formulas[name].head_range_m
        with np.errstate(all="ignore"):
            y = rating.flow_m3s / reference_m3s
        solid = np.where((heads >= low_m) & (heads <= high_m), y, np.nan)
        colour = "black" if index == 0 else colours[index % 10]
        axes.plot(x, y, color=colour, lw=0.7, ls=":")
        axes.plot(x, solid, color=colour, lw=1.3 if index else 2.4, ls="--" if index > 10 else "-", label=name)
        within += solid[np.isfinite(solid)].tolist()
    if within:
        margin = 0.25 * (max(within) - min(within)) + 0.01 * max(within)
        axes.set_ylim(min(within) - margin, max(within) + margin)
    axes.set_title(f"Formulas at {station}: dotted where the head is outside a formula's range")
    figure.legend(loc="outside right center")
    return figure


def hydrograph(
    totals: Sequence[Total], gaps: Sequence[Span], nominal_m3s: float | None, zone: tzinfo, units: DisplayUnits
) -> Figure:
    """Each step's mean with its range, so that no peak is lost. Gaps are left as gaps."""
    unit_m3s = FLOW.sizes[units.flow_unit]

    def days(times_us: Sequence[int]) -> Floats:
        return np.array(times_us, dtype=np.float64) / (24 * HOUR_US)

    def flows(values: Sequence[float | None]) -> Floats:
        return np.array(values, dtype=np.float64) / unit_m3s

    figure = Figure((8, 3.2))
    axes = figure.subplots()
    edges = days([*(total.start_us for total in totals), totals[-1].end_us])
    lows = flows([total.min_m3s for total in totals])
    peaks = flows([total.peak_m3s for total in totals])
    step = format_duration((totals[0].end_us - totals[0].start_us) / 1e6)
    axes.stairs(
        peaks, edges, baseline=lows, fill=True, facecolor="#a9c6e3", edgecolor="#a9c6e3", lw=0.4, label="Lowest to peak"
    )
    means = flows([total.mean(total.volume_m3) for total in totals])
    axes.stairs(means, edges, baseline=None, color=BLUE, lw=0.9, label=f"Mean over {step}")
    if nominal_m3s:
        axes.axhline(nominal_m3s / unit_m3s, color=ORANGE, lw=1, ls="--", label="Nominal flow")
    if gaps:
        bars = [(start, end - start) for start, end in map(days, gaps)]
        axes.broken_barh(
            bars, (0, 1), transform=axes.get_xaxis_transform(), color="#e4e4e4", label="Not measured", zorder=0
        )
    locator = dates.AutoDateLocator(tz=zone)
    axes.xaxis.set(
        major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz=zone, show_offset=False)
    )
    axes.set(xlim=(edges[0], edges[-1]), ylabel=f"Flow ({units.flow_unit})")
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside lower center", ncols=4)
    return figure
