"""The levels in a logger's file that is not yet imported."""

import math
from functools import partial

import numpy as np

from monitor.base.arrays import Floats, Integers
from monitor.base.quality import Flag
from monitor.clock.times import EARLIEST_US
from monitor.datafiles.series import Chunk
from monitor.history.file_rows import FileRows
from monitor.model.batch import Batch
from monitor.model.station import Station
from monitor.model.timeline import DatedSetup, Timeline
from monitor.queries.reader import SiteReader
from monitor.queries.records import Record

GROUPS = 1000
_LEVEL_DECIMALS = 5


class FileRater:
    """Rates a file's rows by the setups that an import would use, without the quality tests."""

    def __init__(self, reader: SiteReader, station: Station, rows: FileRows) -> None:
        self._reader = reader
        self._rows = rows
        self.timeline = reader.timeline(station.name)
        if not reader.extent(station.name):
            self.timeline = Timeline([DatedSetup(0, EARLIEST_US, station.setup)])

    def rated(self, chunk: Chunk, chosen: slice = slice(None)) -> Batch:
        part = Chunk(chunk.times_us[chosen], chunk.values[chosen], None)
        batch = self._rows.batch(part, keeps_unit=True)
        self._reader.query_site(partial(self._rows.add_air, batch), None)
        batch["setup_id"] = self.timeline.ids_at(batch["time_us"])
        self._reader.rate(self.timeline, batch)
        return batch


def usual_step_us(times_us: Integers) -> int:
    return int(np.median(np.diff(times_us))) if len(times_us) > 1 else 0


def line(reader: SiteReader, station: Station, rows: FileRows) -> Record:
    """The levels for a chart, with a null in each gap.

    A long file is thinned to the lowest and the highest of each group of rows, so no peak is lost.
    """
    rater = FileRater(reader, station, rows)
    group_rows = math.ceil(rows.count / GROUPS)
    times_ms: list[int] = []
    levels_m: list[float | None] = []
    previous_us = rows.span[0]
    for chunk in rows.chunks():
        batch = rater.rated(chunk)
        batch = batch[np.isfinite(batch["level_m"]) & (batch["flags"] & int(Flag.SENSOR_FAULT) == 0)]
        if not len(batch):
            continue
        gap_us = max(rater.timeline.max_gap_us, 2 * usual_step_us(chunk.times_us))
        gaps_before = np.cumsum(np.diff(batch["time_us"], prepend=previous_us) > gap_us)
        previous_us = int(batch["time_us"][-1])
        gaps_drawn = 0
        for row in _extremes(batch["level_m"], group_rows):
            time_ms = int(batch["time_us"][row]) // 1000
            if gaps_before[row] > gaps_drawn:
                gaps_drawn = gaps_before[row]
                times_ms.append(time_ms)
                levels_m.append(None)
            times_ms.append(time_ms)
            levels_m.append(round(float(batch["level_m"][row]), _LEVEL_DECIMALS))
    return {"time_ms": times_ms, "level_m": levels_m, "is_thinned": group_rows > 2}


def _extremes(levels_m: Floats, group_rows: int) -> list[int]:
    """The rows of the lowest and the highest level in each group, and the first and last rows."""
    kept = {0, len(levels_m) - 1}
    for start in range(0, len(levels_m), group_rows):
        group = levels_m[start : start + group_rows]
        kept |= {start + int(group.argmin()), start + len(group) - 1 - int(group[::-1].argmax())}
    return sorted(kept)
