"""The levels and flows against which a station is read: its crest, where it bypasses, and its alarms' limits."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from monitor.clock.periods import Span
from monitor.model.setup import Setup
from monitor.model.station import Station, StationKind
from monitor.model.timeline import Timeline
from monitor.queries.rating_curve import bypass_head_m
from monitor.queries.records import Record
from monitor.rating.rate import visible_heads_m


class Line(NamedTuple):
    kind: str  # "crest", "bypass", "full", "blind" or "alarm".
    name: str
    value: float  # In SI. A level is above the invert.
    quantity: str = "level"


def crest(setup: Setup) -> Line | None:
    """The level at which the flow starts. None where that is only the channel's floor, or is not known."""
    structure = setup.structure
    level_m = structure.crest_height_m + structure.dry_head_m
    if StationKind.of(setup) is not StationKind.FLOW or not math.isfinite(level_m):
        return None
    if structure.type_name in ("manning", "parshall") and not level_m:
        return None
    if structure.dry_head_m or (structure.type_name in ("power-law", "table") and not level_m):
        return Line("crest", "Start of flow", level_m)
    return Line("crest", "Sill" if structure.type_name in ("orifice", "circular") else "Crest", level_m)


def of_setup(setup: Setup) -> list[Line]:
    crest_m = setup.structure.crest_height_m
    lines = [line] if (line := crest(setup)) else []
    if (head_m := bypass_head_m(setup)) is not None:
        lines.append(Line("bypass", "Bypass", crest_m + head_m))
    if (head_m := setup.structure.surcharge_head_m) is not None:
        lines.append(Line("full", "Pipe full", crest_m + head_m))
    if setup.sensor.measures == "distance" and setup.sensor.limits.above:
        lines.append(Line("blind", "Blind zone", crest_m + visible_heads_m(setup)[1]))
    return lines


def _of_alarms(station: Station, setup: Setup) -> Iterator[Line]:
    for rule in station.rules:
        for term in rule.when.terms if rule.when else ():
            if term.station in (None, station.name) and term.measure in ("level", "head", "flow"):
                datum_m = setup.structure.crest_height_m if term.measure == "head" else 0.0
                quantity = "flow" if term.measure == "flow" else "level"
                yield Line("alarm", f"Alarm {rule.name}", datum_m + term.limit, quantity)


def records(station: Station, timeline: Timeline, span: Span) -> list[Record]:
    """Each line for as long as it held. The store keeps no earlier limits of alarms, so those are today's."""
    held: dict[Line, list[Span]] = {}
    for dated in timeline.periods(*span):
        for line in dict.fromkeys([*of_setup(dated.setup), *_of_alarms(station, dated.setup)]):
            spans = held.setdefault(line, [])
            goes_on = spans and spans[-1][1] == dated.since_us
            spans.append((spans.pop()[0] if goes_on else dated.since_us, dated.until_us))
    return [
        line._asdict() | {"value": round(line.value, 9), "from_ms": from_us // 1000, "to_ms": to_us // 1000}
        for line, spans in held.items()
        for from_us, to_us in spans
    ]
