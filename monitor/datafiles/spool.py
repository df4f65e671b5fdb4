"""Parsed rows kept in a temporary file, so that memory does not grow with a record's length."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from monitor.base.errors import WeirmonError
from monitor.datafiles.stamps import STAMP

Records = NDArray[np.void]
# `clock_us` is first the time of day, and once dates and zones are settled the instant. A missing value is NaN.
RECORD = np.dtype([*STAMP.descr, ("line", "u4"), ("value", "f8"), ("temperature_c", "f8")])
_PASS_ROWS = 50_000


class Spool:
    def __init__(self) -> None:
        self.rows = 0
        # On a Pi, /tmp may be in memory.
        on_disk = "/var/tmp" if "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK) else None
        try:
            self._file = tempfile.TemporaryFile(dir=on_disk)  # noqa: SIM115
        except OSError as error:
            raise _no_room(error) from None

    def append(self, records: Records) -> None:
        self.write(self.rows, records)
        self.rows += len(records)

    def write(self, start: int, records: Records) -> None:
        try:
            self._file.seek(start * RECORD.itemsize)
            self._file.write(records.tobytes())
            self._file.flush()
        except OSError as error:
            raise _no_room(error) from None

    def read(self, start: int, rows: int) -> Records:
        self._file.seek(start * RECORD.itemsize)
        return np.frombuffer(self._file.read(rows * RECORD.itemsize), RECORD).copy()

    def pieces(self, rows: int = _PASS_ROWS) -> Iterator[tuple[int, Records]]:
        for start in range(0, self.rows, rows):
            yield start, self.read(start, rows)

    def close(self) -> None:
        # Closing flushes, which fails again if the disk is full.
        with suppress(OSError):
            self._file.close()


def _no_room(error: OSError) -> WeirmonError:
    return WeirmonError(f"cannot write a temporary file ({error.strerror}); set TMPDIR to a folder with free space")
