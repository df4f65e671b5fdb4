"""Long work beside a running daemon: many short transactions, each of which lets the daemon go first."""

import gc
import random
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from sqlalchemy import Connection

from monitor.base.arrays import Integers
from monitor.model.summaries import SPAN_US
from monitor.pipeline import rerate, retime
from monitor.pipeline.transaction import Pipeline, Transaction
from monitor.store import stations
from monitor.store.database import Store, locks_on
from monitor.store.engine.address import Address
from monitor.store.engine.errors import StoreLocked

_Result = TypeVar("_Result")

Progress = Callable[[float], None]  # Takes the share that is done.

TURN_S = 0.15
TIMEOUT_S = 30.0
# Part of a turn's cost does not shrink with its rows, so on a slow machine ever smaller turns would only crawl.
FEWEST_ROWS = 2000
MAX_ROWS = 20_000


class Job:
    """A process's hold on the store for long work. `rows` is how many to take next, and follows the machine's speed."""

    def __init__(self, address: Address) -> None:
        # Long work makes millions of short-lived tuples, and looking for cycles among them is time lost.
        gc.set_threshold(100_000)
        self.locks = locks_on(address)
        self.store = Store(address, lock_wait_s=TIMEOUT_S)
        self.store.require_locks(self.locks)
        self.rows = FEWEST_ROWS
        self.store.migrate()
        with self.store.reading() as connection:
            retime.keep_daemons_time(connection)
        self._pipeline = Pipeline(self.store)

    def close(self) -> None:
        self.store.close()
        self.locks.close()

    def turn(self, work: Callable[[Transaction], _Result]) -> _Result:
        """Do some work in one transaction. After a deadlock it is called again, so it must change nothing else."""
        deadline_s = time.monotonic() + TIMEOUT_S
        while True:
            try:
                return self._attempt(work)
            except StoreLocked:
                if time.monotonic() > deadline_s:
                    raise
                time.sleep(random.uniform(0, TURN_S))

    def turns_for(self, name: str, times_us: Integers) -> Iterator[slice]:
        """Divide a station's sorted readings into turns. Each must be taken before the next is asked for."""
        start = 0
        while start < len(times_us):
            with self.store.reading() as connection:
                stop = start + self.rows_to_take(connection, name, times_us[start:])
            yield slice(start, stop)
            start = stop

    def rows_to_take(self, connection: Connection, name: str, times_us: Integers) -> int:
        """How many of a station's sorted readings make a turn, counting what follows from them. At least one."""
        station = stations.find(connection, name)
        assert station
        timeline = stations.timeline(connection, station.id)
        end_us = rerate.turn_ends_us(connection, station, timeline, int(times_us[0]), self.rows)
        steps_us = np.diff(times_us[: min(self.rows, times_us.searchsorted(end_us))])
        # A long step makes a rollup for each quarter hour, and each costs as much as a reading.
        costs = np.where(steps_us <= timeline.max_gap_us, np.maximum(steps_us // SPAN_US, 1), 1)
        return 1 + int(costs.cumsum().searchsorted(self.rows))

    def _attempt(self, work: Callable[[Transaction], _Result]) -> _Result:
        self.locks.wait_for_priority_writers()
        with self._pipeline.transaction() as transaction:
            began_s = time.monotonic()
            result = work(transaction)
        growth = min(TURN_S / max(time.monotonic() - began_s, 1e-3), 2.0)
        self.rows = min(max(round(self.rows * growth), FEWEST_ROWS), MAX_ROWS)
        return result
