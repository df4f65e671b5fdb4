"""A raw value with all that was derived from it: one at a time, or many in a numpy array."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.decoders.sample import Extras, Sample


class Reading(NamedTuple):
    """None stands where there is no value: a fault is never a zero."""

    time_us: int
    setup_id: int
    flags: int
    unit: str
    raw: float | None
    original_time_us: int | None
    temperature_c: float | None
    barometer_pa: float | None
    battery_v: float | None
    battery_percent: float | None
    tailwater_m: float | None
    level_m: float | None
    head_m: float | None
    flow_m3s: float | None
    flow_uncertainty_m3s: float | None
    level_effect_m3s: float | None  # The part of the uncertainty that comes from the level.
    treated_m3s: float | None
    bypass_m3s: float | None
    regime: int


# A record array with the fields of a Reading, and NaN in place of None.
Batch = NDArray[np.void]

INPUTS = Reading._fields[: Reading._fields.index("level_m")]
NULLABLE = Reading._fields[Reading._fields.index("raw") : -1]
_DTYPE = np.dtype([(name, "f8" if name in NULLABLE else "U6" if name == "unit" else "i8") for name in Reading._fields])
READING_BYTES = _DTYPE.itemsize
_BLANK = np.array([(0, 0, 0, "", *[np.nan] * len(NULLABLE), 0)], _DTYPE)


def new_batch(size: int, **columns: Any) -> Batch:
    batch = _BLANK.repeat(size)
    for name, values in columns.items():
        batch[name] = values
    return batch


def batch_of(rows: Sequence[Sequence[Any]], names: Sequence[str] = Reading._fields) -> Batch:
    """From rows that hold these fields."""
    given = np.array(rows, [(name, _DTYPE[name]) for name in names])
    return (
        given if len(names) == len(Reading._fields) else new_batch(len(rows), **{name: given[name] for name in names})
    )


def batch_of_samples(samples: Sequence[Sample]) -> Batch:
    rows = [(sample.time_us, sample.raw, sample.flags, sample.original_time_us, *sample.extras) for sample in samples]
    return batch_of(rows, ("time_us", "raw", "flags", "original_time_us", *Extras._fields))


def rows_of(batch: Batch) -> list[Reading]:
    return [Reading._make([None if value != value else value for value in row]) for row in batch.tolist()]


def pack(batch: Batch) -> list[bytes]:
    """Each reading as bytes, which are far quicker to gather from many stations than small arrays."""
    data = batch.tobytes()
    return [data[start : start + READING_BYTES] for start in range(0, len(data), READING_BYTES)]


def unpack(packed: Iterable[bytes]) -> Batch:
    return np.frombuffer(b"".join(packed), _DTYPE)


def runs(*columns: NDArray[Any]) -> Iterator[slice]:
    """The stretches over which none of the columns changes."""
    if size := len(columns[0]):
        changes = np.logical_or.reduce([column[1:] != column[:-1] for column in columns]).nonzero()[0] + 1
        yield from (slice(*ends) for ends in pairwise([0, *changes.tolist(), size]))
