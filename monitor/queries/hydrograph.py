"""A period of any length as a line of a few thousand points, which keeps every peak and trough."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import LEFT_OUT_OF_EVENTS, SHOWN_FLAGS, flag_names
from monitor.base.units import convert
from monitor.clock.periods import Span
from monitor.clock.times import now_us
from monitor.model.batch import Batch, runs
from monitor.model.station import Station, StationKind
from monitor.model.summaries import BLOCK_US, SPAN_US
from monitor.model.timeline import Timeline
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record
from monitor.rating.rate import rate_heads
from monitor.store.plot_rows import Rows

USUAL_POINTS = 2000
MAX_READINGS = 40_000
EVENTS = ("bypass", "spill", "surcharge", "gap")
_POINTS_IN_A_HELD_SLOT = 6  # The lowest, the highest and the last, each with its corner.
_MIN_QUARTERS = 24
_MAX_QUARTERS = 24_000
_BLOCKS_AT_ONCE = {SPAN_US: 100, BLOCK_US: 2000}
POINT = np.dtype([("time_us", "i8"), ("value", "f8"), ("uncertainty", "f8"), ("flags", "i8")])
_QUANTITIES = {
    StationKind.FLOW: "flow",
    StationKind.LEVEL: "level",
    StationKind.BAROMETER: "pressure",
    StationKind.THERMOMETER: "temperature",
}
_FIELDS = {
    "flow": ("flow_m3s", "flow_uncertainty_m3s"),
    "level": ("level_m",),
    "pressure": ("raw", "unit"),
    "temperature": ("temperature_c",),
}
_UNITS = {"flow": "m3/s", "level": "m", "pressure": "Pa", "temperature": "°C"}


def record(reader: SiteReader, station: Station, span: Span | None, points: int = USUAL_POINTS) -> Record:
    quantity = _QUANTITIES[station.kind]
    line = np.zeros(0, POINT)
    source = "readings"
    stretches: dict[str, list[Span]] = {kind: [] for kind in (*EVENTS, "flagged")}
    nominal: list[tuple[float, float, float]] = []
    timeline = reader.timeline(station.name)
    if span and timeline.setups:
        builder = LineBuilder(reader, station, timeline, span, points, quantity)
        line, source = builder.line()
        stretches = builder.stretches()
        for dated in timeline.periods(*span):
            separator = dated.setup.separator
            if separator and separator.weir == "inflow":
                nominal.append((dated.since_us / 1e3, dated.until_us / 1e3, separator.nominal_flow_m3s))
    return {
        "quantity": quantity,
        "unit": _UNITS[quantity],
        "source": source,
        "from_ms": span and span[0] / 1e3,
        "to_ms": span and span[1] / 1e3,
        "time_ms": (line["time_us"] // 1000).tolist(),
        "value": numbers(line["value"]),
        "uncertainty": numbers(line["uncertainty"]),
        "flags": [flag_names(flags) for flags in line["flags"].tolist()],
        "nominal_flow": nominal,
        "stretches": {kind: [(a // 1000, b // 1000) for a, b in spans] for kind, spans in stretches.items()},
    }


def numbers(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else float(f"{value:.7g}") for value in values.tolist()]


class LineBuilder:
    """Divides a period into equal slots, and keeps the extremes of each.

    It reads in many short transactions, and thins each batch before it reads the next.
    """

    def __init__(
        self, reader: SiteReader, station: Station, timeline: Timeline, span: Span, points: int, quantity: str
    ) -> None:
        self._reader = reader
        self._station = station
        self._quantity = quantity
        self._timeline = timeline
        self._span = span
        self._from_us, self._to_us = span
        slots = max(points // _POINTS_IN_A_HELD_SLOT, 1) if timeline.holds else points // 2
        self._slot_us = math.ceil((self._to_us - self._from_us) / slots) + 1
        self._max_gap_us = timeline.max_gap_us
        self._events = reader.event_spans(station.name, span, EVENTS)
        self._flagged: list[Span] = []  # Filled in by `line`.

    def line(self) -> tuple[Rows, str]:
        """The points, and whether they come from "readings" or "rollups"."""
        if self._quantity in ("pressure", "temperature"):  # The rollups hold none.
            return self._in_steps(self._with_gaps(self._thinned(self._readings()))), "readings"
        if length_us := self._rollup_length_us():
            return self._with_gaps(self._from_rollups(length_us)), "rollups"
        points, source = self._with_lost_extremes(self._thinned(self._readings()))
        return self._in_steps(self._with_gaps(points)), source

    def stretches(self) -> dict[str, list[Span]]:
        """When each kind of event held. Stretches that are closer than the line can show are joined."""
        found = self._events | {"gap": [*self._events["gap"], *self._open_gap()], "flagged": sorted(self._flagged)}
        arrays = {kind: np.array(spans, "i8").reshape(-1, 2) for kind, spans in found.items()}
        return {kind: _joined(spans[:, 0], spans[:, 1], self._slot_us) for kind, spans in arrays.items()}

    def _rollup_length_us(self) -> int | None:
        """The length of the summaries to draw from, or None where the readings themselves are few enough."""
        quarters = (self._to_us - self._from_us) / SPAN_US
        if quarters > _MAX_QUARTERS:
            # A held value's last quarters are kept with the block that ends its gap, which may be far off.
            return SPAN_US if self._timeline.holds else BLOCK_US
        if self._quantity == "flow" and self._slot_us > SPAN_US:
            return SPAN_US
        if quarters >= _MIN_QUARTERS and self._reader.has_more_readings(self._station.name, self._span, MAX_READINGS):
            return SPAN_US
        return None

    def _open_gap(self) -> list[Span]:
        """A gap that no reading has ended yet, and that is therefore no event."""
        last = self._reader.last_usable(self._station.name)
        if last is None:
            return []
        if now_us() - last.time_us <= self._timeline.by_id[last.setup_id].max_gap_us + self._station.wait_s * 1e6:
            return []
        start_us = max(last.time_us, self._from_us)
        end_us = min(now_us(), self._to_us)
        return [(start_us, end_us)] if start_us < end_us else []

    def _thinned(self, batches: Iterable[Rows]) -> Rows:
        return self._extremes(np.concatenate([np.zeros(0, POINT), *map(self._extremes, batches)]))

    def _extremes(self, points: Rows) -> Rows:
        """In each slot of time: the lowest point, the highest, the first that has no value, and a last that is held."""
        points = points[np.argsort(points["time_us"], kind="stable")]
        slots = (points["time_us"] - self._from_us) // self._slot_us
        unknown = np.isnan(points["value"])
        order = np.lexsort((points["value"], unknown, slots))
        edges = np.diff((2 * slots + unknown)[order]) != 0
        is_first = np.append(True, edges)[: len(order)]
        is_last = np.append(edges, True)[: len(order)]
        rows = np.sort(order[is_first | (is_last & ~unknown[order])])
        if self._timeline.holds and len(points):
            rows = np.union1d(rows, np.append(np.diff(slots) != 0, True).nonzero()[0])
        kept: Rows = points[rows]
        return kept

    def _readings(self) -> Iterator[Rows]:
        # The readings on either side carry the line to the edges, unless a gap lies between.
        near = self._points(self._reader.neighbours(self._station.name, self._span))
        distance_us = np.maximum(self._from_us - near["time_us"], near["time_us"] - self._to_us)
        ends_a_held_value = (near["time_us"] >= self._to_us) & self._timeline.holds_at(near["time_us"])
        yield near[(distance_us <= self._max_gap_us) | ends_a_held_value]
        previous_us = self._from_us - 1
        previous_flagged = False
        fields = ("time_us", "flags", *_FIELDS[self._quantity])
        for batch in self._reader.batches(self._station.name, self._span, fields):
            times_us = batch["time_us"]
            flagged = batch["flags"] & SHOWN_FLAGS > 0
            earlier_us = np.append(previous_us, times_us[:-1])
            goes_on = np.append(previous_flagged, flagged[:-1]) & (times_us - earlier_us <= self._max_gap_us)
            goes_on &= ~np.isin(times_us, [end_us for _, end_us in self._events["gap"]])
            self._flagged += _joined(np.where(goes_on, earlier_us, times_us)[flagged], times_us[flagged], self._slot_us)
            yield self._points(batch[batch["flags"] & LEFT_OUT_OF_EVENTS == 0])
            previous_us = int(times_us[-1])
            previous_flagged = bool(flagged[-1])

    def _points(self, batch: Batch) -> Rows:
        points = np.zeros(len(batch), POINT)
        points["time_us"] = batch["time_us"]
        points["flags"] = batch["flags"] & SHOWN_FLAGS
        points["value"] = batch[_FIELDS[self._quantity][0]]
        points["uncertainty"] = batch["flow_uncertainty_m3s"] if self._quantity == "flow" else np.nan
        if self._quantity == "pressure":
            for run in runs(batch["unit"]):
                points["value"][run] *= convert(batch["unit"][run.start], "Pa")
        return points

    def _summaries(self, length_us: int, from_us: int, to_us: int) -> Iterator[Rows]:
        """The quarter hours or the blocks that overlap a period, in batches."""
        # Only a tailwater makes the uncertainty more than a function of the flow.
        has_tailwater = any(setup.tailwater_station for setup in self._timeline.by_id.values())
        # A quarter hour is kept with the block in which its last step ends.
        reach_us = self._reader.reach_us(self._station.name, self._timeline, to_us) if length_us == SPAN_US else 0
        last = (to_us - 1 + reach_us) // BLOCK_US
        for first in range(from_us // BLOCK_US, last + 1, _BLOCKS_AT_ONCE[length_us]):
            blocks = first, min(first + _BLOCKS_AT_ONCE[length_us] - 1, last)
            rows = self._reader.extremes(self._station.name, blocks, length_us, self._quantity, has_tailwater)
            yield rows[(rows["start_us"] + length_us > from_us) & (rows["start_us"] < to_us)]

    def _from_rollups(self, length_us: int) -> Rows:
        parts = [(SPAN_US, self._from_us, self._to_us)]
        if length_us == BLOCK_US:  # The ends go by quarters, so that no peak from outside the period strays in.
            first_us = (self._from_us + self._max_gap_us) // BLOCK_US * BLOCK_US + BLOCK_US
            last_us = self._to_us // BLOCK_US * BLOCK_US
            parts = [
                (SPAN_US, self._from_us, min(first_us, self._to_us)),
                (BLOCK_US, first_us, last_us),
                (SPAN_US, last_us, self._to_us),
            ]
        batches = (
            self._lows_and_highs(rows, part_length_us)
            for part_length_us, from_us, to_us in parts
            for rows in self._summaries(part_length_us, from_us, to_us)
        )
        return self._with_uncertainty(self._thinned(batches))

    def _lows_and_highs(self, rows: Rows, length_us: int) -> Rows:
        """Two points for each summary. The times of its extremes are not stored, so their order follows the trend."""
        if self._quantity == "level":  # A rollup that holds only an instant has no mean.
            rows = rows[np.isfinite(rows["low"])]
        starts_us = rows["start_us"]
        flagged = rows["flags"] > 0
        self._flagged += _joined(starts_us[flagged], starts_us[flagged] + length_us, self._slot_us)
        falls = np.gradient(np.nan_to_num(rows["high"])) < 0 if len(rows) > 1 else np.zeros(len(rows), bool)
        times_us = starts_us + np.where([falls, ~falls], length_us * 3 // 4, length_us // 4)
        points = np.zeros((2, len(rows)), POINT)
        points["time_us"] = times_us.clip(self._from_us, self._to_us - 1)
        points["value"] = np.where(np.isfinite(rows["low"]), [rows["low"], rows["high"]], np.nan)
        points["uncertainty"] = rows["least_uncertainty"]
        points["flags"] = rows["flags"]
        return points.reshape(-1)

    def _with_uncertainty(self, points: Rows) -> Rows:
        """Give each point the uncertainty of a reading of the same flow, under the setup then in force."""
        if self._quantity != "flow":
            points["uncertainty"] = np.nan
            return points
        ids = self._timeline.ids_at(points["time_us"])
        for run in runs(ids):
            setup = self._timeline.by_id[int(ids[run.start])]
            heads_m = setup.structure.head(points["value"][run])
            heads_m = np.where(points["value"][run] == 0, setup.structure.dry_head_m - 1, heads_m + 1e-9)
            own = np.array([rated.flow_uncertainty_m3s for rated in rate_heads(setup, heads_m.tolist())], float)
            points["uncertainty"][run] = np.maximum(own, np.nan_to_num(points["uncertainty"][run]))
        return points

    def _with_lost_extremes(self, points: Rows) -> tuple[Rows, str]:
        """Add the extremes that only the rollups still have, where old readings were thinned out."""
        times_us = points["time_us"]
        values = np.append(points["value"], np.nan)
        missing = []
        for rows in self._summaries(SPAN_US, self._from_us, self._to_us):
            if len(points):
                rows = rows[(rows["start_us"] >= self._from_us) & (rows["start_us"] + SPAN_US <= self._to_us)]
            firsts = np.maximum(times_us.searchsorted(rows["start_us"] - self._slot_us) - 1, 0)
            ends = np.minimum(times_us.searchsorted(rows["start_us"] + SPAN_US + self._slot_us) + 1, len(points))
            edges = np.column_stack([firsts, ends]).reshape(-1)
            lowest = np.fmin.reduceat(values, edges)[::2]
            highest = np.fmax.reduceat(values, edges)[::2]
            shown = (rows["high"] <= highest + 1e-9) & (rows["low"] >= lowest - 1e-9)
            missing.append(rows[np.isfinite(rows["low"]) & ~shown])
        rows = np.concatenate(missing)
        if not len(rows) or (not len(points) and self._events["gap"] == [self._span]):
            return points, "readings"
        return self._thinned([points, self._with_uncertainty(self._lows_and_highs(rows, SPAN_US))]), "rollups"

    def _with_gaps(self, points: Rows) -> Rows:
        """Break the line at each gap, by a point with no value. A rollup's point in a gap moves to its edge."""
        if not (len(points) and self._events["gap"]):
            return points
        starts_us, ends_us = np.array(self._events["gap"]).T
        times_us = points["time_us"]
        gap = np.maximum(starts_us.searchsorted(times_us) - 1, 0)
        inside = (times_us > starts_us[gap]) & (times_us < ends_us[gap])
        nearer_start = (times_us - starts_us[gap] < ends_us[gap] - times_us) | (ends_us[gap] == self._to_us)
        edge_us = np.where(nearer_start & (starts_us[gap] > self._from_us), starts_us[gap], ends_us[gap])
        times_us[inside] = edge_us[inside]
        points = points[np.argsort(times_us, kind="stable")]
        places, first = np.unique(points["time_us"].searchsorted(starts_us, side="right"), return_index=True)
        breaks = np.zeros(len(places), POINT)
        breaks["time_us"] = starts_us[first]
        breaks["value"] = np.nan
        breaks["uncertainty"] = np.nan
        return np.insert(points, places, breaks)

    def _in_steps(self, points: Rows) -> Rows:
        """Repeat each held value at the time of the next point, so that straight lines between them draw steps."""
        if not self._timeline.holds:
            return points
        corners = points[:-1].copy()
        corners["time_us"] = np.minimum(points["time_us"][1:], self._to_us)
        is_held = self._timeline.holds_at(points["time_us"][1:]) & ~np.isnan(corners["value"])
        is_held &= corners["time_us"] > points["time_us"][:-1]
        points = np.insert(points, is_held.nonzero()[0] + 1, corners[is_held])
        near: Rows = points[points["time_us"] <= self._to_us + self._max_gap_us]
        return near


def _joined(starts_us: Integers, ends_us: Integers, within_us: int) -> list[Span]:
    if not len(starts_us):
        return []
    ends_us = np.maximum.accumulate(ends_us)
    apart = starts_us[1:] - ends_us[:-1] > within_us
    return list(zip(starts_us[np.append(True, apart)].tolist(), ends_us[np.append(apart, True)].tolist(), strict=True))
