"""The one path by which samples become stations' stored readings, events and rollups."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Integers
from monitor.base.quality import AIR_GIVEN
from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.model.batch import Batch, batch_of, lanes_of, rows_of, runs
from monitor.model.setup import Setup, Timeline
from monitor.model.summaries import BLOCK_US, Part
from monitor.pipeline import qc, references, rerate, summaries
from monitor.rating import rate
from monitor.rating.screening import Lead, screen
from monitor.store import forwarding, readings, stations
from monitor.store.stations import StationRow


class Written(NamedTuple):
    added: Batch  # The readings whose time was new, in order.
    parts: list[Part]  # The events touched, unless the readings were late.
    appended: bool = False  # All were new, in order, and later than any before.
    conflicts: int = 0
    completed: int = 0
    sealed: int = 0  # Refused, as their period is.


class _Account:
    """What is remembered of a station, so that a reading in order needs no look-up."""

    __slots__ = ("entangled", "lead", "row", "setup_id", "timeline", "trail")

    def __init__(self, row: StationRow, timeline: Timeline, has_dependents: bool) -> None:
        self.row, self.timeline, self.setup_id = row, timeline, timeline.at(LATEST_US - 1).id
        self.entangled = has_dependents or any(setup.companions for setup in timeline.by_id.values())
        self.lead: Lead | None = None if row.reading_count else Lead()
        self.trail: summaries.Trail | None = None if row.reading_count else summaries.Trail(row.id)

    @property
    def last_us(self) -> int:
        return EARLIEST_US if self.row.last_time_us is None else self.row.last_time_us


class Ledger:
    """What it remembers of a station is dropped whenever that one's sequence number is not the one that it left:
    something else wrote. After a transaction that was not committed, make a new Ledger.
    """

    def __init__(self, known: stations.Known | None = None) -> None:
        self._known = known or {}
        self._accounts: dict[str, _Account] = {}
        self.setups: dict[int, Setup] = {}

    def write(self, connection: Connection, name: str, batch: Batch, keep_setups: bool = False) -> Written:
        """Rate a station's batch, in place, and store it. With `keep_setups` each reading names its own setup."""
        if keep_setups:
            return self._write_alone(connection, self._open(connection, [name])[0], batch)
        return self.write_lanes(connection, [name], [len(batch)], batch)[0]

    def write_lanes(
        self, connection: Connection, names: Sequence[str], sizes: Sequence[int], batch: Batch
    ) -> list[Written]:
        """The same for a batch that holds so many readings of each of these stations, one station after another."""
        accounts, lanes, times_us = self._open(connection, names), lanes_of(sizes), batch["time_us"]
        batch["flags"] |= np.isfinite(batch["barometer_pa"]) * AIR_GIVEN
        batch["setup_id"] = np.array([account.setup_id for account in accounts])[lanes]
        starts = [0, *accumulate(sizes)]
        disorderly = set(lanes[1:][(times_us[1:] <= times_us[:-1]) & (lanes[1:] == lanes[:-1])].tolist())
        follows_on = [
            first_us > account.last_us
            and first_us >= account.timeline.plain_from_us
            and not (account.entangled or lane in disorderly)
            for lane, (account, first_us) in enumerate(zip(accounts, times_us[starts[:-1]].tolist(), strict=True))
        ]
        if all(follows_on):
            rate.rate_under(self.setups, batch)
            return self._append(connection, accounts, sizes, batch)

        written: dict[int, Written] = {}
        if together := [lane for lane, follows in enumerate(follows_on) if follows]:
            chosen = np.array(follows_on)[lanes]
            rate.rate_under(self.setups, some := batch[chosen])
            appended = self._append(connection, [accounts[n] for n in together], [sizes[n] for n in together], some)
            written, batch[chosen] = dict(zip(together, appended, strict=True)), some
        for lane, account in enumerate(accounts):
            if lane not in written:
                if account.entangled and len(accounts) > 1:  # Another's write may just have changed it.
                    account = self._open(connection, [names[lane]])[0]
                own = batch[starts[lane] : starts[lane + 1]]
                own["setup_id"] = account.timeline.ids_at(own["time_us"])
                written[lane] = self._write_alone(connection, account, own)
        return [written[lane] for lane in range(len(accounts))]

    def take_out(self, connection: Connection, name: str, stored: Batch) -> Batch:
        """Remove stored readings, given in order, to be written elsewhere. Returns their rivals, which go too."""
        (account,), times_us = self._open(connection, [name]), stored["time_us"]
        station = account.row._replace(sequence=account.row.sequence + 1)
        rivals = readings.rivals(connection, station.id, rows_of(stored))
        readings.remove(connection, station.id, times_us.tolist())
        # What lay between them, and the readings on either side, have new neighbours.
        before = readings.last_before(connection, station.id, int(times_us[0]))
        after_us = readings.next_time(connection, station.id, int(times_us[-1]))
        edges_us = [time_us for time_us in (before and before.time_us, after_us) if time_us is not None]
        revised = self._screen_stored(connection, station, account.timeline, np.append(times_us, edges_us).astype(int))
        last = readings.last_before(connection, station.id, LATEST_US)
        count = station.reading_count - len(stored)
        account.row = station._replace(reading_count=count, last_time_us=last.time_us if last else None)
        forwarding.note_removed(connection, account.row, times_us)
        self._rework(connection, account, np.append(times_us, revised["time_us"]))
        return batch_of([rival for others in rivals.values() for rival in others])

    def _open(self, connection: Connection, names: Sequence[str]) -> list[_Account]:
        rows, accounts = stations.lock(connection, names), self._accounts
        if stale := [row for name, row in rows.items() if name not in accounts or accounts[name].row != row]:
            timelines = stations.timelines(connection, [row.id for row in stale], self._known)
            drawn_on = stations.all_companions(connection)
            for row in stale:
                accounts[row.name] = _Account(row, timelines[row.id], row.name in drawn_on)
                self.setups |= timelines[row.id].by_id
        return [accounts[name] for name in names]

    def _append(
        self, connection: Connection, accounts: Sequence[_Account], sizes: Sequence[int], batch: Batch
    ) -> list[Written]:
        """Each lane is rated, in order, and later than all of its station's readings."""
        leads = [each.lead or qc.lead_before(connection, each.row.id, each.timeline, LATEST_US) for each in accounts]
        trails = [each.trail or summaries.Trail.before(connection, each.row.id, LATEST_US) for each in accounts]
        lanes, ends = lanes_of(sizes), list(accumulate(sizes))
        revised, revised_lanes = screen(self.setups, batch, lanes, leads)
        lasts_us = batch["time_us"][np.array(ends) - 1].tolist()
        for account, lead, trail, size, last_us in zip(accounts, leads, trails, sizes, lasts_us, strict=True):
            station_id, name, count, _, sequence = account.row
            account.row = StationRow(station_id, name, count + size, last_us, sequence + 1)
            account.lead, account.trail = lead, trail
        rows = [account.row for account in accounts]
        readings.add_lanes(connection, rows, batch, lanes)
        stations.save(connection, *rows)

        written = [Written(batch[end - size : end], [], True) for size, end in zip(sizes, ends, strict=True)]
        upset = []
        for lane in sorted(set(revised_lanes.tolist())):  # A spike shows a reading later.
            account = accounts[lane]
            if len(own := revised[(revised_lanes == lane) & (revised["time_us"] >= account.timeline.sealed_us)]):
                readings.put(connection, account.row, own)
                self._rework(connection, account, np.append(own["time_us"], written[lane].added["time_us"]))
                upset.append(lane)
        calm = ~np.isin(lanes, upset) if upset else slice(None)
        for lane, part in summaries.extend(connection, self.setups, batch[calm], lanes[calm], trails):
            written[lane].parts.append(part)
        return written

    def _write_alone(self, connection: Connection, account: _Account, batch: Batch) -> Written:
        timeline, size = account.timeline, len(batch)
        references.rate(connection, timeline, batch)
        if (sealed := batch["time_us"] < timeline.sealed_us).any():
            batch = batch[~sealed]
        if not len(times_us := batch["time_us"]):
            return Written(batch, [], sealed=size)
        in_order = (times_us[1:] > times_us[:-1]).all()
        if in_order and times_us[0] > account.last_us:
            (written,) = self._append(connection, [account], [len(batch)], batch)
            self._tell_dependents(connection, account, times_us)
            return written._replace(appended=len(batch) == size, sealed=size - len(batch))

        station, last_us = account.row._replace(sequence=account.row.sequence + 1), account.last_us
        # With nothing stored between the first and the last, there can be no repeat.
        in_a_void = in_order and (readings.next_time(connection, station.id, int(times_us[0])) or 0) > times_us[-1]
        if in_a_void:
            merged, revised = (
                readings.Merged(batch, batch[:0], 0, 0),
                qc.screen(connection, station.id, timeline, batch),
            )
            readings.add(connection, station, batch)
            readings.put(connection, station, revised)
        else:
            merged = readings.merge(connection, station, batch)
            merged_us = np.append(merged.added["time_us"], merged.replaced["time_us"])
            revised = self._screen_stored(connection, station, timeline, merged_us)
        dirty_us = np.concatenate([rows["time_us"] for rows in (merged.added, merged.replaced, revised)])
        count = station.reading_count + len(merged.added)
        account.row = station._replace(reading_count=count, last_time_us=int(dirty_us.max(initial=last_us)))
        self._rework(connection, account, dirty_us, batch if in_a_void else None)
        return Written(merged.added, [], False, merged.conflicts, merged.completed, size - len(batch))

    def _rework(
        self, connection: Connection, account: _Account, dirty_us: Integers, known: Batch | None = None
    ) -> None:
        """Save the station's row, and follow a change in its past through everything that derives from it."""
        stations.save(connection, account.row)
        if len(dirty_us):
            summaries.rework(connection, account.row.id, account.timeline, dirty_us, known)
            account.lead = account.trail = None
            self._tell_dependents(connection, account, dirty_us)

    def _tell_dependents(self, connection: Connection, account: _Account, dirty_us: Integers) -> None:
        if account.entangled:
            rerate.follow(connection, account.row, stations.dependents(connection, account.row.name), dirty_us)

    def _screen_stored(
        self, connection: Connection, station: StationRow, timeline: Timeline, times_us: Integers
    ) -> Batch:
        """Screen the readings about these times, a block at a time, and return all whose flags that changed."""
        times_us, changed = np.sort(times_us[times_us >= timeline.sealed_us]), [batch_of([])]
        for run in runs(times_us // BLOCK_US):
            for stored in readings.batches(connection, station.id, int(times_us[run][0]), int(times_us[run][-1]) + 1):
                flags = stored["flags"].copy()
                neighbours = qc.screen(connection, station.id, timeline, stored)
                changed.append(np.concatenate([stored[stored["flags"] != flags], neighbours]))
                readings.put(connection, station, changed[-1])
        return np.concatenate(changed)
