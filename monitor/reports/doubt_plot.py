"""A station's level with its doubted readings marked. Like `plots`, it is slow to import."""

from collections import defaultdict

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from monitor.base.arrays import Floats
from monitor.base.errors import InputError
from monitor.base.quality import NO_MEASUREMENT
from monitor.base.units import LENGTH
from monitor.clock.periods import Span
from monitor.clock.times import DAY_US, MINUTE_US
from monitor.model.doubts import CAUSES, Doubt, cause_name
from monitor.queries.reader import SiteReader
from monitor.reports.plots import BLUE
from monitor.store import doubted

_COLUMNS = 1200
_COLOURS = {
    Doubt.SPIKE: "#e69f00",
    Doubt.FALSE_ECHO: "#c0272d",
    Doubt.POSSIBLE_ECHO: "#cc79a7",
    Doubt.LONG_ECHO: "#6a3d9a",
    Doubt.BELOW_FLOOR: "#8c564b",
    Doubt.TOO_HIGH: "#000000",
    Doubt.LIFTED_OUT: "#009e73",
    Doubt.ZERO_STEP: "#d55e00",
    Doubt.RAISED_FLOOR: "#a6761d",
    Doubt.ICE: "#17becf",
    Doubt.RESTS_HIGH: "#7f7f00",
    Doubt.RESTS_LOW: "#e7298a",
}
# These can be so far off that they would flatten the rest.
_FAR_OFF = Doubt.TOO_HIGH | Doubt.LONG_ECHO | Doubt.BELOW_FLOOR


class _Columns:
    """The lowest and the highest level in each column of the plot, so that years take no more memory than a day."""

    def __init__(self) -> None:
        self.time_us = np.full(_COLUMNS, np.nan)
        self.low_m = np.full(_COLUMNS, np.nan)
        self.high_m = np.full(_COLUMNS, np.nan)

    def points(self) -> tuple[Floats, Floats]:
        used = ~np.isnan(self.time_us)
        return self.time_us[used].repeat(2), np.array([self.low_m[used], self.high_m[used]]).T.ravel()


def _read(reader: SiteReader, name: str, span: Span) -> tuple[dict[Doubt, _Columns], dict[Doubt, int]]:
    """The levels, and how many there are, by cause. The trusted ones are under `Doubt(0)`."""
    found: dict[Doubt, _Columns] = defaultdict(_Columns)
    counts: dict[Doubt, int] = defaultdict(int)
    for page in reader.batches(name, span, ("time_us", "flags", "doubts", "level_m")):
        batch = page[(page["flags"] & NO_MEASUREMENT == 0) & ~np.isnan(page["level_m"])]
        causes = doubted.causes(batch)
        column = ((batch["time_us"] - span[0]) / (span[1] - span[0] + 1) * _COLUMNS).astype(int).clip(0, _COLUMNS - 1)
        for doubt in (Doubt(0), *Doubt(int(np.bitwise_or.reduce(causes)))):
            own = causes & int(doubt) > 0 if doubt else causes == 0
            counts[doubt] += int(own.sum())
            found[doubt].time_us[column[own]] = batch["time_us"][own]
            np.fmin.at(found[doubt].low_m, column[own], batch["level_m"][own])
            np.fmax.at(found[doubt].high_m, column[own], batch["level_m"][own])
    return found, counts


def draw(reader: SiteReader, name: str, asked: Span) -> Figure:
    if not (reader.has_more_readings(name, asked, 0) and (extent := reader.extent(name))):
        raise InputError(f"--plot: {name!r} has no readings to draw in that period; check --from and --to")
    span = max(asked[0], extent[0]), min(asked[1], extent[1] + 1)
    units = reader.units(name)
    unit_m = LENGTH.sizes[units.length_unit]
    timeline = reader.timeline(name)
    columns, counts = _read(reader, name, span)
    points = {doubt: each.points() for doubt, each in sorted(columns.items()) if counts[doubt]}
    setups = timeline.periods(*span)
    crests_m = [dated.setup.structure.crest_height_m or 0.0 for dated in setups]
    near_m = np.concatenate(
        [crests_m, *(levels_m for doubt, (_, levels_m) in points.items() if doubt & ~_FAR_OFF or not doubt)]
    )
    all_m = np.concatenate([crests_m, *(levels_m for _, levels_m in points.values())])
    reach_m = max(np.ptp(near_m) / 2, 0.1)
    low_m, high_m = max(all_m.min(), near_m.min() - reach_m), min(all_m.max(), near_m.max() + reach_m)

    gaps_from_us = [start_us for start_us, _ in reader.event_spans(name, span, ("gap",))["gap"]]

    figure = Figure((10, 4.6))
    axes = figure.subplots()
    for doubt, (times_us, levels_m) in points.items():
        if not doubt:
            apart_us = np.diff(times_us) - 2 * (span[1] - span[0]) / _COLUMNS
            has_gap = np.diff(np.searchsorted(gaps_from_us, times_us)) > 0
            breaks = (apart_us > np.where(has_gap, 0, timeline.max_gap_us)).nonzero()[0] + 1
            line = np.insert(times_us / DAY_US, breaks, np.nan), np.insert(levels_m / unit_m, breaks, np.nan)
            joins = "steps-post" if all(dated.setup.sensor.holds for dated in setups) else "default"
            axes.plot(*line, color=BLUE, lw=0.8, label="Trusted level", zorder=3, drawstyle=joins)
            continue
        is_left_out = CAUSES[doubt].is_left_out
        label = f"{cause_name(doubt)}: {counts[doubt]:,} {'left out' if is_left_out else 'counted'}"
        marks = times_us / DAY_US, levels_m.clip(low_m, high_m) / unit_m
        style = "x" if is_left_out else "o"
        axes.plot(*marks, style, color=_COLOURS.get(doubt, "#666666"), ms=3.2, mew=0.8 * is_left_out, label=label)
    edges = np.array([*(dated.since_us for dated in setups), span[1]]) / DAY_US
    axes.stairs(np.array(crests_m) / unit_m, edges, baseline=None, color="#444444", ls="--", lw=1, label="Crest")

    zone = reader.config.zone
    locator = dates.AutoDateLocator(tz=zone)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz=zone))
    margin_us = max((span[1] - span[0]) / 100, MINUTE_US)
    is_cut = all_m.min() < low_m or all_m.max() > high_m
    axes.set(
        title=f"Doubted readings at {name}" + (": those off the scale are drawn at its edge" if is_cut else ""),
        xlim=((span[0] - margin_us) / DAY_US, (span[1] + margin_us) / DAY_US),
        ylabel=f"Level ({units.length_unit})",
    )
    figure.legend(loc="outside lower center", ncols=4, markerscale=1.8)
    return figure
