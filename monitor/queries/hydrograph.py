"""A period of any length as a line of a few thousand points, which keeps every peak and trough."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import LEFT_OUT_OF_EVENTS, SHOWN_FLAGS, flag_names
from monitor.base.units import convert
from monitor.clock.periods import Span
from monitor.clock.times import LATEST_US, now_us
from monitor.model.batch import Batch, runs
from monitor.model.setup import Setup, Timeline
from monitor.model.station import Station
from monitor.model.summaries import BLOCK_US, SPAN_US
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record
from monitor.rating.rate import rate_heads
from monitor.store import plot_rows, readings, stations
from monitor.store.plot_rows import Rows

USUAL_POINTS = 2000
MAX_READINGS = 40_000
EVENTS = ("bypass", "spill", "surcharge", "gap")
_FEWEST_QUARTERS = 24
_MAX_QUARTERS = 24_000
_BLOCKS_AT_ONCE = {SPAN_US: 100, BLOCK_US: 2000}
_POINT = np.dtype([("time_us", "i8"), ("value", "f8"), ("uncertainty", "f8"), ("flags", "i8")])
_FIELDS = {"flow": ("flow_m3s", "flow_uncertainty_m3s"), "level": ("level_m",), "pressure": ("raw", "unit")}
_UNITS = {"flow": "m3/s", "level": "m", "pressure": "Pa"}


def quantity_of(setup: Setup) -> str:
    """What there is to draw of a station."""
    return (
        "pressure"
        if setup.sensor.measures == "barometer"
        else "level"
        if setup.structure.type_name == "none"
        else "flow"
    )


def record(reader: SiteReader, station: Station, span: Span | None, points: int = USUAL_POINTS) -> Record:
    quantity = quantity_of(station.setup)
    line, source = np.zeros(0, _POINT), "readings"
    stretches: dict[str, list[Span]] = {kind: [] for kind in (*EVENTS, "flagged")}
    nominal: list[tuple[float, float, float]] = []
    if span and (timeline := reader.ask(station.name, stations.timeline, None)) and timeline.setups:
        tracer = _Tracer(reader, station, timeline, quantity, span, points)
        (line, source), stretches = tracer.line(), tracer.stretches()
        nominal = [
            (dated.since_us / 1e3, dated.until_us / 1e3, separator.nominal_flow_m3s)
            for dated in timeline.periods(*span)
            if (separator := dated.setup.separator) and separator.weir == "inflow"
        ]
    return {
        "quantity": quantity,
        "unit": _UNITS[quantity],
        "source": source,
        "from_ms": span and span[0] / 1e3,
        "to_ms": span and span[1] / 1e3,
        "time_ms": (line["time_us"] // 1000).tolist(),
        "value": _numbers(line["value"]),
        "uncertainty": _numbers(line["uncertainty"]),
        "flags": [flag_names(flags) for flags in line["flags"].tolist()],
        "nominal_flow": nominal,
        "stretches": {kind: [(a // 1000, b // 1000) for a, b in spans] for kind, spans in stretches.items()},
    }


def _numbers(values: Floats) -> list[float | None]:
    return [None if value != value else float(f"{value:.7g}") for value in values.tolist()]


class _Tracer:
    """Reads in many short transactions, and thins each lot before it takes the next."""

    def __init__(
        self, reader: SiteReader, station: Station, timeline: Timeline, quantity: str, span: Span, points: int
    ) -> None:
        self._ask = partial(reader.ask, station.name, otherwise=None)
        self._timeline, self._quantity, self._span = timeline, quantity, span
        self._slot_us = max(-(span[0] - span[1]) // (points // 2) + 1, 1)
        self._events: dict[str, list[Span]] = self._ask(partial(plot_rows.stretches, span=span, kinds=EVENTS))
        self._flagged: list[Span] = []
        self._lag_us = station.wait_s * 1e6
        self._reach_us = max(setup.max_gap_us for setup in timeline.by_id.values())

    def line(self) -> tuple[Rows, str]:
        quarters = (self._span[1] - self._span[0]) / SPAN_US
        if self._quantity == "pressure":  # The rollups hold none.
            return self._with_gaps(self._thinned(self._readings())), "readings"
        if quarters > _MAX_QUARTERS:
            points, source = self._rolled_up(BLOCK_US), "rollups"
        elif (self._quantity == "flow" and self._slot_us > SPAN_US) or (
            quarters >= _FEWEST_QUARTERS
            and self._ask(partial(plot_rows.holds_more, span=self._span, rows=MAX_READINGS))
        ):
            points, source = self._rolled_up(SPAN_US), "rollups"
        else:
            points, source = self._completed(self._thinned(self._readings()))
        return self._with_gaps(points), source

    def stretches(self) -> dict[str, list[Span]]:
        """Those that are closer than the line can show are joined."""
        found = self._events | {"gap": [*self._events["gap"], *self._silence()], "flagged": sorted(self._flagged)}
        arrays = {kind: np.array(spans, "i8").reshape(-1, 2) for kind, spans in found.items()}
        return {kind: _joined(spans[:, 0], spans[:, 1], self._slot_us) for kind, spans in arrays.items()}

    def _silence(self) -> list[Span]:
        """A gap that no reading has ended yet is no event, but is a gap all the same."""
        last = self._ask(partial(readings.last_before, time_us=LATEST_US, left_out=LEFT_OUT_OF_EVENTS))
        if last is None or now_us() - last.time_us <= self._timeline.by_id[last.setup_id].max_gap_us + self._lag_us:
            return []
        start_us, end_us = max(last.time_us, self._span[0]), min(now_us(), self._span[1])
        return [(start_us, end_us)] if start_us < end_us else []

    def _thinned(self, lots: Iterable[Rows]) -> Rows:
        return self._extremes(np.concatenate([np.zeros(0, _POINT), *map(self._extremes, lots)]))

    def _extremes(self, points: Rows) -> Rows:
        """In each slot of time: the lowest, the highest, and the first that has no value."""
        points = points[np.argsort(points["time_us"], kind="stable")]
        slots, unknown = (points["time_us"] - self._span[0]) // self._slot_us, np.isnan(points["value"])
        order = np.lexsort((points["value"], unknown, slots))
        edges = np.diff((2 * slots + unknown)[order]) != 0
        is_first, is_last = np.append(True, edges)[: len(order)], np.append(edges, True)[: len(order)]
        kept: Rows = points[np.sort(order[is_first | (is_last & ~unknown[order])])]
        return kept

    def _readings(self) -> Iterator[Rows]:
        names, (from_us, to_us) = ("time_us", "flags", *_FIELDS[self._quantity]), self._span

        def neighbours(connection: Connection, station_id: int) -> Batch:
            sides = ((from_us, True), (to_us - 1, False))
            return np.concatenate(
                [readings.beside(connection, station_id, at_us, LEFT_OUT_OF_EVENTS, 1, back) for at_us, back in sides]
            )

        # They carry the line to the edges, unless a gap lies between.
        near = self._points(self._ask(neighbours))
        yield near[(near["time_us"] >= from_us - self._reach_us) & (near["time_us"] <= to_us + self._reach_us)]
        next_us, before = from_us, np.zeros(0, bool)
        while len(batch := self._ask(partial(readings.batch, from_us=next_us, to_us=to_us, names=names))):
            times_us, flagged = batch["time_us"], batch["flags"] & SHOWN_FLAGS > 0
            earlier_us = np.append(next_us - 1, times_us[:-1])
            goes_on = np.append(before.any(), flagged[:-1]) & (times_us - earlier_us <= self._reach_us)
            self._flagged += _joined(np.where(goes_on, earlier_us, times_us)[flagged], times_us[flagged], self._slot_us)
            yield self._points(batch[batch["flags"] & LEFT_OUT_OF_EVENTS == 0])
            next_us, before = int(times_us[-1]) + 1, flagged[-1:]

    def _points(self, batch: Batch) -> Rows:
        points = np.zeros(len(batch), _POINT)
        points["time_us"], points["flags"] = batch["time_us"], batch["flags"] & SHOWN_FLAGS
        points["value"], points["uncertainty"] = batch[_FIELDS[self._quantity][0]], batch["flow_uncertainty_m3s"]
        if self._quantity != "flow":
            points["uncertainty"] = np.nan
        for run in runs(batch["unit"]) if self._quantity == "pressure" else ():
            points["value"][run] *= convert(batch["unit"][run.start], "Pa")
        return points

    def _summaries(self, length_us: int, from_us: int, to_us: int) -> Iterator[Rows]:
        query = plot_rows.quarters if length_us == SPAN_US else plot_rows.whole_blocks
        # Only a tailwater makes the uncertainty more than a function of the flow.
        drowns = any(setup.tailwater_station for setup in self._timeline.by_id.values())
        last = (to_us - 1 + self._reach_us * (length_us == SPAN_US)) // BLOCK_US
        for first in range(from_us // BLOCK_US, last + 1, _BLOCKS_AT_ONCE[length_us]):
            blocks = first, min(first + _BLOCKS_AT_ONCE[length_us] - 1, last)
            rows = self._ask(partial(query, blocks=blocks, quantity=self._quantity, with_uncertainty=drowns))
            yield rows[(rows["start_us"] + length_us > from_us) & (rows["start_us"] < to_us)]

    def _rolled_up(self, length_us: int) -> Rows:
        (from_us, to_us), parts = self._span, [(SPAN_US, *self._span)]
        if length_us == BLOCK_US:  # The ends go by quarters, so that no peak from outside the period strays in.
            first_us = (from_us + self._reach_us) // BLOCK_US * BLOCK_US + BLOCK_US
            last_us = to_us // BLOCK_US * BLOCK_US
            parts = [(SPAN_US, from_us, min(first_us, to_us)), (BLOCK_US, first_us, last_us), (SPAN_US, last_us, to_us)]
        lots = (self._pairs(rows, part[0]) for part in parts for rows in self._summaries(*part))
        return self._with_uncertainty(self._thinned(lots))

    def _pairs(self, rows: Rows, length_us: int) -> Rows:
        """Each summary's lowest and highest value. Their times are not kept, so they follow the trend."""
        if self._quantity == "level":  # A rollup that holds only an instant has no mean.
            rows = rows[np.isfinite(rows["low"])]
        starts_us, flagged = rows["start_us"], rows["flags"] > 0
        self._flagged += _joined(starts_us[flagged], starts_us[flagged] + length_us, self._slot_us)
        known = np.isfinite(rows["low"])
        falls = np.gradient(np.nan_to_num(rows["high"])) < 0 if len(rows) > 1 else np.zeros(len(rows), bool)
        points = np.zeros((2, len(rows)), _POINT)
        points["time_us"] = starts_us + np.where([falls, ~falls], length_us * 3 // 4, length_us // 4)
        points["value"] = np.where(known, [rows["low"], rows["high"]], np.nan)
        points["uncertainty"], points["flags"] = rows["least_uncertainty"], rows["flags"]
        points["time_us"] = points["time_us"].clip(self._span[0], self._span[1] - 1)
        return points.reshape(-1)

    def _with_uncertainty(self, points: Rows) -> Rows:
        """That of each extreme is what a reading of the same flow has, under the setup then in force."""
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

    def _completed(self, points: Rows) -> tuple[Rows, str]:
        """Where old readings were thinned out, the rollups still know the extremes."""
        times_us, values, missing = points["time_us"], np.append(points["value"], np.nan), []
        for rows in self._summaries(SPAN_US, *self._span):
            if len(points):
                rows = rows[(rows["start_us"] >= self._span[0]) & (rows["start_us"] + SPAN_US <= self._span[1])]
            firsts = np.maximum(times_us.searchsorted(rows["start_us"] - self._slot_us) - 1, 0)
            ends = np.minimum(times_us.searchsorted(rows["start_us"] + SPAN_US + self._slot_us) + 1, len(points))
            edges = np.column_stack([firsts, ends]).reshape(-1)
            lowest, highest = (extreme.reduceat(values, edges)[::2] for extreme in (np.fmin, np.fmax))
            shown = (rows["high"] <= highest + 1e-9) & (rows["low"] >= lowest - 1e-9)
            missing.append(rows[np.isfinite(rows["low"]) & ~shown])
        rows = np.concatenate(missing)
        if not len(rows) or (not len(points) and self._events["gap"] == [self._span]):
            return points, "readings"
        return self._thinned([points, self._with_uncertainty(self._pairs(rows, SPAN_US))]), "rollups"

    def _with_gaps(self, points: Rows) -> Rows:
        """A point with no value breaks the line. One from a rollup may first have to move out of the gap."""
        if not (len(points) and self._events["gap"]):
            return points
        starts_us, ends_us = np.array(self._events["gap"]).T
        times_us, (from_us, to_us) = points["time_us"], self._span
        gap = np.maximum(starts_us.searchsorted(times_us) - 1, 0)
        inside = (times_us > starts_us[gap]) & (times_us < ends_us[gap])
        nearer_start = (times_us - starts_us[gap] < ends_us[gap] - times_us) | (ends_us[gap] == to_us)
        edge_us = np.where(nearer_start & (starts_us[gap] > from_us), starts_us[gap], ends_us[gap])
        times_us[inside] = edge_us[inside]
        points = points[np.argsort(times_us, kind="stable")]
        places, first = np.unique(points["time_us"].searchsorted(starts_us, side="right"), return_index=True)
        breaks = np.zeros(len(places), _POINT)
        breaks["time_us"], breaks["value"], breaks["uncertainty"] = starts_us[first], np.nan, np.nan
        return np.insert(points, places, breaks)


def _joined(starts_us: Integers, ends_us: Integers, within_us: int) -> list[Any]:
    if not len(starts_us):
        return []
    ends_us = np.maximum.accumulate(ends_us)
    apart = starts_us[1:] - ends_us[:-1] > within_us
    return list(zip(starts_us[np.append(True, apart)].tolist(), ends_us[np.append(apart, True)].tolist(), strict=True))
