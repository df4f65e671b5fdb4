"""Finds the readings of a batch that are older than one already judged, and has a flood among them announced.

The first batch after a logger's clock steps back looks like any late one, though its flood may be happening now.
"""

from collections.abc import Mapping

from monitor.alerting.engine import AlarmEngine
from monitor.alerting.late_floods import late_alarms
from monitor.base.quality import SCREENED_OUT
from monitor.model.batch import Batch, batch_of, joined
from monitor.model.sample import Sample
from monitor.pipeline.changes import Revision
from monitor.pipeline.transaction import Transaction
from monitor.store import readings

Late = set[tuple[int, float]]  # Each reading's time and raw value.


def late_in_batches(engine: AlarmEngine, samples: Mapping[str, list[Sample]]) -> dict[str, Late]:
    """By station. Call it before the samples are judged."""
    found = {}
    for name, own in samples.items():
        if arrivals_us := {each.arrival_us for each in own if each.is_history and not each.retained}:
            judged_us = engine[name].state.judged_us
            batched = (each for each in own if each.arrival_us in arrivals_us)
            found[name] = {(each.time_us, each.raw) for each in batched if each.time_us <= judged_us}
    return found


def announce_floods(transaction: Transaction, revision: Revision, late: Late) -> None:
    """Judge the late readings if a stored revision brought any that is no repeat, even one that lost a conflict."""
    losers = _among(revision.rivals, late)
    if revision.must_wait or not (len(losers) or len(_among(revision.batch, late))):
        return
    connection = transaction.connection
    station = revision.station.row
    times_us = sorted({time_us for time_us, _ in late})
    stored = batch_of(readings.at_times(connection, station.id, times_us))
    batch = joined([_among(stored, late), losers])
    batch = batch[batch["time_us"].argsort(kind="stable")]
    span = times_us[0], times_us[-1] + 1
    if revision.conflicts or readings.holds_more(connection, station.id, span, len(times_us)):
        # Between the readings of another time, true ones look like spikes.
        batch["flags"] &= ~SCREENED_OUT
        batch["doubts"] = 0
    engine = transaction.engine
    transaction.announce(list(late_alarms(connection, engine[station.name], engine.zone, revision.setups, batch)))


def _among(batch: Batch, late: Late) -> Batch:
    return batch[[row for row, each in enumerate(batch[["time_us", "raw"]].tolist()) if each in late]]
