"""The watches of all a daemon's stations, loaded, judged and stored together."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from sqlalchemy import Connection

from monitor.alerting.evaluator import AlarmEvaluator, Watched
from monitor.alerting.measures import Sheet
from monitor.model.batch import Batch, batch_of
from monitor.model.rules import Change
from monitor.model.setup import Setup
from monitor.store import alarms


class AlarmEngine:
    """After a transaction that failed, make a new one."""

    def __init__(self, connection: Connection, stations: Mapping[str, tuple[int, Watched]]) -> None:
        ids = [station_id for station_id, _ in stations.values()]
        states, active = alarms.states(connection, ids), alarms.active_by_station(connection, ids)
        self._watches = {
            name: AlarmEvaluator(station_id, watched, states.get(station_id), active.get(station_id, {}))
            for name, (station_id, watched) in stations.items()
        }
        self._changed = {name for name, (station_id, _) in stations.items() if station_id not in states}
        self._rolled_back: set[str] = set()

    def __getitem__(self, name: str) -> AlarmEvaluator:
        return self._watches[name]

    def adopt(self, other: "AlarmEngine") -> None:
        """Take its watches in place of those that have their names."""
        self._watches |= other._watches
        self._changed |= other._changed

    def last_arrival_us(self, names: Iterable[str]) -> int | None:
        return max((self._watches[name].last_arrival_us for name in names if name not in self._changed), default=None)

    def retire(self, connection: Connection) -> Iterator[tuple[str, Change]]:
        for name, watch in self._watches.items():
            yield from ((name, change) for change in watch.retire(connection))

    def shift(self, connection: Connection, names: Sequence[str], from_us: int, to_us: int, step_us: int) -> None:
        for name in names:
            self._watches[name].shift(connection, from_us, to_us, step_us)
        self._changed.update(names)

    def judge(
        self,
        connection: Connection,
        setups: Mapping[int, Setup],
        batch: Batch,
        arrivals_us: list[int],
        rows: Mapping[str, Sequence[int]],
    ) -> Iterator[tuple[str, Change]]:
        """`rows` says which of the batch's readings are news at each station, in order of time."""
        held = {name: reading for name in rows if (reading := self._watches[name].held_reading)}
        held_rows = {name: row for row, name in enumerate(held, len(batch))}
        sheet = Sheet(setups, np.concatenate([batch, batch_of(list(held.values()))]) if held else batch)
        sheet["arrival_us"] = arrivals_us
        self._changed.update(rows)
        for name, own in rows.items():
            for change in self._watches[name].judge(connection, sheet, own, held_rows.get(name)):
                yield name, change

    def is_due(self) -> bool:
        return any(map(AlarmEvaluator.is_due, self._watches.values()))

    def follow_clock(self, connection: Connection) -> Iterator[tuple[str, Change]]:
        for name, watch in self._watches.items():
            if watch.is_due():
                self._changed.add(name)
                yield from ((name, change) for change in watch.follow_clock(connection))

    @property
    def await_a_reading(self) -> bool:
        """Whether one of those just judged may be about to raise an alarm."""
        return any(self._watches[name].held_reading for name in self._changed)

    def save(self, connection: Connection) -> None:
        changed, self._changed = map(self._watches.__getitem__, self._changed), set()
        alarms.save_states(connection, sorted((watch.station_id, watch.state) for watch in changed))

    def discard(self) -> None:
        """The transaction is being rolled back on purpose."""
        self._rolled_back, self._changed = self._changed, set()

    def rewind(self, connection: Connection) -> None:
        if watches := [self._watches[name] for name in self._rolled_back]:
            ids, self._rolled_back = [watch.station_id for watch in watches], set()
            states, active = alarms.states(connection, ids), alarms.active_by_station(connection, ids)
            for watch in watches:
                watch.rewind(states.get(watch.station_id), active.get(watch.station_id, {}))
