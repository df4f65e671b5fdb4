"""Integrals of a station's readings over spans of time. Values are linear along each step."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import SHOWN_FLAGS, Flag, Regime
from monitor.clock.periods import Span, SpanOf
from monitor.model.batch import Batch, run_starts
from monitor.model.summaries import INTEGRALS, Rollup, quarter_hour
from monitor.rating import volume_errors
from monitor.rating.steps import Steps

_EMPTY = Rollup(0, 0)
_ROLLUP = np.dtype([(name, type(value)) for name, value in _EMPTY._asdict().items()])
_NEEDS_NO_FLOW = np.isin(INTEGRALS, ("level_s", "level_m_s"))


class _Pieces(NamedTuple):
    """Steps, cut where one span meets the next."""

    step: Integers
    span_start_us: Integers
    length_us: Integers
    # How far along its step a piece starts and ends. A step of no length is all at its end.
    start_share: Floats
    end_share: Floats


def roll_up(steps: Steps, latest: Sequence[Rollup | None], span_of: SpanOf = quarter_hour) -> list[tuple[int, Rollup]]:
    """The rollups that these steps make or add to, in order, each with its station index.

    `latest` has each station's last rollup so far. Sums run strictly in order, so that how the readings were batched
    leaves no trace in them.
    """
    pieces = _cut(steps, span_of)
    added = _measure(steps, pieces)

    stations = steps.station_index[pieces.step]
    blocks = steps.blocks[pieces.step]
    is_first = run_starts(stations, blocks, pieces.span_start_us)
    firsts = is_first.nonzero()[0]
    keys = zip(stations[firsts].tolist(), blocks[firsts].tolist(), pieces.span_start_us[firsts].tolist(), strict=True)
    rollups = np.array([_so_far(latest[station], block, start_us) for station, block, start_us in keys], _ROLLUP)

    rollups["block"] = blocks[firsts]
    rollups["start_us"] = pieces.span_start_us[firsts]
    rollups["covered_us"] += np.add.reduceat(added["covered_us"], firsts)
    rollups["min_m3s"] = np.minimum(rollups["min_m3s"], np.minimum.reduceat(added["min_m3s"], firsts))
    rollups["peak_m3s"] = np.maximum(rollups["peak_m3s"], np.maximum.reduceat(added["peak_m3s"], firsts))
    rollups["flags"] |= np.bitwise_or.reduceat(added["flags"], firsts)
    # `bincount` adds in order, which `add.reduceat` does not.
    groups = np.concatenate([np.arange(len(firsts)), is_first.cumsum() - 1])
    for name in INTEGRALS:
        rollups[name] = np.bincount(groups, np.concatenate([rollups[name], added[name]]))
    return list(zip(stations[firsts].tolist(), map(Rollup._make, rollups.tolist()), strict=True))


def _so_far(latest: Rollup | None, block: int, start_us: int) -> Rollup:
    return latest if latest and latest.block == block and latest.start_us == start_us else _EMPTY


def _measure(steps: Steps, pieces: _Pieces) -> dict[str, NDArray[Any]]:
    """What each piece adds to its rollup, by field."""
    step = pieces.step
    shares = np.array([pieces.start_share, pieces.end_share])
    end_flows = _flows_at(shares, steps.before["flow_m3s"][step], steps.after["flow_m3s"][step])
    has_flow = ~np.isnan(end_flows[0])
    least_flows = end_flows
    if not has_flow.all():
        least_flows = _flows_at(shares, steps.least_before["flow_m3s"][step], steps.least_after["flow_m3s"][step])

    middle = (pieces.start_share + pieces.end_share) / 2
    constants = steps.setups.error_constants()
    of_steps = volume_errors.of_steps(steps)
    before, after = (
        _integrands(end, steps.left_out_flags, volume_errors.of_readings(end, constants) | of_steps)[:, step]
        for end in (steps.before, steps.after)
    )
    means = before * (1 - middle) + after * middle
    integrals = means * (pieces.length_us / 1e6)
    integrals[~_NEEDS_NO_FLOW] *= has_flow

    earlier_flags = steps.least_before["flags"] | steps.left_out_flags
    flags = np.where(pieces.length_us > 0, earlier_flags[step], 0) | steps.least_after["flags"][step]
    # A gap has no rollup of its own, so the one in which it ends says that the water was out of sight.
    flags |= np.where(steps.is_gap & (steps.left_out_flags & int(Flag.LOWER_BOUND) > 0), steps.left_out_flags, 0)[step]
    return {
        **dict(zip(INTEGRALS, integrals, strict=True)),
        "covered_us": np.where(has_flow, pieces.length_us, 0),
        "min_m3s": np.fmin.reduce(end_flows, initial=np.inf),
        "peak_m3s": np.fmax.reduce(least_flows, initial=0.0),
        "flags": flags & SHOWN_FLAGS,
    }


def _flows_at(shares: Floats, before_m3s: Floats, after_m3s: Floats) -> Floats:
    return np.where(shares < 1, before_m3s * (1 - shares), 0.0) + after_m3s * shares


def _integrands(batch: Batch, left_out_flags: Integers, errors: dict[str, Floats]) -> Floats:
    """A row for each of the INTEGRALS, and a column for each reading. An unknown value counts as 0."""
    flow = batch["flow_m3s"]
    flagged = (batch["flags"] | left_out_flags) & SHOWN_FLAGS > 0
    by_name = {
        "volume_m3": flow,
        **errors,
        "treated_m3": np.fmax(batch["treated_m3s"], 0.0),
        "bypass_m3": np.fmax(batch["bypass_m3s"], 0.0),
        "separator_s": batch["bypass_m3s"] >= 0,
        "flagged_s": flagged,
        "flagged_m3": flow * flagged,
        "surcharged_s": batch["regime"] == int(Regime.SURCHARGED),
        "level_s": np.isfinite(batch["level_m"]),
        "level_m_s": batch["level_m"],
    }
    values = np.array([by_name[name] for name in INTEGRALS])
    values[np.isnan(values)] = 0.0
    return values


def _cut(steps: Steps, span_of: SpanOf) -> _Pieces:
    ends_us = steps.after["time_us"].copy()
    starts_us = ends_us - steps.bridged_us
    span_starts_us, span_ends_us = np.array(_spans_under(starts_us, ends_us, span_of)).T
    first_span, last_span = span_starts_us.searchsorted([starts_us, ends_us], side="right") - 1
    # A held value that ends where a span begins is no part of that span.
    last_span -= steps.is_held & (span_starts_us[last_span] == ends_us)
    counts = last_span - first_span + 1
    step = np.arange(len(counts)).repeat(counts)
    span = np.arange(len(step)) + (last_span - counts.cumsum() + 1)[step]

    from_us = np.maximum(span_starts_us[span], starts_us[step])
    to_us = np.minimum(span_ends_us[span], ends_us[step])
    shares = 1 - (ends_us[step] - np.array([from_us, to_us])) / np.maximum(steps.bridged_us[step], 1)
    return _Pieces(step, span_starts_us[span], to_us - from_us, *shares)


def _spans_under(starts_us: Integers, ends_us: Integers, span_of: SpanOf) -> list[Span]:
    """The spans that any of the steps touches, in order."""
    # Sorted apart, the starts and ends of many stations' steps still cover the same time.
    starts_us = np.sort(starts_us, kind="stable")
    ends_us = np.sort(ends_us, kind="stable")
    spans: list[Span] = []
    time_us = int(starts_us[0])
    while (index := ends_us.searchsorted(time_us)) < len(ends_us):
        spans.append(span_of(max(time_us, int(starts_us[index]))))
        time_us = spans[-1][1]
    return spans
