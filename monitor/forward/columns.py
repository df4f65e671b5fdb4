"""Readings' inputs as bytes that compress well, with every bit of each value kept."""

from collections.abc import Sequence

import numpy as np

from monitor.base.arrays import Floats, Integers
from monitor.model.batch import Batch, new_batch
from monitor.model.reading import NULLABLE

# The order is part of the wire format.
NAMES = (
    *("time_us", "setup_id", "flags", "unit", "raw", "original_time_us"),
    *("temperature_c", "barometer_pa", "battery_v", "battery_percent", "tailwater_m"),
)
MEASURED = tuple(name for name in NAMES if name in NULLABLE and name != "original_time_us")
MAX_DECIMALS, BITS, ABSENT = 9, 254, 255


def pack(batch: Batch, units: Sequence[str]) -> bytes:
    """Each column is a byte that says how it is kept, and then its differences, byte by byte from the lowest."""
    packed = []
    for name in NAMES if len(batch) else ():
        how, numbers = 0, batch[name]
        if name == "unit":
            numbers = sum((numbers == unit) * place for place, unit in enumerate(units))  # type: ignore[assignment]
        elif name in NULLABLE:
            how, numbers = _as_integers(np.ascontiguousarray(numbers))
        if not (name in NULLABLE or numbers.any()):
            how = ABSENT
        packed.append(bytes([how]))
        if how != ABSENT:
            steps = np.diff(np.diff(numbers, prepend=0) if name == "time_us" else numbers, prepend=0)
            folded = ((steps << 1) ^ (steps >> 63)).astype("<i8")
            packed.append(folded.view(np.uint8).reshape(-1, 8).T.tobytes())
    return b"".join(packed)


def _as_integers(values: Floats) -> tuple[int, Integers]:
    """Most values were typed or sent with few decimals. A missing one is then 0, and the others move up past it."""
    missing = np.isnan(values)
    if missing.all():
        return ABSENT, np.zeros(0, np.int64)
    given = np.where(missing, 0.0, values)
    for decimals in range(MAX_DECIMALS + 1):
        if np.abs(given).max() >= 2.0**53 / 10**decimals:
            break
        whole = np.rint(given * 10.0**decimals).astype(np.int64)
        if (whole / 10.0**decimals == given).all():
            return decimals, whole + ((whole >= 0) & ~missing)
    return BITS, values.view(np.int64)


def unpack(data: memoryview, size: int, units: Sequence[str]) -> Batch:
    """Raises ValueError unless the data is exactly so many readings."""
    batch, start = new_batch(size), 0
    for name in NAMES if size else ():
        if start >= len(data):
            raise ValueError("too few columns")
        how, start, numbers = data[start], start + 1, np.zeros(size, np.int64)
        if how != ABSENT:
            if how > (MAX_DECIMALS if name in NULLABLE else 0) and not (how == BITS and name in NULLABLE):
                raise ValueError(f"an unknown packing of {name}")
            if start + 8 * size > len(data):
                raise ValueError("fewer readings than it says")
            planes = np.frombuffer(data, np.uint8, 8 * size, start).reshape(8, size)
            folded, start = np.ascontiguousarray(planes.T).view("<u8").ravel(), start + 8 * size
            numbers = ((folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64)).cumsum()
        if name == "unit":
            if numbers.min() < 0 or numbers.max() >= len(units):
                raise ValueError("a unit that is not in its list")
            batch[name] = np.array(units)[numbers]
        elif name not in NULLABLE:
            batch[name] = numbers.cumsum() if name == "time_us" else numbers
        elif how == BITS:
            batch[name] = numbers.view(np.float64)
        else:
            batch[name] = np.where(numbers == 0, np.nan, (numbers - (numbers > 0)) / 10.0 ** min(how, MAX_DECIMALS))
    if start != len(data):
        raise ValueError("more readings than it says")
    return batch
