"""A station's last day as a small picture: its peak flow in each quarter hour, or its level if nothing flowed."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from monitor.base.units import DisplayUnits
from monitor.model.station import Station, StationKind
from monitor.model.summaries import SPAN_US, quarter_hour
from monitor.queries import limit_lines
from monitor.store.recent import Quarter

WIDTH = 96  # One for each quarter hour.
HEIGHT = 30
_LEAST_RANGE_M = 0.05  # So that a millimetre of noise does not fill the picture.
_SLACK_US = 1_000_000


class Sparkline(NamedTuple):
    """Paths for an SVG of WIDTH by HEIGHT."""

    quantity: str
    line: str
    unmeasured: str
    overflowing: str
    limit_y: int | None
    words: str


def start_us(time_us: int) -> int:
    return quarter_hour(time_us)[1] - WIDTH * SPAN_US


def draw(
    station: Station, quarters: Sequence[Quarter], time_us: int, due_us: int, units: DisplayUnits
) -> Sparkline | None:
    """Time up to `due_us` should have been measured. The next reading may yet cover what follows it."""
    setup = station.setup
    from_us = start_us(time_us)
    slots = {(each.start_us - from_us) // SPAN_US: each for each in quarters if each.start_us <= time_us}
    if station.kind is StationKind.FLOW and any(each.peak_m3s for each in slots.values()):
        quantity = "flow"
        values = {x: each.peak_m3s for x, each in slots.items() if each.covered_us or each.peak_m3s}
        measured_us = {x: float(each.covered_us) for x, each in slots.items()}
        limit = setup.separator.nominal_flow_m3s if setup.separator and setup.separator.weir == "inflow" else None
        low = 0.0
        high = max(*values.values(), limit or 0.0)
        at_least = "at least " if any(each.is_lower_bound for each in slots.values()) else ""
        words = f"flow, with a peak of {at_least}{units.flow(max(values.values()))}"
    else:
        quantity = "level"
        values = {x: each.level_m_s / each.level_s for x, each in slots.items() if each.level_s}
        if not values:
            return None
        measured_us = {x: each.level_s * 1e6 for x, each in slots.items()}
        crest = limit_lines.crest(setup)
        limit = crest.value if crest else None
        levels_m = [*values.values(), *([] if limit is None else [0.0, limit])]
        high = max(levels_m)
        low = min(*levels_m, high - _LEAST_RANGE_M)
        words = f"level, from {units.length(min(values.values()))} to {units.length(max(values.values()))}"

    def y_of(value: float) -> int:
        return round(HEIGHT - 2 - (value - low) / (high - low) * (HEIGHT - 4))

    def is_whole(x: int) -> bool:
        return measured_us.get(x, 0) + _SLACK_US >= min(due_us - from_us - x * SPAN_US, SPAN_US)

    unmeasured = [x for x in range(WIDTH) if not is_whole(x)]
    overflowing = [x for x, each in slots.items() if each.bypass_m3 > 0 or (setup.overflow and each.peak_m3s > 0)]
    return Sparkline(
        quantity,
        _line({x: y_of(value) for x, value in values.items()}),
        _bands(unmeasured),
        _bands(overflowing),
        None if limit is None else y_of(limit),
        f"The last day's {words}{'; some of it was not measured' if unmeasured else ''}",
    )


def _runs(xs: Iterable[int]) -> list[list[int]]:
    return [[x for _, x in run] for _, run in groupby(enumerate(sorted(xs)), lambda pair: pair[1] - pair[0])]


def _line(ys: Mapping[int, int]) -> str:
    """It breaks where a quarter hour has no value.

    >>> _line({0: 9, 1: 9, 2: 9, 3: 4, 7: 5})
    'M0 9l2 0 1 -5 1 0M7 5l1 0'
    """
    path = ""
    for run in _runs(ys):
        rises = [ys[x] - ys[x - 1] for x in run[1:]] + [0]
        steps = [(len(list(same)), rise) for rise, same in groupby(rises)]
        path += f"M{run[0]} {ys[run[0]]}l" + " ".join(f"{count} {count * rise}" for count, rise in steps)
    return path


def _bands(xs: Iterable[int]) -> str:
    return "".join(f"M{run[0]} 0h{len(run)}v{HEIGHT}H{run[0]}z" for run in _runs(xs))
