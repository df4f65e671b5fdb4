"""What the chart shows beside the hydrograph: the level, its limits, left-out readings, visits and corrections."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from monitor.base.quality import Flag, flag_names
from monitor.clock.periods import Span
from monitor.model.doubts import CAUSES, LEFT_OUT, Doubt
from monitor.model.station import Station
from monitor.queries import describe, hydrograph, limit_lines
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record
from monitor.store import plot_levels, readings, visits
from monitor.store.plot_rows import Rows

MAX_SCANNED_READINGS = 6_000_000
_SLOTS_AT_ONCE = 50  # In one transaction.
_REASONS = {
    Flag.INVALID: "marked invalid",
    Flag.SENSOR_FAULT: "the sensor reported a fault, or a value outside its range",
    Flag.NO_BAROMETER: "there was no air pressure",
    Flag.SPACING_UNKNOWN: "it came in a backlog without times",
    Flag.SPIKE: CAUSES[Doubt.SPIKE].meaning,
    Flag.FALSE_ECHO: CAUSES[Doubt.FALSE_ECHO].meaning,
}


def record(reader: SiteReader, station: Station, span: Span | None, points: int) -> Record:
    corrections, timeline = reader.corrections(station.name)
    gives_level = station.setup.sensor.gives_level
    if not (span and timeline.setups):
        level = _level_record(np.zeros(0, hydrograph.POINT), "readings") if gives_level else None
        return {"level": level, "limits": [], "left_out": [], "visits": [], "corrections": []}
    from_us, to_us = span
    builder = _LevelBuilder(reader, station, timeline, span, points, "level")
    # The rollups have neither the level's extremes nor the left-out readings, so each reading must be looked at.
    is_too_long = reader.has_more_readings(station.name, span, MAX_SCANNED_READINGS)
    level = None
    if gives_level:
        level = _level_record(*(builder.line() if is_too_long else builder.line_with_every_peak()))
    return {
        "level": level,
        "limits": limit_lines.records(station, timeline, span),
        "left_out": None if is_too_long else list(map(_left_out_record, builder.left_out())),
        "visits": [
            {"time_ms": each.time_us // 1000, "by": each.visitor, "note": each.note}
            | {"level_m": each.level_m, "error_m": each.error_m, "cleaned": bool(each.cleaned)}
            for each in reader.query(station.name, visits.of_station, [])
            if each.withdrawn_us is None and from_us <= each.time_us <= to_us
        ],
        "corrections": [
            {"number": each.id, "from_ms": max(each.from_us, from_us) // 1000, "to_ms": min(each.to_us, to_us) // 1000}
            | {"change": "; ".join(describe.what_changed(each, timeline, station.units)), "note": each.note}
            for each in corrections
            if not each.undone_us and each.from_us < to_us and from_us < each.to_us
        ],
    }


def _level_record(line: Rows, source: str) -> Record:
    return {
        "source": source,
        "time_ms": (line["time_us"] // 1000).tolist(),
        "value": hydrograph.numbers(line["value"]),
        "flags": [flag_names(flags) for flags in line["flags"].tolist()],
    }


def _left_out_record(group: plot_levels.LeftOut) -> Record:
    causes = [CAUSES[doubt] for doubt in Doubt(group.doubts & LEFT_OUT)]
    reasons = _REASONS | {cause.flag: cause.meaning for cause in causes}
    return {
        "from_ms": group.first_us // 1000,
        "to_ms": group.last_us // 1000,
        "readings": group.readings,
        "low_m": group.low_m and round(group.low_m, 6),
        "high_m": group.high_m and round(group.high_m, 6),
        "flags": flag_names(group.flags),
        "why": "; ".join(reason for flag, reason in reasons.items() if group.flags & flag),
    }


class _LevelBuilder(hydrograph.LineBuilder):
    """The level's line, in the hydrograph's slots."""

    def line_with_every_peak(self) -> tuple[Rows, str]:
        if self._reader.has_more_readings(self._station.name, self._span, hydrograph.MAX_READINGS):
            return self._in_steps(self._with_gaps(self._slot_extremes())), "extremes"
        return self._in_steps(self._with_gaps(self._thinned(self._readings()))), "readings"

    def _slot_extremes(self) -> Rows:
        """The times of a slot's extremes are not known, so the one nearer to the slot before comes first."""
        times_us: list[int] = []
        levels_m: list[float | None] = []
        for edges_us in self._slot_edges():
            ranges = self._reader.query(self._station.name, partial(plot_levels.level_ranges, slots=pairwise(edges_us)))
            held = self._held_levels([each.last_us for each in ranges])
            for first_us, last_us, low_m, high_m in ranges:
                falls = levels_m and (levels_m[-1] or 0.0) > (low_m + high_m) / 2
                times_us += first_us, last_us
                levels_m += (high_m, low_m) if falls else (low_m, high_m)
                if last_us in held:  # It stands until the next slot's first reading, which a peak must not.
                    times_us.append(last_us)
                    levels_m.append(held[last_us])
        points = np.zeros(len(times_us), hydrograph.POINT)
        points["time_us"] = times_us
        points["value"] = levels_m
        return points

    def _held_levels(self, times_us: list[int]) -> dict[int, float | None]:
        if not self._timeline.holds:
            return {}
        found = self._reader.query(self._station.name, partial(readings.at_times, times_us=times_us))
        return {each.time_us: each.level_m for each in found}

    def left_out(self) -> Iterator[plot_levels.LeftOut]:
        for edges_us in self._slot_edges():
            query = partial(plot_levels.left_out, span=(edges_us[0], edges_us[-1]), slot_us=self._slot_us)
            yield from self._reader.query(self._station.name, query)

    def _slot_edges(self) -> Iterator[list[int]]:
        """A few slots at a time."""
        edges_us = [*range(self._from_us, self._to_us, self._slot_us), self._to_us]
        for first in range(0, len(edges_us) - 1, _SLOTS_AT_ONCE):
            yield edges_us[first : first + _SLOTS_AT_ONCE + 1]
