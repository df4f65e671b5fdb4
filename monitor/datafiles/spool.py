"""Parsed rows kept in a temporary file, so that memory does not grow with a record's length."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.datafiles.source import no_room, temporary_file
from monitor.notation.stamps import STAMP

Records = NDArray[np.void]
# `clock_us` is first the time of day, and once dates and zones are settled the instant. A missing value is NaN.
RECORD = np.dtype([*STAMP.descr, ("line", "u4"), ("value", "f8"), ("temperature_c", "f8"), ("is_fault", "?")])
_PASS_ROWS = 50_000
_SAMPLE_EVERY = 100


class Spool:
    def __init__(self) -> None:
        self.rows = 0
        self._file = temporary_file()

    def append(self, records: Records) -> None:
        self.write(self.rows, records)
        self.rows += len(records)

    def write(self, start: int, records: Records) -> None:
        try:
            self._file.seek(start * RECORD.itemsize)
            self._file.write(records.tobytes())
            self._file.flush()
        except OSError as error:
            raise no_room(error) from None

    def read(self, start: int, rows: int) -> Records:
        self._file.seek(start * RECORD.itemsize)
        return np.frombuffer(self._file.read(rows * RECORD.itemsize), RECORD).copy()

    def pieces(self, rows: int = _PASS_ROWS) -> Iterator[tuple[int, Records]]:
        for start in range(0, self.rows, rows):
            yield start, self.read(start, rows)

    def by_time(self) -> Iterator[Records]:
        """The rows with a value or a fault, sorted, a period at a time. A sample of the times sets the periods."""
        extents = []
        sample_us = []
        for start, records in self.pieces(_PASS_ROWS):
            times_us = records["clock_us"]
            extents.append((start, times_us.min(), times_us.max()))
            sample_us.append(times_us[::_SAMPLE_EVERY].copy())
        edges_us = np.unique(np.sort(np.concatenate(sample_us))[:: _PASS_ROWS // _SAMPLE_EVERY])
        for from_us, to_us in pairwise([EARLIEST_US, *edges_us[1:], LATEST_US]):
            starts = [start for start, first_us, last_us in extents if first_us < to_us and last_us >= from_us]
            records = np.concatenate([_within(self.read(start, _PASS_ROWS), from_us, to_us) for start in starts])
            if len(records):
                yield records[records["clock_us"].argsort(kind="stable")]

    def close(self) -> None:
        # Closing flushes, which fails again if the disk is full.
        with suppress(OSError):
            self._file.close()


def _within(records: Records, from_us: int, to_us: int) -> Records:
    times_us = records["clock_us"]
    return records.compress(
        (times_us >= from_us) & (times_us < to_us) & (~np.isnan(records["value"]) | records["is_fault"])
    )
