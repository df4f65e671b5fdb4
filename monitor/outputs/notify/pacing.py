"""Gathers the notices of many stations that fall silent, or come back, one after another."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from monitor.model.rules import SILENT
from monitor.outputs.notify.bundles import MANY_STATIONS
from monitor.store.outbox import Queued

FIRST_PAUSE_S = 5.0
_LONGEST_PAUSE_S = 300.0
_RUN_ENDS_S = 900.0


@dataclass
class _Run:
    """Notices of one kind that have followed each other."""

    stations: set[str | None] = field(default_factory=set)
    sent_s: float = -math.inf
    pause_s: float = 0.0


class Pacing:
    """Once several stations have been told of, each further message about silence waits longer than the last."""

    def __init__(self) -> None:
        self._runs: dict[str | None, _Run] = {}

    def sent(self, rows: Sequence[Queued]) -> None:
        first = rows[0].notice
        if first.name != SILENT:
            return
        now_s = time.monotonic()
        run = self._runs.get(first.kind)
        if run is None or now_s - run.sent_s > _RUN_ENDS_S:
            run = self._runs[first.kind] = _Run()
        run.stations.update(row.notice.station for row in rows)
        run.sent_s = now_s
        if len(run.stations) >= MANY_STATIONS:
            run.pause_s = min(max(3 * run.pause_s, FIRST_PAUSE_S), _LONGEST_PAUSE_S)

    def ready(self, queue: Sequence[Queued]) -> list[Queued]:
        """The queue without the rows that wait for company, and the later ones about their station's silence."""
        now_s = time.monotonic()
        paused = {kind for kind, run in self._runs.items() if now_s < run.sent_s + run.pause_s}
        waiting = set()
        ready = []
        for row in queue:
            notice = row.notice
            if notice.name == SILENT and (notice.kind in paused or notice.station in waiting):
                waiting.add(notice.station)
            else:
                ready.append(row)
        return ready
