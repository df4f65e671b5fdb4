"""Integrals of a station's readings over spans of time. Values are linear between readings."""

import numpy as np

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import SHOWN_FLAGS, Regime
from monitor.clock.periods import Span, SpanOf
from monitor.model.batch import Batch, run_starts
from monitor.model.summaries import BLOCK_US, Rollup, quarter_hour
from monitor.rating.steps import Steps

_EMPTY = Rollup(0, 0)


def _integrands(batch: Batch) -> Floats:
    """A row for each of a Rollup's fields from `volume_m3` to `level_m_s`."""
    flow, of_level, flagged = batch["flow_m3s"], batch["level_effect_m3s"], batch["flags"] & SHOWN_FLAGS > 0
    of_rating = np.sqrt(np.abs(batch["flow_uncertainty_m3s"] ** 2 - of_level**2))
    separator = (np.fmax(batch["treated_m3s"], 0.0), np.fmax(batch["bypass_m3s"], 0.0), batch["bypass_m3s"] >= 0)
    doubts = (flagged, flow * flagged, batch["regime"] == int(Regime.SURCHARGED))
    values = np.array([flow, of_rating, of_level, *separator, *doubts, np.isfinite(batch["level_m"]), batch["level_m"]])
    values[np.isnan(values)] = 0.0
    return values


def roll_up(steps: Steps, current: list[Rollup | None], span_of: SpanOf = quarter_hour) -> list[tuple[int, Rollup]]:
    """The rollups that these steps made or changed, each with its lane.

    `current` holds each lane's latest rollup, which the first new one may replace. It is brought up to date.
    Sums run strictly in order, so that how the readings were batched leaves no trace in them.
    """
    before, after = steps.before, steps.after
    lengths_us, ends_us = steps.bridged_us, after["time_us"].copy()
    step, span_starts_us, span_ends_us = _pieces(ends_us - lengths_us, ends_us, span_of)

    # How far along its step each piece starts and ends. A step of no length is all at its end.
    end_us, length_us = ends_us[step], lengths_us[step]
    from_us, to_us = np.maximum(span_starts_us, end_us - length_us), np.minimum(span_ends_us, end_us)
    shares = 1 - (end_us - np.array([from_us, to_us])) / np.maximum(length_us, 1)
    middle = (shares[0] + shares[1]) / 2
    first, second = _integrands(before)[:, step], _integrands(after)[:, step]
    sums = (first * (1 - middle) + second * middle) * ((to_us - from_us) / 1e6)
    flows = np.where(shares < 1, before["flow_m3s"][step] * (1 - shares), 0.0) + after["flow_m3s"][step] * shares
    rated = ~np.isnan(flows[0])
    sums[:-2] *= rated
    flags = (before["flags"][step] * (to_us > from_us) | after["flags"][step]) & SHOWN_FLAGS

    keys = steps.lanes[step], end_us // BLOCK_US, span_starts_us
    is_first = run_starts(*keys)
    firsts, group = is_first.nonzero()[0], is_first.cumsum() - 1
    lanes, blocks, starts_us = (key[firsts].tolist() for key in keys)
    so_far = np.array(
        [
            rollup if (rollup := current[lane]) and rollup[1] == start_us and rollup[0] == block else _EMPTY
            for lane, block, start_us in zip(lanes, blocks, starts_us, strict=True)
        ]
    ).T
    groups = np.concatenate([np.arange(len(firsts)), group])
    columns = (
        np.add.reduceat((to_us - from_us) * rated, firsts) + so_far[2].astype(np.int64),
        *(np.bincount(groups, column) for column in np.concatenate([so_far[3:-3], sums], axis=1)),
        np.minimum(np.minimum.reduceat(np.fmin.reduce(flows, initial=np.inf), firsts), so_far[-3]),
        np.maximum(np.maximum.reduceat(np.fmax.reduce(flows, initial=0.0), firsts), so_far[-2]),
        np.bitwise_or.reduceat(flags, firsts) | so_far[-1].astype(np.int64),
    )
    rollups = map(Rollup._make, zip(blocks, starts_us, *(column.tolist() for column in columns), strict=True))
    found = list(zip(lanes, rollups, strict=True))
    for lane, rollup in found:
        current[lane] = rollup
    return found


def _pieces(starts_us: Integers, ends_us: Integers, span_of: SpanOf) -> tuple[Integers, Integers, Integers]:
    """Cut the steps where spans meet. For each piece: its step, and the start and end of its span."""
    spans: list[Span] = []
    # Sorted apart, the starts and ends of many lanes still cover the same time.
    sorted_starts_us, sorted_ends_us = np.sort(starts_us, kind="stable"), np.sort(ends_us, kind="stable")
    time_us = int(sorted_starts_us[0])
    while (index := sorted_ends_us.searchsorted(time_us)) < len(ends_us):
        spans.append(span_of(max(time_us, int(sorted_starts_us[index]))))
        time_us = spans[-1][1]
    span_starts_us, span_ends_us = np.array(spans).T
    first, last = span_starts_us.searchsorted([starts_us, ends_us], side="right") - 1
    counts = last - first + 1
    step = np.arange(len(counts)).repeat(counts)
    span = np.arange(len(step)) + (last - counts.cumsum() + 1)[step]
    return step, span_starts_us[span], span_ends_us[span]
